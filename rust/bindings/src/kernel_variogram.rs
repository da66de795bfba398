//! The steps of the kernel-variogram method: fits at the anchors, and their smoothing.

use lsm_core::fit::kernel_variogram;
use lsm_core::model::Average;
use lsm_core::unstable;
use pyo3::prelude::*;

use crate::convert::{Plain, from_bytes, to_bytes, to_python};
use crate::fitted::{Columns, columns};
use crate::job;
use crate::model::Field;
use crate::stationary::{Model, ModelSpec};
use crate::variogram::Local;

#[pyclass(frozen, module = "lsm._core.kernel_variogram")]
struct AnchorFits(kernel_variogram::AnchorFits);

#[pymethods]
impl AnchorFits {
    #[new]
    fn restore(stored: &[u8]) -> PyResult<Self> {
        from_bytes(stored).map(Self)
    }

    fn __getnewargs__(&self) -> PyResult<(Vec<u8>,)> {
        Ok((to_bytes(&self.0)?,))
    }

    #[getter]
    fn models(&self) -> Vec<Option<Model>> {
        self.0.fits.iter().map(|fit| fit.model.clone().map(Model)).collect()
    }

    #[getter]
    fn cost(&self) -> Vec<f64> {
        self.0.fits.iter().map(|fit| fit.cost).collect()
    }

    #[getter]
    fn converged(&self) -> Vec<bool> {
        self.0.fits.iter().map(|fit| fit.converged).collect()
    }

    #[getter]
    fn on_bounds(&self) -> Vec<String> {
        self.0.fits.iter().map(unstable::name_bounds).collect()
    }

    /// With other models, or with other anchors left out of the field.
    fn edited(&self, models: Vec<Option<PyRef<Model>>>, converged: Vec<bool>) -> Self {
        let mut edited = self.0.clone();
        for ((fit, model), converged) in edited.fits.iter_mut().zip(models).zip(converged) {
            (fit.model, fit.converged) = (model.map(|model| model.0.clone()), converged);
        }
        Self(edited)
    }

    /// Without the anchors' places.
    fn table(&self) -> Columns {
        columns(&unstable::anchor_table(&self.0, &[]))
    }

    fn smoothing_from_anchors(&self, py: Python) -> PyResult<f64> {
        job::run(py, |progress| self.0.smoothing_from_anchors(progress))
    }

    fn smooth(&self, smoothing: f64, average: Plain<Average>) -> PyResult<Field> {
        self.0.smooth(smoothing, average.0).map(Field).map_err(to_python)
    }
}

#[pyfunction]
fn fit_anchors(py: Python, local: &Local, spec: Option<&ModelSpec>) -> PyResult<AnchorFits> {
    let spec = spec.map_or_else(unstable::default_anchor_model, |spec| spec.0.clone());
    job::run(py, |progress| kernel_variogram::fit_anchors(&local.0, &spec, progress)).map(AnchorFits)
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<AnchorFits>()?;
    module.add_function(wrap_pyfunction!(fit_anchors, module)?)
}
