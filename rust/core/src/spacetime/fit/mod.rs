//! Fits a space-time covariance.
//!
//! Rows are predicted from their neighbours, and the model is sought under which those predictions are
//! likeliest. Neighbours and the trend depend on the model, so the fit goes in rounds of growing size, and
//! finds both anew before each. The default model then keeps only the drifts and cycles that the data show.

mod descent;
mod questions;
mod roughness;
mod score;
mod variation;
pub(super) mod vector;

use ndarray::{Axis, concatenate};

use self::descent::Objective;
pub(crate) use self::questions::Criterion;
use self::questions::Questions;
use self::score::Scorer;
use self::vector::{Component, Meaning, Sizes, Vector};
use super::events::lag;
use super::kernel::{Kernel, Terms};
use super::neighborhoods::Neighborhoods;
use super::trend::{TrendColumns, possible_cycles};
use super::{
    Interaction, Readings, SpaceTimeCovariance, SpaceTimeModel, SpaceTimeParameters, SpaceTimePredictor,
    SpaceTimeSpec,
};
use crate::fit::layout::Role;
use crate::geometry::{Geometry, Matrix3};
use crate::kriging::design::trend_frame;
use crate::kriging::{KrigingSettings, Neighbors};
use crate::model::{Family, Model, ModelSpec, Parameter, ScaleSpec, StructureSpec};
use crate::numeric::dense::{product, to_array, view};
use crate::{Progress, Result};

/// The least that a covariance is fitted to.
const FEWEST_PLACES: usize = 3;
const FEWEST_ROWS: usize = 10;

/// One round of the fit.
#[derive(Clone, Copy)]
struct Round {
    questions: usize,
    neighbors: usize,
    /// The most evaluations, and the gain for each question at which to stop.
    limits: (usize, f64),
}

/// To find the region of the best model, to choose among forms, and to finish.
const ROUGH: Round = Round { questions: 1200, neighbors: 24, limits: (16, 2e-3) };
const CHOICE: Round = Round { questions: 2400, neighbors: 32, limits: (10, 1e-3) };
const FINAL: Round = Round { questions: 8000, neighbors: 40, limits: (14, 2e-4) };

/// The questions by which the local variance is fitted.
const ROUGHNESS_QUESTIONS: usize = 4000;

/// The prior standard deviation of each entry of the vector, about its start.
const PRIOR_STD: f64 = 1.5;

/// A drift is kept if, without it, minus twice the log-likelihood rises by this many times the logarithm of the
/// number of questions: twice what Schwarz's criterion asks, since the rest is not fitted again.
const DRIFT_EVIDENCE: f64 = 4.0;

/// What to fit, and how.
pub(crate) struct FitRequest<'a> {
    /// With none, a sum-metric model is chosen.
    pub spec: Option<&'a SpaceTimeSpec>,
    /// The joint part of a model that is chosen.
    pub joint: Option<&'a ModelSpec>,
    pub criterion: Criterion,
    /// With a definite choice of neighbours.
    pub settings: KrigingSettings,
    /// Whether the times are days, and the trend may gain cycles.
    pub seeks_cycles: bool,
    /// Whether the joint part may vary over space, and variances follow the data's local roughness.
    pub varies: bool,
    /// The prior standard deviation of that variation, if it is given.
    pub strength: Option<f64>,
    pub seed: u64,
}

pub(crate) struct SpaceTimeFit {
    pub parameters: SpaceTimeParameters,
    /// The period and the amplitude of each cycle in the trend.
    pub cycles: Vec<(f64, f64)>,
    /// The prior standard deviations of the variation in the standard deviation, the scales and the noise.
    pub prior_stds: Option<[f64; 3]>,
    pub follows_roughness: bool,
}

impl SpaceTimeFit {
    fn new(covariance: SpaceTimeCovariance, settings: KrigingSettings, cycles: Vec<(f64, f64)>) -> Self {
        let periods = cycles.iter().map(|cycle| cycle.0).collect();
        let parameters = SpaceTimeParameters { covariance, settings, cycles: periods, local_variance: None };
        Self { parameters, cycles, prior_stds: None, follows_roughness: false }
    }
}

/// Exponentials and nuggets in space and in time, and two joint structures, each with its own speed and drift.
fn default_spec(joint: Option<&ModelSpec>, sizes: &Sizes) -> SpaceTimeSpec {
    let exponential = || StructureSpec::new(Family::Exponential);
    let joint =
        joint.cloned().unwrap_or_else(|| ModelSpec::new(vec![exponential(), exponential()], Parameter::FREE));
    let count = joint.structures.len();
    // A drift is horizontal.
    let drift =
        (0..sizes.dimension).map(|axis| if axis < 2 { Parameter::FREE } else { Parameter::Fixed(0.0) });
    let drifts =
        if sizes.has_directions || sizes.dimension == 1 { vec![drift.collect(); count] } else { Vec::new() };
    let interaction = Interaction::SumMetric { joint, speeds: vec![Parameter::FREE; count.max(1)], drifts };
    SpaceTimeSpec::new(Family::Exponential.into(), Family::Exponential.into(), interaction)
}

