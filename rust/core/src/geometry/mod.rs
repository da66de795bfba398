//! Places, the metrics between them, and the search for neighbours.

mod anisotropy;
mod neighbors;
mod points;
mod symmetric;

pub use anisotropy::Anisotropy;
pub(crate) use neighbors::{Search, Tree};
pub use points::{EARTH_RADIUS, Geometry, Points};
pub(crate) use points::{Point, compare, difference, dot, squared_distance, tangent_frame};
pub(crate) use symmetric::{Matrix3, Symmetric, transform};
