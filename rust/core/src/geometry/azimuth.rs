//! Directions as geologists, GSLIB and gstat give them.

use super::{Anisotropy, Point};

/// GSLIB's `ang1`, `ang2` and `ang3`, in degrees (Deutsch and Journel 1998).
///
/// ```
/// use lsm_core::geometry::{Anisotropy, Azimuth};
///
/// let north_east = Anisotropy::new(&[300.0, 100.0], Azimuth::level(45.0).angles())?;
/// assert!((north_east.distance(&[300.0, 300.0, 0.0]) - 2f64.sqrt()).abs() < 1e-12);
/// # Ok::<(), lsm_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Azimuth {
    /// Of the first axis, clockwise from north, which is the y axis.
    pub azimuth: f64,
    /// How far the first axis rises above the level. A negative dip points down.
    pub dip: f64,
    /// The turn of the other two axes about the first.
    pub rake: f64,
}

impl Azimuth {
    /// With no dip and no rake.
    pub fn level(azimuth: f64) -> Self {
        Self { azimuth, ..Self::default() }
    }

    /// The same turn as the angles that [`Anisotropy::new`] takes.
    pub fn angles(self) -> [f64; 3] {
        [90.0 - self.azimuth, 0.0 - self.dip, self.rake]
    }

    /// The unit vector along the first axis, as a directional variogram takes it.
    pub fn direction(self) -> Point {
        Anisotropy::unchecked(&[1.0; 3], self.angles()).axes()[0]
    }
}
