//! The generalised cross-validation score (Craven and Wahba 1979), while the noise ratio is searched.

use faer::Mat;

use super::basis::{Basis, BasisRows, LatticePoints};
use super::factor::Factor;
use super::system::ReplicateGroup;
use crate::{Progress, Result};

/// Sums over the values of all replicates.
#[derive(Default)]
pub(super) struct Sums {
    count: f64,
    /// Of the weighted squares of what the fit leaves.
    squares: f64,
    /// Of the weighted squares of what the plain trend leaves.
    total: f64,
    /// Of one less each value's leverage.
    slack: f64,
}

impl Sums {
    /// `half_solved` is the group's right side after a forward solve with `factor`.
    pub(super) fn add(
        &mut self,
        basis: Basis,
        (sites, weights, group): (&LatticePoints, &[f64], &ReplicateGroup),
        factor: &Factor,
        mut half_solved: Mat<f64>,
        progress: &Progress,
    ) -> Result<()> {
        let (tree, width, quiet) = (&basis.skeleton.tree, group.columns.len(), &progress.quiet());
        factor.backward(tree, &mut half_solved, quiet)?;
        let (coefficients, inverse) = (half_solved, factor.selected_inverse(tree, quiet)?);
        let fits_and_form = |batch: &BasisRows| {
            let (fits, forms) = (batch.apply(coefficients.as_ref()), batch.quadratic_forms(&inverse));
            Mat::from_fn(forms.len(), width + 1, |i, j| if j < width { fits[(i, j)] } else { forms[i] })
        };
        let table = basis.tabulate(sites, width + 1, &fits_and_form, quiet)?;
        for (place, &row) in group.rows.iter().enumerate() {
            for column in 0..width {
                let value = group.residuals[(place, column)];
                self.count += 1.0;
                self.squares += weights[row] * (value - table[[row, column]]).powi(2);
                self.total += weights[row] * value * value;
                self.slack += (1.0 - weights[row] * table[[row, width]]).max(f64::EPSILON);
            }
        }
        Ok(())
    }

    /// Less a constant, such that the units of the values drop out.
    pub(super) fn log_score(&self) -> f64 {
        if self.total == 0.0 {
            // The trend fits exactly, so the smoothest surface serves.
            return -self.slack;
        }
        (self.squares / self.total).max(f64::MIN_POSITIVE).ln() - 2.0 * (self.slack / self.count).ln()
    }
}
