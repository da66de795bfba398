//! The likelihood of a fitted parameter field, and Akaike's criterion, by which to compare fits.
//!
//! They are computed when asked for, since a fit to many points never needs the likelihood of them all.

use super::engine::Solver;
use super::{Cell, FittedModel, InformationCriteria, Table};
use crate::fit::likelihood::{LikelihoodSettings, likelihood_of};
use crate::fit::local_likelihood::{LocalLikelihood, Quantity};
use crate::kriging::{KrigingSettings, Trend};
use crate::model::{Family, ModelSpec, Parameter, ScaleSpec};
use crate::{Progress, Result};

impl FittedModel {
    /// The restricted log-likelihood of the transformed values under the fitted covariance, with the criteria
    /// that follow from it. Those are NaN if the number of fitted parameters is unknown, as in a file from 0.1.
    ///
    /// `None` for a local trend, which has no one covariance of all the data, and for other kinds of model.
    pub fn information_criteria(&self, progress: &Progress) -> Result<Option<InformationCriteria>> {
        if self.details.likelihood.is_some() {
            return Ok(self.details.likelihood);
        }
        if self.parameters.composite().is_some() {
            return Ok(None);
        }
        let Solver::Kriging { predictor, .. } = &self.engine(progress)?.solver else { return Ok(None) };
        let trend = match predictor.settings().trend {
            Trend::Local { .. } => return Ok(None),
            // The slopes were fitted as a plane's, and shrunk only afterwards.
            Trend::Damped { .. } => Trend::Linear,
            trend => trend,
        };
        let (kriging, data) =
            (KrigingSettings { trend, ..predictor.settings().clone() }, predictor.observations());
        let settings = LikelihoodSettings { seed: self.seed, ..LikelihoodSettings::default() };
        progress.stage("computing the likelihood", 0);
        let found = likelihood_of(predictor.covariance(), data, &kriging, &settings, progress)?;
        // The report has counted the trend's coefficients, each at 2 in Akaike's criterion.
        let coefficients = (0.5 * found.aic + found.log_likelihood).round();
        let contrasts = data.values.iter().filter(|value| !value.is_nan()).count() as f64 - coefficients;
        let parameters = self.details.parameter_count.unwrap_or(f64::NAN);
        Ok(Some(InformationCriteria {
            log_likelihood: found.log_likelihood,
            aic: found.aic + 2.0 * parameters,
            bic: found.bic + parameters * contrasts.max(1.0).ln(),
        }))
    }
}

fn free<'a>(parameters: impl IntoIterator<Item = &'a Parameter>) -> usize {
    parameters.into_iter().filter(|parameter| parameter.fixed().is_none()).count()
}

/// The numbers that a method with anchors fitted: once for each anchor those that vary, and once the others.
/// Unless it is a `local` likelihood, all of them vary.
pub(super) fn count_at_anchors(
    spec: &ModelSpec,
    fits: Option<&Table>,
    dimension: usize,
    local: Option<&LocalLikelihood>,
) -> f64 {
    let nuggets = fits.and_then(|fits| fits.columns.iter().rfind(|column| column.0 == "nugget"));
    let has_fit = |cell: &&Cell| matches!(cell, Cell::Number(nugget) if !nugget.is_nan());
    let anchors = nuggets.map_or(1, |column| column.1.iter().filter(has_fit).count());
    let copies =
        |quantity| if local.is_none_or(|local| local.vary.contains(&quantity)) { anchors } else { 1 };
    let mut count = copies(Quantity::Nugget) * free([&spec.nugget]);
    for structure in &spec.structures {
        let angles = |axes: usize| free(&structure.angles[..axes * axes.saturating_sub(1) / 2]);
        let ellipse = match &structure.scales {
            _ if local.is_some_and(|local| local.ellipses.is_some()) => 0,
            ScaleSpec::Auto => dimension + angles(dimension),
            ScaleSpec::Isotropic(scale) => free([scale]),
            ScaleSpec::Axes(scales) => free(scales) + angles(scales.len()),
        };
        let shapes = if structure.family == Family::Matern { copies(Quantity::Nu) } else { 1 };
        count += anchors * ellipse + copies(Quantity::Sill) * free([&structure.sill]);
        count += shapes * free(structure.family.shape_range().map(|_| &structure.shape));
    }
    count as f64
}
