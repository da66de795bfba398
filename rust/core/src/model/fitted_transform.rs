//! A fitted transform of the values, of either kind.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{FittedBoxCox, NormalScores};

/// The way from the data's units to those of the covariance, and back.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum FittedTransform {
    /// A power.
    BoxCox(FittedBoxCox),
    /// Normal scores.
    NormalScores(Arc<NormalScores>),
}

impl From<FittedBoxCox> for FittedTransform {
    fn from(box_cox: FittedBoxCox) -> Self {
        Self::BoxCox(box_cox)
    }
}

impl FittedTransform {
    /// The power, if it is one.
    pub fn box_cox(&self) -> Option<&FittedBoxCox> {
        if let Self::BoxCox(box_cox) = self { Some(box_cox) } else { None }
    }

    /// From the data's units to those of the covariance.
    pub fn forward(&self, value: f64) -> f64 {
        match self {
            Self::BoxCox(box_cox) => box_cox.forward(value),
            Self::NormalScores(scores) => scores.forward(value),
        }
    }

    /// Undoes [`Self::forward`].
    pub fn inverse(&self, transformed: f64) -> f64 {
        match self {
            Self::BoxCox(box_cox) => box_cox.inverse(transformed),
            Self::NormalScores(scores) => scores.inverse(transformed),
        }
    }

    /// The derivative of [`Self::forward`].
    pub(crate) fn slope(&self, value: f64) -> f64 {
        match self {
            Self::BoxCox(box_cox) => box_cox.slope(value),
            Self::NormalScores(scores) => scores.slope(value),
        }
    }

    /// The mean and the standard deviation of a value whose transform is normal.
    pub(crate) fn moments(&self, mean: f64, std: f64) -> (f64, f64) {
        match self {
            Self::BoxCox(box_cox) => box_cox.moments(mean, std),
            Self::NormalScores(scores) if std > 0.0 => scores.with_curve(mean, std, |curve| curve.moments()),
            Self::NormalScores(scores) => (scores.inverse(mean), 0.0),
        }
    }
}
