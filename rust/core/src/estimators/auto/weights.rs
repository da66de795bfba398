//! The members' weights, from their held-out quantiles.

use ndarray::Array2;

use crate::numeric::normal;
use crate::validation::table::{KNOTS, LEVELS};

/// The weights are fitted to about this many rows, at every so many of the quantiles.
const MOST_ROWS: usize = 6000;
const STRIDE: usize = 3;

/// A row's loss counts for no more than so many mean ones, so that heavy tails do not let a few rows decide.
const LARGEST_SAY: f64 = 5.0;

/// The sum of the squared weights, times this over the number of rows, is added to the logarithm of the CRPS.
const RIDGE: f64 = 15.0;

/// The steps of an exponentiated gradient descent, and its rates in the first and the second half.
const STEPS: usize = 60;
const RATES: [f64; 2] = [20.0, 8.0];

/// The held-out quantiles of some rows, and what was observed there.
pub(super) struct Trial {
    members: usize,
    /// By row, level, then member.
    quantiles: Vec<f64>,
    observed: Vec<f64>,
    /// Each row's say.
    says: Vec<f64>,
    /// Each level's probability, and its share of all.
    levels: Vec<(f64, f64)>,
    limits: [f64; 2],
}

impl Trial {
    pub(super) fn new(members: &[Array2<f64>], observed: &[f64], limits: [f64; 2]) -> Self {
        let (rows, knots) = (
            (0..observed.len()).step_by(observed.len().div_ceil(MOST_ROWS)),
            (4..LEVELS - 3).step_by(STRIDE),
        );
        let total: f64 = knots.clone().map(|knot| normal::density(KNOTS[knot].score)).sum();
        let level =
            |knot: usize| (normal::cdf(KNOTS[knot].score), normal::density(KNOTS[knot].score) / total);
        let cells = rows.clone().flat_map(|row| knots.clone().map(move |knot| (row, knot)));
        let observed: Vec<f64> = rows.map(|row| observed[row]).collect();
        Self {
            members: members.len(),
            quantiles: cells.flat_map(|cell| members.iter().map(move |member| member[cell])).collect(),
            says: vec![1.0; observed.len()],
            levels: knots.map(level).collect(),
            observed,
            limits,
        }
    }

    /// Each row's CRPS under these weights. Adds the derivatives of their sum, each times its say, to `slopes`.
    fn losses(&self, weights: &[f64], slopes: &mut [f64]) -> Vec<f64> {
        let rows =
            self.quantiles.chunks(self.members * self.levels.len()).zip(&self.observed).zip(&self.says);
        let loss = |((row, observed), say): ((&[f64], &f64), &f64)| {
            let mut total = 0.0;
            for (members, (probability, share)) in row.chunks(self.members).zip(&self.levels) {
                let free: f64 = members.iter().zip(weights).map(|(quantile, weight)| quantile * weight).sum();
                let excess = free.clamp(self.limits[0], self.limits[1]) - observed;
                let slope = 2.0 * share * (f64::from(excess > 0.0) - probability);
                total += slope * excess;
                if self.limits[0] < free && free < self.limits[1] {
                    slopes
                        .iter_mut()
                        .zip(members)
                        .for_each(|(own, quantile)| *own += say * slope * (quantile - free));
                }
            }
            total
        };
        rows.map(loss).collect()
    }

    /// The mean CRPS.
    pub(super) fn score(&self, weights: &[f64]) -> f64 {
        self.losses(weights, &mut []).iter().sum::<f64>() / self.observed.len() as f64
    }

    /// Weights that sum to one and lower the CRPS, pulled toward equal ones as far as the rows are few.
    pub(super) fn weights(&mut self, distinct_rows: usize) -> Vec<f64> {
        let (mut weights, count) =
            (vec![1.0 / self.members as f64; self.members], self.observed.len() as f64);
        let losses = self.losses(&weights, &mut []);
        let largest = LARGEST_SAY * losses.iter().sum::<f64>() / count;
        if largest <= 0.0 {
            return weights;
        }
        self.says = losses.iter().map(|loss| (largest / loss).min(1.0)).collect();
        let pull = RIDGE / distinct_rows as f64;
        for step in 0..STEPS {
            let mut slopes = vec![0.0; self.members];
            let total: f64 =
                self.losses(&weights, &mut slopes).iter().zip(&self.says).map(|(loss, say)| loss * say).sum();
            slopes.iter_mut().zip(&weights).for_each(|(slope, weight)| {
                *slope = *slope / total.max(f64::MIN_POSITIVE) + 2.0 * pull * weight
            });
            let mean: f64 = slopes.iter().zip(&weights).map(|(slope, weight)| slope * weight).sum();
            let rate = RATES[2 * step / STEPS];
            weights
                .iter_mut()
                .zip(slopes)
                .for_each(|(weight, slope)| *weight *= (-rate * (slope - mean)).clamp(-0.5, 0.5).exp());
            let sum: f64 = weights.iter().sum();
            weights.iter_mut().for_each(|weight| *weight /= sum);
        }
        weights
    }
}
