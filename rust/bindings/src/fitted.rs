//! The fitted model of any estimator, and what its fit found.

use lsm_core::estimators::{self, Cell, Table};
use lsm_core::kriging::{Neighbors, Trend};
use lsm_core::model::FittedTransform;
use lsm_core::unstable::{self, StoredFit};
use numpy::ToPyArray;
use pyo3::prelude::*;

use crate::convert::{Matrix, Plain, Stack, Vector, from_bytes, to_bytes, to_python};
use crate::distribution::{Distribution, Moments};
use crate::estimators::Dataset;
use crate::job;
use crate::kriging::Targets;
use crate::lattice::Lattice;
use crate::model::AnyCovariance;
use crate::stationary::Coregionalization;

#[pyclass(frozen, get_all, module = "lsm._core.fitted")]
struct Coefficient {
    column: usize,
    factors: Vec<usize>,
    estimate: f64,
    standard_error: Option<f64>,
}

#[pyclass(frozen, get_all, module = "lsm._core.fitted")]
struct Transform {
    /// `None` for normal scores.
    lmbda: Option<f64>,
    shift: f64,
}

#[pyclass(frozen, get_all, module = "lsm._core.fitted")]
struct InformationCriteria {
    log_likelihood: f64,
    aic: f64,
    bic: f64,
}

#[pyclass(frozen, get_all, module = "lsm._core.fitted")]
struct PriorStd {
    std: f64,
    noise: f64,
    scale: f64,
    anisotropy: f64,
}

#[pyclass(frozen, get_all, module = "lsm._core.fitted")]
struct Member {
    name: String,
    weight: f64,
    crps: Option<f64>,
}

/// The trend and the neighbourhood as the fit settled them.
#[pyclass(frozen, module = "lsm._core.fitted")]
struct Resolved {
    trend: Trend,
    /// For each column, in the data's units.
    #[pyo3(get)]
    known_means: Option<Vec<f64>>,
    /// The size of a moving neighbourhood that was asked for by its count.
    #[pyo3(get)]
    nearest: Option<usize>,
}

#[pymethods]
impl Resolved {
    #[getter]
    fn trend(&self) -> Plain<Cell> {
        Plain(unstable::trend_cell(self.trend))
    }

    #[getter]
    fn radius(&self) -> Option<f64> {
        if let Trend::Local { radius } = self.trend { Some(radius) } else { None }
    }
}

#[pyclass(frozen, module = "lsm._core.fitted")]
struct Posterior {
    draws: lsm_core::bayes::Posterior,
    #[pyo3(get)]
    shift: f64,
    #[pyo3(get)]
    priors: std::collections::BTreeMap<String, Vec<f64>>,
}

#[pymethods]
impl Posterior {
    #[getter]
    fn names(&self) -> Vec<String> {
        self.draws.names.clone()
    }

    #[getter]
    fn effective_sample_size(&self) -> f64 {
        self.draws.effective_sample_size
    }

    /// A row for each draw: λ, the named parameters, and the weight.
    fn table(&self) -> Vec<Vec<f64>> {
        let draws = self.draws.parameters.iter().zip(&self.draws.lambdas).zip(&self.draws.weights);
        let rows = draws.flat_map(|((parameters, lambdas), weights)| {
            lambdas
                .iter()
                .zip(weights)
                .map(|(lambda, weight)| [&[*lambda], &parameters[..], &[*weight]].concat())
        });
        rows.collect()
    }

    fn quantiles(&self, probability: f64) -> Vec<f64> {
        self.draws.quantiles(probability)
    }
}

/// Each column's name, with its entries.
pub type Columns = Vec<(String, Plain<Vec<Cell>>)>;

pub fn columns(table: &Table) -> Columns {
    table.columns.iter().map(|(name, cells)| (name.clone(), Plain(cells.clone()))).collect()
}

#[pyclass(frozen, module = "lsm._core.fitted")]
pub struct FittedModel(pub estimators::FittedModel);

