//! What the trial fits and the final one share: the anchors, the lengths worth trying, and the variograms.

use std::f64::consts::FRAC_1_SQRT_2;

use super::AnchorFits;
use super::folds::fold_order;
use super::search::Choice;
use super::separation::{Separation, WINDOW, is_separable, pooled_range};
use super::{KernelVariogram, Smoothing, TrendChoice};
use crate::geometry::{Points, Search, Tree, squared_distance};
use crate::kriging::{Neighbors, Observations, Trend, residuals};
use crate::model::{ModelSpec, Parameter, ParameterField, ScaleSpec};
use crate::variogram::{
    LocalSettings, LocalVariograms, Values, data_diagonal, find_anchors, local_variograms,
};
use crate::{Error, Progress, Result};

/// The most bandwidths tried.
const BANDWIDTHS: usize = 8;
/// The narrowest of them reaches at least this many points from a typical one.
const FEWEST_POINTS: usize = 16;

/// The first ring is divided until it holds no more than about this many neighbours of a point.
const NEAREST_POINTS: usize = 4;
/// The rings of each finer variogram, and the most variograms at one bandwidth.
const FINER_RINGS: usize = 4;
const MOST_LEVELS: usize = 5;
/// A sill is told from a scale only if the data's diagonal is this many ranges long: two windows.
const FEWEST_RANGES: f64 = 2.0 * WINDOW;
/// The bandwidth is then this many ranges: the practical range of an exponential model.
const RANGES_PER_BANDWIDTH: f64 = 3.0;
/// Typical distances are taken at this many points.
const PROBES: usize = 256;

/// How many of a variogram's first rings the next finer one replaces.
fn inner_rings(n_lags: usize) -> usize {
    (n_lags / FINER_RINGS).max(1)
}

/// Rows that stand for all, whatever their order.
pub(super) fn probes(observations: &Observations) -> Vec<usize> {
    let order = fold_order(observations);
    order.iter().copied().step_by(order.len().div_ceil(PROBES).max(1)).collect()
}

pub(super) struct Steps<'a> {
    pub method: &'a KernelVariogram,
    pub spec: &'a ModelSpec,
    anchors: Points,
    diagonal: f64,
    /// The typical distance from an anchor to the next.
    anchor_spacing: f64,
    /// The typical distance from a point to its [`NEAREST_POINTS`]-th nearest.
    point_spacing: f64,
}

impl<'a> Steps<'a> {
    pub(super) fn new(
        method: &'a KernelVariogram,
        observations: &Observations,
        spec: &'a ModelSpec,
    ) -> Result<Self> {
        let points = observations.points();
        ensure!(points.len() >= 4, "local variograms need at least 4 points, but there are {}", points.len());
        let diagonal = data_diagonal(points)?;
        let anchors = method.anchors.clone().map_or_else(|| find_anchors(points, method.tiles), Ok)?;
        let anchor_spacing = typical_distance(&anchors, 1, 0..anchors.len());
        let point_spacing = typical_distance(points, NEAREST_POINTS, probes(observations).into_iter());
        Ok(Self { method, spec, anchors, diagonal, anchor_spacing, point_spacing })
    }

    /// The pooled range, if the settings allow [`Separation`] and the data can tell a sill from a scale: the map is
    /// many ranges wide, and the points are closer than one.
    pub(super) fn separable_range(
        &self,
        observations: &Observations,
        trend: TrendChoice,
        progress: &Progress,
    ) -> Result<Option<f64>> {
        let KernelVariogram { calibrate, bandwidth, smoothing, variograms, .. } = self.method;
        let is_automatic = bandwidth.or(variograms.cutoff).is_none() && *smoothing == Smoothing::Auto;
        if !(*calibrate && is_automatic && is_separable(self.spec))
            || trend == TrendChoice::Local
            || self.anchor_spacing == 0.0
        {
            return Ok(None);
        }
        let range =
            residuals(observations, &self.method.kriging(trend, 0.0, Neighbors::Auto)).and_then(|values| {
                pooled_range(
                    &Observations { values, ..observations.clone() },
                    self.spec,
                    variograms.seed,
                    progress,
                )
            });
        // In steps of 19 %, since the bins of the pooled variogram shift as the sphere turns.
        match range.map(|range| self.diagonal * ((4.0 * (range / self.diagonal).log2()).round() / 4.0).exp2())
        {
            Ok(range) => {
                Ok((self.point_spacing < range && FEWEST_RANGES * range < self.diagonal).then_some(range))
            }
            Err(Error::Interrupted) => Err(Error::Interrupted),
            Err(_) => Ok(None),
        }
    }

