//! A stationary model fitted to each anchor's local variogram.

use ndarray::Axis;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::fit::layout::{Layout, Reference, Resolution, Role};
use crate::fit::variogram_cost::VariogramCost;
use crate::geometry::{Point, Points, Symmetric, dot};
use crate::model::{Average, Model, ModelSpec, ParameterField};
use crate::optimize::{Minimum, Settings};
use crate::variogram::LocalVariograms;
use crate::{Error, Progress, Result};

/// Starts tried at an anchor, for each structure of the model.
const STARTS: usize = 3;
/// A scale lies between this share of the shortest lag, below which it is a nugget ...
const SHORTEST_SCALE: f64 = 0.25;
/// ... and this many cutoffs, beyond which it cannot be told from the sill.
const LONGEST_SCALE: f64 = 3.0;
/// A sill lies within these multiples of the local variance.
const SILL_RANGE: (f64, f64) = (0.01, 10.0);

/// In relative errors, no height counts as less than this share of the greatest.
const LOWEST_HEIGHT: f64 = 0.03;

/// A fitted parameter that ended on one of its bounds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BoundHit {
    /// `"sill"`, `"scale"`, `"angle"`, `"dip"`, `"roll"`, `"shape"` or `"nugget"`.
    pub parameter: String,
    /// The structure that it belongs to. The nugget has none.
    pub structure: Option<usize>,
    /// Whether the bound is the upper one.
    pub upper: bool,
}

/// The fit at one anchor.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AnchorFit {
    /// None where too few cells have a weight for any fit.
    pub model: Option<Model>,
    /// `Σ weight · (γ(lag) − γ̂)²`, or NaN with no model.
    pub cost: f64,
    /// Whether a search ended by itself. Other anchors are left out of the field.
    pub converged: bool,
    /// The parameters that the bounds held back.
    pub bounds: Vec<BoundHit>,
}

/// The fits at all the anchors.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AnchorFits {
    /// Where the fits are.
    pub anchors: Points,
    /// The bandwidth of the local variograms.
    pub bandwidth: f64,
    /// One for each anchor.
    pub fits: Vec<AnchorFit>,
}

impl AnchorFits {
    /// The anchors whose fits converged, and their models.
    pub(super) fn usable(&self) -> Result<(Points, Vec<Model>)> {
        let usable =
            |(row, fit): (usize, &AnchorFit)| Some((row, fit.model.clone().filter(|_| fit.converged)?));
        let (rows, models): (Vec<_>, Vec<_>) = self.fits.iter().enumerate().filter_map(usable).unzip();
        ensure!(
            !rows.is_empty(),
            "no anchor has enough pairs of points for a fit at bandwidth {}: raise bandwidth, or leave fewer \
             of the model's parameters open",
            self.bandwidth
        );
        Ok((self.anchors.select(&rows), models))
    }

    /// The field that averages the converged fits with weights `exp(−distance² / 2 smoothing²)`.
    ///
    /// Before logarithms are averaged, if any nugget is zero, each is raised to half the anchors' mean share of
    /// their variance. An estimator that is given the field takes its local means within the bandwidth.
    pub fn smooth(&self, smoothing: f64, average: Average) -> Result<ParameterField> {
        let mut field = self.smooth_above(0.0, smoothing, average)?;
        field.bandwidth = Some(self.bandwidth);
        Ok(field)
    }

    /// With no nugget below a share of its anchor's variance.
    pub(super) fn smooth_above(
        &self,
        share: f64,
        smoothing: f64,
        average: Average,
    ) -> Result<ParameterField> {
        let (anchors, mut models) = self.usable()?;
        // Many anchors fit a nugget of exactly zero, which would wipe out the others' in an average of logarithms.
        let has_zero = average == Average::Log && models.iter().any(|model| model.nugget == 0.0);
        let shares =
            models.iter().map(|model| model.nugget / model.variance()).filter(|share| share.is_finite());
        let usual = if has_zero { 0.5 * shares.sum::<f64>() / models.len() as f64 } else { 0.0 };
        let largest = models.iter().map(|model| model.nugget).fold(0.0, f64::max);
        for model in &mut models {
            let variance = model.variance();
            model.nugget = model.nugget.max((usual * variance).min(largest)).max(share * variance);
        }
        ParameterField::from_models(&anchors, &models, smoothing, average)
    }
}

