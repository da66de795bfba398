//! Kriging from a moving neighbourhood, several targets at a time.

use faer::Mat;
use ndarray::{Array2, ArrayView2};
use pulp::Simd;
use rayon::prelude::*;

use super::batch::Batch;
use super::design::Regression;
use super::neighborhoods::Neighborhoods;
use super::observations::select_rows;
use super::ordered::Conditionals;
use super::system::{Estimates, Query, Solution};
use crate::geometry::Search;
use crate::model::Sites;
use crate::model::pairs::Pattern;
use crate::numeric::batch::{back_substitute, dot, row_start};
use crate::numeric::dense::{add_product, to_array, view};
use crate::numeric::simd::{Aligned, Lanes, arch};
use crate::{Progress, Result};

const TARGETS_PER_TASK: usize = 512;

/// A global trend is estimated from at most this many data, each given so many neighbours.
pub(super) const TREND_SAMPLE: usize = 50_000;
const TREND_NEIGHBORS: usize = 24;

/// Whether a target, by its index, must do without a datum.
pub(crate) type Exclusion<'a> = &'a (dyn Fn(usize, usize) -> bool + Sync);

#[derive(Debug)]
pub(crate) struct Moving {
    sites: Sites,
    design: Array2<f64>,
    neighborhoods: Neighborhoods,
    /// How many leading terms each neighbourhood estimates anew.
    local_terms: usize,
    /// Gives the coefficients over all data.
    regression: Regression,
    /// The rows and the whitening of a generalised regression.
    whitening: Option<(Vec<usize>, super::ordered::Whitening)>,
}

impl Moving {
    /// With no local terms, the trend comes from generalised least squares over all the data.
    pub(crate) fn new(
        sites: Sites,
        design: Array2<f64>,
        neighborhoods: Neighborhoods,
        local_terms: usize,
        prior: &[(usize, f64)],
        progress: &Progress,
    ) -> Result<Self> {
        let (mut columns, mut whitening) = (design.clone(), None);
        if local_terms == 0 && design.ncols() > 0 {
            let mut rows = super::ordered::sample(sites.len(), TREND_SAMPLE, 0);
            // A rare covariate may be constant over the sample.
            if Regression::new(view(select_rows(&design, &rows).view()).to_owned()).is_err() {
                rows = (0..sites.len()).collect();
            }
            let conditionals =
                Conditionals::coarse_to_fine(&neighborhoods.places.select(&rows), TREND_NEIGHBORS, progress)?;
            let whitener = conditionals.whitening(&sites.select(&rows), progress)?;
            columns = whitener.apply(select_rows(&design, &rows).view());
            whitening = Some((rows, whitener));
        }
        let regression = Regression::with_prior(
            view(columns.view()).to_owned(),
            if local_terms == 0 { prior } else { &[] },
        )?;
        Ok(Self { sites, design, neighborhoods, local_terms, regression, whitening })
    }

    pub(crate) fn coefficient_root(&self) -> Option<&Mat<f64>> {
        (self.local_terms == 0).then_some(&self.regression.root)
    }

    pub(crate) fn solve(&self, values: ArrayView2<f64>) -> Solution {
        let mut residuals = view(values).to_owned();
        let mut regressed = match &self.whitening {
            Some((rows, whitener)) => {
                view(whitener.apply(values.select(ndarray::Axis(0), rows).view()).view()).to_owned()
            }
            None => residuals.clone(),
        };
        let coefficients = self.regression.remove_from(&mut regressed);
        add_product(residuals.as_mut(), -1.0, view(self.design.view()), coefficients.as_ref());
        Solution { coefficients, weights: to_array(residuals.as_ref()) }
    }

    /// Predicts each datum without those that `excluded(its row, their row)` names.
    pub(crate) fn leave_out(
        &self,
        solution: &Solution,
        excluded: Exclusion,
        progress: &Progress,
    ) -> Result<Estimates> {
        let order = self.neighborhoods.places.spatial_order();
        let (sites, design) = (self.sites.select(&order), select_rows(&self.design, &order));
        let places = self.neighborhoods.places.select(&order);
        let query =
            Query { sites: &sites, support: 1, design: design.view(), places: &places, with_variance: true };
        let found =
            self.predict(solution, &query, Some(&|target, row| excluded(order[target], row)), progress)?;
        let mut estimates = Estimates::zeros(order.len(), found.mean.ncols());
        for (target, &row) in order.iter().enumerate() {
            estimates.mean.row_mut(row).assign(&found.mean.row(target));
            estimates.variance[row] = found.variance[target];
        }
        Ok(estimates)
    }

    pub(crate) fn predict(
        &self,
        solution: &Solution,
        query: &Query,
        excluded: Option<Exclusion>,
        progress: &Progress,
    ) -> Result<Estimates> {
        Ok(self.predict_each(solution, std::slice::from_ref(query), excluded, progress)?.remove(0))
    }

