//! Lattice kriging.

use lsm_core::geometry::Geometry;
use lsm_core::lattice::{LatticeKriging, LatticeSettings, LatticeSummary};
use lsm_core::unstable;
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::convert::{Matrix, Plain, Stack, Trend, Vector, from_bytes, points, to_bytes, trend};
use crate::job;
use crate::kriging::{Observations, Targets};

/// A level's nodes, shape, spacing and centre weights.
type Level<'py> = (Matrix<'py>, Vec<usize>, f64, Vector<'py>);

#[pyclass(frozen, module = "lsm._core.lattice")]
struct Lattice(LatticeKriging);

#[pymethods]
impl Lattice {
    #[new]
    fn new(stored: &[u8]) -> PyResult<Self> {
        from_bytes(stored).map(Self)
    }

    fn __getnewargs__(&self) -> PyResult<(Vec<u8>,)> {
        Ok((self.to_bytes()?,))
    }

    fn to_bytes(&self) -> PyResult<Vec<u8>> {
        to_bytes(&self.0)
    }

    fn summary(&self) -> Plain<LatticeSummary> {
        Plain(self.0.summary())
    }

    fn levels<'py>(&self, py: Python<'py>) -> PyResult<Vec<Level<'py>>> {
        let levels = job::run(py, |progress| self.0.levels(progress))?.into_iter();
        Ok(levels
            .map(|l| (l.nodes.into_pyarray(py), l.shape, l.spacing, l.center_weights.into_pyarray(py)))
            .collect())
    }

    fn with_data(&self, py: Python, data: &Observations, weights: PyReadonlyArray1<f64>) -> PyResult<Self> {
        let weights = weights.as_array().to_vec();
        job::run(py, |progress| self.0.with_data(data.0.clone(), Some(weights), progress)).map(Self)
    }

    fn coefficients<'py>(&self, py: Python<'py>) -> PyResult<Trend<'py>> {
        Ok(trend(py, job::run(py, |progress| self.0.coefficients(progress))?))
    }

    fn predict<'py>(&self, py: Python<'py>, targets: &Targets) -> PyResult<Matrix<'py>> {
        job::array(py, |progress| self.0.predict_mean(&targets.0, progress))
    }

    fn variance<'py>(&self, py: Python<'py>, targets: &Targets) -> PyResult<Matrix<'py>> {
        job::array(py, |progress| unstable::lattice_variance(&self.0, &targets.0, progress))
    }

    fn components<'py>(&self, py: Python<'py>, targets: &Targets) -> PyResult<Stack<'py>> {
        job::array(py, |progress| self.0.components(&targets.0, progress))
    }

    fn simulate<'py>(
        &self,
        py: Python<'py>,
        targets: &Targets,
        count: usize,
        seed: u64,
        with_noise: bool,
    ) -> PyResult<Stack<'py>> {
        job::array(py, |progress| self.0.simulate(&targets.0, count, seed, with_noise, progress))
    }

    fn covariance<'py>(
        &self,
        geometry: Plain<Geometry>,
        first: PyReadonlyArray2<'py, f64>,
        second: PyReadonlyArray2<f64>,
    ) -> PyResult<Matrix<'py>> {
        let (py, first, second) = (first.py(), points(&first, geometry.0)?, points(&second, geometry.0)?);
        job::array(py, |progress| self.0.covariance(&first, &second, progress))
    }

    fn leverage<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<(Vector<'py>, Vector<'py>, Matrix<'py>, Matrix<'py>)> {
        let leverage = job::run(py, |progress| self.0.leverage(progress))?;
        Ok((
            leverage.degrees_of_freedom.into_pyarray(py),
            leverage.generalized_cross_validation.into_pyarray(py),
            leverage.left_out_mean.into_pyarray(py),
            leverage.left_out_variance.into_pyarray(py),
        ))
    }
}

#[pyfunction]
fn plan_nodes<'py>(
    py: Python<'py>,
    settings: Plain<LatticeSettings>,
    data: &Observations,
) -> PyResult<Vec<Matrix<'py>>> {
    let levels = job::run(py, |_| LatticeKriging::plan_nodes(&settings.0, data.0.points()))?;
    Ok(levels.into_iter().map(|nodes| nodes.into_pyarray(py)).collect())
}

#[pyfunction]
fn fit(
    py: Python,
    settings: Plain<LatticeSettings>,
    data: &Observations,
    weights: PyReadonlyArray1<f64>,
) -> PyResult<Lattice> {
    let weights = weights.as_array().to_vec();
    job::run(py, |progress| LatticeKriging::fit(&settings.0, data.0.clone(), Some(weights), progress))
        .map(Lattice)
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Lattice>()?;
    module.add_function(wrap_pyfunction!(plan_nodes, module)?)?;
    module.add_function(wrap_pyfunction!(fit, module)?)
}
