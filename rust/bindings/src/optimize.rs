//! The minimisers on costs written in Python, so that the tests can set them beside SciPy's.

use lsm_core::Error;
use lsm_core::unstable::{self, Bounds, Minimum};
use numpy::{PyArray1, PyReadonlyArray1};

use pyo3::prelude::*;
use pythonize::{depythonize, pythonize};

use crate::convert::to_python;

/// A Python function that returns a tuple: the cost, then one flat array for each derivative.
struct PythonCost<'py> {
    function: Bound<'py, PyAny>,
    raised: Option<PyErr>,
}

impl<'py> PythonCost<'py> {
    fn call(&mut self, point: &[f64], derivatives: &mut [&mut [f64]]) -> Result<f64, Error> {
        let mut attempt = || {
            let returned = self.function.call1((PyArray1::from_slice(self.function.py(), point),))?;
            for (index, derivative) in derivatives.iter_mut().enumerate() {
                let array: PyReadonlyArray1<f64> = returned.get_item(index + 1)?.extract()?;
                derivative.iter_mut().zip(array.as_array()).for_each(|(entry, value)| *entry = *value);
            }
            returned.get_item(0)?.extract()
        };
        attempt().map_err(|error| {
            self.raised = Some(error);
            Error::Interrupted
        })
    }

    fn finish(self, outcome: Result<Minimum, Error>) -> PyResult<Bound<'py, PyAny>> {
        match (outcome, self.raised) {
            (Ok(minimum), _) => Ok(pythonize(self.function.py(), &minimum)?),
            (Err(Error::Interrupted), Some(raised)) => Err(raised),
            (Err(error), _) => Err(to_python(error)),
        }
    }
}

#[pyfunction]
fn minimize<'py>(
    cost: Bound<'py, PyAny>,
    start: Vec<f64>,
    lower: Vec<f64>,
    upper: Vec<f64>,
    settings: &Bound<'py, PyAny>,
) -> PyResult<Bound<'py, PyAny>> {
    let mut cost = PythonCost { function: cost, raised: None };
    let call = |point: &[f64], gradient: &mut [f64]| cost.call(point, &mut [gradient]);
    let outcome = unstable::minimize(call, start, &Bounds { lower, upper }, &depythonize(settings)?);
    cost.finish(outcome)
}

#[pyfunction]
fn least_squares<'py>(
    cost: Bound<'py, PyAny>,
    start: Vec<f64>,
    lower: Vec<f64>,
    upper: Vec<f64>,
    settings: &Bound<'py, PyAny>,
) -> PyResult<Bound<'py, PyAny>> {
    let mut cost = PythonCost { function: cost, raised: None };
    let call =
        |point: &[f64], gradient: &mut [f64], hessian: &mut [f64]| cost.call(point, &mut [gradient, hessian]);
    let outcome = unstable::least_squares(call, start, &Bounds { lower, upper }, &depythonize(settings)?);
    cost.finish(outcome)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(minimize, module)?)?;
    module.add_function(wrap_pyfunction!(least_squares, module)?)
}
