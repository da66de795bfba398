//! The kernel-variogram method: fits at the anchors, their smoothing, and the whole pipeline.

use lsm_core::fit::kernel_variogram::{self, AnchorFits, KernelVariogram};
use lsm_core::model::{Average, ModelSpec};
use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::convert::{Plain, points, to_python};
use crate::job;
use crate::kriging::Observations;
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
fn fit<'py>(
    py: Python<'py>,
    observations: &Observations,
    spec: Plain<ModelSpec>,
    method: Plain<KernelVariogram>,
    anchors: Option<PyReadonlyArray2<f64>>,
) -> PyResult<Bound<'py, PyDict>> {
    let (mut method, geometry) = (method.0, observations.0.points().geometry());
    method.anchors = anchors.map(|anchors| points(&anchors, geometry)).transpose()?;
    let fit = job::run(py, |progress| method.fit(&observations.0, &spec.0, progress))?;
    let result = PyDict::new(py);
    let (steps, trials) = lsm_core::unstable::kernel_variogram_steps(&fit);
    result.set_item("kriging", Plain(&fit.kriging))?;
    result.set_item("bandwidth", fit.bandwidth)?;
    result.set_item("smoothing", fit.smoothing)?;
    result.set_item("isotropic", fit.isotropic)?;
    result.set_item("nugget_floor", fit.nugget_floor)?;
    result.set_item("variance_factor", fit.variance_factor)?;
    result.set_item("trials", Plain(trials))?;
    if let Some((local, fits)) = steps {
        result.set_item("anchors", fits.anchors.coordinates().into_pyarray(py))?;
        result.set_item("share", local.share)?;
        result.set_item("fits", Plain(fits))?;
    }
    result.set_item("field", Field(fit.field))?;
    Ok(result)
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(fit_anchors, module)?)?;
    module.add_function(wrap_pyfunction!(smoothing_from_anchors, module)?)?;
    module.add_function(wrap_pyfunction!(smooth, module)?)?;
    module.add_function(wrap_pyfunction!(fit, module)?)
}
