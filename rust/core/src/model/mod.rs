//! Covariance models: stationary ones, and fields of parameters that change over space.

mod box_cox;
mod coregionalization;
mod covariance;
mod curve;
pub(crate) mod errors;
mod families;
pub(crate) mod family;
mod field;
pub(crate) mod fitted_box_cox;
mod fitted_transform;
mod kernel;
pub(crate) mod normal_scores;
pub(crate) mod pairs;
mod sites;
mod spec;
pub(crate) mod spline;
mod stationary;
mod surface;
mod varying;

pub(crate) use box_cox::BoxCoxPower;
pub use coregionalization::{Coregionalization, SharedStructure};
pub use covariance::Covariance;
pub(crate) use curve::Curve;
pub use errors::ParameterErrors;
pub use families::Custom;
pub use family::Family;
pub(crate) use family::ShapeRange;
pub use field::{LocalParameters, ParameterField};
pub use fitted_box_cox::FittedBoxCox;
pub use fitted_transform::FittedTransform;
pub(crate) use kernel::Kernel;
pub use normal_scores::NormalScores;
pub(crate) use sites::{JITTER_WARNING, Metric, Part, Sites, not_positive_definite};
pub use spec::{ModelSpec, Parameter, ScaleSpec, StructureSpec};
pub use stationary::{Model, Structure};
pub use surface::Average;
