//! The sparse Cholesky factor, by the multifrontal method (Duff and Reid 1983) on faer's dense kernels.
//!
//! faer's own sparse factorisation is one call that cannot be interrupted and takes its supernodes in
//! turn. Here the two sides of every cut run in parallel, and large fronts are split into tiles of a
//! fixed size, so the work can stop at any tile and the number of threads changes no bit.

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef};
use rayon::prelude::*;

use super::dense::{self, ScratchPool};
use super::dissection::{AdjacentRows, Below, DissectionTree, Front};
use crate::numeric::dense::{cholesky, solve_lower, solve_lower_transposed};
use crate::{Progress, Result};

/// Columns eliminated at a time, and the rows or columns in one parallel task.
pub(super) const TILE: usize = 192;

/// Writes a leaf's share of the matrix into the lower triangle of a square stored by columns.
pub(super) type Element<'a> = &'a (dyn Fn(usize, &mut [f64]) + Sync);

/// The factor L: for each front, children first, its pivots' columns as one dense panel.
#[derive(Default)]
pub(super) struct Factor {
    pub values: Vec<f64>,
}

impl Factor {
    /// Factors the sum of the leaves' elements, in the storage of the last factor. False if the sum is
    /// not positive definite. `progress` advances by the number of the factor's entries.
    pub(super) fn compute(
        &mut self,
        tree: &DissectionTree,
        element: Element,
        progress: &Progress,
    ) -> Result<bool> {
        if self.values.len() != tree.root.entries {
            self.values = dense::large_zeros(tree.root.entries);
        }
        let work = Elimination { element, pool: ScratchPool::default(), progress };
        Ok(work.subtree(&tree.root, &mut self.values)?.is_some())
    }

    /// The fronts that have pivots, with their panels, in the order of elimination.
    fn panels<'a>(&'a self, tree: &'a DissectionTree) -> Vec<(&'a Front, MatRef<'a, f64>)> {
        let (mut pending, mut panels, mut end) = (vec![&tree.root], Vec::new(), self.values.len());
        while let Some(front) = pending.pop() {
            let (rows, columns) = (front.unknowns.len(), front.pivots);
            let values = &self.values[end - rows * columns..end];
            end -= values.len();
            if columns > 0 {
                panels.push((front, MatRef::from_column_major_slice(values, rows, columns)));
            }
            pending.extend(front.sides());
        }
        panels.reverse();
        panels
    }

    /// The log determinant of the matrix's first `size` rows and columns, which are eliminated first.
    pub(super) fn log_determinant(&self, tree: &DissectionTree, size: usize) -> f64 {
        let of_front = |(front, panel): (&Front, MatRef<f64>)| -> f64 {
            let counted = (0..front.pivots).filter(|&j| (front.unknowns[j] as usize) < size);
            counted.map(|j| panel[(j, j)].ln()).sum()
        };
        2.0 * self.panels(tree).into_iter().map(of_front).sum::<f64>()
    }

    /// A `T` such that `T Tᵀ` is the inverse's block for the last `count` unknowns.
    pub(super) fn last_root(&self, tree: &DissectionTree, count: usize) -> Mat<f64> {
        let size = tree.root.pivots;
        let panel =
            MatRef::from_column_major_slice(&self.values[self.values.len() - size * size..], size, size);
        let mut root = Mat::identity(count, count);
        solve_lower_transposed(panel.get(size - count.., size - count..), root.as_mut());
        root
    }

    /// Replaces `columns`, which have a row for each unknown, by `L⁻¹ columns`.
    pub(super) fn forward(
        &self,
        tree: &DissectionTree,
        columns: &mut Mat<f64>,
        progress: &Progress,
    ) -> Result<()> {
        for (front, panel) in self.panels(tree) {
            progress.check()?;
            let (top, bottom) = panel.split_at_row(front.pivots);
            let mut local = gather(columns.as_ref(), &front.unknowns);
            let (mut own, boundary) = local.as_mut().split_at_row_mut(front.pivots);
            solve_lower(top, own.rb_mut());
            dense::product(boundary, Accum::Add, bottom, own.rb(), -1.0);
            scatter(&local, &front.unknowns, columns);
        }
        Ok(())
    }

    /// Replaces `columns` by `L⁻ᵀ columns`.
    pub(super) fn backward(
        &self,
        tree: &DissectionTree,
        columns: &mut Mat<f64>,
        progress: &Progress,
    ) -> Result<()> {
        for (front, panel) in self.panels(tree).into_iter().rev() {
            progress.check()?;
            let (top, bottom) = panel.split_at_row(front.pivots);
            let mut local = gather(columns.as_ref(), &front.unknowns);
            let (mut own, boundary) = local.as_mut().split_at_row_mut(front.pivots);
            dense::product(own.rb_mut(), Accum::Add, bottom.transpose(), boundary.rb(), -1.0);
            solve_lower_transposed(top, own);
            scatter(&local, &front.unknowns[..front.pivots], columns);
        }
        Ok(())
    }
}

