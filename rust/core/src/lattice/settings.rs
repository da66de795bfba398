//! What the user may choose, and its limits.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::geometry::{Geometry, Points};
use crate::kriging::Trend;
use crate::model::Parameter;

/// The diagonal of B. It must exceed twice the dimension, or 1 on the sphere; nearer means a longer range.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum CenterWeight {
    /// 0.01 above its bound.
    #[default]
    LongRange,
    /// The same at every node.
    Uniform(Parameter),
    /// One for each level, from the coarsest.
    ByLevel(Vec<f64>),
    /// One for each node, in the order of [`LatticeKriging::plan_nodes`](super::LatticeKriging::plan_nodes).
    ByNode(Vec<f64>),
}

/// Each level's share of the variance.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum LevelWeights {
    /// In proportion to `2^(−2νl)` at level l, for this ν.
    Smoothness(Parameter),
    /// In proportion to these, from the coarsest level.
    Given(Vec<f64>),
    /// One for each node, in the order of [`LatticeKriging::plan_nodes`](super::LatticeKriging::plan_nodes).
    /// Between a level's nodes they are averaged, weighted by its basis functions. All are divided by one
    /// number, so that the levels' means over the domain sum to one.
    ByNode(Vec<f64>),
}

/// What a free noise ratio is chosen by.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum NoiseCriterion {
    /// Maximum likelihood.
    #[default]
    Likelihood,
    /// Generalised cross-validation, once any other parameters have been fitted by likelihood.
    Gcv,
}

/// The settings of [`LatticeKriging`](super::LatticeKriging). Start from the default.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LatticeSettings {
    /// Whether the first of two or three plane coordinates is an angle in degrees, which makes a ring or
    /// a cylinder. Otherwise the points make an interval, a rectangle, a box or a sphere.
    pub periodic: bool,
    /// Whether distance on the sphere is along the chord, and not the great circle.
    pub chordal: bool,
    /// Each has half the spacing of the last. Default 3.
    pub levels: usize,
    /// Nodes of the coarsest level along the domain's longest side, round a ring, or roughly across the
    /// domain on a sphere. By default the finest level has about two for each point, up to a limit.
    pub nodes: Option<usize>,
    /// The lowest and highest value of each coordinate. By default, the points' own.
    pub domain: Option<Vec<[f64; 2]>>,
    /// A length along each axis, all of which count as the same distance. By default they are equal,
    /// except that the whole height or radius of a ring counts as 180 degrees.
    pub axis_scales: Option<Vec<f64>>,
    /// The radius of a basis function, in spacings. Default 2.5.
    pub overlap: f64,
    /// Nodes beyond each edge of the domain. By default 5, or 2 with three coordinates.
    pub buffer: Option<usize>,
    /// What sets the range.
    pub center_weight: CenterWeight,
    /// By default ν = 1.
    pub level_weights: LevelWeights,
    /// λ, the noise's variance over the process's. Fitted by default.
    pub noise_ratio: Parameter,
    /// How it is fitted.
    pub noise_criterion: NoiseCriterion,
    /// Whether each level is scaled to have the same variance everywhere. Default true.
    pub normalize: bool,
    /// Linear by default. On a ring it does not depend on the angle.
    pub trend: Trend,
    /// Leave out the trend's terms that the data cannot determine, instead of failing. Default true.
    pub drop_undetermined: bool,
}

impl Default for LatticeSettings {
    fn default() -> Self {
        Self {
            periodic: false,
            chordal: false,
            levels: 3,
            nodes: None,
            domain: None,
            axis_scales: None,
            overlap: 2.5,
            buffer: None,
            center_weight: CenterWeight::LongRange,
            level_weights: LevelWeights::Smoothness(Parameter::Fixed(1.0)),
            noise_ratio: Parameter::FREE,
            noise_criterion: NoiseCriterion::Likelihood,
            normalize: true,
            trend: Trend::Linear,
            drop_undetermined: true,
        }
    }
}

/// Each level halves the spacing, so this many span a factor of half a million.
pub(super) const MOST_LEVELS: usize = 20;
pub(super) const MOST_BUFFER: usize = 1000;

/// A shorter support would not hold a node's neighbours.
pub(super) const OVERLAPS: std::ops::RangeInclusive<f64> = 1.25..=10.0;

impl LatticeSettings {
    /// Checks all that can be checked from the points' geometry alone.
    pub(super) fn check(&self, points: &Points) -> Result<()> {
        let (dimension, on_sphere) = (points.dimension(), points.geometry() == Geometry::Sphere);
        let Self { levels, overlap, .. } = *self;
        ensure!((1..=MOST_LEVELS).contains(&levels), "levels must be from 1 to {MOST_LEVELS}, not {levels}");
        ensure!(self.nodes.is_none_or(|nodes| nodes >= 2), "nodes must be at least 2: one at each end");
        ensure!(
            self.buffer.is_none_or(|buffer| buffer <= MOST_BUFFER),
            "buffer must be at most {MOST_BUFFER} nodes"
        );
        ensure!(OVERLAPS.contains(&overlap), "overlap must be from 1.25 to 10 spacings, not {overlap}");
        ensure!(
            !self.periodic || (dimension > 1 && !on_sphere),
            "a ring needs two plane coordinates, an angle in degrees and a height, which may be constant"
        );
        ensure!(on_sphere || !self.chordal, "chordal distance is for the sphere: leave it out");
        if let Some(domain) = &self.domain {
            ensure!(
                domain.len() == dimension
                    && domain.iter().all(|[low, high]| (high - low).is_finite() && low <= high),
                "domain needs a finite (low, high) for each of the {dimension} coordinates, not {domain:?}"
            );
            ensure!(
                !on_sphere || domain[1].iter().all(|latitude| latitude.abs() <= 90.0),
                "domain has a latitude past 90°; give longitudes first, then latitudes"
            );
        }
        if let Some(scales) = &self.axis_scales {
            ensure!(!on_sphere, "axis_scales has no meaning on the sphere: leave it out");
            ensure!(
                scales.len() == dimension && scales.iter().all(|scale| scale.is_normal() && *scale > 0.0),
                "axis_scales needs a positive length for each of the {dimension} coordinates, not {scales:?}"
            );
        }
        if let LevelWeights::Given(weights) = &self.level_weights {
            let total: f64 = weights.iter().sum();
            ensure!(
                weights.len() == levels && total.is_normal() && weights.iter().all(|&weight| weight >= 0.0),
                "level_weights needs a number for each of the {levels} levels, none negative and not all zero; \
                 got {weights:?}"
            );
        }
        Ok(())
    }
}
