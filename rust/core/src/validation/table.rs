//! Predictive distributions as a table of quantiles, for those that have no formula.

use std::sync::LazyLock;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::numeric::score_curve::{Knot, ScoreCurve};

/// The quantiles of each target.
pub(crate) const LEVELS: usize = 33;

/// Their normal scores, from the probability 0.0007 to 0.9993.
pub(crate) static KNOTS: LazyLock<[Knot; LEVELS]> =
    LazyLock::new(|| std::array::from_fn(|level| Knot::new(0.2 * (level as f64 - (LEVELS / 2) as f64))));

/// Between and beyond its quantiles a distribution is linear in the normal score, so a normal one is exact.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct QuantileTable {
    /// Targets by [`KNOTS`], never falling along a row.
    pub quantiles: Array2<f64>,
    /// What lies beyond a limit lies on it.
    pub limits: [f64; 2],
}

impl QuantileTable {
    pub(crate) const UNLIMITED: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

    pub(crate) fn curve(&self, target: usize) -> ScoreCurve<'_> {
        let values = self.quantiles.row(target).to_slice().expect("the table is contiguous");
        Self::curve_of(values, self.limits)
    }

    pub(crate) fn curve_of(values: &[f64], limits: [f64; 2]) -> ScoreCurve<'_> {
        ScoreCurve { knots: &*KNOTS, values, limits }
    }
}
