//! The joint likelihood: every place's parameters at once, with a prior that pulls them toward a
//! stationary model as hard as the data warrant.

mod choices;
mod covariance;
mod prior;
mod rehearsal;
mod search;
mod shifts;
#[cfg(test)]
mod tests;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use self::choices::{Choices, with_long_range};
use self::prior::Prior;
use self::rehearsal::{Rehearsal, clear_gain};
use self::search::{Candidate, Sample};
use super::layout::{Layout, Reference, Resolution, Variances};
use super::vecchia::{Vecchia, VecchiaSettings};
use crate::geometry::{Points, transform};
use crate::kriging::design::{Design, trend_frame};
use crate::kriging::ordered::coarse_to_fine;
use crate::kriging::{KrigingSettings, Observations, Trend, residuals};
use crate::model::spline::Spline;
use crate::model::{Kernel, ModelSpec, ParameterField};
use crate::{Progress, Result};

/// The stationary candidates, and the curvature, are found from at most this many values.
const SMALL_SAMPLE: usize = 4000;

/// The field is fitted to the conditionals of at most this many.
const LARGE_SAMPLE: usize = 120_000;

/// The most evaluations for one stationary candidate.
const CANDIDATE_EVALUATIONS: usize = 40;

/// How hard to search for the field.
struct Effort {
    neighbors: usize,
    /// The most evaluations in each round between choices of the prior's strength.
    rounds: [usize; 3],
}

const SMALL_EFFORT: Effort = Effort { neighbors: 30, rounds: [20, 20, 30] };
const LARGE_EFFORT: Effort = Effort { neighbors: 14, rounds: [12, 12, 18] };

/// What smoothness must gain in log-likelihood, for each factor of e. A model that is too rough
/// loses less than one that is too smooth.
const SMOOTHNESS_COST: f64 = 3.0;

/// What a second structure must gain in log-likelihood.
const LONG_RANGE_COST: f64 = 2.0;

/// Settings of [`fit`]. The defaults need no tuning.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct JointSettings {
    /// The first structure and the nugget vary, in whichever parameters are free and unbounded. By
    /// default a Matérn and a nugget, with a long-range exponential if that helps.
    pub model: Option<ModelSpec>,
    /// The prior standard deviation of the lattices' nodes, 0 for a stationary field. By default
    /// it is found from the data, for each parameter and lattice.
    pub strength: Option<f64>,
    /// Neighbours in the likelihood. By default 30, or 14 for many points.
    pub neighbors: Option<usize>,
    /// Seeds the samples that the fit takes.
    pub seed: u64,
}

/// The result of [`fit`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct JointFit {
    /// The covariance.
    pub field: ParameterField,
    /// The prior's standard deviation for log σ, log τ, the log scale and the anisotropy.
    pub(crate) strengths: [f64; 4],
    /// The number of lattices.
    pub(crate) levels: usize,
}

/// The data, and what every likelihood of them shares.
struct Problem<'a> {
    observations: Observations,
    /// The values less their trend by ordinary least squares.
    residuals: Array2<f64>,
    design: Array2<f64>,
    settings: &'a JointSettings,
}

/// The places in the coordinates of a neighbour search, and their order from coarse to fine.
type Ordered = (Points, Vec<usize>);

