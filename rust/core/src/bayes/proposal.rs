//! Where to draw the correlation's parameters: a distribution that adapts to the posterior.
//!
//! It is defined on the logits of the parameters' prior probabilities, where the prior is standard logistic.
//! A linear map of logistic variables therefore starts as the prior, and keeps tails of its kind.

use std::f64::consts::PI;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::optimize::small::dot;

/// Draws spread this much wider than the weighted points that the proposal is fitted to.
const WIDENING: f64 = 1.05;

/// The share of a proposal's variance that the next one keeps, so that no direction collapses.
const MEMORY: f64 = 0.01;

/// Halton's evenly spread points in the unit cube, shifted at random.
pub(super) struct Halton {
    /// Each axis's prime and shift.
    axes: Vec<(usize, f64)>,
}

impl Halton {
    pub(super) fn new(dimension: usize, seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let primes = (2usize..).filter(|&n| (2..n).all(|k| n % k != 0));
        Self { axes: primes.take(dimension).map(|prime| (prime, random.random())).collect() }
    }

    pub(super) fn point(&self, index: usize) -> Vec<f64> {
        let coordinate = |&(prime, shift): &(usize, f64)| {
            let (mut rest, mut place, mut value) = (index, 1.0, shift);
            while rest > 0 {
                place /= prime as f64;
                value += place * (rest % prime) as f64;
                rest /= prime;
            }
            value.fract().clamp(1e-12, 1.0 - 1e-12)
        };
        self.axes.iter().map(coordinate).collect()
    }
}

pub(super) struct Proposal {
    center: Vec<f64>,
    /// Lower triangular, by rows.
    root: Vec<Vec<f64>>,
}

pub(super) struct Proposed {
    logits: Vec<f64>,
    /// The log of the prior's density over the proposal's.
    pub log_ratio: f64,
}

impl Proposed {
    pub(super) fn probabilities(&self) -> impl Iterator<Item = f64> {
        self.logits.iter().map(|logit| (1.0 + (-logit).exp()).recip())
    }
}

fn log_logistic(x: f64) -> f64 {
    -x.abs() - 2.0 * (-x.abs()).exp().ln_1p()
}

impl Proposal {
    pub(super) fn prior(dimension: usize) -> Self {
        let row = |row: usize| (0..=row).map(|column| f64::from(column == row)).collect();
        Self { center: vec![0.0; dimension], root: (0..dimension).map(row).collect() }
    }

    pub(super) fn draw(&self, uniform: &[f64]) -> Proposed {
        let standard: Vec<f64> = uniform.iter().map(|u| (u / (1.0 - u)).ln()).collect();
        let logits: Vec<f64> =
            self.root.iter().zip(&self.center).map(|(row, center)| center + dot(row, &standard)).collect();
        let term = |axis: usize| {
            log_logistic(logits[axis]) - log_logistic(standard[axis]) + self.root[axis][axis].ln()
        };
        Proposed { log_ratio: (0..logits.len()).map(term).sum(), logits }
    }

    /// The proposal with the mean and covariance of these points, whose weights sum to one.
    pub(super) fn adapted(&self, points: &[Proposed], weights: &[f64]) -> Self {
        let average = |of: &dyn Fn(&[f64]) -> f64| -> f64 {
            points.iter().zip(weights).map(|(point, weight)| weight * of(&point.logits)).sum()
        };
        let center: Vec<f64> = (0..self.center.len()).map(|axis| average(&|x| x[axis])).collect();
        let factor = 3.0 * (WIDENING / PI).powi(2);
        let mut root: Vec<Vec<f64>> = Vec::new();
        for i in 0..center.len() {
            let mut row = Vec::new();
            for j in 0..=i {
                let covariance = average(&|x| (x[i] - center[i]) * (x[j] - center[j]));
                let entry = factor * covariance + MEMORY * dot(&self.root[j], &self.root[i]);
                row.push(if j < i {
                    (entry - dot(&row, &root[j])) / root[j][j]
                } else {
                    (entry - dot(&row, &row)).max(1e-24).sqrt()
                });
            }
            root.push(row);
        }
        Self { center, root }
    }
}

/// Weights that sum to one, in proportion to `exp(power · log_weight)`.
pub(super) fn normalized(log_weights: &[f64], power: f64) -> Vec<f64> {
    let top = log_weights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let mut weights: Vec<f64> = log_weights.iter().map(|log| (power * (log - top)).exp()).collect();
    let total: f64 = weights.iter().sum();
    weights.iter_mut().for_each(|weight| *weight /= total);
    weights
}

/// Kish's effective sample size, of weights that sum to one.
pub(super) fn effective_size(weights: &[f64]) -> f64 {
    dot(weights, weights).recip()
}

/// The weights, flattened no more than it takes to leave them this effective size.
pub(super) fn tempered(log_weights: &[f64], size: f64) -> Vec<f64> {
    let mut power = 1.0;
    loop {
        let weights = normalized(log_weights, power);
        if effective_size(&weights) >= size || power < 1e-9 {
            return weights;
        }
        power *= 0.8;
    }
}
