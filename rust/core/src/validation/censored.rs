//! Scores where some observations are only limits.
//!
//! Values beyond a common limit count as equal to it, in predictions and observations alike. That is the
//! threshold-weighted CRPS (Gneiting and Ranjan 2011), which an honest distribution still minimises.

use ndarray::{ArrayView1, ArrayView2};

use super::Scores;
use super::scores::{Outcome, average};
use super::table::{KNOTS, LEVELS, QuantileTable};
use crate::Result;
use crate::numeric::normal;

/// The common limit lies beyond this share of the rows' own, so that a few coarse ones do not hide all the values.
const COMMON_SHARE: f64 = 0.9;

/// The limit that most of the values below one lie under, and the same for those above.
pub(crate) fn common_limits(values: ArrayView1<f64>, censoring: &[i8]) -> [Option<f64>; 2] {
    [-1, 1].map(|side| {
        let own = values.iter().zip(censoring).filter(|(_, own)| **own == side);
        let mut limits: Vec<f64> = own.map(|(limit, _)| -f64::from(side) * limit).collect();
        let rank = (COMMON_SHARE * limits.len() as f64) as usize;
        (!limits.is_empty())
            .then(|| -f64::from(side) * *limits.select_nth_unstable_by(rank, f64::total_cmp).1)
    })
}

/// The probabilities of the quantiles that [`censored_scores`] takes.
pub fn scored_levels() -> Vec<f64> {
    KNOTS.iter().map(|knot| normal::cdf(knot.score)).collect()
}

/// `quantiles` are rows by [`scored_levels`]. `censoring` is −1 where the truth lies below the value, and 1 where above.
pub fn censored_scores(
    observed: ArrayView1<f64>,
    censoring: &[i8],
    quantiles: ArrayView2<f64>,
) -> Result<Scores> {
    ensure!(
        quantiles.dim() == (observed.len(), LEVELS) && censoring.len() == observed.len(),
        "the shapes do not agree"
    );
    let (common, score) = (common_limits(observed, censoring), normal::quantile(0.5 + 0.5 * Scores::LEVEL));
    let outcome = |row: usize| {
        let own = |side: i8, open: f64| if censoring[row] == side { observed[row] } else { open };
        let low = own(-1, f64::NEG_INFINITY).max(common[0].unwrap_or(f64::NEG_INFINITY));
        let high = own(1, f64::INFINITY).min(common[1].unwrap_or(f64::INFINITY)).max(low);
        let values = quantiles.row(row).to_vec();
        let (curve, observed) =
            (QuantileTable::curve_of(&values, [low, high]), observed[row].clamp(low, high));
        let interval = [-score, score].map(|score| curve.at_score(score));
        Outcome { observed, mean: curve.moments().0, interval, crps: curve.crps(observed) }
    };
    average((0..observed.len()).map(outcome))
}
