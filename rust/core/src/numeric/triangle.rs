//! A large Cholesky factor, stored in the order in which the kernel of [`panels`](super::panels) reads it.
//!
//! A general matrix product copies both operands into such an order on every call. Kriging solves
//! against one factor again and again, and makes its right-hand sides itself, so neither copy is needed.
//! Every sum runs over the columns in order, so no choice of blocks or threads changes a bit.

use std::ops::{Deref, Range};
use std::sync::OnceLock;

use faer::{Mat, MatMut};
use pulp::Simd;
use rayon::prelude::*;

use super::dense::SMALLEST_PIVOT;
use super::panels::{GROUP, PackedPanels, Panel, STEP};
use super::simd::{Lanes, arch, lane_count};
use super::substitution::{BLOCK_ROWS, Wanted, group_at, solve_downward, solve_upward};
use crate::{Progress, Result};

/// Enough right-hand sides to hide the time that the factor takes to come from memory.
pub(crate) const COLUMNS_PER_TASK: usize = 5 * STEP;

/// With fewer rows than this for each thread, a factorisation gains less than the threads cost.
const ROWS_PER_THREAD: usize = 240;

/// Given a first column and a count of rows, writes those rows of a symmetric matrix's micropanel.
pub(crate) type Fill<'a> = &'a (dyn Fn(usize, usize, &mut [f64]) + Sync);

/// `L`. It derefs to an ordinary matrix, which is made when it is first wanted.
#[derive(Debug)]
pub(crate) struct Triangle {
    order: usize,
    /// Group after group of rows, each column by column up to the diagonal, which holds reciprocals.
    entries: Vec<[f64; GROUP]>,
    matrix: OnceLock<Mat<f64>>,
}

impl Triangle {
    /// `None` if a pivot is too small to trust. Each new row is solved against those before it.
    pub(crate) fn factor(order: usize, fill: Fill, progress: &Progress) -> Result<Option<Self>> {
        let entries = Vec::with_capacity(group_at(order.next_multiple_of(GROUP)).start);
        let mut factor = Self { order, entries, matrix: OnceLock::new() };
        let task = if order <= ROWS_PER_THREAD { STEP } else { 2 * STEP };
        let tasks = (order / ROWS_PER_THREAD).clamp(1, rayon::current_num_threads().min(8));
        let (mut packed, lanes) = (PackedPanels::zeros(order, task * tasks), lane_count());
        let height = packed.height;
        for start in (0..order).step_by(task * tasks) {
            packed.set_columns((task * tasks).min(order - start));
            packed.panels().par_chunks_mut(task * height).enumerate().try_for_each(|(index, panels)| {
                let columns = (start + index * task..order).step_by(lanes);
                for (column, micropanel) in columns.zip(panels.chunks_exact_mut(lanes * height)) {
                    fill(column, (column + 1).next_multiple_of(STEP).min(order), micropanel);
                }
                factor.solve_rows(panels, height, Wanted::All, 0..start, progress)
            })?;
            for (corner, panels) in (start..).step_by(STEP).zip(packed.panels().chunks_mut(STEP * height)) {
                factor.solve_rows(panels, height, Wanted::All, start..corner, progress)?;
                if !append_rows(&mut factor.entries, panels, height, corner..order.min(corner + STEP)) {
                    return Ok(None);
                }
            }
        }
        Ok(Some(factor))
    }

    /// Finishes `rows`, given those before.
    fn solve_rows(
        &self,
        panels: &mut [f64],
        height: usize,
        wanted: Wanted,
        rows: Range<usize>,
        progress: &Progress,
    ) -> Result<()> {
        rows.clone().step_by(BLOCK_ROWS).try_for_each(|first| {
            solve_downward(&self.entries, panels, height, wanted, first..rows.end.min(first + BLOCK_ROWS));
            progress.check()
        })
    }

    /// Replaces `packed` by `L⁻¹ packed`.
    pub(crate) fn solve_packed(&self, packed: &mut PackedPanels, progress: &Progress) -> Result<()> {
        let height = packed.height;
        self.solve_rows(packed.panels(), height, Wanted::All, 0..self.order, progress)
    }

