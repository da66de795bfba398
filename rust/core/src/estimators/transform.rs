//! The way from the data's units to those in which kriging works, and back.

use ndarray::{Array, Axis, RemoveAxis};

use super::Bias;
use crate::Result;
use crate::kriging::{Observations, Targets};
use crate::model::FittedBoxCox;

#[derive(Clone, Debug)]
pub(crate) struct Transform {
    /// One for each column of the values.
    pub columns: Vec<Option<FittedBoxCox>>,
    pub bias: Bias,
}

impl Transform {
    /// The same for every column of `data`.
    pub(crate) fn shared(box_cox: Option<FittedBoxCox>, data: &Observations) -> Self {
        Self { columns: vec![box_cox; data.values.ncols()], bias: Bias::Exact }
    }

    pub(crate) fn is_identity(&self) -> bool {
        self.columns.iter().all(Option::is_none)
    }

    /// What each row's error variance is multiplied by, to first order. A row's columns share one.
    pub(crate) fn error_factors<'a>(&'a self, data: &'a Observations) -> impl Iterator<Item = f64> + 'a {
        data.values.outer_iter().map(|values| {
            let known = values.iter().zip(&self.columns).filter(|(value, _)| !value.is_nan());
            let squares = known.map(|(value, each)| each.map_or(1.0, |each| each.slope(*value).powi(2)));
            squares.clone().sum::<f64>() / squares.count() as f64
        })
    }

    pub(crate) fn apply(&self, data: &Observations) -> Result<Observations> {
        let mut transformed = data.clone();
        if self.is_identity() {
            return Ok(transformed);
        }
        for (mut values, transform) in transformed.values.columns_mut().into_iter().zip(&self.columns) {
            let Some(transform) = transform else { continue };
            ensure!(
                !values.iter().any(|value| value + transform.shift() <= 0.0),
                "some values are not positive after the transform's shift of {}",
                transform.shift()
            );
            values.mapv_inplace(|value| transform.forward(value));
        }
        if data.error_variance.iter().any(|variance| *variance > 0.0) {
            let factors = self.error_factors(data);
            transformed
                .error_variance
                .iter_mut()
                .zip(factors)
                .for_each(|(variance, factor)| *variance *= factor);
        }
        transformed.checked()
    }

    /// The last axis is that of the columns.
    pub(crate) fn inverse<D: RemoveAxis>(&self, mut values: Array<f64, D>) -> Array<f64, D> {
        let last = Axis(values.ndim() - 1);
        for (mut column, transform) in values.axis_iter_mut(last).zip(&self.columns) {
            if let Some(transform) = transform {
                column.mapv_inplace(|value| transform.inverse(value));
            }
        }
        values
    }

    pub(crate) fn check_targets(&self, targets: &Targets) -> Result<()> {
        ensure!(
            targets.are_points() || self.is_identity(),
            "block does not go with a transform, since the mean of transformed values is not the transform \
             of their mean; average the fields from simulate over each block instead"
        );
        Ok(())
    }
}
