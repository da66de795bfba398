#![doc = include_str!("../README.md")]
#![warn(missing_docs)]
#![cfg_attr(feature = "unstable", warn(unreachable_pub))]
// What only `unstable` uses is compiled either way, so the lints for unused code wait for that feature.
#![cfg_attr(not(feature = "unstable"), allow(dead_code, unused_imports))]

// Each module uses only those listed before it.

#[macro_use]
mod error;
mod progress;

mod numeric;

mod optimize;

pub mod geometry;

pub mod model;

pub mod variogram;

pub mod kriging;

pub mod fit;

pub mod simulate;

pub mod spacetime;

pub mod bayes;

pub mod lattice;

mod forest;

mod response;

pub mod validation;

pub mod estimators;

pub mod storage;

#[cfg(feature = "unstable")]
#[doc(hidden)]
pub mod unstable;

pub use error::{Error, Result};
/// The version of the arrays that this crate takes and returns.
pub use ndarray;
pub use progress::Progress;
