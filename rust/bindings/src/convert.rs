//! Conversions that every area shares.

use lsm_core::Error;
use lsm_core::geometry::{Geometry, Points};
use lsm_core::model::Parameter;
use lsm_core::unstable;
use numpy::{PyArray1, PyArray2, PyArray3, PyReadonlyArray2};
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

/// The crate's default settings with some fields replaced. Its types may gain fields, so no literal can build them.
macro_rules! settings {
    ($($kind:ident)::+ { $($field:ident $(: $value:expr)?),* $(,)? }) => {{
        let mut settings = $($kind)::+::default();
        $($(let $field = $value;)? settings.$field = $field;)*
        settings
    }};
}
pub(crate) use settings;

pub type Vector<'py> = Bound<'py, PyArray1<f64>>;
pub type Matrix<'py> = Bound<'py, PyArray2<f64>>;
pub type Stack<'py> = Bound<'py, PyArray3<f64>>;

/// A parameter as Python's models hold it: a number, `None`, or a `Free` with its start and bounds.
pub struct Number(pub Parameter);

impl FromPyObject<'_, '_> for Number {
    type Error = PyErr;
    fn extract(object: Borrowed<PyAny>) -> PyResult<Self> {
        if !object.hasattr("start")? {
            return Ok(Self(object.extract::<Option<f64>>()?.map_or(Parameter::FREE, Parameter::Fixed)));
        }
        let finite =
            |name| PyResult::Ok(object.getattr(name)?.extract::<Option<f64>>()?.filter(|x| x.is_finite()));
        Ok(Self(Parameter::Free { start: finite("start")?, low: finite("low")?, high: finite("high")? }))
    }
}

pub fn points(coordinates: &PyReadonlyArray2<f64>, geometry: Geometry) -> PyResult<Points> {
    Points::new(coordinates.as_array(), geometry).map_err(to_python)
}

/// A fitted object as CBOR, for pickles and saved files.
pub fn to_bytes<T: Serialize>(value: &T) -> PyResult<Vec<u8>> {
    unstable::encode(value).map_err(to_python)
}

pub fn from_bytes<T: DeserializeOwned>(bytes: &[u8]) -> PyResult<T> {
    unstable::decode(bytes).map_err(to_python)
}
