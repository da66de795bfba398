//! Fits by likelihood: a stationary model, a field's variances, and local fits at anchors.

use lsm_core::fit::likelihood::{self, LikelihoodReport, LikelihoodSettings};
use lsm_core::fit::local_likelihood::LocalLikelihood;
use lsm_core::kriging::KrigingSettings;
use lsm_core::model::{Model, ModelSpec, Parameter};
use lsm_core::unstable::{self, LocalFit, RadiusTrial};
use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::convert::{Matrix, Plain, points};
use crate::job;
use crate::kriging::Observations;
use crate::model::{AnyCovariance, Field};

#[pyfunction]
fn likelihood_of(
    py: Python,
    covariance: AnyCovariance,
    observations: &Observations,
    kriging: Plain<KrigingSettings>,
    settings: Plain<LikelihoodSettings>,
) -> PyResult<Plain<LikelihoodReport>> {
    job::run(py, |progress| {
        likelihood::likelihood_of(&covariance.0, &observations.0, &kriging.0, &settings.0, progress)
    })
    .map(Plain)
}

#[pyfunction]
fn fit_model(
    py: Python,
    observations: &Observations,
    spec: Plain<ModelSpec>,
    kriging: Plain<KrigingSettings>,
    settings: Plain<LikelihoodSettings>,
) -> PyResult<Plain<(Model, LikelihoodReport)>> {
    job::run(py, |progress| {
        likelihood::fit_model(&observations.0, &spec.0, &kriging.0, &settings.0, progress)
    })
    .map(Plain)
}

#[pyfunction]
fn fit_variances(
    py: Python,
    observations: &Observations,
    field: &Field,
    sill_factor: Plain<Parameter>,
    nugget: Plain<Parameter>,
    kriging: Plain<KrigingSettings>,
    settings: Plain<LikelihoodSettings>,
) -> PyResult<(f64, f64)> {
    let (data, field) = (&observations.0, &field.0);
    job::run(py, |progress| {
        unstable::fit_variances(data, field, sill_factor.0, nugget.0, &kriging.0, &settings.0, progress)
    })
}

/// Each anchor's fit, the radius, the smoothing, and the radii that were tried.
type LocalSteps = (Vec<LocalFit>, Option<f64>, f64, Vec<RadiusTrial>);

#[pyfunction]
fn fit_locally<'py>(
    py: Python<'py>,
    observations: &Observations,
    spec: Plain<ModelSpec>,
    kriging: Plain<KrigingSettings>,
    method: Plain<LocalLikelihood>,
    anchors: Option<PyReadonlyArray2<f64>>,
) -> PyResult<(Field, Matrix<'py>, Plain<LocalSteps>)> {
    let (data, mut method) = (&observations.0, method.0);
    method.anchors = anchors.map(|anchors| points(&anchors, data.points().geometry())).transpose()?;
    let fit = job::run(py, |progress| method.fit(data, &spec.0, &kriging.0, progress))?;
    let (fits, trials) = unstable::local_likelihood_steps(&fit);
    let steps = (fits.to_vec(), fit.radius, fit.smoothing, trials.to_vec());
    Ok((Field(fit.field), fit.anchors.coordinates().into_pyarray(py), Plain(steps)))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(likelihood_of, module)?)?;
    module.add_function(wrap_pyfunction!(fit_model, module)?)?;
    module.add_function(wrap_pyfunction!(fit_locally, module)?)?;
    module.add_function(wrap_pyfunction!(fit_variances, module)?)
}
