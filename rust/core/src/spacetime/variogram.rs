//! The empirical variogram by distance and time lag, and the fit of a model to it.

use ndarray::Array2;
use rayon::prelude::*;

use super::events::{Event, place_of, scrambled};
use super::fit::vector::{Sizes, Vector};
use super::{Interaction, Readings, SpaceTimeModel, SpaceTimeSpec};
use crate::geometry::{Geometry, Points, squared_distance};
use crate::kriging::Observations;
use crate::model::{Family, ModelSpec, Parameter};
use crate::optimize::small::add_scaled;
use crate::optimize::{Settings, least_squares};
use crate::{Progress, Result};

/// The most classes along either lag.
const MOST_CLASSES: usize = 200;

/// A fixed number of shares of the work, so that sums never depend on threads.
const TASKS: usize = 64;

/// The step of the differences that give a fit its derivatives.
const STEP: f64 = 1e-6;

/// A fit starts from the default, and from these shifts of the logarithms of its scales and speeds.
const RESTARTS: [f64; 3] = [0.0, 1.0, -1.0];

/// The lag classes of a [`SpaceTimeVariogram`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SpaceTimeLags {
    /// The longest distance. By default a third of the diagonal of the data's box.
    pub cutoff: Option<f64>,
    /// The classes of distance, besides that of zero. Default 15.
    pub n_lags: usize,
    /// The longest time lag. By default `n_time_lags` steps between dates, within half the record; for a track, a
    /// third of the record.
    pub time_cutoff: Option<f64>,
    /// The most classes of time lag, besides that of zero. Each is a whole number of steps wide. Default 10.
    pub n_time_lags: usize,
    /// With more pairs than this within the time cutoff, a sample of them is used. Default 2 × 10⁸.
    pub max_pairs: f64,
    /// Seeds that sample.
    pub seed: u64,
}

impl Default for SpaceTimeLags {
    fn default() -> Self {
        let spatial = crate::variogram::SampleSettings::default();
        Self {
            cutoff: None,
            n_lags: spatial.n_lags,
            time_cutoff: None,
            n_time_lags: 10,
            max_pairs: spatial.max_pairs,
            seed: 0,
        }
    }
}

/// Half the mean squared difference, in tables of time lags by distances. The first row holds the pairs of one
/// time, and the first column those of one place. A class with no pair is NaN.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SpaceTimeVariogram {
    /// The mean distance of each class's pairs.
    pub distance: Array2<f64>,
    /// Their mean time lag.
    pub time_lag: Array2<f64>,
    /// The semivariance.
    pub gamma: Array2<f64>,
    /// The number of pairs.
    pub pairs: Array2<f64>,
    /// The variance of the values.
    pub variance: f64,
    /// The share of the pairs that was used.
    pub share: f64,
    /// That of the places.
    pub geometry: Geometry,
    /// Their number of coordinates.
    pub dimension: usize,
}

