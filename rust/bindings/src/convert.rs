//! Conversions that every area shares.

use lsm_core::Error;
use lsm_core::geometry::{Geometry, Points};
use lsm_core::kriging::{Coefficients, Prediction};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyArray3, PyReadonlyArray2};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

pyo3::import_exception!(lsm._runtime.errors, LsmError);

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

pub type Vector<'py> = Bound<'py, PyArray1<f64>>;
pub type Matrix<'py> = Bound<'py, PyArray2<f64>>;
pub type Stack<'py> = Bound<'py, PyArray3<f64>>;

/// The mean, the surface's variance and the noise.
pub type Forecast<'py> = (Matrix<'py>, Matrix<'py>, Matrix<'py>);

pub fn forecast(py: Python<'_>, found: Prediction) -> Forecast<'_> {
    (found.mean.into_pyarray(py), found.variance.into_pyarray(py), found.noise.into_pyarray(py))
}

/// The terms, their estimates, and their standard errors where there are any.
pub type Trend<'py> = (Vec<Vec<usize>>, Matrix<'py>, Option<Matrix<'py>>);

pub fn trend(py: Python<'_>, found: Coefficients) -> Trend<'_> {
    let errors = found.standard_errors.map(|errors| errors.into_pyarray(py));
    (found.terms, found.estimates.into_pyarray(py), errors)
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
