//! Fits a transform to values of which some are known only to lie beyond a limit.

use std::collections::BTreeMap;

use ndarray::Array2;

use super::PILOT_CONDITIONALS;
use super::link::Link;
use super::propagation::Propagation;
use crate::estimators::box_cox::{highest, search};
use crate::estimators::covariance::{FEWEST_PLACES, count_places};
use crate::estimators::{BoxCox, Dataset, Options, ValueTransform};
use crate::kriging::ordered::stable_sample;
use crate::model::{FittedBoxCox, FittedTransform, NormalScores};
use crate::numeric::normal;
use crate::response::Normal;
use crate::{Progress, Result};

/// A power is fitted to about so many rows, each of its trials being a whole fit.
const MOST_PROFILED: usize = 500;

/// Also returns the profile, if a power was fitted.
pub(super) fn fit_transform(
    transform: ValueTransform,
    data: &Dataset,
    options: &Options,
    progress: &Progress,
) -> Result<(FittedTransform, Option<Array2<f64>>)> {
    let ValueTransform::BoxCox(box_cox) = transform else {
        return Ok((
            FittedTransform::NormalScores(NormalScores::new(spread_out(data, progress)?).into()),
            None,
        ));
    };
    let (low, high) = box_cox.range()?;
    box_cox.check_shift(&data.observations.values, options.request())?;
    let (lambda, profile) = if low == high || count_places(&data.observations) < FEWEST_PLACES {
        (1f64.clamp(low, high), None)
    } else {
        let profile = profile(box_cox, data, options, progress)?;
        (highest(&profile), Some(profile.into()))
    };
    box_cox.warn_of_no_mean(lambda, progress);
    Ok((FittedBoxCox::new(lambda, box_cox.shift, geometric_mean(data, box_cox.shift))?.into(), profile))
}

fn measured(data: &Dataset) -> impl Iterator<Item = f64> + Clone {
    data.observations
        .values
        .iter()
        .zip(&data.censoring)
        .filter(|(_, side)| **side == 0)
        .map(|(value, _)| *value)
}

/// Of the measured values.
fn geometric_mean(data: &Dataset, shift: f64) -> f64 {
    (measured(data).map(|value| (value + shift).ln()).sum::<f64>() / measured(data).count() as f64).exp()
}

/// Powers with the log-likelihood of the values over their geometric mean, whose Jacobian is one.
fn profile(box_cox: BoxCox, data: &Dataset, options: &Options, progress: &Progress) -> Result<Vec<[f64; 2]>> {
    // The sample grows until it holds enough measured values, which alone show the skew.
    let size = MOST_PROFILED.max(data.len() * (MOST_PROFILED / 5) / measured(data).count());
    let mut sample = data.select(&stable_sample(data.points(), size, options.seed));
    if measured(&sample).next().is_none() || count_places(&sample.observations) < FEWEST_PLACES {
        sample = data.clone();
    }
    let center = geometric_mean(&sample, box_cox.shift);
    let relative = |value: f64| (value + box_cox.shift) / center;
    sample.observations.values.mapv_inplace(relative);
    sample.observations.error_variance.iter_mut().for_each(|variance| *variance /= center * center);
    let options = Options { trend: options.request().map_mean(relative).trend, ..options.clone() };
    progress.stage("fitting the transform", 0);
    let likelihood = |lambda: f64| {
        let (link, quiet) =
            (Link::Censored(Some(FittedBoxCox::new(lambda, 0.0, 1.0)?.into())), &progress.quiet());
        let mut propagation = Propagation::new(link, &sample, quiet)?;
        Ok(propagation.follow_pilot(&propagation.options(&options)?, PILOT_CONDITIONALS, None, quiet)?.1)
    };
    search(&likelihood, box_cox.range()?)
}

/// The distribution of all the values, as if they were independent: lognormal, or normal unless all are positive.
pub(crate) struct Marginal {
    link: Link,
    latent: Normal,
}

impl Marginal {
    pub(crate) fn fit(data: &Dataset, progress: &Progress) -> Result<Self> {
        let is_positive = data.observations.values.iter().all(|value| *value > 0.0);
        let logarithm = is_positive.then(|| FittedBoxCox::new(0.0, 0.0, geometric_mean(data, 0.0)));
        let link = Link::Censored(logarithm.transpose()?.map(Into::into));
        Ok(Self { latent: Propagation::new(link.clone(), data, progress)?.marginal, link })
    }

    /// The value that this `share` of those on one `side` of `limit` lie beyond.
    pub(crate) fn beyond(&self, limit: f64, side: i8, share: f64) -> f64 {
        let outward = f64::from(side) * self.latent.variance.sqrt();
        let score =
            normal::quantile(share * normal::cdf((self.latent.mean - self.link.forward(limit)) / outward));
        if score.is_finite() { self.link.inverse(self.latent.mean - outward * score) } else { limit }
    }
}

/// The values, with those beyond each limit at even quantiles of the tail there. Their ranks then estimate the
/// values' distribution.
fn spread_out(data: &Dataset, progress: &Progress) -> Result<Vec<f64>> {
    let (marginal, mut limits) = (Marginal::fit(data, progress)?, BTreeMap::new());
    for (value, &side) in data.observations.values.iter().zip(&data.censoring).filter(|(_, side)| **side != 0)
    {
        *limits.entry((value.to_bits(), side)).or_insert(0u32) += 1;
    }
    let mut spread: Vec<f64> = measured(data).collect();
    for ((limit, side), count) in limits {
        let share = |rank: u32| (f64::from(rank) + 0.5) / f64::from(count);
        spread.extend((0..count).map(|rank| marginal.beyond(f64::from_bits(limit), side, share(rank))));
    }
    Ok(spread)
}