/// Fits what `spec` leaves open to each anchor's variogram, by weighted least squares and L-BFGS-B.
///
/// Starts and bounds that `spec` does not give come from the lags and the local variance, so units do not matter.
pub fn fit_anchors(local: &LocalVariograms, spec: &ModelSpec, progress: &Progress) -> Result<AnchorFits> {
    fit_anchors_from(local, spec, false, None, progress)
}

/// With `earlier` fits to nearly the same variograms, each anchor only moves on from its own. With `relative`, errors
/// count as shares of the variogram's height, so that the shortest lags are fitted as closely as the longest.
pub(super) fn fit_anchors_from(
    local: &LocalVariograms,
    spec: &ModelSpec,
    relative: bool,
    earlier: Option<&AnchorFits>,
    progress: &Progress,
) -> Result<AnchorFits> {
    check_model(spec)?;
    let count = local.anchors.len();
    let variances: Vec<_> = (0..count).map(|anchor| local.variance_at(anchor)).collect();
    // Where the values are level, a sill of nothing would wipe out its neighbours' in an average of logarithms.
    let floor = 1e-4 * variances.iter().sum::<f64>() / count as f64;
    ensure!(
        floor > 0.0,
        "y does not vary between the points near any anchor, so no model can be fitted: raise bandwidth, or \
         check that y is not constant"
    );
    let cost = VariogramCost::new(spec);
    let emphasis = if relative { relative_weights(local) } else { vec![1.0; local.gamma.ncols()] };
    progress.stage("fitting anchors", count);
    let fit = |cost: &mut VariogramCost, anchor: usize| {
        let start = earlier.and_then(|earlier| earlier.fits[anchor].model.as_ref());
        let fit = fit_anchor(local, anchor, spec, variances[anchor].max(floor), &emphasis, start, cost)?;
        progress.advance(1).map(|()| fit)
    };
    let fits = (0..count).into_par_iter().map_init(|| cost.clone(), fit).collect::<Result<_>>()?;
    Ok(AnchorFits { anchors: local.anchors.clone(), bandwidth: local.bandwidth, fits })
}

/// For each cell, the square of the greatest height of the variogram over its height at that distance (Cressie
/// 1985). The heights are pooled over anchors and directions, so that a cell's own error does not set its weight.
fn relative_weights(local: &LocalVariograms) -> Vec<f64> {
    let totals = local.weights.sum_axis(Axis(0));
    let sums = (&local.weights * &local.gamma).sum_axis(Axis(0));
    let distances = local.distance.fold_axis(Axis(0), 0.0, |most: &f64, distance| most.max(*distance));
    let height = |own: &f64| {
        let (mut sum, mut total) = (0.0, 0.0);
        // Cells count the less, the more their distance differs: by 0.4 at a ratio of 1.25.
        for cell in (0..distances.len()).filter(|&cell| distances[cell] > 0.0) {
            let closeness = (distances[cell] / own).min(own / distances[cell]).powi(4);
            (sum, total) = (sum + closeness * sums[cell], total + closeness * totals[cell]);
        }
        if total > 0.0 { sum / total } else { 0.0 }
    };
    let heights: Vec<f64> = distances.iter().map(height).collect();
    let tallest = heights.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    heights.iter().map(|height| (height / tallest).max(LOWEST_HEIGHT).powi(-2)).collect()
}

pub(super) fn check_model(spec: &ModelSpec) -> Result<()> {
    ensure!(!spec.structures.is_empty(), "model needs a structure besides the nugget, such as Exponential()");
    match spec.structures.iter().find(|structure| !structure.family.has_covariance()) {
        Some(structure) => Err(Error::InvalidInput(format!(
            "model has a {} structure, which has no sill to map: use a family with one, such as Exponential()",
            structure.family.name()
        ))),
        None => Ok(()),
    }
}

