//! Nested dissection of space (George 1973), which orders the unknowns for the sparse Cholesky factor.
//!
//! Two basis functions are coupled only if both reach some point. So a plane cuts the unknowns into
//! those on either side and a separator of those that reach across. Each cell of the resulting tree
//! has a front: every unknown that reaches it and is not confined to a smaller cell. A leaf's front
//! thus holds all that is needed for any observation or target inside it.

use std::ops::Range;

use super::layout::NodeLayout;
use crate::{Progress, Result};

/// A cell with no more unknowns of its own than this is not cut again.
const LEAF_SIZE: usize = 96;

/// A box in the lattice's coordinates.
#[derive(Clone, Copy)]
pub(super) struct TreeCell {
    pub low: [f64; 3],
    pub high: [f64; 3],
}

impl TreeCell {
    pub(super) fn around(points: impl Iterator<Item = [f64; 3]>) -> Self {
        let empty = Self { low: [f64::INFINITY; 3], high: [f64::NEG_INFINITY; 3] };
        points.fold(empty, |cell, point| Self {
            low: std::array::from_fn(|axis| cell.low[axis].min(point[axis])),
            high: std::array::from_fn(|axis| cell.high[axis].max(point[axis])),
        })
    }

    /// The squared distance to `point`. With a `period`, the first axis is a circle.
    pub(super) fn squared_distance(&self, point: [f64; 3], period: Option<f64>) -> f64 {
        let gap = |axis: usize, x: f64| (self.low[axis] - x).max(x - self.high[axis]).max(0.0);
        let mut first = gap(0, point[0]);
        if let Some(period) = period {
            first = first.min(gap(0, point[0] - period)).min(gap(0, point[0] + period));
        }
        first.powi(2) + gap(1, point[1]).powi(2) + gap(2, point[2]).powi(2)
    }
}

/// Rows of a child's boundary that stay adjacent in its parent's front.
#[derive(Clone, Copy)]
pub(super) struct AdjacentRows {
    pub child: usize,
    pub parent: usize,
    pub len: usize,
}

pub(super) enum Below {
    /// The leaf's number, counted from the left.
    Leaf(usize),
    Cut {
        axis: usize,
        at: f64,
        sides: Box<[Front; 2]>,
    },
}

pub(super) struct Front {
    /// The unknowns eliminated here, then the boundary, all in the order of elimination.
    pub unknowns: Vec<u32>,
    pub pivots: usize,
    /// Where the boundary lies in the parent's front.
    pub runs: Vec<AdjacentRows>,
    /// How many entries of the factor this front and those below it have.
    pub entries: usize,
    pub below: Below,
}

impl Front {
    fn new(unknowns: Vec<u32>, pivots: usize, mut below: Below) -> Self {
        let mut entries = unknowns.len() * pivots;
        if let Below::Cut { sides, .. } = &mut below {
            for side in sides.iter_mut() {
                side.runs = runs(&side.unknowns[side.pivots..], &unknowns);
                entries += side.entries;
            }
        }
        Self { unknowns, pivots, runs: Vec::new(), entries, below }
    }

    pub(super) fn sides(&self) -> &[Front] {
        match &self.below {
            Below::Leaf(_) => &[],
            Below::Cut { sides, .. } => &sides[..],
        }
    }

    fn only(&self, kept: &Range<usize>) -> Self {
        let is_kept = |unknown: &&u32| kept.contains(&(**unknown as usize));
        let below = match &self.below {
            Below::Leaf(leaf) => Below::Leaf(*leaf),
            Below::Cut { axis, at, sides } => Below::Cut {
                axis: *axis,
                at: *at,
                sides: Box::new(sides.each_ref().map(|side| side.only(kept))),
            },
        };
        let pivots = self.unknowns[..self.pivots].iter().filter(is_kept).count();
        Self::new(self.unknowns.iter().filter(is_kept).copied().collect(), pivots, below)
    }

    fn number_leaves(&mut self, leaves: &mut Vec<Vec<u32>>) {
        match &mut self.below {
            Below::Leaf(leaf) => {
                *leaf = leaves.len();
                leaves.push(self.unknowns.clone());
            }
            Below::Cut { sides, .. } => sides.iter_mut().for_each(|side| side.number_leaves(leaves)),
        }
    }

    /// The most entries that the square fronts on any path down from here hold together.
    pub(super) fn workspace(&self) -> usize {
        self.unknowns.len().pow(2) + self.sides().iter().map(Front::workspace).max().unwrap_or(0)
    }
}

fn runs(boundary: &[u32], front: &[u32]) -> Vec<AdjacentRows> {
    let mut runs: Vec<AdjacentRows> = Vec::new();
    let mut child = 0;
    for (parent, unknown) in front.iter().enumerate() {
        if boundary.get(child) == Some(unknown) {
            match runs.last_mut() {
                Some(run) if run.parent + run.len == parent => run.len += 1,
                _ => runs.push(AdjacentRows { child, parent, len: 1 }),
            }
            child += 1;
        }
    }
    runs
}