    /// Some columns of `L⁻¹`.
    fn inverse_columns(&self, columns: Range<usize>, progress: &Progress) -> Result<PackedPanels> {
        let (wanted, mut packed) =
            (Wanted::Lower(columns.start), PackedPanels::identity(self.order, columns));
        let height = packed.height;
        self.solve_rows(packed.panels(), height, wanted, wanted.first_row(0)..self.order, progress)?;
        Ok(packed)
    }

    /// Some columns of `(L Lᵀ)⁻¹`. Each micropanel holds them from the row of its first column down.
    pub(crate) fn precision_columns(
        &self,
        columns: Range<usize>,
        progress: &Progress,
    ) -> Result<PackedPanels> {
        let (wanted, mut packed) = (Wanted::Lower(columns.start), self.inverse_columns(columns, progress)?);
        let height = packed.height;
        solve_upward(&self.entries, packed.panels(), height, wanted);
        Ok(packed)
    }

    /// The diagonal of `(L Lᵀ)⁻¹`. Advances `progress` by one for each entry.
    pub(crate) fn precision_diagonal(&self, progress: &Progress) -> Result<Vec<f64>> {
        let (mut diagonal, block) = (vec![0.0; self.order], 2 * STEP);
        diagonal.par_chunks_mut(block).enumerate().try_for_each(|(index, entries)| {
            let columns = index * block..index * block + entries.len();
            entries.copy_from_slice(&self.inverse_columns(columns, progress)?.squared_norms());
            progress.advance(entries.len())
        })?;
        Ok(diagonal)
    }

    /// `log |L Lᵀ|`.
    pub(crate) fn log_determinant(&self) -> f64 {
        (0..self.order).map(|row| -2.0 * self.entries[group_at(row).start + row][row % GROUP].ln()).sum()
    }

    /// Replaces `columns` by `L⁻¹ columns`.
    pub(crate) fn solve(&self, columns: MatMut<f64>) {
        // Nothing can cancel a progress of our own.
        with_packed(columns, &|packed| drop(self.solve_packed(packed, &Progress::default())));
    }

    /// Replaces `columns` by `L⁻ᵀ columns`.
    pub(crate) fn solve_transposed(&self, columns: MatMut<f64>) {
        with_packed(columns, &|packed| {
            let height = packed.height;
            solve_upward(&self.entries, packed.panels(), height, Wanted::All);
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

fn with_packed(columns: MatMut<f64>, work: &(dyn Fn(&mut PackedPanels) + Sync)) {
    if columns.ncols() > 0 {
        columns.par_col_chunks_mut(COLUMNS_PER_TASK).for_each(|columns| {
            let mut packed = PackedPanels::from_matrix(columns.as_ref());
            work(&mut packed);
            packed.copy_to(columns);
        });
    }
}

/// Appends `rows` to the factor, from the same columns of the matrix, which are solved down to there.
/// Returns false if a pivot is too small.
#[pulp::with_simd(append_rows = arch())]
#[inline(always)]
fn append_rows_with<S: Simd>(
    simd: S,
    entries: &mut Vec<[f64; GROUP]>,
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
    // Rows that pad the last group repeat a real one; the zero on their diagonal makes their solutions zero.
    for first in (0..size).step_by(GROUP) {
        let tops: [usize; GROUP] = std::array::from_fn(|row| top((first + row).min(size - 1)));
        // The storage grows only here, so its new zeros are still in the cache when they are overwritten.
        let group = group_at(start + first);
        entries.resize(group.end, [0.0; GROUP]);
        for (column, entries) in entries[group][..start].iter_mut().enumerate() {
            for row in 0..GROUP {
                entries[row] = panels[tops[row] + column * lanes];
            }
        }
    }
    let width = Panel::<S>::COLUMNS;
    for (index, vectors) in
        Lanes::view_mut(simd, panels).chunks_exact_mut(Panel::<S>::WIDTH * height).enumerate()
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