/// The variance of the residuals, less what known errors explain. Rows with large errors count little.
fn variance_of(residuals: &[f64], errors: &[f64]) -> f64 {
    let usual = *errors.to_vec().select_nth_unstable_by(errors.len() / 2, f64::total_cmp).1;
    let (mut total, mut squares, mut known) = (0.0, 0.0, 0.0);
    for (residual, error) in residuals.iter().zip(errors) {
        let weight = if *error > usual && usual > 0.0 { usual / error } else { 1.0 };
        (total, squares, known) =
            (total + weight, squares + weight * residual * residual, known + weight * error);
    }
    (squares - known).max(0.1 * squares) / total
}

fn sizes(readings: &Readings, questions: &Questions, variance: f64) -> Sizes {
    let (events, points) = (&readings.events, &readings.data.points);
    let on_map = points.like(questions.on_map.clone());
    let is_layered = points.geometry() == Geometry::Plane && on_map.iter().all(|place| place[2] == 0.0);
    let depth = lag(&events.high, &events.low)[2];
    Sizes {
        dimension: points.dimension(),
        axes: points.axes(),
        variance,
        extent: on_map.extent(),
        spacing: questions.spacing(),
        depth: (is_layered && depth > 0.0).then_some(depth),
        has_directions: points.dimension() > 1
            && (points.geometry() == Geometry::Plane || trend_frame(points).1 == 2),
        span: events.span(),
        step: events.step,
        period: events.period(),
    }
}

struct Problem<'a> {
    readings: &'a Readings,
    questions: Questions<'a>,
    criterion: Criterion,
    frame: Matrix3,
    trend: TrendColumns,
    /// The rows that the trend is fitted to.
    sample: Vec<usize>,
}

impl<'a> Problem<'a> {
    fn kernel(&self, model: &SpaceTimeModel) -> Kernel {
        Kernel::of_terms(
            Terms::new(model, &self.frame, self.readings.data.points.axes()),
            None,
            self.readings.events.low,
        )
    }

    /// The questions of one round, with the neighbours and the trend that suit `model`.
    fn scorer(&self, model: &SpaceTimeModel, round: Round, progress: &Progress) -> Result<Scorer<'a>> {
        let kernel = self.kernel(model);
        let fit = self.trend.generalized(self.readings, &kernel, &self.sample, &progress.quiet())?;
        let mut columns = self.trend.residuals(self.readings, &fit);
        if let Some(root) = fit.root.filter(|_| self.criterion != Criterion::Likelihood { restricted: false })
        {
            // These columns add the cost that is expected from the errors of the coefficients.
            let spread = to_array(product(view(self.trend.columns.view()), root.as_ref()).as_ref());
            columns = concatenate(Axis(1), &[columns.view(), spread.view()])
                .expect("both have a row for each reading");
        }
        let (neighborhoods, questions) =
            (Neighborhoods::new(&kernel.terms, &self.readings.events), self.questions.draw(round.questions));
        Scorer::new(
            self.readings,
            (&self.questions, &questions),
            (&neighborhoods, round.neighbors),
            &columns,
            progress,
        )
    }

    /// A station's offset is asked about once for each of its rows, and a date's shock likewise. The prior of
    /// their parameters is counted as often, so that it holds them where stations or dates are few.
    fn penalties(&self, vector: &Vector, questions: usize) -> Vec<f64> {
        let repeats = |share: f64, count: usize| (0.5 * share * questions as f64 / count as f64).max(1.0);
        let weight = |meaning: &Meaning| match meaning {
            _ if self.criterion != Criterion::HeldOut => 0.01,
            Meaning::Part(_, Role::Angle(..) | Role::Shape(_)) => 0.01,
            Meaning::Part(Component::Space, _) | Meaning::Elongation(..) => {
                repeats(Questions::NEW_PLACES, self.questions.on_map.len())
            }
            Meaning::Part(Component::Time, _) => repeats(Questions::LATER_DATES, self.readings.events.dates),
            _ => 1.0,
        };
        vector.meanings.iter().map(|meaning| weight(meaning) / (PRIOR_STD * PRIOR_STD)).collect()
    }

    /// Calls `work` with the cost of `vector` on the questions of `scorer`.
    fn with_objective<T>(&self, scorer: &Scorer, vector: &Vector, work: impl FnOnce(Objective) -> T) -> T {
        work(Objective {
            scorer,
            vector,
            frame: &self.frame,
            penalties: &self.penalties(vector, scorer.count),
        })
    }

    fn descend(
        &self,
        scorer: &Scorer,
        vector: &Vector,
        start: &[f64],
        round: Round,
        progress: &Progress,
    ) -> Result<(Vec<f64>, f64)> {
        self.with_objective(scorer, vector, |objective| objective.minimize(start, round.limits, progress))
    }
}

