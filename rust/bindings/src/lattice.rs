//! A lattice's settings, and what only a fitted lattice can tell.

use lsm_core::estimators::FittedModel;
use lsm_core::geometry::Geometry;
use lsm_core::lattice::{self, CenterWeight, LatticeKriging, LatticeSummary, LevelWeights, NoiseCriterion};
use lsm_core::unstable;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::convert::{Matrix, Number, Plain, Stack, points, settings};
use crate::job;
use crate::kriging::{Sparse, Targets};

#[pyclass(frozen, module = "lsm._core.lattice")]
pub struct LatticeSettings(pub lattice::LatticeSettings);

#[pymethods]
impl LatticeSettings {
    /// `level_weights`, `nu` and `center_weight` take the crate's default where they are `None`.
    #[new]
    #[pyo3(signature = (
        *, periodic, chordal, levels, nodes, domain, axis_scales, overlap, buffer, center_weight, level_weights, nu,
        noise_ratio, noise_criterion, normalize
    ))]
    fn new(
        periodic: bool,
        chordal: bool,
        levels: usize,
        nodes: Option<usize>,
        domain: Option<Vec<[f64; 2]>>,
        axis_scales: Option<Vec<f64>>,
        overlap: f64,
        buffer: Option<usize>,
        center_weight: Option<Number>,
        level_weights: Option<Vec<f64>>,
        nu: Option<Number>,
        noise_ratio: Number,
        noise_criterion: Plain<NoiseCriterion>,
        normalize: bool,
    ) -> Self {
        let level_weights =
            level_weights.map(LevelWeights::Given).or(nu.map(|nu| LevelWeights::Smoothness(nu.0)));
        Self(settings!(lattice::LatticeSettings {
            periodic,
            chordal,
            levels,
            nodes,
            domain,
            axis_scales,
            overlap,
            buffer,
            center_weight: center_weight.map(|weight| CenterWeight::Uniform(weight.0)).unwrap_or_default(),
            level_weights: level_weights.unwrap_or(lattice::LatticeSettings::default().level_weights),
            noise_ratio: noise_ratio.0,
            noise_criterion: noise_criterion.0,
            normalize,
        }))
    }

    fn plan_nodes<'py>(
        &self,
        places: PyReadonlyArray2<'py, f64>,
        geometry: Plain<Geometry>,
    ) -> PyResult<Vec<Matrix<'py>>> {
        let (py, places) = (places.py(), points(&places, geometry.0)?);
        let levels = job::run(py, |_| LatticeKriging::plan_nodes(&self.0, &places))?;
        Ok(levels.into_iter().map(|nodes| nodes.into_pyarray(py)).collect())
    }

    /// With one for each node, in the order of [`Self::plan_nodes`].
    fn with_center_weights(&self, weights: Vec<f64>) -> Self {
        let mut settings = self.0.clone();
        settings.center_weight = CenterWeight::ByNode(weights);
        Self(settings)
    }

    /// With one for each node, in the same order.
    fn with_level_weights(&self, weights: Vec<f64>) -> Self {
        let mut settings = self.0.clone();
        settings.level_weights = LevelWeights::ByNode(weights);
        Self(settings)
    }
}

#[pyclass(frozen, get_all, module = "lsm._core.lattice")]
struct Level {
    nodes: Py<PyArray2<f64>>,
    shape: Vec<usize>,
    spacing: f64,
    center_weights: Py<PyArray1<f64>>,
    weights: Py<PyArray1<f64>>,
}

/// One of each for each column of the values.
#[pyclass(frozen, get_all, module = "lsm._core.lattice")]
struct Leverage {
    degrees_of_freedom: Py<PyArray1<f64>>,
    generalized_cross_validation: Py<PyArray1<f64>>,
}

#[pyclass(frozen, module = "lsm._core.lattice")]
pub struct Lattice {
    model: FittedModel,
    #[pyo3(get)]
    sill: f64,
    #[pyo3(get)]
    noise_ratio: f64,
    #[pyo3(get)]
    level_weights: Vec<f64>,
    #[pyo3(get)]
    nu: Option<f64>,
    #[pyo3(get)]
    log_likelihood: f64,
    #[pyo3(get)]
    evaluations: usize,
}

impl Lattice {
    pub fn of(model: &FittedModel) -> Option<Self> {
        let summary = model.lattice()?.summary();
        let evaluations = unstable::lattice_evaluations(&summary);
        let LatticeSummary { process_variance: sill, noise_ratio, level_weights, nu, log_likelihood, .. } =
            summary;
        Some(Self { model: model.clone(), sill, noise_ratio, level_weights, nu, log_likelihood, evaluations })
    }

    fn lattice(&self) -> &LatticeKriging {
        self.model.lattice().expect("it was made from a lattice")
    }
}

#[pymethods]
impl Lattice {
    fn levels(&self, py: Python) -> PyResult<Vec<Level>> {
        let convert = |level: lattice::LatticeLevel| Level {
            nodes: level.nodes.into_pyarray(py).unbind(),
            shape: level.shape,
            spacing: level.spacing,
            center_weights: level.center_weights.into_pyarray(py).unbind(),
            weights: level.weights.into_pyarray(py).unbind(),
        };
        Ok(job::run(py, |progress| self.lattice().levels(progress))?.into_iter().map(convert).collect())
    }

    fn components<'py>(&self, py: Python<'py>, targets: &Targets) -> PyResult<Stack<'py>> {
        job::array(py, |progress| self.lattice().components(&targets.0, progress))
    }

    fn covariance<'py>(
        &self,
        geometry: Plain<Geometry>,
        first: PyReadonlyArray2<'py, f64>,
        second: PyReadonlyArray2<f64>,
    ) -> PyResult<Matrix<'py>> {
        let (py, first, second) = (first.py(), points(&first, geometry.0)?, points(&second, geometry.0)?);
        job::array(py, |progress| self.lattice().covariance(&first, &second, progress))
    }

    fn basis(&self, geometry: Plain<Geometry>, places: PyReadonlyArray2<f64>) -> PyResult<Sparse> {
        let (py, places) = (places.py(), points(&places, geometry.0)?);
        Ok(Sparse::new(py, job::run(py, |progress| self.lattice().basis_functions(&places, progress))?))
    }

    fn basis_coefficients<'py>(&self, py: Python<'py>) -> PyResult<Matrix<'py>> {
        job::array(py, |progress| self.lattice().basis_coefficients(progress))
    }

    fn leverage(&self, py: Python) -> PyResult<Leverage> {
        let found = job::run(py, |progress| self.lattice().leverage(progress))?;
        Ok(Leverage {
            degrees_of_freedom: found.degrees_of_freedom.into_pyarray(py).unbind(),
            generalized_cross_validation: found.generalized_cross_validation.into_pyarray(py).unbind(),
        })
    }
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Lattice>()?;
    module.add_class::<LatticeSettings>()?;
    module.add_class::<Level>()?;
    module.add_class::<Leverage>()
}
