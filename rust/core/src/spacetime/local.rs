//! Kriging from a moving neighbourhood in space and time, one target in each vector lane.

use pulp::Simd;
use serde::{Deserialize, Serialize};

use super::events::{self, Event, Events, Map, lag, mapped};
use super::neighborhoods::Neighborhoods;
use super::tree::rank;
use crate::kriging::batch::Batch;
use crate::model::Sites;
use crate::model::pairs::Pattern;
use crate::numeric::batch::{back_substitute, dot, row_start};
use crate::numeric::simd::{Aligned, Lanes, arch};
use crate::{Progress, Result};

/// Lets the variance follow how rough the data are around the target, as in a storm or a calm.
///
/// Each neighbour is predicted from the farther ones. With `e` its standardised error and `w = exp(−d / range)`,
/// variances are multiplied by `widening (prior + gain Σ w e²) / (prior + Σ w)`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct LocalVariance {
    /// The metric of `d`.
    pub map: Map,
    pub range: f64,
    pub prior: f64,
    pub gain: f64,
    pub widening: f64,
}

impl LocalVariance {
    /// `Σ w` and `Σ w e²`.
    pub(super) fn sums(range: f64, distances: &[f64], innovations: &[f64]) -> (f64, f64) {
        distances.iter().zip(innovations).fold((0.0, 0.0), |(count, squares), (distance, innovation)| {
            let weight = (-distance / range).exp();
            (count + weight, squares + weight * innovation * innovation)
        })
    }

    pub(super) fn factor(&self, solved: &Solved) -> f64 {
        let (count, squares) = Self::sums(self.range, solved.distances, solved.innovations);
        self.widening * (self.prior + self.gain * squares) / (self.prior + count)
    }
}

/// One target's kriging, without the trend.
pub(super) struct Solved<'a> {
    pub rows: &'a [u32],
    pub weights: &'a [f64],
    /// Of the surface's error.
    pub variance: f64,
    /// Each neighbour's standardised error, given those before it.
    pub innovations: &'a [f64],
    /// Each neighbour's distance, if a metric was given. They then come from the farthest to the nearest.
    pub distances: &'a [f64],
}

#[derive(Debug)]
pub(super) struct Local {
    pub sites: Sites,
    pub neighborhoods: Neighborhoods,
    pub residuals: Vec<f64>,
    pub count: usize,
    /// Whether each neighbourhood estimates a constant of its own.
    pub is_ordinary: bool,
}

