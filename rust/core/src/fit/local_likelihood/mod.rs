//! The local-likelihood method (Risser and Calder 2017): stationary fits around anchors give the
//! ellipses, and the likelihood of all the data gives whatever does not vary.

pub(crate) mod anchors;
pub(crate) mod radius;
mod steps;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use self::anchors::LocalFit;
use self::anchors::{AnchorEffort, FEWEST_POINTS};
use self::radius::RadiusTrial;
use self::steps::LocalLikelihoodSteps;
use crate::geometry::{Anisotropy, Points};
use crate::kriging::{KrigingSettings, Observations};
use crate::model::{ModelSpec, ParameterField};
use crate::{Progress, Result};

/// What may change over space, beside the ellipse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Quantity {
    /// The variance of the surface.
    Sill,
    /// The variance of the noise.
    Nugget,
    /// Matérn's smoothness.
    Nu,
}

/// The method's settings. Every one has a default.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct LocalLikelihood {
    /// An anchor's fit uses the points closer than this. By default it is cross-validated.
    pub radius: Option<f64>,
    /// Tiles along each axis, with an anchor in each that holds a point. By default a tile has about
    /// 60 points, and there are at most 64.
    pub tiles: Option<usize>,
    /// Anchors to use instead.
    pub anchors: Option<Points>,
    /// One for each of `anchors`, in place of fitted ones.
    pub ellipses: Option<Vec<Anisotropy>>,
    /// The width of the average between anchors. By default half the least distance between two.
    pub smoothing: Option<f64>,
    /// What keeps its local values.
    pub vary: Vec<Quantity>,
    /// Seeds the samples that a fit to many points takes.
    pub seed: u64,
}

/// A fitted field, and the steps that led to it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LocalLikelihoodFit {
    /// The covariance.
    pub field: ParameterField,
    /// How to krige with it.
    pub kriging: KrigingSettings,
    /// Where the local fits were made.
    pub anchors: Points,
    /// One for each anchor. With given ellipses and nothing else that varies, they only count points.
    pub(crate) fits: Vec<LocalFit>,
    /// `None` if none was given or needed.
    pub radius: Option<f64>,
    /// The width of the average between anchors, as given or chosen.
    pub smoothing: f64,
    pub(crate) trials: Vec<RadiusTrial>,
}

impl LocalLikelihood {
    /// Fits what `spec` leaves open. Each anchor has its own coefficients for the trend of `kriging`.
    pub fn fit(
        &self,
        observations: &Observations,
        spec: &ModelSpec,
        kriging: &KrigingSettings,
        progress: &Progress,
    ) -> Result<LocalLikelihoodFit> {
        let observations = &observations.select(&observations.canonical_order());
        let steps = LocalLikelihoodSteps::new(self, &observations.points, spec, kriging)?;
        let fewest = FEWEST_POINTS + observations.covariates.ncols();
        ensure!(
            observations.len() >= fewest || !steps.needs_local_fits(),
            "too few points: a local fit takes at least {fewest}, and X has {}; use Kriging",
            observations.len()
        );
        let (mut radius, mut trials, count) = (self.radius, Vec::new(), steps.anchors.places.len());
        if radius.is_none() && steps.needs_local_fits() {
            let (best, tried) = radius::choose(&steps, observations, progress)?;
            (radius, trials) = (Some(best), tried);
        }
        let (within, kriging) = (radius.unwrap_or(0.0), steps.kriging(radius.unwrap_or(0.0)));
        let (counts, solutions) = if steps.needs_local_fits() {
            progress.stage("fitting at the anchors", count);
            steps.anchors.fit(observations, within, &[], AnchorEffort::FULL, progress)?
        } else {
            (
                steps.anchors.members(&observations.points, within).map(|rows| rows.len()).collect(),
                vec![None; count],
            )
        };
        let field = steps.field(observations, &solutions, &kriging, None, progress)?;
        let missing = solutions.iter().filter(|solution| solution.is_none()).count();
        // Only a radius that the user gave gets this warning, since only then can the user change it.
        if missing > 0 && steps.needs_local_fits() && self.radius.is_some() {
            progress.warn(format!(
                "{missing} of {count} anchors see too few points, or values that do not vary, and were left out \
                 of the field; raise radius to keep them"
            ));
        }
        Ok(LocalLikelihoodFit {
            field,
            kriging,
            fits: counts.into_iter().zip(solutions).map(|(points, fit)| LocalFit::new(points, fit)).collect(),
            radius,
            smoothing: steps.smoothing,
            anchors: steps.anchors.places,
            trials,
        })
    }
}