/// A model on its way to being fitted.
struct Candidate {
    spec: SpaceTimeSpec,
    vector: Vector,
    point: Vec<f64>,
    cost: f64,
}

impl Candidate {
    fn model(&self) -> SpaceTimeModel {
        self.vector.model(&self.spec, &self.point)
    }

    /// Makes each joint structure a Matérn with ν = 1½ where that scores better.
    fn choose_smoothness(
        &mut self,
        problem: &Problem,
        scorer: &Scorer,
        sizes: &Sizes,
        progress: &Progress,
    ) -> Result<()> {
        for part in 0..self.spec.joint().map_or(0, |joint| joint.structures.len()) {
            let mut spec = self.spec.clone();
            if let Interaction::SumMetric { joint, .. } = &mut spec.interaction {
                (joint.structures[part].family, joint.structures[part].shape) =
                    (Family::Matern, Parameter::Fixed(1.5));
            }
            let (vector, mut start) = (Vector::new(&spec, sizes)?, self.point.clone());
            // A smooth structure needs a shorter scale to fall as far at the lags that matter.
            for (entry, meaning) in start.iter_mut().zip(&vector.meanings) {
                if matches!(meaning, Meaning::Part(Component::Joint, Role::Scale(own, _)) if *own == part) {
                    *entry -= 0.5;
                }
            }
            let (point, cost) = problem.descend(scorer, &vector, &start, CHOICE, progress)?;
            if cost < self.cost {
                *self = Self { spec, vector, point, cost };
            }
        }
        Ok(())
    }

    /// Holds at zero each drift that the data do not show.
    fn choose_drifts(&mut self, problem: &Problem, scorer: &Scorer, progress: &Progress) -> Result<()> {
        for part in 0..self.spec.joint().map_or(0, |joint| joint.structures.len()) {
            let is_own =
                |entry: &usize| matches!(self.vector.meanings[*entry], Meaning::Drift(own, _) if own == part);
            let (entries, mut point): (Vec<usize>, _) =
                ((0..self.point.len()).filter(is_own).collect(), self.point.clone());
            entries.iter().for_each(|&entry| point[entry] = 0.0);
            let cost =
                problem.with_objective(scorer, &self.vector, |objective| objective.cost(&point, progress))?;
            if cost - self.cost < DRIFT_EVIDENCE * (scorer.count as f64).ln() {
                for entry in entries {
                    (self.vector.bounds.lower[entry], self.vector.bounds.upper[entry]) = (0.0, 0.0);
                }
                (self.point, self.cost) = (point, cost);
            }
        }
        Ok(())
    }
}

/// Which of the joint part's standard deviation, scales and noise are wholly left to the fit.
fn may_vary(spec: &SpaceTimeSpec, model: &SpaceTimeModel) -> [bool; 3] {
    let (Some(spec), Some(model)) = (spec.joint(), model.joint()) else { return [false; 3] };
    let is_free = |number: &Parameter| matches!(number, Parameter::Free { low: None, high: None, .. });
    let has_free_scales = |part: &StructureSpec| match &part.scales {
        ScaleSpec::Auto => true,
        ScaleSpec::Isotropic(scale) => is_free(scale),
        ScaleSpec::Axes(scales) => scales.iter().all(is_free),
    };
    let is_valid = model.structures.iter().all(|part| part.family.check_non_stationary(part.shape).is_ok());
    [
        spec.structures.iter().all(|part| is_free(&part.sill)),
        is_valid && spec.structures.iter().all(has_free_scales),
        is_free(&spec.nugget),
    ]
    .map(|is_free| is_free && !spec.structures.is_empty())
}

