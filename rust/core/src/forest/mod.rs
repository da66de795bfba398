//! Extremely randomised trees (Geurts, Ernst and Wehenkel 2006) whose leaves keep their rows, as in
//! Meinshausen's (2006) quantile forest.
//!
//! Each tree splits places along directions of its own, so a map has no steps along the axes.

mod growth;
mod quantiles;
mod stored;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::{Progress, Result};
pub(crate) use quantiles::QuantileForest;

/// Leaves name their rows in 16 bits.
pub(crate) const MOST_ROWS: usize = u16::MAX as usize;

/// A row's first features are its place: three Cartesian coordinates and a spare. A tree replaces them by
/// the place's position along each of its own directions.
pub(crate) const PLACE_FEATURES: usize = 4;

/// Features are handled in groups of this many, one in each vector lane.
const LANES: usize = 8;

/// Targets that go down the trees together, so that a tree stays in the cache.
const TARGETS_PER_TASK: usize = 256;

/// Rows of features, each of a size near 1, so that single precision keeps their order.
#[derive(Clone)]
pub(crate) struct Features {
    /// The Cartesian axes that places use.
    axes: usize,
    /// The features of a row, filled up to whole groups.
    stride: usize,
    values: Vec<f32>,
}

impl Features {
    /// Zeros, for `count` features of which the first are the [`PLACE_FEATURES`].
    pub(crate) fn new(rows: usize, count: usize, axes: usize) -> Self {
        let stride = count.next_multiple_of(LANES);
        Self { axes, stride, values: vec![0.0; rows * stride] }
    }

    pub(crate) fn len(&self) -> usize {
        self.values.len() / self.stride
    }

    pub(crate) fn rows_mut(&mut self) -> impl IndexedParallelIterator<Item = &mut [f32]> {
        self.values.par_chunks_mut(self.stride)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct ForestSettings {
    pub trees: usize,
    /// The fewest rows in a leaf.
    pub leaf: usize,
    /// The share of the features that each split tries.
    pub feature_share: f64,
    pub seed: u64,
}

/// A leaf leads back to itself, so that all targets can take the same number of steps.
#[derive(Clone, Copy, Debug)]
struct Node {
    threshold: f32,
    feature: u16,
    /// Of a leaf's members.
    count: u16,
    /// The child for values up to the threshold. The other follows it.
    next: u32,
    /// Of a leaf's members.
    start: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "stored::StoredTree", into = "stored::StoredTree")]
struct DecisionTree {
    directions: [[f32; 3]; PLACE_FEATURES],
    nodes: Vec<Node>,
    members: Vec<u16>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Forest {
    trees: Vec<DecisionTree>,
    seed: u64,
}

/// The finaliser of SplitMix64 (Steele, Lea and Flood 2014).
#[inline(always)]
pub(crate) fn scramble(bits: u64) -> u64 {
    let bits = bits.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}

/// Each tree grows from about five in eight of the keys.
fn is_in_bag(seed: u64, tree: usize, key: u64) -> bool {
    scramble(scramble(seed ^ tree as u64) ^ key) % 8 < 5
}

fn turn(directions: &[[f32; 3]; PLACE_FEATURES], place: &[f32]) -> [f32; PLACE_FEATURES] {
    directions.map(|direction| direction[0] * place[0] + direction[1] * place[1] + direction[2] * place[2])
}

impl Forest {
    /// Splits so as to lower the squared error of `outputs`, each of which has a number near 1 in size for each
    /// row. Rows with the same one of `keys` enter a tree, or stay out of it, together.
    pub(crate) fn grow(
        features: &Features,
        outputs: &[Vec<f32>],
        keys: &[u64],
        settings: ForestSettings,
        progress: &Progress,
    ) -> Result<Self> {
        ensure!((1..=MOST_ROWS).contains(&features.len()), "a forest takes 1 to {MOST_ROWS} rows");
        let seed = scramble(settings.seed);
        let grow = |tree: usize| {
            let all = 0..features.len() as u16;
            let mut rows: Vec<u16> =
                all.clone().filter(|&row| is_in_bag(seed, tree, keys[row as usize])).collect();
            if rows.is_empty() {
                rows.extend(all);
            }
            progress.check()?;
            Ok(growth::grow(features, outputs, rows, &settings, scramble(seed.wrapping_add(tree as u64))))
        };
        Ok(Self { trees: (0..settings.trees).into_par_iter().map(grow).collect::<Result<_>>()?, seed })
    }

