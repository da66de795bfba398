//! The lags from one point to a batch, and the ways to sort them into classes.

use super::pairs::{BATCH, PairBatch};
use crate::geometry::{Points, dot};
use crate::numeric::simd::{Lanes, arch};

/// How far from an edge a lag may be and still count as on it. Gridded data put many pairs exactly on
/// edges, and rounding must not scatter them to both sides.
pub(super) fn edge_slack(points: &Points, cutoff: f64) -> f64 {
    points.rounding() + 8.0 * f64::EPSILON * cutoff
}

/// Lag vectors and their lengths.
pub(super) struct Lags {
    axes: [[f64; BATCH]; 3],
    lengths: [f64; BATCH],
    count: usize,
}

impl Lags {
    pub(super) fn new() -> Box<Self> {
        Box::new(Self { axes: [[0.0; BATCH]; 3], lengths: [0.0; BATCH], count: 0 })
    }

    #[inline(always)]
    pub(super) fn lengths(&self) -> &[f64] {
        &self.lengths[..self.count]
    }

    #[inline(always)]
    pub(super) fn axes(&self) -> [&[f64]; 3] {
        [&self.axes[0][..self.count], &self.axes[1][..self.count], &self.axes[2][..self.count]]
    }

    /// Takes the lags from `origin` to the batch's points from slot `first` on.
    pub(super) fn measure(&mut self, origin: [f64; 3], batch: &PairBatch, first: usize) {
        measure(self, origin, &batch.axes[0][first..], &batch.axes[1][first..], &batch.axes[2][first..]);
    }

    /// Lays each lag in the plane of x and y, keeping its length.
    #[inline(always)]
    pub(super) fn flatten(&mut self) {
        for j in 0..self.count.min(BATCH) {
            let (x, y) = (self.axes[0][j], self.axes[1][j]);
            let stretch = self.lengths[j] / (x * x + y * y + f64::MIN_POSITIVE).sqrt();
            (self.axes[0][j], self.axes[1][j], self.axes[2][j]) = (x * stretch, y * stretch, 0.0);
        }
    }

    /// Counts the `edges`, given as cosine and sine, that each lag has passed on its way counter-clockwise
    /// from straight down. A few entries past the last lag are written too.
    #[inline(always)]
    pub(super) fn count_edges<S: pulp::Simd>(
        &self,
        simd: S,
        edges: &[[f64; 2]],
        slack: f64,
        counts: &mut [f64; BATCH],
    ) {
        const TOGETHER: usize = 4;
        let (zero, one, slack) =
            (Lanes::splat(simd, 0.0), Lanes::splat(simd, 1.0), Lanes::splat(simd, slack));
        let x = Lanes::view(simd, &self.axes[0]).as_chunks::<TOGETHER>().0;
        let y = Lanes::view(simd, &self.axes[1]).as_chunks::<TOGETHER>().0;
        let counts = Lanes::view_mut(simd, counts).as_chunks_mut::<TOGETHER>().0;
        for ((x, y), counts) in
            x.iter().zip(y).zip(counts).take(self.count.div_ceil(TOGETHER * Lanes::<S>::COUNT))
        {
            let (mut right, mut up, mut passed) = (*x, *y, [zero; TOGETHER]);
            // Turn each lag to the right of the y axis. One along that axis points down, before every edge.
            for j in 0..TOGETHER {
                right[j] = x[j].if_less(zero, -x[j], x[j]);
                up[j] = slack.if_less(right[j], x[j].if_less(zero, -y[j], y[j]), zero.constant(f64::MIN));
            }
            for &[cosine, sine] in edges {
                for j in 0..TOGETHER {
                    passed[j] +=
                        up[j].mul_add(zero.constant(cosine), slack).if_less(right[j] * sine, zero, one);
                }
            }
            *counts = passed;
        }
    }

    /// Rewrites chords of the sphere, measured from `origin`, as east and north at their midpoints.
    pub(super) fn use_compass(&mut self, origin: [f64; 3]) {
        use_compass(self, origin);
    }
}

#[pulp::with_simd(measure = arch())]
#[inline(always)]
fn measure_with<S: pulp::Simd>(_simd: S, lags: &mut Lags, origin: [f64; 3], x: &[f64], y: &[f64], z: &[f64]) {
    let count = x.len().min(y.len()).min(z.len()).min(BATCH);
    lags.count = count;
    for j in 0..count {
        let (dx, dy, dz) = (x[j] - origin[0], y[j] - origin[1], z[j] - origin[2]);
        (lags.axes[0][j], lags.axes[1][j], lags.axes[2][j]) = (dx, dy, dz);
        lags.lengths[j] = (dx * dx + dy * dy + dz * dz).sqrt();
    }
}

#[pulp::with_simd(use_compass = arch())]
#[inline(always)]
fn use_compass_with<S: pulp::Simd>(_simd: S, lags: &mut Lags, origin: [f64; 3]) {
    for j in 0..lags.count.min(BATCH) {
        let (dx, dy, dz) = (lags.axes[0][j], lags.axes[1][j], lags.axes[2][j]);
        let (x, y, z) = (origin[0] + 0.5 * dx, origin[1] + 0.5 * dy, origin[2] + 0.5 * dz);
        let from_axis = (x * x + y * y).sqrt();
        // A chord is perpendicular to its midpoint's radius. One that passes over a pole runs north and
        // south.
        let over_pole = from_axis <= 1e-9 * lags.lengths[j];
        let north = dz * (x * x + y * y + z * z).sqrt() / from_axis;
        lags.axes[0][j] = if over_pole { 0.0 } else { (x * dy - y * dx) / from_axis };
        lags.axes[1][j] = if over_pole { lags.lengths[j] } else { north };
        lags.axes[2][j] = 0.0;
    }
}

