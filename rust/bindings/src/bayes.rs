//! The Bayesian transformed Gaussian model.

use lsm_core::bayes::{self, BayesSettings, Posterior, Quantity};
use lsm_core::model::{Model, ModelSpec};
use lsm_core::unstable;
use lsm_core::{Progress, Result};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::convert::{Matrix, Plain, Vector, to_python};
use crate::job;
use crate::kriging::{Observations, Targets};

type Given<'py> = PyReadonlyArray1<'py, f64>;

#[pyclass(frozen, module = "lsm._core.bayes")]
struct BayesianModel(bayes::BayesianModel);

#[pymethods]
impl BayesianModel {
    #[new]
    fn new(
        spec: Plain<ModelSpec>,
        observations: &Observations,
        settings: Plain<BayesSettings>,
    ) -> PyResult<Self> {
        bayes::BayesianModel::new(&spec.0, &observations.0, settings.0).map(Self).map_err(to_python)
    }

    fn degrees_of_freedom(&self) -> usize {
        unstable::bayesian_scaling(&self.0).0
    }

    fn center(&self) -> f64 {
        unstable::bayesian_scaling(&self.0).1
    }

    fn correlation(&self, parameters: Vec<f64>) -> Plain<Model> {
        Plain(unstable::bayesian_correlation(&self.0, &parameters))
    }

    fn sample(&self, py: Python) -> PyResult<Plain<Posterior>> {
        job::run(py, |progress| self.0.sample(progress)).map(Plain)
    }

    fn predict(
        &self,
        py: Python,
        posterior: Plain<Posterior>,
        targets: &Targets,
        quantity: Plain<Quantity>,
    ) -> PyResult<Mixture> {
        job::run(py, |progress| self.0.predict(&posterior.0, &targets.0, quantity.0, progress)).map(Mixture)
    }

    fn leave_one_out(&self, py: Python, posterior: Plain<Posterior>) -> PyResult<Mixture> {
        job::run(py, |progress| self.0.leave_one_out(&posterior.0, progress)).map(Mixture)
    }
}

#[pyclass(frozen, module = "lsm._core.bayes")]
struct Mixture(bayes::Mixture);

impl Mixture {
    fn at<'py>(
        &self,
        values: Given<'py>,
        work: fn(&bayes::Mixture, &[f64], &Progress) -> Result<Vec<f64>>,
    ) -> PyResult<Vector<'py>> {
        let (py, values) = (values.py(), values.as_slice()?);
        job::array(py, |progress| work(&self.0, values, progress))
    }
}

#[pymethods]
impl Mixture {
    fn quantiles<'py>(&self, py: Python<'py>, probabilities: Vec<f64>) -> PyResult<Matrix<'py>> {
        job::array(py, |progress| self.0.quantiles(&probabilities, progress))
    }

    fn cdf<'py>(&self, values: Given<'py>) -> PyResult<Vector<'py>> {
        self.at(values, bayes::Mixture::cdf)
    }

    fn exceedance<'py>(&self, values: Given<'py>) -> PyResult<Vector<'py>> {
        self.at(values, bayes::Mixture::exceedance)
    }

    fn pdf<'py>(&self, values: Given<'py>) -> PyResult<Vector<'py>> {
        self.at(values, bayes::Mixture::pdf)
    }

    fn crps<'py>(&self, values: Given<'py>) -> PyResult<Vector<'py>> {
        self.at(values, bayes::Mixture::crps)
    }
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<BayesianModel>()?;
    module.add_class::<Mixture>()
}
