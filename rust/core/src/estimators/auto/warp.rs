//! The transforms that the fields are fitted under.

use serde::{Deserialize, Serialize};

use super::{quantile, sorted};
use crate::Result;
use crate::model::{FittedBoxCox, FittedTransform, NormalScores};

/// The skewness from which a power is worth trying.
const SKEWED: f64 = 0.5;

/// A transform whose way back is linear above the data, so that no prediction's tail runs away.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Warp {
    transform: Option<FittedTransform>,
    /// For a power: the highest value, its transform, and the slope of the way back there.
    top: Option<[f64; 3]>,
}

fn skewness(values: &[f64]) -> f64 {
    let scaling = super::Scaling::of(values.iter().copied());
    values.iter().map(|value| scaling.apply(*value).powi(3)).sum::<f64>() / values.len() as f64
}

impl Warp {
    /// None, normal scores, and for right-skewed values that are never negative, logarithms or roots.
    pub(super) fn candidates(values: impl IntoIterator<Item = f64>) -> Result<Vec<Self>> {
        let values = sorted(values);
        let (lowest, highest) = (values[0], values[values.len() - 1]);
        let mut found = vec![Self { transform: None, top: None }];
        if lowest == highest {
            return Ok(found);
        }
        let scores = FittedTransform::NormalScores(NormalScores::new(values.iter().copied()).into());
        found.push(Self { transform: Some(scores), top: None });
        // Percentiles, so that one wild value does not make the data look skewed.
        let even: Vec<f64> = (1..100).map(|step| quantile(&values, f64::from(step) / 100.0)).collect();
        if lowest >= 0.0 && skewness(&even) > SKEWED {
            let power = FittedBoxCox::new(if lowest > 0.0 { 0.0 } else { 0.5 }, 0.0, highest)?;
            let top = Some([highest, power.forward(highest), power.slope(highest).recip()]);
            found.push(Self { transform: Some(power.into()), top });
        }
        Ok(found)
    }

    pub(super) fn is_by_rank(&self) -> bool {
        matches!(self.transform, Some(FittedTransform::NormalScores(_)))
    }

    pub(super) fn name(&self) -> &'static str {
        match &self.transform {
            None => "field",
            Some(FittedTransform::BoxCox(power)) if power.lambda() == 0.0 => "field of logarithms",
            Some(FittedTransform::BoxCox(_)) => "field of roots",
            Some(FittedTransform::NormalScores(_)) => "field of normal scores",
        }
    }

    pub(super) fn forward(&self, value: f64) -> f64 {
        self.transform.as_ref().map_or(value, |transform| transform.forward(value))
    }

    pub(super) fn inverse(&self, transformed: f64) -> f64 {
        match (&self.transform, self.top) {
            (None, _) => transformed,
            (_, Some([value, top, slope])) if transformed > top => value + slope * (transformed - top),
            (Some(transform), _) => transform.inverse(transformed),
        }
    }

    /// The derivative of [`Self::forward`].
    pub(super) fn slope(&self, value: f64) -> f64 {
        self.transform.as_ref().map_or(1.0, |transform| transform.slope(value))
    }
}
