//! Kriging from all the data, with one Cholesky factorisation.

use faer::Mat;
use ndarray::{ArrayView2, Axis, s};
use rayon::prelude::*;

use super::design::Regression;
use super::system::{Estimates, Query, Solution};
use crate::model::Sites;
use crate::model::pairs::Pairs;
use crate::numeric::dense::{add_product, product, solve_lower, solve_lower_transposed, to_array, view};
use crate::numeric::simd::{Aligned, lane_count};
use crate::{Progress, Result};

#[derive(Debug)]
pub(crate) struct Dense {
    packed: Aligned,
    noise: Vec<f64>,
    /// `L`, in the lower triangle.
    pub factor: Mat<f64>,
    /// On `L⁻¹X`.
    pub regression: Regression,
}

impl Dense {
    pub fn new(sites: &Sites, design: ArrayView2<f64>, progress: &Progress) -> Result<Self> {
        let factor = sites.factor(progress)?;
        let mut whitened = view(design).to_owned();
        solve_lower(factor.as_ref(), whitened.as_mut());
        Ok(Self {
            packed: sites.packed(),
            noise: sites.noise.clone(),
            factor,
            regression: Regression::new(whitened)?,
        })
    }

    fn len(&self) -> usize {
        self.noise.len()
    }

    /// Columns to solve at once: enough for matrix products to run at speed, few enough to stop soon.
    fn block(&self) -> usize {
        (8_000_000_000 / (self.len() as u64).pow(2)).clamp(16, 384) as usize
    }

    pub fn solve(&self, values: ArrayView2<f64>) -> Solution {
        let mut weights = view(values).to_owned();
        solve_lower(self.factor.as_ref(), weights.as_mut());
        let coefficients = self.regression.remove_from(&mut weights);
        solve_lower_transposed(self.factor.as_ref(), weights.as_mut());
        Solution { coefficients, weights: to_array(weights.as_ref()) }
    }

    pub fn predict(&self, solution: &Solution, query: &Query, progress: &Progress) -> Result<Estimates> {
        let (block, columns) = (self.block(), solution.weights.ncols());
        let mut estimates = Estimates::zeros(query.len(), columns);
        let means =
            estimates.mean.as_slice_mut().expect("a new array is contiguous").par_chunks_mut(block * columns);
        means.zip(estimates.variance.par_chunks_mut(block)).enumerate().try_for_each_init(
            || (Pairs::default(), Mat::zeros(self.len(), block.min(query.len()))),
            |(pairs, covariances), (index, (means, variances))| {
                let targets = index * block..index * block + variances.len();
                for (column, target) in targets.clone().enumerate() {
                    self.covariances(query, target, pairs, covariances.col_as_slice_mut(column));
                }
                let mut covariances = covariances.get_mut(.., ..targets.len());
                let design = view(query.design.slice(s![targets.clone(), ..]));
                let mut means = faer::MatMut::from_row_major_slice_mut(means, targets.len(), columns);
                add_product(means.as_mut(), 1.0, design, solution.coefficients.as_ref());
                add_product(means, 1.0, covariances.as_ref().transpose(), view(solution.weights.view()));
                if query.with_variance {
                    solve_lower(self.factor.as_ref(), covariances.as_mut());
                    let mut trend = product(self.regression.root.transpose(), design.transpose());
                    add_product(
                        trend.as_mut(),
                        -1.0,
                        self.regression.basis.transpose(),
                        covariances.as_ref(),
                    );
                    for (column, prior) in query.prior_variances(targets).into_iter().enumerate() {
                        let explained = covariances.as_ref().col(column).squared_norm_l2();
                        variances[column] =
                            (prior - explained + trend.col(column).squared_norm_l2()).max(0.0);
                    }
                }
                progress.advance(variances.len())
            },
        )?;
        Ok(estimates)
    }

    fn covariances(&self, query: &Query, target: usize, pairs: &mut Pairs, column: &mut [f64]) {
        column.fill(0.0);
        let (slots, share) = (self.len().div_ceil(lane_count()), (query.support as f64).recip());
        for row in target * query.support..(target + 1) * query.support {
            let values = pairs.against(query.sites, row, &self.packed, slots);
            column.iter_mut().zip(values).for_each(|(sum, value)| *sum += share * value);
        }
    }

    /// `L⁻ᵀ` times the regression's basis: `P = C⁻¹ − U Uᵀ` for this `U`.
    pub fn trend_weights(&self) -> Mat<f64> {
        let mut weights = self.regression.basis.clone();
        solve_lower_transposed(self.factor.as_ref(), weights.as_mut());
        weights
    }

    /// The diagonal of `P`: the precision of each datum given the others.
    pub fn precisions(&self, progress: &Progress) -> Result<Vec<f64>> {
        let (trend, block) = (self.trend_weights(), self.block().min(128));
        let mut precisions = vec![0.0; self.len()];
        precisions.par_chunks_mut(block).enumerate().try_for_each(|(index, precisions)| {
            let start = index * block;
            let mut inverse = Mat::<f64>::identity(self.len() - start, precisions.len());
            solve_lower(self.factor.get(start.., start..), inverse.as_mut());
            for (column, precision) in precisions.iter_mut().enumerate() {
                let whole = inverse.col(column).squared_norm_l2();
                *precision = whole - trend.row(start + column).squared_norm_l2();
                ensure!(
                    *precision > 1e-11 * whole,
                    "with one point left out, the others cannot determine the trend; use a simpler trend or more points"
                );
            }
            progress.advance(precisions.len())
        })?;
        Ok(precisions)
    }

    pub fn leave_one_out(
        &self,
        solution: &Solution,
        values: ArrayView2<f64>,
        progress: &Progress,
    ) -> Result<Estimates> {
        let precisions = ndarray::Array1::from(self.precisions(progress)?);
        let variance =
            precisions.iter().zip(&self.noise).map(|(precision, noise)| (precision.recip() - noise).max(0.0));
        Ok(Estimates {
            variance: variance.collect(),
            mean: &values - &solution.weights / &precisions.insert_axis(Axis(1)),
        })
    }
}