    /// The narrowest bandwidth whose variograms reach their sill, and see the data between the anchors.
    pub(super) fn bandwidth_for(&self, range: f64) -> f64 {
        (RANGES_PER_BANDWIDTH * range).max(self.anchor_spacing)
    }

    /// The field of `fits`, which were fitted to `observations`.
    pub(super) fn field(
        &self,
        fits: &AnchorFits,
        observations: &Observations,
        (choice, smoothing): (Choice, f64),
        progress: &Progress,
    ) -> Result<ParameterField> {
        let field = fits.smooth_above(choice.nugget_floor, smoothing, self.method.average)?;
        let Some(range) = choice.range else { return Ok(field) };
        // A pair's weight is the product of two kernels, which has half the variance of one.
        let blur = smoothing.hypot(FRAC_1_SQRT_2 * choice.bandwidth);
        // Each neighbourhood has its own constant, which stands in for a local trend.
        let trend = if choice.trend == TrendChoice::Local { TrendChoice::Auto } else { choice.trend };
        let kriging = self.method.kriging(trend, choice.bandwidth, Neighbors::Auto);
        let separation = Separation {
            anchors: &self.anchors,
            spacing: self.anchor_spacing,
            point_spacing: self.point_spacing,
            range,
            blur,
        };
        separation.correct(&field, observations, kriging, self.method.average, &progress.quiet())
    }

    /// The cutoff and the count of rings of each variogram to measure. If it `refines`, each further one divides the
    /// inner rings of the last, until they are as narrow as the points' spacing and so show the nugget.
    fn levels(&self, bandwidth: f64, refines: bool) -> Vec<(f64, usize)> {
        let first = (self.method.variograms.cutoff.unwrap_or(2.0 * bandwidth), self.method.variograms.n_lags);
        let finer = |&(cutoff, n_lags): &(f64, usize)| {
            let width = cutoff / n_lags as f64;
            (refines && n_lags > 1 && width > self.point_spacing && self.point_spacing > 0.0)
                .then(|| (width * inner_rings(n_lags) as f64, FINER_RINGS))
        };
        std::iter::successors(Some(first), finer).take(MOST_LEVELS).collect()
    }

    /// The model, if asked with one scale wherever the data were left to decide.
    pub(super) fn spec_for(&self, isotropic: bool) -> ModelSpec {
        let mut spec = self.spec.clone();
        for structure in spec.structures.iter_mut().filter(|_| isotropic) {
            if structure.scales == ScaleSpec::Auto && structure.angles[0] == Parameter::FREE {
                structure.scales = ScaleSpec::Isotropic(Parameter::FREE);
            }
        }
        spec
    }

    /// Its cutoff takes in every pair.
    pub(super) fn widest_bandwidth(&self) -> f64 {
        0.501 * self.diagonal
    }

    /// Bandwidths in even ratios. `probes` are rows that stand for all.
    pub(super) fn bandwidths(&self, points: &Points, probes: impl Iterator<Item = usize>) -> Vec<f64> {
        // A kernel far narrower than a tile would leave most of the data unseen.
        let count = (points.len() / (16 * self.anchors.len().max(1))).clamp(FEWEST_POINTS, 500);
        let widest = self.widest_bandwidth();
        let narrowest = typical_distance(points, count, probes).clamp(1e-3 * widest, widest);
        let steps = ((2.0 * (widest / narrowest).log2()).round() as usize).min(BANDWIDTHS - 1);
        (0..=steps)
            .rev()
            .map(|step| widest * (narrowest / widest).powf(step as f64 / steps.max(1) as f64))
            .collect()
    }

