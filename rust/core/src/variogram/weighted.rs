//! The kernel-weighted sums behind local variograms, for all anchors in one walk over the pairs.
//!
//! A batch's pairs are first sorted into their cells. Then, for a group of anchors at a time, the weights of
//! the batch's points are laid side by side and each cell's sums stay in registers. No table of all points by
//! all anchors is ever held.

use std::ops::Range;

use super::kernel::Kernel;
use super::lags::{LagBinning, Lags};
use super::pairs::{BATCH, BLOCK, Extent, NearPairs, PairBatch, PairSum};
use super::sectors::Sectors;
use super::totals::{add, drop_missing};
use super::values::Rows;
use crate::numeric::simd::{Aligned, arch};

/// Anchors handled together.
const GROUP: usize = 16;

/// An anchor's place, and what its kernel takes from each squared distance in bandwidths.
#[derive(Clone, Copy)]
pub(super) struct Anchor {
    pub place: [f64; 3],
    pub offset: f64,
}

pub(super) struct WeightedPass<'a> {
    pub walk: &'a NearPairs,
    pub rows: &'a Rows,
    pub grid: &'a Sectors,
    pub anchors: &'a [Anchor],
    pub kernel: Kernel,
    pub bandwidth: f64,
    /// An anchor skips a batch whose pairs all weigh no more than this.
    pub negligible: f64,
    /// Whether the places are on the sphere, in one anchor's frame. Far from it, chords lean out of its plane.
    pub on_sphere: bool,
}

/// A pair of a batch: two rows of its table of weights.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct WeightedPair {
    ends: [u16; 2],
    square: f64,
}

pub(super) struct WeightedSums {
    /// For each anchor and cell, the sum of the pairs' weights, and of their weighted squared differences.
    pub weighted: Vec<[f64; 2]>,
    /// For each cell, the plain sums of the pairs' lags and, last, of their distances.
    pub lags: Vec<[f64; 4]>,
    pub pairs: Vec<u64>,
    cells: Vec<Vec<WeightedPair>>,
    /// The pairs' ends are all below this.
    ends: usize,
    measured: Box<Lags>,
    gathered: Vec<f64>,
    table: Aligned,
}

impl WeightedSums {
    /// Keeps only the sums.
    pub(super) fn free_buffers(&mut self) {
        (self.cells, self.table) = Default::default();
    }
}

impl PairSum for WeightedPass<'_> {
    type Part = WeightedSums;

    fn start(&self) -> WeightedSums {
        let cells = self.grid.count();
        WeightedSums {
            weighted: vec![[0.0; 2]; self.anchors.len() * cells],
            lags: vec![[0.0; 4]; cells],
            pairs: vec![0; cells],
            cells: (0..cells).map(|_| Vec::with_capacity(BLOCK * BATCH / cells)).collect(),
            ends: 0,
            measured: Lags::new(),
            gathered: Vec::new(),
            table: Aligned::default(),
        }
    }

    fn add(&self, sums: &mut WeightedSums, block: Range<usize>, batch: &PairBatch) {
        sort_pairs(self, sums, block.clone(), batch);
        let mut places = self.walk.places[block.clone()].to_vec();
        places.extend((0..batch.len()).map(|slot| batch.place(slot)));
        let (own, others) = places.split_at(block.len());
        let (own, others) = (self.largest_weights(own), self.largest_weights(others));
        let active: Vec<_> =
            (0..self.anchors.len()).filter(|&k| own[k] * others[k] > self.negligible).collect();
        for group in active.chunks(GROUP) {
            add_group(self, sums, &places, group);
        }
    }

    fn merge(&self, sums: &mut WeightedSums, other: WeightedSums) {
        add(sums.weighted.as_flattened_mut(), other.weighted.as_flattened());
        add(sums.lags.as_flattened_mut(), other.lags.as_flattened());
        sums.pairs.iter_mut().zip(other.pairs).for_each(|(sum, pairs)| *sum += pairs);
        sums.free_buffers();
    }
}

impl WeightedPass<'_> {
    /// For each anchor, a bound on its weight for any of the places.
    fn largest_weights(&self, places: &[[f64; 3]]) -> Vec<f64> {
        let extent = Extent::of(places.iter().copied());
        let square = |anchor: &Anchor| {
            (extent.squared_gap(&Extent::point(anchor.place)) / self.bandwidth.powi(2) - anchor.offset)
                .max(0.0)
        };
        let mut weights: Vec<_> = self.anchors.iter().map(square).collect();
        self.kernel.weigh(&mut weights);
        weights
    }
}

