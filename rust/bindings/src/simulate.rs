//! Random fields.

use lsm_core::geometry::Geometry;
use lsm_core::simulate;
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::convert::{Matrix, Plain, Stack, points};
use crate::job;
use crate::kriging::{Predictor, Targets};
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

#[pyfunction]
fn conditional<'py>(
    py: Python<'py>,
    predictor: &Predictor,
    targets: &Targets,
    count: usize,
    seed: u64,
    include_noise: bool,
) -> PyResult<Stack<'py>> {
    job::array(py, |progress| predictor.0.simulate(&targets.0, count, seed, include_noise, progress))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(at_points, module)?)?;
    module.add_function(wrap_pyfunction!(on_grid, module)?)?;
    module.add_function(wrap_pyfunction!(conditional, module)?)
}
