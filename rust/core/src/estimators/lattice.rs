//! Multi-resolution lattice kriging, with a transform and known errors.

use std::sync::Arc;

use super::box_cox::Profiled;
use super::covariance::ZERO_VARIANCE;
use super::fitted::{Origin, Parameters};
use super::transform::Transform;
use super::{Bias, Dataset, Estimator, FitDetails, FittedModel, Options};
use crate::kriging::Observations;
use crate::lattice::{LatticeKriging, LatticeSettings};
use crate::{Progress, Result};

/// One global model for very many points, with exact standard errors. It needs no setting.
///
/// An observation's noise has the variance of the nugget plus its error variance, or else of the nugget over
/// its [weight](Dataset::with_weights).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LatticeEstimator {
    /// The levels and their covariance. Its trend serves where the options leave the trend open.
    pub lattice: LatticeSettings,
    /// The trend, the transform and the rest. There is no local trend and no moving neighbourhood.
    pub options: Options,
}

#[derive(Clone)]
pub(crate) struct FittedLattice {
    /// Of the transformed values.
    pub lattice: Arc<LatticeKriging>,
    /// Each observation's noise variance over the nugget.
    pub relative_noise: Vec<f64>,
    /// Whether those stand for known error variances, and not for weights.
    pub known_errors: bool,
    pub exact: bool,
}

impl Estimator for LatticeEstimator {
    fn fit(&self, data: &Dataset, progress: &Progress) -> Result<FittedModel> {
        data.require_plain("LatticeKriging")?;
        let (observations, Options { exact, transform, .. }) = (&data.observations, self.options.clone());
        ensure!(data.len() >= 3, "too few points: a lattice takes at least 3 (n_samples = {})", data.len());
        let request = self.options.global_request("LatticeKriging")?.or_trend(self.lattice.trend);
        let known_errors = observations.error_variance.iter().any(|variance| *variance > 0.0);
        ensure!(
            !known_errors || data.relative_noise.is_none(),
            "error_variance and weights both say how noisy each row is; give one of them"
        );
        ensure!(
            !(exact && known_errors),
            "exact=True returns the data, which error_variance says are in error; leave one out"
        );
        ensure!(
            transform.is_none_or(|transform| transform.bias() == Bias::Exact),
            "bias='taylor' is for Kriging and Lsm; a lattice takes bias='exact'"
        );
        let fitted =
            transform.map(|transform| transform.fit(observations, request, Profiled::default(), progress));
        let (fitted, profile) = fitted.transpose()?.unzip();
        let (transform, kriging) =
            (Transform::shared(fitted.clone(), observations), request.transformed(fitted.as_ref()).kriging());
        let settings = LatticeSettings {
            trend: kriging.trend,
            drop_undetermined: kriging.drop_undetermined,
            ..self.lattice.clone()
        };
        let transformed = transform.apply(observations)?;
        let (lattice, relative_noise) = if known_errors {
            LatticeKriging::fit_with_errors(&settings, &transformed, progress)?
        } else {
            let relative = data.relative_noise.clone().unwrap_or_else(|| vec![1.0; data.len()]);
            (
                LatticeKriging::fit(&settings, transformed.clone(), Some(weights(&relative)), progress)?,
                relative,
            )
        };
        let mean_weight = weights(&relative_noise).iter().sum::<f64>() / data.len() as f64;
        if transformed
            .is_rounding((lattice.summary().process_variance + lattice.noise_variance() / mean_weight).sqrt())
        {
            progress.warn(ZERO_VARIANCE);
        }
        let parameters = FittedLattice { lattice: lattice.into(), relative_noise, known_errors, exact };
        let details = FitDetails { lambda_profile: profile.flatten(), ..FitDetails::default() };
        let origin = Origin::Lattice(self.clone());
        Ok(FittedModel::new(
            origin,
            data.clone(),
            transform,
            Parameters::Lattice(parameters),
            details,
            request.seed,
        ))
    }
}

impl FittedLattice {
    /// The same lattice and covariance, given other data.
    pub(super) fn given(&self, data: &Dataset, transform: &Transform, progress: &Progress) -> Result<Self> {
        let transformed = transform.apply(&data.observations)?;
        let relative_noise = relative_noise(data, &transformed, self.lattice.noise_variance());
        let lattice =
            self.lattice.with_data(without_errors(transformed), Some(weights(&relative_noise)), progress)?;
        let known_errors = data.observations.error_variance.iter().any(|variance| *variance > 0.0);
        Ok(Self { lattice: lattice.into(), relative_noise, known_errors, exact: self.exact })
    }
}

/// Each observation's noise variance over the nugget, from its weight or its transformed error variance.
pub(crate) fn relative_noise(data: &Dataset, transformed: &Observations, nugget: f64) -> Vec<f64> {
    // Values that never vary leave no nugget to compare an error with.
    let has_nugget = !transformed.is_rounding(nugget.sqrt());
    let relative = |error: &f64| if has_nugget { 1.0 + error / nugget } else { 1.0 };
    data.relative_noise.clone().unwrap_or_else(|| transformed.error_variance.iter().map(relative).collect())
}

pub(crate) fn weights(relative_noise: &[f64]) -> Vec<f64> {
    relative_noise.iter().map(|variance| variance.recip()).collect()
}

pub(crate) fn without_errors(mut data: Observations) -> Observations {
    data.error_variance.fill(0.0);
    data
}
