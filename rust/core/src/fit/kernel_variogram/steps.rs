//! What the trial fits and the final one share: the anchors, the lengths worth trying, and the variograms.

use super::{KernelVariogram, TrendChoice};
use crate::geometry::{Points, Search, Tree, squared_distance};
use crate::kriging::{Neighbors, Observations, Trend, residuals};
use crate::model::{ModelSpec, Parameter, ScaleSpec};
use crate::variogram::{
    LocalSettings, LocalVariograms, Values, data_diagonal, find_anchors, local_variograms,
};
use crate::{Progress, Result};

/// The most bandwidths tried.
const BANDWIDTHS: usize = 8;
/// The narrowest of them reaches at least this many points from a typical one.
const FEWEST_POINTS: usize = 16;

pub(super) struct Steps<'a> {
    pub method: &'a KernelVariogram,
    pub spec: &'a ModelSpec,
    anchors: Points,
    diagonal: f64,
    /// The typical distance from an anchor to the next.
    anchor_spacing: f64,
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
        Ok(Self { method, spec, anchors, diagonal, anchor_spacing })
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
        trend: TrendChoice,
        bandwidth: f64,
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
        let settings = LocalSettings { max_pairs: Some(max_pairs), ..self.method.variograms.clone() };
        let mut local =
            local_variograms(observations.points(), values, &self.anchors, bandwidth, &settings, progress)?;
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
