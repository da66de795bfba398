//! Conversions that every area shares.

use lsm_core::Error;
use lsm_core::geometry::{Geometry, Points};
use numpy::PyReadonlyArray2;
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

pyo3::import_exception!(lsm._errors, LsmError);

pub fn to_python(error: Error) -> PyErr {
    match error {
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        other => LsmError::new_err(other.to_string()),
    }
}

/// An argument or a result that is plain dicts, lists and numbers in Python.
pub struct Plain<T>(pub T);

impl<T: DeserializeOwned> FromPyObject<'_, '_> for Plain<T> {
    type Error = PyErr;
    fn extract(object: Borrowed<PyAny>) -> PyResult<Self> {
        pythonize::depythonize(&object).map(Self).map_err(|error| LsmError::new_err(error.to_string()))
    }
}

impl<'py, T: Serialize> IntoPyObject<'py> for Plain<T> {
    type Target = PyAny;
    type Output = Bound<'py, PyAny>;
    type Error = PyErr;
    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        Ok(pythonize::pythonize(py, &self.0)?)
    }
}

pub fn points(coordinates: &PyReadonlyArray2<f64>, geometry: Geometry) -> PyResult<Points> {
    Points::new(coordinates.as_array(), geometry).map_err(to_python)
}

/// A fitted object as CBOR, for pickles and saved files.
pub fn to_bytes<T: Serialize>(value: &T) -> PyResult<Vec<u8>> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).map_err(|error| LsmError::new_err(error.to_string()))?;
    Ok(bytes)
}

pub fn from_bytes<T: DeserializeOwned>(bytes: &[u8]) -> PyResult<T> {
    ciborium::from_reader(bytes)
        .map_err(|error| LsmError::new_err(format!("the stored model is damaged: {error}")))
}
