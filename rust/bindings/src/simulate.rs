//! Random fields.

use lsm_core::geometry::Geometry;
use lsm_core::simulate;
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::convert::{Matrix, Plain, points};
use crate::job;
use crate::model::AnyCovariance;

#[pyfunction]
fn at_points<'py>(
    py: Python<'py>,
    covariance: AnyCovariance,
    places: PyReadonlyArray2<f64>,
    geometry: Plain<Geometry>,
    count: usize,
    seed: u64,
) -> PyResult<Matrix<'py>> {
    let places = points(&places, geometry.0)?;
    job::array(py, |progress| simulate::at_points(&covariance.0, &places, count, seed, progress))
}

#[pyfunction]
fn on_grid<'py>(
    py: Python<'py>,
    covariance: AnyCovariance,
    axes: Vec<PyReadonlyArray1<f64>>,
    geometry: Plain<Geometry>,
    count: usize,
    seed: u64,
) -> PyResult<Matrix<'py>> {
    let axes: Vec<Vec<f64>> = axes.iter().map(|axis| axis.as_array().to_vec()).collect();
    job::array(py, |progress| simulate::on_grid(&covariance.0, &axes, geometry.0, count, seed, progress))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(at_points, module)?)?;
    module.add_function(wrap_pyfunction!(on_grid, module)?)
}
