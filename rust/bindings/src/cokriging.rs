//! Cokriging.

use lsm_core::kriging::cokriging::{self, CokrigingSettings, LeaveOut};
use lsm_core::model::Coregionalization;
use numpy::{IntoPyArray, PyArray3};
use pyo3::prelude::*;

use crate::convert::Plain;
use crate::job;
use crate::kriging::{Forecast, Matrix, Observations, Targets, forecast};

/// The terms, their estimates, and their standard errors where there are any.
type Trend<'py> = (Vec<Vec<usize>>, Matrix<'py>, Option<Matrix<'py>>);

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
        job::run(py, |progress| {
            let built = cokriging::Copredictor::new(&model.0, observations.0.clone(), settings.0, progress);
            if quiet {
                progress.take_warnings();
            }
            built.map(Self)
        })
    }

    fn predict<'py>(&self, py: Python<'py>, targets: &Targets) -> PyResult<Forecast<'py>> {
        Ok(forecast(py, job::run(py, |progress| self.0.predict(&targets.0, progress))?))
    }

    fn predict_mean<'py>(&self, py: Python<'py>, targets: &Targets) -> PyResult<Matrix<'py>> {
        Ok(job::run(py, |progress| self.0.predict_mean(&targets.0, progress))?.into_pyarray(py))
    }

    fn predict_trend<'py>(&self, py: Python<'py>, targets: &Targets) -> PyResult<Matrix<'py>> {
        Ok(job::run(py, |progress| self.0.predict_trend(&targets.0, progress))?.into_pyarray(py))
    }

    fn error_covariance<'py>(
        &self,
        py: Python<'py>,
        targets: &Targets,
        include_noise: bool,
    ) -> PyResult<Bound<'py, PyArray3<f64>>> {
        let found = job::run(py, |progress| self.0.error_covariance(&targets.0, include_noise, progress))?;
        Ok(found.into_pyarray(py))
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
    ) -> PyResult<Bound<'py, PyArray3<f64>>> {
        let fields =
            job::run(py, |progress| self.0.simulate(&targets.0, count, seed, include_noise, progress))?;
        Ok(fields.into_pyarray(py))
    }

    fn coefficients<'py>(&self, py: Python<'py>) -> Vec<Trend<'py>> {
        let trends = self.0.coefficients().into_iter().map(|found| {
            let errors = found.standard_errors.map(|errors| errors.into_pyarray(py));
            (found.terms, found.estimates.into_pyarray(py), errors)
        });
        trends.collect()
    }
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Copredictor>()
}
