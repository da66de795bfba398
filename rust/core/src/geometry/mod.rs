//! Places, the metrics between them, and the search for neighbours.

mod anisotropy;
mod azimuth;
mod neighbors;
mod points;
mod symmetric;

pub use anisotropy::Anisotropy;
pub use azimuth::Azimuth;
pub(crate) use neighbors::{Candidates, Search, Tree, TreeNode};
pub(crate) use points::{EARTH_RADIUS, Point, compare, difference, dot, squared_distance, tangent_frame};
pub use points::{Geometry, Points};
pub(crate) use symmetric::{Matrix3, Symmetric, transform};
