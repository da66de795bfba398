//! Observations, and the places to predict at.

use lsm_core::estimators::TrendChoice;
use lsm_core::geometry::Geometry;
use lsm_core::kriging::{self, KrigingSettings, Trend};
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::convert::{Matrix, Plain, points, settings, to_python};
use crate::estimators::{NameOr, trend_choice};
use crate::job;

#[pyclass(frozen, module = "lsm._core.kriging")]
pub struct Observations(pub kriging::Observations);

#[pymethods]
impl Observations {
    #[new]
    fn new(
        coordinates: PyReadonlyArray2<f64>,
        geometry: Plain<Geometry>,
        values: PyReadonlyArray2<f64>,
        covariates: PyReadonlyArray2<f64>,
        error_variance: PyReadonlyArray1<f64>,
    ) -> PyResult<Self> {
        kriging::Observations::new(points(&coordinates, geometry.0)?, values.as_array())
            .and_then(|observations| observations.with_covariates(covariates.as_array()))
            .and_then(|observations| observations.with_error_variance(error_variance.as_array().to_vec()))
            .map(Self)
            .map_err(to_python)
    }

    fn canonical_order<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<i64>>> {
        let order = job::run(py, |_| Ok(lsm_core::unstable::canonical_order(&self.0)))?;
        Ok(PyArray1::from_iter(py, order.into_iter().map(|row| row as i64)))
    }

    /// The values less their trend by ordinary least squares, without the terms that the data cannot determine.
    fn residuals<'py>(&self, py: Python<'py>, trend: NameOr<f64>) -> PyResult<Matrix<'py>> {
        let trend =
            if let TrendChoice::Given(trend) = trend_choice(trend)? { trend } else { Trend::Constant };
        let settings = settings!(KrigingSettings { trend, drop_undetermined: true });
        job::array(py, |_| kriging::residuals(&self.0, &settings))
    }
}

#[pyclass(frozen, module = "lsm._core.kriging")]
pub struct Targets(pub kriging::Targets);

#[pymethods]
impl Targets {
    #[new]
    fn new(
        coordinates: PyReadonlyArray2<f64>,
        geometry: Plain<Geometry>,
        covariates: PyReadonlyArray2<f64>,
        block: Option<(Vec<f64>, usize)>,
    ) -> PyResult<Self> {
        let targets =
            kriging::Targets::from(points(&coordinates, geometry.0)?).with_covariates(covariates.as_array());
        match block {
            Some((sides, steps)) => targets.and_then(|targets| targets.with_blocks(&sides, steps)),
            None => targets,
        }
        .map(Self)
        .map_err(to_python)
    }
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Observations>()?;
    module.add_class::<Targets>()
}
