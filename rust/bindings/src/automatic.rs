//! The automatic fits of one variogram and of a coregionalisation.

use lsm_core::fit::automatic::{self, Settings, Weighting};
use lsm_core::geometry::Geometry;
use lsm_core::model;
use lsm_core::unstable::{self, Algorithm, LagClasses, Stop};
use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::prelude::*;

use crate::convert::{Plain, settings, to_python};
use crate::job;
use crate::stationary::{Coregionalization, Family, Model, ModelSpec};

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
        spec: Option<&ModelSpec>,
        settings: &FitSettings,
    ) -> PyResult<(Model, FitReport)> {
        let (spec, settings) = settings.with(spec);
        let (model, report) =
            job::run(py, |progress| unstable::fit_variogram(&self.0, &spec, &settings, progress))?;
        Ok((Model(model), FitReport::new(report)))
    }

    fn fit_coregionalization(
        &self,
        py: Python,
        spec: Option<&ModelSpec>,
        algorithm: Plain<Algorithm>,
        settings: &FitSettings,
    ) -> PyResult<(Coregionalization, FitReport)> {
        let (spec, settings) = settings.with(spec);
        let fit =
            |progress: &_| unstable::fit_coregionalization(&self.0, &spec, algorithm.0, &settings, progress);
        job::run(py, fit).map(|(model, report)| (Coregionalization(model), FitReport::new(report)))
    }
}

#[pyclass(frozen, module = "lsm._core.automatic")]
struct FitSettings(Settings);

#[pymethods]
impl FitSettings {
    #[new]
    #[pyo3(signature = (*, weighting, prune, keep, keep_nugget, effort, max_iterations))]
    fn new(
        weighting: Plain<Weighting>,
        prune: f64,
        keep: Vec<usize>,
        keep_nugget: bool,
        effort: usize,
        max_iterations: usize,
    ) -> Self {
        Self(settings!(Settings { weighting: weighting.0, prune, keep, keep_nugget, effort, max_iterations }))
    }
}

impl FitSettings {
    /// With no `spec`, the default candidates, of which as few are kept as fit well.
    fn with(&self, spec: Option<&ModelSpec>) -> (model::ModelSpec, Settings) {
        let mut settings = self.0.clone();
        if spec.is_none() && settings.prune != 0.0 {
            settings.parsimony = automatic::DEFAULT_PARSIMONY;
        }
        (spec.map_or_else(automatic::default_candidates, |spec| spec.0.clone()), settings)
    }
}

#[pyclass(frozen, get_all, module = "lsm._core.automatic")]
struct FitReport {
    cost: f64,
    unpruned_cost: f64,
    history: Vec<f64>,
    converged: bool,
    reason: &'static str,
    dropped: Vec<String>,
    on_bounds: Vec<String>,
}

impl FitReport {
    fn new(report: automatic::FitReport) -> Self {
        let ((unpruned_cost, history, stop), converged) =
            (unstable::fit_history(&report), report.converged());
        let reason = match stop {
            Stop::SmallGradient => "the gradient is zero within the bounds",
            Stop::SmallDecrease => "the cost stopped falling",
            Stop::SmallStep => "the trust region shrank to nothing",
            _ => "max_iterations was reached",
        };
        let automatic::FitReport { cost, dropped, on_bounds, .. } = report;
        Self { cost, unpruned_cost, history, converged, reason, dropped, on_bounds }
    }
}

/// The structures that a fit with no model chooses from, beside a nugget.
#[pyfunction]
fn default_families() -> Vec<Family> {
    automatic::default_candidates().structures.into_iter().map(|structure| Family(structure.family)).collect()
}

#[pyfunction]
fn check_pairs(py: Python, pairs: PyReadonlyArray2<f64>, names: Vec<String>) -> PyResult<()> {
    let pairs = pairs.as_array();
    job::run(py, |progress| unstable::check_pairs(pairs, &names, progress))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Classes>()?;
    module.add_class::<FitReport>()?;
    module.add_class::<FitSettings>()?;
    module.add_function(wrap_pyfunction!(check_pairs, module)?)?;
    module.add_function(wrap_pyfunction!(default_families, module)?)
}
