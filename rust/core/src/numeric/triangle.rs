//! A large Cholesky factor, stored in the order in which the kernel of [`strips`](super::strips) reads it.
//!
//! A general matrix product copies both operands into such an order on every call. Kriging solves
//! against one factor again and again, and makes its right-hand sides itself, so neither copy is needed.
//! Every sum runs over the columns in order, so no choice of blocks or threads changes a bit.

use std::ops::{Deref, Range};
use std::sync::OnceLock;

use faer::{Mat, MatMut};
use pulp::Simd;
use rayon::prelude::*;

use super::batch::row_start;
use super::dense::SMALLEST_PIVOT;
use super::simd::{Lanes, arch, lane_count};
use super::strips::{GROUP, Panel, STEP, Strips};
use crate::{Progress, Result};

/// A block of the factor this large stays in the second cache, and a panel this deep in the first.
const BLOCK_ROWS: usize = 96;
const BLOCK_DEPTH: usize = 240;

/// Enough right-hand sides to hide the time that the factor takes to come from memory.
pub(crate) const COLUMNS_PER_TASK: usize = 5 * STEP;

/// Up to this order, one thread factors faster than several.
const LARGEST_SERIAL: usize = 600;

/// Writes the first so many rows of the strip of a symmetric matrix that starts at a column.
pub(crate) type Fill<'a> = &'a (dyn Fn(usize, usize, &mut [f64]) + Sync);

/// `L`. It derefs to an ordinary matrix, which is made when it is first wanted.
#[derive(Debug)]
pub(crate) struct Triangle {
    order: usize,
    /// Group after group of rows, each column by column up to the diagonal, which holds reciprocals.
    entries: Vec<[f64; GROUP]>,
    matrix: OnceLock<Mat<f64>>,
}

/// Where the group that starts at `row` lies among the entries.
#[inline(always)]
fn group_at(row: usize) -> Range<usize> {
    GROUP * row_start(row / GROUP)..GROUP * row_start(row / GROUP + 1)
}

impl Triangle {
    /// `None` if a pivot is too small to trust. Each new row is solved against those before it.
    pub(crate) fn factor(order: usize, fill: Fill, progress: &Progress) -> Result<Option<Self>> {
        let entries = vec![[0.0; GROUP]; group_at(order.next_multiple_of(GROUP)).start];
        let mut factor = Self { order, entries, matrix: OnceLock::new() };
        let (task, tasks) =
            if order <= LARGEST_SERIAL { (STEP, 1) } else { (2 * STEP, rayon::current_num_threads().min(8)) };
        let (mut strips, lanes) = (Strips::zeros(order, task * tasks), lane_count());
        let height = strips.height;
        for start in (0..order).step_by(task * tasks) {
            strips.set_columns((task * tasks).min(order - start));
            strips.panels().par_chunks_mut(task * height).enumerate().try_for_each(|(index, panels)| {
                let columns = (start + index * task..order).step_by(lanes);
                for (column, strip) in columns.zip(panels.chunks_exact_mut(lanes * height)) {
                    fill(column, (column + 1).next_multiple_of(STEP).min(order), strip);
                }
                factor.solve_rows(panels, height, 0, 0..start, progress)
            })?;
            for (corner, panels) in (start..).step_by(STEP).zip(strips.panels().chunks_mut(STEP * height)) {
                factor.solve_rows(panels, height, 0, start..corner, progress)?;
                if !append_rows(&mut factor.entries, panels, height, corner..order.min(corner + STEP)) {
                    return Ok(None);
                }
            }
        }
        Ok(Some(factor))
    }

    /// Finishes `rows`, given those before. The rows before `zeros` hold zeros.
    fn solve_rows(
        &self,
        panels: &mut [f64],
        height: usize,
        zeros: usize,
        rows: Range<usize>,
        progress: &Progress,
    ) -> Result<()> {
        rows.clone().step_by(BLOCK_ROWS).try_for_each(|first| {
            solve_block(&self.entries, panels, height, zeros, first..rows.end.min(first + BLOCK_ROWS));
            progress.check()
        })
    }

