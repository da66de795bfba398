//! The families of correlation functions, and what each must say about itself.

use serde::{Deserialize, Serialize};

use super::{Curve, Custom, families};
use crate::Result;

/// A family of correlation functions `ρ(h)` of the scaled distance. Some have a shape parameter.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Family {
    /// `exp(−h)`.
    Exponential,
    /// `exp(−h²)`.
    Gaussian,
    /// `2^(1−ν)/Γ(ν) · t^ν K_ν(t)` with `t = √(2ν) h`; the shape is ν.
    Matern,
    /// `exp(−h^shape)`.
    Stable,
    /// `(1 + h²)^(−shape)`.
    Cauchy,
    /// `1 − 1.5h + 0.5h³` up to `h = 1`.
    Spherical,
    /// `1 − 7h² + 8.75h³ − 3.5h⁵ + 0.75h⁷` up to `h = 1`.
    Cubic,
    /// `(2/π)(acos h − h√(1 − h²))` up to `h = 1`.
    Circular,
    /// `sin(h)/h`.
    Wave,
    /// `2^α Γ(α+1) J_α(h)/h^α`; the shape is α.
    Bessel,
    /// The variogram `h`, with no covariance.
    Linear,
    /// The variogram `h^shape`, with no covariance.
    Power,
    /// A tabulated function.
    Custom(Custom),
}

/// The values that a family's shape may take.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ShapeRange {
    /// The shape's name, such as `nu`.
    pub name: &'static str,
    /// The lowest and highest valid values.
    pub valid: (f64, f64),
    /// The bounds of a fit, unless the user gives others.
    pub fitted: (f64, f64),
    /// Where a fit starts.
    pub start: f64,
}

/// One family's mathematics. A family with no covariance gives `1 − γ` as its correlation.
pub(super) trait Form {
    fn correlation(&self, h: f64, shape: f64) -> f64;

    /// `dρ/dh`, for `h > 0`.
    fn slope(&self, h: f64, shape: f64) -> f64;

    fn shape_range(&self) -> Option<ShapeRange> {
        None
    }

    /// The highest dimension in which the family is valid, if there is one.
    fn highest_dimension(&self, _shape: f64) -> Option<usize> {
        None
    }

    fn has_covariance(&self) -> bool {
        true
    }

    /// A faster way to evaluate many distances than one by one.
    fn curve(&self, _shape: f64) -> Option<Curve> {
        None
    }
}

impl Family {
    pub(super) fn form(&self) -> &dyn Form {
        match self {
            Self::Exponential => &families::Exponential,
            Self::Gaussian => &families::Gaussian,
            Self::Matern => &families::Matern,
            Self::Stable => &families::Stable,
            Self::Cauchy => &families::Cauchy,
            Self::Spherical => &families::Spherical,
            Self::Cubic => &families::Cubic,
            Self::Circular => &families::Circular,
            Self::Wave => &families::Wave,
            Self::Bessel => &families::Bessel,
            Self::Linear => &families::Linear,
            Self::Power => &families::Power,
            Self::Custom(custom) => custom,
        }
    }

    pub(crate) fn name(&self) -> String {
        if let Self::Custom(_) = self { "Custom".into() } else { format!("{self:?}") }
    }

    /// `ρ(h)`, or `1 − γ(h)` for a family with no covariance. A family with no shape ignores it.
    pub fn correlation(&self, h: f64, shape: f64) -> f64 {
        if h == f64::INFINITY && self.has_covariance() { 0.0 } else { self.form().correlation(h, shape) }
    }

    /// `dρ/dh`, for `h > 0`.
    pub(crate) fn slope(&self, h: f64, shape: f64) -> f64 {
        self.form().slope(h, shape)
    }

    /// `dρ/dshape`, by central differences: the Bessel functions have no closed form for it.
    pub(crate) fn shape_slope(&self, h: f64, shape: f64) -> f64 {
        let step = 1e-5 * shape.max(0.01);
        let low = (shape - step).max(0.0);
        (self.correlation(h, shape + step) - self.correlation(h, low)) / (shape + step - low)
    }

    pub(crate) fn shape_range(&self) -> Option<ShapeRange> {
        self.form().shape_range()
    }

    /// False for a variogram that grows without bound.
    pub fn has_covariance(&self) -> bool {
        self.form().has_covariance()
    }

    /// The fastest way to evaluate many distances. Building a table takes a few milliseconds.
    pub(crate) fn curve(&self, shape: f64) -> Curve {
        self.form().curve(shape).unwrap_or_else(|| Curve::Direct(self.clone(), shape))
    }

    pub(crate) fn check_shape(&self, shape: f64) -> Result<()> {
        if let Some(ShapeRange { name, valid: (low, high), .. }) = self.shape_range() {
            ensure!(
                (low..=high).contains(&shape),
                "{}'s {name} must be from {low} to {high}, not {shape}",
                self.name()
            );
        }
        Ok(())
    }

    /// Fails unless the family is valid on this many Cartesian axes.
    pub(crate) fn check_axes(&self, shape: f64, axes: usize) -> Result<()> {
        let highest = self.form().highest_dimension(shape).unwrap_or(axes);
        ensure!(
            axes <= highest,
            "{} is valid in at most {highest} dimensions and these places span {axes}; use Spherical or Exponential",
            self.name()
        );
        Ok(())
    }

    /// Fails unless the family gives a valid covariance when its scales change over space.
    pub(crate) fn check_non_stationary(&self, shape: f64) -> Result<()> {
        ensure!(
            self.has_covariance() && self.form().highest_dimension(shape).is_none(),
            "{} is not a covariance in every dimension, so its scales cannot change over space in one \
             covariance; use Exponential, Matern, Gaussian, Stable or Cauchy, or trend=\"local\"",
            self.name()
        );
        Ok(())
    }
}
