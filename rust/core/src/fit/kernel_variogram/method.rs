//! The method's settings, and the fit from data to a field.

use serde::{Deserialize, Serialize};

use super::anchor_fits::{AnchorFits, check_model, fit_anchors_from};
use super::search::{Choice, Trial, choose};
use super::steps::{Steps, check_one_covariance};
use crate::fit::layout::{Layout, Reference};
use crate::geometry::Points;
use crate::kriging::{KrigingSettings, Neighbors, Observations, Predictor, Trend, TrendEstimate};
use crate::model::{Average, ModelSpec, ParameterField};
use crate::variogram::{LocalSettings, LocalVariograms, check_length};
use crate::{Progress, Result};

/// How widely the anchors' parameters are averaged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Smoothing {
    /// By cross-validation.
    #[default]
    Auto,
    /// By [`AnchorFits::smoothing_from_anchors`].
    Anchors,
    /// The standard deviation of the Gaussian weights.
    Width(f64),
}

/// The mean of the field.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum TrendChoice {
    /// Linear, constant or local, by cross-validation.
    #[default]
    Auto,
    /// [`Trend::Local`], with the bandwidth as its radius.
    Local,
    /// This one.
    Given(Trend),
}

/// What cross-validation minimises.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Scoring {
    /// The continuous ranked probability score, which scores the uncertainty as well as the mean.
    #[default]
    Crps,
    /// The squared error, which is nearly blind to a variance that changes over space.
    Rmse,
}

/// The kernel-variogram method. The defaults need no tuning.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct KernelVariogram {
    /// The width of the kernel. By default it is chosen by cross-validation.
    pub bandwidth: Option<f64>,
    /// The width of the average between anchors.
    pub smoothing: Smoothing,
    /// What is averaged between anchors.
    pub average: Average,
    /// The mean of the field.
    pub trend: TrendChoice,
    /// Tiles along each axis, with an anchor in each that holds a point. Default 12.
    pub tiles: usize,
    /// Anchors to use instead of the tiles'.
    pub anchors: Option<Points>,
    /// The kernel and the lag grid. With no `max_pairs`, the limit is 50 pairs a point, or 10 million if more.
    pub variograms: LocalSettings,
    /// For curves, the weights of the columns of the values. By default they are equal.
    pub quadrature: Option<Vec<f64>>,
    /// Folds of the cross-validation, each of which refits everything. With as many as there are points, it
    /// leaves one out at a time. Default 5.
    pub folds: usize,
    /// What the cross-validation minimises.
    pub scoring: Scoring,
    /// Whether it also sets a floor for the nugget and a common factor of the variances, where the model leaves
    /// them wholly open. Least squares on variograms alone gives intervals that are too narrow. With an
    /// automatic bandwidth, smoothing and cutoff, it also tells a change of sill from one of scale. Default true.
    pub calibrate: bool,
}

impl Default for KernelVariogram {
    fn default() -> Self {
        Self {
            bandwidth: None,
            smoothing: Smoothing::Auto,
            average: Average::Log,
            trend: TrendChoice::Auto,
            tiles: 12,
            anchors: None,
            variograms: LocalSettings::default(),
            quadrature: None,
            folds: 5,
            scoring: Scoring::Crps,
            calibrate: true,
        }
    }
}

/// A fitted field, and how it was reached.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KernelVariogramFit {
    /// The covariance.
    pub field: ParameterField,
    /// The trend to predict with. Change the rest of these settings as you like.
    pub kriging: KrigingSettings,
    /// The bandwidth, as given or chosen.
    pub bandwidth: f64,
    /// The smoothing, as given or chosen.
    pub smoothing: f64,
    /// Whether equal scales predicted clearly better than the anisotropy that the model left to the data.
    pub isotropic: bool,
    /// The least nugget, as a share of each anchor's variance.
    pub nugget_floor: f64,
    /// What the smoothed variances were multiplied by.
    pub variance_factor: f64,
    /// Whether the sills and scales were corrected after smoothing, to tell a change in one from a change in the other.
    pub separated: bool,
    /// The local variograms and their fits. None if the values are constant.
    pub(crate) steps: Option<(LocalVariograms, AnchorFits)>,
    /// The settings that were cross-validated.
    pub(crate) trials: Vec<Trial>,
}

impl KernelVariogramFit {
    /// Kriging from the observations, under the fitted field and trend.
    pub fn predictor(&self, observations: Observations, progress: &Progress) -> Result<Predictor> {
        Predictor::new(self.field.clone(), observations, self.kriging.clone(), progress)
    }
}