/// A division of lags into classes.
pub(super) trait LagBinning: Sync {
    fn count(&self) -> usize;

    /// Writes each lag's class, or [`Self::count`] for a lag outside them all.
    fn classify(&self, lags: &Lags, classes: &mut [u32]);
}

/// A small whole number as an integer. Unlike `as`, this has a vector instruction everywhere.
#[inline(always)]
pub(super) fn whole(number: f64) -> u32 {
    (number + 4_503_599_627_370_496.0).to_bits() as u32
}

/// The lags within an angle of a line.
#[derive(Clone, Copy)]
pub(super) struct Cone {
    pub direction: [f64; 3],
    pub cosine: f64,
    /// The farthest that a lag may end from the line.
    pub bandwidth: Option<f64>,
}

/// Classes of distance, each without its lower edge and with its upper one.
pub(super) struct Rings<'a> {
    pub count: usize,
    pub width: f64,
    /// If there are any, they take the place of `width`.
    pub edges: &'a [f64],
    pub slack: f64,
    pub cone: Option<Cone>,
}

impl LagBinning for Rings<'_> {
    fn count(&self) -> usize {
        self.count
    }

    fn classify(&self, lags: &Lags, classes: &mut [u32]) {
        classify_rings(self, lags, classes);
    }
}

#[pulp::with_simd(classify_rings = arch())]
#[inline(always)]
fn classify_rings_with<S: pulp::Simd>(_simd: S, rings: &Rings<'_>, lags: &Lags, classes: &mut [u32]) {
    let (outside, per_width, slack) = (rings.count as f64, rings.width.recip(), rings.slack);
    let lengths = lags.lengths();
    let classes = &mut classes[..lengths.len()];
    if rings.edges.is_empty() {
        for (class, length) in classes.iter_mut().zip(lengths) {
            let ring = ((length - slack) * per_width).ceil() - 1.0;
            *class = whole(if (ring >= 0.0) & (ring < outside) { ring } else { outside });
        }
    } else {
        // Counts the edges that each lag has passed. One that has passed none stays at the largest number.
        classes.fill(u32::MAX);
        for edge in rings.edges.iter().map(|edge| edge + slack) {
            for (class, length) in classes.iter_mut().zip(lengths) {
                *class = class.wrapping_add(u32::from(*length > edge));
            }
        }
        classes.iter_mut().for_each(|class| *class = (*class).min(rings.count as u32));
    }
    if let Some(Cone { direction, cosine, bandwidth }) = rings.cone {
        let ([x, y, z], outside) = (lags.axes(), rings.count as u32);
        for j in 0..lengths.len() {
            let along = x[j] * direction[0] + y[j] * direction[1] + z[j] * direction[2];
            classes[j] = if along.abs() >= lengths[j] * cosine - slack { classes[j] } else { outside };
        }
        if let Some(bandwidth) = bandwidth {
            let ([a, b, c], limit) = (direction, (bandwidth + slack).powi(2));
            for j in 0..lengths.len() {
                let across = [y[j] * c - z[j] * b, z[j] * a - x[j] * c, x[j] * b - y[j] * a];
                classes[j] = if dot(&across, &across) <= limit { classes[j] } else { outside };
            }
        }
    }
}

/// The cells of a map: a grid of lag vectors centred on zero, numbered with x running fastest.
/// A lag on an edge belongs to the cell nearer the centre, so opposite lags land in opposite cells.
#[derive(Clone, Copy)]
pub(super) struct MapCells {
    /// Cells on each side of the centre.
    pub side_cells: [usize; 3],
    pub widths: [f64; 3],
    pub slack: f64,
}

impl MapCells {
    #[inline(always)]
    pub(super) fn cell(&self, lag: [f64; 3]) -> u32 {
        let (mut cell, mut stride, mut inside) = (0.0, 1.0, true);
        for (axis, component) in lag.into_iter().enumerate() {
            let side_cells = self.side_cells[axis] as f64;
            let steps = ((component.abs() - self.slack) * self.widths[axis].recip() - 0.5).ceil();
            inside &= steps <= side_cells;
            cell += stride * (side_cells + if steps > 0.0 { steps.copysign(component) } else { 0.0 });
            stride *= 2.0 * side_cells + 1.0;
        }
        whole(if inside { cell } else { stride })
    }
}

impl LagBinning for MapCells {
    fn count(&self) -> usize {
        self.side_cells.iter().map(|side_cells| 2 * side_cells + 1).product()
    }

    fn classify(&self, lags: &Lags, classes: &mut [u32]) {
        classify_cells(*self, lags, classes);
    }
}

#[pulp::with_simd(classify_cells = arch())]
#[inline(always)]
fn classify_cells_with<S: pulp::Simd>(_simd: S, cells: MapCells, lags: &Lags, classes: &mut [u32]) {
    let [x, y, z] = lags.axes();
    for (j, class) in classes[..x.len()].iter_mut().enumerate() {
        *class = cells.cell([x[j], y[j], z[j]]);
    }
}
