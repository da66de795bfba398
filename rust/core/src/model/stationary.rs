//! A stationary model with every parameter known.

use serde::{Deserialize, Serialize};

use super::Family;
use crate::Result;
use crate::geometry::{Anisotropy, Point, Points};

/// The covariance `sill · ρ(h)`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Structure {
    /// The correlation function ρ.
    pub family: Family,
    /// The variance.
    pub sill: f64,
    /// What turns a lag into `h`.
    pub anisotropy: Anisotropy,
    /// Ignored by a family that has none.
    pub shape: f64,
}

impl Structure {
    /// One scale gives isotropy. Set [`Self::shape`] or [`Self::anisotropy`] afterwards for more.
    pub fn new(family: Family, sill: f64, scales: &[f64]) -> Result<Self> {
        let shape = family.shape_range().map_or(0.0, |range| range.start);
        let structure = Self { family, sill, anisotropy: Anisotropy::new(scales, [0.0; 3])?, shape };
        structure.check().map(|()| structure)
    }

    pub(crate) fn correlation(&self, lag: &Point) -> f64 {
        self.family.correlation(self.anisotropy.distance(lag), self.shape)
    }

    fn check(&self) -> Result<()> {
        check_variance("sill", self.sill)?;
        self.family.check_shape(self.shape)
    }

    /// Fails unless the structure is valid for these places.
    pub(crate) fn check_for(&self, points: &Points) -> Result<()> {
        self.check()?;
        check_scale_count(self.anisotropy.scales().len(), points.dimension())?;
        self.family.check_axes(self.shape, points.axes())
    }
}

pub(super) fn check_variance(name: &str, value: f64) -> Result<()> {
    ensure!(value >= 0.0 && value.is_finite(), "{name} must be finite and not negative, not {value}");
    Ok(())
}

pub(super) fn check_scale_count(count: usize, dimension: usize) -> Result<()> {
    ensure!(
        count == 1 || count == dimension,
        "scale has {count} numbers but the places have {dimension} coordinates; give one, or one for each"
    );
    Ok(())
}

/// A sum of structures, and a nugget: the variance of noise on each observation.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Model {
    /// The terms of the sum.
    pub structures: Vec<Structure>,
    /// Zero for none.
    pub nugget: f64,
}

impl Model {
    /// The numbers are checked where the model is used.
    pub fn new(structures: Vec<Structure>, nugget: f64) -> Self {
        Self { structures, nugget }
    }

    /// The sills and the nugget together.
    pub fn variance(&self) -> f64 {
        self.nugget + self.structures.iter().map(|structure| structure.sill).sum::<f64>()
    }

    /// False if a structure's variogram grows without bound.
    pub fn has_covariance(&self) -> bool {
        self.structures.iter().all(|structure| structure.family.has_covariance())
    }

    /// Half the mean squared difference across a lag. It is 0 at lag zero.
    pub fn variogram(&self, lag: &Point) -> f64 {
        let nugget = if *lag == [0.0; 3] { 0.0 } else { self.nugget };
        nugget + self.structures.iter().map(|part| part.sill * (1.0 - part.correlation(lag))).sum::<f64>()
    }

    /// The variogram at many lags, which are Cartesian.
    pub fn variogram_at(&self, lags: &Points) -> Result<Vec<f64>> {
        self.check_for(lags)?;
        Ok(lags.iter().map(|lag| self.variogram(lag)).collect())
    }

    /// Fails unless the model is valid for these places.
    pub(crate) fn check_for(&self, points: &Points) -> Result<()> {
        check_variance("the nugget", self.nugget)?;
        self.structures.iter().try_for_each(|structure| structure.check_for(points))
    }
}
