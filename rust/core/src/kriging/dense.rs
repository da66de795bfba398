//! Kriging from all the data, with one Cholesky factorisation.

use std::ops::Range;

use faer::{Mat, MatMut};
use ndarray::{ArrayView2, Axis, s};
use rayon::prelude::*;

use super::design::Regression;
use super::system::{Estimates, Query, Solution};
use crate::model::Sites;
use crate::model::pairs::{Pairs, Pattern};
use crate::numeric::dense::{add_product, to_array, view};
use crate::numeric::simd::{Aligned, lane_count};
use crate::numeric::strips::Strips;
use crate::numeric::triangle::{COLUMNS_PER_TASK, Triangle};
use crate::{Progress, Result};

#[derive(Debug)]
pub(crate) struct Dense {
    repeated: Aligned,
    noise: Vec<f64>,
    /// `L`.
    pub factor: Triangle,
    /// On `L⁻¹X`.
    pub regression: Regression,
}

impl Dense {
    pub(crate) fn new(sites: &Sites, design: ArrayView2<f64>, progress: &Progress) -> Result<Self> {
        let factor = sites.triangle(progress)?;
        let mut whitened = view(design).to_owned();
        factor.solve(whitened.as_mut());
        Ok(Self {
            repeated: sites.repeated(),
            noise: sites.noise.clone(),
            factor,
            regression: Regression::new(whitened)?,
        })
    }

    fn len(&self) -> usize {
        self.noise.len()
    }

    pub(crate) fn solve(&self, values: ArrayView2<f64>) -> Solution {
        let mut weights = view(values).to_owned();
        self.factor.solve(weights.as_mut());
        let coefficients = self.regression.remove_from(&mut weights);
        self.factor.solve_transposed(weights.as_mut());
        Solution { coefficients, weights: to_array(weights.as_ref()) }
    }

    pub(crate) fn predict(
        &self,
        solution: &Solution,
        query: &Query,
        progress: &Progress,
    ) -> Result<Estimates> {
        let (block, columns) = (COLUMNS_PER_TASK, solution.weights.ncols());
        let mut estimates = Estimates::zeros(query.len(), columns);
        // One product with the covariances serves both the means and the trend's share of the variance.
        let trend_weights =
            if query.with_variance { self.trend_weights() } else { Mat::zeros(self.len(), 0) };
        let weights = Mat::from_fn(self.len(), columns + trend_weights.ncols(), |row, column| {
            column
                .checked_sub(columns)
                .map_or_else(|| solution.weights[(row, column)], |term| trend_weights[(row, term)])
        });
        let means =
            estimates.mean.as_slice_mut().expect("a new array is contiguous").par_chunks_mut(block * columns);
        means.zip(estimates.variance.par_chunks_mut(block)).enumerate().try_for_each_init(
            || Strips::zeros(self.len(), block.min(query.len())),
            |covariances, (index, (means, variances))| {
                let targets = index * block..index * block + variances.len();
                self.fill_covariances(query, targets.clone(), covariances, progress)?;
                let design = view(query.design.slice(s![targets.clone(), ..]));
                let mut means = MatMut::from_row_major_slice_mut(means, targets.len(), columns);
                let mut products = covariances.transposed_times(weights.as_ref());
                means.copy_from(products.get(.., ..columns));
                add_product(means, 1.0, design, solution.coefficients.as_ref());
                if query.with_variance {
                    self.factor.solve_strips(covariances, 0, progress)?;
                    let mut trend = products.get_mut(.., columns..);
                    add_product(trend.as_mut(), -1.0, design, self.regression.root.as_ref());
                    let parts = query.prior_variances(targets).into_iter().zip(covariances.squared_norms());
                    for (target, (prior, explained)) in parts.enumerate() {
                        variances[target] = (prior - explained
                            + trend.as_ref().row(target).iter().map(|part| part * part).sum::<f64>())
                        .max(0.0);
                    }
                }
                progress.advance(variances.len())
            },
        )?;
        Ok(estimates)
    }

    /// Data by targets. The last target fills any spare lanes.
    fn fill_covariances(
        &self,
        query: &Query,
        targets: Range<usize>,
        strips: &mut Strips,
        progress: &Progress,
    ) -> Result<()> {
        let (lanes, share) = (lane_count(), (query.support as f64).recip());
        let (mut pairs, mut slot, mut point_values) =
            (Pairs::default(), Aligned::zeros(query.sites.width * lanes), Aligned::default());
        strips.set_columns(targets.len());
        for (first, strip) in (targets.start..).step_by(lanes).zip(strips.each_mut()) {
            if query.support != 1 || first >= targets.end {
                strip.fill(0.0);
            }
            for point in (0..query.support).filter(|_| first < targets.end) {
                for lane in 0..lanes {
                    let target = (first + lane).min(targets.end - 1);
                    query.sites.pack_one(target * query.support + point, &mut slot, 0, lane, lanes);
                }
                let pattern = Pattern::row(&slot, &self.repeated, self.len());
                if query.support == 1 {
                    pairs.fill(query.sites, pattern, strip);
                } else {
                    pairs.fill(query.sites, pattern, point_values.scratch(strip.len()));
                    strip.iter_mut().zip(point_values.iter()).for_each(|(sum, value)| *sum += share * value);
                }
            }
            progress.check()?;
        }
        Ok(())
    }

    /// `L⁻ᵀ` times the regression's basis: `P = C⁻¹ − U Uᵀ` for this `U`.
    pub(crate) fn trend_weights(&self) -> Mat<f64> {
        let mut weights = self.regression.basis.clone();
        self.factor.solve_transposed(weights.as_mut());
        weights
    }

    /// The diagonal of `P`: the precision of each datum given the others.
    pub(crate) fn precisions(&self, progress: &Progress) -> Result<Vec<f64>> {
        // Narrow blocks skip more of the identity's zeros.
        let (trend, block) = (self.trend_weights(), 48);
        let mut precisions = vec![0.0; self.len()];
        precisions.par_chunks_mut(block).enumerate().try_for_each(|(index, precisions)| {
            let (start, mut inverse) = (index * block, Strips::zeros(self.len(), precisions.len()));
            for column in 0..precisions.len() {
                *inverse.column_mut(column).nth(start + column).expect("each datum has a row") = 1.0;
            }
            self.factor.solve_strips(&mut inverse, start, progress)?;
            for (row, (precision, whole)) in (start..).zip(precisions.iter_mut().zip(inverse.squared_norms())) {
                *precision = whole - trend.row(row).squared_norm_l2();
                ensure!(
                    *precision > 1e-11 * whole,
                    "with one point left out, the others cannot determine the trend; use a simpler trend or more points"
                );
            }
            progress.advance(precisions.len())
        })?;
        Ok(precisions)
    }

    pub(crate) fn leave_one_out(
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
