//! Kriging under the Bayesian transformed Gaussian model.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use ndarray::{Array3, Axis};

use super::covariance::count_places;
use super::fitted::{Origin, Parameters};
use super::sites::SiteMeans;
use super::transform::Transform;
use super::{Bias, BoxCox, Dataset, Estimator, FitDetails, FittedModel, Options, ValueTransform};
use crate::bayes::{BayesSettings, BayesianModel, Inference, Posterior};
use crate::kriging::{KrigingSettings, Neighbors, Observations, Predictor, Targets, Trend};
use crate::model::{Covariance, Family, FittedBoxCox, Model, ModelSpec, Parameter};
use crate::model::{FittedTransform, NormalScores};
use crate::numeric::generator::Generator;
use crate::numeric::require_memory;
use crate::{Progress, Result};

/// Normal scores take a power of 1, after a shift that no prediction's tail reaches.
const SCORE_SHIFT: f64 = 100.0;

/// The default prior of Matérn's ν runs from rougher than an exponential to nearly a Gaussian.
const SMOOTHNESS: Parameter = Parameter::Free { start: None, low: Some(0.3), high: Some(5.0) };

/// Kriging of positive, skewed values, with intervals that allow for the parameters being unknown.
///
/// It takes up to 3,000 points and one column of values, and it predicts the median. See [`crate::bayes`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BayesianKriging {
    /// What it leaves free gets a prior. By default a Matérn with ν from 0.3 to 5, and a nugget.
    pub model: Option<ModelSpec>,
    /// As [`BayesSettings::priors`].
    pub priors: BTreeMap<String, Vec<f64>>,
    /// As [`BayesSettings::draws`].
    pub draws: usize,
    /// The transform gives the shift and the bounds of λ's prior. There is no local trend and no moving
    /// neighbourhood.
    pub options: Options,
}

impl Default for BayesianKriging {
    fn default() -> Self {
        let BayesSettings { priors, draws, .. } = BayesSettings::default();
        Self { model: None, priors, draws, options: Options::default() }
    }
}

#[derive(Clone)]
pub(crate) struct BayesianParameters {
    pub spec: ModelSpec,
    pub settings: BayesSettings,
    pub posterior: Arc<Posterior>,
    /// The covariance of the transformed values at the posterior's medians.
    pub at_medians: Covariance,
    pub exact: bool,
}

impl BayesianParameters {
    /// The draws are weighed anew by the data at hand.
    pub(crate) fn given(&self, data: &Observations) -> Result<Inference> {
        let (spec, settings, posterior) =
            (self.spec.clone(), self.settings.clone(), Arc::clone(&self.posterior));
        let inference =
            Inference { observations: distinct(data, &spec).into_owned(), spec, settings, posterior };
        inference.model().map(|_| inference)
    }
}

/// The data, with repeated sites averaged if there is no nugget to tell them apart.
fn distinct<'a>(data: &'a Observations, spec: &ModelSpec) -> Cow<'a, Observations> {
    let is_merged = spec.nugget == Parameter::Fixed(0.0) && count_places(data) < data.len();
    if is_merged { Cow::Owned(SiteMeans::new(data).0) } else { Cow::Borrowed(data) }
}

impl Estimator for BayesianKriging {
    fn fit(&self, data: &Dataset, progress: &Progress) -> Result<FittedModel> {
        data.require_plain("BayesianKriging")?;
        data.require_no_weights()?;
        let scores = (self.options.transform == Some(ValueTransform::NormalScore)).then(|| {
            FittedTransform::NormalScores(NormalScores::new(data.observations.values.iter().copied()).into())
        });
        let transform = Transform::shared(scores.clone(), &data.observations);
        let transformed = transform.apply(&data.observations)?;
        let (spec, settings) = (self.spec(), self.settings(&transformed, scores.as_ref())?);
        let observations = distinct(&transformed, &spec);
        let model = BayesianModel::new(&spec, &observations, settings.clone())?;
        if let merged @ 1.. = data.len() - observations.len() {
            progress.warn(format!(
                "{merged} rows repeat a site and were averaged, since the model has no Nugget"
            ));
        }
        if data.observations.values.iter().all(|value| *value == data.observations.values[(0, 0)]) {
            progress.warn("y is constant, so every interval has no width");
        }
        let posterior = model.sample(progress)?;
        let at_medians = at_medians(&model, &posterior, &observations, &settings, progress)?.into();
        let parameters = BayesianParameters {
            spec,
            settings,
            posterior: posterior.into(),
            at_medians,
            exact: self.options.exact,
        };
        let origin = Origin::Bayesian(self.clone());
        let (parameters, seed) = (Parameters::Bayesian(parameters), self.options.seed);
        Ok(FittedModel::new(origin, data.clone(), transform, parameters, FitDetails::default(), seed))
    }
}

impl BayesianKriging {
    fn spec(&self) -> ModelSpec {
        self.model.clone().unwrap_or_else(|| {
            let mut spec = ModelSpec::from(Family::Matern);
            spec.structures[0].shape = SMOOTHNESS;
            spec
        })
    }