impl Local {
    /// Calls `visit` with the index and the solution of each of `targets`, on one thread. `sites` has the same
    /// number of records for each, whose mean is wanted. `admits(target, row)` tells which rows may serve.
    pub(super) fn solve(
        &self,
        events: &Events,
        (targets, sites): (&[Event], &Sites),
        metric: Option<&Map>,
        admits: &dyn Fn(usize, usize) -> bool,
        visit: &mut dyn FnMut(usize, Solved),
        progress: &Progress,
    ) -> Result<()> {
        let (size, support) = (self.count, sites.len() / targets.len().max(1));
        // The further rows are the target's covariances, the residuals, and ones.
        let mut batch = Batch::new(&self.sites, size, size, size + 2 + usize::from(self.is_ordinary));
        let (lanes, priors) = (batch.lanes, sites.variances(support.max(1)));
        let (mut rows, mut distances) = (vec![Vec::new(); lanes], vec![Vec::new(); lanes]);
        let (mut target, mut covariances) =
            (Aligned::zeros(sites.width * lanes), Aligned::zeros(size * lanes));
        let (mut changes, mut weights, mut innovations) = (Aligned::zeros(lanes), Vec::new(), Vec::new());
        for first in (0..targets.len()).step_by(lanes) {
            let target_of = |lane: usize| (first + lane).min(targets.len() - 1);
            for (lane, (rows, distances)) in rows.iter_mut().zip(&mut distances).enumerate() {
                let index = target_of(lane);
                self.neighborhoods.find(events, &targets[index], size, &|row| admits(index, row), rows);
                if let Some(metric) = metric {
                    farthest_first(events, &targets[index], metric, rows, distances);
                }
                for slot in 0..size {
                    batch.place(&self.sites, rows.get(slot).map_or(0, |row| *row as usize), slot, lane);
                    if slot >= rows.len() {
                        batch.mute(slot, lane);
                    }
                }
            }
            let right_sides = |batch: &mut Batch| {
                batch.triangle[row_start(size) * lanes..].fill(0.0);
                for (lane, rows) in rows.iter().enumerate() {
                    for (slot, &row) in rows.iter().enumerate() {
                        let at = batch.index(size + 1, slot, lane);
                        batch.triangle[at] = self.residuals[row as usize];
                        if self.is_ordinary {
                            let at = batch.index(size + 2, slot, lane);
                            batch.triangle[at] = 1.0;
                        }
                    }
                }
                for point in 0..support {
                    for lane in 0..lanes {
                        sites.pack_one(target_of(lane) * support + point, &mut target, 0, lane, lanes);
                    }
                    batch.pairs.fill(sites, Pattern::row(&target, &batch.packed, size), &mut covariances);
                    let side = batch.triangle[row_start(size) * lanes..].iter_mut().zip(covariances.iter());
                    side.for_each(|(sum, value)| *sum += value / support as f64);
                }
            };
            batch.factor(&self.sites, false, right_sides, progress)?;
            finish_weights(&mut batch.triangle, size, self.is_ordinary, &mut changes);
            for lane in 0..lanes.min(targets.len() - first) {
                for (own, row) in [(&mut weights, size), (&mut innovations, size + 1)] {
                    own.clear();
                    own.extend(
                        (0..rows[lane].len()).map(|slot| batch.triangle[batch.index(row, slot, lane)]),
                    );
                }
                let variance = (priors[first + lane] + changes[lane]).max(0.0);
                let (rows, distances) = (&rows[lane][..], &distances[lane][..]);
                visit(
                    first + lane,
                    Solved { rows, weights: &weights, variance, innovations: &innovations, distances },
                );
            }
            progress.check()?;
        }
        Ok(())
    }
}

fn farthest_first(events: &Events, target: &Event, metric: &Map, rows: &mut [u32], distances: &mut Vec<f64>) {
    let squared = |row: u32| {
        let lag = mapped(metric, &lag(&events[row as usize], target));
        events::dot(&lag, &lag)
    };
    let mut ranks: Vec<u64> = rows.iter().map(|&row| rank(squared(row), row)).collect();
    ranks.sort_unstable();
    rows.iter_mut().zip(ranks.iter().rev()).for_each(|(row, rank)| *row = *rank as u32);
    distances.clear();
    distances.extend(rows.iter().map(|&row| squared(row).sqrt()));
}

/// Turns row `size` into the kriging weights, and writes what the data add to the target's variance.
#[pulp::with_simd(finish_weights = arch())]
#[inline(always)]
fn finish_weights_with<S: Simd>(
    simd: S,
    triangle: &mut [f64],
    size: usize,
    is_ordinary: bool,
    changes: &mut [f64],
) {
    let (factored, sides) = Lanes::view_mut(simd, triangle).split_at_mut(row_start(size));
    let (weights, sides) = sides.split_at_mut(size);
    let (mut change, zero) = (-dot(simd, weights, weights), Lanes::splat(simd, 0.0));
    if is_ordinary {
        let ones = &sides[row_start(size + 2) - row_start(size) - size..][..size];
        let (precision, missing) = (dot(simd, ones, ones), -dot(simd, ones, weights) + 1.0);
        let multiplier = zero.if_less(precision, missing / precision, zero);
        change = multiplier.mul_add(missing, change);
        for (weight, one) in weights.iter_mut().zip(ones) {
            *weight = multiplier.mul_add(*one, *weight);
        }
    }
    back_substitute(factored, weights);
    Lanes::view_mut(simd, changes)[0] = change;
}
