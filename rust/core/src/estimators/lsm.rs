//! Kriging with a locally stationary model.

use super::box_cox::Profiled;
use super::covariance::{CovarianceFit, fit_and_krige, unless_zero_variance};
use super::fitted::Origin;
use super::methods::{joint, kernel_variogram, likelihood, local_likelihood};
use super::options::Request;
use super::responses::{self, LatentFitter, Response};
use super::{Dataset, Estimator, FittedModel, Options};
use crate::fit::joint::JointSettings;
use crate::fit::kernel_variogram::KernelVariogram;
use crate::fit::local_likelihood::LocalLikelihood;
use crate::model::{ModelSpec, Parameter, ParameterField};
use crate::{Progress, Result};

/// How [`Lsm`] finds its parameter field. The estimator's model, trend and seed replace a method's own.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum LsmMethod {
    /// Every place's parameters at once, under a prior that pulls them toward a stationary model. The default.
    Joint(JointSettings),
    /// A variogram around each anchor. The default model is an exponential and a nugget.
    KernelVariogram(KernelVariogram),
    /// A stationary likelihood around each anchor. The default model is an exponential and a nugget, or a
    /// Matérn if ν is to vary.
    LocalLikelihood(LocalLikelihood),
    /// A ready field.
    Field(GivenField),
}

impl Default for LsmMethod {
    fn default() -> Self {
        Self::Joint(JointSettings::default())
    }
}

/// A ready parameter field. Its free variances are fitted by restricted likelihood.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GivenField {
    /// The covariance.
    pub field: ParameterField,
    /// What its sill is multiplied by. Default 1.
    pub sill_factor: Parameter,
    /// What is added to its nugget. Default 0.
    pub nugget: Parameter,
}

impl From<ParameterField> for GivenField {
    fn from(field: ParameterField) -> Self {
        Self { field, sill_factor: Parameter::Fixed(1.0), nugget: Parameter::Fixed(0.0) }
    }
}

impl GivenField {
    pub(crate) fn with_variances(&self, sill_factor: f64, nugget: f64) -> ParameterField {
        let mut field = self.field.clone().scaled(sill_factor, 1.0);
        field.constant.nugget += nugget;
        field
    }
}

/// Kriging with a covariance whose range, direction and variance change over space. It needs no setting.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Lsm {
    /// The family, and any parameter to fix or to bound. By default the method chooses.
    pub model: Option<ModelSpec>,
    /// For data that have a time. With none, a sum-metric model is chosen, whose joint part is any `model`.
    pub space_time: Option<crate::spacetime::SpaceTimeSpec>,
    /// How the parameter field is found.
    pub method: LsmMethod,
    /// How the values depend on the field.
    pub response: Response,
    /// The trend, the transform and the rest. The method settles an open trend.
    pub options: Options,
}

impl Estimator for Lsm {
    fn fit(&self, data: &Dataset, progress: &Progress) -> Result<FittedModel> {
        if let LsmMethod::Field(given) = &self.method {
            ensure!(
                self.model.is_none(),
                "a ParameterField is the whole covariance, so it takes no model; add them: field + model"
            );
            let fits_power = self.options.transform.map_or(Ok(false), |transform| transform.is_open())?;
            ensure!(
                !fits_power || given.sill_factor.fixed().is_none(),
                "the field's sill is that of one transform, so give its power: BoxCox(lmbda=...)"
            );
        }
        if self.response.is_latent(data) {
            return responses::fit(LatentFitter::Lsm(self), data, progress);
        }
        if self.space_time.is_some() || data.column_of(super::Role::is_time).is_some() {
            return self.fit_in_time(data, progress);
        }
        let profiled = Profiled { model: self.model.as_ref(), restricted: true };
        let method =
            |data: &Dataset, request| Ok(self.fit_covariance(data, request, progress)?.into_field(data));
        fit_and_krige(Origin::Lsm(self.clone()), &self.options, data, profiled, &method, progress)
    }
}

impl Lsm {
    fn fit_covariance(&self, data: &Dataset, request: Request, progress: &Progress) -> Result<CovarianceFit> {
        if let LsmMethod::Field(given) = &self.method
            && let (Some(factor), Some(nugget)) = (given.sill_factor.fixed(), given.nugget.fixed())
        {
            let mut fit = CovarianceFit::new(given.with_variances(factor, nugget), request.kriging());
            fit.details.parameter_count = Some(0.0);
            return Ok(fit.noting("Method", "a given parameter field"));
        }
        let model = self.model.as_ref();
        unless_zero_variance(data, request, progress, || match &self.method {
            LsmMethod::Joint(settings) => joint::fit(settings, data, model, request, progress),
            LsmMethod::KernelVariogram(method) => {
                kernel_variogram::fit(method, data, model, request, progress)
            }
            LsmMethod::LocalLikelihood(method) => {
                local_likelihood::fit(method, data, model, request, progress)
            }
            LsmMethod::Field(given) => {
                likelihood::fit_given_field(given, &data.observations, request, progress)
            }
        })
    }
}
