//! Kriging of many targets from a few hundred points, with one target in each vector lane.
//!
//! At this size a general triangular solve spends half its time on packing and on its small corners,
//! and the Bayesian model makes one for each draw.

use faer::{Mat, MatRef};
use ndarray::ArrayView2;
use pulp::Simd;

use crate::kriging::dense::Dense;
use crate::kriging::system::Estimates;
use crate::model::Sites;
use crate::model::pairs::Pairs;
use crate::numeric::dense::{product, solve_lower, to_array, view};
use crate::numeric::simd::{Aligned, Lanes, arch, lane_count};
use crate::{Progress, Result};

/// Beyond this many points the factor leaves the cache, and [`Dense::predict`] is as quick.
pub(super) const MOST_POINTS: usize = 300;

/// A tile of so many rows by so many vectors stays in registers.
const ROWS: usize = 4;
const VECTORS: usize = 3;

/// Targets whose covariances are made at once: a whole number of tiles at any vector width.
const BLOCK: usize = 144;

/// What [`Dense::predict`] gives for points, from the `values` at the `data` that `dense` factors.
pub(super) fn predict(
    dense: &Dense,
    data: &Sites,
    values: ArrayView2<f64>,
    targets: &Sites,
    design: ArrayView2<f64>,
    progress: &Progress,
) -> Result<Estimates> {
    let mut residuals = view(values).to_owned();
    solve_lower(dense.factor.as_ref(), residuals.as_mut());
    let coefficients = dense.regression.remove_from(&mut residuals);
    let (columns, terms) = (values.ncols(), design.ncols());
    let extra = Mat::from_fn(data.len(), columns + terms, |row, column| {
        if column < columns {
            residuals[(row, column)]
        } else {
            dense.regression.basis[(row, column - columns)]
        }
    });
    let matrix = pack(dense.factor.as_ref(), extra.as_ref());
    let trend = product(view(design), dense.regression.root.as_ref());
    let mean = to_array(product(view(design), coefficients.as_ref()).as_ref());
    let mut estimates = Estimates { mean, variance: targets.variances(1) };

    let (lanes, order) = (lane_count(), data.len().next_multiple_of(ROWS));
    let (width, height) = (VECTORS * lanes, order + extra.ncols().next_multiple_of(ROWS) + 1);
    let (packed, mut pairs, mut panels) =
        (targets.packed(), Pairs::default(), Aligned::zeros(BLOCK * height));
    for start in (0..targets.len()).step_by(BLOCK) {
        let end = targets.len().min(start + BLOCK);
        for row in 0..data.len() {
            let covariances =
                pairs.against(data, row, &packed[start * targets.width..], (end - start).div_ceil(lanes));
            scatter(covariances, &mut panels[row * width..], height);
        }
        for (first, panel) in (start..end).step_by(width).zip(panels.chunks_exact_mut(width * height)) {
            substitute(&matrix, order, panel);
            for (lane, target) in (first..end.min(first + width)).enumerate() {
                let at = |row: usize| panel[row * width + lane];
                (0..columns).for_each(|column| estimates.mean[(target, column)] -= at(order + column));
                let unknown: f64 =
                    (0..terms).map(|term| (trend[(target, term)] + at(order + columns + term)).powi(2)).sum();
                estimates.variance[target] = (estimates.variance[target] - at(height - 1) + unknown).max(0.0);
            }
        }
        progress.advance(end - start)?;
    }
    Ok(estimates)
}

/// The factor's rows, with reciprocals on the diagonal, then `extra`'s columns, a tile's rows at a time.
fn pack(factor: MatRef<f64>, extra: MatRef<f64>) -> Vec<[f64; ROWS]> {
    let (count, mut matrix) = (factor.nrows(), Vec::new());
    let lower = |row: usize, column: usize| match row {
        _ if row >= count || column > row => 0.0,
        _ if row == column => factor[(row, row)].recip(),
        _ => factor[(row, column)],
    };
    for first in (0..count).step_by(ROWS) {
        matrix.extend((0..first + ROWS).map(|column| std::array::from_fn(|row| lower(first + row, column))));
    }
    let other = |row: usize, column: usize| {
        if row < count && column < extra.ncols() { extra[(row, column)] } else { 0.0 }
    };
    for first in (0..extra.ncols()).step_by(ROWS) {
        matrix.extend(
            (0..count.next_multiple_of(ROWS))
                .map(|row| std::array::from_fn(|column| other(row, first + column))),
        );
    }
    matrix
}

