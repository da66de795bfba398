//! Saved models: CBOR and the file's envelope. Python lays out the document.

use ciborium::Value;
use lsm_core::storage::SavedModel;
use lsm_core::unstable::{self, StoredLattice};
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::convert::{Matrix, Plain, from_bytes, to_bytes, to_python};
use crate::job;
use crate::kriging::Observations;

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

#[pyfunction]
fn lattice_without_data(whole: &[u8]) -> PyResult<Plain<StoredLattice>> {
    from_bytes(whole).map(Plain)
}

#[pyfunction]
fn lattice_with_data(
    stored: Plain<StoredLattice>,
    data: &Observations,
    weights: PyReadonlyArray1<f64>,
) -> PyResult<Vec<u8>> {
    stored.0.with_data(&data.0, &weights.as_array().to_vec()).map_err(to_python)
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
    module.add_function(wrap_pyfunction!(lattice_without_data, module)?)?;
    module.add_function(wrap_pyfunction!(lattice_with_data, module)?)?;
    module.add_function(wrap_pyfunction!(predict, module)?)
}
