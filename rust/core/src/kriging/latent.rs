//! What fits and predictors must know of pseudo-values, which stand in for counts and censored values.

use ndarray::ArrayView1;
use serde::{Deserialize, Serialize};

/// Marks the rows that have an error variance as pseudo-values. Their errors are far from normal, so no fit may
/// drop a row or rescale a variance for their size, and their scatter does not show the field's.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct LatentScale {
    /// About the variance of the latent values.
    pub variance: f64,
    /// Whether a default model has a nugget. A single trial cannot show one, and a dispersion does its job.
    pub has_nugget: bool,
    /// The prior standard deviation of what a covariate adds, at its typical distance from its mean. With no
    /// prior, a class of nothing but zeros would have an infinite effect.
    pub effect_std: f64,
}

impl LatentScale {
    /// The prior standard deviation of the coefficient of `column`, which has a mean of 0 and a variance of 1.
    pub(super) fn coefficient_std(&self, column: ArrayView1<f64>) -> f64 {
        // The distance at which the column's variance lies: for a rare class, that to its own rows.
        let distance = column.mapv(|value| value.powi(4)).mean().unwrap_or(1.0).sqrt();
        self.effect_std / distance.max(1.0)
    }
}