    /// Fails unless the trees use no more than these features and so many rows, as stored ones might.
    pub(crate) fn check(&self, features: &Features, rows: usize) -> Result<()> {
        let fits = |tree: &DecisionTree| {
            tree.nodes.iter().all(|node| usize::from(node.feature) < features.stride)
                && tree.members.iter().all(|row| usize::from(*row) < rows)
        };
        ensure!(!self.trees.is_empty() && self.trees.iter().all(fits), "the forest does not match its data");
        Ok(())
    }

    /// Gives each target `width` results. `add(tally, rows)` is called with the rows of each leaf that the target
    /// reaches, on a tally of `bins` zeros, and then `finish(tally, results)`. With a key for each target, only
    /// the trees that grew without that key are asked.
    pub(crate) fn tally(
        &self,
        targets: &Features,
        keys: Option<&[u64]>,
        (bins, width): (usize, usize),
        add: impl Fn(&mut [f32], &[u16]) + Sync,
        finish: impl Fn(&[f32], &mut [f64]) + Sync,
        progress: &Progress,
    ) -> Result<Vec<f64>> {
        let (stride, mut results) = (targets.stride, vec![0.0; targets.len() * width]);
        let tasks = results
            .par_chunks_mut(TARGETS_PER_TASK * width)
            .zip(targets.values.par_chunks(TARGETS_PER_TASK * stride));
        tasks.enumerate().try_for_each(|(task, (results, given))| {
            let count = given.len() / stride;
            let (mut turned, mut tallies, mut asked) = (given.to_vec(), vec![0.0; count * bins], Vec::new());
            for (index, tree) in self.trees.iter().enumerate() {
                let is_unseen = |keys: &[u64], at: usize| {
                    !is_in_bag(self.seed, index, keys[task * TARGETS_PER_TASK + at])
                };
                asked.clear();
                asked.extend((0..count).filter(|&at| keys.is_none_or(|keys| is_unseen(keys, at))));
                for &at in &asked {
                    turned[at * stride..][..PLACE_FEATURES]
                        .copy_from_slice(&turn(&tree.directions, &given[at * stride..]));
                }
                for group in asked.chunks(LANES) {
                    let starts = std::array::from_fn(|lane| group[lane.min(group.len() - 1)] * stride);
                    for (&at, leaf) in group.iter().zip(tree.leaves(&turned, starts)) {
                        let Node { start, count, .. } = tree.nodes[leaf as usize];
                        add(
                            &mut tallies[at * bins..][..bins],
                            &tree.members[start as usize..][..count.into()],
                        );
                    }
                }
            }
            tallies
                .chunks(bins)
                .zip(results.chunks_mut(width))
                .for_each(|(tally, results)| finish(tally, results));
            progress.check()
        })?;
        Ok(results)
    }
}

impl DecisionTree {
    /// Several targets step down together, so that the processor overlaps their loads.
    fn leaves(&self, features: &[f32], starts: [usize; LANES]) -> [u32; LANES] {
        let mut at = [0u32; LANES];
        loop {
            let mut moved = 0;
            for (at, start) in at.iter_mut().zip(starts) {
                let node = &self.nodes[*at as usize];
                let next =
                    node.next + u32::from(features[start + usize::from(node.feature)] > node.threshold);
                moved |= next ^ *at;
                *at = next;
            }
            if moved == 0 {
                return at;
            }
        }
    }
}
