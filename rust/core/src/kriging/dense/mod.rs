//! Kriging from all the data, with one Cholesky factorisation.

mod screening;

use std::ops::Range;

use faer::{Mat, MatMut, MatRef};
use ndarray::{ArrayView2, Axis, s};
use rayon::prelude::*;

use self::screening::NearScreen;
use super::design::Regression;
use super::system::{Estimates, Query, Solution};
use crate::model::Sites;
use crate::model::pairs::{Pairs, Pattern};
use crate::numeric::dense::{add_product, to_array, view};
use crate::numeric::panels::PackedPanels;
use crate::numeric::simd::{Aligned, lane_count};
use crate::numeric::triangle::{COLUMNS_PER_TASK, Triangle};
use crate::{Progress, Result};

#[derive(Debug)]
pub(crate) struct Dense {
    sites: Sites,
    /// `L`.
    pub factor: Triangle,
    /// On `L⁻¹X`.
    pub regression: Regression,
}

impl Dense {
    pub(crate) fn new(sites: &Sites, design: ArrayView2<f64>, progress: &Progress) -> Result<Self> {
        Self::with_prior(sites, design, &[], progress)
    }

    /// `prior` is as for [`Regression::with_prior`].
    pub(crate) fn with_prior(
        sites: &Sites,
        design: ArrayView2<f64>,
        prior: &[(usize, f64)],
        progress: &Progress,
    ) -> Result<Self> {
        let factor = sites.triangle(progress)?;
        let mut whitened = view(design).to_owned();
        factor.solve(whitened.as_mut());
        Ok(Self { sites: sites.clone(), factor, regression: Regression::with_prior(whitened, prior)? })
    }

    fn len(&self) -> usize {
        self.sites.len()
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
        let columns = solution.weights.ncols();
        // One product with the covariances serves both the means and the trend's share of the variance.
        let trend_weights =
            if query.with_variance { self.trend_weights() } else { Mat::zeros(self.len(), 0) };
        let weights = Mat::from_fn(self.len(), columns + trend_weights.ncols(), |row, column| {
            column
                .checked_sub(columns)
                .map_or_else(|| solution.weights[(row, column)], |term| trend_weights[(row, term)])
        });
        let shared = DenseQuery { dense: self, solution, weights, repeated: self.sites.repeated(), progress };
        match NearScreen::new(&shared, query) {
            Some(screening) => screening.predict(),
            None => shared.predict(query),
        }
    }

    /// `L⁻ᵀ` times the regression's basis: `P = C⁻¹ − U Uᵀ` for this `U`.
    pub(crate) fn trend_weights(&self) -> Mat<f64> {
        let mut weights = self.regression.basis.clone();
        self.factor.solve_transposed(weights.as_mut());
        weights
    }

    /// The diagonal of `P`: the precision of each datum given the others.
    pub(crate) fn precisions(&self, progress: &Progress) -> Result<Vec<f64>> {
        let (trend, mut precisions) = (self.trend_weights(), self.factor.precision_diagonal(progress)?);
        for (precision, trend) in precisions.iter_mut().zip(trend.row_iter()) {
            let whole = *precision;
            *precision -= trend.squared_norm_l2();
            ensure!(
                *precision > 1e-11 * whole,
                "with one point left out, the others cannot determine the trend; use a simpler trend or more points"
            );
        }
        Ok(precisions)
    }

    pub(crate) fn leave_one_out(
        &self,
        solution: &Solution,
        values: ArrayView2<f64>,
        progress: &Progress,
    ) -> Result<Estimates> {
        let precisions = ndarray::Array1::from(self.precisions(progress)?);
        let variance = precisions
            .iter()
            .zip(&self.sites.noise)
            .map(|(precision, noise)| (precision.recip() - noise).max(0.0));
        Ok(Estimates {
            variance: variance.collect(),
            mean: &values - &solution.weights / &precisions.insert_axis(Axis(1)),
        })
    }
}

