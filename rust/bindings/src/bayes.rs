//! The Box-Cox transform's moments, and the Bayesian transformed Gaussian model.

use lsm_core::bayes::{self, BayesSettings, Posterior, Quantity};
use lsm_core::model::{Model, ModelSpec};
use lsm_core::unstable::{self, BoxCox};
use lsm_core::{Progress, Result};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use rayon::prelude::*;

use crate::convert::{Plain, to_python};
use crate::job;
use crate::kriging::{Matrix, Observations, Targets};

type Vector<'py> = Bound<'py, PyArray1<f64>>;
type Given<'py> = PyReadonlyArray1<'py, f64>;

/// The means and standard deviations of values whose transforms are normal.
#[pyfunction]
fn moments<'py>(
    py: Python<'py>,
    lmbda: f64,
    mean: Given,
    std: Given,
) -> PyResult<(Vector<'py>, Vector<'py>)> {
    let (mean, std) = (mean.as_slice()?, std.as_slice()?);
    let (mean, std): (Vec<f64>, Vec<f64>) = job::run(py, |_| {
        Ok((mean, std).into_par_iter().map(|(mean, std)| BoxCox(lmbda).moments(*mean, *std)).unzip())
    })?;
    Ok((mean.into_pyarray(py), std.into_pyarray(py)))
}

#[pyfunction]
fn crps<'py>(py: Python<'py>, lmbda: f64, mean: Given, std: Given, observed: Given) -> PyResult<Vector<'py>> {
    let given = (mean.as_slice()?, std.as_slice()?, observed.as_slice()?);
    let score = |(mean, std, observed): (&f64, &f64, &f64)| BoxCox(lmbda).crps(*mean, *std, *observed);
    Ok(job::run(py, |_| Ok(given.into_par_iter().map(score).collect::<Vec<_>>()))?.into_pyarray(py))
}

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
        Plain(self.0.correlation(&parameters))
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
        Ok(job::run(py, |progress| work(&self.0, values, progress))?.into_pyarray(py))
    }
}

#[pymethods]
impl Mixture {
    fn quantiles<'py>(&self, py: Python<'py>, probabilities: Vec<f64>) -> PyResult<Matrix<'py>> {
        Ok(job::run(py, |progress| self.0.quantiles(&probabilities, progress))?.into_pyarray(py))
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
    module.add_function(wrap_pyfunction!(moments, module)?)?;
    module.add_function(wrap_pyfunction!(crps, module)?)?;
    module.add_class::<BayesianModel>()?;
    module.add_class::<Mixture>()
}
