//! The choice of bandwidth, smoothing and trend by the squared error of cross-validated predictions.
//!
//! Each fold refits the variograms without its points: a field that has seen them would favour narrow kernels.

use ndarray::Axis;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::anchor_fits::{AnchorFits, fit_anchors_from};
use super::steps::{Steps, check_one_covariance};
use super::{Smoothing, TrendChoice};
use crate::geometry::{Search, Tree, compare};
use crate::kriging::{Neighbors, Observations, Predictor, Targets, Trend};
use crate::{Progress, Result};

/// No more points than this are held out in all, so large data need a single, small fold.
const MOST_HELD_OUT: usize = 3000;
/// With fewer points than this, cross-validation tells nothing.
const FEWEST_POINTS: usize = 12;
/// Trial predictions use this many neighbours, once there are more than [`ALL_POINTS`] points.
const NEIGHBORS: usize = 24;
const ALL_POINTS: usize = 400;
/// Beyond this many points every neighbourhood has its own mean, so a local trend adds nothing.
const LOCAL_TREND_POINTS: usize = 2000;
/// The most columns of a curve that are predicted in a trial.
const COLUMNS: usize = 12;

/// Settings that were cross-validated.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Trial {
    /// The width of the kernel.
    pub bandwidth: f64,
    /// The width of the average between anchors, or None for each fold's own by the anchors' rule.
    pub smoothing: Option<f64>,
    /// The mean.
    pub trend: Trend,
    /// The root mean squared error of the predictions.
    pub rmse: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Choice {
    pub bandwidth: f64,
    /// None for the anchors' rule.
    pub smoothing: Option<f64>,
    pub trend: TrendChoice,
}

/// Settles whatever the method leaves open: the bandwidth first, then the smoothing, then the trend.
/// The trials are None if the data are too few for any.
pub(super) fn choose(
    steps: &Steps,
    observations: &Observations,
    progress: &Progress,
) -> Result<(Choice, Option<Vec<Trial>>)> {
    let (method, order) = (steps.method, fold_order(observations));
    let trends = trends(steps, observations);
    let bandwidths = match method.bandwidth {
        Some(bandwidth) => vec![bandwidth],
        None if order.len() < FEWEST_POINTS => vec![steps.widest_bandwidth()],
        None => {
            steps.bandwidths(observations.points(), order.iter().copied().step_by(order.len().div_ceil(256)))
        }
    };
    let usual = |bandwidth: f64| {
        let smoothing = match method.smoothing {
            Smoothing::Auto => Some(steps.usual_smoothing(bandwidth)),
            Smoothing::Anchors => None,
            Smoothing::Width(width) => Some(width),
        };
        Choice { bandwidth, smoothing, trend: trends[0] }
    };
    let factors: &[f64] = if method.smoothing == Smoothing::Auto { &[2.0, 0.5] } else { &[] };
    let fallback = usual(bandwidths[bandwidths.len() - 1]);
    let count = bandwidths.len() + factors.len() + trends.len() - 1;
    if count == 1 {
        return Ok((fallback, Some(Vec::new())));
    }
    if order.len() < FEWEST_POINTS {
        return Ok((fallback, None));
    }

    progress.stage("cross-validating", count);
    let mut judge =
        Judge { steps, folds: folds(observations, &order, method.folds), trials: Vec::new(), progress };
    let mut best: Option<Outcome> = None;
    for &bandwidth in &bandwidths {
        let outcome = judge.try_out(usual(bandwidth), None)?;
        if outcome.as_ref().is_some_and(|new| best.as_ref().is_none_or(|best| new.beats(best, 0.0))) {
            best = outcome;
        }
    }
    let Some(mut best) = best else {
        return Ok((fallback, None));
    };
    // The rest matter less, so the usual choice stands unless it is beaten by more than chance.
    let start = best.choice;
    for factor in factors {
        let choice = Choice { smoothing: start.smoothing.map(|width| factor * width), ..start };
        best = judge
            .try_out(choice, Some(best.fits.clone()))?
            .filter(|new| new.beats(&best, 1.0))
            .unwrap_or(best);
    }
    for &trend in &trends[1..] {
        let errors = if trend == TrendChoice::Local { 2.0 } else { 0.0 };
        best = judge
            .try_out(Choice { trend, ..best.choice }, None)?
            .filter(|new| new.beats(&best, errors))
            .unwrap_or(best);
    }
    Ok((best.choice, Some(judge.trials)))
}

