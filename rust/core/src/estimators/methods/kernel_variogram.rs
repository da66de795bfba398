//! Kernel variograms as a method of `Lsm` and `FunctionalKriging`.

use super::anchors::{describe_failures, place_columns, push_parameters, suffix};
use super::likelihood::is_limit;
use crate::estimators::covariance::CovarianceFit;
use crate::estimators::criteria::count_at_anchors;
use crate::estimators::details::rounded;
use crate::estimators::options::Request;
use crate::estimators::{Cell, Dataset, FitDetails, Table};
use crate::fit::kernel_variogram::search::Trial;
use crate::fit::kernel_variogram::{AnchorFit, AnchorFits, KernelVariogram, KernelVariogramFit, Smoothing};
use crate::kriging::{KrigingSettings, Trend};
use crate::model::{Family, ModelSpec};
use crate::{Progress, Result};

/// An exponential and a nugget.
pub fn default_model() -> ModelSpec {
    Family::Exponential.into()
}

pub(crate) fn fit(
    method: &KernelVariogram,
    data: &Dataset,
    model: Option<&ModelSpec>,
    request: Request,
    progress: &Progress,
) -> Result<CovarianceFit> {
    let mut method = KernelVariogram { trend: request.trend, ..method.clone() };
    method.variograms.seed = request.seed;
    let found = method.fit(&data.observations, model.unwrap_or(&default_model()), progress)?;
    let mut details = FitDetails {
        bandwidth: Some(found.bandwidth),
        smoothing: Some(found.smoothing),
        anchor_fits: found.steps.as_ref().map(|(_, fits)| anchor_table(fits, data.coordinate_names())),
        cv_results: Some(trial_table(&found.trials)),
        ..FitDetails::default()
    };
    let (spec, fits) = (model.cloned().unwrap_or_else(default_model), details.anchor_fits.as_ref());
    details.parameter_count = Some(count_at_anchors(&spec, fits, data.points().dimension(), None));
    describe(&method, &found, &mut details);
    let KrigingSettings { trend, trend_estimate, .. } = found.kriging;
    let kriging = KrigingSettings { trend, trend_estimate, ..request.kriging() };
    Ok(CovarianceFit { details, ..CovarianceFit::new(found.field, kriging) })
}

/// The parameters that ended on a bound, as in "scale high, nugget low".
pub fn name_bounds(fit: &AnchorFit) -> String {
    let mut names: Vec<String> = Vec::new();
    for hit in &fit.bounds {
        let end = if hit.upper { "high" } else { "low" };
        let name = format!("{}{} {end}", hit.parameter, suffix(hit.structure.unwrap_or(0)));
        if !names.contains(&name) {
            names.push(name);
        }
    }
    names.join(", ")
}

/// A row for each anchor: its place, its parameters and how its fit went.
pub fn anchor_table(fits: &AnchorFits, coordinate_names: &[String]) -> Table {
    let mut table = place_columns(fits.anchors.coordinates().view(), coordinate_names);
    let models: Vec<_> = fits.fits.iter().map(|fit| fit.model.as_ref()).collect();
    push_parameters(&mut table, &models, fits.anchors.dimension());
    table.push("cost", &fits.fits, |fit| Cell::Number(fit.cost));
    table.push("converged", &fits.fits, |fit| Cell::Flag(fit.converged));
    table.push("on_bounds", &fits.fits, |fit| Cell::Text(name_bounds(fit)));
    table
}

/// What Python's `trend=` calls it: a name, or the known mean.
pub fn trend_cell(trend: Trend) -> Cell {
    let name = match trend {
        Trend::Known(mean) => return Cell::Number(mean),
        Trend::Constant => "constant",
        Trend::Linear | Trend::Damped { .. } => "linear",
        Trend::Quadratic => "quadratic",
        Trend::Local { .. } => "local",
    };
    Cell::Text(name.into())
}

fn trial_table(trials: &[Trial]) -> Table {
    let mut table = Table::default();
    table.push("bandwidth", trials, |trial| Cell::Number(trial.bandwidth));
    table.push("smoothing", trials, |trial| trial.smoothing.map_or(Cell::Missing, Cell::Number));
    table.push("isotropic", trials, |trial| Cell::Flag(trial.isotropic));
    table.push("trend", trials, |trial| trend_cell(trial.trend));
    table.push("nugget_floor", trials, |trial| Cell::Number(trial.nugget_floor));
    table.push("rmse", trials, |trial| Cell::Number(trial.rmse));
    table.push("crps", trials, |trial| Cell::Number(trial.crps));
    table
}

fn describe(method: &KernelVariogram, found: &KernelVariogramFit, details: &mut FitDetails) {
    let Some((local, AnchorFits { fits, .. })) = &found.steps else { return };
    let length = |value: f64, is_open: bool| {
        rounded(value, 4) + if is_open && !found.trials.is_empty() { " (cross-validated)" } else { "" }
    };
    let mut text = format!(
        "kernel variograms with bandwidth {} and smoothing {}",
        length(found.bandwidth, method.bandwidth.is_none() && !found.separated),
        length(found.smoothing, method.smoothing == Smoothing::Auto && !found.separated)
    );
    if found.isotropic {
        text += "; isotropic, which predicted better";
    }
    if local.share < 1.0 {
        text += &format!("; from a sample of {} % of the pairs", rounded(100.0 * local.share, 3));
    }
    details.note("Method", text);
    let on_bounds = fits.iter().filter(|fit| !fit.bounds.is_empty() && is_limit(&name_bounds(fit))).count();
    let failed = fits.iter().filter(|fit| !fit.converged).count();
    details.note("Anchors", format!("{}{}", fits.len(), describe_failures(on_bounds, failed)));
    let mut changes = Vec::new();
    if found.separated {
        changes.push("sill and scale separated".to_string());
    }
    if found.nugget_floor > 0.0 {
        changes.push(format!("nugget at least {:.0} % of the variance", 100.0 * found.nugget_floor));
    }
    if found.variance_factor != 1.0 {
        changes.push(format!("variances multiplied by {}", rounded(found.variance_factor, 3)));
    }
    if !changes.is_empty() {
        details.note("Calibration", changes.join("; "));
    }
}
