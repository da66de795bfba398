//! Each place given its nearest earlier ones (Vecchia 1988): the shared ground of the
//! nearest-neighbour likelihood, global trends for many points, and sequential simulation.

use ndarray::{Array2, ArrayView2};
use pulp::Simd;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::batch::Batch;
use crate::geometry::{Points, Search, Tree, squared_distance};
use crate::model::Sites;
use crate::numeric::batch::{back_substitute, row_start};
use crate::numeric::simd::{Lanes, arch};
use crate::{Progress, Result};

/// Stands for a missing neighbour of the first few places.
pub(crate) const NO_NEIGHBOR: u32 = u32::MAX;

const PLACES_PER_TASK: usize = 512;

/// At most `most` of the rows below `count`, drawn by `seed`, in rising order.
pub(crate) fn sample(count: usize, most: usize, seed: u64) -> Vec<usize> {
    if count <= most {
        return (0..count).collect();
    }
    let mut rows =
        rand::seq::index::sample(&mut rand_chacha::ChaCha8Rng::seed_from_u64(seed), count, most).into_vec();
    rows.sort_unstable();
    rows
}

/// A number from 0 to 1 for each place, spread evenly, that depends on the seed and on where the place
/// lies in the data's box. So neither units nor other rows change it.
pub(crate) fn draws(points: &Points, seed: u64) -> impl Iterator<Item = f64> {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
    let rates: [[f64; 2]; 3] = [(); 3].map(|()| [(); 2].map(|()| random.random_range(5e3..1e4)));
    let ((low, high), offset) = (points.bounds(), random.random::<f64>());
    let thinnest = (1e-6 * points.extent()).max(f64::MIN_POSITIVE);
    points.iter().map(move |point| {
        let share = |axis: usize| (point[axis] - low[axis]) / (high[axis] - low[axis]).max(thinnest);
        // The square breaks the stripes that a plane wave would draw on a grid.
        let wave = |k: usize| (0..3).map(|axis| rates[axis][k] * share(axis)).sum::<f64>();
        (offset + wave(0) + (1e-2 * wave(1)).powi(2)).fract()
    })
}

/// About `most` of the rows, in rising order. One more row leaves the others' choice almost as it was.
pub(crate) fn stable_sample(points: &Points, most: usize, seed: u64) -> Vec<usize> {
    lowest(&draws(points, seed).collect::<Vec<_>>(), most)
}

/// The rows of the `most` lowest priorities and of their ties, in rising order.
pub(crate) fn lowest(priorities: &[f64], most: usize) -> Vec<usize> {
    let mut sorted = priorities.to_vec();
    let limit = if most < sorted.len() {
        *sorted.select_nth_unstable_by(most, f64::total_cmp).1
    } else {
        f64::INFINITY
    };
    (0..sorted.len()).filter(|&row| priorities[row] <= limit).collect()
}

/// The rows in nearly maximin order: each is about as far as can be from all before it.
pub(crate) fn coarse_to_fine(places: &Points, progress: &Progress) -> Result<Vec<usize>> {
    Ok(with_spacings(places, progress)?.0)
}

/// That order, and for each row about its distance from the nearest earlier one.
pub(crate) fn with_spacings(places: &Points, progress: &Progress) -> Result<(Vec<usize>, Vec<f64>)> {
    let mut spacings = vec![0.0; places.len()];
    // Near one half, but no ratio of squared distances on a grid, so rounding decides nothing.
    const SHRINK: f64 = 0.509_371;
    let tree = Tree::new(places, 0.0);
    let mut gaps = vec![2.0 * places.extent().powi(2); places.len()];
    let (mut order, mut waiting) = (Vec::with_capacity(places.len()), (0..places.len()).collect::<Vec<_>>());
    loop {
        let widest = waiting.iter().map(|&row| gaps[row]).fold(0.0, f64::max);
        if widest < f64::MIN_POSITIVE {
            order.extend(waiting);
            return Ok((order, spacings));
        }
        for &row in &waiting {
            if gaps[row] >= SHRINK * widest {
                order.push(row);
                spacings[row] = gaps[row].sqrt();
                tree.visit_within(&places[row], gaps[row], &mut |other, squared| {
                    gaps[other as usize] = gaps[other as usize].min(squared);
                });
                gaps[row] = -1.0;
                progress.check()?;
            }
        }
        waiting.retain(|&row| gaps[row] >= 0.0);
    }
}

/// The distinct rows among `members`, and the members as positions among those.
pub(crate) fn renumber(members: &[u32]) -> (Vec<usize>, Vec<u32>) {
    let mut rows: Vec<u32> = members.iter().copied().filter(|row| *row != NO_NEIGHBOR).collect();
    rows.sort_unstable();
    rows.dedup();
    let positions =
        members.iter().map(|row| rows.binary_search(row).map_or(NO_NEIGHBOR, |index| index as u32)).collect();
    (rows.into_iter().map(|row| row as usize).collect(), positions)
}

/// Rows, each with the rows that it is conditioned on.
#[derive(Clone, Debug)]
pub(crate) struct Conditionals {
    pub count: usize,
    /// For each conditional, `count` neighbours and then its own row.
    pub members: Vec<u32>,
}

impl Conditionals {
    /// One for each row, in coarse-to-fine order.
    pub(crate) fn coarse_to_fine(places: &Points, count: usize, progress: &Progress) -> Result<Self> {
        let order = coarse_to_fine(places, progress)?;
        Self::new(places, &order, &(0..order.len()).collect::<Vec<_>>(), count, progress)
    }

