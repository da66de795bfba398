//! A Box-Cox transform with its shift and centre, and the forecasts that it gives in the data's units.

use super::BoxCox;
use crate::Result;

/// The probability that a normal lies more than one standard deviation below its mean.
pub(crate) const ONE_SIGMA: f64 = 0.158_655_253_931_457_07;

/// Infinite where the interval has no upper end.
pub(crate) fn half_width(low: f64, high: f64) -> f64 {
    if low.is_infinite() { high } else { 0.5 * (high - low) }
}

/// `center^λ · g((z + shift) / center)`, which has the covariance of `g(z + shift)` and keeps its digits.
#[derive(Clone, Copy, Debug)]
pub struct FittedBoxCox {
    power: BoxCox,
    shift: f64,
    center: f64,
    /// `center^λ`.
    unit: f64,
}

impl FittedBoxCox {
    /// `center` is a typical value after the shift.
    pub fn new(lambda: f64, shift: f64, center: f64) -> Result<Self> {
        let unit = center.powf(lambda);
        ensure!(
            lambda.is_finite()
                && shift.is_finite()
                && [center, unit].iter().all(|x| x.is_normal() && *x > 0.0),
            "a Box-Cox transform with lmbda {lambda} and shift {shift} cannot take values near {center:e}; \
             change their units"
        );
        Ok(Self { power: BoxCox(lambda), shift, center, unit })
    }

    /// Fails on a value that is not positive after the shift. A blank stays one.
    pub(crate) fn forward(&self, value: f64) -> Result<f64> {
        ensure!(
            value.is_nan() || value + self.shift > 0.0,
            "the value {value} is not positive after the shift"
        );
        Ok(self.unit * self.power.transform((value + self.shift) / self.center))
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
    pub fn moments(&self, mean: f64, std: f64) -> (f64, f64) {
        if self.power.0 < 0.0 {
            let spread = half_width(self.level(mean - std), self.level(mean + std));
            return (self.level(mean) - self.shift, spread);
        }
        let (mean, std) = self.power.moments(mean / self.unit, std / self.unit);
        (self.center * mean - self.shift, self.center * std)
    }

    /// The same to second order about the trend, given Lagrange's multiplier (Cressie 1993, 3.2.2).
    pub fn expanded(&self, mean: f64, std: f64, trend: f64, multiplier: f64) -> (f64, f64) {
        let (level, lambda) = (self.level(trend), self.power.0);
        let curvature = (1.0 - lambda) * level.powf(1.0 - 2.0 * lambda);
        let corrected = self.level(mean) + curvature * (0.5 * std * std - multiplier);
        (corrected - self.shift, level.powf(1.0 - lambda) * std)
    }

    /// The continuous ranked probability score of such a forecast. It is infinite below λ = 0.
    pub fn crps(&self, mean: f64, std: f64, observed: f64) -> f64 {
        self.center
            * self.power.crps(mean / self.unit, std / self.unit, (observed + self.shift) / self.center)
    }
}
