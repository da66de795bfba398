//! Fits a stationary model by likelihood or restricted likelihood.
//!
//! The likelihood is exact for few points, and that of nearest neighbours (Vecchia 1988) for many.

mod descent;
mod exact;
mod information;
mod objective;
mod sample;
mod search;
mod slope;
#[cfg(test)]
mod tests;
pub(crate) mod variances;

use serde::{Deserialize, Serialize};

pub(crate) use self::sample::Sample;
pub(crate) use self::search::{Problem, Solution, neighbor_distances};
pub(crate) use self::variances::fit_field_variances;
use crate::kriging::{KrigingSettings, Neighbors, Observations};
use crate::model::{Covariance, Kernel, Model, ModelSpec};
use crate::{Progress, Result};

/// The most points whose likelihood is exact by default, as many as kriging takes at once.
const MOST_EXACT: usize = 2000;
/// With more points than this, starts are compared under the approximation.
const MOST_TO_EXPLORE_EXACTLY: usize = 400;
/// The size of a conditioning set past that.
const NEIGHBORS: usize = 30;
/// A few parameters gain little from more conditionals than this.
const MOST_CONDITIONALS: usize = 50_000;
/// How near to its minimum `−2 log L` is taken.
const TOLERANCE: f64 = 1e-5;

/// Which likelihood to maximise.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct LikelihoodSettings {
    /// That of the contrasts (REML), which allows for the trend being estimated. Default true.
    pub restricted: bool,
    /// The earlier points on which each one is conditioned. By default all up to 2,000 points, and
    /// 30 beyond.
    pub conditioning: Neighbors,
    /// Seeds the samples that a fit to many points takes.
    pub seed: u64,
}

impl Default for LikelihoodSettings {
    fn default() -> Self {
        Self { restricted: true, conditioning: Neighbors::Auto, seed: 0 }
    }
}

impl LikelihoodSettings {
    /// `None` for the exact likelihood.
    fn neighbors(&self, sample: &Sample) -> Result<Option<usize>> {
        match self.conditioning {
            Neighbors::Auto => Ok((!sample.is_within(MOST_EXACT)).then_some(NEIGHBORS)),
            given => given.count(sample.data.len(), usize::MAX),
        }
    }
}

/// How well a covariance fits, and how the search went.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LikelihoodReport {
    /// Of all the data. Under REML, the trend's terms are in the data's own units.
    pub log_likelihood: f64,
    /// `−2 log L + 2k`, where `k` counts the free parameters and the trend's coefficients.
    pub aic: f64,
    /// `−2 log L + k log n`, where `n` counts the values or, under REML, their contrasts.
    pub bic: f64,
    /// Those of the approximation, or `None` if the likelihood is exact.
    pub neighbors: Option<usize>,
    /// The number of values that the search used, if it took a sample of them.
    pub sampled: Option<usize>,
    /// Whether the search ended by itself, and not at its limit.
    pub converged: bool,
    /// The parameters on a bound, such as "scale high".
    pub bounds: Vec<String>,
}

impl LikelihoodReport {
    fn new(sample: &Sample, cost: f64, free: usize, neighbors: Option<usize>) -> Self {
        let parameters = (free + sample.coefficients()) as f64;
        let count = sample.count - if sample.restricted { sample.coefficients() } else { 0 };
        Self {
            log_likelihood: -0.5 * cost,
            aic: cost + 2.0 * parameters,
            bic: cost + parameters * (count.max(1) as f64).ln(),
            neighbors,
            sampled: None,
            converged: true,
            bounds: Vec::new(),
        }
    }
}

/// The likelihood of a given covariance. Of `kriging`, only the trend is read.
pub fn likelihood_of(
    covariance: &Covariance,
    observations: &Observations,
    kriging: &KrigingSettings,
    settings: &LikelihoodSettings,
    progress: &Progress,
) -> Result<LikelihoodReport> {
    let kernel = Kernel::new(covariance, &observations.points)?;
    let is_noiseless = kernel.sites(&observations.points)?.noise.iter().all(|noise| *noise == 0.0);
    let sample = Sample::new(observations, kriging, settings.restricted, is_noiseless)?;
    sample.require_covariance(kernel.has_covariance(), kriging.trend)?;
    let neighbors = settings.neighbors(&sample)?;
    let cost =
        sample.likelihood_near(covariance, neighbors, usize::MAX, 0, progress)?.cost(covariance, progress)?;
    Ok(LikelihoodReport::new(&sample, cost, 0, neighbors))
}

/// Fits what `spec` leaves open. Of `kriging`, only the trend is read; a local one counts as a constant.
pub fn fit_model(
    observations: &Observations,
    spec: &ModelSpec,
    kriging: &KrigingSettings,
    settings: &LikelihoodSettings,
    progress: &Progress,
) -> Result<(Model, LikelihoodReport)> {
    let sample = Sample::new(observations, kriging, settings.restricted, spec.nugget.fixed() == Some(0.0))?;
    sample
        .require_covariance(spec.structures.iter().all(|part| part.family.has_covariance()), kriging.trend)?;
    let problem = Problem::new(&sample, spec, 10.0 * sample.data.points.extent())?;
    let (neighbors, seed) = (settings.neighbors(&sample)?, settings.seed);
    progress.stage("maximising the likelihood", 0);
    let mut sampled = None;
    let solution = if neighbors.is_none() && sample.is_within(MOST_TO_EXPLORE_EXACTLY) {
        problem.explore(&sample.exact(), TOLERANCE, progress)?
    } else {
        let rough = problem.explore(&sample.approximate(None, 20, 3000, seed, progress)?, 1e-2, progress)?;
        let guess = rough.model.clone().into();
        let likelihood = sample.likelihood_near(&guess, neighbors, MOST_CONDITIONALS, seed, progress)?;
        sampled = (likelihood.count < sample.count).then_some(likelihood.count);
        problem.solve(&likelihood, Some(&rough), tolerance(likelihood.count), progress)?
    };
    let Solution { model, mut cost, converged, bounds, .. } = solution;
    if sampled.is_some() || model.nugget == 0.0 {
        let covariance = model.clone().into();
        cost = sample
            .likelihood_near(&covariance, neighbors, usize::MAX, seed, progress)?
            .cost(&covariance, progress)?;
    }
    warn_unless(converged, progress);
    let report = LikelihoodReport::new(&sample, cost, problem.len(), neighbors);
    Ok((model, LikelihoodReport { sampled, converged, bounds, ..report }))
}

/// Looser for many values, whose cost carries more rounding.
fn tolerance(count: usize) -> f64 {
    TOLERANCE * (count as f64 / 500.0).max(1.0).powi(2)
}

fn warn_unless(converged: bool, progress: &Progress) {
    if !converged {
        progress.warn(
            "the likelihood was still rising when the search reached its limit; fix some of the model's \
             parameters, or use fewer structures",
        );
    }
}
