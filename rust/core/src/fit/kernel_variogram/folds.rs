//! The folds of the cross-validation, and the scores of their predictions.

use std::f64::consts::FRAC_PI_2;

use ndarray::Axis;
use rayon::prelude::*;

use crate::geometry::{Search, Tree, compare};
use crate::kriging::{KrigingSettings, Observations, Predictor, Targets};
use crate::model::ParameterField;
use crate::numeric::normal::crps;
use crate::{Progress, Result};

/// No more points than this are held out in all, so large data need a single, small fold.
const MOST_HELD_OUT: usize = 3000;
/// The moving neighbourhood of trial predictions.
pub(crate) const NEIGHBORS: usize = 24;
/// The most columns of a curve that are predicted in a trial.
const COLUMNS: usize = 12;

/// The rows by value. Dealt out in this order, every fold gets its share of the extremes, and neither the order
/// of the rows nor the origin of the coordinates changes the folds.
pub(crate) fn fold_order(observations: &Observations) -> Vec<usize> {
    let points = observations.points();
    let first_known = |row| observations.values.row(row).into_iter().copied().find(|value| !value.is_nan());
    let mut keyed: Vec<_> = (0..points.len()).filter_map(|row| Some((first_known(row)?, row))).collect();
    // The last axis goes first, since on the sphere it does not depend on longitude.
    let by_place =
        |a: usize, b: usize| points[a][2].total_cmp(&points[b][2]).then(compare(&points[a], &points[b]));
    keyed.par_sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then_with(|| by_place(a.1, b.1)));
    keyed.into_iter().map(|entry| entry.1).collect()
}

pub(crate) struct AnchorFold {
    /// What the variograms are taken from.
    pub training: Observations,
    /// The part of it that the predictions need.
    pub known: Observations,
    pub held_out: Observations,
    /// The weights of the few columns that `known` and `held_out` keep.
    weights: Vec<f64>,
}

pub(crate) fn folds(
    observations: &Observations,
    order: &[usize],
    wanted: usize,
    quadrature: Option<&[f64]>,
) -> Vec<AnchorFold> {
    let parts = wanted.min(order.len()).max(order.len().div_ceil(MOST_HELD_OUT));
    let used = (MOST_HELD_OUT / order.len().div_ceil(parts)).clamp(1, parts);
    let columns = fullest_columns(observations);
    let weights: Vec<_> = columns.iter().map(|&column| quadrature.map_or(1.0, |all| all[column])).collect();
    let narrowed = |rows: &[usize]| {
        let selected = observations.select(rows);
        Observations { values: selected.values.select(Axis(1), &columns), ..selected }
    };
    let fold = |part: usize| {
        let rows = |held: bool| -> Vec<usize> {
            let is_held = |rank: usize| rank % parts == (part + parts / 2) % parts;
            (0..order.len()).filter(|&rank| is_held(rank) == held).map(|rank| order[rank]).collect()
        };
        let (mut known, held_out) = (rows(false), narrowed(&rows(true)));
        let training = observations.select(&known);
        if known.len() > NEIGHBORS * MOST_HELD_OUT {
            let (tree, mut search) =
                (Tree::new(training.points(), training.points().rounding()), Search::default());
            let mut needed = vec![false; known.len()];
            for place in held_out.points().iter() {
                tree.nearest(place, NEIGHBORS, &mut search)
                    .iter()
                    .for_each(|&row| needed[row as usize] = true);
            }
            known = known.into_iter().zip(needed).filter(|entry| entry.1).map(|entry| entry.0).collect();
        }
        AnchorFold { training, known: narrowed(&known), held_out, weights: weights.clone() }
    };
    (0..used).map(fold).collect()
}

/// The observations with only the columns that a trial predicts.
pub(super) fn narrowed(observations: &Observations) -> Observations {
    Observations {
        values: observations.values.select(Axis(1), &fullest_columns(observations)),
        ..observations.clone()
    }
}

/// A few evenly spread columns, among those with at least half as many values as the fullest.
fn fullest_columns(observations: &Observations) -> Vec<usize> {
    let counts =
        observations.values.map_axis(Axis(0), |column| column.iter().filter(|value| !value.is_nan()).count());
    let most = counts.iter().copied().max().unwrap_or(0);
    let full: Vec<_> = (0..counts.len()).filter(|&column| 2 * counts[column] >= most).collect();
    full.iter().copied().step_by(full.len().div_ceil(COLUMNS)).collect()
}

/// One held-out value against its prediction.
#[derive(Clone, Copy)]
pub(crate) struct Residual {
    error: f64,
    variance: f64,
    /// Its share among the values at its point.
    weight: f64,
}

impl AnchorFold {
    /// The residuals at each held-out point that has a value.
    pub(crate) fn residuals(
        &self,
        field: ParameterField,
        kriging: KrigingSettings,
        progress: &Progress,
    ) -> Result<Vec<Vec<Residual>>> {
        let Observations { points, values, covariates, error_variance } = &self.held_out;
        let targets = Targets::from(points.clone()).with_covariates(covariates.view())?;
        let prediction =
            Predictor::new(field, self.known.clone(), kriging, progress)?.predict(&targets, progress)?;
        let at_point = |row: usize| {
            let known = (0..values.ncols()).filter(|&column| !values[[row, column]].is_nan());
            let total: f64 = known.clone().map(|column| self.weights[column]).sum();
            let residual = |column: usize| Residual {
                error: prediction.mean[[row, column]] - values[[row, column]],
                variance: prediction.variance[[row, column]]
                    + prediction.noise[[row, column]]
                    + error_variance[row],
                weight: self.weights[column] / total,
            };
            (total > 0.0).then(|| known.clone().map(residual).collect())
        };
        Ok((0..points.len()).filter_map(at_point).collect())
    }
}

/// The scores at each held-out point.
pub(crate) struct Losses {
    pub squares: Vec<f64>,
    /// With the variances multiplied by the factor.
    pub crps: Vec<f64>,
    pub variance_factor: f64,
}

impl Losses {
    pub(crate) fn new(residuals: &[Vec<Residual>], rescales: bool) -> Self {
        let variance_factor = if rescales { variance_factor(&residuals.concat()) } else { 1.0 };
        let by_point = |loss: &dyn Fn(&Residual) -> f64| {
            residuals
                .iter()
                .map(|point| point.iter().map(|residual| residual.weight * loss(residual)).sum())
                .collect()
        };
        Self {
            squares: by_point(&|residual| residual.error * residual.error),
            crps: by_point(&|residual| crps(residual.error, (variance_factor * residual.variance).sqrt())),
            variance_factor,
        }
    }
}

/// The mean squared standardised error. None counts as more than four standard deviations, so that one wild
/// value does not widen every interval.
fn variance_factor(residuals: &[Residual]) -> f64 {
    // With no nugget, a repeated site is predicted with no variance, which no factor would mend.
    let least =
        1e-6 * residuals.iter().map(|residual| residual.variance).sum::<f64>() / residuals.len() as f64;
    let usable = || residuals.iter().filter(|residual| residual.variance > least);
    let mean = |term: &dyn Fn(f64) -> f64| {
        let sum: f64 = usable()
            .map(|residual| residual.weight * term(residual.error * residual.error / residual.variance))
            .sum();
        sum / usable().map(|residual| residual.weight).sum::<f64>()
    };
    let rough = FRAC_PI_2 * mean(&f64::sqrt).powi(2);
    let factor = mean(&|square| square.min(16.0 * rough));
    if factor.is_normal() { factor } else { 1.0 }
}
