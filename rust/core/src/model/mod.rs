//! Covariance models: stationary ones, and fields of parameters that change over space.

mod coregionalization;
mod curve;
mod families;
mod family;
mod field;
mod spec;
mod stationary;
mod surface;

pub use coregionalization::{Coregionalization, SharedStructure};
pub(crate) use curve::Curve;
pub use families::Custom;
pub use family::{Family, ShapeRange};
pub use field::{LocalParameters, ParameterField};
pub use spec::{ModelSpec, Parameter, ScaleSpec, StructureSpec};
pub use stationary::{Model, Structure};
pub use surface::{Average, FieldFunction};
