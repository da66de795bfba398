//! Predictive distributions, their scores, and the folds of a cross-validation.

pub(crate) mod counts;
mod covariance;
mod distribution;
mod folds;
mod marginal;
pub(crate) mod scores;
pub(crate) mod table;

pub(crate) use covariance::transformed_covariance;
pub use distribution::{Moments, PredictiveDistribution};
pub use folds::{Fold, Folds};
pub use scores::{CrossValidation, Scores};
