//! Nearest events, by a k-d tree in four dimensions whose search can pass over any rows.

use std::collections::BinaryHeap;

use super::events::{Event, Map, bounds, dot, lag, mapped};

/// The events in a leaf: few enough to scan faster than the tree could be descended further.
const LEAF: usize = 16;

/// Smaller parts are built on one thread.
const PARALLEL_SIZE: usize = 4096;

/// Orders rows by distance, and by number where the squared distances agree to six digits. So on a grid or
/// between regular dates, no change of units breaks a tie.
#[inline(always)]
pub(super) fn rank(squared_distance: f64, row: u32) -> u64 {
    // The factor keeps round numbers away from the steps of the truncation.
    (squared_distance * std::f64::consts::PI).to_bits() & !u64::from(u32::MAX) | u64::from(row)
}

/// A node over some entries is followed by its children, which split them at a whole leaf.
#[derive(Debug)]
pub(super) struct EventTree {
    /// The metric: distances are Euclidean after this map.
    pub map: Map,
    origin: Event,
    /// The corners of each node's box.
    nodes: Vec<(Event, Event)>,
    entries: Vec<(Event, u32)>,
}

fn split(len: usize) -> usize {
    len.div_ceil(LEAF) / 2 * LEAF
}

fn node_count(len: usize) -> usize {
    (2 * len.div_ceil(LEAF)).max(2) - 1
}

fn build(nodes: &mut [(Event, Event)], entries: &mut [(Event, u32)]) {
    let (low, high) = bounds(entries.iter().map(|entry| &entry.0));
    nodes[0] = (low, high);
    if entries.len() <= LEAF {
        return;
    }
    let axis = (0..4).max_by(|&a, &b| (high[a] - low[a]).total_cmp(&(high[b] - low[b]))).unwrap_or(0);
    let middle = split(entries.len());
    entries.select_nth_unstable_by(middle, |a, b| a.0[axis].total_cmp(&b.0[axis]));
    let (left, right) = entries.split_at_mut(middle);
    let (left_nodes, right_nodes) = nodes[1..].split_at_mut(node_count(middle));
    if middle > PARALLEL_SIZE {
        rayon::join(|| build(left_nodes, left), || build(right_nodes, right));
    } else {
        build(left_nodes, left);
        build(right_nodes, right);
    }
}

struct Walk<'a> {
    query: Event,
    count: usize,
    admits: &'a dyn Fn(usize) -> bool,
    /// The ranks of the nearest so far.
    nearest: &'a mut BinaryHeap<u64>,
    /// The last of them, once there are `count`.
    bound: u64,
}

impl EventTree {
    /// `entries` are events, each with its row.
    pub(super) fn new(map: Map, origin: Event, mut entries: Vec<(Event, u32)>) -> Self {
        entries.iter_mut().for_each(|entry| entry.0 = mapped(&map, &lag(&entry.0, &origin)));
        let mut nodes = vec![Default::default(); node_count(entries.len())];
        build(&mut nodes, &mut entries);
        Self { map, origin, nodes, entries }
    }

    /// The `count` nearest rows that `admits` accepts, nearest first; all of them if there are fewer.
    pub(super) fn nearest(
        &self,
        event: &Event,
        count: usize,
        admits: &dyn Fn(usize) -> bool,
    ) -> impl Iterator<Item = usize> + use<> {
        let mut nearest = BinaryHeap::with_capacity(count);
        if count > 0 {
            let query = mapped(&self.map, &lag(event, &self.origin));
            self.visit(
                0,
                &self.entries,
                &mut Walk { query, count, admits, nearest: &mut nearest, bound: u64::MAX },
            );
        }
        nearest.into_sorted_vec().into_iter().map(|rank| rank as u32 as usize)
    }

    #[inline(always)]
    fn rank_of_box(&self, node: usize, query: &Event) -> u64 {
        let (larger, (low, high)) = (|a: f64, b: f64| if a > b { a } else { b }, &self.nodes[node]);
        let gaps: Event = std::array::from_fn(|axis| {
            larger(larger(low[axis] - query[axis], query[axis] - high[axis]), 0.0)
        });
        rank(dot(&gaps, &gaps), 0)
    }

    fn visit(&self, node: usize, entries: &[(Event, u32)], walk: &mut Walk) {
        if entries.len() <= LEAF {
            for (event, row) in entries {
                let lag = lag(event, &walk.query);
                let rank = rank(dot(&lag, &lag), *row);
                if rank >= walk.bound || !(walk.admits)(*row as usize) {
                    continue;
                }
                if walk.nearest.len() < walk.count {
                    walk.nearest.push(rank);
                } else if let Some(mut last) = walk.nearest.peek_mut() {
                    *last = rank;
                }
                if walk.nearest.len() == walk.count {
                    walk.bound = walk.nearest.peek().copied().unwrap_or(u64::MAX);
                }
            }
            return;
        }
        let (left, right) = entries.split_at(split(entries.len()));
        let mut children = [(node + 1, left), (node + 1 + node_count(left.len()), right)]
            .map(|(child, entries)| (self.rank_of_box(child, &walk.query), child, entries));
        if children[1].0 < children[0].0 {
            children.swap(0, 1);
        }
        for (rank, child, entries) in children {
            if rank < walk.bound {
                self.visit(child, entries, walk);
            }
        }
    }

    /// The number of a leaf near `event`. Searches that are sorted by it reuse what is in the cache.
    pub(super) fn leaf(&self, event: &Event) -> usize {
        let (query, mut node, mut len) =
            (mapped(&self.map, &lag(event, &self.origin)), 0, self.entries.len());
        while len > LEAF {
            let (left, right) = (node + 1, node + 1 + node_count(split(len)));
            let is_left = self.rank_of_box(left, &query) <= self.rank_of_box(right, &query);
            (node, len) = if is_left { (left, split(len)) } else { (right, len - split(len)) };
        }
        node
    }
}
