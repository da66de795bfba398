//! Large Cholesky factorisations and products, on faer.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::prelude::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef, Par};
use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;

use crate::{Progress, Result};

/// A pivot below this share of its diagonal entry is rounding error.
pub(crate) const SMALLEST_PIVOT: f64 = 1e-12;

/// The shares of the diagonal to add in turn until a factorisation works.
pub(crate) const JITTERS: [f64; 8] = [0.0, 1e-11, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6, 1e-4];

/// Up to this order one call to faer is quickest. Larger matrices go tile by tile.
const UNTILED: usize = 512;
/// The side of a tile: three of them, 384 KiB, fit in a usual L2 cache.
const TILE: usize = 128;

pub(crate) fn view<'a>(array: ArrayView2<'a, f64>) -> MatRef<'a, f64> {
    let ((rows, columns), strides) = (array.dim(), array.strides());
    // SAFETY: the view's own pointer, shape and strides, borrowed for as long.
    unsafe { MatRef::from_raw_parts(array.as_ptr(), rows, columns, strides[0], strides[1]) }
}

pub(crate) fn to_array(matrix: MatRef<f64>) -> Array2<f64> {
    Array2::from_shape_fn(matrix.shape(), |(row, column)| matrix[(row, column)])
}

/// `target += factor · left · right`, on one thread.
pub(crate) fn add_product(target: MatMut<f64>, factor: f64, left: MatRef<f64>, right: MatRef<f64>) {
    matmul(target, Accum::Add, left, right, factor, Par::Seq);
}

pub(crate) fn product(left: MatRef<f64>, right: MatRef<f64>) -> Mat<f64> {
    let mut result = Mat::zeros(left.nrows(), right.ncols());
    add_product(result.as_mut(), 1.0, left, right);
    result
}

/// Replaces `columns` by `L⁻¹ columns`.
pub(crate) fn solve_lower(factor: MatRef<f64>, columns: MatMut<f64>) {
    solve_lower_triangular_in_place(factor, columns, Par::Seq);
}

/// Replaces `columns` by `L⁻ᵀ columns`.
pub(crate) fn solve_lower_transposed(factor: MatRef<f64>, columns: MatMut<f64>) {
    solve_upper_triangular_in_place(factor.transpose(), columns, Par::Seq);
}

/// Replaces the lower triangle by its Cholesky factor, leaving the rest unspecified. Returns false
/// if a pivot is too small to trust.
pub(crate) fn cholesky(mut matrix: MatMut<f64>, progress: &Progress) -> Result<bool> {
    let order = matrix.nrows();
    let diagonal: Vec<f64> = (0..order).map(|index| matrix[(index, index)]).collect();
    let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f64>(order, Par::Seq, Default::default()));
    let tile = if order <= UNTILED { UNTILED } else { TILE };
    // Fixed tiles give the same bits for any number of threads, and a place to stop on request.
    for start in (0..order).step_by(tile) {
        let width = tile.min(order - start);
        let (done, mut panel) = matrix.rb_mut().get_mut(start.., ..start + width).split_at_col_mut(start);
        if start > 0 {
            panel
                .rb_mut()
                .par_row_chunks_mut(2 * TILE)
                .zip(done.rb().par_row_chunks(2 * TILE))
                .try_for_each(|(rows, left)| {
                    add_product(rows, -1.0, left, done.rb().get(..width, ..).transpose());
                    progress.check()
                })?;
        }
        let (mut corner, below) = panel.split_at_row_mut(width);
        let stack = MemStack::new(&mut scratch);
        if cholesky_in_place(corner.rb_mut(), Default::default(), Par::Seq, stack, Default::default())
            .is_err()
        {
            return Ok(false);
        }
        if below.nrows() > 0 {
            below
                .par_row_chunks_mut(2 * TILE)
                .for_each(|rows| solve_lower(corner.rb(), rows.transpose_mut()));
        }
    }
    Ok(diagonal
        .iter()
        .enumerate()
        .all(|(index, given)| matrix[(index, index)].powi(2) > SMALLEST_PIVOT * given))
}

/// Makes the columns orthonormal by Gram and Schmidt's method, and returns the upper triangular `T`
/// with `new = old · T`. A column whose remainder is at most `smallest(its length)` becomes zero in both.
pub(crate) fn orthonormalize(columns: &mut Mat<f64>, smallest: impl Fn(f64) -> f64) -> Mat<f64> {
    let count = columns.ncols();
    let mut transform = Mat::<f64>::identity(count, count);
    for current in 0..count {
        let given = columns.col(current).norm_l2();
        // A second pass removes what rounding left of the earlier columns.
        for _ in 0..2 {
            let overlap =
                product(columns.get(.., ..current).transpose(), columns.get(.., current..current + 1));
            for matrix in [&mut *columns, &mut transform] {
                let (earlier, rest) = matrix.as_mut().split_at_col_mut(current);
                add_product(rest.get_mut(.., ..1), -1.0, earlier.rb(), overlap.as_ref());
            }
        }
        let left = columns.col(current).norm_l2();
        let factor = if left > smallest(given) { left.recip() } else { 0.0 };
        for matrix in [&mut *columns, &mut transform] {
            matrix.col_as_slice_mut(current).iter_mut().for_each(|entry| *entry *= factor);
        }
    }
    transform
}