impl SpaceTimeVariogram {
    /// The times are in column `time_column` of the covariates. Any other covariates are not used.
    pub fn new(
        observations: &Observations,
        time_column: usize,
        lags: &SpaceTimeLags,
        progress: &Progress,
    ) -> Result<Self> {
        let Readings { events, data, .. } = Readings::new(observations, time_column)?;
        ensure!(
            events.dates > 1 && events.place_count() > 1,
            "a space-time variogram needs at least two places and two times; leave the time out"
        );
        for (name, count) in [("n_lags", lags.n_lags), ("n_time_lags", lags.n_time_lags)] {
            ensure!(
                (1..=MOST_CLASSES).contains(&count),
                "{name} must be from 1 to {MOST_CLASSES}, not {count}"
            );
        }
        let usual = if events.period() > events.step {
            events.span() / 3.0
        } else {
            lags.n_time_lags as f64 * events.step
        };
        let cutoff = lags.cutoff.unwrap_or(data.points.extent() / 3.0);
        let time_cutoff = lags.time_cutoff.unwrap_or(usual.min(0.5 * events.span()));
        for (name, length) in [("cutoff", cutoff), ("time_cutoff", time_cutoff)] {
            ensure!(length > 0.0 && length.is_finite(), "{name} must be positive and finite, not {length}");
        }
        // Classes end half a step past a whole number of steps, so that regular dates lie well within them.
        let steps = (time_cutoff / events.step + 1e-6).floor().max(1.0);
        let per_class = (steps / lags.n_time_lags as f64).ceil();
        let (rows, columns) = ((steps / per_class).ceil() as usize + 1, lags.n_lags + 1);
        let (longest, slack) = ((steps + 0.5) * events.step, data.points.rounding());

        let mut sorted: Vec<(Event, f64)> = events.iter().copied().zip(data.values.iter().copied()).collect();
        sorted.par_sort_by(|a, b| a.0[3].total_cmp(&b.0[3]));
        let later = |row: usize| {
            let rest = &sorted[row + 1..];
            &rest[..rest.partition_point(|other| other.0[3] - sorted[row].0[3] <= longest)]
        };
        let share =
            (lags.max_pairs / (0..sorted.len()).map(|row| later(row).len() as f64).sum::<f64>()).min(1.0);
        progress.stage("pairing", TASKS);
        let task = |task: usize| {
            let mut sums = vec![[0.0; 4]; rows * columns];
            let is_drawn = |row: &usize| scrambled(*row, lags.seed) as f64 <= share * u64::MAX as f64;
            for row in (task..sorted.len()).step_by(TASKS).filter(is_drawn) {
                let (event, value) = sorted[row];
                for same_time in later(row).chunk_by(|a, b| a.0[3] == b.0[3]) {
                    let lag = same_time[0].0[3] - event[3];
                    let class = if lag > 0.0 {
                        ((lag / events.step - 0.5) / per_class).ceil().max(1.0) as usize
                    } else {
                        0
                    };
                    let sums = &mut sums[class.min(rows - 1) * columns..][..columns];
                    for (other, other_value) in same_time {
                        let square = squared_distance(&place_of(&event), &place_of(other));
                        if square <= (cutoff + slack).powi(2) {
                            let distance = square.sqrt();
                            let class = ((distance - slack) * (lags.n_lags as f64 / cutoff)) as usize
                                + usize::from(distance > 0.0);
                            let terms = [1.0, distance, lag, 0.5 * (value - other_value).powi(2)];
                            sums[class.min(columns - 1)]
                                .iter_mut()
                                .zip(terms)
                                .for_each(|(sum, term)| *sum += term);
                        }
                    }
                }
                progress.check()?;
            }
            progress.advance(1).map(|()| sums)
        };
        let parts: Vec<_> = (0..TASKS).into_par_iter().map(task).collect::<Result<_>>()?;
        let total = |kind: usize| {
            Array2::from_shape_fn((rows, columns), |(i, j)| {
                parts.iter().map(|sums| sums[i * columns + j][kind]).sum::<f64>()
            })
        };
        let pairs = total(0);
        ensure!(
            pairs.sum() > 0.0,
            "no pair of rows lies within the cutoffs; raise cutoff, time_cutoff or max_pairs"
        );
        let [distance, time_lag, gamma] = [1, 2, 3].map(|kind| total(kind) / &pairs);
        let (geometry, dimension) = (data.points.geometry(), data.points.dimension());
        Ok(Self {
            distance,
            time_lag,
            gamma,
            pairs,
            variance: data.values.var(0.0),
            share,
            geometry,
            dimension,
        })
    }

    /// Fits what `spec` leaves open by least squares, in which each class counts by its pairs over its squared
    /// semivariance (Cressie 1985). The default is a sum-metric model of exponentials with all three nuggets.
    pub fn fit(&self, spec: Option<&SpaceTimeSpec>, progress: &Progress) -> Result<SpaceTimeModel> {
        let tables = self.distance.iter().zip(&self.time_lag).zip(&self.gamma).zip(&self.pairs);
        let classes: Vec<_> =
            tables.map(|(((distance, lag), gamma), pairs)| [*distance, *lag, *gamma, *pairs]).collect();
        fit_classes(&classes, self.geometry, self.dimension, spec, progress)
    }
}