    /// Queries at the same places share each neighbourhood's factorisation.
    pub(crate) fn predict_each(
        &self,
        solution: &Solution,
        queries: &[Query],
        excluded: Option<Exclusion>,
        progress: &Progress,
    ) -> Result<Vec<Estimates>> {
        let (targets, columns) = (queries.first().map_or(0, Query::len), solution.weights.ncols());
        let mut all: Vec<_> = queries.iter().map(|_| Estimates::zeros(targets, columns)).collect();
        let mut tasks: Vec<Vec<_>> = (0..targets.div_ceil(TARGETS_PER_TASK)).map(|_| Vec::new()).collect();
        for (means, variances) in all.iter_mut().map(Estimates::slices_mut) {
            let pieces =
                means.chunks_mut(TARGETS_PER_TASK * columns).zip(variances.chunks_mut(TARGETS_PER_TASK));
            tasks.iter_mut().zip(pieces).for_each(|(task, piece)| task.push(piece));
        }
        tasks.into_par_iter().enumerate().try_for_each(|(task, mut pieces)| {
            let (first, count) = (task * TARGETS_PER_TASK, pieces[0].1.len());
            for (query, (_, variances)) in queries.iter().zip(&mut pieces) {
                variances.copy_from_slice(&query.prior_variances(first..first + count));
            }
            let mut worker = Worker::new(self, queries, excluded);
            let lanes = worker.batch.lanes;
            for start in (0..count).step_by(lanes) {
                let end = count.min(start + lanes);
                worker.weigh(first + start..first + end, progress)?;
                for (index, (means, variances)) in pieces.iter_mut().enumerate() {
                    for (lane, own) in (start..end).enumerate() {
                        let means = &mut means[own * columns..][..columns];
                        let trend_variance = worker.combine(solution, index, first + own, lane, means);
                        if queries[index].with_variance {
                            let change = worker.changes[index * lanes + lane];
                            variances[own] = (variances[own] + change + trend_variance).max(0.0);
                        }
                    }
                }
                progress.check()?;
            }
            progress.advance(count * queries.len())
        })?;
        Ok(all)
    }
}

/// One thread's scratch space. The batch's rows are the neighbours, the local terms, then the target
/// of each query.
struct Worker<'a, 'q> {
    system: &'a Moving,
    queries: &'a [Query<'q>],
    excluded: Option<Exclusion<'a>>,
    batch: Batch,
    searches: Vec<Search>,
    /// Lane after lane.
    neighbors: Vec<usize>,
    target: Aligned,
    covariances: Aligned,
    /// By query, term, then lane.
    target_terms: Aligned,
    /// What the data add to each target's variance: by query, then lane.
    changes: Aligned,
    unexplained: Vec<f64>,
}