/// Fits what the request leaves open.
pub(crate) fn fit(readings: Readings, request: FitRequest, progress: &Progress) -> Result<SpaceTimeFit> {
    let FitRequest { settings, criterion, .. } = request;
    let (events, data) = (&readings.events, &readings.data);
    if let Some(model) = request.spec.and_then(SpaceTimeSpec::complete) {
        return Ok(SpaceTimeFit::new(
            SpaceTimeCovariance::stationary(model, &data.points)?,
            settings,
            Vec::new(),
        ));
    }
    ensure!(
        events.place_count() >= FEWEST_PLACES && events.dates > 1 && events.len() >= FEWEST_ROWS,
        "too few points: fitting a space-time covariance takes at least {FEWEST_ROWS} rows, {FEWEST_PLACES} places \
         and 2 times, and X has {}, {} and {} (n_samples = {0}); leave the time out, or give a model with every \
         parameter set",
        events.len(),
        events.place_count(),
        events.dates
    );
    let periods = if request.seeks_cycles { possible_cycles(&readings) } else { Vec::new() };
    let trend = TrendColumns::new(&readings, &settings, &periods)?;
    let residuals: Vec<f64> = trend.residuals(&readings, &trend.ordinary(&readings)?).into_iter().collect();
    if residuals.iter().all(|residual| *residual == 0.0)
        || data.is_rounding(residuals.iter().fold(0.0, |a: f64, b| a.max(b.abs())))
    {
        let interaction =
            Interaction::SumMetric { joint: Model::default(), speeds: vec![1.0], drifts: Vec::new() };
        let model = SpaceTimeModel::new(Model::default(), Model::default(), interaction);
        let mut fit =
            SpaceTimeFit::new(SpaceTimeCovariance::stationary(model, &data.points)?, settings, Vec::new());
        fit.parameters.cycles = periods;
        return Ok(fit);
    }
    let questions = Questions::new(&readings, criterion, request.seed);
    let sizes = sizes(&readings, &questions, variance_of(&residuals, &data.error_variance));
    let spec = request.spec.cloned().unwrap_or_else(|| default_spec(request.joint, &sizes));
    let vector = Vector::new(&spec, &sizes)?;
    let frame = SpaceTimeCovariance::stationary(vector.decode(&vector.start), &data.points)?.frame;
    let mut problem =
        Problem { readings: &readings, questions, criterion, frame, sample: trend.sample()?, trend };
    let mut best = Candidate { spec, point: vector.start.clone(), vector, cost: f64::INFINITY };

    progress.stage("fitting the model", ROUGH.limits.0 + 3 * CHOICE.limits.0 + FINAL.limits.0);
    let improve = |problem: &Problem, best: &mut Candidate, scorer: &Scorer, round: Round| {
        problem
            .descend(scorer, &best.vector, &best.point, round, progress)
            .map(|found| (best.point, best.cost) = found)
    };
    let scorer = problem.scorer(&best.model(), ROUGH, progress)?;
    improve(&problem, &mut best, &scorer, ROUGH)?;
    let scorer = problem.scorer(&best.model(), CHOICE, progress)?;
    improve(&problem, &mut best, &scorer, CHOICE)?;
    if request.spec.is_none() {
        if request.joint.is_none() {
            best.choose_smoothness(&problem, &scorer, &sizes, progress)?;
        }
        best.choose_drifts(&problem, &scorer, progress)?;
    }
    let mut cycles = Vec::new();
    if !periods.is_empty() {
        let fit = problem.trend.generalized(
            &readings,
            &problem.kernel(&best.model()),
            &problem.sample,
            &progress.quiet(),
        )?;
        cycles = problem.trend.evident_cycles(&fit);
        problem.trend =
            TrendColumns::new(&readings, &settings, &cycles.iter().map(|cycle| cycle.0).collect::<Vec<_>>())?;
    }
    let last = Round { neighbors: FINAL.neighbors, ..FINAL };
    let scorer = problem.scorer(&best.model(), last, progress)?;
    improve(&problem, &mut best, &scorer, FINAL)?;

    let mut model = best.model();
    if let (None, Interaction::SumMetric { drifts, .. }) = (request.spec, &mut model.interaction)
        && drifts.iter().flatten().all(|entry| *entry == 0.0)
    {
        drifts.clear();
    }
    let (kinds, terms) = (may_vary(&best.spec, &model), problem.kernel(&model).terms);
    let mut fit = SpaceTimeFit::new(SpaceTimeCovariance::stationary(model, &data.points)?, settings, cycles);
    if !request.varies {
        return Ok(fit);
    }
    progress.stage("fitting the field", 0);
    fit.prior_stds = Some([0.0; 3]);
    if kinds != [false; 3] {
        let (variation, stds) = variation::fit(&scorer, &terms, kinds, request.strength, progress)?;
        (fit.parameters.covariance.variation, fit.prior_stds) = (variation, Some(stds));
    }
    // A known error does not grow with the field's roughness, and pseudo-values need a variance that stays put.
    if fit.parameters.settings.neighbors != Neighbors::All
        && data.error_variance.iter().all(|error| *error == 0.0)
    {
        let predictor = SpaceTimePredictor::new(&fit.parameters, readings, &progress.quiet())?;
        let questions = Questions::new(&predictor.readings, criterion, request.seed);
        let local = roughness::fit(&predictor, (&questions, &questions.draw(ROUGHNESS_QUESTIONS)), progress)?;
        (fit.follows_roughness, fit.parameters.local_variance) = (local.is_some(), local);
    }
    Ok(fit)
}
