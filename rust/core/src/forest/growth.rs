//! Grows one tree. A node tries a random threshold for every feature at once, one feature in each vector lane.

use pulp::Simd;

use super::{DecisionTree, Features, ForestSettings, LANES, Node, PLACE_FEATURES, scramble, turn};
use crate::numeric::generator::Generator;
use crate::numeric::simd::arch;

/// A node becomes a leaf after so many sets of thresholds that all leave too few rows on one side.
const ATTEMPTS: usize = 3;

/// Features that differ by less, and gains that differ by a smaller share, count as equal. So rounding decides no split.
const FEATURE_ROUNDING: f32 = 2e-5;
const GAIN_ROUNDING: f32 = 1e-3;

/// A leaf that cannot be split keeps an even sample of this many rows.
const LARGEST_LEAF: usize = 64;

type Group = [f32; LANES];

/// The rows' features, a group at a time.
struct Groups<'a> {
    /// The first of each row, with its place along the tree's directions.
    first: Vec<Group>,
    all: &'a [Group],
    per_row: usize,
}

impl Groups<'_> {
    /// One group of every row: a table, and the step between its rows.
    #[inline(always)]
    fn table(&self, group: usize) -> (&[Group], usize) {
        if group == 0 { (&self.first, 1) } else { (&self.all[group..], self.per_row) }
    }
}

pub(super) fn grow(
    features: &Features,
    outputs: &[Vec<f32>],
    mut rows: Vec<u16>,
    settings: &ForestSettings,
    seed: u64,
) -> DecisionTree {
    let mut generator = Generator::new(seed);
    let directions = [(); PLACE_FEATURES].map(|()| {
        let direction: [f64; 3] =
            std::array::from_fn(|axis| if axis < features.axes { generator.normal() } else { 0.0 });
        let length = direction.iter().map(|x| x * x).sum::<f64>().sqrt().max(1e-9);
        direction.map(|x| (x / length) as f32)
    });
    let (all, per_row) = (features.values.as_chunks::<LANES>().0, features.stride / LANES);
    let turned = |mut group: Group| {
        let place = turn(&directions, &group);
        group[..PLACE_FEATURES].copy_from_slice(&place);
        group
    };
    let groups = Groups { first: all.iter().step_by(per_row).copied().map(turned).collect(), all, per_row };
    let leaf = Node { threshold: f32::INFINITY, feature: 0, count: 0, next: 0, start: 0 };
    let mut tree = DecisionTree { directions, nodes: vec![leaf], members: Vec::new() };
    // A node's seed follows from its path, so a change in one branch leaves the others as they were.
    let (mut open, mut above) = (vec![(0, 0..rows.len(), seed)], vec![0; rows.len()]);
    while let Some((node, range, seed)) = open.pop() {
        let own = &mut rows[range.clone()];
        let split = (own.len() >= 2 * settings.leaf)
            .then(|| best_split(&groups, outputs, own, settings, seed))
            .flatten();
        let Some((feature, threshold)) = split else {
            let start = tree.members.len();
            tree.members.extend(own.iter().step_by(own.len().div_ceil(LARGEST_LEAF)));
            tree.nodes[node] = Node {
                next: node as u32,
                start: start as u32,
                count: (tree.members.len() - start) as u16,
                ..leaf
            };
            continue;
        };
        let ((table, step), mut low, mut high) = (groups.table(feature / LANES), 0, 0);
        for at in 0..own.len() {
            let row = own[at];
            let is_above = table[usize::from(row) * step][feature % LANES] > threshold;
            (own[low], above[high]) = (row, row);
            (low, high) = (low + usize::from(!is_above), high + usize::from(is_above));
        }
        own[low..].copy_from_slice(&above[..high]);
        let (next, middle) = (tree.nodes.len(), range.start + low);
        tree.nodes[node] = Node { threshold, feature: feature as u16, next: next as u32, ..leaf };
        tree.nodes.extend([leaf; 2]);
        open.extend([
            (next + 1, middle..range.end, scramble(seed ^ 1)),
            (next, range.start..middle, scramble(seed ^ 2)),
        ]);
    }
    tree
}

/// The feature and the threshold that lower the squared error most, if any does.
#[pulp::with_simd(best_split = arch())]
#[inline(always)]
fn best_split_with<S: Simd>(
    _simd: S,
    groups: &Groups<'_>,
    outputs: &[Vec<f32>],
    rows: &[u16],
    settings: &ForestSettings,
    mut seed: u64,
) -> Option<(usize, f32)> {
    let (size, fewest, tried) =
        (rows.len() as f32, settings.leaf as f32, (256.0 * settings.feature_share) as u32);
    if outputs
        .iter()
        .all(|output| rows.iter().all(|&row| output[usize::from(row)] == output[usize::from(rows[0])]))
    {
        return None;
    }
    let (mut best, mut most) = (None, 1e-10);
    for _ in 0..ATTEMPTS {
        for group in 0..groups.per_row {
            let (table, step) = groups.table(group);
            let [picks, shares, chances] = [(); 3].map(|()| {
                seed = scramble(seed);
                seed
            });
            // Between two of the node's own values, so that skewed features split as evenly as others.
            let [a, b] = [picks >> 32, picks & 0xffff_ffff]
                .map(|bits| &table[usize::from(rows[((bits * rows.len() as u64) >> 32) as usize]) * step]);
            let (shares, mut thresholds) = (shares.to_le_bytes(), [0.0; LANES]);
            for lane in 0..LANES {
                let share = (f32::from(shares[lane]) + 0.377) / 256.0;
                thresholds[lane] = a[lane] + share * (b[lane] - a[lane]) + FEATURE_ROUNDING;
            }
            let (mut gains, mut counts) = ([0.0; LANES], [0.0; LANES]);
            for output in outputs {
                let (origin, mut sums, mut total) = (output[usize::from(rows[0])], [0.0; LANES], 0.0);
                counts = [0.0; LANES];
                for &row in rows {
                    let (values, value) =
                        (&table[usize::from(row) * step], output[usize::from(row)] - origin);
                    total += value;
                    for lane in 0..LANES {
                        let is_above = if values[lane] > thresholds[lane] { 1.0 } else { 0.0 };
                        counts[lane] += is_above;
                        sums[lane] += is_above * value;
                    }
                }
                for lane in 0..LANES {
                    let excess = sums[lane] - counts[lane] * (total / size);
                    gains[lane] += excess * excess / (counts[lane] * (size - counts[lane]));
                }
            }
            for (lane, chance) in chances.to_le_bytes().into_iter().enumerate() {
                let is_allowed =
                    (u32::from(chance) < tried) & (counts[lane] >= fewest) & (size - counts[lane] >= fewest);
                if is_allowed & (gains[lane] > most) {
                    (best, most) =
                        (Some((group * LANES + lane, thresholds[lane])), gains[lane] * (1.0 + GAIN_ROUNDING));
                }
            }
        }
        if best.is_some() {
            break;
        }
    }
    best
}