/// The trends to try, the likeliest first.
fn trends(steps: &Steps, observations: &Observations) -> Vec<TrendChoice> {
    let mut trends = vec![TrendChoice::Given(Trend::Linear), TrendChoice::Given(Trend::Constant)];
    match steps.method.trend {
        TrendChoice::Auto if observations.covariates.ncols() > 0 => {}
        TrendChoice::Auto if check_one_covariance(steps.spec).is_err() => trends = vec![TrendChoice::Local],
        TrendChoice::Auto => {
            trends.extend((observations.len() <= LOCAL_TREND_POINTS).then_some(TrendChoice::Local))
        }
        given => trends = vec![given],
    }
    if observations.len() < FEWEST_POINTS {
        trends.retain(|&trend| {
            steps.method.trend != TrendChoice::Auto || trend != TrendChoice::Given(Trend::Linear)
        });
    }
    trends
}

/// The rows by value. Dealt out in this order, every fold gets its share of the extremes, and neither the order
/// of the rows nor the origin of the coordinates has a say.
fn fold_order(observations: &Observations) -> Vec<usize> {
    let points = observations.points();
    let first_known = |row| observations.values.row(row).into_iter().copied().find(|value| !value.is_nan());
    let mut keyed: Vec<_> = (0..points.len()).filter_map(|row| Some((first_known(row)?, row))).collect();
    // The last axis goes first, since on the sphere it does not depend on longitude.
    let by_place =
        |a: usize, b: usize| points[a][2].total_cmp(&points[b][2]).then(compare(&points[a], &points[b]));
    keyed.par_sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then_with(|| by_place(a.1, b.1)));
    keyed.into_iter().map(|entry| entry.1).collect()
}

struct Fold {
    /// What the variograms are taken from.
    training: Observations,
    /// The part of it that the predictions need.
    known: Observations,
    held_out: Observations,
    /// Which columns of the values `known` and `held_out` have.
    columns: Vec<usize>,
}

fn folds(observations: &Observations, order: &[usize], wanted: usize) -> Vec<Fold> {
    let parts = wanted.min(order.len()).max(order.len().div_ceil(MOST_HELD_OUT));
    let used = (MOST_HELD_OUT / order.len().div_ceil(parts)).clamp(1, parts);
    let columns = fullest_columns(observations);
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
        Fold { training, known: narrowed(&known), held_out, columns: columns.clone() }
    };
    (0..used).map(fold).collect()
}

/// A few evenly spread columns, among those with at least half as many values as the fullest.
fn fullest_columns(observations: &Observations) -> Vec<usize> {
    let counts =
        observations.values.map_axis(Axis(0), |column| column.iter().filter(|value| !value.is_nan()).count());
    let most = counts.iter().copied().max().unwrap_or(0);
    let full: Vec<_> = (0..counts.len()).filter(|&column| 2 * counts[column] >= most).collect();
    full.iter().copied().step_by(full.len().div_ceil(COLUMNS)).collect()
}

struct Outcome {
    choice: Choice,
    /// One for each fold.
    fits: Vec<AnchorFits>,
    /// The squared error at each held-out point.
    squares: Vec<f64>,
}

impl Outcome {
    /// Whether the mean squared error is below the other's by more than so many standard errors, and by more
    /// than rounding.
    fn beats(&self, other: &Self, standard_errors: f64) -> bool {
        let gains: ndarray::Array1<f64> =
            other.squares.iter().zip(&self.squares).map(|(a, b)| a - b).collect();
        let chance = standard_errors * gains.std(0.0) * (gains.len() as f64).sqrt();
        gains.sum() > chance + 1e-6 * other.squares.iter().sum::<f64>()
    }
}

