//! A saved model that kriges Box-Cox transforms, and answers in the data's units.

use ndarray::Array1;
use serde::Deserialize;

use super::Forecast;
use crate::kriging::{KrigingSettings, Observations, Predictor, Targets, Trend};
use crate::model::{BoxCox, Covariance};
use crate::{Progress, Result};

/// The probability that a normal lies more than one standard deviation below its mean.
pub(super) const ONE_SIGMA: f64 = 0.158_655_253_931_457_07;

/// Infinite where the interval has no upper end.
pub(super) fn half_width(low: f64, high: f64) -> f64 {
    if low.is_infinite() { high } else { 0.5 * (high - low) }
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Bias {
    Exact,
    Taylor,
}

/// What is kriged is `center^λ · g((z + shift) / center)`.
#[derive(Deserialize)]
pub(super) struct StoredBoxCox {
    lambda: f64,
    shift: f64,
    center: f64,
    bias: Bias,
}

impl StoredBoxCox {
    fn unit(&self) -> f64 {
        self.center.powf(self.lambda)
    }

    /// With the error variances to first order.
    pub(super) fn apply(&self, mut data: Observations) -> Result<Observations> {
        for (values, error) in data.values.outer_iter().zip(&mut data.error_variance) {
            let known = || values.iter().filter(|value| !value.is_nan());
            let squared_slope = |value: &f64| (value + self.shift).powf(2.0 * (self.lambda - 1.0));
            if *error > 0.0 {
                *error *= known().map(squared_slope).sum::<f64>() / known().count() as f64;
            }
        }
        let (power, unit) = (BoxCox(self.lambda), self.unit());
        data.values.mapv_inplace(|value| unit * power.transform((value + self.shift) / self.center));
        data.checked()
    }

    /// The value plus the shift.
    fn level(&self, transformed: f64) -> f64 {
        self.center * BoxCox(self.lambda).inverse(transformed / self.unit())
    }

    pub(super) fn moments(&self, mean: f64, std: f64) -> (f64, f64) {
        if self.lambda < 0.0 {
            return (
                self.level(mean) - self.shift,
                half_width(self.level(mean - std), self.level(mean + std)),
            );
        }
        let (mean, std) = BoxCox(self.lambda).moments(mean / self.unit(), std / self.unit());
        (self.center * mean - self.shift, self.center * std)
    }

    /// To second order about the trend (Cressie 1993, 3.2.2).
    fn expanded(&self, mean: f64, std: f64, trend: f64, multiplier: f64) -> (f64, f64) {
        let (level, lambda) = (self.level(trend), self.lambda);
        let curvature = (1.0 - lambda) * level.powf(1.0 - 2.0 * lambda);
        let corrected = self.level(mean) + curvature * (0.5 * std * std - multiplier);
        (corrected - self.shift, level.powf(1.0 - lambda) * std)
    }
}

pub(super) struct Transformed {
    transform: StoredBoxCox,
    predictor: Predictor,
    /// For Taylor's correction: simple kriging of ones, which gives the weights' sum.
    simple: Option<Predictor>,
}

impl Transformed {
    pub(super) fn new(
        transform: StoredBoxCox,
        covariance: Covariance,
        data: Observations,
        settings: KrigingSettings,
        progress: &Progress,
    ) -> Result<Self> {
        let data = transform.apply(data)?;
        let simple = (transform.bias == Bias::Taylor).then(|| {
            let ones = Observations { values: &data.values * 0.0 + 1.0, ..data.clone() };
            let settings = KrigingSettings { trend: Trend::Known(0.0), ..settings.clone() };
            Predictor::new(covariance.clone(), ones, settings, progress)
        });
        let predictor = Predictor::new(covariance, data, settings, progress)?;
        Ok(Self { transform, predictor, simple: simple.transpose()? })
    }

    pub(super) fn predict(
        &self,
        targets: &Targets,
        factors: &Array1<f64>,
        progress: &Progress,
    ) -> Result<Forecast> {
        let normal = self.predictor.predict(targets, progress)?;
        let taylor = match &self.simple {
            Some(simple) => {
                Some((simple.predict(targets, progress)?, self.predictor.predict_trend(targets, progress)?))
            }
            None => None,
        };
        let mut std = normal.std() * factors;
        let mut mean = normal.mean;
        for (at, mean) in mean.indexed_iter_mut() {
            (*mean, std[at]) = match &taylor {
                None => self.transform.moments(*mean, std[at]),
                Some((simple, trend)) => {
                    // Lagrange's multiplier is what the unknown mean adds to the variance, over its weight.
                    let (added, weight) = (normal.variance[at] - simple.variance[at], 1.0 - simple.mean[at]);
                    let multiplier = if weight.abs() < 1e-7 { 0.0 } else { added / weight };
                    self.transform.expanded(*mean, std[at], trend[at], multiplier)
                }
            };
        }
        Ok(Forecast { mean, std })
    }
}
