//! Local variograms: a directional sample variogram for each anchor, from pairs weighted by a kernel
//! (Fouedjio, Desassis and Rivoirard 2016).

use ndarray::{Array, Array1, Array2, Array3, Axis, RemoveAxis, concatenate};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::kernel::Kernel;
use super::lags::{LagBinning, edge_slack};
use super::pairs::NearPairs;
use super::sample::{check_length, near_pairs};
use super::sectors::Sectors;
use super::values::{Rows, Values};
use super::weighted::{Anchor, WeightedPass};
use crate::geometry::{Geometry, Point, Points, squared_distance, tangent_frame, transform};
use crate::{Progress, Result};

/// Settings of [`local_variograms`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct LocalSettings {
    /// The shape of the weights around an anchor.
    pub kernel: Kernel,
    /// Pairs closer than this are used. By default two bandwidths.
    pub cutoff: Option<f64>,
    /// Sectors in a half turn: an even number.
    pub n_angles: usize,
    /// Rings of distance, of equal width.
    pub n_lags: usize,
    /// With more near pairs than this, a sample of the points gives about this many. By default all are used.
    pub max_pairs: Option<f64>,
    /// The seed of that sample.
    pub seed: u64,
}

impl Default for LocalSettings {
    fn default() -> Self {
        Self { kernel: Kernel::Gaussian, cutoff: None, n_angles: 8, n_lags: 8, max_pairs: None, seed: 0 }
    }
}

/// A variogram for each anchor, on cells numbered `ring + n_lags · sector`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LocalVariograms {
    /// Where the variograms are.
    pub anchors: Points,
    /// The width of the kernel.
    pub bandwidth: f64,
    /// The outer edge of the last ring.
    pub cutoff: f64,
    /// Anchors by cells. A cell with no weight holds 0.
    pub gamma: Array2<f64>,
    /// Anchors by cells: the pairs' total kernel weight over their mean distance.
    pub weights: Array2<f64>,
    /// Grids by cells by axes: the pairs' mean lag. The plane has one grid. On the sphere each anchor has its
    /// own, along its east and north.
    pub lags: Array3<f64>,
    /// Grids by cells: the pairs' mean distance.
    pub distance: Array2<f64>,
    /// Grids by cells: the count of pairs.
    pub pairs: Array2<u64>,
    /// For each anchor, the number of equally weighted points that its kernel is worth.
    pub effective_points: Array1<f64>,
    /// The share of the pairs that was used: 1, unless `max_pairs` was passed.
    pub share: f64,
}

impl LocalVariograms {
    fn grid_of(&self, anchor: usize) -> usize {
        anchor.min(self.distance.nrows() - 1)
    }

    /// The mean lags of one anchor's cells.
    pub(crate) fn lags_at(&self, anchor: usize) -> Vec<Point> {
        let lags = self.lags.index_axis(Axis(0), self.grid_of(anchor));
        lags.outer_iter()
            .map(|lag| std::array::from_fn(|axis| lag.get(axis).copied().unwrap_or(0.0)))
            .collect()
    }

    /// Replaces the first `rings` of each sector's `n_lags` by `finer`, whose cutoff is their outer edge. The cells
    /// of `finer` come last.
    pub(crate) fn refined(self, (rings, n_lags): (usize, usize), finer: &Self) -> Self {
        fn join<T: Clone, D: RemoveAxis>(
            own: &Array<T, D>,
            kept: &[usize],
            finer: &Array<T, D>,
        ) -> Array<T, D> {
            concatenate(Axis(1), &[own.select(Axis(1), kept).view(), finer.view()])
                .expect("the anchors are the same")
        }
        let kept: Vec<usize> = (0..self.gamma.ncols()).filter(|cell| cell % n_lags >= rings).collect();
        Self {
            gamma: join(&self.gamma, &kept, &finer.gamma),
            weights: join(&self.weights, &kept, &finer.weights),
            lags: join(&self.lags, &kept, &finer.lags),
            distance: join(&self.distance, &kept, &finer.distance),
            pairs: join(&self.pairs, &kept, &finer.pairs),
            ..self
        }
    }