struct Judge<'a> {
    steps: &'a Steps<'a>,
    folds: Vec<Fold>,
    trials: Vec<Trial>,
    progress: &'a Progress,
}

impl Judge<'_> {
    /// None if some fold cannot be fitted with these settings.
    fn try_out(&mut self, choice: Choice, fits: Option<Vec<AnchorFits>>) -> Result<Option<Outcome>> {
        let outcome = fits.map_or_else(|| self.fit(choice), Ok).and_then(|fits| {
            let squares =
                self.folds.par_iter().zip(&fits).map(|(fold, fits)| self.squared_errors(fold, fits, choice));
            Ok(Outcome { choice, squares: squares.collect::<Result<Vec<_>>>()?.concat(), fits })
        });
        self.progress.advance(1)?;
        let outcome = outcome.ok().filter(|outcome| outcome.squares.iter().all(|square| square.is_finite()));
        if let Some(Outcome { squares, .. }) = &outcome {
            let Choice { bandwidth, smoothing, trend } = choice;
            let trend = self.steps.method.kriging(trend, bandwidth, Neighbors::Auto).trend;
            let rmse = (squares.iter().sum::<f64>() / squares.len() as f64).sqrt();
            self.trials.push(Trial { bandwidth, smoothing, trend, rmse });
        }
        Ok(outcome)
    }

    /// The first fold searches for its minima, and the others start from them.
    fn fit(&self, choice: Choice) -> Result<Vec<AnchorFits>> {
        let fit = |fold: &Fold, earlier: Option<&AnchorFits>| {
            let (training, quiet) = (&fold.training, &self.progress.quiet());
            let limit = self.steps.method.variograms.max_pairs.unwrap_or(f64::INFINITY);
            let max_pairs = 5e5_f64.max(15.0 * training.len() as f64).min(limit);
            let local = self.steps.variograms(training, choice.trend, choice.bandwidth, max_pairs, quiet)?;
            fit_anchors_from(&local, self.steps.spec, earlier, quiet)
        };
        let first = fit(&self.folds[0], None)?;
        let mut fits =
            self.folds[1..].par_iter().map(|fold| fit(fold, Some(&first))).collect::<Result<Vec<_>>>()?;
        fits.insert(0, first);
        Ok(fits)
    }

    fn squared_errors(&self, fold: &Fold, fits: &AnchorFits, choice: Choice) -> Result<Vec<f64>> {
        let (method, quiet) = (self.steps.method, &self.progress.quiet());
        let smoothing = choice.smoothing.map_or_else(|| fits.smoothing_from_anchors(quiet), Ok)?;
        let is_cheap = fold.known.len() <= ALL_POINTS && choice.trend != TrendChoice::Local;
        let neighbors = if is_cheap { Neighbors::All } else { Neighbors::Nearest(NEIGHBORS) };
        let mut kriging = method.kriging(choice.trend, choice.bandwidth, neighbors);
        // A rare covariate may be constant once a fold is taken out.
        kriging.drop_undetermined = true;
        let predictor =
            Predictor::new(fits.smooth(smoothing, method.average)?, fold.known.clone(), kriging, quiet)?;
        let targets =
            Targets::from(fold.held_out.points().clone()).with_covariates(fold.held_out.covariates.view())?;
        let errors = predictor.predict_mean(&targets, quiet)? - &fold.held_out.values;
        let weight =
            |column: usize| method.quadrature.as_ref().map_or(1.0, |weights| weights[fold.columns[column]]);
        let mean_square = |errors: ndarray::ArrayView1<f64>| {
            let known = || (0..errors.len()).filter(|&column| !errors[column].is_nan());
            let total = known().map(weight).sum::<f64>();
            (total > 0.0)
                .then(|| known().map(|column| weight(column) * errors[column].powi(2)).sum::<f64>() / total)
        };
        let squares: Vec<_> = errors.outer_iter().filter_map(mean_square).collect();
        Ok(squares)
    }
}
