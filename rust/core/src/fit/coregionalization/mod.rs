//! The automatic fit of a linear model of coregionalisation (Desassis and Renard 2013).

mod choice;
mod cholesky;
mod moments;
pub(crate) mod nested;
mod profiled;
mod sills;

pub use choice::choose_coregionalization;
