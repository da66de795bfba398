//! The kernel-weighted sums behind local variograms, for all anchors in one walk over the pairs.
//!
//! A batch's pairs are first sorted into their cells. Then, for a group of anchors at a time, the weights of
//! the batch's points are laid side by side and each cell's sums stay in registers. No table of all points by
//! all anchors is ever held.

use std::ops::Range;

use super::kernel::Kernel;
use super::lags::{LagClasses, Lags};
use super::pairs::{BATCH, Batch, Extent, NearPairs, PairSum};
use super::sectors::Sectors;
use super::totals::{add, drop_blanks};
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
struct Pair {
    ends: [u32; 2],
    square: f64,
}

pub(super) struct WeightedSums {
    /// For each anchor and cell, the sum of the pairs' weights, and of their weighted squared differences.
    pub weighted: Vec<[f64; 2]>,
    /// For each cell, the plain sums of the pairs' lags and, last, of their distances.
    pub lags: Vec<[f64; 4]>,
    pub pairs: Vec<u64>,
    cells: Vec<Vec<Pair>>,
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
            cells: vec![Vec::new(); cells],
            measured: Lags::new(),
            gathered: Vec::new(),
            table: Aligned::default(),
        }
    }

    fn add(&self, sums: &mut WeightedSums, block: Range<usize>, batch: &Batch) {
        sort_pairs(self, sums, block.clone(), batch);
        let mut places = self.walk.places[block.clone()].to_vec();
        places.extend((0..batch.len()).map(|slot| batch.place(slot)));
        let (own, others) = places.split_at(block.len());
        let (own, others) = (self.largest_weights(own), self.largest_weights(others));
        let active: Vec<_> =
            (0..self.anchors.len()).filter(|&k| own[k] * others[k] > self.negligible).collect();
        for group in active.chunks(GROUP) {
            weigh_points(self, &mut sums.table, &places, group);
            add_pairs(sums, group);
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
    batch: &Batch,
) {
    let WeightedSums { lags, pairs, cells, measured, gathered, .. } = sums;
    let (mut classes, mut squares, mut inside) = ([0; BATCH], [0.0; BATCH], [0; BATCH + 1]);
    let outside = pass.grid.count();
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
            drop_blanks(classes, squares, outside);
        }
        // Listed without a branch, since which pairs fall inside cannot be predicted.
        let mut count = 0;
        for (j, &class) in classes.iter().enumerate() {
            inside[count] = j;
            count += usize::from(class as usize != outside);
        }
        let ([x, y, z], lengths) = (measured.axes(), measured.lengths());
        for &j in &inside[..count] {
            let cell = classes[j] as usize;
            let [dx, dy, dz] = pass.grid.turned([x[j], y[j], z[j]], cell);
            add(&mut lags[cell], &[dx, dy, dz, lengths[j]]);
            cells[cell]
                .push(Pair { ends: [own as u32, (block.len() + first + j) as u32], square: squares[j] });
        }
    }
    pairs.iter_mut().zip(cells).for_each(|(sum, cell)| *sum += cell.len() as u64);
}

/// Fills a row of the table for each place, with its weights for a group of anchors.
#[pulp::with_simd(weigh_points = arch())]
#[inline(always)]
fn weigh_points_with<S: pulp::Simd>(
    _simd: S,
    pass: &WeightedPass<'_>,
    table: &mut Aligned,
    places: &[[f64; 3]],
    group: &[usize],
) {
    let anchors: [Anchor; GROUP] = std::array::from_fn(|lane| pass.anchors[group[lane % group.len()]]);
    let [x, y, z] = [0, 1, 2].map(|axis| anchors.map(|anchor| anchor.place[axis]));
    let (offsets, per_square) = (anchors.map(|anchor| anchor.offset), pass.bandwidth.powi(-2));
    let table = table.scratch(places.len() * GROUP).as_chunks_mut::<GROUP>().0;
    for (row, place) in table.iter_mut().zip(places) {
        for lane in 0..GROUP {
            let (dx, dy, dz) = (x[lane] - place[0], y[lane] - place[1], z[lane] - place[2]);
            row[lane] = (dx * dx + dy * dy + dz * dz) * per_square - offsets[lane];
        }
    }
    pass.kernel.weigh(table.as_flattened_mut());
}

#[pulp::with_simd(add_pairs = arch())]
#[inline(always)]
fn add_pairs_with<S: pulp::Simd>(simd: S, sums: &mut WeightedSums, group: &[usize]) {
    let (vectors, count) = (GROUP / S::F64_LANES, sums.cells.len());
    let table = sums.table.as_chunks::<GROUP>().0;
    for (cell, pairs) in sums.cells.iter().enumerate().filter(|(_, pairs)| !pairs.is_empty()) {
        let (mut weights, mut squares) = ([simd.splat_f64s(0.0); GROUP], [simd.splat_f64s(0.0); GROUP]);
        for pair in pairs {
            let first = S::as_simd_f64s(&table[pair.ends[0] as usize]).0;
            let second = S::as_simd_f64s(&table[pair.ends[1] as usize]).0;
            let square = simd.splat_f64s(pair.square);
            for vector in 0..vectors {
                let weight = simd.mul_f64s(first[vector], second[vector]);
                weights[vector] = simd.add_f64s(weights[vector], weight);
                squares[vector] = simd.mul_add_e_f64s(weight, square, squares[vector]);
            }
        }
        let (mut weight, mut square) = ([0.0; GROUP], [0.0; GROUP]);
        S::as_mut_simd_f64s(&mut weight).0.copy_from_slice(&weights[..vectors]);
        S::as_mut_simd_f64s(&mut square).0.copy_from_slice(&squares[..vectors]);
        for (lane, anchor) in group.iter().enumerate() {
            add(&mut sums.weighted[anchor * count + cell], &[weight[lane], square[lane]]);
        }
    }
}