#[pymethods]
impl FittedModel {
    /// From [`Self::to_bytes`].
    #[new]
    fn restore(py: Python, data: &Dataset, stored: &[u8]) -> PyResult<Self> {
        let stored: StoredFit = from_bytes(stored)?;
        job::run(py, |_| stored.into_model(data.0.clone())).map(Self)
    }

    /// A saved model's content, less the data and the settings.
    fn to_bytes(&self) -> PyResult<Vec<u8>> {
        to_bytes(&StoredFit::new(&self.0).map_err(to_python)?)
    }

    fn with_data(&self, py: Python, data: &Dataset) -> PyResult<Self> {
        job::run(py, |progress| self.0.with_data(data.0.clone(), progress)).map(Self)
    }

    fn with_covariance(&self, covariance: AnyCovariance) -> Self {
        Self(unstable::with_covariance(&self.0, covariance.0))
    }

    fn unprepared(&self) -> Self {
        Self(unstable::unprepared(&self.0))
    }

    fn predict_mean<'py>(&self, py: Python<'py>, targets: &Targets) -> PyResult<Matrix<'py>> {
        job::array(py, |progress| self.0.predict_mean(&targets.0, progress))
    }

    fn predict_moments(&self, py: Python, targets: &Targets, include_noise: bool) -> PyResult<Moments> {
        let predict = |progress: &_| {
            self.0.predict_distribution(&targets.0, include_noise, progress)?.moments(progress)
        };
        Ok(Moments::new(py, job::run(py, predict)?))
    }

    fn predict_distribution(
        &self,
        py: Python,
        targets: &Targets,
        include_noise: bool,
    ) -> PyResult<Distribution> {
        job::run(py, |progress| self.0.predict_distribution(&targets.0, include_noise, progress))
            .map(Distribution)
    }

    fn predict_trend<'py>(&self, py: Python<'py>, targets: &Targets) -> PyResult<Matrix<'py>> {
        job::array(py, |progress| self.0.predict_trend(&targets.0, progress))
    }

    fn predict_covariance<'py>(
        &self,
        py: Python<'py>,
        targets: &Targets,
        include_noise: bool,
    ) -> PyResult<Stack<'py>> {
        job::array(py, |progress| self.0.predict_covariance(&targets.0, include_noise, progress))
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

    fn leave_one_out(&self, py: Python, each_value: bool) -> PyResult<Option<Distribution>> {
        Ok(job::run(py, |progress| unstable::leave_one_out(&self.0, each_value, progress))?.map(Distribution))
    }

    fn information_criteria(&self, py: Python) -> PyResult<Option<InformationCriteria>> {
        let found = job::run(py, |progress| self.0.information_criteria(progress))?;
        Ok(found.map(|found| InformationCriteria {
            log_likelihood: found.log_likelihood,
            aic: found.aic,
            bic: found.bic,
        }))
    }

    fn coefficients(&self, py: Python) -> PyResult<Option<Vec<Coefficient>>> {
        let convert = |estimators::Coefficient { column, factors, estimate, standard_error, .. }| {
            Coefficient { column, factors, estimate, standard_error }
        };
        Ok(job::run(py, |progress| self.0.coefficients(progress))?
            .map(|found| found.into_iter().map(convert).collect()))
    }

    fn covariate_importance(&self, py: Python) -> PyResult<Vec<(String, f64)>> {
        job::run(py, |progress| self.0.covariate_importance(progress))
    }

    #[getter]
    fn members(&self) -> Vec<Member> {
        self.0
            .members()
            .into_iter()
            .map(|estimators::Member { name, weight, crps, .. }| Member { name, weight, crps })
            .collect()
    }

    #[getter]
    fn limits(&self) -> [Option<f64>; 2] {
        self.0.limits()
    }

    #[getter]
    fn covariance(&self) -> Option<AnyCovariance> {
        self.0.covariance().cloned().map(AnyCovariance)
    }

    #[getter]
    fn coregionalization(&self) -> Option<Coregionalization> {
        self.0.coregionalization().cloned().map(Coregionalization)
    }

    #[getter]
    fn posterior(&self) -> Option<Posterior> {
        let (draws, settings) = (self.0.posterior()?.clone(), unstable::bayesian_settings(&self.0)?);
        Some(Posterior { draws, shift: settings.shift, priors: settings.priors.clone() })
    }

    #[getter]
    fn lattice(&self) -> Option<Lattice> {
        Lattice::of(&self.0)
    }

    #[getter]
    fn resolved(&self) -> Option<Resolved> {
        let (trend, known_means) = unstable::trend(&self.0)?;
        let nearest = match self.0.kriging_settings().map(|settings| settings.neighbors) {
            Some(Neighbors::Nearest(count)) => Some(count),
            _ => None,
        };
        Some(Resolved { trend, known_means, nearest })
    }

    #[getter]
    fn transforms(&self) -> Vec<Option<Transform>> {
        let convert = |transform: &FittedTransform| Transform {
            lmbda: transform.box_cox().map(|power| power.lambda()),
            shift: transform.box_cox().map_or(0.0, |power| power.shift()),
        };
        self.0.transforms().iter().map(|each| each.as_ref().map(convert)).collect()
    }

    #[getter]
    fn trend_covariates(&self) -> PyResult<Vec<String>> {
        self.0.trend_covariates().map_err(to_python)
    }

    #[getter]
    fn predicts_median(&self) -> bool {
        self.0.predicts_median()
    }

    #[getter]
    fn variance_shares(&self) -> Option<&[f64]> {
        self.0.variance_shares()
    }

    #[getter]
    fn dispersion(&self) -> Option<f64> {
        self.0.dispersion()
    }

    #[getter]
    fn seed(&self) -> u64 {
        unstable::seed(&self.0)
    }

    #[getter]
    fn error_variance<'py>(&self, py: Python<'py>) -> Vector<'py> {
        unstable::noise(&self.0).0.to_pyarray(py)
    }

    #[getter]
    fn relative_noise<'py>(&self, py: Python<'py>) -> Option<Vector<'py>> {
        unstable::noise(&self.0).1.map(|noise| noise.to_pyarray(py))
    }

    #[getter]
    fn stored_errors<'py>(&self, py: Python<'py>) -> Option<Vector<'py>> {
        unstable::stored_errors(&self.0).map(|errors| errors.to_pyarray(py))
    }

    #[getter]
    fn notes(&self) -> Vec<(String, String)> {
        self.0.details().notes.clone()
    }

    #[getter]
    fn likelihood(&self) -> Option<InformationCriteria> {
        let estimators::InformationCriteria { log_likelihood, aic, bic, .. } = self.0.details().likelihood?;
        Some(InformationCriteria { log_likelihood, aic, bic })
    }

    #[getter]
    fn lambda_profile<'py>(&self, py: Python<'py>) -> Option<Matrix<'py>> {
        self.0.details().lambda_profile.as_ref().map(|profile| profile.to_pyarray(py))
    }

    #[getter]
    fn prior_std(&self) -> Option<PriorStd> {
        let estimators::PriorStd { std, noise, scale, anisotropy, .. } = self.0.details().prior_std?;
        Some(PriorStd { std, noise, scale, anisotropy })
    }

    #[getter]
    fn bandwidth(&self) -> Option<f64> {
        self.0.details().bandwidth
    }

    #[getter]
    fn radius(&self) -> Option<f64> {
        self.0.details().radius
    }

    #[getter]
    fn smoothing(&self) -> Option<f64> {
        self.0.details().smoothing
    }

    #[getter]
    fn anchor_fits(&self) -> Option<Columns> {
        self.0.details().anchor_fits.as_ref().map(columns)
    }

    #[getter]
    fn cv_results(&self) -> Option<Columns> {
        self.0.details().cv_results.as_ref().map(columns)
    }

    #[getter]
    fn quadrature(&self) -> Option<&[f64]> {
        self.0.details().quadrature.as_deref()
    }
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Coefficient>()?;
    module.add_class::<FittedModel>()?;
    module.add_class::<InformationCriteria>()?;
    module.add_class::<Member>()?;
    module.add_class::<Posterior>()?;
    module.add_class::<PriorStd>()?;
    module.add_class::<Resolved>()?;
    module.add_class::<Transform>()
}
