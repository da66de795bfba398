//! A Box-Cox transform with its shift and centre, and the moments that it gives in the data's units.

use serde::{Deserialize, Serialize};

use super::BoxCoxPower;
use crate::Result;

/// Infinite where the interval has no upper end.
pub(crate) fn half_width(low: f64, high: f64) -> f64 {
    if low.is_infinite() { high } else { 0.5 * (high - low) }
}

/// `center^λ · g((z + shift) / center)`, which has the covariance of `g(z + shift)` and keeps its digits.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(try_from = "StoredTransform", into = "StoredTransform")]
pub struct FittedBoxCox {
    power: BoxCoxPower,
    shift: f64,
    center: f64,
    /// `center^λ`.
    unit: f64,
}

#[derive(Serialize, Deserialize)]
struct StoredTransform {
    lambda: f64,
    shift: f64,
    center: f64,
}

impl TryFrom<StoredTransform> for FittedBoxCox {
    type Error = crate::Error;
    fn try_from(StoredTransform { lambda, shift, center }: StoredTransform) -> Result<Self> {
        Self::new(lambda, shift, center)
    }
}

impl From<FittedBoxCox> for StoredTransform {
    fn from(FittedBoxCox { power, shift, center, .. }: FittedBoxCox) -> Self {
        Self { lambda: power.0, shift, center }
    }
}

impl FittedBoxCox {
    /// `center` is a typical value after the shift.
    pub(crate) fn new(lambda: f64, shift: f64, center: f64) -> Result<Self> {
        let (unit, (lowest, highest)) = (center.powf(lambda), BoxCoxPower::VALID);
        ensure!(
            (lowest..=highest).contains(&lambda)
                && shift.is_finite()
                && [center, unit].iter().all(|x| x.is_normal() && *x > 0.0),
            "a Box-Cox transform with lmbda {lambda} and shift {shift} cannot take values near {center:e}; \
             change their units"
        );
        Ok(Self { power: BoxCoxPower(lambda), shift, center, unit })
    }

    /// The power λ.
    pub fn lambda(&self) -> f64 {
        self.power.0
    }

    /// What is added to the values first.
    pub fn shift(&self) -> f64 {
        self.shift
    }

    /// From the data's units to those of the covariance. NaN below minus the shift.
    pub fn forward(&self, value: f64) -> f64 {
        self.unit * self.power.transform((value + self.shift) / self.center)
    }

    /// Undoes [`Self::forward`]. What lies beyond the transform's range goes to its end.
    pub fn inverse(&self, transformed: f64) -> f64 {
        self.level(transformed) - self.shift
    }

    /// What [`Self::forward`] multiplies the transform of the values over their centre by.
    pub(crate) fn unit(&self) -> f64 {
        self.unit
    }

    /// `g(z + shift)` less [`Self::forward`].
    pub(crate) fn offset(&self) -> f64 {
        self.power.transform(self.center)
    }

    /// The derivative of [`Self::forward`].
    pub(crate) fn slope(&self, value: f64) -> f64 {
        (value + self.shift).powf(self.power.0 - 1.0)
    }

    /// The value plus the shift.
    fn level(&self, transformed: f64) -> f64 {
        self.center * self.power.inverse(transformed / self.unit)
    }

    /// The mean and standard deviation of a value whose transform is normal. Below λ = 0 it has neither,
    /// and these are its median and half the width of its 68.3 % interval.
    pub(crate) fn moments(&self, mean: f64, std: f64) -> (f64, f64) {
        if self.power.0 < 0.0 {
            return (self.inverse(mean), half_width(self.level(mean - std), self.level(mean + std)));
        }
        let (mean, std) = self.power.moments(mean / self.unit, std / self.unit);
        (self.center * mean - self.shift, self.center * std)
    }

    /// The same to second order about the trend, given Lagrange's multiplier (Cressie 1993, 3.2.2).
    pub(crate) fn expanded(&self, mean: f64, std: f64, trend: f64, multiplier: f64) -> (f64, f64) {
        let (level, lambda) = (self.level(trend), self.power.0);
        let curvature = (1.0 - lambda) * level.powf(1.0 - 2.0 * lambda);
        let corrected = self.level(mean) + curvature * (0.5 * std * std - multiplier);
        (corrected - self.shift, level.powf(1.0 - lambda) * std)
    }

    /// The continuous ranked probability score of such a value. It is infinite below λ = 0.
    pub(crate) fn crps(&self, mean: f64, std: f64, observed: f64) -> f64 {
        self.center
            * self.power.crps(mean / self.unit, std / self.unit, (observed + self.shift) / self.center)
    }
}