/// [`SpaceTimeVariogram::fit`], from each class's distance, time lag, semivariance and pairs.
pub fn fit_classes(
    classes: &[[f64; 4]],
    geometry: Geometry,
    dimension: usize,
    spec: Option<&SpaceTimeSpec>,
    progress: &Progress,
) -> Result<SpaceTimeModel> {
    geometry.check_dimension(dimension)?;
    let exponential = || ModelSpec::from(Family::Exponential);
    let joint =
        Interaction::SumMetric { joint: exponential(), speeds: vec![Parameter::FREE], drifts: Vec::new() };
    let spec = &spec.cloned().unwrap_or_else(|| SpaceTimeSpec::new(exponential(), exponential(), joint));
    let is_used = |&[distance, lag, gamma, pairs]: &[f64; 4]| {
        pairs > 0.0 && gamma > 0.0 && (distance > 0.0 || lag > 0.0)
    };
    let classes: Vec<[f64; 4]> = classes.iter().copied().filter(is_used).collect();
    let ends = |kind: usize| {
        let lags = classes.iter().map(|class| class[kind]).filter(|lag| *lag > 0.0);
        (lags.clone().fold(f64::INFINITY, f64::min), lags.fold(0.0, f64::max))
    };
    let ((spacing, cutoff), (step, span)) = (ends(0), ends(1));
    ensure!(
        cutoff > 0.0 && span > 0.0,
        "the fit needs values that vary, in pairs at some distance and at some time lag; raise cutoff or time_cutoff"
    );
    let axes = if geometry == Geometry::Sphere { 3 } else { dimension };
    let (variance, extent, period) = (ends(2).1, 2.0 * cutoff, 0.1 * span);
    let sizes = Sizes {
        dimension,
        axes,
        variance,
        extent,
        spacing,
        depth: None,
        has_directions: false,
        span,
        step,
        period,
    };
    let vector = Vector::new(spec, &sizes)?;
    ensure!(
        vector.is_set_by_distances(),
        "this variogram has no directions, so it cannot fit a drift or several scales; fit those with Kriging"
    );
    vector.decode(&vector.start).check_for(&Points::new(Array2::zeros((1, dimension)).view(), geometry)?)?;
    let total: f64 = classes.iter().map(|class| class[3]).sum();
    let residuals = |point: &[f64]| -> Vec<f64> {
        let model = vector.decode(point);
        let residual = |&[distance, lag, gamma, pairs]: &[f64; 4]| {
            (pairs / total).sqrt() * (model.variogram(distance, lag) / gamma - 1.0)
        };
        classes.iter().map(residual).collect()
    };
    let cost = |point: &[f64], gradient: &mut [f64], hessian: &mut [f64]| {
        let (here, mut slopes) = (residuals(point), Vec::new());
        for entry in 0..point.len() {
            let mut moved = point.to_vec();
            let step = if point[entry] + STEP <= vector.bounds.upper[entry] { STEP } else { -STEP };
            moved[entry] += step;
            slopes.push(
                residuals(&moved)
                    .iter()
                    .zip(&here)
                    .map(|(there, here)| (there - here) / step)
                    .collect::<Vec<_>>(),
            );
        }
        for (class, residual) in here.iter().enumerate() {
            let own: Vec<f64> = slopes.iter().map(|slopes| slopes[class]).collect();
            add_scaled(gradient, *residual, &own);
            hessian
                .chunks_exact_mut(own.len().max(1))
                .zip(&own)
                .for_each(|(row, slope)| add_scaled(row, *slope, &own));
        }
        progress.check().map(|()| 0.5 * here.iter().map(|residual| residual * residual).sum::<f64>())
    };
    let settings =
        Settings { max_iterations: 200, cost_tolerance: 1e-8, cost_floor: 1e-6, ..Settings::default() };
    let fits =
        RESTARTS.map(|shift| least_squares(cost, vector.shifted_start(shift), &vector.bounds, &settings));
    let best =
        fits.into_iter().collect::<Result<Vec<_>>>()?.into_iter().min_by(|a, b| a.cost.total_cmp(&b.cost));
    Ok(vector.model(spec, &best.expect("there is a start").point))
}