    /// Replaces `strips` by `L⁻¹ strips`. Their first `zeros` rows must be zero, and cost nothing.
    pub(crate) fn solve_strips(&self, strips: &mut Strips, zeros: usize, progress: &Progress) -> Result<()> {
        let (height, zeros) = (strips.height, zeros / GROUP * GROUP);
        self.solve_rows(strips.panels(), height, zeros, zeros..self.order, progress)
    }

    /// Replaces `columns` by `L⁻¹ columns`.
    pub(crate) fn solve(&self, columns: MatMut<f64>) {
        // Nothing can cancel a progress of our own.
        in_strips(columns, &|strips| drop(self.solve_strips(strips, 0, &Progress::default())));
    }

    /// Replaces `columns` by `L⁻ᵀ columns`.
    pub(crate) fn solve_transposed(&self, columns: MatMut<f64>) {
        in_strips(columns, &|strips| {
            let height = strips.height;
            solve_upward(&self.entries, strips.panels(), height, self.order);
        });
    }

    /// With zeros above the diagonal.
    pub(crate) fn to_matrix(&self) -> Mat<f64> {
        let mut matrix = Mat::zeros(self.order, self.order);
        for first in (0..self.order).step_by(STEP) {
            for column in 0..self.order.min(first + STEP) {
                let entries = matrix.col_as_slice_mut(column)[first..].chunks_mut(GROUP);
                for (row, entries) in (first..first + STEP).step_by(GROUP).zip(entries) {
                    if let Some(group) = self.entries[group_at(row)].get(column) {
                        entries.iter_mut().zip(group).for_each(|(entry, value)| *entry = *value);
                    }
                }
            }
        }
        (0..self.order).for_each(|index| matrix[(index, index)] = 1.0 / matrix[(index, index)]);
        matrix
    }
}

impl Deref for Triangle {
    type Target = Mat<f64>;
    fn deref(&self) -> &Mat<f64> {
        self.matrix.get_or_init(|| self.to_matrix())
    }
}

fn in_strips(columns: MatMut<f64>, work: &(dyn Fn(&mut Strips) + Sync)) {
    if columns.ncols() > 0 {
        columns.par_col_chunks_mut(COLUMNS_PER_TASK).for_each(|columns| {
            let mut strips = Strips::from_matrix(columns.as_ref());
            work(&mut strips);
            strips.copy_to(columns);
        });
    }
}

#[pulp::with_simd(solve_block = arch())]
#[inline(always)]
fn solve_block_with<S: Simd>(
    simd: S,
    entries: &[[f64; GROUP]],
    panels: &mut [f64],
    height: usize,
    zeros: usize,
    rows: Range<usize>,
) {
    let (panels, mut from) = (Lanes::view_mut(simd, panels), zeros);
    loop {
        // The last stretch of columns runs on to the diagonal.
        let is_last = from + BLOCK_DEPTH > rows.start;
        for vectors in panels.chunks_exact_mut(Panel::<S>::STRIPS * height) {
            let mut panel = Panel { vectors, height };
            for first in rows.clone().step_by(GROUP) {
                let (group, to) =
                    (&entries[group_at(first)], if is_last { first } else { from + BLOCK_DEPTH });
                let mut tile = panel.subtract(&group[from..to], from, panel.load(first));
                if is_last {
                    let corner = &group[first..][..GROUP];
                    for row in 0..GROUP {
                        #[expect(clippy::needless_range_loop, reason = "it indexes two rows of the tile")]
                        for strip in 0..Panel::<S>::STRIPS {
                            for earlier in 0..row {
                                let entry = Lanes::splat(simd, corner[earlier][row]);
                                tile[row][strip] = entry.neg_mul_add(tile[earlier][strip], tile[row][strip]);
                            }
                            tile[row][strip] = tile[row][strip] * corner[row][row];
                        }
                    }
                }
                panel.store(first, &tile);
            }
        }
        if is_last {
            return;
        }
        from += BLOCK_DEPTH;
    }
}

