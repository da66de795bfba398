//! Nearest neighbours, by a k-d tree.
//!
//! It is our own for two things that general trees lack. Distances within the coordinates' rounding
//! error count as equal and the lower row wins, so on a grid the answer does not depend on units.
//! And a search can be held to some of the rows: those before a given one, as ordered conditioning
//! needs, or those in a sector.

use super::points::bounds;
use super::{Point, squared_distance};

/// The places in a leaf: few enough to scan faster than the tree could be descended further.
const LEAF: usize = 16;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct TreeNode {
    pub low: Point,
    pub high: Point,
    lowest_row: u32,
}

impl TreeNode {
    #[inline(always)]
    pub(crate) fn squared_distance(&self, query: &Point) -> f64 {
        let larger = |a: f64, b: f64| if a > b { a } else { b };
        let gap =
            |axis: usize| larger(larger(self.low[axis] - query[axis], query[axis] - self.high[axis]), 0.0);
        gap(0) * gap(0) + gap(1) * gap(1) + gap(2) * gap(2)
    }
}

/// The rows that a search may find.
pub(crate) trait Candidates {
    /// False only if the node's box holds none of them.
    fn may_be_in(&self, node: &TreeNode) -> bool;

    /// False unless the row `is_near` enough to matter, so a costly test need not be made then.
    fn include(&self, point: &Point, row: u32, is_near: bool) -> bool;
}

/// The rows below this one.
struct Before(u32);

impl Candidates for Before {
    #[inline(always)]
    fn may_be_in(&self, node: &TreeNode) -> bool {
        node.lowest_row < self.0
    }

    #[inline(always)]
    fn include(&self, _: &Point, row: u32, is_near: bool) -> bool {
        is_near & (row < self.0)
    }
}

impl Candidates for &dyn Fn(usize) -> bool {
    fn may_be_in(&self, _: &TreeNode) -> bool {
        true
    }

    fn include(&self, _: &Point, row: u32, is_near: bool) -> bool {
        is_near && self(row as usize)
    }
}

/// A node over `entries[a..b]` is followed by its children, which split them at a whole leaf.
#[derive(Clone, Debug)]
pub(crate) struct Tree {
    nodes: Vec<TreeNode>,
    entries: Vec<(Point, u32)>,
    rounding: f64,
}

/// Scratch space for searches. It remembers the last radius, so near queries in a row are fastest.
#[derive(Clone, Debug, Default)]
pub(crate) struct Search {
    /// Squared distances as bits, which order like the numbers, and rows.
    candidates: Vec<(u64, u32)>,
    found: usize,
    bound: f64,
    last_squared_radius: f64,
    rows: Vec<u32>,
}

fn split(len: usize) -> usize {
    len.div_ceil(LEAF) / 2 * LEAF
}

fn node_count(len: usize) -> usize {
    (2 * len.div_ceil(LEAF)).max(2) - 1
}

fn build(nodes: &mut [TreeNode], entries: &mut [(Point, u32)]) {
    let (low, high) = bounds(entries.iter().map(|entry| &entry.0));
    nodes[0] =
        TreeNode { low, high, lowest_row: entries.iter().map(|entry| entry.1).min().unwrap_or(u32::MAX) };
    if entries.len() <= LEAF {
        return;
    }
    let axis = (0..3).max_by(|&a, &b| (high[a] - low[a]).total_cmp(&(high[b] - low[b]))).unwrap_or(0);
    let middle = split(entries.len());
    entries.select_nth_unstable_by(middle, |a, b| a.0[axis].total_cmp(&b.0[axis]));
    let (left, right) = entries.split_at_mut(middle);
    let (left_nodes, right_nodes) = nodes[1..].split_at_mut(node_count(middle));
    if middle > 4096 {
        rayon::join(|| build(left_nodes, left), || build(right_nodes, right));
    } else {
        build(left_nodes, left);
        build(right_nodes, right);
    }
}

impl Tree {
    /// `rounding` is the difference below which two distances are equal.
    pub(crate) fn new(points: &[Point], rounding: f64) -> Self {
        let mut entries: Vec<(Point, u32)> = points.iter().copied().zip(0..).collect();
        let mut nodes = vec![TreeNode::default(); node_count(entries.len())];
        build(&mut nodes, &mut entries);
        Self { nodes, entries, rounding }
    }

