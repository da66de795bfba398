//! The normal equations of the observations, and the likelihood that follows from their factor.
//!
//! The trend coefficients are unknowns like the nodes', with a flat prior, and are eliminated last. So
//! one factor of `[Φ X]ᵀW[Φ X] + λ diag(Q, 0)` gives `log|G|` from its leading part, the generalised
//! least-squares trend, and variances that include the trend's uncertainty.

use std::f64::consts::TAU;

use faer::{Accum, Mat};
use rayon::prelude::*;

use super::basis::{Basis, LatticePoints, batches};
use super::dense::{self, PackedSymmetric};
use super::factor::Factor;
use super::prior::LevelPrior;
use crate::kriging::Observations;
use crate::kriging::design::Regression;
use crate::{Progress, Result};

/// Replicates that were measured at the same sites, and so share one factor.
pub(super) struct ReplicateGroup {
    pub rows: Vec<usize>,
    pub columns: Vec<usize>,
    /// The least-squares trend coefficients of each column.
    pub plain_trend: Mat<f64>,
    /// What that trend leaves, for `rows`. Taking it out first keeps the sums of squares from cancelling.
    pub residuals: Mat<f64>,
}

impl ReplicateGroup {
    /// For values that have the known mean `offset` beside the trend.
    pub(super) fn all(sites: &LatticePoints, data: &Observations, offset: f64) -> Result<Vec<Self>> {
        let group = |(rows, columns): (Vec<usize>, Vec<usize>)| {
            let count = sites.terms.ncols();
            ensure!(
                rows.len() > count,
                "y has a column of {} values, too few for a trend of {count} terms and a variance: give at least {}",
                rows.len(),
                count + 1
            );
            let terms = Mat::from_fn(rows.len(), count, |i, j| sites.terms[[rows[i], j]]);
            let mut residuals =
                Mat::from_fn(rows.len(), columns.len(), |i, j| data.values[[rows[i], columns[j]]] - offset);
            let plain_trend = Regression::new(terms)?.remove_from(&mut residuals);
            Ok(Self { rows, columns, plain_trend, residuals })
        };
        data.complete_groups().into_iter().map(group).collect()
    }
}

/// One group's sums, which serve for every λ.
pub(super) struct NormalEquations {
    /// Each leaf's share of `[Φ X]ᵀW[Φ X]`, unless it has no observations.
    grams: Vec<Option<PackedSymmetric>>,
    /// `[Φ X]ᵀWz`.
    right_side: Mat<f64>,
    /// `zᵀWz`, over all the group's columns.
    squares: f64,
    log_weights: f64,
    observations: usize,
}

/// The parts of the likelihood, which add up over groups.
#[derive(Clone, Copy, Default)]
pub(super) struct Evidence {
    count: f64,
    /// `rᵀM⁻¹r`, for the residuals r from the trend.
    quadratic: f64,
    /// `zᵀWz`, for the residuals z from the plain trend.
    squares: f64,
    log_determinant: f64,
}

impl Evidence {
    pub(super) fn add(&mut self, other: Self) {
        self.count += other.count;
        self.quadratic += other.quadratic;
        self.squares += other.squares;
        self.log_determinant += other.log_determinant;
    }

    pub(super) fn process_variance(&self) -> f64 {
        self.quadratic / self.count
    }

    /// With σ² at its best value, which is kept above zero for data that the trend fits exactly.
    pub(super) fn log_likelihood(&self) -> f64 {
        let variance = self.process_variance().max(f64::MIN_POSITIVE);
        -0.5 * (self.count * (1.0 + (TAU * variance).ln()) + self.log_determinant)
    }

    /// The log-likelihood less a constant, such that the units of the values drop out.
    pub(super) fn gain(&self) -> f64 {
        let share = if self.squares > 0.0 { self.quadratic / self.squares } else { 1.0 };
        -0.5 * (self.count * share.ln() + self.log_determinant)
    }
}

