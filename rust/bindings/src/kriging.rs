//! Observations, the places to predict at, and the weights that join them.

use lsm_core::estimators::TrendChoice;
use lsm_core::geometry::Geometry;
use lsm_core::kriging::{self, KrigingSettings, SparseRows, Trend};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::convert::{Matrix, Plain, points, settings, to_python};
use crate::estimators::{NameOr, trend_choice};
use crate::fitted::FittedModel;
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

#[pyclass(frozen, module = "lsm._core.kriging")]
pub struct Neighborhood(pub kriging::Neighborhood);

#[pymethods]
impl Neighborhood {
    #[new]
    fn new(count: Option<usize>, radius: Option<f64>, per_sector: Option<usize>, min_points: usize) -> Self {
        Self(settings!(kriging::Neighborhood { count, radius, per_sector, min_points }))
    }
}

/// The arrays of SciPy's compressed sparse rows.
#[pyclass(frozen, get_all, module = "lsm._core.kriging")]
pub struct Sparse {
    starts: Py<PyArray1<i64>>,
    columns: Py<PyArray1<i64>>,
    values: Py<PyArray1<f64>>,
    width: usize,
}

impl Sparse {
    pub fn new(py: Python, SparseRows { starts, columns, values, width, .. }: SparseRows) -> Self {
        let indices =
            |all: Vec<usize>| PyArray1::from_iter(py, all.into_iter().map(|index| index as i64)).unbind();
        Self {
            starts: indices(starts),
            columns: indices(columns),
            values: values.into_pyarray(py).unbind(),
            width,
        }
    }
}

#[pyfunction]
fn weights(py: Python, model: &FittedModel, targets: &Targets, column: usize) -> PyResult<Sparse> {
    Ok(Sparse::new(py, job::run(py, |progress| model.0.kriging_weights(&targets.0, column, progress))?))
}

/// Each is targets by columns.
#[pyclass(frozen, get_all, module = "lsm._core.kriging")]
struct Diagnostics {
    variance: Py<PyArray2<f64>>,
    lagrange_multiplier: Py<PyArray2<f64>>,
    slope_of_regression: Py<PyArray2<f64>>,
    efficiency: Py<PyArray2<f64>>,
}

#[pyfunction]
fn diagnostics(
    py: Python,
    model: &FittedModel,
    targets: &Targets,
    include_noise: bool,
) -> PyResult<Diagnostics> {
    let found = job::run(py, |progress| model.0.kriging_diagnostics(&targets.0, include_noise, progress))?;
    Ok(Diagnostics {
        variance: found.variance.into_pyarray(py).unbind(),
        lagrange_multiplier: found.lagrange_multiplier.into_pyarray(py).unbind(),
        slope_of_regression: found.slope_of_regression.into_pyarray(py).unbind(),
        efficiency: found.efficiency.into_pyarray(py).unbind(),
    })
}

#[pyfunction]
fn leaves_gaps(model: &FittedModel) -> bool {
    model.0.leaves_gaps()
}

#[pyfunction]
fn trend_axes(model: &FittedModel, column: usize) -> Vec<String> {
    model.0.trend_axes(column)
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(diagnostics, module)?)?;
    module.add_function(wrap_pyfunction!(leaves_gaps, module)?)?;
    module.add_function(wrap_pyfunction!(trend_axes, module)?)?;
    module.add_function(wrap_pyfunction!(weights, module)?)?;
    module.add_class::<Diagnostics>()?;
    module.add_class::<Neighborhood>()?;
    module.add_class::<Sparse>()?;
    module.add_class::<Observations>()?;
    module.add_class::<Targets>()
}