impl KernelVariogram {
    /// Fits what `spec` leaves open. Several columns of values are replicates, or one curve at each place.
    pub fn fit(
        &self,
        observations: &Observations,
        spec: &ModelSpec,
        progress: &Progress,
    ) -> Result<KernelVariogramFit> {
        check_model(spec)?;
        let is_local = matches!(self.trend, TrendChoice::Local | TrendChoice::Given(Trend::Local { .. }));
        if observations.covariates.ncols() > 0 {
            ensure!(!is_local, "trend=\"local\" takes no covariates: use trend=\"constant\" or \"linear\"");
        }
        if !is_local && (self.trend != TrendChoice::Auto || observations.covariates.ncols() > 0) {
            check_one_covariance(spec)?;
        }
        ensure!(self.folds >= 2, "folds must be at least 2, not {}", self.folds);
        self.bandwidth.map_or(Ok(()), |bandwidth| check_length("bandwidth", bandwidth))?;
        if let Smoothing::Width(width) = self.smoothing {
            check_length("smoothing", width)?;
        }
        let columns = observations.values.ncols();
        ensure!(
            self.quadrature.as_ref().is_none_or(|weights| weights.len() == columns),
            "quadrature needs a weight for each of the {columns} columns of the values"
        );
        let steps = Steps::new(self, observations, spec)?;
        if is_constant(observations) {
            return self.fit_constant(observations, spec, self.bandwidth.unwrap_or(steps.widest_bandwidth()));
        }
        let (choice, trials) = choose(&steps, observations, progress)?;
        let Choice { bandwidth, smoothing, isotropic, trend, nugget_floor, variance_factor, range } = choice;
        let max_pairs = self.variograms.max_pairs.unwrap_or(1e7_f64.max(50.0 * observations.len() as f64));
        let local = steps.variograms(observations, choice, max_pairs, progress)?;
        let fits = fit_anchors_from(&local, &steps.spec_for(isotropic), range.is_some(), None, progress)?;
        let smoothing = smoothing.map_or_else(|| fits.smoothing_from_anchors(progress), Ok)?;
        let field = steps
            .field(&fits, observations, (choice, smoothing), progress)?
            .scaled(variance_factor, variance_factor);
        let kriging = self.kriging(trend, bandwidth, Neighbors::Auto);
        let trials = trials.unwrap_or_else(|| {
            progress.warn(format!(
                "the data are too few to cross-validate, so bandwidth {bandwidth:.4} and smoothing {smoothing:.4} \
                 are untested; a stationary model may serve better"
            ));
            Vec::new()
        });
        Ok(KernelVariogramFit {
            field,
            kriging,
            bandwidth,
            smoothing,
            isotropic,
            nugget_floor,
            variance_factor,
            separated: range.is_some(),
            steps: Some((local, fits)),
            trials,
        })
    }

    pub(super) fn kriging(
        &self,
        trend: TrendChoice,
        bandwidth: f64,
        neighbors: Neighbors,
    ) -> KrigingSettings {
        KrigingSettings {
            trend: match trend {
                TrendChoice::Auto => Trend::Constant,
                TrendChoice::Local => Trend::Local { radius: bandwidth },
                TrendChoice::Given(trend) => trend,
            },
            drop_undetermined: self.trend == TrendChoice::Auto,
            trend_estimate: TrendEstimate::LocalConstant,
            neighbors,
            ..KrigingSettings::default()
        }
    }

    /// Values that never vary leave every free variance at zero.
    fn fit_constant(
        &self,
        observations: &Observations,
        spec: &ModelSpec,
        bandwidth: f64,
    ) -> Result<KernelVariogramFit> {
        let points = observations.points();
        let layout = Layout::new(spec, &Reference::new(points.dimension(), bandwidth, 1.0))?;
        let mut model = layout.model(&layout.start());
        model.nugget = spec.nugget.fixed().unwrap_or(0.0);
        for (structure, given) in model.structures.iter_mut().zip(&spec.structures) {
            structure.sill = given.sill.fixed().unwrap_or(0.0);
        }
        Ok(KernelVariogramFit {
            field: ParameterField::stationary(model, points.geometry(), points.dimension()),
            kriging: self.kriging(self.trend, bandwidth, Neighbors::Auto),
            bandwidth,
            smoothing: if let Smoothing::Width(width) = self.smoothing { width } else { bandwidth },
            isotropic: false,
            nugget_floor: 0.0,
            variance_factor: 1.0,
            separated: false,
            steps: None,
            trials: Vec::new(),
        })
    }
}

fn is_constant(observations: &Observations) -> bool {
    observations.values.columns().into_iter().all(|column| {
        let mut known = column.into_iter().filter(|value| !value.is_nan());
        let first = known.next();
        known.all(|value| Some(value) == first)
    })
}