    /// One for each of `positions` in `order`, given the nearest `count` rows that come before it there.
    pub(crate) fn new(
        places: &Points,
        order: &[usize],
        positions: &[usize],
        count: usize,
        progress: &Progress,
    ) -> Result<Self> {
        let count = count.min(order.len().saturating_sub(1));
        let ordered = places.select(order);
        let tree = Tree::new(&ordered, places.rounding());
        let mut members = vec![NO_NEIGHBOR; positions.len() * (count + 1)];
        members
            .par_chunks_mut(PLACES_PER_TASK * (count + 1))
            .zip(positions.par_chunks(PLACES_PER_TASK))
            .try_for_each(|(members, positions)| {
                let mut search = Search::default();
                for (members, &position) in members.chunks_exact_mut(count + 1).zip(positions) {
                    let found = tree.nearest_before(&ordered[position], count, position, &mut search);
                    members
                        .iter_mut()
                        .zip(found)
                        .for_each(|(member, found)| *member = order[*found as usize] as u32);
                    members[count] = order[position] as u32;
                }
                progress.check()
            })?;
        Ok(Self { count, members })
    }

    /// Puts the neighbours of `other`, which has the same rows and no more neighbours, in place of the farthest.
    pub(crate) fn include(&mut self, other: &Self, places: &Points) {
        let (count, slack) = (self.count, places.rounding());
        self.members.par_chunks_mut(count + 1).zip(other.members.par_chunks(other.count + 1)).for_each(
            |(members, wanted)| {
                let distance = |row: u32| {
                    squared_distance(&places[row as usize], &places[wanted[other.count] as usize]).sqrt()
                };
                for &row in &wanted[..other.count] {
                    if row == NO_NEIGHBOR || members.contains(&row) {
                        continue;
                    }
                    let spare = (0..count).filter(|&slot| !wanted.contains(&members[slot]));
                    let farther = |best: usize, slot: usize| {
                        if distance(members[slot]) > distance(members[best]) + slack { slot } else { best }
                    };
                    if let Some(slot) = spare.reduce(farther) {
                        members[slot] = row;
                    }
                }
            },
        );
    }

    pub(crate) fn len(&self) -> usize {
        self.members.len() / (self.count + 1)
    }

    /// Puts one conditional in each lane; the last fills any spare lanes.
    pub(crate) fn load(sites: &Sites, members: &[u32], batch: &mut Batch) {
        let size = batch.order;
        for lane in 0..batch.lanes {
            let members = &members[(lane * size).min(members.len() - size)..][..size];
            for (slot, &row) in members.iter().enumerate() {
                batch.place(
                    sites,
                    if row == NO_NEIGHBOR { members[size - 1] } else { row } as usize,
                    slot,
                    lane,
                );
                if row == NO_NEIGHBOR {
                    batch.mute(slot, lane);
                }
            }
        }
    }

    pub(crate) fn whitening(self, sites: &Sites, progress: &Progress) -> Result<Whitening> {
        let size = self.count + 1;
        let mut weights = vec![0.0; self.members.len()];
        weights
            .par_chunks_mut(PLACES_PER_TASK * size)
            .zip(self.members.par_chunks(PLACES_PER_TASK * size))
            .try_for_each(|(weights, members)| {
            let mut batch = Batch::new(sites, size, size, size + 1);
            let lanes = batch.lanes;
            for (weights, members) in weights.chunks_mut(lanes * size).zip(members.chunks(lanes * size)) {
                Self::load(sites, members, &mut batch);
                batch.factor(sites, false, |_| {}, progress)?;
                last_row_of_inverse(&mut batch.triangle, size);
                for (lane, weights) in weights.chunks_mut(size).enumerate() {
                    let row = batch.triangle[batch.index(size, 0, lane)..].iter().step_by(lanes);
                    weights.iter_mut().zip(row).for_each(|(weight, value)| *weight = *value);
                }
            }
            progress.check()
        })?;
        Ok(Whitening { conditionals: self, weights })
    }
}

/// Writes the last row of `L⁻¹` to row `size`.
#[pulp::with_simd(last_row_of_inverse = arch())]
#[inline(always)]
fn last_row_of_inverse_with<S: Simd>(simd: S, triangle: &mut [f64], size: usize) {
    let (factored, row) = Lanes::view_mut(simd, triangle).split_at_mut(row_start(size));
    row[..size].fill(Lanes::splat(simd, 0.0));
    row[size - 1] = Lanes::splat(simd, 1.0);
    back_substitute(factored, &mut row[..size]);
}

/// The sparse approximation of `L⁻¹`.
#[derive(Clone, Debug)]
pub(crate) struct Whitening {
    pub conditionals: Conditionals,
    /// Beside each member: weights whose sum over the members' values is standard normal. The last
    /// is one over the conditional standard deviation.
    pub weights: Vec<f64>,
}

impl Whitening {
    /// From rows by columns to conditionals by columns.
    pub(crate) fn apply(&self, values: ArrayView2<f64>) -> Array2<f64> {
        let size = self.conditionals.count + 1;
        Array2::from_shape_fn((self.conditionals.len(), values.ncols()), |(index, column)| {
            let members =
                self.conditionals.members[index * size..][..size].iter().zip(&self.weights[index * size..]);
            members
                .filter(|member| *member.0 != NO_NEIGHBOR)
                .map(|(&row, weight)| weight * values[(row as usize, column)])
                .sum()
        })
    }

    /// The transpose of [`Self::apply`], where each row has a conditional.
    pub(super) fn apply_transposed(&self, values: ArrayView2<f64>) -> Array2<f64> {
        let (size, mut sums) = (self.conditionals.count + 1, Array2::zeros(values.dim()));
        for (index, (&row, &weight)) in self.conditionals.members.iter().zip(&self.weights).enumerate() {
            if row != NO_NEIGHBOR {
                sums.row_mut(row as usize).scaled_add(weight, &values.row(index / size));
            }
        }
        sums
    }
}