fn fit_anchor(
    local: &LocalVariograms,
    anchor: usize,
    spec: &ModelSpec,
    variance: f64,
    emphasis: &[f64],
    earlier: Option<&Model>,
    cost: &mut VariogramCost,
) -> Result<AnchorFit> {
    let (lags, gamma, weights) = (local.lags_at(anchor), local.gamma.row(anchor), local.weights.row(anchor));
    let used: Vec<_> =
        lags.iter().zip(weights).filter(|(_, weight)| **weight > 0.0).map(|(lag, _)| *lag).collect();
    let layout = Layout::new(spec, &reference(local, &used, variance, spec.structures.len()))?;
    let unfitted = AnchorFit { model: None, cost: f64::NAN, converged: false, bounds: Vec::new() };
    if used.len() < layout.len().max(1) {
        return Ok(unfitted);
    }
    cost.load(&lags, &gamma.to_vec(), &weights.iter().zip(emphasis).map(|(a, b)| a * b).collect::<Vec<_>>());
    let Some(best) = search(cost, &layout, earlier, STARTS * spec.structures.len()) else {
        return Ok(unfitted);
    };
    let hit = |(role, upper): (Role, bool)| BoundHit {
        parameter: role.name().into(),
        structure: role.structure(),
        upper,
    };
    Ok(AnchorFit {
        model: Some(layout.model(&best.point)),
        cost: 2.0 * cost.unit() * best.cost,
        converged: best.stop.converged(),
        bounds: layout.on_bounds(&best.point).into_iter().map(hit).collect(),
    })
}

/// Runs every start roughly, and the best of them to the end.
fn search(
    cost: &mut VariogramCost,
    layout: &Layout,
    earlier: Option<&Model>,
    starts: usize,
) -> Option<Minimum> {
    let settings = |cost_tolerance| Settings { cost_floor: 1e-6, cost_tolerance, ..Settings::default() };
    if let Some(model) = earlier {
        return cost.least_squares(layout, layout.encode(model), &settings(1e-6)).ok();
    }
    let runs =
        layout.starts().take(starts).filter_map(|start| cost.minimize(layout, start, &settings(1e-6)).ok());
    // The margin keeps rounding from choosing between starts that end equally well.
    let best = runs.reduce(|best, run| if run.cost < best.cost * (1.0 - 1e-4) { run } else { best })?;
    cost.least_squares(layout, best.point, &Settings { gradient_tolerance: 1e-11, ..settings(1e-14) }).ok()
}

fn reference(local: &LocalVariograms, lags: &[Point], variance: f64, structures: usize) -> Reference {
    let dimension = local.anchors.dimension();
    let shortest = lags.iter().map(|lag| lag[0].hypot(lag[1]).hypot(lag[2])).fold(local.cutoff, f64::min);
    // One structure of several may well be absent near an anchor.
    let least_sill = if structures == 1 { SILL_RANGE.0 * variance } else { 0.0 };
    Reference {
        axes: local.anchors.axes(),
        scale_bounds: (SHORTEST_SCALE * shortest, LONGEST_SCALE * local.cutoff),
        sill_bounds: (least_sill, SILL_RANGE.1 * variance),
        nugget_bounds: (0.0, SILL_RANGE.1 * variance),
        likely_scales: (0.5 * shortest, local.cutoff),
        resolution: if spans_space(lags, dimension) { Resolution::FULL } else { Resolution::ISOTROPIC },
        ..Reference::new(dimension, 0.3 * local.cutoff, variance)
    }
}

/// Whether the lags leave a line, or in space a plane. If they do not, they cannot tell an anisotropy.
fn spans_space(lags: &[Point], dimension: usize) -> bool {
    let mut spread = Symmetric::default();
    for lag in lags {
        let square = dot(lag, lag).max(f64::MIN_POSITIVE);
        for (sum, (i, j)) in spread.0.iter_mut().zip(Symmetric::ENTRIES) {
            *sum += lag[i] * lag[j] / square;
        }
    }
    spread.eigen().0[..dimension].iter().all(|&value| value > 1e-3 * lags.len() as f64)
}
