//! The steps of the kernel-variogram method: fits at the anchors, and their smoothing.

use lsm_core::fit::kernel_variogram::{self, AnchorFits};
use lsm_core::model::{Average, ModelSpec};
use pyo3::prelude::*;

use crate::convert::{Plain, to_python};
use crate::job;
use crate::model::Field;
use crate::variogram::Local;

#[pyfunction]
fn fit_anchors(py: Python, local: &Local, spec: Plain<ModelSpec>) -> PyResult<Plain<AnchorFits>> {
    job::run(py, |progress| kernel_variogram::fit_anchors(&local.0, &spec.0, progress)).map(Plain)
}

#[pyfunction]
fn smoothing_from_anchors(py: Python, fits: Plain<AnchorFits>) -> PyResult<f64> {
    job::run(py, |progress| fits.0.smoothing_from_anchors(progress))
}

#[pyfunction]
fn smooth(fits: Plain<AnchorFits>, smoothing: f64, average: Plain<Average>) -> PyResult<Field> {
    fits.0.smooth(smoothing, average.0).map(Field).map_err(to_python)
}

#[pyfunction]
fn default_model() -> Plain<ModelSpec> {
    Plain(lsm_core::unstable::default_anchor_model())
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(fit_anchors, module)?)?;
    module.add_function(wrap_pyfunction!(smoothing_from_anchors, module)?)?;
    module.add_function(wrap_pyfunction!(smooth, module)?)?;
    module.add_function(wrap_pyfunction!(default_model, module)?)
}
