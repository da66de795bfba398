//! The Bayesian transformed Gaussian model (De Oliveira, Kedem and Short 1997).
//!
//! A Box-Cox transform of the values is a Gaussian field. The trend and the variance integrate out
//! exactly, and λ and the correlation's parameters by importance sampling, so each prediction is a
//! mixture of transformed Student distributions.
//!
//! ```
//! use lsm_core::Progress;
//! use lsm_core::bayes::{BayesSettings, BayesianModel, Quantity};
//! use lsm_core::geometry::{Geometry, Points};
//! use lsm_core::kriging::Observations;
//! use lsm_core::model::Family;
//! use ndarray::array;
//!
//! let places = Points::new(array![[0.0], [1.0], [2.0], [3.0], [4.0], [6.0]].view(), Geometry::Plane)?;
//! let data = Observations::new(places, array![[0.4], [0.9], [3.1], [9.5], [4.2], [1.1]].view())?;
//! let model = BayesianModel::new(&Family::Exponential.into(), &data, BayesSettings::default())?;
//! let progress = Progress::default();
//! let posterior = model.sample(&progress)?;
//! let target = Points::new(array![[5.0]].view(), Geometry::Plane)?.into();
//! let mixture = model.predict(&posterior, &target, Quantity::Observation, &progress)?;
//! let quantiles = mixture.quantiles(&[0.25, 0.5], &progress)?;
//! assert!(0.0 < quantiles[(0, 0)] && quantiles[(0, 0)] < quantiles[(0, 1)]);
//! # Ok::<(), lsm_core::Error>(())
//! ```

mod deferred;
mod lambda;
mod mixture;
mod model;
mod prediction;
mod prior;
mod proposal;
mod sampling;
mod settings;
mod student;

pub(crate) use deferred::{DeferredMixture, Inference};
pub use mixture::Mixture;
pub use model::BayesianModel;
pub use prediction::Quantity;
pub use sampling::Posterior;
pub use settings::BayesSettings;