/// Lists the pairs of each cell, and adds up their lags.
#[pulp::with_simd(sort_pairs = arch())]
#[inline(always)]
fn sort_pairs_with<S: pulp::Simd>(
    _simd: S,
    pass: &WeightedPass<'_>,
    sums: &mut WeightedSums,
    block: Range<usize>,
    batch: &PairBatch,
) {
    let WeightedSums { lags, pairs, cells, ends, measured, gathered, .. } = sums;
    *ends = block.len() + batch.len();
    let (mut classes, mut squares, mut inside) = ([0; BATCH], [0.0; BATCH], [0_u16; BATCH]);
    let (outside, mut turned) = (pass.grid.count(), [[0.0; 4]; BATCH]);
    cells.iter_mut().for_each(Vec::clear);
    pass.rows.gather(batch, gathered);
    for (own, position) in block.clone().enumerate() {
        let first = batch.first_after(position);
        let (classes, squares) = (&mut classes[..batch.len() - first], &mut squares[..batch.len() - first]);
        measured.measure(pass.walk.places[position], batch, first);
        if pass.on_sphere {
            measured.flatten();
        }
        pass.grid.classify(measured, classes);
        pass.rows.squares(position, batch, gathered, first, squares);
        if pass.rows.has_gaps() {
            drop_missing(classes, squares, outside);
        }
        // Listed without a branch, since which pairs fall inside cannot be predicted.
        let mut count = 0;
        for (j, &class) in classes.iter().enumerate() {
            inside[count % BATCH] = j as u16;
            count += usize::from(class as usize != outside);
        }
        pass.grid.turn(measured, classes, &mut turned);
        let (lags, cells, offset) =
            (&mut lags[..outside], &mut cells[..outside], (block.len() + first) as u16);
        for &j in &inside[..count] {
            let (slot, cell) = (usize::from(j), classes[usize::from(j)] as usize);
            lags[cell] = plus(lags[cell], turned[slot]);
            cells[cell].push(WeightedPair { ends: [own as u16, offset + j], square: squares[slot] });
        }
    }
    pairs.iter_mut().zip(cells).for_each(|(sum, cell)| *sum += cell.len() as u64);
}

#[pulp::with_simd(add_group = arch())]
#[inline(always)]
fn add_group_with<S: pulp::Simd>(
    simd: S,
    pass: &WeightedPass<'_>,
    sums: &mut WeightedSums,
    places: &[[f64; 3]],
    group: &[usize],
) {
    if group.len() > GROUP / 2 {
        weigh_points::<GROUP>(pass, &mut sums.table, places, group);
        add_pairs::<S, GROUP>(simd, sums, group);
    } else {
        weigh_points::<{ GROUP / 2 }>(pass, &mut sums.table, places, group);
        add_pairs::<S, { GROUP / 2 }>(simd, sums, group);
    }
}

/// Fills a row of the table for each place, with its weights for a group of anchors.
#[inline(always)]
fn weigh_points<const WIDTH: usize>(
    pass: &WeightedPass<'_>,
    table: &mut Aligned,
    places: &[[f64; 3]],
    group: &[usize],
) {
    let anchors: [Anchor; WIDTH] = std::array::from_fn(|lane| pass.anchors[group[lane % group.len()]]);
    let [x, y, z] = [0, 1, 2].map(|axis| anchors.map(|anchor| anchor.place[axis]));
    let (offsets, per_square) = (anchors.map(|anchor| anchor.offset), pass.bandwidth.powi(-2));
    let table = table.scratch(places.len() * WIDTH).as_chunks_mut::<WIDTH>().0;
    // A few rows at a time stay in the first cache between the two steps.
    for (rows, places) in table.chunks_mut(64).zip(places.chunks(64)) {
        for (row, place) in rows.iter_mut().zip(places) {
            for lane in 0..WIDTH {
                let (dx, dy, dz) = (x[lane] - place[0], y[lane] - place[1], z[lane] - place[2]);
                row[lane] = (dx * dx + dy * dy + dz * dz) * per_square - offsets[lane];
            }
        }
        pass.kernel.weigh(rows.as_flattened_mut());
    }
}

#[inline(always)]
fn add_pairs<S: pulp::Simd, const WIDTH: usize>(simd: S, sums: &mut WeightedSums, group: &[usize]) {
    let (vectors, count) = (WIDTH / S::F64_LANES, sums.cells.len());
    let table = &sums.table.as_chunks::<WIDTH>().0[..sums.ends];
    for (cell, pairs) in sums.cells.iter().enumerate().filter(|(_, pairs)| !pairs.is_empty()) {
        let (mut weights, mut squares) = ([simd.splat_f64s(0.0); WIDTH], [simd.splat_f64s(0.0); WIDTH]);
        for &WeightedPair { ends: [first, second], square } in pairs {
            // SAFETY: `sort_pairs` keeps both below `sums.ends`, the table's length.
            let (first, second) = unsafe {
                (table.get_unchecked(usize::from(first)), table.get_unchecked(usize::from(second)))
            };
            let (first, second) = (S::as_simd_f64s(first).0, S::as_simd_f64s(second).0);
            let square = simd.splat_f64s(square);
            for vector in 0..vectors {
                let weight = simd.mul_f64s(first[vector], second[vector]);
                weights[vector] = simd.add_f64s(weights[vector], weight);
                squares[vector] = simd.mul_add_e_f64s(weight, square, squares[vector]);
            }
        }
        let (mut weight, mut square) = ([0.0; WIDTH], [0.0; WIDTH]);
        #[expect(clippy::manual_memcpy, reason = "a copy of slices can keep the sums out of registers")]
        for vector in 0..vectors {
            S::as_mut_simd_f64s(&mut weight).0[vector] = weights[vector];
            S::as_mut_simd_f64s(&mut square).0[vector] = squares[vector];
        }
        for (lane, anchor) in group.iter().enumerate() {
            let sum = &mut sums.weighted[anchor * count + cell];
            *sum = plus(*sum, [weight[lane], square[lane]]);
        }
    }
}

#[inline(always)]
fn plus<const N: usize>(mut sums: [f64; N], terms: [f64; N]) -> [f64; N] {
    for index in 0..N {
        sums[index] += terms[index];
    }
    sums
}
