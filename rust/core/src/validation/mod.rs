//! Predictive distributions, their scores, and the folds of a cross-validation.

pub(crate) mod censored;
pub(crate) mod counts;
mod covariance;
mod distribution;
mod folds;
pub(crate) mod gaps;
mod marginal;
pub(crate) mod scores;
pub(crate) mod table;

pub(crate) use covariance::transformed_covariance;
pub use distribution::{Moments, PredictiveDistribution};
pub use folds::{Fold, Folds};
pub use gaps::gap_folds;
pub use scores::{CrossValidation, Scores};
