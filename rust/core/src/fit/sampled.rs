//! The automatic fits, as methods of the variograms that they fit.

use ndarray::Axis;

use super::automatic::{FitReport, LagClasses, Settings, fit_variogram};
use super::coregionalization::nested::{Algorithm, fit_coregionalization};
use crate::model::{Coregionalization, Model, ModelSpec};
use crate::variogram::{ClassMeans, SampleVariogram, VariogramMap};
use crate::{Progress, Result};

/// The classes from `first` on that hold pairs.
fn occupied(means: &ClassMeans, first: usize, direction: impl Fn(usize) -> usize) -> Result<LagClasses> {
    let kept: Vec<usize> =
        (first..means.distance.len()).filter(|&class| means.distance[class] > 0.0).collect();
    let (distance, gamma) = (means.distance.select(Axis(0), &kept), means.gamma.select(Axis(0), &kept));
    let pairs = means.pairs.select(Axis(0), &kept).mapv(|count| count as f64);
    let classes =
        LagClasses::new(distance.view(), gamma.view(), pairs.view(), means.dimension, means.geometry)?;
    let Some(lags) = &means.lags else { return Ok(classes) };
    let directions: Vec<usize> = kept.iter().copied().map(direction).collect();
    classes.with_directions(lags.select(Axis(0), &kept).view(), &directions)
}

impl SampleVariogram {
    /// Fits what `spec` leaves free to the variogram of one variable.
    pub fn fit(
        &self,
        spec: &ModelSpec,
        settings: &Settings,
        progress: &Progress,
    ) -> Result<(Model, FitReport)> {
        fit_variogram(&occupied(&self.classes, 0, |class| self.direction[class])?, spec, settings, progress)
    }

    /// Fits a sill matrix for each structure of `spec`, and whichever scales, angles and shapes it leaves free.
    pub fn fit_coregionalization(
        &self,
        spec: &ModelSpec,
        settings: &Settings,
        progress: &Progress,
    ) -> Result<(Coregionalization, FitReport)> {
        let classes = occupied(&self.classes, 0, |class| self.direction[class])?;
        fit_coregionalization(&classes, spec, Algorithm::default(), settings, progress)
    }
}

impl VariogramMap {
    /// Fits what `spec` leaves free to the map of one variable.
    pub fn fit(
        &self,
        spec: &ModelSpec,
        settings: &Settings,
        progress: &Progress,
    ) -> Result<(Model, FitReport)> {
        // The other half repeats this one, and the centre cell has no direction.
        let after_center = self.classes.distance.len() / 2 + 1;
        fit_variogram(&occupied(&self.classes, after_center, |_| 0)?, spec, settings, progress)
    }
}
