//! Fits the numbers of a stationary model by Fisher's scoring, in a trust region.

use super::super::kernel::{Kernel, Terms};
use super::score::{Scorer, Scores};
use super::vector::{Meaning, Vector};
use crate::fit::layout::Role;
use crate::geometry::Matrix3;
use crate::optimize::small::add_scaled;
use crate::optimize::{Settings, least_squares};
use crate::{Progress, Result};

/// The step of the differences that carry derivatives from the terms to the vector.
const STEP: f64 = 1e-5;

/// The search sees the mean cost, shifted to start here. It then updates its curvature by BFGS once a step
/// gains less than 0.01 for each question.
const FIRST_COST: f64 = 10.0;

/// The cost of a vector.
pub(super) struct Objective<'a> {
    pub scorer: &'a Scorer<'a>,
    pub vector: &'a Vector,
    pub frame: &'a Matrix3,
    /// What each entry's squared distance from its start adds to the cost.
    pub penalties: &'a [f64],
}

impl Objective<'_> {
    fn terms(&self, point: &[f64]) -> Terms {
        Terms::new(&self.vector.decode(point), self.frame, self.scorer.readings.data.points.axes())
    }

    pub(super) fn kernel(&self, point: &[f64]) -> Kernel {
        Kernel::of_terms(self.terms(point), None, self.scorer.readings.events.low)
    }

    fn penalty(&self, point: &[f64]) -> f64 {
        (point.iter().zip(&self.vector.start).zip(self.penalties))
            .map(|((x, start), w)| w * (x - start).powi(2))
            .sum()
    }

    pub(super) fn cost(&self, point: &[f64], progress: &Progress) -> Result<f64> {
        Ok(self.scorer.evaluate(&self.kernel(point), false, progress)?.cost() + self.penalty(point))
    }

    /// Each question's derivative in one entry.
    fn slopes(&self, point: &[f64], entry: usize, scores: &Scores, progress: &Progress) -> Result<Vec<f64>> {
        let moved = |step: f64| {
            let mut moved = point.to_vec();
            moved[entry] = self.vector.bounds.clamp(entry, point[entry] + step);
            moved
        };
        let (below, above) = (moved(-STEP), moved(STEP));
        if below == above {
            return Ok(vec![0.0; scores.each.len()]);
        }
        if let Meaning::Part(_, Role::Shape(_)) = self.vector.meanings[entry] {
            // The records do not hold a shape, so it takes a pass of its own.
            let other = if above[entry] - point[entry] > 0.5 * STEP { above } else { below };
            let (costs, step) =
                (self.scorer.evaluate(&self.kernel(&other), false, progress)?, other[entry] - point[entry]);
            return Ok(costs
                .each
                .iter()
                .zip(&scores.each)
                .map(|(there, here)| (there.cost - here.cost) / step)
                .collect());
        }
        let (low, high) = (self.terms(&below).numbers(), self.terms(&above).numbers());
        let rates: Vec<(usize, f64)> = (0..low.len().min(high.len()))
            .filter(|&at| low[at] != high[at])
            .map(|at| (at, (high[at] - low[at]) / (above[entry] - below[entry])))
            .collect();
        Ok(scores
            .each
            .iter()
            .map(|score| rates.iter().map(|&(at, rate)| rate * score.by_numbers[at]).sum())
            .collect())
    }

    /// The best point from `start`, and its cost. It stops once a step gains less than `tolerance` for each question.
    pub(super) fn minimize(
        &self,
        start: &[f64],
        (max_evaluations, tolerance): (usize, f64),
        progress: &Progress,
    ) -> Result<(Vec<f64>, f64)> {
        let (size, count, mut first) = (start.len(), self.scorer.count as f64, None);
        let cost = |point: &[f64], gradient: &mut [f64], hessian: &mut [f64]| {
            let scores = self.scorer.evaluate(&self.kernel(point), true, progress)?;
            let slopes = (0..size)
                .map(|entry| self.slopes(point, entry, &scores, progress))
                .collect::<Result<Vec<_>>>()?;
            let mut own = vec![0.0; size];
            for (question, score) in scores.each.iter().enumerate() {
                own.iter_mut().zip(&slopes).for_each(|(own, slopes)| *own = slopes[question]);
                add_scaled(gradient, count.recip(), &own);
                for (row, slope) in hessian.chunks_exact_mut(size).zip(&own) {
                    add_scaled(row, slope * score.curvature_weight() / count, &own);
                }
            }
            for (entry, weight) in self.penalties.iter().enumerate() {
                gradient[entry] += 2.0 * weight * (point[entry] - self.vector.start[entry]) / count;
                hessian[entry * size + entry] += 2.0 * weight / count;
            }
            let cost = (scores.cost() + self.penalty(point)) / count;
            progress.advance(1).map(|()| cost - *first.get_or_insert(cost) + FIRST_COST)
        };
        let settings = Settings {
            max_evaluations,
            cost_tolerance: tolerance / FIRST_COST,
            cost_floor: FIRST_COST,
            ..Settings::default()
        };
        let found = least_squares(cost, start, &self.vector.bounds, &settings)?;
        Ok((found.point, (found.cost - FIRST_COST + first.unwrap_or(0.0)) * count))
    }
}
