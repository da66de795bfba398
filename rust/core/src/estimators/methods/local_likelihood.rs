//! The local likelihood as a method of `Lsm`.

use super::anchors::{describe_failures, place_columns, push_parameters};
use super::likelihood::{self, is_limit};
use crate::estimators::covariance::CovarianceFit;
use crate::estimators::criteria::count_at_anchors;
use crate::estimators::details::{grouped, rounded};
use crate::estimators::options::Request;
use crate::estimators::{Cell, Dataset, FitDetails, Table};
use crate::fit::local_likelihood::anchors::LocalFit;
use crate::fit::local_likelihood::{LocalLikelihood, LocalLikelihoodFit, Quantity};
use crate::kriging::{KrigingSettings, Trend, TrendEstimate};
use crate::model::{Family, ModelSpec};
use crate::{Progress, Result};

pub(crate) fn fit(
    method: &LocalLikelihood,
    data: &Dataset,
    model: Option<&ModelSpec>,
    request: Request,
    progress: &Progress,
) -> Result<CovarianceFit> {
    let default = if method.vary.contains(&Quantity::Nu) {
        likelihood::default_model()
    } else {
        Family::Exponential.into()
    };
    let kriging = KrigingSettings {
        trend_estimate: TrendEstimate::Global,
        ..request.or_trend(Trend::Linear).kriging()
    };
    let method = LocalLikelihood { seed: request.seed, ..method.clone() };
    let found = method.fit(&data.observations, model.unwrap_or(&default), &kriging, progress)?;
    let mut trials = Table::default();
    trials.push("radius", &found.trials, |trial| Cell::Number(trial.radius));
    trials.push("crps", &found.trials, |trial| Cell::Number(trial.crps));
    let mut details = FitDetails {
        radius: found.radius,
        smoothing: Some(found.smoothing),
        anchor_fits: Some(anchor_table(&found, data)),
        cv_results: Some(trials),
        ..FitDetails::default()
    };
    let (spec, fits) = (model.unwrap_or(&default), details.anchor_fits.as_ref());
    details.parameter_count = Some(count_at_anchors(spec, fits, data.points().dimension(), Some(&method)));
    details.note("Method", describe(&method, &found));
    details.note("Anchors", describe_anchors(&found.fits));
    Ok(CovarianceFit { details, ..CovarianceFit::new(found.field, found.kriging) })
}

fn anchor_table(found: &LocalLikelihoodFit, data: &Dataset) -> Table {
    let (mut table, fits) =
        (place_columns(found.anchors.coordinates().view(), data.coordinate_names()), &found.fits);
    if found.radius.is_some() {
        table.push("points", fits, |fit| Cell::Count(fit.points as u64));
    }
    let models: Vec<_> = fits.iter().map(|fit| fit.model.as_ref()).collect();
    push_parameters(&mut table, &models, found.anchors.dimension());
    if models.iter().any(Option::is_some) {
        table.push("log_likelihood", fits, |fit| Cell::Number(fit.log_likelihood));
        table.push("converged", fits, |fit| Cell::Flag(fit.converged));
        table.push("on_bounds", fits, |fit| Cell::Text(fit.bounds.join(", ")));
    }
    table
}

fn describe(method: &LocalLikelihood, found: &LocalLikelihoodFit) -> String {
    let mut text =
        String::from(if method.ellipses.is_none() { "local likelihood" } else { "given ellipses" });
    if let Some(radius) = found.radius {
        text += &format!(", radius {}", rounded(radius, 4));
        text += if found.trials.is_empty() { "" } else { " (cross-validated)" };
    }
    text += &format!(", smoothing {}", rounded(found.smoothing, 4));
    if !method.vary.is_empty() {
        let names: Vec<String> =
            method.vary.iter().map(|quantity| format!("{quantity:?}").to_lowercase()).collect();
        text += &format!("; varying {}", names.join(" and "));
    }
    text
}

fn describe_anchors(fits: &[LocalFit]) -> String {
    let counts = fits.iter().filter(|fit| fit.model.is_some()).map(|fit| fit.points);
    let (Some(fewest), Some(most)) = (counts.clone().min(), counts.clone().max()) else {
        return fits.len().to_string();
    };
    let on_bounds = fits.iter().filter(|fit| fit.bounds.iter().any(|bound| is_limit(bound))).count();
    let failures = describe_failures(on_bounds, fits.len() - counts.count());
    format!("{}, with {} to {} points each{failures}", fits.len(), grouped(fewest), grouped(most))
}