pub(super) struct DissectionTree {
    pub root: Front,
    /// The front of each leaf.
    pub leaves: Vec<Vec<u32>>,
}

impl DissectionTree {
    /// Orders the nodes of `layout`, followed by `terms` trend coefficients, which reach everywhere.
    pub(super) fn new(layout: &NodeLayout, terms: usize, progress: &Progress) -> Result<Self> {
        let mut space = TreeCell { low: [f64::NEG_INFINITY; 3], high: [f64::INFINITY; 3] };
        if let Some(period) = layout.period {
            (space.low[0], space.high[0]) = (0.0, period);
        }
        let nodes = layout.centers.len() as u32;
        let mut root =
            dissect(layout, space, (0..nodes).collect(), (nodes..nodes + terms as u32).collect(), progress)?;
        root.pivots += terms;
        root.entries += terms * root.unknowns.len();
        Ok(Self::from_root(root))
    }

    fn from_root(mut root: Front) -> Self {
        let mut leaves = Vec::new();
        root.number_leaves(&mut leaves);
        Self { root, leaves }
    }

    /// The same cells, with only the unknowns `kept`.
    pub(super) fn only(&self, kept: &Range<usize>) -> Self {
        Self::from_root(self.root.only(kept))
    }

    pub(super) fn leaf_at(&self, point: [f64; 3]) -> usize {
        let mut front = &self.root;
        loop {
            match &front.below {
                Below::Leaf(leaf) => return *leaf,
                Below::Cut { axis, at, sides } => front = &sides[usize::from(point[*axis] > *at)],
            }
        }
    }

    /// For each leaf, which of the `chosen` points lie in it.
    pub(super) fn distribute(
        &self,
        points: &[[f64; 3]],
        chosen: impl Iterator<Item = usize>,
    ) -> Vec<Vec<usize>> {
        let mut members = vec![Vec::new(); self.leaves.len()];
        chosen.for_each(|i| members[self.leaf_at(points[i])].push(i));
        members
    }
}

/// `inner` are the nodes that reach no other cell, and `boundary` the other unknowns that reach this one.
fn dissect(
    layout: &NodeLayout,
    cell: TreeCell,
    mut inner: Vec<u32>,
    boundary: Vec<u32>,
    progress: &Progress,
) -> Result<Front> {
    progress.check()?;
    let cut = if inner.len() > LEAF_SIZE { best_cut(layout, &inner) } else { None };
    let Some((axis, at)) = cut else {
        let pivots = inner.len();
        inner.extend(boundary);
        return Ok(Front::new(inner, pivots, Below::Leaf(0)));
    };
    let (mut left, mut right) = (cell, cell);
    (left.high[axis], right.low[axis]) = (at, at);
    let (mut left_inner, mut right_inner, mut unknowns) = (Vec::new(), Vec::new(), Vec::new());
    for node in inner {
        match (layout.reaches(node, &left), layout.reaches(node, &right)) {
            (true, true) => unknowns.push(node),
            (true, false) => left_inner.push(node),
            (false, _) => right_inner.push(node),
        }
    }
    let pivots = unknowns.len();
    unknowns.extend(boundary);
    let side = |cell: TreeCell, inner| {
        let boundary = unknowns.iter().copied().filter(|&unknown| layout.reaches(unknown, &cell)).collect();
        dissect(layout, cell, inner, boundary, progress)
    };
    let sides = rayon::join(|| side(left, left_inner), || side(right, right_inner));
    Ok(Front::new(unknowns, pivots, Below::Cut { axis, at, sides: Box::new([sides.0?, sides.1?]) }))
}

/// The plane with the smallest separator for the product of the counts on its two sides.
fn best_cut(layout: &NodeLayout, nodes: &[u32]) -> Option<(usize, f64)> {
    // Clears rounding in the supports' ends, and is less than the margin between support and radius.
    let nudge = 1e-9 * layout.levels.last()?.support;
    let mut best = (f64::INFINITY, None);
    for axis in 0..layout.axes {
        let period = layout.period.filter(|_| axis == 0);
        let (mut starts, mut ends): (Vec<f64>, Vec<f64>) = nodes
            .iter()
            .map(|&node| {
                let (center, support) = (layout.centers[node as usize][axis], layout.support[node as usize]);
                (center - support, center + support)
            })
            // What crosses the seam of a ring is in the separator wherever the cut falls.
            .filter(|&(start, end)| period.is_none_or(|period| start >= 0.0 && end <= period))
            .unzip();
        starts.sort_unstable_by(f64::total_cmp);
        ends.sort_unstable_by(f64::total_cmp);
        let mut started = 0;
        for (i, end) in ends.iter().enumerate() {
            let at = end + nudge;
            started += starts[started..].iter().take_while(|&&start| start < at).count();
            let (left, right) = (i + 1, starts.len() - started);
            let cost = (nodes.len() + 1 - left - right) as f64 / (left as f64 * right as f64);
            if cost < best.0 {
                best = (cost, Some((axis, at)));
            }
        }
    }
    best.1
}