/// Deals one datum's covariances out to the same row of each panel.
#[pulp::with_simd(scatter = arch())]
#[inline(always)]
fn scatter_with<S: Simd>(simd: S, covariances: &[f64], panels: &mut [f64], height: usize) {
    let panels = Lanes::view_mut(simd, panels);
    let (whole, rest) = Lanes::view(simd, covariances).as_chunks::<VECTORS>();
    for (panel, vectors) in whole.iter().enumerate() {
        panels[panel * height * VECTORS..][..VECTORS].copy_from_slice(vectors);
    }
    for (index, vector) in rest.iter().enumerate() {
        panels[whole.len() * height * VECTORS + index] = *vector;
    }
}

/// Replaces a panel's first `order` rows by `v = L⁻¹c`, the next by `−extraᵀv`, and the last by `vᵀv`.
#[pulp::with_simd(substitute = arch())]
#[inline(always)]
fn substitute_with<S: Simd>(simd: S, matrix: &[[f64; ROWS]], order: usize, panel: &mut [f64]) {
    let (panel, zero) = (Lanes::view_mut(simd, panel).as_chunks_mut::<VECTORS>().0, Lanes::splat(simd, 0.0));
    let (last, mut offset, mut squares) = (panel.len() - 1, 0, [zero; VECTORS]);
    for first in (0..last).step_by(ROWS) {
        let known = first.min(order);
        let mut tile = negated_product(zero, &matrix[offset..offset + known], &panel[..known]);
        offset += known;
        let rows = &mut panel[first..first + ROWS];
        if first < order {
            let corner = &matrix[offset..offset + ROWS];
            for row in 0..ROWS {
                for vector in 0..VECTORS {
                    let solved = (tile[row][vector] + rows[row][vector]) * corner[row][row];
                    squares[vector] = solved.mul_add(solved, squares[vector]);
                    tile[row][vector] = solved;
                    for below in row + 1..ROWS {
                        tile[below][vector] =
                            zero.constant(corner[row][below]).neg_mul_add(solved, tile[below][vector]);
                    }
                }
            }
            offset += ROWS;
        }
        rows.copy_from_slice(&tile);
    }
    panel[last] = squares;
}

/// Each sum has a name of its own: in an array they would be written to memory at every step.
#[inline(always)]
fn negated_product<S: Simd>(
    zero: Lanes<S>,
    matrix: &[[f64; ROWS]],
    solved: &[[Lanes<S>; VECTORS]],
) -> [[Lanes<S>; VECTORS]; ROWS] {
    let [mut a0, mut a1, mut a2, mut b0, mut b1, mut b2] = [zero, zero, zero, zero, zero, zero];
    let [mut c0, mut c1, mut c2, mut d0, mut d1, mut d2] = [zero, zero, zero, zero, zero, zero];
    for (&[a, b, c, d], &[x, y, z]) in matrix.iter().zip(solved) {
        let (a, b, c, d) = (zero.constant(a), zero.constant(b), zero.constant(c), zero.constant(d));
        (a0, a1, a2) = (a.neg_mul_add(x, a0), a.neg_mul_add(y, a1), a.neg_mul_add(z, a2));
        (b0, b1, b2) = (b.neg_mul_add(x, b0), b.neg_mul_add(y, b1), b.neg_mul_add(z, b2));
        (c0, c1, c2) = (c.neg_mul_add(x, c0), c.neg_mul_add(y, c1), c.neg_mul_add(z, c2));
        (d0, d1, d2) = (d.neg_mul_add(x, d0), d.neg_mul_add(y, d1), d.neg_mul_add(z, d2));
    }
    [[a0, a1, a2], [b0, b1, b2], [c0, c1, c2], [d0, d1, d2]]
}
