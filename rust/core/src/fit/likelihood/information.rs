//! The average information (Gilmour, Thompson and Cullis 1995): a stand-in for the curvature of
//! `−2 log L` that needs no product of two large matrices.

use faer::{Mat, MatRef};
use rayon::prelude::*;

use crate::kriging::dense::Dense;
use crate::model::Sites;
use crate::model::pairs::Pairs;
use crate::numeric::dense::{add_product, solve_lower, solve_lower_transposed};
use crate::numeric::simd::lane_count;
use crate::{Progress, Result};

/// Columns of a covariance matrix that are made at once: a whole number of vectors.
const STRIP: usize = 32;

/// `(Dᵢ P z)ᵀ P (Dⱼ P z)` summed over the replicates, by rows, where each `D` is what one of `nudged`
/// adds to the covariance of `sites`. `residuals` are whitened.
pub(super) fn average_information(
    dense: &Dense,
    sites: &Sites,
    nudged: &[Sites],
    residuals: &Mat<f64>,
    progress: &Progress,
) -> Result<Vec<f64>> {
    if nudged.is_empty() {
        return Ok(Vec::new());
    }
    let mut weights = residuals.clone();
    solve_lower_transposed(dense.factor.as_ref(), weights.as_mut());
    let whitened_change = |other: &Sites| {
        let is_noise_alone = other.records == sites.records && other.noise != sites.noise;
        let mut change = Mat::from_fn(weights.nrows(), weights.ncols(), |row, column| {
            (other.noise[row] - if is_noise_alone { sites.noise[row] } else { 0.0 }) * weights[(row, column)]
        });
        if !is_noise_alone {
            add_covariance_times(other, weights.as_ref(), &mut change, progress)?;
        }
        solve_lower(dense.factor.as_ref(), change.as_mut());
        if !is_noise_alone {
            // The covariance of `sites` turns the weights back into the residuals.
            change.col_iter_mut().zip(residuals.col_iter()).for_each(|(change, residuals)| {
                change.iter_mut().zip(residuals.iter()).for_each(|(entry, residual)| *entry -= residual);
            });
        }
        dense.regression.remove_from(&mut change);
        Ok((0..change.ncols()).flat_map(|column| change.col_as_slice(column)).copied().collect())
    };
    let changes: Vec<Vec<f64>> = nudged.par_iter().map(whitened_change).collect::<Result<_>>()?;
    let overlap = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum();
    Ok(changes.iter().flat_map(|a| changes.iter().map(|b| overlap(a, b))).collect())
}

/// Adds the product of the covariance matrix, without its noise, and `columns` to `total`.
fn add_covariance_times(
    sites: &Sites,
    columns: MatRef<f64>,
    total: &mut Mat<f64>,
    progress: &Progress,
) -> Result<()> {
    let (packed, mut pairs, mut buffer) = (sites.packed(), Pairs::default(), Mat::zeros(sites.len(), STRIP));
    for start in (0..sites.len()).step_by(STRIP) {
        let (height, end) = (sites.len() - start, sites.len().min(start + STRIP));
        for row in start..end {
            let values =
                pairs.against(sites, row, &packed[start * sites.width..], height.div_ceil(lane_count()));
            buffer.col_as_slice_mut(row - start)[start..].copy_from_slice(&values[..height]);
        }
        let (strip, below) = (buffer.get(start.., ..end - start), buffer.get(end.., ..end - start));
        add_product(total.get_mut(start.., ..), 1.0, strip, columns.get(start..end, ..));
        add_product(total.get_mut(start..end, ..), 1.0, below.transpose(), columns.get(end.., ..));
        progress.check()?;
    }
    Ok(())
}
