//! Stationary kriging.

use ndarray::Array2;

use super::box_cox::Profiled;
use super::covariance::{CovarianceFit, fit_and_krige, unless_zero_variance};
use super::fitted::Origin;
use super::methods::likelihood;
use super::options::Request;
use super::responses::{self, LatentFitter, Response};
use super::{Dataset, Estimator, FittedModel, Options};
use crate::fit::automatic::choose_model;
use crate::fit::screening::Screening;
use crate::kriging::{Observations, residuals};
use crate::model::ModelSpec;
use crate::{Progress, Result};

/// How [`Kriging`] fits its model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum KrigingMethod {
    /// Fits to empirical variograms, of which the likeliest is taken and scaled by likelihood.
    #[default]
    Variogram,
    /// Maximum restricted likelihood.
    Reml,
    /// Maximum likelihood.
    Ml,
}

/// Kriging with one covariance for the whole map. An open trend is a constant: ordinary kriging.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Kriging {
    /// What it leaves open is fitted. With none, the structures are chosen too.
    pub model: Option<ModelSpec>,
    /// For data that have a time. With none, a sum-metric model is chosen, whose joint part is any `model`.
    pub space_time: Option<crate::spacetime::SpaceTimeSpec>,
    /// How the model is fitted.
    pub method: KrigingMethod,
    /// How the values depend on the field.
    pub response: Response,
    /// The trend, the transform and the rest.
    pub options: Options,
}

impl Estimator for Kriging {
    fn fit(&self, data: &Dataset, progress: &Progress) -> Result<FittedModel> {
        if self.response.is_latent(data) {
            return responses::fit(LatentFitter::Kriging(self), data, progress);
        }
        if self.space_time.is_some() || data.column_of(super::Role::is_time).is_some() {
            return self.fit_in_time(data, progress);
        }
        let profiled = Profiled { model: self.model.as_ref(), restricted: self.method != KrigingMethod::Ml };
        let method = |data: &Dataset, request: Request| {
            // Copies would tell a fit that there is no nugget.
            let mut screening = Screening::default();
            if self.model.as_ref().and_then(ModelSpec::complete).is_none() {
                screening.find_measured_copies(&data.observations, &request.kriging());
            }
            if screening.copies.is_empty() {
                return self.fit_covariance(data, request, progress);
            }
            let fit =
                self.fit_covariance(&data.select(&screening.kept_rows(data.len())), request, progress)?;
            Ok(CovarianceFit { screening: Some(screening), ..fit })
        };
        fit_and_krige(Origin::Kriging(self.clone()), &self.options, data, profiled, &method, progress)
    }
}

impl Kriging {
    fn fit_covariance(&self, data: &Dataset, request: Request, progress: &Progress) -> Result<CovarianceFit> {
        let (spec, observations) = (self.model.as_ref(), &data.observations);
        let by_likelihood = || {
            likelihood::fit_stationary(
                observations,
                spec,
                request,
                self.method == KrigingMethod::Reml,
                progress,
            )
        };
        match (spec.and_then(ModelSpec::complete), self.method) {
            (Some(model), KrigingMethod::Variogram) => Ok(CovarianceFit::new(model, request.kriging())),
            (Some(_), _) => by_likelihood(),
            (None, KrigingMethod::Variogram) => unless_zero_variance(data, request, progress, || {
                let residuals = residuals(observations, &request.kriging())?;
                let fit = fit_to_variograms(observations, residuals, spec, request, progress)?;
                Ok(fit.noting("Method", "fits to sample variograms, chosen and scaled by likelihood"))
            }),
            (None, _) => unless_zero_variance(data, request, progress, by_likelihood),
        }
    }
}

/// The columns of `residuals` are replicates.
pub(super) fn fit_to_variograms(
    data: &Observations,
    residuals: Array2<f64>,
    spec: Option<&ModelSpec>,
    request: Request,
    progress: &Progress,
) -> Result<CovarianceFit> {
    let residuals = Observations::new(data.points.clone(), residuals.view())?
        .with_error_variance(data.error_variance.clone())?;
    Ok(CovarianceFit::new(choose_model(&residuals, spec, request.seed, progress)?, request.kriging()))
}
