//! Predictive distributions and their scores.

use lsm_core::geometry::Geometry;
use lsm_core::unstable::{self, Outcome};
use lsm_core::validation::{self, PredictiveDistribution};
use lsm_core::{Progress, Result};
use ndarray::{Array2, ArrayView2};
use numpy::{IntoPyArray, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::convert::{Matrix, Plain, Stack, from_bytes, points, to_bytes, to_python};
use crate::job;

type Given<'py> = PyReadonlyArray2<'py, f64>;

#[pyclass(frozen, get_all, module = "lsm._core.distribution")]
pub struct Moments {
    mean: Py<PyArray2<f64>>,
    std: Py<PyArray2<f64>>,
}

impl Moments {
    pub fn new(py: Python, found: validation::Moments) -> Self {
        Self { mean: found.mean.into_pyarray(py).unbind(), std: found.std.into_pyarray(py).unbind() }
    }
}

#[pyclass(frozen, module = "lsm._core.distribution")]
pub struct Distribution(pub PredictiveDistribution);

impl Distribution {
    fn at<'py>(
        &self,
        values: Given<'py>,
        work: fn(&PredictiveDistribution, ArrayView2<f64>, &Progress) -> Result<Array2<f64>>,
    ) -> PyResult<Matrix<'py>> {
        let (py, values) = (values.py(), values.as_array());
        job::array(py, |progress| work(&self.0, values, progress))
    }
}

#[pymethods]
impl Distribution {
    #[new]
    fn restore(stored: &[u8]) -> PyResult<Self> {
        from_bytes(stored).map(Self)
    }

    fn __getnewargs__(&self) -> PyResult<(Vec<u8>,)> {
        Ok((to_bytes(&self.0)?,))
    }

    #[staticmethod]
    fn normal(mean: Given, std: Given) -> PyResult<Self> {
        PredictiveDistribution::normal(mean.as_array().to_owned(), std.as_array().to_owned())
            .map(Self)
            .map_err(to_python)
    }

    #[getter]
    fn shape(&self) -> (usize, usize) {
        self.0.dim()
    }

    #[getter]
    fn is_normal(&self) -> bool {
        unstable::is_normal(&self.0)
    }

    fn moments(&self, py: Python) -> PyResult<Moments> {
        Ok(Moments::new(py, job::run(py, |progress| self.0.moments(progress))?))
    }

    fn quantiles<'py>(&self, py: Python<'py>, probabilities: Vec<f64>) -> PyResult<Stack<'py>> {
        job::array(py, |progress| self.0.quantiles(&probabilities, progress))
    }

    fn cdf<'py>(&self, values: Given<'py>) -> PyResult<Matrix<'py>> {
        self.at(values, PredictiveDistribution::cdf)
    }

    fn exceedance<'py>(&self, values: Given<'py>) -> PyResult<Matrix<'py>> {
        self.at(values, PredictiveDistribution::exceedance)
    }

    fn pdf<'py>(&self, values: Given<'py>) -> PyResult<Matrix<'py>> {
        self.at(values, PredictiveDistribution::pdf)
    }

    fn crps<'py>(&self, values: Given<'py>) -> PyResult<Matrix<'py>> {
        self.at(values, PredictiveDistribution::crps)
    }
}

#[pyclass(frozen, get_all, module = "lsm._core.distribution")]
struct Scores {
    rmse: f64,
    mae: f64,
    bias: f64,
    crps: f64,
    coverage: f64,
    interval_length: f64,
}

/// The scores of any distribution, from its values at each target.
#[pyfunction]
fn score(
    observed: PyReadonlyArray1<f64>,
    mean: PyReadonlyArray1<f64>,
    low: PyReadonlyArray1<f64>,
    high: PyReadonlyArray1<f64>,
    crps: PyReadonlyArray1<f64>,
) -> PyResult<Scores> {
    let [observed, mean, low, high, crps] =
        [&observed, &mean, &low, &high, &crps].map(|each| each.as_array());
    let outcome = |at| Outcome {
        observed: observed[at],
        mean: mean[at],
        interval: [low[at], high[at]],
        crps: crps[at],
    };
    let validation::Scores { rmse, mae, bias, crps, coverage, interval_length, .. } =
        unstable::average_outcomes((0..observed.len()).map(outcome)).map_err(to_python)?;
    Ok(Scores { rmse, mae, bias, crps, coverage, interval_length })
}

#[pyfunction]
fn scored_levels() -> Vec<f64> {
    unstable::scored_levels()
}

#[pyfunction]
fn censored_score(
    observed: PyReadonlyArray1<f64>,
    censoring: PyReadonlyArray1<i8>,
    quantiles: Given,
) -> PyResult<Scores> {
    let found =
        unstable::censored_scores(observed.as_array(), &censoring.as_array().to_vec(), quantiles.as_array());
    let validation::Scores { rmse, mae, bias, crps, coverage, interval_length, .. } =
        found.map_err(to_python)?;
    Ok(Scores { rmse, mae, bias, crps, coverage, interval_length })
}

/// The test rows of each fold.
#[pyfunction]
fn gap_folds(
    py: Python,
    places: Given,
    geometry: Plain<Geometry>,
    count: usize,
    seed: u64,
) -> PyResult<Vec<Vec<usize>>> {
    let places = points(&places, geometry.0)?;
    Ok(job::run(py, |_| validation::gap_folds(&places, count, seed))?
        .into_iter()
        .map(|fold| fold.test)
        .collect())
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(gap_folds, module)?)?;
    module.add_function(wrap_pyfunction!(censored_score, module)?)?;
    module.add_function(wrap_pyfunction!(scored_levels, module)?)?;
    module.add_class::<Distribution>()?;
    module.add_class::<Moments>()?;
    module.add_class::<Scores>()?;
    module.add_function(wrap_pyfunction!(score, module)?)
}
