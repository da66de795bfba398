//! Kernels: the weight of a point for an anchor.

use serde::{Deserialize, Serialize};

use crate::numeric::simd::exp_in_place;

/// A point's weight as a function of `u`, its distance from an anchor in bandwidths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kernel {
    /// `exp(−u²/2)`.
    #[default]
    Gaussian,
    /// 1 up to `u = 1`, and 0 beyond.
    Box,
    /// `1 − u²` up to `u = 1`, and 0 beyond.
    Epanechnikov,
    /// 1 everywhere, which gives the ordinary sample variogram.
    Constant,
}

impl Kernel {
    /// What to take from every `u²` of an anchor. A Gaussian kernel is measured from the nearest point, which
    /// cancels when the weights are normalised, so that a far anchor does not underflow. The others have an
    /// edge, and `slack` keeps rounding from deciding whether a point on it counts.
    pub(super) fn offset(self, nearest: f64, slack: f64) -> f64 {
        match self {
            Self::Gaussian => nearest,
            Self::Box => 2.0 * slack,
            Self::Epanechnikov | Self::Constant => 0.0,
        }
    }

    /// The `u²` beyond which weights are under a few millionths of the largest.
    pub(super) fn squared_radius(self) -> f64 {
        match self {
            Self::Gaussian => 25.0,
            Self::Box | Self::Epanechnikov => 1.0,
            Self::Constant => f64::INFINITY,
        }
    }

    /// Replaces each `u²` by its weight.
    #[inline(always)]
    pub(super) fn weigh(self, squares: &mut [f64]) {
        match self {
            Self::Gaussian => {
                squares.iter_mut().for_each(|square| *square *= -0.5);
                exp_in_place(squares);
            }
            Self::Box => squares.iter_mut().for_each(|square| *square = f64::from(*square <= 1.0)),
            Self::Epanechnikov => squares.iter_mut().for_each(|square| *square = (1.0 - *square).max(0.0)),
            Self::Constant => squares.fill(1.0),
        }
    }
}
