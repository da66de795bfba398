//! The variogram cloud: every near pair by itself.

use std::ops::Range;

use ndarray::ArrayView1;
use rayon::prelude::*;

use super::lags::{LagBinning, Lags, Rings, edge_slack};
use super::pairs::{BATCH, NearPairs, PairBatch, PairSum};
use super::sample::{TOLERANCE, cones, near_pairs, resolve_cutoff};
use super::values::Values;
use crate::geometry::{Geometry, Points};
use crate::numeric::require_memory;
use crate::{Progress, Result};

/// More marks than this cannot be told apart in a plot.
const MAX_PAIRS: f64 = 1e6;

/// About the most memory that a pair takes, while the parts are joined and the result is handed on.
const BYTES_PER_PAIR: f64 = 120.0;

/// Settings of [`variogram_cloud`]. Each is as in [`SampleSettings`](super::SampleSettings).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CloudSettings {
    /// The longest distance.
    pub cutoff: Option<f64>,
    /// Vectors to look along. With none, every pair counts.
    pub directions: Vec<[f64; 3]>,
    /// The widest angle between a pair and a direction, in degrees.
    pub tolerance: f64,
    /// The half-width of the band along a direction.
    pub bandwidth: Option<f64>,
    /// With more near pairs than this, a sample of the points gives about this many. Default a million.
    pub max_pairs: f64,
    /// The seed of that sample.
    pub seed: u64,
}

impl Default for CloudSettings {
    fn default() -> Self {
        let directions = Vec::new();
        Self {
            cutoff: None,
            directions,
            tolerance: TOLERANCE,
            bandwidth: None,
            max_pairs: MAX_PAIRS,
            seed: 0,
        }
    }
}

/// One pair of points in a [`VariogramCloud`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct CloudPair {
    /// The two points' rows, the lower one first.
    pub rows: [usize; 2],
    /// An index into the settings' directions, or 0 if there are none.
    pub direction: usize,
    /// The distance between the points.
    pub distance: f64,
    /// Half the squared difference of their values.
    pub gamma: f64,
}

/// The pairs whose means are the sample variogram.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct VariogramCloud {
    /// By direction, then by rows. A pair comes once for each direction that holds it.
    pub pairs: Vec<CloudPair>,
    /// The longest distance looked at.
    pub cutoff: f64,
    /// The share of the pairs that was used: 1, unless `max_pairs` was passed.
    pub share: f64,
}

/// Half the squared difference of every two values that lie within the cutoff, but not on one site.
pub fn variogram_cloud(
    points: &Points,
    values: ArrayView1<f64>,
    settings: &CloudSettings,
    progress: &Progress,
) -> Result<VariogramCloud> {
    Values::Scalar(values).check(points.len())?;
    let cutoff = resolve_cutoff(points, settings.cutoff)?;
    let cones = cones(&settings.directions, settings.tolerance, settings.bandwidth, points.dimension())?;
    let slack = edge_slack(points, cutoff);
    let ring = |index| Rings { count: 1, width: cutoff, edges: &[], slack, cone: cones.get(index).copied() };
    let rings: Vec<_> = (0..cones.len().max(1)).map(ring).collect();
    let (walk, share) = near_pairs(points, cutoff + 2.0 * slack, settings.max_pairs, settings.seed)?;
    if !walk.rows.is_empty() {
        let count = walk.estimate_count() * (rings.len() as f64 * settings.tolerance / 90.0).max(1.0);
        require_memory(
            BYTES_PER_PAIR * count,
            &format!("a cloud of {count:.0} pairs"),
            "lower cutoff or max_pairs",
        )?;
    }
    let compass = points.geometry() == Geometry::Sphere && !cones.is_empty();
    progress.stage("variogram cloud", walk.blocks());
    let mut pairs =
        walk.sum(&Listing { walk: &walk, values: values.reborrow(), rings: &rings, compass }, progress, 1)?;
    ensure!(
        !pairs.is_empty(),
        "no two sites with values lie within cutoff={cutoff}{}: raise it, or max_pairs",
        if cones.is_empty() { "" } else { " along the directions" }
    );
    pairs.par_sort_unstable_by_key(|pair| (pair.direction, pair.rows));
    Ok(VariogramCloud { pairs, cutoff, share })
}

struct Listing<'a> {
    walk: &'a NearPairs,
    values: ArrayView1<'a, f64>,
    /// One class for each direction.
    rings: &'a [Rings<'a>],
    /// Whether to turn chords of the sphere into east and north.
    compass: bool,
}

impl PairSum for Listing<'_> {
    type Part = Vec<CloudPair>;

    fn start(&self) -> Self::Part {
        Vec::new()
    }

    fn add(&self, pairs: &mut Self::Part, block: Range<usize>, batch: &PairBatch) {
        let (mut lags, mut classes) = (Lags::new(), [0; BATCH]);
        for position in block {
            let (first, own) = (batch.first_after(position), self.walk.rows[position]);
            lags.measure(self.walk.places[position], batch, first);
            if self.compass {
                lags.use_compass(self.walk.places[position]);
            }
            for (direction, ring) in self.rings.iter().enumerate() {
                ring.classify(&lags, &mut classes);
                for (slot, &distance) in
                    lags.lengths().iter().enumerate().filter(|(slot, _)| classes[*slot] == 0)
                {
                    let other = self.walk.rows[batch.positions[first + slot]];
                    let gamma = 0.5 * (self.values[own] - self.values[other]).powi(2);
                    pairs.push(CloudPair {
                        rows: [own.min(other), own.max(other)],
                        direction,
                        distance,
                        gamma,
                    });
                }
            }
        }
    }

    fn merge(&self, pairs: &mut Self::Part, other: Self::Part) {
        pairs.extend(other);
    }
}
