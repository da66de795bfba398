//! The range of possible values.

use serde::{Deserialize, Serialize};

use super::{quantile, sorted};
use crate::Result;
use crate::estimators::Dataset;
use crate::estimators::details::rounded;
use crate::model::normal_scores::is_pile;

/// The tops of shares and of percentages.
const WHOLES: [f64; 2] = [1.0, 100.0];

/// Values are taken for shares if they run from below the first part of a whole to above the second, and no further.
const SHARE_SPAN: (f64, f64) = (0.5, 0.9);

/// The range of possible values. What a member predicts beyond a limit lies on it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Limits {
    /// Zero for values that are never negative. 1 or 100 for those that also come within a tenth of it
    /// and never pass it.
    #[default]
    Auto,
    /// Any value is possible.
    None,
    /// The lowest and the highest, either of which may be infinite.
    Between(f64, f64),
}

impl Limits {
    pub(super) fn resolve(self, data: &Dataset) -> Result<[Option<f64>; 2]> {
        let values = sorted(data.observations.values.iter().copied());
        let (lowest, highest) = (values[0], values[values.len() - 1]);
        Ok(match self {
            Self::Auto if lowest >= 0.0 => {
                let repeats = values.iter().rev().take_while(|value| **value == highest).count();
                let is_whole = |whole: &f64| {
                    let spans = lowest < SHARE_SPAN.0 * whole && highest > SHARE_SPAN.1 * whole;
                    highest <= *whole && spans || highest == *whole && is_pile(repeats, values.len())
                };
                [Some(0.0), WHOLES.into_iter().find(is_whole)]
            }
            Self::Auto | Self::None => [None; 2],
            Self::Between(low, high) => {
                ensure!(low < high, "limits must be a lower and a higher value, not {low} and {high}");
                ensure!(
                    low <= lowest && highest <= high,
                    "y runs from {} to {}, beyond limits=({low}, {high}); widen the limits, or correct those rows",
                    rounded(lowest, 6),
                    rounded(highest, 6)
                );
                [low, high].map(|limit| Some(limit).filter(|limit| limit.is_finite()))
            }
        })
    }
}

/// The share of the other values, from a limit on, whose distance from it sets its margin.
const NEAREST: f64 = 0.05;

/// How near to each limit a prediction counts as lying on it: half the least that the data show, where
/// they pile up there. An average of quantiles otherwise reaches a limit only where every member does.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Margins([f64; 2]);

impl Margins {
    pub(super) fn new(data: &Dataset, limits: [Option<f64>; 2]) -> Self {
        Self(limits.map(|limit| {
            let distances =
                sorted(limit.iter().flat_map(|limit| {
                    data.observations.values.iter().map(move |value| (value - limit).abs())
                }));
            let repeats = distances.partition_point(|distance| *distance == 0.0);
            if is_pile(repeats, data.len()) && repeats < distances.len() {
                0.5 * quantile(&distances[repeats..], NEAREST)
            } else {
                0.0
            }
        }))
    }

    pub(super) fn are_sound(self) -> bool {
        self.0.iter().all(|margin| *margin >= 0.0)
    }

    /// Takes what lies within a margin beyond its limit. What lies twice as far stays, so nothing jumps.
    pub(super) fn apply(self, value: f64, [low, high]: [f64; 2]) -> f64 {
        let Self([lower, upper]) = self;
        let pull = |margin: f64, distance: f64| (2.0 * margin - distance).clamp(0.0, 2.0 * margin);
        value - pull(lower, value - low) + pull(upper, high - value)
    }
}
