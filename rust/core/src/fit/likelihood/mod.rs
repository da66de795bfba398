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
use self::search::ROUGHLY;
pub(crate) use self::search::{Maximum, Problem, neighbor_distances};
pub(crate) use self::variances::fit_field_variances;
use super::automatic::frames::{Frame, frame_free};
use super::automatic::layering::{anisotropy_penalty, find_layering, line_direction};
use crate::geometry::Anisotropy;
use crate::kriging::{KrigingSettings, Neighbors, Observations};
use crate::model::{Covariance, Family, Kernel, Model, ModelSpec, Parameter, ScaleSpec, Structure};
use crate::{Progress, Result};

/// The most points whose likelihood is exact by default, as many as kriging takes at once.
const MOST_EXACT: usize = 2000;
/// With more points than this, starts are compared under the approximation.
const MOST_TO_EXPLORE_EXACTLY: usize = 400;
/// That approximation's conditioning sets, and their number.
const FIRST_NEIGHBORS: usize = 20;
const FIRST_CONDITIONALS: usize = 3000;
/// The size of a conditioning set past [`MOST_EXACT`] points.
const NEIGHBORS: usize = 30;
/// The default upper bound of a scale, in diagonals of the data. Longer ones cannot be told apart.
pub(crate) const LONGEST_SCALE: f64 = 10.0;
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
    progress.stage("maximising the likelihood", 0);
    let (points, seed) = (&sample.data.points, settings.seed);
    let (longest, dimension) = (LONGEST_SCALE * points.extent(), points.dimension());
    let may_be_anisotropic =
        spec.structures.iter().any(|part| !matches!(part.scales, ScaleSpec::Isotropic(_)));
    let layering = if may_be_anisotropic { find_layering(&sample.data, seed, progress)? } else { None };
    let search = Maximization { sample: &sample, settings, longest, progress };
    match (layering, frame_free(spec, dimension)) {
        // Where the layers are isotropic, a small error of dip is no longer a large error of the model.
        (Some(layering), Some(spec)) => {
            // No longer than the data, so that the bound on scales leaves room along every axis of the frame.
            let scales: Vec<f64> = layering.scales().iter().map(|scale| scale.min(points.extent())).collect();
            let frame = Frame::new(points, Anisotropy::unchecked(&scales, layering.angles()));
            let (sample, longest) = (&sample.at(frame.points.clone()), longest / scales[0]);
            let (mut model, report) = Maximization { sample, longest, ..search }.run(&spec, None, None)?;
            model.structures.iter_mut().for_each(|part| frame.restore(part));
            Ok((model, report))
        }
        (None, Some(automatic))
            if automatic == *spec && dimension > 1 && line_direction(points).is_some() =>
        {
            let mut isotropic = automatic;
            isotropic
                .structures
                .iter_mut()
                .for_each(|part| part.scales = ScaleSpec::Isotropic(Parameter::FREE));
            search.run(spec, None, Some(&isotropic))
        }
        (layering, _) => search.run(spec, layering, None),
    }
}

/// The search for the maximum, in one frame of coordinates.
#[derive(Clone, Copy)]
struct Maximization<'a> {
    sample: &'a Sample,
    settings: &'a LikelihoodSettings,
    /// The default upper bound of a scale.
    longest: f64,
    progress: &'a Progress,
}

impl Maximization<'_> {
    /// `layering` is one more start. `isotropic`, if given, is fitted instead unless `spec` is clearly likelier.
    fn run(
        self,
        spec: &ModelSpec,
        layering: Option<Anisotropy>,
        isotropic: Option<&ModelSpec>,
    ) -> Result<(Model, LikelihoodReport)> {
        let Self { sample, settings, longest, progress } = self;
        let (neighbors, seed) = (settings.neighbors(sample)?, settings.seed);
        let is_small = neighbors.is_none() && sample.is_within(MOST_TO_EXPLORE_EXACTLY);
        let (first, first_tolerance) = if is_small {
            (sample.exact(), TOLERANCE)
        } else {
            let guess = layering.map(|anisotropy| {
                let structure = Structure { family: Family::Exponential, sill: 1.0, anisotropy, shape: 0.0 };
                Model::new(vec![structure], 0.0).into()
            });
            (
                sample.approximate(guess.as_ref(), FIRST_NEIGHBORS, FIRST_CONDITIONALS, seed, progress)?,
                ROUGHLY,
            )
        };
        let mut problem = Problem::new(sample, spec, longest)?;
        let mut solution = problem.explore(&first, layering, first_tolerance, progress)?;
        if let Some(isotropic) = isotropic {
            let simpler = Problem::new(sample, isotropic, longest)?;
            let found = simpler.solve(&first, None, first_tolerance, progress)?;
            if found.cost < solution.cost + anisotropy_penalty(&sample.data.points) {
                (problem, solution) = (simpler, found);
            }
        }
        let mut sampled = None;
        if !is_small {
            let guess = solution.model.clone().into();
            let likelihood = sample.likelihood_near(&guess, neighbors, MOST_CONDITIONALS, seed, progress)?;
            sampled = (likelihood.count < sample.count).then_some(likelihood.count);
            solution = problem.solve(&likelihood, Some(&solution), tolerance(likelihood.count), progress)?;
        }
        let Maximum { model, mut cost, converged, bounds, .. } = solution;
        if sampled.is_some() || model.nugget == 0.0 {
            let covariance = model.clone().into();
            let likelihood = sample.likelihood_near(&covariance, neighbors, usize::MAX, seed, progress)?;
            cost = likelihood.cost(&covariance, progress)?;
        }
        warn_unless(converged, progress);
        let report = LikelihoodReport::new(sample, cost, problem.len(), neighbors);
        Ok((model, LikelihoodReport { sampled, converged, bounds, ..report }))
    }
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
