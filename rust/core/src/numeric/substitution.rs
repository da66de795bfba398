//! Forward and back substitution on [packed panels](super::panels), with a factor stored as
//! [`Triangle`](super::triangle::Triangle) stores it.

#![expect(clippy::needless_range_loop, reason = "index loops over constants unroll into registers")]

use std::ops::Range;

use pulp::Simd;

use super::batch::row_start;
use super::panels::{GROUP, Panel};
use super::simd::{Lanes, arch};

/// A block of the factor this large stays in the L2 cache, and a panel this deep in the L1 cache.
pub(super) const BLOCK_ROWS: usize = 96;
const BLOCK_DEPTH: usize = 240;

/// Where the group that holds `row` lies among the entries.
#[inline(always)]
pub(super) fn group_at(row: usize) -> Range<usize> {
    GROUP * row_start(row / GROUP)..GROUP * row_start(row / GROUP + 1)
}

/// The rows that a substitution works on.
#[derive(Clone, Copy)]
pub(super) enum Wanted {
    All,
    /// The panels are columns of a square matrix, from this one on, and only its lower triangle counts.
    Lower(usize),
}

impl Wanted {
    /// For the panel that starts at this column of the packed matrix.
    #[inline(always)]
    pub(super) fn first_row(self, column: usize) -> usize {
        match self {
            Self::All => 0,
            Self::Lower(first) => (first + column) / GROUP * GROUP,
        }
    }
}

/// Finishes `rows` of `L⁻¹ panels`, given those before. Rows that are not wanted count as zeros.
#[pulp::with_simd(solve_downward = arch())]
#[inline(always)]
pub(super) fn solve_downward_with<S: Simd>(
    simd: S,
    entries: &[[f64; GROUP]],
    panels: &mut [f64],
    height: usize,
    wanted: Wanted,
    rows: Range<usize>,
) {
    let (panels, mut from) = (Lanes::view_mut(simd, panels), wanted.first_row(0));
    loop {
        // The last block of columns extends to the diagonal.
        let is_last = from + BLOCK_DEPTH > rows.start;
        for (index, vectors) in panels.chunks_exact_mut(Panel::<S>::WIDTH * height).enumerate() {
            let (mut panel, top) = (Panel { vectors, height }, wanted.first_row(index * Panel::<S>::COLUMNS));
            for first in (rows.start.max(top)..rows.end).step_by(GROUP) {
                let (group, to) =
                    (&entries[group_at(first)], if is_last { first } else { from + BLOCK_DEPTH });
                let from = from.max(top).min(to);
                let mut tile = panel.subtract(&group[from..to], from, panel.load(first));
                if is_last {
                    let corner = &group[first..][..GROUP];
                    for row in 0..GROUP {
                        for micropanel in 0..Panel::<S>::WIDTH {
                            for earlier in 0..row {
                                let entry = Lanes::splat(simd, corner[earlier][row]);
                                tile[row][micropanel] =
                                    entry.neg_mul_add(tile[earlier][micropanel], tile[row][micropanel]);
                            }
                            tile[row][micropanel] = tile[row][micropanel] * corner[row][row];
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

/// Replaces the wanted rows of `panels` by those of `L⁻ᵀ panels`.
#[pulp::with_simd(solve_upward = arch())]
#[inline(always)]
pub(super) fn solve_upward_with<S: Simd>(
    simd: S,
    entries: &[[f64; GROUP]],
    panels: &mut [f64],
    height: usize,
    wanted: Wanted,
) {
    if entries.is_empty() {
        return;
    }
    // Counted in groups, the factor is a packed triangle of squares.
    let (squares, panels) = (entries.as_chunks::<GROUP>().0, Lanes::view_mut(simd, panels));
    let (lowest, groups) = (wanted.first_row(0) / GROUP, height / GROUP);
    for start in (lowest..groups).step_by(BLOCK_ROWS / GROUP).rev() {
        // These rows are finished, last first, and then subtracted from all the rows before them.
        let end = groups.min(start + BLOCK_ROWS / GROUP);
        for stretch in (lowest..end).step_by(BLOCK_DEPTH / GROUP).rev() {
            for (index, vectors) in panels.chunks_exact_mut(Panel::<S>::WIDTH * height).enumerate() {
                let (mut panel, top) =
                    (Panel { vectors, height }, wanted.first_row(index * Panel::<S>::COLUMNS));
                for group in (stretch.max(top / GROUP)..end.min(stretch + BLOCK_DEPTH / GROUP)).rev() {
                    let mut tile = panel.load(group * GROUP);
                    for later in start.max(group + 1)..end {
                        prefetch(&squares[row_start(later) + group.saturating_sub(2)]);
                        tile = panel.subtract_transposed(
                            &squares[row_start(later) + group],
                            later * GROUP,
                            tile,
                        );
                    }
                    if group >= start {
                        let corner = &squares[row_start(group) + group];
                        for done in 0..GROUP {
                            let row = GROUP - 1 - done;
                            for micropanel in 0..Panel::<S>::WIDTH {
                                for step in 0..done {
                                    let entry = Lanes::splat(simd, corner[row][GROUP - 1 - step]);
                                    tile[row][micropanel] = entry.neg_mul_add(
                                        tile[GROUP - 1 - step][micropanel],
                                        tile[row][micropanel],
                                    );
                                }
                                tile[row][micropanel] = tile[row][micropanel] * corner[row][row];
                            }
                        }
                    }
                    panel.store(group * GROUP, &tile);
                }
            }
        }
    }
}

/// Back substitution reads the factor in steps that the processor does not foresee.
#[inline(always)]
fn prefetch(square: &[[f64; GROUP]; GROUP]) {
    #[cfg(target_arch = "x86_64")]
    for line in 0..size_of_val(square).div_ceil(64) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: every x86-64 processor has the instruction, and it is only a hint.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(square.as_ptr().cast::<i8>().wrapping_add(64 * line)) };
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = square;
}
