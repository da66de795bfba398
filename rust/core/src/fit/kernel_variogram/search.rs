//! The choice of bandwidth, smoothing, anisotropy, trend and calibration by cross-validated predictions.
//!
//! Each fold refits the variograms without its points: a field that has seen them would favour narrow kernels.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::anchor_fits::{AnchorFits, fit_anchors_from};
use super::folds::{AnchorFold, Losses, NEIGHBORS, fold_order, folds};
use super::steps::{Steps, check_one_covariance, probes};
use super::{Scoring, Smoothing, TrendChoice};
use crate::kriging::{Neighbors, Observations, Trend};
use crate::model::Parameter;
use crate::variogram::LocalVariograms;
use crate::{Progress, Result};

/// With fewer points than this, cross-validation tells nothing.
const FEWEST_POINTS: usize = 12;
/// Up to this many points, trial predictions use them all.
const ALL_POINTS: usize = 400;
/// Beyond this many points every neighbourhood has its own mean, so a local trend adds nothing.
const LOCAL_TREND_POINTS: usize = 2000;
/// The share of the loss that isotropy must save.
const ISOTROPY_GAIN: f64 = 0.02;
/// A setting with a drawback must win by this many standard errors.
const CLEARLY: f64 = 2.0;
/// The floors tried for the nugget, as shares of each anchor's variance.
const NUGGET_FLOORS: [f64; 4] = [0.03, 0.1, 0.2, 0.4];

/// Settings that were cross-validated.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub(crate) struct Trial {
    /// The width of the kernel.
    pub bandwidth: f64,
    /// The width of the average between anchors, or None for each fold's own by the anchors' rule.
    pub smoothing: Option<f64>,
    /// Whether the scales that the model leaves to the data were held equal.
    pub isotropic: bool,
    /// The mean.
    pub trend: Trend,
    /// The least nugget, as a share of each anchor's variance.
    pub nugget_floor: f64,
    /// The root mean squared error of the predictions.
    pub rmse: f64,
    /// Their mean continuous ranked probability score.
    pub crps: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Choice {
    pub bandwidth: f64,
    /// None for the anchors' rule.
    pub smoothing: Option<f64>,
    pub isotropic: bool,
    pub trend: TrendChoice,
    pub nugget_floor: f64,
    /// What every variance is multiplied by.
    pub variance_factor: f64,
    /// The pooled range, if sills and scales are to be separated.
    pub range: Option<f64>,
}

/// The bandwidth, the trend, and whether the inner rings are divided.
type VariogramKey = (f64, TrendChoice, bool);

impl Choice {
    /// Choices with the same key have the same variograms.
    fn key(&self) -> VariogramKey {
        (self.bandwidth, self.trend, self.range.is_some())
    }
}

