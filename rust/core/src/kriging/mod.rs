//! The kriging engine, for any covariance, from all points or from a moving neighbourhood.

pub(crate) mod batch;
pub mod cokriging;
mod damping;
pub(crate) mod dense;
pub(crate) mod design;
mod group;
mod held_out;
mod local;
pub(crate) mod moving;
mod neighborhoods;
pub(crate) mod observations;
pub(crate) mod ordered;
mod predictor;
mod settings;
pub(crate) mod system;

pub use design::{Coefficients, Trend, residuals};
pub use observations::{Observations, Targets};
pub use predictor::{Prediction, Predictor};
pub use settings::{KrigingSettings, Neighbors, TrendEstimate};
