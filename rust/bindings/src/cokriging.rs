//! Cokriging.

use lsm_core::kriging::cokriging::{self, CokrigingSettings, LeaveOut};
use lsm_core::model::Coregionalization;
use pyo3::prelude::*;

use crate::convert::{Forecast, Matrix, Plain, Stack, Trend, forecast, trend};
use crate::job;
use crate::kriging::{Observations, Targets};

#[pyclass(frozen, module = "lsm._core.cokriging")]
struct Copredictor(cokriging::Copredictor);

#[pymethods]
impl Copredictor {
    #[new]
    fn new(
        py: Python,
        model: Plain<Coregionalization>,
        observations: &Observations,
        settings: Plain<CokrigingSettings>,
        quiet: bool,
    ) -> PyResult<Self> {
        let data = observations.0.clone();
        job::build(py, quiet, |progress| cokriging::Copredictor::new(&model.0, data, settings.0, progress))
            .map(Self)
    }

    fn predict<'py>(&self, py: Python<'py>, targets: &Targets) -> PyResult<Forecast<'py>> {
        Ok(forecast(py, job::run(py, |progress| self.0.predict(&targets.0, progress))?))
    }

    fn predict_mean<'py>(&self, py: Python<'py>, targets: &Targets) -> PyResult<Matrix<'py>> {
        job::array(py, |progress| self.0.predict_mean(&targets.0, progress))
    }

    fn predict_trend<'py>(&self, py: Python<'py>, targets: &Targets) -> PyResult<Matrix<'py>> {
        job::array(py, |progress| self.0.predict_trend(&targets.0, progress))
    }

    fn error_covariance<'py>(
        &self,
        py: Python<'py>,
        targets: &Targets,
        include_noise: bool,
    ) -> PyResult<Stack<'py>> {
        job::array(py, |progress| self.0.error_covariance(&targets.0, include_noise, progress))
    }

    fn leave_one_out<'py>(&self, py: Python<'py>, what: Plain<LeaveOut>) -> PyResult<Forecast<'py>> {
        Ok(forecast(py, job::run(py, |progress| self.0.leave_one_out(what.0, progress))?))
    }

    fn simulate<'py>(
        &self,
        py: Python<'py>,
        targets: &Targets,
        count: usize,
        seed: u64,
        include_noise: bool,
    ) -> PyResult<Stack<'py>> {
        job::array(py, |progress| self.0.simulate(&targets.0, count, seed, include_noise, progress))
    }

    fn coefficients<'py>(&self, py: Python<'py>) -> Vec<Trend<'py>> {
        self.0.coefficients().into_iter().map(|found| trend(py, found)).collect()
    }
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Copredictor>()
}
