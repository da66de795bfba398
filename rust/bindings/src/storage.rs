//! Saved models: CBOR and the file's envelope. Python adds its settings and its table's labels.

use ciborium::Value;
use lsm_core::storage::SavedModel;
use lsm_core::unstable;
use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::convert::{Matrix, Plain, from_bytes, to_bytes, to_python};
use crate::fitted::FittedModel;
use crate::job;

#[pyfunction]
fn encode(value: Plain<Value>) -> PyResult<Vec<u8>> {
    to_bytes(&value.0)
}

#[pyfunction]
fn decode(content: &[u8]) -> PyResult<Plain<Value>> {
    from_bytes(content).map(Plain)
}

#[pyfunction]
fn header(content: &[u8]) -> Vec<u8> {
    unstable::header(content)
}

#[pyfunction]
fn unwrap(file: &[u8]) -> PyResult<&[u8]> {
    unstable::unwrap(file).map_err(to_python)
}

/// The model in a file's content. Of a `Tiled` it only checks the data.
#[pyfunction]
fn read(py: Python, content: &[u8]) -> PyResult<Option<FittedModel>> {
    Ok(job::run(py, |_| unstable::read_document(content))?.map(FittedModel))
}

/// Writes the file that a Rust program would, with the settings as the crate has them.
#[pyfunction]
fn save(py: Python, model: &FittedModel, path: std::path::PathBuf) -> PyResult<()> {
    job::run(py, |_| model.0.save(path))
}

/// The mean and the standard deviation that a Rust program gets from the file.
#[pyfunction]
fn predict<'py>(
    py: Python<'py>,
    path: std::path::PathBuf,
    places: PyReadonlyArray2<f64>,
) -> PyResult<(Matrix<'py>, Matrix<'py>)> {
    let places = places.as_array().to_owned();
    let found = job::run(py, |progress| SavedModel::open(&path, progress)?.predict(places.view(), progress))?;
    Ok((found.mean.into_pyarray(py), found.std.into_pyarray(py)))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("SIGNATURE", PyBytes::new(module.py(), unstable::SIGNATURE))?;
    module.add_function(wrap_pyfunction!(encode, module)?)?;
    module.add_function(wrap_pyfunction!(decode, module)?)?;
    module.add_function(wrap_pyfunction!(header, module)?)?;
    module.add_function(wrap_pyfunction!(unwrap, module)?)?;
    module.add_function(wrap_pyfunction!(save, module)?)?;
    module.add_function(wrap_pyfunction!(read, module)?)?;
    module.add_function(wrap_pyfunction!(predict, module)?)
}