/// Settles whatever the method leaves open, one setting after another.
/// The trials are None if the data are too few for any.
pub(super) fn choose(
    steps: &Steps,
    observations: &Observations,
    progress: &Progress,
) -> Result<(Choice, Option<Vec<Trial>>)> {
    let (method, order) = (steps.method, fold_order(observations));
    let trends = trends(steps, observations);
    let probes = probes(observations).into_iter();
    let bandwidths =
        method.bandwidth.map_or_else(|| steps.bandwidths(observations.points(), probes), |given| vec![given]);
    let usual = |bandwidth: f64| {
        let smoothing = match method.smoothing {
            Smoothing::Auto => Some(steps.usual_smoothing(bandwidth)),
            Smoothing::Anchors => None,
            Smoothing::Width(width) => Some(width),
        };
        Choice {
            bandwidth,
            smoothing,
            isotropic: false,
            trend: trends[0],
            nugget_floor: 0.0,
            variance_factor: 1.0,
            range: None,
        }
    };
    let is_open = |parameter: Parameter| matches!(parameter, Parameter::Free { low: None, high: None, .. });
    let floors: &[f64] = if method.calibrate && is_open(steps.spec.nugget) { &NUGGET_FLOORS } else { &[] };
    let rescales = method.calibrate
        && steps.spec.structures.iter().all(|structure| is_open(structure.sill))
        && (is_open(steps.spec.nugget) || steps.spec.nugget == Parameter::Fixed(0.0))
        && observations.error_variance.iter().all(|&variance| variance == 0.0);
    let factors: &[f64] = if method.smoothing == Smoothing::Auto { &[0.5, 2.0, 4.0] } else { &[] };
    let fallback = usual(bandwidths[bandwidths.len() - 1]);
    let may_be_isotropic = observations.points().dimension() > 1 && steps.spec_for(true) != *steps.spec;
    let shapes: &[bool] = if may_be_isotropic { &[false, true] } else { &[false] };
    let count = shapes.len() * (bandwidths.len() + floors.len() + factors.len()) + trends.len() - 1;
    if count == 1 && !rescales {
        return Ok((fallback, Some(Vec::new())));
    }
    if order.len() < FEWEST_POINTS {
        return Ok((fallback, None));
    }

    let range = steps.separable_range(observations, trends[0], &progress.quiet())?;
    progress.stage("cross-validating", count + range.map_or(0, |_| shapes.len()));
    let folds = folds(observations, &order, method.folds, method.quadrature.as_deref());
    let mut validation =
        SettingsValidation { steps, folds, rescales, variograms: None, trials: Vec::new(), progress };
    let mut bests = [None, None];
    for &bandwidth in &bandwidths {
        for (&isotropic, best) in shapes.iter().zip(&mut bests) {
            validation.try_choice(Choice { isotropic, ..usual(bandwidth) }, best, 0.0)?;
        }
    }
    let choice_of = |best: &Option<TrialOutcome>| best.as_ref().map_or(fallback, |best| best.choice);
    for best in bests.iter_mut().filter(|best| best.is_some()) {
        let start = choice_of(best);
        // The usual smoothing stands unless it is beaten by more than chance.
        for factor in factors {
            validation.try_choice(
                Choice { smoothing: start.smoothing.map(|width| factor * width), ..start },
                best,
                1.0,
            )?;
        }
        for (index, &nugget_floor) in floors.iter().enumerate() {
            // Once two floors in a row have lost, a higher one will too.
            if index >= 2 && choice_of(best).nugget_floor < floors[index - 2] {
                progress.advance(1)?;
                continue;
            }
            validation.try_choice(Choice { nugget_floor, ..choice_of(best) }, best, 0.0)?;
        }
    }
    // Anisotropy is much of what the method is for, so it stands unless it costs enough to matter.
    let total = |outcome: &TrialOutcome| outcome.losses.iter().sum::<f64>();
    let mut best = bests.into_iter().flatten().reduce(|kept, other| {
        let matters = total(&other) < (1.0 - ISOTROPY_GAIN) * total(&kept);
        if matters && other.beats(&kept, 1.0) { other } else { kept }
    });
    if best.is_none() {
        return Ok((fallback, None));
    }
    // The scores hardly depend on whether a change is put down to the sill or the scale. So the field that tells them
    // apart is taken unless it predicts clearly worse.
    if let Some(range) = range {
        let start = Choice { range: Some(range), ..usual(steps.bandwidth_for(range)) };
        let (mut separated, was_isotropic) = (None, choice_of(&best).isotropic);
        for &isotropic in shapes.iter().filter(|&&isotropic| isotropic || !was_isotropic) {
            validation.try_choice(Choice { isotropic, ..start }, &mut separated, 0.0)?;
            if let Some((kept, other)) = best.as_ref().zip(separated.as_ref())
                && !kept.beats(other, CLEARLY)
            {
                best = separated;
                break;
            }
        }
    }
    for &trend in &trends[1..] {
        // A local trend is slower and has no covariance to simulate from, so it must win clearly.
        let margin = if trend == TrendChoice::Local { CLEARLY } else { 0.0 };
        validation.try_choice(Choice { trend, ..choice_of(&best) }, &mut best, margin)?;
    }
    Ok((choice_of(&best), Some(validation.trials)))
}

/// The trends to try, the likeliest first.
fn trends(steps: &Steps, observations: &Observations) -> Vec<TrendChoice> {
    let [constant, linear] = [Trend::Constant, Trend::Linear].map(TrendChoice::Given);
    let may_be_local = observations.covariates.ncols() == 0;
    match steps.method.trend {
        TrendChoice::Auto if check_one_covariance(steps.spec).is_err() => vec![TrendChoice::Local],
        TrendChoice::Auto if observations.len() < FEWEST_POINTS => vec![constant],
        TrendChoice::Auto if may_be_local && observations.len() <= LOCAL_TREND_POINTS => {
            vec![linear, constant, TrendChoice::Local]
        }
        TrendChoice::Auto => vec![linear, constant],
        given => vec![given],
    }
}

struct TrialOutcome {
    choice: Choice,
    /// One for each fold.
    fits: Vec<AnchorFits>,
    /// The score at each held-out point.
    losses: Vec<f64>,
}

impl TrialOutcome {
    /// Whether the loss is below the other's by more than so many standard errors, and by more than rounding.
    fn beats(&self, other: &Self, standard_errors: f64) -> bool {
        let gains: ndarray::Array1<f64> = other.losses.iter().zip(&self.losses).map(|(a, b)| a - b).collect();
        let chance = standard_errors * gains.std(0.0) * (gains.len() as f64).sqrt();
        gains.sum() > chance + 1e-6 * other.losses.iter().sum::<f64>()
    }
}

