//! The warning for a smooth model that interpolates noisy values, and so swings far past them between the data.

use ndarray::{Array2, Axis};

use crate::geometry::{Search, Tree, squared_distance};
use crate::kriging::{Neighbors, Observations, Predictor, Targets};
use crate::model::{Covariance, Family, Kernel};
use crate::{Error, Progress, Result};

/// A nugget of this share of the variance is taken to damp the swings.
const AMPLE_NUGGET: f64 = 1e-3;
/// The map is probed around this many data, towards and away from each one's `NEIGHBOR`-th nearest.
const PROBES: usize = 128;
const NEIGHBOR: usize = 6;
/// A map that passes the data by less than this share of their range is never reported. A true peak between the
/// data can do that.
const TOLERATED: f64 = 0.15;
/// The nuggets tried as a cure, as shares of the model's variance.
const TRIAL_NUGGETS: [f64; 2] = [1e-4, 1e-2];
/// The cure must bring the leave-one-out RMSE below this share of what it was.
const CURED: f64 = 0.8;
/// The cure is tried with all the data up to this many, and beyond that with the nearest few.
const MOST_AT_ONCE: usize = 500;
const NEAREST: usize = 32;

/// Warns if the map leaves the range of the data, and a nugget would predict them much better. On smooth values
/// with no noise a nugget predicts worse, so those get no warning.
pub(crate) fn warn_of_overshoot(predictor: &Predictor, progress: &Progress) -> Result<()> {
    match overshoot(predictor, &progress.quiet()) {
        Ok(Some(excess)) => progress.warn(format!(
            "the model is smooth and has little or no nugget, so the map follows the noise in the values and passes \
             their range by {:.0} % of it or more; put Nugget() in the model, with no value, so that one is fitted",
            100.0 * excess
        )),
        Err(Error::Interrupted) => return Err(Error::Interrupted),
        // The check is advice, and must not stop a fit that has succeeded.
        Ok(None) | Err(_) => {}
    }
    Ok(())
}

/// How far the map passes the data, as a share of their range, if a nugget is the cure.
fn overshoot(predictor: &Predictor, progress: &Progress) -> Result<Option<f64>> {
    let (covariance, data) = (predictor.covariance(), predictor.observations());
    // These are linear at the origin, so their kriging weights stay small.
    let is_rough = |family: &Family| {
        matches!(family, Family::Exponential | Family::Spherical | Family::Circular | Family::Linear)
    };
    let is_smooth = match covariance {
        Covariance::Stationary(model) => model.structures.iter().any(|part| !is_rough(&part.family)),
        Covariance::Field(field) => field.families().any(|family| !is_rough(family)),
    };
    if !is_smooth || data.len() <= NEIGHBOR {
        return Ok(None);
    }
    let order = data.canonical_order();
    let rows: Vec<usize> = order.iter().copied().step_by(order.len().div_ceil(PROBES)).collect();
    let places = data.points.select(&rows);
    let sites = Kernel::for_freezing(covariance, &data.points)?.sites(&places)?;
    let variance = sites.variances(1).iter().sum::<f64>() / rows.len() as f64;
    let noise = sites.noise.iter().zip(&rows).map(|(nugget, &row)| nugget + data.error_variance[row]);
    if noise.fold(f64::INFINITY, f64::min) >= AMPLE_NUGGET * variance {
        return Ok(None);
    }
    let map = predictor.predict_mean(&probes(data, &rows)?, progress)?;
    let excess = excess(&map, &data.values);
    if excess <= TOLERATED {
        return Ok(None);
    }

    let error = |nugget: f64| -> Result<f64> {
        let mut covariance = covariance.clone();
        match &mut covariance {
            Covariance::Stationary(model) => model.nugget += nugget,
            Covariance::Field(field) => field.constant.nugget += nugget,
        }
        // A moving neighbourhood shows the same swings, and costs no second factorisation of all the data.
        let mut settings = predictor.settings().clone();
        if data.len() > MOST_AT_ONCE && !matches!(settings.neighbors, Neighbors::Nearest(_)) {
            settings.neighbors = Neighbors::Nearest(NEAREST);
        }
        let found = Predictor::new(covariance, data.clone(), settings, progress)?.leave_one_out(progress)?;
        Ok((found.mean - &data.values)
            .iter()
            .filter(|error| !error.is_nan())
            .map(|error| error * error)
            .sum())
    };
    let limit = CURED * CURED * error(0.0)?;
    for share in TRIAL_NUGGETS {
        if error(share * variance)? < limit {
            return Ok(Some(excess));
        }
    }
    Ok(None)
}

/// Places in the gaps around `rows`, inside the data's bounding box. Each has the covariates of its row.
fn probes(data: &Observations, rows: &[usize]) -> Result<Targets> {
    let points = &data.points;
    let (tree, mut search, (low, high)) =
        (Tree::new(points, points.rounding()), Search::default(), points.bounds());
    let (mut places, mut owners) = (Vec::new(), Vec::new());
    for &row in rows {
        let own = points[row];
        let near = tree.nearest(&own, NEIGHBOR + 1, &mut search).iter().map(|&other| points[other as usize]);
        let distance = |other: &_| squared_distance(&own, other);
        let other = near.max_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(own);
        for step in [0.5, -0.9] {
            places.push([0, 1, 2].map(|k| (own[k] + step * (other[k] - own[k])).clamp(low[k], high[k])));
            owners.push(row);
        }
    }
    Targets::from(points.like(places)).with_covariates(data.covariates.select(Axis(0), &owners).view())
}

/// The most by which a column of `map` passes the same column of `values`, as a share of that column's range.
fn excess(map: &Array2<f64>, values: &Array2<f64>) -> f64 {
    let of_column = |column: usize| {
        let range = |table: &Array2<f64>| {
            let column = table.column(column);
            column.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &x| (low.min(x), high.max(x)))
        };
        let ((low, high), (least, most)) = (range(values), range(map));
        if high > low { (low - least).max(most - high) / (high - low) } else { 0.0 }
    };
    (0..values.ncols()).map(of_column).fold(0.0, f64::max)
}
