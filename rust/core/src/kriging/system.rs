//! The kriging equations for given records and trend columns. Every method predicts through here.

use faer::Mat;
use ndarray::{Array2, ArrayView2};

use super::dense::Dense;
use super::moving::Moving;
use crate::geometry::Point;
use crate::model::Sites;
use crate::{Progress, Result};

/// Targets, ready for a [`System`].
pub(crate) struct Query<'a> {
    /// `support` records for each target, whose mean is wanted. With none, the trend alone is.
    pub sites: &'a Sites,
    pub support: usize,
    /// Targets by terms.
    pub design: ArrayView2<'a, f64>,
    /// Where to look for neighbours, in the neighbourhoods' own coordinates. Near targets in a row
    /// are fastest.
    pub places: &'a [Point],
    pub with_variance: bool,
}

impl Query<'_> {
    pub(crate) fn len(&self) -> usize {
        self.design.nrows()
    }

    /// The targets' variances before any data, without noise.
    pub(crate) fn prior_variances(&self, targets: std::ops::Range<usize>) -> Vec<f64> {
        if self.support == 0 || !self.with_variance {
            return vec![0.0; targets.len()];
        }
        let rows: Vec<usize> = (targets.start * self.support..targets.end * self.support).collect();
        self.sites.select(&rows).variances(self.support)
    }
}

/// One [`System`] solved for the values at the data.
#[derive(Clone, Debug)]
pub(crate) struct Solution {
    /// The trend's coefficients, terms by columns.
    pub coefficients: Mat<f64>,
    /// Data by columns: `C⁻¹` times the residuals for all points, or else the residuals themselves.
    pub weights: Array2<f64>,
}

pub(crate) struct Estimates {
    /// Targets by columns.
    pub mean: Array2<f64>,
    /// Of the error, without the target's noise. Zero unless it was asked for. It is NaN, as the means are,
    /// at a target with too few neighbours.
    pub variance: Vec<f64>,
    /// Lagrange's multiplier as in the equations with variograms: `xᵀ(XᵀC⁻¹X)⁻¹u`, which for a trend of
    /// several terms sums their multipliers times their values at the target. It comes with the variance.
    pub multiplier: Vec<f64>,
}

/// The part of some [`Estimates`] for a run of targets.
pub(super) struct EstimatesMut<'a> {
    /// Row after row.
    pub means: &'a mut [f64],
    pub variances: &'a mut [f64],
    pub multipliers: &'a mut [f64],
}

impl Estimates {
    pub(crate) fn zeros(targets: usize, columns: usize) -> Self {
        let zeros = vec![0.0; targets];
        Self { mean: Array2::zeros((targets, columns)), variance: zeros.clone(), multiplier: zeros }
    }

    /// Runs of `size` targets.
    pub(super) fn chunks_mut(&mut self, size: usize) -> impl Iterator<Item = EstimatesMut<'_>> {
        let columns = self.mean.ncols().max(1);
        let means = self.mean.as_slice_mut().expect("estimates are contiguous").chunks_mut(size * columns);
        let parts = means.zip(self.variance.chunks_mut(size)).zip(self.multiplier.chunks_mut(size));
        parts.map(|((means, variances), multipliers)| EstimatesMut { means, variances, multipliers })
    }

    /// Copies each of `found`'s targets to its place among `rows`.
    pub(super) fn assign(&mut self, rows: &[usize], found: &Self) {
        for (target, &row) in rows.iter().enumerate() {
            self.mean.row_mut(row).assign(&found.mean.row(target));
            (self.variance[row], self.multiplier[row]) = (found.variance[target], found.multiplier[target]);
        }
    }
}

#[derive(Debug)]
pub(crate) enum System {
    Dense(Dense),
    Moving(Moving),
}

impl System {
    /// `values` is data by columns, with no missing values.
    pub(crate) fn solve(&self, values: ArrayView2<f64>) -> Solution {
        match self {
            Self::Dense(dense) => dense.solve(values),
            Self::Moving(moving) => moving.solve(values),
        }
    }

    /// Advances `progress` by one for each target.
    pub(crate) fn predict(
        &self,
        solution: &Solution,
        query: &Query,
        progress: &Progress,
    ) -> Result<Estimates> {
        match self {
            Self::Dense(dense) => dense.predict(solution, query, progress),
            Self::Moving(moving) => moving.predict(solution, query, None, progress),
        }
    }

    /// As [`Self::predict`] for several queries at the same places, but quicker.
    pub(crate) fn predict_each(
        &self,
        solution: &Solution,
        queries: &[Query],
        progress: &Progress,
    ) -> Result<Vec<Estimates>> {
        match self {
            Self::Dense(dense) => {
                queries.iter().map(|query| dense.predict(solution, query, progress)).collect()
            }
            Self::Moving(moving) => moving.predict_each(solution, queries, None, progress),
        }
    }

    /// Each datum from the others. `solution` must come from `values`. Advances `progress` by one
    /// for each datum.
    pub(crate) fn leave_one_out(
        &self,
        solution: &Solution,
        values: ArrayView2<f64>,
        progress: &Progress,
    ) -> Result<Estimates> {
        match self {
            Self::Dense(dense) => dense.leave_one_out(solution, values, progress),
            Self::Moving(moving) => moving.leave_out(solution, &|target, row| target == row, progress),
        }
    }

    /// `T` with the coefficients' covariance `T Tᵀ`, where there is one set of them.
    pub(crate) fn coefficient_root(&self) -> Option<&Mat<f64>> {
        match self {
            Self::Dense(dense) => Some(&dense.regression.root),
            Self::Moving(moving) => moving.coefficient_root(),
        }
    }
}