    /// The smoothing to start from. Any narrower than the anchors' spacing would leave steps in the field.
    pub(super) fn usual_smoothing(&self, bandwidth: f64) -> f64 {
        bandwidth.max(self.anchor_spacing)
    }

    /// The local variograms of what the trend leaves, less the share of the known measurement errors.
    pub(super) fn variograms(
        &self,
        observations: &Observations,
        Choice { trend, bandwidth, range, .. }: Choice,
        max_pairs: f64,
        progress: &Progress,
    ) -> Result<LocalVariograms> {
        let kriging = self.method.kriging(trend, bandwidth, Neighbors::Auto);
        let is_level = !matches!(kriging.trend, Trend::Linear | Trend::Quadratic);
        let detrended = match is_level && observations.covariates.ncols() == 0 {
            true => None,
            false => Some(residuals(observations, &kriging)?),
        };
        // A trend that fits exactly leaves nothing to measure, and any covariance then predicts it.
        let spread =
            |table: &ndarray::Array2<f64>| table.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
        let detrended = detrended.filter(|table| spread(table) > 0.0);
        let table = detrended.as_ref().unwrap_or(&observations.values).view();
        let values = match table.ncols() {
            1 if table.iter().all(|value| !value.is_nan()) => Values::Scalar(table.column(0)),
            _ => Values::Curves {
                values: table.view(),
                weights: self.method.quadrature.as_deref().map(ndarray::aview1),
            },
        };
        let levels = self.levels(bandwidth, range.is_some());
        let max_pairs = Some(max_pairs / levels.len() as f64);
        let measure = |&(cutoff, n_lags): &(f64, usize)| {
            let settings =
                LocalSettings { cutoff: Some(cutoff), n_lags, max_pairs, ..self.method.variograms.clone() };
            local_variograms(observations.points(), values, &self.anchors, bandwidth, &settings, progress)
        };
        let mut finer: Option<LocalVariograms> = None;
        for (index, level) in levels.iter().enumerate().rev() {
            finer = match (measure(level), finer) {
                (Ok(own), Some(finer)) => Some(own.refined((inner_rings(level.1), level.1), &finer)),
                // A fold may have no pair so close.
                (Err(Error::InvalidInput(_)), _) if index > 0 => None,
                (own, _) => Some(own?),
            };
        }
        let mut local = finer.expect("the first level is measured or fails");
        let error = observations.error_variance.iter().sum::<f64>() / observations.len() as f64;
        local.gamma.mapv_inplace(|gamma| (gamma - error).max(0.01 * gamma));
        Ok(local)
    }
}

/// Fails unless the families make one valid covariance, as every trend but the local one needs.
pub(super) fn check_one_covariance(spec: &ModelSpec) -> Result<()> {
    let mut families = spec.structures.iter().map(|structure| &structure.family);
    families.try_for_each(|family| {
        family.check_non_stationary(family.shape_range().map_or(0.0, |range| range.start))
    })
}

/// The median, over some rows, of the distance to the `count`-th nearest other point.
fn typical_distance(points: &Points, count: usize, probes: impl Iterator<Item = usize>) -> f64 {
    let (tree, mut search) = (Tree::new(points, points.rounding()), Search::default());
    let square = |row: usize| {
        let near = tree.nearest(&points[row], (count + 1).min(points.len()), &mut search);
        near.iter().map(|&other| squared_distance(&points[row], &points[other as usize])).fold(0.0, f64::max)
    };
    let mut squares: Vec<_> = probes.map(square).collect();
    squares.sort_unstable_by(f64::total_cmp);
    squares.get(squares.len() / 2).map_or(0.0, |square| square.sqrt())
}
