//! Fits by likelihood of a stationary model, and of what a given field leaves open.

use crate::estimators::covariance::CovarianceFit;
use crate::estimators::details::grouped;
use crate::estimators::options::Request;
use crate::estimators::{GivenField, InformationCriteria};
use crate::fit::likelihood::variances::fit_variances;
use crate::fit::likelihood::{LikelihoodReport, LikelihoodSettings, fit_model, likelihood_of};
use crate::kriging::{KrigingSettings, Neighbors, Observations, TrendEstimate};
use crate::model::{Family, Model, ModelSpec, Parameter};
use crate::{Progress, Result};

/// A Matérn and a nugget. Below these bounds on ν the nugget does the same job, and above them little changes.
pub(crate) fn default_model() -> ModelSpec {
    let mut spec = ModelSpec::from(Family::Matern);
    spec.structures[0].shape = Parameter::Free { start: Some(1.0), low: Some(0.5), high: Some(2.5) };
    spec
}

/// Kriging from all points goes with the exact likelihood.
fn settings(request: Request, restricted: bool) -> LikelihoodSettings {
    let conditioning = if request.neighbors == Neighbors::All { Neighbors::All } else { Neighbors::Auto };
    LikelihoodSettings { restricted, conditioning, seed: request.seed }
}

fn with_global_trend(request: Request) -> KrigingSettings {
    KrigingSettings { trend_estimate: TrendEstimate::Global, ..request.kriging() }
}

/// Whether a parameter on this bound held a fit back. A nugget of zero is a result, not a limit.
pub(super) fn is_limit(bound: &str) -> bool {
    bound != "nugget low"
}

/// Fits what `spec` leaves open. A complete model only gets its likelihood.
pub(crate) fn maximize(
    data: &Observations,
    spec: Option<&ModelSpec>,
    request: Request,
    restricted: bool,
    progress: &Progress,
) -> Result<(Model, LikelihoodReport)> {
    let (kriging, settings) = (request.kriging(), settings(request, restricted));
    match spec.and_then(ModelSpec::complete) {
        Some(model) => {
            Ok((model.clone(), likelihood_of(&model.into(), data, &kriging, &settings, progress)?))
        }
        None => fit_model(data, spec.unwrap_or(&default_model()), &kriging, &settings, progress),
    }
}

pub(crate) fn fit_stationary(
    data: &Observations,
    spec: Option<&ModelSpec>,
    request: Request,
    restricted: bool,
    progress: &Progress,
) -> Result<CovarianceFit> {
    let (model, report) = maximize(data, spec, request, restricted, progress)?;
    let LikelihoodReport { log_likelihood, aic, bic, .. } = report;
    let is_given = spec.and_then(ModelSpec::complete).is_some();
    let mut method = String::from(if is_given { "a given model, scored by" } else { "maximum" });
    method += if restricted { " restricted likelihood" } else { " likelihood" };
    method.extend(report.neighbors.map(|count| format!(", each point given {count} neighbours")));
    method.extend(report.sampled.map(|count| format!(", on a sample of {} values", grouped(count))));
    let mut fit = CovarianceFit::new(model, with_global_trend(request))
        .noting("Method", method)
        .noting("Log-likelihood", format!("{log_likelihood:.2} (AIC {aic:.2}, BIC {bic:.2})"));
    let limits: Vec<String> = report.bounds.into_iter().filter(|bound| is_limit(bound)).collect();
    if !limits.is_empty() {
        fit.details.note("On a bound", limits.join(", "));
    }
    fit.details.likelihood = Some(InformationCriteria { log_likelihood, aic, bic });
    Ok(fit)
}

pub(crate) fn fit_given_field(
    given: &GivenField,
    data: &Observations,
    request: Request,
    progress: &Progress,
) -> Result<CovarianceFit> {
    let GivenField { ref field, sill_factor, nugget } = *given;
    let found = fit_variances(
        data,
        field,
        sill_factor,
        nugget,
        &request.kriging(),
        &settings(request, true),
        progress,
    )?;
    let open = match (sill_factor.fixed(), nugget.fixed()) {
        (None, None) => "sill and nugget",
        (None, _) => "sill",
        _ => "nugget",
    };
    let method = format!("a given parameter field, with its {open} by restricted likelihood");
    let mut fit = CovarianceFit::new(given.with_variances(found.0, found.1), with_global_trend(request));
    fit.details.parameter_count =
        Some([sill_factor, nugget].iter().filter(|each| each.fixed().is_none()).count() as f64);
    Ok(fit.noting("Method", method))
}