struct SettingsValidation<'a> {
    steps: &'a Steps<'a>,
    folds: Vec<AnchorFold>,
    /// Whether the variances may be multiplied by a common factor.
    rescales: bool,
    /// Each fold's variograms, for the last choice.
    variograms: Option<(VariogramKey, Vec<LocalVariograms>)>,
    trials: Vec<Trial>,
    progress: &'a Progress,
}

impl SettingsValidation<'_> {
    /// Keeps these settings if they beat the best so far by `margin` standard errors. Those that some fold
    /// cannot be fitted with are passed over.
    fn try_choice(&mut self, choice: Choice, best: &mut Option<TrialOutcome>, margin: f64) -> Result<()> {
        let Choice { bandwidth, smoothing, isotropic, trend, nugget_floor, .. } = choice;
        let fits = match &*best {
            Some(best) if best.choice.key() == choice.key() && best.choice.isotropic == isotropic => {
                Ok(best.fits.clone())
            }
            _ => self.fit(choice),
        };
        let scored = fits.and_then(|fits| Ok((self.score(&fits, choice)?, fits)));
        self.progress.advance(1)?;
        let Ok((Losses { squares, crps, variance_factor }, fits)) = scored else { return Ok(()) };
        let mean = |losses: &[f64]| losses.iter().sum::<f64>() / losses.len() as f64;
        let trend = self.steps.method.kriging(trend, bandwidth, Neighbors::Auto).trend;
        let trial = Trial {
            bandwidth,
            smoothing,
            isotropic,
            trend,
            nugget_floor,
            rmse: mean(&squares).sqrt(),
            crps: mean(&crps),
        };
        let losses = if self.steps.method.scoring == Scoring::Crps { crps } else { squares };
        let outcome = TrialOutcome { choice: Choice { variance_factor, ..choice }, fits, losses };
        if trial.crps.is_finite() && best.as_ref().is_none_or(|best| outcome.beats(best, margin)) {
            *best = Some(outcome);
        }
        self.trials.push(trial);
        Ok(())
    }

    /// The first fold searches for its minima, and the others start from them.
    fn fit(&mut self, choice: Choice) -> Result<Vec<AnchorFits>> {
        let (steps, quiet) = (self.steps, &self.progress.quiet());
        let measure = |AnchorFold { training, .. }: &AnchorFold| {
            let limit = steps.method.variograms.max_pairs.unwrap_or(f64::INFINITY);
            let max_pairs = 5e5_f64.max(15.0 * training.len() as f64).min(limit);
            steps.variograms(training, choice, max_pairs, quiet)
        };
        let variograms = match self.variograms.take() {
            Some((key, variograms)) if key == choice.key() => variograms,
            _ => self.folds.par_iter().map(measure).collect::<Result<_>>()?,
        };
        let (_, variograms) = self.variograms.insert((choice.key(), variograms));
        let (spec, relative) = (&steps.spec_for(choice.isotropic), choice.range.is_some());
        let first = fit_anchors_from(&variograms[0], spec, relative, None, quiet)?;
        let others = variograms[1..]
            .par_iter()
            .map(|local| fit_anchors_from(local, spec, relative, Some(&first), quiet));
        let mut fits = others.collect::<Result<Vec<_>>>()?;
        fits.insert(0, first);
        Ok(fits)
    }

    fn score(&self, fits: &[AnchorFits], choice: Choice) -> Result<Losses> {
        let predict = |(fold, fits): (&AnchorFold, &AnchorFits)| {
            let (method, quiet) = (self.steps.method, &self.progress.quiet());
            let smoothing = choice.smoothing.map_or_else(|| fits.smoothing_from_anchors(quiet), Ok)?;
            let is_cheap = fold.training.len() <= ALL_POINTS && choice.trend != TrendChoice::Local;
            let neighbors = if is_cheap { Neighbors::All } else { Neighbors::Nearest(NEIGHBORS) };
            let mut kriging = method.kriging(choice.trend, choice.bandwidth, neighbors);
            // A rare covariate may be constant once a fold is taken out.
            kriging.drop_undetermined = true;
            fold.residuals(
                self.steps.field(fits, &fold.training, (choice, smoothing), quiet)?,
                kriging,
                quiet,
            )
        };
        let residuals = self.folds.par_iter().zip(fits).map(predict).collect::<Result<Vec<_>>>()?;
        Ok(Losses::new(&residuals.concat(), self.rescales))
    }
}
