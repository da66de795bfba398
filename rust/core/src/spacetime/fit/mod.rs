//! Fits a space-time covariance.
//!
//! Rows are predicted from their neighbours, and the model is sought under which those predictions are
//! likeliest. Neighbours and the trend depend on the model, so the fit goes in rounds of growing size, and
//! finds both anew before each. The default model then keeps only the drifts and cycles that the data show.

mod descent;
mod questions;
mod roughness;
mod score;
mod search;
mod variation;
pub(super) mod vector;

pub(crate) use self::questions::Criterion;
use self::questions::Questions;
use self::score::Scorer;
use self::search::{CHOICE, Candidate, FINAL, Problem, ROUGH, Round};
use self::vector::{Sizes, Vector};
use super::events::lag;
use super::trend::{TrendColumns, possible_cycles};
use super::{
    Interaction, Readings, SpaceTimeCovariance, SpaceTimeModel, SpaceTimeParameters, SpaceTimePredictor,
    SpaceTimeSpec,
};
use crate::geometry::Geometry;
use crate::kriging::design::trend_frame;
use crate::kriging::{KrigingSettings, Neighbors};
use crate::model::{Family, Model, ModelSpec, Parameter, ScaleSpec, StructureSpec};
use crate::{Progress, Result};

/// The least that a covariance is fitted to.
const FEWEST_PLACES: usize = 3;
const FEWEST_ROWS: usize = 10;

/// The questions by which the local variance is fitted.
const ROUGHNESS_QUESTIONS: usize = 3000;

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
fn default_spec(joint: Option<&ModelSpec>, has_noise: bool, sizes: &Sizes) -> SpaceTimeSpec {
    let exponential = || StructureSpec::new(Family::Exponential);
    let noise = if has_noise { Parameter::FREE } else { Parameter::Fixed(0.0) };
    let joint = joint.cloned().unwrap_or_else(|| ModelSpec::new(vec![exponential(), exponential()], noise));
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
    if data.is_rounding(residuals.iter().fold(0.0, |a: f64, b| a.max(b.abs()))) {
        let interaction =
            Interaction::SumMetric { joint: Model::default(), speeds: vec![1.0], drifts: Vec::new() };
        let model = SpaceTimeModel::new(Model::default(), Model::default(), interaction);
        let mut fit =
            SpaceTimeFit::new(SpaceTimeCovariance::stationary(model, &data.points)?, settings, Vec::new());
        fit.parameters.cycles = periods;
        return Ok(fit);
    }
    let questions = Questions::new(&readings, criterion, request.seed);
    let variance = settings
        .latent
        .map_or_else(|| variance_of(&residuals, &data.error_variance), |latent| latent.variance);
    let (sizes, has_noise) =
        (sizes(&readings, &questions, variance), settings.latent.is_none_or(|latent| latent.has_nugget));
    let spec = request.spec.cloned().unwrap_or_else(|| default_spec(request.joint, has_noise, &sizes));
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
    let scorer = problem.scorer(&best.model(), FINAL, progress)?;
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
