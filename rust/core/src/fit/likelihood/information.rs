//! The average information (Gilmour, Thompson and Cullis 1995): a stand-in for the curvature of
//! `−2 log L` that needs no product of two large matrices.

use faer::{Mat, MatMut, MatRef};
use rayon::prelude::*;

use crate::kriging::design::Regression;
use crate::model::Sites;
use crate::model::pairs::Pairs;
use crate::numeric::dense::{add_product, product};
use crate::numeric::simd::lane_count;
use crate::numeric::triangle::Triangle;
use crate::{Progress, Result};

/// Columns of a covariance matrix that are made at once: a whole number of vectors.
const PANEL: usize = 16;

/// `(Dᵢ P z)ᵀ P (Dⱼ P z)` summed over the replicates, by rows, where each `D` is what one of `perturbed`
/// adds to the covariance of `sites`. `residuals` are whitened, and `weights` are `P z`.
pub(super) fn average_information(
    (factor, regression): (&Triangle, &Regression),
    sites: &Sites,
    perturbed: &[Sites],
    (residuals, weights): (&Mat<f64>, &Mat<f64>),
    progress: &Progress,
) -> Result<Vec<f64>> {
    if perturbed.is_empty() {
        return Ok(Vec::new());
    }
    // The covariance of `sites` turns the weights back into the residuals, so a multiple of it costs nothing.
    let multiples: Vec<Option<f64>> = perturbed.iter().map(|other| multiple(sites, other)).collect();
    let (count, replicates) = weights.shape();
    let mut changes = Mat::from_fn(count, perturbed.len() * replicates, |row, column| {
        let step = column / replicates;
        let noise = perturbed[step].noise[row] - multiples[step].unwrap_or(0.0) * sites.noise[row];
        noise * weights[(row, column % replicates)]
    });
    (changes.par_col_chunks_mut(replicates).zip(perturbed).zip(&multiples))
        .filter(|(_, multiple)| multiple.is_none())
        .try_for_each(|((change, other), _)| {
            add_covariance_times(other, weights.as_ref(), change, progress)
        })?;
    factor.solve(changes.as_mut());
    for column in 0..changes.ncols() {
        let share = multiples[column / replicates].unwrap_or(0.0) - 1.0;
        let entries = changes.col_as_slice_mut(column).iter_mut();
        entries
            .zip(residuals.col_as_slice(column % replicates))
            .for_each(|(entry, residual)| *entry += share * residual);
    }
    regression.remove_from(&mut changes);
    let stacked = Mat::from_fn(count * replicates, perturbed.len(), |row, step| {
        changes[(row % count, step * replicates + row / count)]
    });
    let overlaps = product(stacked.transpose(), stacked.as_ref());
    Ok((0..perturbed.len()).flat_map(|step| overlaps.col_as_slice(step)).copied().collect())
}

/// The factor that turns the covariance of `sites` into that of `other`, noise aside, if they differ
/// in the noise or in the sill of their one structure, and in nothing else.
fn multiple(sites: &Sites, other: &Sites) -> Option<f64> {
    if other.records == sites.records {
        // With the same noise too, what differs is a shape, which the records do not hold.
        return (other.noise != sites.noise).then_some(1.0);
    }
    let ([part], true) = (&sites.parts[..], sites.level == 0.0 && other.width == sites.width) else {
        return None;
    };
    let loading = part.loadings().start;
    let ratio = other.records[loading] / sites.records[loading];
    let agrees = |(index, (new, old)): (usize, (&f64, &f64))| {
        if index % sites.width == loading { (new - ratio * old).abs() <= 1e-13 * new } else { new == old }
    };
    other.records.iter().zip(&sites.records).enumerate().all(agrees).then_some(ratio * ratio)
}

/// Adds the product of the covariance matrix, without its noise, and `columns` to `total`.
fn add_covariance_times(
    sites: &Sites,
    columns: MatRef<f64>,
    mut total: MatMut<f64>,
    progress: &Progress,
) -> Result<()> {
    let (packed, mut pairs, mut buffer) = (sites.packed(), Pairs::default(), Mat::zeros(sites.len(), PANEL));
    for start in (0..sites.len()).step_by(PANEL) {
        let (height, end) = (sites.len() - start, sites.len().min(start + PANEL));
        for row in start..end {
            let values =
                pairs.against(sites, row, &packed[start * sites.width..], height.div_ceil(lane_count()));
            buffer.col_as_slice_mut(row - start)[start..].copy_from_slice(&values[..height]);
        }
        let (panel, below) = (buffer.get(start.., ..end - start), buffer.get(end.., ..end - start));
        add_product(total.as_mut().get_mut(start.., ..), 1.0, panel, columns.get(start..end, ..));
        add_product(total.as_mut().get_mut(start..end, ..), 1.0, below.transpose(), columns.get(end.., ..));
        progress.check()?;
    }
    Ok(())
}
