//! The choice of the radius, by the CRPS of cross-validated predictions.

use serde::Serialize;

use super::anchors::AnchorEffort;
use super::steps::LocalLikelihoodSteps;
use crate::fit::kernel_variogram::folds::{AnchorFold, Losses, NEIGHBORS, fold_order, folds};
use crate::fit::likelihood::{Maximum, neighbor_distances};
use crate::geometry::{Points, squared_distance};
use crate::kriging::{KrigingSettings, Neighbors, Observations};
use crate::{Error, Progress, Result};

/// The usual five. Every fold refits every anchor at every radius.
const FOLDS: usize = 5;
/// The most radii that are tried.
const CANDIDATES: i32 = 4;
/// The smallest radius gives a typical anchor at least this many points.
const USUAL_POINTS: usize = 40;

/// A radius that was cross-validated.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub(crate) struct RadiusTrial {
    /// The radius tried.
    pub radius: f64,
    /// The mean continuous ranked probability score; infinite if a fold could not be fitted.
    pub crps: f64,
}

/// The best radius, and the trials. There are none if only one radius makes sense.
pub(super) fn choose(
    steps: &LocalLikelihoodSteps,
    observations: &Observations,
    progress: &Progress,
) -> Result<(f64, Vec<RadiusTrial>)> {
    let radii = candidates(&observations.points, &steps.anchors.places);
    if let [only] = radii[..] {
        return Ok((only, Vec::new()));
    }
    let folds = folds(observations, &fold_order(observations), FOLDS, None);
    progress.stage("choosing the radius", radii.len() * folds.len());
    let mut trials = Vec::new();
    for &radius in &radii {
        let (mut scores, mut near) = (Vec::new(), Vec::new());
        for fold in &folds {
            match score(steps, fold, radius, &mut near, &progress.quiet()) {
                Ok(found) => scores.extend(found),
                Err(Error::Interrupted) => return Err(Error::Interrupted),
                Err(_) => scores.push(f64::INFINITY),
            }
            progress.advance(1)?;
        }
        trials.push(RadiusTrial { radius, crps: scores.iter().sum::<f64>() / scores.len() as f64 });
    }
    // A tie goes to the wider radius, whose fits are steadier.
    let better = |best: &'_ RadiusTrial, next: &'_ RadiusTrial| next.crps < best.crps * (1.0 - 1e-6);
    let best = trials.iter().rev().reduce(|best, next| if better(best, next) { next } else { best });
    let best = best.expect("there is a candidate");
    if !best.crps.is_finite() {
        progress.warn(
            "no radius could be cross-validated, so the widest was taken; give radius to choose another",
        );
    }
    Ok((best.radius, trials))
}

/// From the radius that reaches nearly every point, each twice the area (or length) of the last, until every anchor
/// sees every point.
fn candidates(points: &Points, anchors: &Points) -> Vec<f64> {
    let distance = |from: &Points, to: &Points, count: usize, quantile: f64| {
        let distances = neighbor_distances(from.iter().step_by(from.len() / 5000 + 1), to, count);
        // A little more, so that no point lies on the rim.
        1.001 * distances[(quantile * (distances.len() - 1) as f64) as usize]
    };
    let smallest = distance(points, anchors, 1, 0.99).max(distance(anchors, points, USUAL_POINTS, 0.5));
    let smallest = smallest.max(0.01 * points.extent());
    let sees_all =
        |radius: f64| anchors.iter().all(|a| points.iter().all(|b| squared_distance(a, b) < radius * radius));
    let growth = 2f64.powf(1.0 / points.dimension().min(2) as f64);
    let mut radii: Vec<f64> = (0..CANDIDATES).map(|step| smallest * growth.powi(step)).collect();
    radii.truncate(radii.iter().position(|&radius| sees_all(radius)).map_or(radii.len(), |last| last + 1));
    radii
}

/// The score of each held-out point. The local fits start from `near`, and replace it.
fn score(
    steps: &LocalLikelihoodSteps,
    fold: &AnchorFold,
    radius: f64,
    near: &mut Vec<Option<Maximum>>,
    progress: &Progress,
) -> Result<Vec<f64>> {
    *near = steps.anchors.fit(&fold.training, radius, near, AnchorEffort::TRIAL, progress)?.1;
    let neighbors = Neighbors::Nearest(NEIGHBORS);
    // A rare covariate may be constant once a fold is taken out.
    let kriging = KrigingSettings { neighbors, drop_undetermined: true, ..steps.kriging(radius) };
    let field = steps.field(&fold.training, near, &kriging, Some(NEIGHBORS / 2), progress)?;
    Ok(Losses::new(&fold.residuals(field, kriging, progress)?, false).crps)
}