#[pulp::with_simd(solve_upward = arch())]
#[inline(always)]
fn solve_upward_with<S: Simd>(
    simd: S,
    entries: &[[f64; GROUP]],
    panels: &mut [f64],
    height: usize,
    order: usize,
) {
    for first in (0..order).step_by(GROUP).rev() {
        let (group, corner) = entries[group_at(first)].split_at(first);
        for strip in Lanes::view_mut(simd, panels).chunks_exact_mut(height) {
            let (above, own) = strip.split_at_mut(first);
            let mut solved: [Lanes<S>; GROUP] = *own.first_chunk().expect("strips hold whole groups");
            for row in (0..GROUP).rev() {
                for later in row + 1..GROUP {
                    solved[row] =
                        Lanes::splat(simd, corner[row][later]).neg_mul_add(solved[later], solved[row]);
                }
                solved[row] = solved[row] * corner[row][row];
            }
            own[..GROUP].copy_from_slice(&solved);
            for (vector, entries) in above.iter_mut().zip(group) {
                for row in 0..GROUP {
                    *vector = Lanes::splat(simd, entries[row]).neg_mul_add(solved[row], *vector);
                }
            }
        }
    }
}

/// Makes `rows` of the factor from the same columns of the matrix, which are solved down to there.
/// Returns false if a pivot is too small.
#[pulp::with_simd(append_rows = arch())]
#[inline(always)]
fn append_rows_with<S: Simd>(
    simd: S,
    entries: &mut [[f64; GROUP]],
    panels: &mut [f64],
    height: usize,
    rows: Range<usize>,
) -> bool {
    let (start, size, lanes) = (rows.start, rows.len(), Lanes::<S>::COUNT);
    let top = |column: usize| column / lanes * lanes * height + column % lanes;
    let mut given = [0.0; STEP];
    for index in 0..size {
        given[index] = panels[top(index) + (start + index) * lanes];
    }
    // Rows that pad the last group repeat a real one; their zero on the diagonal mutes them.
    for first in (0..size).step_by(GROUP) {
        let tops: [usize; GROUP] = std::array::from_fn(|row| top((first + row).min(size - 1)));
        for (column, entries) in entries[group_at(start + first)][..start].iter_mut().enumerate() {
            for row in 0..GROUP {
                entries[row] = panels[tops[row] + column * lanes];
            }
        }
    }
    let width = Panel::<S>::STRIPS * lanes;
    for (index, vectors) in
        Lanes::view_mut(simd, panels).chunks_exact_mut(Panel::<S>::STRIPS * height).enumerate()
    {
        let mut panel = Panel { vectors, height };
        for first in (start..start + size.min((index + 1) * width)).step_by(GROUP) {
            let tile = panel.subtract(&entries[group_at(first)][..start], 0, panel.load(first));
            panel.store(first, &tile);
        }
    }

    let mut corner = [[0.0; STEP]; STEP];
    for row in 0..size {
        for column in row..size {
            corner[row][column] = panels[top(column) + (start + row) * lanes];
        }
    }
    for pivot in 0..size {
        let is_sound = corner[pivot][pivot] > SMALLEST_PIVOT * given[pivot];
        if !is_sound {
            return false;
        }
        let (reciprocal, mut column) = (corner[pivot][pivot].sqrt().recip(), [0.0; STEP]);
        for row in pivot + 1..size {
            column[row] = corner[pivot][row] * reciprocal;
        }
        for row in pivot + 1..size {
            for (entry, other) in
                Lanes::view_mut(simd, &mut corner[row]).iter_mut().zip(Lanes::view(simd, &column))
            {
                *entry = Lanes::splat(simd, column[row]).neg_mul_add(*other, *entry);
            }
        }
        column[pivot] = reciprocal;
        for first in (pivot / GROUP * GROUP..size).step_by(GROUP) {
            entries[group_at(start + first)][start + pivot].copy_from_slice(&column[first..first + GROUP]);
        }
    }
    true
}
