//! How well predictive distributions match what was observed.

use ndarray::{Array2, ArrayView2};

use super::PredictiveDistribution;
use crate::{Progress, Result};

/// Averages over the values that have both an observation and a prediction.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Scores {
    /// The root of the mean squared error.
    pub rmse: f64,
    /// The mean absolute error.
    pub mae: f64,
    /// The mean of prediction less observation.
    pub bias: f64,
    /// The continuous ranked probability score, in the data's units. Smaller is better.
    pub crps: f64,
    /// The share of observations inside their prediction interval.
    pub coverage: f64,
    /// The intervals' mean length.
    pub interval_length: f64,
}

/// One observation beside its prediction.
pub struct Outcome {
    /// The value that was measured.
    pub observed: f64,
    /// The prediction.
    pub mean: f64,
    /// The ends of the prediction interval.
    pub interval: [f64; 2],
    /// Its continuous ranked probability score.
    pub crps: f64,
}

/// The scores of the outcomes that have both an observation and a prediction.
pub fn average(outcomes: impl Iterator<Item = Outcome> + Clone) -> Result<Scores> {
    let known = outcomes.filter(|each| !each.observed.is_nan() && !each.mean.is_nan());
    let count = known.clone().count() as f64;
    ensure!(count > 0.0, "there is nothing to score: no target has both an observation and a prediction");
    let mean = |term: &dyn Fn(&Outcome) -> f64| known.clone().map(|each| term(&each)).sum::<f64>() / count;
    let error = |each: &Outcome| each.mean - each.observed;
    // In units of the largest error, no square overflows or rounds to zero.
    let sizes = known.clone().map(|each| error(&each).abs()).filter(|size| size.is_finite());
    let unit = sizes.fold(f64::MIN_POSITIVE, f64::max);
    Ok(Scores {
        rmse: unit * mean(&|each| (error(each) / unit).powi(2)).sqrt(),
        mae: mean(&|each| error(each).abs()),
        bias: mean(&error),
        crps: mean(&|each| each.crps),
        coverage: mean(&|each| f64::from((each.interval[0]..=each.interval[1]).contains(&each.observed))),
        interval_length: mean(&|each| each.interval[1] - each.interval[0]),
    })
}

impl Scores {
    /// The probability of the intervals that are scored unless another is given.
    pub const LEVEL: f64 = 0.95;

    /// `observed` is targets by columns, with NaN where missing. `level` is the intervals' probability.
    pub fn new(
        observed: ArrayView2<f64>,
        distribution: &PredictiveDistribution,
        level: f64,
        progress: &Progress,
    ) -> Result<Self> {
        let (given, own) = (observed.dim(), distribution.dim());
        ensure!(given == own, "the observations have shape {given:?} but the predictions have shape {own:?}");
        let (mean, [low, high]) =
            (distribution.moments(progress)?.mean, distribution.interval(level, progress)?);
        let crps = distribution.crps(observed, progress)?;
        average(observed.indexed_iter().map(|(at, &observed)| Outcome {
            observed,
            mean: mean[at],
            interval: [low[at], high[at]],
            crps: crps[at],
        }))
    }
}

/// Each held-out observation beside its predictive distribution, in the order of the caller's table.
#[derive(Debug)]
#[non_exhaustive]
pub struct CrossValidation {
    /// Rows of the caller's table. One appears as often as it was held out.
    pub rows: Vec<usize>,
    /// The values that were held out.
    pub observed: Array2<f64>,
    /// Their predictive distributions, as new observations.
    pub distribution: PredictiveDistribution,
    /// How well the two match, with intervals of [`Scores::LEVEL`].
    pub scores: Scores,
}
