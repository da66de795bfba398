//! The Box-Cox transforms of a saved model's columns, on the way to kriging and back.

use ndarray::Array2;
use serde::Deserialize;

use super::Forecast;
use super::container::damaged;
use crate::kriging::{KrigingSettings, Observations, Prediction, Predictor, Targets, Trend};
use crate::model::FittedBoxCox;
use crate::{Progress, Result};

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub(super) enum Bias {
    Exact,
    Taylor,
}

#[derive(Clone, Copy, Deserialize)]
pub(super) struct StoredBoxCox {
    lambda: f64,
    shift: f64,
    center: f64,
    pub bias: Bias,
}

/// One for each column of the values.
pub(super) struct Transforms(Vec<Option<FittedBoxCox>>);

impl Transforms {
    pub(super) fn new(stored: &[Option<StoredBoxCox>], columns: usize) -> Result<Self> {
        if stored.len() != columns {
            return Err(damaged("the transforms do not match the columns"));
        }
        let read = |stored: StoredBoxCox| FittedBoxCox::new(stored.lambda, stored.shift, stored.center);
        let transforms = stored.iter().map(|stored| stored.map(read).transpose().map_err(damaged));
        transforms.collect::<Result<_>>().map(Self)
    }

    /// With the error variances to first order.
    pub(super) fn apply(&self, mut data: Observations) -> Result<Observations> {
        for (mut values, error) in data.values.outer_iter_mut().zip(&mut data.error_variance) {
            let (mut squared_slopes, mut known) = (0.0, 0.0);
            for (value, transform) in values.iter_mut().zip(&self.0) {
                let Some(transform) = transform.filter(|_| !value.is_nan()) else { continue };
                (squared_slopes, known) = (squared_slopes + transform.slope(*value).powi(2), known + 1.0);
                *value = transform.forward(*value).map_err(damaged)?;
            }
            if *error > 0.0 && known > 0.0 {
                *error *= squared_slopes / known;
            }
        }
        data.checked()
    }

    /// Brings normal forecasts of the transformed values back to the data's units.
    pub(super) fn undo(&self, forecast: &mut Forecast, expansion: Option<Expansion>) {
        for (at, mean) in forecast.mean.indexed_iter_mut() {
            let (Some(transform), std) = (&self.0[at.1], &mut forecast.std[at]) else { continue };
            (*mean, *std) = match &expansion {
                None => transform.moments(*mean, *std),
                Some(about) => transform.expanded(*mean, *std, about.trend[at], about.multiplier[at]),
            };
        }
    }
}

/// What Taylor's correction needs at each target.
pub(super) struct Expansion {
    trend: Array2<f64>,
    multiplier: Array2<f64>,
}

/// Simple kriging of ones, which gives the sum of the weights.
pub(super) struct Taylor(Predictor);

impl Taylor {
    pub(super) fn new(ordinary: &Predictor, progress: &Progress) -> Result<Self> {
        let data = ordinary.observations();
        let ones = Observations { values: &data.values * 0.0 + 1.0, ..data.clone() };
        let settings = KrigingSettings { trend: Trend::Known(0.0), ..ordinary.settings().clone() };
        Predictor::new(ordinary.covariance().clone(), ones, settings, progress).map(Self)
    }

    /// `normal` is the ordinary predictor's forecast at `targets`.
    pub(super) fn expansion(
        &self,
        ordinary: &Predictor,
        normal: &Prediction,
        targets: &Targets,
        progress: &Progress,
    ) -> Result<Expansion> {
        let simple = self.0.predict(targets, progress)?;
        // Lagrange's multiplier is what the unknown mean adds to the variance, over its weight.
        let multiplier = Array2::from_shape_fn(simple.mean.dim(), |at| {
            let (added, weight) = (normal.variance[at] - simple.variance[at], 1.0 - simple.mean[at]);
            if weight.abs() < 1e-7 { 0.0 } else { added / weight }
        });
        Ok(Expansion { trend: ordinary.predict_trend(targets, progress)?, multiplier })
    }
}
