//! Any covariance, and its matrices.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::pairs::Pairs;
use super::{Kernel, Model, ParameterField};
use crate::geometry::Points;
use crate::numeric::require_memory;
use crate::numeric::simd::lane_count;
use crate::{Progress, Result};

/// What kriging and simulation take: a stationary model or a parameter field.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Covariance {
    /// The same everywhere.
    Stationary(Model),
    /// With parameters that change over space.
    Field(ParameterField),
}

impl From<Model> for Covariance {
    fn from(model: Model) -> Self {
        Self::Stationary(model)
    }
}

impl From<ParameterField> for Covariance {
    fn from(field: ParameterField) -> Self {
        Self::Field(field)
    }
}

impl Covariance {
    /// The covariance matrix of observations at `points`, nugget included.
    pub fn matrix(&self, points: &Points, progress: &Progress) -> Result<Array2<f64>> {
        let order = points.len();
        require_memory(16.0 * (order as f64).powi(2), "the covariance matrix", "ask for fewer places")?;
        let kernel = Kernel::new(self, points)?;
        ensure!(kernel.has_covariance(), "a model with Linear or Power has a variogram but no covariance");
        let mut matrix = faer::Mat::zeros(order, order);
        kernel.sites(points)?.fill_matrix(matrix.as_mut(), progress)?;
        Ok(Array2::from_shape_fn((order, order), |(i, j)| matrix[(i.max(j), i.min(j))]))
    }

    /// The covariances of the surface, with no nugget: `first` by `second`.
    pub fn between(&self, first: &Points, second: &Points, progress: &Progress) -> Result<Array2<f64>> {
        require_memory(
            8.0 * first.len() as f64 * second.len() as f64,
            "the covariance matrix",
            "ask for fewer places",
        )?;
        second.require_space(first.geometry(), first.dimension())?;
        let kernel = Kernel::new(self, first)?;
        ensure!(kernel.has_covariance(), "a model with Linear or Power has a variogram but no covariance");
        let (rows, packed, mut pairs) =
            (kernel.sites(first)?, kernel.sites(second)?.packed(), Pairs::default());
        let mut matrix = Array2::zeros((first.len(), second.len()));
        for (index, mut row) in matrix.outer_iter_mut().enumerate() {
            let values = pairs.against(&rows, index, &packed, second.len().div_ceil(lane_count()));
            row.assign(&ndarray::aview1(&values[..second.len()]));
            progress.check()?;
        }
        Ok(matrix)
    }
}