    /// The variance near an anchor: half the weighted mean squared difference over all its pairs.
    pub(crate) fn variance_at(&self, anchor: usize) -> f64 {
        let weights = &self.weights.row(anchor) * &self.distance.row(self.grid_of(anchor));
        if weights.sum() > 0.0 { (&weights * &self.gamma.row(anchor)).sum() / weights.sum() } else { 0.0 }
    }
}

/// Most anchors times cells.
const MAX_ENTRIES: f64 = 5e6;
/// From this many points on, an anchor skips the pairs whose weight is below rounding.
const SKIP_FROM: usize = 2000;

/// The local variograms of values at points, around each anchor.
///
/// Memory grows with the points and with the result, never with the pairs.
pub fn local_variograms(
    points: &Points,
    values: Values,
    anchors: &Points,
    bandwidth: f64,
    settings: &LocalSettings,
    progress: &Progress,
) -> Result<LocalVariograms> {
    check(points, &values, anchors, settings)?;
    check_length("bandwidth", bandwidth)?;
    let cutoff = settings.cutoff.unwrap_or(2.0 * bandwidth);
    check_length("cutoff", cutoff)?;
    let (slack, dimension) = (edge_slack(points, cutoff), points.dimension());
    let grid = Sectors::new(dimension, settings.n_lags, settings.n_angles, cutoff, slack);
    let (walk, share) =
        near_pairs(points, cutoff, settings.max_pairs.unwrap_or(f64::INFINITY), settings.seed)?;
    let kernel = settings.kernel;
    let weigh =
        |&place| progress.check().map(|()| PairWeighting::new(place, &walk.places, kernel, bandwidth, slack));
    let weightings = anchors.par_iter().map(weigh).collect::<Result<Vec<_>>>()?;
    let on_sphere = points.geometry() == Geometry::Sphere;
    let negligible = if walk.places.len() >= SKIP_FROM { 0.5 * f64::EPSILON } else { 0.0 };
    let sum = |walk: &NearPairs, anchors: &[Anchor], step: usize| {
        let rows = &Rows::new(&values, &walk.rows);
        walk.sum(
            &WeightedPass { walk, rows, grid: &grid, anchors, kernel, bandwidth, negligible, on_sphere },
            progress,
            step,
        )
    };

    let sums = if on_sphere {
        // Directions only mean something in one tangent plane, so each anchor walks its own points.
        progress.stage("local variograms", anchors.len());
        let alone = |PairWeighting { anchor, .. }: &PairWeighting| {
            let frame = tangent_frame(&anchor.place);
            let radius = (kernel.squared_radius() + anchor.offset) * bandwidth * bandwidth;
            let near = walk
                .places
                .iter()
                .zip(&walk.rows)
                .filter(|(place, _)| squared_distance(place, &anchor.place) <= radius);
            let near = NearPairs::new(near.map(|(place, &row)| (transform(&frame, place), row)), cutoff);
            let mut sums = sum(&near, &[Anchor { place: transform(&frame, &anchor.place), ..*anchor }], 0)?;
            sums.free_buffers();
            progress.advance(1).map(|()| sums)
        };
        weightings.par_iter().map(alone).collect::<Result<Vec<_>>>()?
    } else {
        progress.stage("local variograms", walk.blocks());
        vec![sum(&walk, &weightings.iter().map(|weighting| weighting.anchor).collect::<Vec<_>>(), 1)?]
    };
    ensure!(
        sums.iter().any(|sums| sums.lags.iter().any(|lag| lag[3] > 0.0)),
        "no two sites lie closer than the cutoff, {cutoff}: raise bandwidth"
    );

    let (cells, grids) = (grid.count(), sums.len());
    let mean = |grid: usize, cell: usize, axis: usize| {
        sums[grid].lags[cell][axis] / sums[grid].pairs[cell].max(1) as f64
    };
    let distance = Array2::from_shape_fn((grids, cells), |(grid, cell)| mean(grid, cell, 3));
    let lags = Array3::from_shape_fn((grids, cells, dimension), |(grid, cell, axis)| mean(grid, cell, axis));
    let (mut gamma, mut weights) =
        (Array2::zeros((anchors.len(), cells)), Array2::zeros((anchors.len(), cells)));
    for ((anchor, cell), gamma) in gamma.indexed_iter_mut() {
        let (grid, slot) = if on_sphere { (anchor, cell) } else { (0, anchor * cells + cell) };
        let ([weight, squares], length) = (sums[grid].weighted[slot], distance[[grid, cell]]);
        // Smaller sums are near where the kernel is cut to zero.
        if weight > 1e-100 {
            *gamma = squares / (2.0 * weight);
            let total = weightings[anchor].total;
            weights[[anchor, cell]] = if length > slack { weight / (total * total * length) } else { 0.0 };
        }
    }
    Ok(LocalVariograms {
        anchors: anchors.clone(),
        bandwidth,
        cutoff,
        gamma,
        weights,
        lags,
        distance,
        pairs: Array2::from_shape_fn((grids, cells), |(grid, cell)| sums[grid].pairs[cell]),
        effective_points: weightings.iter().map(|weighting| weighting.effective_points).collect(),
        share,
    })
}