impl NormalEquations {
    pub(super) fn new(
        basis: Basis,
        sites: &LatticePoints,
        weights: &[f64],
        group: &ReplicateGroup,
        progress: &Progress,
    ) -> Result<Self> {
        let (tree, width) = (&basis.skeleton.tree, group.columns.len());
        let mut places = vec![0; sites.points.len()];
        group.rows.iter().enumerate().for_each(|(place, &row)| places[row] = place);
        let of_leaf = |(leaf, mut rows): (usize, Vec<usize>)| -> Result<Option<(PackedSymmetric, Mat<f64>)>> {
            if rows.is_empty() {
                return Ok(None);
            }
            let size = tree.leaves[leaf].len();
            let (mut gram, mut right_side) = (PackedSymmetric::zeros(size), Mat::zeros(size, width));
            for rows in batches(&sites.points, &mut rows) {
                let mut batch = basis.batch(leaf, sites, rows);
                let roots: Vec<f64> = rows.iter().map(|&row| weights[row].sqrt()).collect();
                let count = batch.slots.len();
                for j in 0..count {
                    batch.values.col_as_slice_mut(j).iter_mut().zip(&roots).for_each(|(x, root)| *x *= root);
                }
                let values =
                    Mat::from_fn(rows.len(), width, |i, j| roots[i] * group.residuals[(places[rows[i]], j)]);
                let (mut square, mut sums) = (Mat::zeros(count, count), Mat::zeros(count, width));
                let across = batch.values.transpose();
                dense::lower_product(square.as_mut(), Accum::Replace, across, batch.values.as_ref(), 1.0);
                dense::product(sums.as_mut(), Accum::Replace, across, values.as_ref(), 1.0);
                gram.add(&batch.slots, &square);
                add_rows(&mut right_side, batch.slots.iter().copied(), &sums);
                progress.advance(rows.len())?;
            }
            Ok(Some((gram, right_side)))
        };
        progress.stage("Building the basis", group.rows.len());
        let members = tree.distribute(&sites.points, group.rows.iter().copied());
        let shares: Vec<_> = members.into_par_iter().enumerate().map(of_leaf).collect::<Result<_>>()?;

        let mut right_side = Mat::zeros(basis.skeleton.unknowns(), width);
        for (front, share) in tree.leaves.iter().zip(&shares) {
            if let Some((_, sums)) = share {
                add_rows(&mut right_side, front.iter().map(|&unknown| unknown as usize), sums);
            }
        }
        let squares = group.rows.iter().zip(group.residuals.row_iter());
        Ok(Self {
            grams: shares.into_iter().map(|share| share.map(|(gram, _)| gram)).collect(),
            right_side,
            squares: squares.map(|(&row, residuals)| weights[row] * residuals.squared_norm_l2()).sum(),
            log_weights: group.rows.iter().map(|&row| weights[row].ln()).sum(),
            observations: group.rows.len(),
        })
    }

    /// Puts the factor for λ = `noise_ratio` in `factor`. False if rounding makes the matrix singular.
    pub(super) fn factor(
        &self,
        basis: Basis,
        noise_ratio: f64,
        factor: &mut Factor,
        progress: &Progress,
    ) -> Result<bool> {
        let (skeleton, nodes) = (basis.skeleton, &(0..basis.skeleton.nodes()));
        let element = |leaf: usize, square: &mut [f64]| {
            match &self.grams[leaf] {
                Some(gram) => gram.unpack(square),
                None => square.fill(0.0),
            }
            let part = LevelPrior { leaf, front: &skeleton.tree.leaves[leaf], nodes };
            skeleton.add_precision(part, &basis.prior.center_weights, noise_ratio, square);
        };
        progress.stage("Factoring the lattice", skeleton.tree.root.entries);
        factor.compute(&skeleton.tree, &element, progress)
    }

    /// The likelihood's parts, and `L⁻¹[Φ X]ᵀWz`, from which a backward solve gives the coefficients.
    pub(super) fn evidence(
        &self,
        basis: Basis,
        noise_ratio: f64,
        factor: &Factor,
        progress: &Progress,
    ) -> Result<(Evidence, Mat<f64>)> {
        let (tree, nodes) = (&basis.skeleton.tree, basis.skeleton.nodes());
        let mut half_solved = self.right_side.clone();
        factor.forward(tree, &mut half_solved, progress)?;
        let (rows, columns) = (self.observations as f64, self.right_side.ncols() as f64);
        let log_determinant =
            factor.log_determinant(tree, nodes) - basis.prior.log_determinant - self.log_weights
                + (rows - nodes as f64) * noise_ratio.ln();
        let quadratic =
            (self.squares - half_solved.squared_norm_l2()).max(f64::EPSILON * self.squares) / noise_ratio;
        let (count, log_determinant) = (rows * columns, columns * log_determinant);
        Ok((Evidence { count, quadratic, squares: self.squares, log_determinant }, half_solved))
    }
}

pub(super) fn add_rows(total: &mut Mat<f64>, rows: impl Iterator<Item = usize> + Clone, part: &Mat<f64>) {
    for j in 0..part.ncols() {
        let column = total.col_as_slice_mut(j);
        rows.clone().zip(part.col_as_slice(j)).for_each(|(row, value)| column[row] += value);
    }
}