pub(super) fn gather(columns: MatRef<f64>, rows: &[u32]) -> Mat<f64> {
    Mat::from_fn(rows.len(), columns.ncols(), |i, j| columns[(rows[i] as usize, j)])
}

fn scatter(local: &Mat<f64>, rows: &[u32], columns: &mut Mat<f64>) {
    for j in 0..local.ncols() {
        let column = columns.col_as_slice_mut(j);
        rows.iter().zip(local.col_as_slice(j)).for_each(|(&row, &value)| column[row as usize] = value);
    }
}

struct Elimination<'a> {
    element: Element<'a>,
    pool: ScratchPool,
    progress: &'a Progress,
}

/// The lower triangle of a square matrix that is to be added to a front.
struct Update<'a> {
    values: Vec<f64>,
    size: usize,
    runs: &'a [AdjacentRows],
}

impl Update<'_> {
    /// Adds to `block`, which holds `height` rows of the front's columns from `corner` on, and starts at
    /// row `corner` too.
    fn add_to(&self, block: &mut [f64], corner: usize, height: usize) {
        let end = corner + block.len() / height.max(1);
        for (index, run) in self.runs.iter().enumerate() {
            for column in run.parent.max(corner)..(run.parent + run.len).min(end) {
                let skipped = column - run.parent;
                let source = &self.values[(run.child + skipped) * self.size..];
                let target = &mut block[(column - corner) * height..];
                let diagonal =
                    AdjacentRows { child: run.child + skipped, parent: column, len: run.len - skipped };
                for rows in std::iter::once(&diagonal).chain(&self.runs[index + 1..]) {
                    let sums = &mut target[rows.parent - corner..][..rows.len];
                    sums.iter_mut().zip(&source[rows.child..][..rows.len]).for_each(|(sum, x)| *sum += x);
                }
            }
        }
    }
}

impl Elimination<'_> {
    /// Fills `factor` for a front and all below it. Returns the Schur complement on its boundary, or
    /// nothing at a pivot that is not positive.
    fn subtree<'a>(&self, front: &'a Front, factor: &mut [f64]) -> Result<Option<Update<'a>>> {
        let (size, pivots) = (front.unknowns.len(), front.pivots);
        let (earlier, panel) = factor.split_at_mut(front.entries - size * pivots);
        let whole = [AdjacentRows { child: 0, parent: 0, len: size }];
        let updates = match &front.below {
            Below::Leaf(leaf) => {
                let mut values = self.pool.take(size * size);
                (self.element)(*leaf, &mut values[..size * size]);
                vec![Update { values, size, runs: &whole }]
            }
            Below::Cut { sides, .. } => {
                let (left, right) = earlier.split_at_mut(sides[0].entries);
                let (left, right) =
                    rayon::join(|| self.subtree(&sides[0], left), || self.subtree(&sides[1], right));
                let (Some(left), Some(right)) = (left?, right?) else { return Ok(None) };
                vec![left, right]
            }
        };
        panel.fill(0.0);
        updates.iter().for_each(|update| update.add_to(panel, 0, size));
        let mut panel = MatMut::from_column_major_slice_mut(panel, size, pivots);
        if !self.eliminate(panel.rb_mut())? {
            return Ok(None);
        }
        let boundary = size - pivots;
        let mut values = self.pool.take(boundary * boundary);
        let square = &mut values[..boundary * boundary];
        let schur = MatMut::from_column_major_slice_mut(square, boundary, boundary);
        self.subtract_square(schur, Accum::Replace, panel.rb().subrows(pivots, boundary))?;
        for update in updates {
            update.add_to(square, pivots, boundary);
            self.pool.give(update.values);
        }
        self.progress.advance(size * pivots)?;
        Ok(Some(Update { values, size: boundary, runs: &front.runs }))
    }

    fn eliminate(&self, mut panel: MatMut<f64>) -> Result<bool> {
        while panel.ncols() > 0 {
            let width = panel.ncols().min(TILE);
            let (mut diagonal, _, mut below, mut rest) = panel.split_at_mut(width, width);
            if !cholesky(diagonal.rb_mut(), self.progress)? {
                return Ok(false);
            }
            let tiles = below.rb_mut().par_row_chunks_mut(TILE);
            tiles.for_each(|rows| solve_lower(diagonal.rb(), rows.transpose_mut()));
            self.subtract_square(rest.rb_mut(), Accum::Add, below.rb())?;
            panel = rest;
        }
        Ok(true)
    }

    /// Puts `−rows · rowsᵀ` in the lower part of `out`, or adds it.
    fn subtract_square(&self, out: MatMut<f64>, mode: Accum, rows: MatRef<f64>) -> Result<()> {
        out.par_col_chunks_mut(TILE).with_max_len(1).enumerate().try_for_each(|(index, tile)| {
            let (start, height) = (index * TILE, tile.nrows() - index * TILE);
            let across = rows.subrows(start, tile.ncols()).transpose();
            dense::lower_product(
                tile.subrows_mut(start, height),
                mode,
                rows.subrows(start, height),
                across,
                -1.0,
            );
            self.progress.check()
        })
    }
}
