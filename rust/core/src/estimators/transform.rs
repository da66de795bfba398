//! The way from the data's units to those in which kriging works, and back.

use ndarray::{Array, Array2, Axis, RemoveAxis};

use super::box_cox::Profiled;
use super::options::Request;
use super::{Bias, BoxCox};
use crate::kriging::{Observations, Targets};
use crate::model::{FittedTransform, NormalScores};
use crate::{Progress, Result};

/// How the values are transformed before they are kriged. Results come back in the data's units.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum ValueTransform {
    /// A power, for skewed, positive values.
    BoxCox(BoxCox),
    /// Each value's normal score, for values of any distribution.
    NormalScore,
}

impl From<BoxCox> for ValueTransform {
    fn from(box_cox: BoxCox) -> Self {
        Self::BoxCox(box_cox)
    }
}

impl ValueTransform {
    pub(super) fn bias(&self) -> Bias {
        if let Self::BoxCox(box_cox) = self { box_cox.bias } else { Bias::Exact }
    }

    /// Whether the units of the transformed values are still to be fitted.
    pub(super) fn is_open(&self) -> Result<bool> {
        if let Self::BoxCox(box_cox) = self { box_cox.is_open() } else { Ok(false) }
    }

    /// Also returns the profile, if a power was fitted.
    pub(super) fn fit(
        &self,
        data: &Observations,
        request: Request,
        profiled: Profiled,
        progress: &Progress,
    ) -> Result<(FittedTransform, Option<Array2<f64>>)> {
        match self {
            Self::BoxCox(box_cox) => {
                box_cox.fit(data, request, profiled, progress).map(|(found, profile)| (found.into(), profile))
            }
            Self::NormalScore => Ok((
                FittedTransform::NormalScores(NormalScores::new(data.values.iter().copied()).into()),
                None,
            )),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Transform {
    /// One for each column of the values.
    pub columns: Vec<Option<FittedTransform>>,
    pub bias: Bias,
}

impl Transform {
    /// The same for every column of `data`.
    pub(crate) fn shared(transform: Option<FittedTransform>, data: &Observations) -> Self {
        Self { columns: vec![transform; data.values.ncols()], bias: Bias::Exact }
    }

    pub(crate) fn is_identity(&self) -> bool {
        self.columns.iter().all(Option::is_none)
    }

    /// What each row's error variance is multiplied by, to first order. A row's columns share one.
    pub(crate) fn error_factors<'a>(&'a self, data: &'a Observations) -> impl Iterator<Item = f64> + 'a {
        data.values.outer_iter().map(|values| {
            let known = values.iter().zip(&self.columns).filter(|(value, _)| !value.is_nan());
            let squares =
                known.map(|(value, each)| each.as_ref().map_or(1.0, |each| each.slope(*value).powi(2)));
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
            if let Some(shift) = transform.box_cox().map(|box_cox| box_cox.shift()) {
                ensure!(
                    !values.iter().any(|value| value + shift <= 0.0),
                    "some values are not positive after the transform's shift of {shift}"
                );
            }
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
            "under a transform blocks have no covariances, since the mean of transformed values is not the transform \
             of their mean; average the fields from simulate over each block instead"
        );
        Ok(())
    }
}
