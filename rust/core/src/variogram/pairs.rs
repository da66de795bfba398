//! The walk over near pairs that every variogram shares.
//!
//! Points are cut into compact blocks. Each block meets its later neighbours in batches whose coordinates
//! lie side by side, so the work on one point and one batch is a plain loop that fills vector registers.

use std::ops::Range;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::geometry::compare;
use crate::{Progress, Result};

/// Points in a block.
pub(super) const BLOCK: usize = 64;
/// Most points in a batch. It keeps a batch's buffers in the first cache.
pub(super) const BATCH: usize = 512;

/// A box along the axes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Extent {
    pub low: [f64; 3],
    pub high: [f64; 3],
}

impl Extent {
    pub(crate) fn of(places: impl IntoIterator<Item = [f64; 3]>) -> Self {
        let mut extent = Self { low: [f64::INFINITY; 3], high: [f64::NEG_INFINITY; 3] };
        for place in places {
            for (axis, x) in place.into_iter().enumerate() {
                extent.low[axis] = extent.low[axis].min(x);
                extent.high[axis] = extent.high[axis].max(x);
            }
        }
        extent
    }

    pub(super) fn point(place: [f64; 3]) -> Self {
        Self { low: place, high: place }
    }

    pub(crate) fn sides(&self) -> [f64; 3] {
        std::array::from_fn(|axis| self.high[axis] - self.low[axis])
    }

    /// The squared distance between the nearest points of two boxes.
    #[inline]
    pub(super) fn squared_gap(&self, other: &Self) -> f64 {
        let larger = |a: f64, b: f64| if a > b { a } else { b };
        let gap = |axis: usize| {
            larger(larger(self.low[axis] - other.high[axis], other.low[axis] - self.high[axis]), 0.0)
        };
        gap(0).powi(2) + gap(1).powi(2) + gap(2).powi(2)
    }
}

struct Node {
    extent: Extent,
    span: Range<usize>,
    /// The first child follows its parent; a block has none.
    second_child: Option<usize>,
}

/// Points that may lie within the radius of a block.
#[derive(Default)]
pub(super) struct PairBatch {
    /// Positions in the walk's order.
    pub positions: Vec<usize>,
    pub axes: [Vec<f64>; 3],
}

impl PairBatch {
    pub(super) fn len(&self) -> usize {
        self.positions.len()
    }

    pub(super) fn place(&self, slot: usize) -> [f64; 3] {
        [self.axes[0][slot], self.axes[1][slot], self.axes[2][slot]]
    }

    /// The first slot that pairs with the point at `position`, so that each pair is met once.
    pub(super) fn first_after(&self, position: usize) -> usize {
        self.positions.partition_point(|&other| other <= position)
    }

    fn push(&mut self, position: usize, place: [f64; 3]) {
        self.positions.push(position);
        self.axes.iter_mut().zip(place).for_each(|(axis, x)| axis.push(x));
    }

    fn clear(&mut self) {
        self.positions.clear();
        self.axes.iter_mut().for_each(Vec::clear);
    }
}

/// A sum over pairs. Its parts are merged in a fixed order, whatever the number of threads.
pub(super) trait PairSum: Sync {
    type Part: Send;

    fn start(&self) -> Self::Part;

    /// Adds the pairs between the points at `block` and the later points of `batch`.
    fn add(&self, part: &mut Self::Part, block: Range<usize>, batch: &PairBatch);

    fn merge(&self, part: &mut Self::Part, other: Self::Part);
}

/// Points in an order that depends on their places alone, with a tree of boxes over them.
pub(super) struct NearPairs {
    pub places: Vec<[f64; 3]>,
    /// The data's row at each position.
    pub rows: Vec<usize>,
    nodes: Vec<Node>,
    radius: f64,
}

impl NearPairs {
    /// Prepares to meet every pair no farther apart than `radius`, among `(place, row)` entries.
    pub(super) fn new(entries: impl IntoIterator<Item = ([f64; 3], usize)>, radius: f64) -> Self {
        let mut entries: Vec<_> = entries.into_iter().collect();
        let mut nodes = Vec::new();
        split(&mut entries, 0, &mut nodes);
        let (places, rows) = entries.into_iter().unzip();
        Self { places, rows, nodes, radius }
    }