    fn settings(&self, data: &Observations, scores: Option<&FittedTransform>) -> Result<BayesSettings> {
        let box_cox = match self.options.transform {
            Some(ValueTransform::NormalScore) => BoxCox { shift: SCORE_SHIFT, ..BoxCox::fixed(1.0) },
            Some(ValueTransform::BoxCox(box_cox)) => box_cox,
            None => BoxCox::default(),
        };
        ensure!(
            box_cox.bias == Bias::Exact,
            "BayesianKriging predicts the median, which needs no correction; leave bias out"
        );
        let (request, lambda) =
            (self.options.global_request("BayesianKriging")?.transformed(scores), box_cox.range()?);
        box_cox.check_shift(&data.values, request)?;
        ensure!(
            !self.priors.contains_key("lmbda") || box_cox.lambda == Parameter::FREE,
            "both priors and transform say what lmbda is; give it in one of them"
        );
        let KrigingSettings { trend, drop_undetermined, .. } = request.kriging();
        let (priors, draws) = (self.priors.clone(), self.draws);
        Ok(BayesSettings {
            trend,
            drop_undetermined,
            lambda,
            shift: box_cox.shift,
            priors,
            draws,
            seed: request.seed,
        })
    }
}

/// The variance depends on the rest, so it comes from a posterior that holds them at their medians.
fn at_medians(
    model: &BayesianModel,
    posterior: &Posterior,
    data: &Observations,
    settings: &BayesSettings,
    progress: &Progress,
) -> Result<Model> {
    let medians = posterior.quantiles(0.5);
    let (lambda, mut correlation) = (medians[0], model.correlation(&medians[1..]));
    let held = BayesSettings { lambda: (lambda, lambda), priors: BTreeMap::new(), ..settings.clone() };
    let variance = BayesianModel::new(&(&correlation).into(), data, held)?.sample(progress)?.variances[0][0];
    let factor = variance * model.center().powf(2.0 * lambda);
    correlation.structures.iter_mut().for_each(|structure| structure.sill *= factor);
    correlation.nugget *= factor;
    Ok(correlation)
}

/// Each field has its own draw of λ, the correlation and the variance.
pub(super) fn simulate(
    inference: &Inference,
    targets: &Targets,
    count: usize,
    seed: u64,
    include_noise: bool,
    progress: &Progress,
) -> Result<Array3<f64>> {
    let (Inference { settings, observations, posterior, .. }, model) = (inference, inference.model()?);
    let (places, what) =
        (targets.points.len(), format!("drawing {count} fields at {} places", targets.points.len()));
    require_memory(16.0 * count as f64 * places.max(1) as f64, &what, "lower n, and draw in several calls")?;
    let mut generator = Generator::new(seed);
    let mut fields = Array3::zeros((count, places, 1));
    // A known mean is the transform's centre.
    let trend = if let Trend::Known(_) = settings.trend { Trend::Known(0.0) } else { settings.trend };
    let kriging = KrigingSettings {
        trend,
        drop_undetermined: settings.drop_undetermined,
        neighbors: Neighbors::All,
        ..Default::default()
    };
    let (freedom, width, quiet) = (model.degrees_of_freedom(), posterior.weights[0].len(), &progress.quiet());
    progress.stage("simulating", count);
    for (index, rows) in choose_draws(posterior, count, &mut generator) {
        let (draw, column) = (index / width, index % width);
        let box_cox = FittedBoxCox::new(posterior.lambdas[draw][column], settings.shift, model.center())?;
        let data = Transform::shared(Some(box_cox.into()), observations).apply(observations)?;
        let predictor =
            Predictor::new(model.correlation(&posterior.parameters[draw]), data, kriging.clone(), quiet)?;
        let mean = predictor.predict_mean(targets, quiet)?;
        let errors = predictor.simulate(targets, rows.len(), generator.seed(), include_noise, quiet)? - &mean;
        for (&row, errors) in rows.iter().zip(errors.outer_iter()) {
            let variance = posterior.variances[draw][column] * freedom as f64 / generator.chi_square(freedom);
            let field = &errors * (box_cox.unit() * variance.sqrt()) + &mean;
            fields.index_axis_mut(Axis(0), row).assign(&field.mapv(|value| box_cox.inverse(value)));
        }
        progress.advance(rows.len())?;
    }
    Ok(fields)
}

/// Picks a draw for each field by its weight. Returns the fields of each draw that was picked.
fn choose_draws(
    posterior: &Posterior,
    count: usize,
    generator: &mut Generator,
) -> BTreeMap<usize, Vec<usize>> {
    let mut total = 0.0;
    let add = |weight: &f64| {
        total += weight;
        total
    };
    let cumulative: Vec<f64> = posterior.weights.iter().flatten().map(add).collect();
    let mut chosen = BTreeMap::<_, Vec<_>>::new();
    for field in 0..count {
        let level = generator.uniform();
        chosen.entry(cumulative.partition_point(|sum| sum / total <= level)).or_default().push(field);
    }
    chosen
}