fn check(points: &Points, values: &Values, anchors: &Points, settings: &LocalSettings) -> Result<()> {
    let LocalSettings { n_angles, n_lags, .. } = *settings;
    values.check(points.len())?;
    ensure!(
        !matches!(values, Values::Variables(_)),
        "local variograms are of one variable: give its replicates or curves as the columns of y"
    );
    ensure!(!anchors.is_empty(), "anchors has no rows: give at least one, or use find_anchors");
    ensure!(
        anchors.dimension() == points.dimension() && anchors.geometry() == points.geometry(),
        "anchors must have the same coordinates as X"
    );
    ensure!((1..=1000).contains(&n_lags), "n_lags must be from 1 to 1000, not {n_lags}");
    ensure!(
        (2..=180).contains(&n_angles) && n_angles.is_multiple_of(2),
        "n_angles must be an even number from 2 to 180, not {n_angles}: with an odd one, a sector straddles \
         the x axis and its mean lag cancels"
    );
    let cells = Sectors::new(points.dimension(), n_lags, n_angles, 1.0, 0.0).count();
    ensure!(
        anchors.len() as f64 * cells as f64 <= MAX_ENTRIES,
        "{} anchors by {cells} cells is over the limit of {MAX_ENTRIES:.0}: use fewer tiles, n_lags or n_angles",
        anchors.len()
    );
    Ok(())
}

/// An anchor's row of the kernel matrix, in sum.
struct PairWeighting {
    anchor: Anchor,
    total: f64,
    effective_points: f64,
}

impl PairWeighting {
    fn new(place: [f64; 3], places: &[[f64; 3]], kernel: Kernel, bandwidth: f64, slack: f64) -> Self {
        let per_square = bandwidth.powi(-2);
        let square = |other: &[f64; 3]| squared_distance(&place, other) * per_square;
        let mut weights: Vec<_> = places.iter().map(square).collect();
        let nearest =
            weights.iter().fold(f64::INFINITY, |least, &square| if square < least { square } else { least });
        let offset = kernel.offset(nearest, slack / bandwidth);
        weights.iter_mut().for_each(|square| *square -= offset);
        kernel.weigh(&mut weights);
        let (total, squares) =
            weights.iter().fold((0.0, 0.0), |(total, squares), w| (total + w, squares + w * w));
        let effective_points = if squares > 0.0 { total * total / squares } else { 0.0 };
        Self { anchor: Anchor { place, offset }, total, effective_points }
    }
}
