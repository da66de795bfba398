//! The steps that `Lsm`, `Kriging` and `FunctionalKriging` share: fit the transform, have a method fit a
//! covariance to the transformed values, and krige with it.

use super::box_cox::Profiled;
use super::engine::Solver;
use super::fitted::{Origin, Parameters};
use super::options::Request;
use super::roles::Indicators;
use super::transform::Transform;
use super::{Bias, Dataset, FitDetails, FittedModel, Lsm, LsmMethod, Options, TrendChoice, left_out};
use crate::fit::overshoot::warn_of_overshoot;
use crate::fit::screening::Screening;
use crate::geometry::Anisotropy;
use crate::kriging::{KrigingSettings, Neighbors, Observations, Trend, TrendEstimate, residuals};
use crate::model::{Covariance, Family, Model, ParameterField, Structure};
use crate::numeric::require_memory;
use crate::{Progress, Result};

/// A covariance is fitted to no fewer different places.
pub(super) const FEWEST_PLACES: usize = 5;

/// Where a method has no length of its own, a local trend's radius is the data's diagonal over this.
const RADII_PER_DIAGONAL: f64 = 7.0;

/// What kriging needs besides the data. All of it is for the transformed values.
#[derive(Clone, Debug)]
pub(crate) struct KrigingParameters {
    pub covariance: Covariance,
    pub settings: KrigingSettings,
    /// For curves, what each column's kriging variance is multiplied by.
    pub variance_shares: Option<Vec<f64>>,
    /// The rows of the caller's table that prediction leaves out, in rising order.
    pub left_out: Vec<usize>,
}

/// What a fitting method returns.
pub(crate) struct CovarianceFit {
    /// With the trend settled. Only a local trend may leave its radius at zero.
    pub parameters: KrigingParameters,
    pub details: FitDetails,
    /// The rows that the method left out, if it looked for such.
    pub screening: Option<Screening>,
}

impl CovarianceFit {
    pub(crate) fn new(covariance: impl Into<Covariance>, settings: KrigingSettings) -> Self {
        let parameters = KrigingParameters {
            covariance: covariance.into(),
            settings,
            variance_shares: None,
            left_out: Vec::new(),
        };
        Self { parameters, details: FitDetails::default(), screening: None }
    }

    /// Adds a line to the summary.
    pub(crate) fn noting(mut self, label: &str, text: impl Into<String>) -> Self {
        self.details.note(label, text);
        self
    }

    /// With a stationary model as the field that equals it everywhere.
    pub(super) fn into_field(mut self, data: &Dataset) -> Self {
        if let Covariance::Stationary(model) = self.parameters.covariance {
            let field =
                ParameterField::stationary(model, data.points().geometry(), data.points().dimension());
            self.parameters.covariance = field.into();
        }
        self
    }
}