/// Fits a parameter field, under the trend of `kriging`.
pub fn fit(
    observations: &Observations,
    kriging: &KrigingSettings,
    settings: &JointSettings,
    progress: &Progress,
) -> Result<JointFit> {
    let problem = Problem::new(observations, kriging, settings)?;
    let points = &problem.observations.points;
    let choices = Choices::new(settings.model.as_ref(), points)?;
    let mut best = problem.best_stationary(&choices, progress)?;

    let is_large = problem.is_large();
    let effort = if is_large { LARGE_EFFORT } else { SMALL_EFFORT };
    progress.stage("fitting the field", effort.rounds.iter().sum());
    let ordered = problem.ordered_under(&best, progress)?;
    let probe = problem.probe(&ordered, progress)?;
    let conditioning = problem.conditioning(settings.neighbors.unwrap_or(effort.neighbors), LARGE_SAMPLE);
    let mut large = problem.sample(&ordered, &problem.design, conditioning, progress)?;
    drop(ordered);
    if is_large {
        // With so many values the trend hardly depends on the rest of the fit.
        large.likelihood.hold_trend(&best.sites(&large.frame), progress)?;
        best.cap_sill();
        if choices.long_range {
            // Left free it withers, since the varying σ takes over its share of the short lags, and
            // then nothing spans the gaps.
            best.hold_later_structures();
        }
    }
    if settings.strength != Some(0.0) && choices.varying.contains(&true) {
        let mut counts = vec![0.0; large.frame.points.len()];
        large.likelihood.conditionals().for_each(|(site, replicates)| counts[site] += replicates as f64);
        let data: Vec<_> =
            large.frame.points.iter().copied().zip(counts).filter(|datum| datum.1 > 0.0).collect();
        best.prior.add_lattices(&data, choices.varying, settings.strength);
    }
    for (round, evaluations) in effort.rounds.into_iter().enumerate() {
        let curvature = best.curvature(&probe, progress)?;
        if round > 0 {
            best.prior.learn_strengths(&curvature.shifts, settings.strength.is_none())?;
        }
        best.improve(&large, &curvature, evaluations, progress)?;
    }
    // Akaike's final prediction error: each fitted constant makes errors look 2/n smaller than they are.
    let optimism = 1.0 + 2.0 * best.constant_count() as f64 / large.count;
    let factor = if choices.variances_are_free { optimism } else { 1.0 };
    let field =
        covariance::field(&best.model(), &best.prior.expected_shifts(), points)?.scaled(factor, factor);
    Ok(JointFit { field, strengths: best.prior.strengths, levels: best.prior.lattice_count() })
}

impl<'a> Problem<'a> {
    fn new(
        observations: &Observations,
        kriging: &KrigingSettings,
        settings: &'a JointSettings,
    ) -> Result<Self> {
        if let Some(strength) = settings.strength {
            ensure!(
                (0.0..=10.0).contains(&strength),
                "strength must be from 0 to 10, or None, not {strength}"
            );
        }
        if let Some(neighbors) = settings.neighbors {
            ensure!(
                (1..=200).contains(&neighbors),
                "the likelihood's neighbors must be from 1 to 200, not {neighbors}"
            );
        }
        let observations = observations.select(&observations.canonical_order());
        let (points, covariates) = (&observations.points, observations.covariates.view());
        let trend = if let Trend::Local { .. } = kriging.trend { Trend::Constant } else { kriging.trend };
        let design =
            Design::new(trend, points, covariates, kriging.drop_undetermined)?.columns(points, covariates)?;
        let (count, terms) = (points.len(), design.ncols());
        ensure!(
            count >= terms + 2,
            "too few points: {count} leave nothing to fit beside a trend of {terms} terms"
        );
        Ok(Self { residuals: residuals(&observations, kriging)?, observations, design, settings })
    }

    fn is_large(&self) -> bool {
        self.residuals.iter().filter(|value| !value.is_nan()).count() > SMALL_SAMPLE
    }

    fn conditioning(&self, neighbors: usize, most_conditionals: usize) -> VecchiaSettings {
        let seed = self.settings.seed;
        VecchiaSettings { neighbors, restricted: true, most_conditionals, even_in_scale: false, seed }
    }

    fn sample(
        &self,
        (places, order): &Ordered,
        design: &Array2<f64>,
        settings: VecchiaSettings,
        progress: &Progress,
    ) -> Result<Sample> {
        Ok(Sample::new(
            Vecchia::new(places, order, &self.residuals, design, settings, progress)?,
            &self.observations,
        ))
    }

    /// A rough, cheap likelihood, which is enough for the curvature.
    fn probe(&self, ordered: &Ordered, progress: &Progress) -> Result<Sample> {
        self.sample(
            ordered,
            &Array2::zeros((self.observations.len(), 0)),
            self.conditioning(10, SMALL_SAMPLE),
            progress,
        )
    }

    /// Under the candidate's anisotropy.
    fn ordered_under(&self, candidate: &Candidate, progress: &Progress) -> Result<Ordered> {
        let points = &self.observations.points;
        let field = covariance::field(&candidate.model(), &candidate.prior.shifts(), points)?;
        let map = Kernel::new(&field.into(), points)?.search_map(points)?;
        let places = points.like(points.iter().map(|point| transform(&map, point)).collect());
        let order = coarse_to_fine(&places, progress)?;
        Ok((places, order))
    }

