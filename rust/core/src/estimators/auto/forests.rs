//! The members that are forests: one of the values, and one of the first field's held-out errors, whose
//! quantiles take the place of that field's normal ones.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::Scaling;
use super::field::FieldPrediction;
use super::warp::Warp;
use crate::forest::{Features, ForestSettings, QuantileForest};
use crate::validation::table::KNOTS;
use crate::{Progress, Result};

pub(super) const NAMES: [&str; 2] = ["forest", "forest of errors"];

const TREES: usize = 100;

/// A split sees no output beyond so many standard deviations, so that no single row decides it.
const LARGEST_OUTPUT: f64 = 3.5;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Forests {
    values: QuantileForest,
    errors: QuantileForest,
}

impl Forests {
    /// From the features and the first field's prediction of held-out rows, and their `values`.
    pub(super) fn grow(
        features: &Features,
        (warp, field): (&Warp, &FieldPrediction),
        values: &[f64],
        keys: &[u64],
        seed: u64,
        progress: &Progress,
    ) -> Result<Self> {
        let transformed: Vec<f64> = values.iter().map(|value| warp.forward(*value)).collect();
        let error = |row: usize| {
            Some((transformed[row] - field.mean[row]) / field.std[row]).filter(|error| error.is_finite())
        };
        let errors: Vec<f64> = (0..values.len()).map(|row| error(row).unwrap_or(0.0)).collect();
        let output = |values: &[f64], of: &dyn Fn(f64) -> f64| {
            let scaling = Scaling::of(values.iter().copied());
            values
                .iter()
                .map(|value| of(scaling.apply(*value).clamp(-LARGEST_OUTPUT, LARGEST_OUTPUT)) as f32)
                .collect::<Vec<_>>()
        };
        let of_values = ForestSettings { trees: TREES, leaf: 4, feature_share: 0.4, seed };
        // Errors are mostly noise, so their leaves are larger. The splits follow both their mean and their size.
        let of_errors = ForestSettings { trees: TREES, leaf: 10, feature_share: 0.5, seed };
        let outputs = [output(&errors, &|error| error), output(&errors, &f64::abs)];
        Ok(Self {
            values: QuantileForest::grow(
                features,
                values,
                &[output(&transformed, &|value| value)],
                keys,
                of_values,
                progress,
            )?,
            errors: QuantileForest::grow(features, &errors, &outputs, keys, of_errors, progress)?,
        })
    }

    /// For each forest, targets by [`KNOTS`], in the data's units. `keys` are those of training rows.
    pub(super) fn quantiles(
        &self,
        features: &Features,
        (warp, field): (&Warp, &FieldPrediction),
        keys: Option<&[u64]>,
        progress: &Progress,
    ) -> Result<[Array2<f64>; 2]> {
        let scores = KNOTS.map(|knot| knot.score);
        let mut errors = self.errors.quantiles(features, keys, &scores, progress)?;
        super::for_rows(&mut errors, |target, row| {
            row.iter_mut()
                .for_each(|error| *error = warp.inverse(field.mean[target] + field.std[target] * *error))
        });
        Ok([self.values.quantiles(features, keys, &scores, progress)?, errors])
    }
}