    /// Keeps a seeded sample of the points if they make more than about `max_pairs` near pairs.
    /// Also returns the share of pairs kept.
    pub(super) fn limited_to(self, max_pairs: f64, seed: u64) -> (Self, f64) {
        let n = self.places.len() as f64;
        let share = if n * (n - 1.0) / 2.0 > max_pairs { max_pairs / self.estimate_count() } else { 1.0 };
        if share >= 1.0 {
            return (self, 1.0);
        }
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let kept = self.places.into_iter().zip(self.rows).filter(|_| random.random::<f64>() < share.sqrt());
        let sample = Self::new(kept, self.radius);
        let share = (sample.places.len() as f64 / n).powi(2);
        (sample, share)
    }

    pub(super) fn estimate_count(&self) -> f64 {
        let step = self.places.len().div_ceil(128);
        let (mut probes, mut neighbors) = (0, 0_u64);
        for &probe in self.places.iter().step_by(step) {
            probes += 1;
            let _ = self.for_each_near(0, &Extent::point(probe), 0, &mut |_| {
                neighbors += 1;
                Ok(())
            });
        }
        (neighbors - probes) as f64 / probes as f64 * self.places.len() as f64 / 2.0
    }

    /// Visits, in order, the positions from `first` on that lie within the radius of `extent`.
    fn for_each_near(
        &self,
        node: usize,
        extent: &Extent,
        first: usize,
        visit: &mut impl FnMut(usize) -> Result<()>,
    ) -> Result<()> {
        let Node { extent: own, span, second_child } = &self.nodes[node];
        let limit = self.radius * self.radius;
        if span.end <= first || own.squared_gap(extent) > limit {
            return Ok(());
        }
        if let Some(second) = *second_child {
            self.for_each_near(node + 1, extent, first, visit)?;
            return self.for_each_near(second, extent, first, visit);
        }
        span.clone()
            .filter(|&position| extent.squared_gap(&Extent::point(self.places[position])) <= limit)
            .try_for_each(visit)
    }

    /// The steps of progress that [`Self::sum`] reports.
    pub(super) fn blocks(&self) -> usize {
        self.places.len().div_ceil(BLOCK)
    }

    /// Runs a sum over the pairs, in parallel. Each block advances `progress` by `step`.
    pub(super) fn sum<S: PairSum>(&self, sum: &S, progress: &Progress, step: usize) -> Result<S::Part> {
        self.sum_blocks(0..self.blocks(), sum, progress, step)
    }

    fn sum_blocks<S: PairSum>(
        &self,
        blocks: Range<usize>,
        sum: &S,
        progress: &Progress,
        step: usize,
    ) -> Result<S::Part> {
        if blocks.len() > (self.blocks() / 64).max(4) {
            let middle = blocks.start + blocks.len() / 2;
            let (first, second) = rayon::join(
                || self.sum_blocks(blocks.start..middle, sum, progress, step),
                || self.sum_blocks(middle..blocks.end, sum, progress, step),
            );
            let mut part = first?;
            sum.merge(&mut part, second?);
            return Ok(part);
        }
        let (mut part, mut batch) = (sum.start(), PairBatch::default());
        for index in blocks {
            let block = index * BLOCK..((index + 1) * BLOCK).min(self.places.len());
            let extent = Extent::of(self.places[block.clone()].iter().copied());
            self.for_each_near(0, &extent, block.start, &mut |position| {
                if batch.len() == BATCH {
                    sum.add(&mut part, block.clone(), &batch);
                    batch.clear();
                    progress.check()?;
                }
                batch.push(position, self.places[position]);
                Ok(())
            })?;
            sum.add(&mut part, block, &batch);
            batch.clear();
            progress.advance(step)?;
        }
        Ok(part)
    }
}

/// Halves the entries across their longest side, down to whole blocks.
fn split(entries: &mut [([f64; 3], usize)], start: usize, nodes: &mut Vec<Node>) {
    let extent = Extent::of(entries.iter().map(|entry| entry.0));
    let node = nodes.len();
    nodes.push(Node { extent, span: start..start + entries.len(), second_child: None });
    // The margin keeps rounding from choosing between the equal sides of a grid.
    let sides = extent.sides();
    let axis = (1..3).fold(0, |best, axis| if sides[axis] > 1.001 * sides[best] { axis } else { best });
    let along = |a: &([f64; 3], usize), b: &([f64; 3], usize)| {
        a.0[axis].total_cmp(&b.0[axis]).then_with(|| compare(&a.0, &b.0))
    };
    if entries.len() <= BLOCK {
        entries.sort_unstable_by(along);
        return;
    }
    let middle = entries.len().div_ceil(BLOCK).div_ceil(2) * BLOCK;
    entries.select_nth_unstable_by(middle, along);
    let (first, second) = entries.split_at_mut(middle);
    split(first, start, nodes);
    nodes[node].second_child = Some(nodes.len());
    split(second, start + middle, nodes);
}
