//! Geostatistics with locally stationary models.
//!
//! Every method here is a way to obtain a covariance, and one kriging engine predicts from any
//! covariance. Each module uses only those listed before it.

#[macro_use]
mod error;
mod progress;

pub mod numeric;

pub mod optimize;

pub mod geometry;

pub mod model;

pub mod variogram;

pub mod kriging;

pub mod fit;

pub mod simulate;

pub mod bayes;

pub mod lattice;

pub mod storage;

pub use error::{Error, Result};
pub use progress::Progress;