/// `method` receives the transformed data.
pub(super) fn fit_and_krige(
    origin: Origin,
    options: &Options,
    data: &Dataset,
    profiled: Profiled,
    method: &dyn Fn(&Dataset, Request) -> Result<CovarianceFit>,
    progress: &Progress,
) -> Result<FittedModel> {
    data.require_no_weights()?;
    let encoded = &*Indicators::new(data)?.dataset(data);
    let (observations, mut request) = (&encoded.observations, options.request());
    if request.neighbors == Neighbors::All {
        // Refuse now, and not after a long fit.
        let what = format!("kriging from {} points at once", data.len());
        require_memory(
            12.0 * (data.len() as f64).powi(2),
            &what,
            "use neighbors=\"auto\", or a count such as 32",
        )?;
    }
    let bias = options.transform.map_or(Bias::Exact, |transform| transform.bias());
    if bias == Bias::Taylor {
        request = request.or_trend(Trend::Constant);
        ensure!(
            matches!(request.trend, TrendChoice::Given(Trend::Constant | Trend::Known(_)))
                && observations.covariates.ncols() == 0,
            "bias='taylor' needs a constant trend and no covariates; use bias='exact'"
        );
    }
    let fitted = options.transform.map(|transform| transform.fit(observations, request, profiled, progress));
    let (fitted, profile) = fitted.transpose()?.unzip();
    let transform = Transform { bias, ..Transform::shared(fitted.clone(), observations) };
    let request = request.transformed(fitted.as_ref());
    let transformed = fitted
        .map(|_| transform.apply(observations).map(|found| encoded.with_observations(found)))
        .transpose()?;
    let transformed = transformed.as_ref().unwrap_or(encoded);
    let CovarianceFit { mut parameters, mut details, screening } = method(transformed, request)?;
    if let Trend::Local { radius: radius @ 0.0 } = &mut parameters.settings.trend {
        let diagonal = data.points().extent();
        let own = if let Covariance::Field(field) = &parameters.covariance { field.bandwidth } else { None };
        *radius = own.unwrap_or(if diagonal > 0.0 { diagonal / RADII_PER_DIAGONAL } else { 1.0 });
    }
    parameters.settings = with_global_drift(parameters.settings, options, observations);
    let has_given_nugget = match &origin {
        Origin::Lsm(Lsm { method: LsmMethod::Field(given), .. }) => given.nugget.fixed().is_some(),
        _ => profiled.model.is_some_and(|model| model.nugget.fixed().is_some()),
    };
    if let (TrendChoice::Auto, Trend::Linear, Covariance::Field(field)) =
        (request.trend, parameters.settings.trend, &parameters.covariance)
        // Local likelihood keeps the plain plane of the published method.
        && !matches!(origin, Origin::Lsm(Lsm { method: LsmMethod::LocalLikelihood(_), .. }))
    {
        // Only the joint fit, which is the one that screens, finds a standard deviation in enough detail to follow.
        let kept = screening.clone().unwrap_or_default().kept(&transformed.observations);
        parameters.settings.trend =
            Trend::damped(&kept, &parameters.settings, field, screening.is_some(), progress)?;
        details.note("Slopes", "shrunk by the evidence for them, and level beyond the data");
    }
    parameters.settings = parameters.settings.resolved(observations.most_values());
    if let Some(screening) = screening {
        if options.latent.is_none() {
            left_out::report(&screening, data, true, progress);
        }
        parameters.left_out =
            screening.copies.iter().chain(&screening.outliers).map(|&at| data.rows[at]).collect();
        parameters.left_out.sort_unstable();
    } else if origin.fits_covariance() && options.latent.is_none() {
        let (mut screening, KrigingParameters { covariance, settings, .. }) =
            (Screening::default(), &parameters);
        screening.find_outliers(&transformed.observations, covariance, settings, progress)?;
        left_out::report(&screening, data, false, progress);
    }
    let details = FitDetails { lambda_profile: profile.flatten(), ..details };
    let parameters = Parameters::Kriging(parameters);
    let fitted = FittedModel::new(origin, data.clone(), transform, parameters, details, request.seed)
        .prepared(progress)?;
    if has_given_nugget
        && options.latent.is_none()
        && let Solver::Kriging { predictor, .. } = &fitted.engine(progress)?.solver
    {
        warn_of_overshoot(predictor, progress)?;
    }
    Ok(fitted)
}

/// Under an automatic neighbourhood, a drift's coefficients come from all the data. A few neighbours may span little
/// of a covariate's range, and their slope would run away beyond it. A count of neighbours keeps gstat's meaning.
pub(super) fn with_global_drift(
    settings: KrigingSettings,
    options: &Options,
    data: &Observations,
) -> KrigingSettings {
    let has_drift = data.covariates.ncols() > 0 || matches!(settings.trend, Trend::Linear | Trend::Quadratic);
    let is_global = has_drift
        && options.neighbors == Neighbors::Auto
        && options.trend != TrendChoice::Local
        && settings.trend_estimate == TrendEstimate::EachNeighborhood;
    KrigingSettings {
        trend_estimate: if is_global { TrendEstimate::Global } else { settings.trend_estimate },
        ..settings
    }
}

/// The number of different places among observations in canonical order.
pub(super) fn count_places(data: &Observations) -> usize {
    data.points.chunk_by(|a, b| a == b).count()
}

/// The fit for values that the trend explains wholly, or `None` if there is a covariance to fit.
pub(super) fn zero_variance_fit(
    data: &Observations,
    request: Request,
    progress: &Progress,
) -> Result<Option<CovarianceFit>> {
    let places = count_places(data);
    ensure!(
        places >= FEWEST_PLACES,
        "too few points: fitting a covariance takes at least {FEWEST_PLACES} different places, and X has \
         {places} (n_samples = {}); give a model with every parameter set",
        data.len()
    );
    let settings = request.global().kriging();
    if !data.is_rounding(largest(&residuals(data, &settings)?)) {
        return Ok(None);
    }
    progress.warn(ZERO_VARIANCE);
    let anisotropy = Anisotropy::new(&[data.points.extent()], [0.0; 3])?;
    let structure = Structure { family: Family::Exponential, sill: 0.0, anisotropy, shape: 0.0 };
    Ok(Some(CovarianceFit::new(Model::new(vec![structure], 0.0), settings)))
}

pub(super) const ZERO_VARIANCE: &str =
    "y is constant, or exactly its trend, so the fitted variance is zero and so is every std";

/// Calls `method`, unless the values leave no covariance to fit.
pub(super) fn unless_zero_variance(
    data: &Dataset,
    request: Request,
    progress: &Progress,
    method: impl FnOnce() -> Result<CovarianceFit>,
) -> Result<CovarianceFit> {
    zero_variance_fit(&data.observations, request, progress)?.map_or_else(method, Ok)
}

/// The largest size, passing over missing values.
pub(super) fn largest<'a>(values: impl IntoIterator<Item = &'a f64>) -> f64 {
    values.into_iter().fold(0.0, |largest, value| largest.max(value.abs()))
}