/// What all the targets of one call share.
struct DenseQuery<'a> {
    dense: &'a Dense,
    solution: &'a Solution,
    /// Data by the solution's columns, then by the trend's terms if the variance is wanted.
    weights: Mat<f64>,
    /// The data's records, as [`Sites::repeated`] gives them.
    repeated: Aligned,
    progress: &'a Progress,
}

impl DenseQuery<'_> {
    /// Takes every target through the whole factor.
    fn predict(&self, query: &Query) -> Result<Estimates> {
        let (block, columns) = (COLUMNS_PER_TASK, self.solution.weights.ncols());
        let mut estimates = Estimates::zeros(query.len(), columns);
        let (means, variances) = estimates.slices_mut();
        means
            .par_chunks_mut(block * columns)
            .zip(variances.par_chunks_mut(block))
            .enumerate()
            .try_for_each_init(
                || PackedPanels::zeros(self.dense.len(), block.min(query.len())),
                |covariances, (index, (means, variances))| {
                    let targets = index * block..index * block + variances.len();
                    self.fill_covariances(query, targets.clone(), covariances)?;
                    let products = covariances.transposed_times(self.weights.as_ref());
                    if query.with_variance {
                        self.dense.factor.solve_packed(covariances, self.progress)?;
                        variances.copy_from_slice(&covariances.squared_norms());
                    }
                    self.finish(query, targets, products.as_ref(), (means, variances))
                },
            )?;
        Ok(estimates)
    }

    /// `products` are the targets' covariances `k` times the weights. `variances` arrive as `|L⁻¹k|²`.
    fn finish(
        &self,
        query: &Query,
        targets: Range<usize>,
        products: MatRef<f64>,
        (means, variances): (&mut [f64], &mut [f64]),
    ) -> Result<()> {
        let (design, columns) =
            (view(query.design.slice(s![targets.clone(), ..])), self.solution.weights.ncols());
        let mut means = MatMut::from_row_major_slice_mut(means, targets.len(), columns);
        means.copy_from(products.get(.., ..columns));
        add_product(means, 1.0, design, self.solution.coefficients.as_ref());
        if query.with_variance {
            let mut trend = products.get(.., columns..).to_owned();
            add_product(trend.as_mut(), -1.0, design, self.dense.regression.root.as_ref());
            for ((variance, prior), trend) in
                variances.iter_mut().zip(query.prior_variances(targets)).zip(trend.row_iter())
            {
                *variance = (prior - *variance + trend.iter().map(|part| part * part).sum::<f64>()).max(0.0);
            }
        }
        self.progress.advance(variances.len())
    }

    /// Data by targets. The last target fills any spare lanes.
    fn fill_covariances(
        &self,
        query: &Query,
        targets: Range<usize>,
        packed: &mut PackedPanels,
    ) -> Result<()> {
        let (lanes, share) = (lane_count(), (query.support as f64).recip());
        let (mut pairs, mut slot, mut point_values) =
            (Pairs::default(), Aligned::zeros(query.sites.width * lanes), Aligned::default());
        packed.set_columns(targets.len());
        for (first, micropanel) in (targets.start..).step_by(lanes).zip(packed.each_mut()) {
            if query.support != 1 || first >= targets.end {
                micropanel.fill(0.0);
            }
            for point in (0..query.support).filter(|_| first < targets.end) {
                for lane in 0..lanes {
                    let target = (first + lane).min(targets.end - 1);
                    query.sites.pack_one(target * query.support + point, &mut slot, 0, lane, lanes);
                }
                let pattern = Pattern::row(&slot, &self.repeated, self.dense.len());
                if query.support == 1 {
                    pairs.fill(query.sites, pattern, micropanel);
                } else {
                    pairs.fill(query.sites, pattern, point_values.scratch(micropanel.len()));
                    micropanel
                        .iter_mut()
                        .zip(point_values.iter())
                        .for_each(|(sum, value)| *sum += share * value);
                }
            }
            self.progress.check()?;
        }
        Ok(())
    }
}