impl<'a, 'q> Worker<'a, 'q> {
    fn new(system: &'a Moving, queries: &'a [Query<'q>], excluded: Option<Exclusion<'a>>) -> Self {
        let size = system.neighborhoods.size(usize::from(excluded.is_some()));
        let batch = Batch::new(&system.sites, size, size, size + system.local_terms + queries.len());
        Self {
            searches: system.neighborhoods.searches(),
            neighbors: Vec::new(),
            target: Aligned::zeros(system.sites.width * batch.lanes),
            covariances: Aligned::zeros(size * batch.lanes),
            target_terms: Aligned::zeros(queries.len() * system.local_terms * batch.lanes),
            changes: Aligned::zeros(queries.len() * batch.lanes),
            unexplained: Vec::new(),
            system,
            queries,
            excluded,
            batch,
        }
    }

    /// Leaves the kriging weights in the batch's last rows, and fills `changes`.
    fn weigh(&mut self, targets: std::ops::Range<usize>, progress: &Progress) -> Result<()> {
        let Self { system, queries, batch, neighbors, .. } = self;
        let (size, lanes, terms) = (batch.order, batch.lanes, system.local_terms);
        let target_of = |lane: usize| (targets.start + lane).min(targets.end - 1);
        neighbors.clear();
        for lane in 0..lanes {
            let (target, spare) = (target_of(lane), usize::from(self.excluded.is_some()));
            system.neighborhoods.find(&queries[0].places[target], spare, &mut self.searches, neighbors);
            for (slot, &row) in neighbors[lane * size..].iter().enumerate() {
                batch.place(&system.sites, row, slot, lane);
                if self.excluded.is_some_and(|excluded| excluded(target, row)) {
                    batch.mute(slot, lane);
                }
            }
            for (index, query) in queries.iter().enumerate() {
                for term in 0..terms {
                    self.target_terms[(index * terms + term) * lanes + lane] = query.design[(target, term)];
                }
            }
        }
        let right_sides = |batch: &mut Batch| {
            for (lane, neighbors) in neighbors.chunks_exact(size).enumerate() {
                for term in 0..terms {
                    let start = batch.index(size + term, 0, lane);
                    for (entry, &row) in batch.triangle[start..].iter_mut().step_by(lanes).zip(neighbors) {
                        *entry = system.design[(row, term)];
                    }
                }
            }
            for (index, query) in queries.iter().enumerate() {
                let side = &mut batch.triangle[row_start(size + terms + index) * lanes..][..size * lanes];
                side.fill(0.0);
                let share = (query.support as f64).recip();
                for point in 0..query.support {
                    for lane in 0..lanes {
                        let row = target_of(lane) * query.support + point;
                        query.sites.pack_one(row, &mut self.target, 0, lane, lanes);
                    }
                    let pattern = Pattern::row(&self.target, &batch.packed, size);
                    batch.pairs.fill(&system.sites, pattern, &mut self.covariances);
                    side.iter_mut()
                        .zip(self.covariances.iter())
                        .for_each(|(sum, value)| *sum += share * value);
                }
            }
        };
        batch.factor(&system.sites, false, right_sides, progress)?;
        if finish_weights(&mut batch.triangle, size, &mut self.target_terms, &mut self.changes) {
            progress.warn("some neighbourhoods cannot determine every term of the trend; there those terms keep their estimates from all the data");
        }
        Ok(())
    }

    /// Writes one target's means, and returns the variance due to a global trend's coefficients.
    fn combine(
        &mut self,
        solution: &Solution,
        query: usize,
        target: usize,
        lane: usize,
        means: &mut [f64],
    ) -> f64 {
        let Self { system, batch, unexplained, .. } = self;
        let start = batch.index(batch.order + system.local_terms + query, 0, lane);
        let neighbors = &self.neighbors[lane * batch.order..][..batch.order];
        let weights = || neighbors.iter().zip(batch.triangle[start..].iter().step_by(batch.lanes));
        let terms = self.queries[query].design.row(target);
        for (column, mean) in means.iter_mut().enumerate() {
            let trend: f64 =
                terms.iter().zip(solution.coefficients.col_as_slice(column)).map(|(x, beta)| x * beta).sum();
            *mean =
                trend + weights().map(|(&row, weight)| weight * solution.weights[(row, column)]).sum::<f64>();
        }
        let Some(root) = system.coefficient_root().filter(|_| self.queries[query].with_variance) else {
            return 0.0;
        };
        unexplained.clear();
        unexplained.extend(terms.iter().enumerate().map(|(term, x)| {
            x - weights().map(|(&row, weight)| weight * system.design[(row, term)]).sum::<f64>()
        }));
        (0..root.ncols())
            .map(|column| {
                root.col_as_slice(column).iter().zip(&*unexplained).map(|(t, u)| t * u).sum::<f64>().powi(2)
            })
            .sum()
    }
}

/// Takes the whitened terms one at a time, by Gram and Schmidt's method, so that a term which a
/// neighbourhood cannot determine simply drops out. Returns whether any did.
#[pulp::with_simd(finish_weights = arch())]
#[inline(always)]
fn finish_weights_with<S: Simd>(
    simd: S,
    triangle: &mut [f64],
    size: usize,
    target_terms: &mut [f64],
    changes: &mut [f64],
) -> bool {
    let (triangle, target_terms) = (Lanes::view_mut(simd, triangle), Lanes::view_mut(simd, target_terms));
    let (changes, zero) = (Lanes::view_mut(simd, changes), Lanes::splat(simd, 0.0));
    let terms = target_terms.len() / changes.len();
    let (triangle, sides) = triangle.split_at_mut(row_start(size + terms));
    let side = |query: usize| row_start(size + terms + query) - row_start(size + terms);
    for (query, change) in changes.iter_mut().enumerate() {
        let weights = &sides[side(query)..][..size];
        *change = -dot(simd, weights, weights);
    }
    let mut dropped = zero;
    for term in 0..terms {
        let (earlier, column) = triangle.split_at_mut(row_start(size + term));
        let column = &mut column[..size];
        let given = dot(simd, column, column);
        for other in 0..term {
            let basis = &earlier[row_start(size + other)..][..size];
            let overlap = dot(simd, basis, column);
            for (entry, basis) in column.iter_mut().zip(basis) {
                *entry = basis.neg_mul_add(overlap, *entry);
            }
            for own in target_terms.chunks_exact_mut(terms) {
                own[term] = own[other].neg_mul_add(overlap, own[term]);
            }
        }
        let (left, smallest) = (dot(simd, column, column), given * 1e-16);
        let factor = smallest.if_less(left, left.sqrt().recip(), zero);
        dropped = smallest.if_less(left, dropped, zero + 1.0);
        for entry in column.iter_mut() {
            *entry *= factor;
        }
        for (query, change) in changes.iter_mut().enumerate() {
            let (weights, wanted) =
                (&mut sides[side(query)..][..size], &mut target_terms[query * terms + term]);
            *wanted *= factor;
            let unexplained = *wanted - dot(simd, column, weights);
            *change = unexplained.mul_add(unexplained, *change);
            for (entry, weight) in column.iter().zip(weights) {
                *weight = entry.mul_add(unexplained, *weight);
            }
        }
    }
    for query in 0..changes.len() {
        back_substitute(triangle, &mut sides[side(query)..][..size]);
    }
    dropped.sum() > 0.0
}
