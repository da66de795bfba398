//! The automatic fits of one variogram and of a coregionalisation.

use lsm_core::fit::automatic::{self, FitReport, Settings};
use lsm_core::geometry::Geometry;
use lsm_core::model::{Coregionalization, Model, ModelSpec};
use lsm_core::unstable::{self, Algorithm, LagClasses};
use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::prelude::*;

use crate::convert::{Plain, to_python};
use crate::job;

#[pyclass(frozen, module = "lsm._core.automatic")]
struct Classes(LagClasses);

#[pymethods]
impl Classes {
    #[new]
    fn new(
        distance: PyReadonlyArray1<f64>,
        gamma: PyReadonlyArray3<f64>,
        pairs: PyReadonlyArray3<f64>,
        dimension: usize,
        geometry: Plain<Geometry>,
        lags: Option<PyReadonlyArray2<f64>>,
        group: Vec<usize>,
    ) -> PyResult<Self> {
        let classes =
            LagClasses::new(distance.as_array(), gamma.as_array(), pairs.as_array(), dimension, geometry.0);
        let classes = match lags {
            Some(lags) => classes.and_then(|classes| classes.with_directions(lags.as_array(), &group)),
            None => classes,
        };
        classes.map(Self).map_err(to_python)
    }

    fn fit(
        &self,
        py: Python,
        spec: Plain<ModelSpec>,
        settings: Plain<Settings>,
    ) -> PyResult<Plain<(Model, FitReport)>> {
        job::run(py, |progress| unstable::fit_variogram(&self.0, &spec.0, &settings.0, progress)).map(Plain)
    }

    fn fit_coregionalization(
        &self,
        py: Python,
        spec: Plain<ModelSpec>,
        algorithm: Plain<Algorithm>,
        settings: Plain<Settings>,
    ) -> PyResult<Plain<(Coregionalization, FitReport)>> {
        let fit = |progress: &_| {
            unstable::fit_coregionalization(&self.0, &spec.0, algorithm.0, &settings.0, progress)
        };
        job::run(py, fit).map(Plain)
    }
}

#[pyfunction]
fn default_candidates() -> Plain<ModelSpec> {
    Plain(automatic::default_candidates())
}

#[pyfunction]
fn check_pairs(py: Python, pairs: PyReadonlyArray2<f64>, names: Vec<String>) -> PyResult<()> {
    let pairs = pairs.as_array();
    job::run(py, |progress| unstable::check_pairs(pairs, &names, progress))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Classes>()?;
    module.add_function(wrap_pyfunction!(check_pairs, module)?)?;
    module.add_function(wrap_pyfunction!(default_candidates, module)?)
}
