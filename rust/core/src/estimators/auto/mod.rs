//! The automatic estimator: a few members, checked on rows that are held out as the map's cells lie, and averaged.
//!
//! | file | holds |
//! |---|---|
//! | `limits`, `warp` | the range of the values, and the transforms worth trying |
//! | `effects`, `field` | a member that is a regression on the covariates plus a non-stationary field |
//! | `holdout`, `contours` | which rows are held out and what each must do without, and when that tells nothing |
//! | `features`, `forests` | the members that are quantile forests |
//! | `weights` | the average |
//! | `ensemble` | all of them as one fitted model |
//! | `latent`, `responses`, `pooling` | a latent field beside them, for counts and censored values |
//! | `classifier`, `class_model`, `class_features` | latent fields and a forest, for classes |

mod class_features;
mod class_model;
mod classifier;
mod contours;
mod effects;
mod ensemble;
mod features;
mod field;
mod forests;
mod holdout;
mod latent;
mod limits;
mod pooling;
mod responses;
mod warp;
mod weights;

use std::sync::Arc;

use ndarray::Array2;
use rayon::prelude::*;

use super::fitted::{Origin, Parameters};
use super::transform::Transform;
use super::{Dataset, Estimator, FitDetails, FittedModel, Lsm};
use crate::validation::table::LEVELS;
use crate::{Progress, Result};
pub(crate) use class_model::ClassModel;
pub use classifier::KrigingClassifier;
pub(crate) use ensemble::Ensemble;
pub use ensemble::Member;
pub use limits::Limits;
pub(crate) use responses::Blend;

/// With fewer places than this, held-out scores are too noisy to weigh members by.
const FEWEST_PLACES: usize = 20;

/// The most accurate map that lsm can make, with no settings.
///
/// It averages non-stationary fields and quantile forests, with weights from gap-matched cross-validation.
/// Covariates may be classes, and may be missing. [`FittedModel::members`] says what was used.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct AutoKriging {
    /// The range of possible values.
    pub limits: Limits,
    /// Seeds the forests, and the samples that the fit takes.
    pub seed: u64,
}

impl Estimator for AutoKriging {
    fn fit(&self, data: &Dataset, progress: &Progress) -> Result<FittedModel> {
        data.require_no_weights()?;
        let origin = Origin::Auto(self.clone());
        if responses::are_responses(data) {
            return responses::fit(self, data, progress);
        }
        if data.observations.values.ncols() > 1 {
            ensure!(
                !matches!(self.limits, Limits::Between(..)),
                "limits need a single column of values; fit each column by itself"
            );
            let mut alone = Lsm::default();
            alone.options.seed = self.seed;
            let mut model = alone.fit(data, progress)?;
            Arc::make_mut(&mut model.details).note("Members", "the field alone, since y has several columns");
            model.origin = origin.into();
            return Ok(model);
        }
        let ensemble = Ensemble::fit(data, self.limits, self.seed, progress)?;
        let details = FitDetails {
            notes: ensemble.describe(),
            prior_std: ensemble.prior_std(),
            ..FitDetails::default()
        };
        let (transform, parameters) =
            (Transform::shared(None, &data.observations), Parameters::Ensemble(ensemble.into()));
        Ok(FittedModel::new(origin, data.clone(), transform, parameters, details, self.seed))
    }
}

impl FittedModel {
    fn ensemble(&self) -> Option<&Ensemble> {
        match &*self.parameters {
            Parameters::Ensemble(ensemble) => Some(ensemble),
            Parameters::Blend(blend) => blend.plain.ensemble(),
            _ => None,
        }
    }

    /// What [`AutoKriging`] or [`KrigingClassifier`] averages; the latter's scores are Brier's. Any other model has none.
    pub fn members(&self) -> Vec<Member> {
        match &*self.parameters {
            Parameters::Blend(blend) => blend.members(),
            Parameters::Classes(classes) => classes.members(),
            _ => self.ensemble().map_or(Vec::new(), Ensemble::members),
        }
    }

    /// The lowest and the highest value that [`AutoKriging`] takes to be possible.
    pub fn limits(&self) -> [Option<f64>; 2] {
        self.ensemble().map_or([None; 2], |ensemble| ensemble.limits)
    }

    /// For [`AutoKriging`]: each covariate's name, and the share by which the held-out CRPS grows when its
    /// values are shuffled.
    pub fn covariate_importance(&self, progress: &Progress) -> Result<Vec<(String, f64)>> {
        if let Parameters::Blend(blend) = &*self.parameters {
            return blend.plain.covariate_importance(progress);
        }
        self.ensemble().map_or(Ok(Vec::new()), |ensemble| ensemble.importance(&self.data, progress))
    }
}

/// The values at these probabilities, of which there must be some.
fn quantiles<const N: usize>(values: impl IntoIterator<Item = f64>, probabilities: [f64; N]) -> [f64; N] {
    let sorted = sorted(values);
    probabilities.map(|probability| quantile(&sorted, probability))
}

/// Without missing values.
fn sorted(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.into_iter().filter(|value| !value.is_nan()).collect();
    values.sort_unstable_by(f64::total_cmp);
    values
}

fn quantile(sorted: &[f64], probability: f64) -> f64 {
    let at = probability * (sorted.len() - 1) as f64;
    let below = sorted[at as usize];
    below + at.fract() * (sorted[at.ceil() as usize] - below)
}

/// Calls `work` with each row's index and entries, in parallel.
fn for_rows(table: &mut Array2<f64>, work: impl Fn(usize, &mut [f64]) + Sync) {
    let rows = table.as_slice_mut().expect("a new table is contiguous").par_chunks_mut(LEVELS);
    rows.enumerate().with_min_len(256).for_each(|(index, row)| work(index, row));
}

/// A centre and a spread that bring values to a size near 1.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
struct Scaling {
    center: f64,
    spread: f64,
}

impl Scaling {
    /// The mean and the standard deviation, passing over missing values. Constant values keep their units.
    fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let values = ndarray::Array1::from_iter(values.into_iter().filter(|value| !value.is_nan()));
        let Some(center) = values.mean() else { return Self { center: 0.0, spread: 1.0 } };
        let spread = Some(values.std(0.0)).filter(|spread| *spread > 1e-12 * center.abs());
        Self { center, spread: spread.unwrap_or(center.abs().max(1.0)) }
    }

    fn apply(self, value: f64) -> f64 {
        (value - self.center) / self.spread
    }
}