    /// The `count` rows nearest to `query`, in no set order; all rows if there are fewer.
    pub(crate) fn nearest<'a>(&self, query: &Point, count: usize, search: &'a mut Search) -> &'a mut [u32] {
        self.nearest_before(query, count, self.entries.len(), search)
    }

    /// As [`Self::nearest`], among the rows below `limit`.
    pub(crate) fn nearest_before<'a>(
        &self,
        query: &Point,
        count: usize,
        limit: usize,
        search: &'a mut Search,
    ) -> &'a mut [u32] {
        self.nearest_among(query, count.min(limit), &Before(limit as u32), search)
    }

    /// As [`Self::nearest`], among the rows that `serves` accepts.
    pub(crate) fn nearest_where<'a>(
        &self,
        query: &Point,
        count: usize,
        serves: &dyn Fn(usize) -> bool,
        search: &'a mut Search,
    ) -> &'a mut [u32] {
        self.nearest_among(query, count, &serves, search)
    }

    /// As [`Self::nearest`], among the rows that `allowed` includes.
    pub(crate) fn nearest_among<'a>(
        &self,
        query: &Point,
        count: usize,
        allowed: &impl Candidates,
        search: &'a mut Search,
    ) -> &'a mut [u32] {
        let count = count.min(self.entries.len());
        search.rows.clear();
        if count == 0 {
            return &mut search.rows;
        }
        let last = search.last_squared_radius;
        for bound in [1.4 * last, 3.0 * last, f64::INFINITY] {
            (search.found, search.bound) = (0, bound);
            self.gather(0, &self.entries, query, count, allowed, search);
            // Ties of the last neighbour must lie within the bound too.
            if search.found >= count && self.tighten(count, search) <= bound {
                break;
            }
        }
        let candidates = &mut search.candidates[..search.found];
        if candidates.len() > count {
            let radius = (search.bound.sqrt() - 2.0 * self.rounding).max(0.0);
            let tied = (radius * radius).min(search.last_squared_radius).to_bits();
            candidates.select_nth_unstable_by_key(count - 1, |&(distance, row)| (distance >= tied, row));
        }
        // Earlier searches never change which rows are found, and sorting keeps them from changing the order.
        search.rows.extend(candidates.iter().take(count).map(|candidate| candidate.1));
        search.rows.sort_unstable();
        &mut search.rows
    }

    /// Keeps the `count` nearest candidates and their ties, and returns the bound that they set.
    fn tighten(&self, count: usize, search: &mut Search) -> f64 {
        let candidates = &mut search.candidates[..search.found];
        let last =
            f64::from_bits(candidates.select_nth_unstable_by_key(count - 1, |candidate| candidate.0).1.0);
        let bound = (last.sqrt() + self.rounding).powi(2).max(last);
        search.found = count;
        for index in count..candidates.len() {
            candidates[search.found] = candidates[index];
            search.found += usize::from(candidates[index].0 <= bound.to_bits());
        }
        (search.last_squared_radius, search.bound) = (last, bound.min(search.bound));
        bound
    }

    fn gather(
        &self,
        node: usize,
        entries: &[(Point, u32)],
        query: &Point,
        count: usize,
        allowed: &impl Candidates,
        search: &mut Search,
    ) {
        if entries.len() <= LEAF {
            if search.found + LEAF > search.candidates.len()
                || search.found > 3 * count + LEAF && search.bound.is_infinite()
            {
                if search.found >= count {
                    self.tighten(count, search);
                }
                let room = 2 * search.found.max(2 * count) + 2 * LEAF;
                search.candidates.resize(room.max(search.candidates.len()), (0, 0));
            }
            let (mut found, bound) = (search.found, search.bound);
            for (point, row) in entries {
                let distance = squared_distance(point, query);
                search.candidates[found] = (distance.to_bits(), *row);
                found += usize::from(allowed.include(point, *row, distance <= bound));
            }
            search.found = found;
            return;
        }
        let (left, right) = entries.split_at(split(entries.len()));
        let mut children = [(node + 1, left), (node + 1 + node_count(left.len()), right)]
            .map(|(child, entries)| (self.nodes[child].squared_distance(query), child, entries));
        if children[1].0 < children[0].0 {
            children.swap(0, 1);
        }
        for (distance, child, entries) in children {
            if distance <= search.bound && allowed.may_be_in(&self.nodes[child]) {
                self.gather(child, entries, query, count, allowed, search);
            }
        }
    }

    /// The rows closer than `radius`, in rising order.
    pub(crate) fn within<'a>(&self, query: &Point, radius: f64, search: &'a mut Search) -> &'a mut [u32] {
        let radius = (radius - self.rounding).max(0.0);
        search.rows.clear();
        self.visit_within(query, radius * radius, &mut |row, _| search.rows.push(row));
        search.rows.sort_unstable();
        &mut search.rows
    }

    /// Calls `visit` with each row whose squared distance is below `bound`, and that distance.
    pub(crate) fn visit_within(&self, query: &Point, bound: f64, visit: &mut impl FnMut(u32, f64)) {
        self.descend(0, &self.entries, query, bound, visit);
    }

    fn descend(
        &self,
        node: usize,
        entries: &[(Point, u32)],
        query: &Point,
        bound: f64,
        visit: &mut impl FnMut(u32, f64),
    ) {
        if self.nodes[node].squared_distance(query) >= bound {
            return;
        }
        if entries.len() > LEAF {
            let (left, right) = entries.split_at(split(entries.len()));
            self.descend(node + 1, left, query, bound, visit);
            self.descend(node + 1 + node_count(left.len()), right, query, bound, visit);
            return;
        }
        for (point, row) in entries {
            let distance = squared_distance(point, query);
            if distance < bound {
                visit(*row, distance);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        /// Whole-number places tie often; a tenth of them, far from the origin, tie only up to rounding.
        #[test]
        fn searches_match_brute_force_in_any_units(
            cells in prop::collection::vec(prop::array::uniform3(0..6i32), 1..300),
            count in 1..40usize,
            limit in 0..300usize,
        ) {
            let place = |cell: &[i32; 3]| cell.map(|index| 1e7 + 0.1 * f64::from(index));
            let tree = Tree::new(&cells.iter().map(place).collect::<Vec<_>>(), 2e-8);
            let mut search = Search::default();
            for query in cells.iter().take(10) {
                let distance = |row: u32| (0..3).map(|axis| (cells[row as usize][axis] - query[axis]).pow(2)).sum::<i32>();
                let mut expected: Vec<u32> = (0..limit.min(cells.len()) as u32).collect();
                expected.sort_by_key(|&row| (distance(row), row));
                expected.truncate(count);
                expected.sort_unstable();
                prop_assert_eq!(tree.nearest_before(&place(query), count, limit, &mut search), &expected[..]);
                let close: Vec<u32> = (0..cells.len() as u32).filter(|&row| distance(row) < 4).collect();
                prop_assert_eq!(tree.within(&place(query), 0.2, &mut search), &close[..]);
            }
        }
    }
}
