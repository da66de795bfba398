//! The transforms that the fields are fitted under.

use serde::{Deserialize, Serialize};

use super::{knob, quantile, sorted};
use crate::Result;
use crate::model::{FittedBoxCox, FittedTransform, NormalScores};

/// A transform whose way back is linear above the data, so that no prediction's tail runs away.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Warp {
    transform: Option<FittedTransform>,
    /// The highest value, its transform, and the slope of the way back there.
    top: [f64; 3],
}

fn skewness(values: &[f64]) -> f64 {
    let scaling = super::Scaling::of(values.iter().copied());
    values.iter().map(|value| scaling.apply(*value).powi(3)).sum::<f64>() / values.len() as f64
}

impl Warp {
    /// The likeliest first.
    pub(super) fn candidates(values: impl IntoIterator<Item = f64>) -> Result<Vec<Self>> {
        let values = sorted(values);
        let (lowest, highest) = (values[0], values[values.len() - 1]);
        let new = |transform: Option<FittedTransform>| {
            let top = transform.as_ref().map_or([highest, highest, 1.0], |own| {
                [highest, own.forward(highest), own.slope(highest).recip()]
            });
            Self { transform, top }
        };
        let even: Vec<f64> = (1..100).map(|step| quantile(&values, f64::from(step) / 100.0)).collect();
        let mut found = Vec::new();
        for kind in std::env::var("FIELDS").unwrap_or("li".into()).chars() {
            let skewed = skewness(&even) > knob("SKEW", 0.5);
            match kind {
                'i' => found.push(new(None)),
                'n' => found.push(Self {
                    transform: Some(FittedTransform::NormalScores(
                        NormalScores::new(values.iter().copied()).into(),
                    )),
                    top: [highest, 1e9, 0.0],
                }),
                'p' if skewed && lowest >= 0.0 => found.push(new(Some(
                    FittedBoxCox::new(if lowest > 0.0 { 0.0 } else { 0.5 }, 0.0, highest)?.into(),
                ))),
                'l' if skewed => {
                    let above = &values[values.partition_point(|value| *value <= lowest)..];
                    let (mut low, mut high) = (
                        (quantile(above, knob("FLOOR", 0.1)) - lowest).ln(),
                        (100.0 * (highest - lowest)).ln(),
                    );
                    for _ in 0..50 {
                        let middle = 0.5 * (low + high);
                        let logs: Vec<f64> =
                            even.iter().map(|value| (value - lowest + middle.exp()).ln()).collect();
                        *(if skewness(&logs) > 0.0 { &mut high } else { &mut low }) = middle;
                    }
                    found.push(new(Some(FittedBoxCox::new(0.0, high.exp() - lowest, high.exp())?.into())));
                }
                _ => {}
            }
        }
        if found.is_empty() {
            found.push(new(None));
        }
        Ok(found)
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
        let [value, top, slope] = self.top;
        match &self.transform {
            None => transformed,
            Some(_) if transformed > top => value + slope * (transformed - top),
            Some(transform) => transform.inverse(transformed),
        }
    }

    /// The derivative of [`Self::forward`].
    pub(super) fn slope(&self, value: f64) -> f64 {
        self.transform.as_ref().map_or(1.0, |transform| transform.slope(value))
    }
}
