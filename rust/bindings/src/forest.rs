//! The quantile forest alone, so that tests can set it beside other programs'.

use lsm_core::unstable;
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::convert::Matrix;
use crate::job;

#[pyfunction]
fn quantiles<'py>(
    features: PyReadonlyArray2<'py, f64>,
    values: PyReadonlyArray1<f64>,
    targets: PyReadonlyArray2<f64>,
    scores: Vec<f64>,
    seed: u64,
) -> PyResult<Matrix<'py>> {
    let (py, features, values, targets) =
        (features.py(), features.as_array(), values.as_array().to_vec(), targets.as_array());
    job::array(py, |progress| unstable::forest_quantiles(features, &values, targets, &scores, seed, progress))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(quantiles, module)?)
}