    fn candidate(&self, spec: &ModelSpec, choices: &Choices) -> Result<Candidate> {
        let points = &self.observations.points;
        let squares: Vec<f64> =
            self.residuals.iter().filter(|value| !value.is_nan()).map(|value| value * value).collect();
        let (variance, extent) = (squares.iter().sum::<f64>() / squares.len() as f64, points.extent());
        let reference = Reference {
            axes: points.axes(),
            scale_bounds: (1e-6 * extent, 20.0 * extent),
            sill_bounds: (1e-8 * variance, 1e4 * variance),
            nugget_bounds: (1e-9 * variance, 10.0 * variance),
            resolution: Resolution::ISOTROPIC,
            variances: Variances::Logarithmic,
            ..Reference::new(points.dimension(), 0.1 * extent, variance)
        };
        let (frame, axes) = trend_frame(points);
        let prior = Prior::constant(Spline::coarsest(points, frame, axes), choices.constant);
        Ok(Candidate::new(Layout::new(spec, &reference)?, prior, points))
    }

    /// The likeliest stationary model, unless another clearly makes a better map.
    fn best_stationary(&self, choices: &Choices, progress: &Progress) -> Result<Candidate> {
        let points = &self.observations.points;
        let count = choices.specs.len() * (1 + usize::from(choices.long_range));
        progress.stage("comparing stationary models", count * CANDIDATE_EVALUATIONS);
        let ordered = (points.clone(), coarse_to_fine(points, progress)?);
        // Place by place, the shortest lags would outvote those that span the gaps.
        let conditioning = VecchiaSettings {
            even_in_scale: true,
            ..self.conditioning(self.settings.neighbors.unwrap_or(20), SMALL_SAMPLE)
        };
        let sample = self.sample(&ordered, &self.design, conditioning, progress)?;
        let probe = self.probe(&ordered, progress)?;
        let settle = |mut candidate: Candidate| -> Result<Candidate> {
            let curvature = candidate.curvature(&probe, progress)?;
            candidate.improve(&sample, &curvature, CANDIDATE_EVALUATIONS, progress).map(|()| candidate)
        };
        let mut candidates: Vec<Candidate> = Vec::new();
        for spec in &choices.specs {
            let mut candidate = self.candidate(spec, choices)?;
            if let Some(rougher) = candidates.last() {
                (candidate.constants, candidate.prior) = (rougher.constants.clone(), rougher.prior.clone());
            }
            candidates.push(settle(candidate)?);
        }
        let mut nested = Vec::new();
        for (spec, single) in choices.specs.iter().zip(&candidates).filter(|_| choices.long_range) {
            let mut candidate = self.candidate(&with_long_range(spec, 0.3 * points.extent()), choices)?;
            candidate.start_by_splitting(single, points.extent());
            if self.is_large() {
                // With few values this gains nothing, and can hide the anisotropy from the first structure.
                candidate.prior.later = single.prior.constant_shift();
            }
            nested.push(settle(candidate)?);
        }
        // The structure that varies must be the short one.
        nested.retain(|candidate| candidate.is_short_and_long(points.axes()));
        if self.is_large() && !nested.is_empty() {
            // A lone structure would carry the broad pattern too, and its varying σ would act as a mean.
            candidates.clear();
        }
        candidates.append(&mut nested);
        for candidate in &mut candidates {
            let structures = candidate.model().structures;
            candidate.cost += LONG_RANGE_COST * (structures.len() - 1) as f64
                + SMOOTHNESS_COST * structures[0].shape.max(0.01).ln();
        }
        candidates.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        let mut winner = 0;
        if candidates.len() > 1 {
            let rehearsal = Rehearsal::new(&self.observations, &self.residuals, self.settings.seed);
            let scores = candidates
                .iter()
                .map(|candidate| rehearsal.scores(candidate, progress))
                .collect::<Result<Vec<_>>>()?;
            let gains: Vec<f64> =
                scores.iter().map(|challenger| clear_gain(&scores[0], challenger)).collect();
            winner =
                (1..gains.len()).fold(0, |best, index| if gains[index] > gains[best] { index } else { best });
        }
        Ok(candidates.swap_remove(winner))
    }
}
