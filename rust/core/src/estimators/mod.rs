//! Settings in, a fitted model out.
//!
//! An [`Estimator`] holds settings, each with a default. Its `fit` checks them against a [`Dataset`] and
//! gives a [`FittedModel`], which never changes. That predicts, gives predictive distributions, simulates,
//! cross-validates, scores and saves itself. The Python classes of the same names call this code.
//!
//! | estimator | for |
//! |---|---|
//! | [`AutoKriging`] | the most accurate map, with no settings |
//! | [`Lsm`] | a field whose range, direction and variance change over space |
//! | [`Kriging`] | one variogram model, given or fitted |
//! | [`Cokriging`] | several variables |
//! | [`FunctionalKriging`] | a curve at each place |
//! | [`BayesianKriging`] | few, skewed values, allowing for the parameters being unknown |
//! | [`LatticeEstimator`] | one global model of very many points: Python's `LatticeKriging` |
//!
//! ```
//! use lsm_core::Progress;
//! use lsm_core::estimators::{BoxCox, Dataset, Estimator, Kriging};
//! use lsm_core::geometry::Geometry;
//! use lsm_core::validation::Folds;
//! use ndarray::{Array2, array};
//!
//! let places = Array2::from_shape_fn((40, 1), |(row, _)| row as f64 / 4.0);
//! let data = Dataset::from_arrays(places.view(), Geometry::Plane, places.sin().exp().view())?;
//! let mut lognormal = Kriging::default();
//! lognormal.options.transform = Some(BoxCox::fixed(0.0).into());
//!
//! let progress = Progress::default();
//! let model = lognormal.fit(&data, &progress)?;
//! let distribution = model.predict_distribution(&model.targets(array![[1.6]].view())?, true, &progress)?;
//! assert!(distribution.exceedance(array![[2.5]].view(), &progress)?[(0, 0)] > 0.99);
//! assert!(model.cross_validate(&Folds::LeaveOneOut, &progress)?.scores.rmse < 0.1);
//! # Ok::<(), lsm_core::Error>(())
//! ```

pub(crate) mod auto;
pub(crate) mod bayesian;
mod blocks;
mod box_cox;
pub(crate) mod cokriging;
pub(crate) mod composite;
pub(crate) mod covariance;
mod criteria;
mod cross_validation;
pub(crate) mod dataset;
pub(crate) mod details;
mod engine;
mod findings;
pub(crate) mod fitted;
mod functional;
mod kriging;
pub(crate) mod lattice;
mod left_out;
mod lsm;
pub(crate) mod methods;
mod options;
mod predict;
pub(crate) mod responses;
pub(crate) mod roles;
mod sites;
mod space_time;
mod totals;
pub(crate) mod transform;
mod weights;

pub use crate::fit::kernel_variogram::TrendChoice;
pub use auto::{AutoKriging, KrigingClassifier, Limits, Member};
pub use bayesian::BayesianKriging;
pub use box_cox::{Bias, BoxCox};
pub use cokriging::{Cokriging, CokrigingModel};
pub use dataset::Dataset;
pub use details::{Cell, FitDetails, InformationCriteria, PriorStd, Table};
pub use findings::Coefficient;
pub use fitted::FittedModel;
pub use functional::FunctionalKriging;
pub use kriging::{Kriging, KrigingMethod};
pub use lattice::LatticeEstimator;
pub use lsm::{GivenField, Lsm, LsmMethod};
pub use options::Options;
pub use predict::Predict;
pub use responses::Response;
pub use roles::Role;
pub use totals::{Above, Estimate, TotalsSettings, Zone, ZoneTotals};
pub use transform::ValueTransform;

use crate::validation::{CrossValidation, Folds};
use crate::{Progress, Result};

/// Settings that can be fitted to data.
pub trait Estimator {
    /// Checks the settings, and fits whatever they leave open.
    fn fit(&self, data: &Dataset, progress: &Progress) -> Result<FittedModel>;

    /// Fits everything anew in each fold. [`FittedModel::cross_validate`] keeps one fit's parameters.
    fn cross_validate(&self, data: &Dataset, folds: &Folds, progress: &Progress) -> Result<CrossValidation> {
        cross_validation::by_folds(data, folds, &|training, quiet| self.fit(&training, quiet), progress)
    }
}
