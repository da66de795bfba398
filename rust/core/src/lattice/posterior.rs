//! All that a fitted lattice says about targets: means, variances, draws and covariances.

use faer::Mat;
use ndarray::{Array1, Array2, Array3, ArrayViewMut2, Axis, s};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use rayon::prelude::*;

use super::basis::{BasisRows, batches};
use super::fitted::LatticeKriging;
use super::system::add_rows;
use crate::geometry::Points;
use crate::kriging::{Prediction, Targets};
use crate::numeric::require_memory;
use crate::{Progress, Result};

/// The right-hand sides that one task takes through the factor.
const COLUMNS: usize = 32;

/// Each observation's leverage, and the statistics that follow from it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Leverage {
    /// For each replicate, the trace of the matrix that takes the data to the fit.
    pub degrees_of_freedom: Array1<f64>,
    /// For each replicate, the weighted mean squared residual over `(1 − degrees_of_freedom / n)²`.
    pub generalized_cross_validation: Array1<f64>,
    /// The prediction of each value from all the others, with the parameters as fitted. NaN for a missing one.
    pub left_out_mean: Array2<f64>,
    /// The variance of its error, noise included.
    pub left_out_variance: Array2<f64>,
}

fn require_table(rows: usize, columns: f64) -> Result<()> {
    let what = format!("a result of {rows} by {columns} numbers");
    require_memory(16.0 * rows as f64 * columns, &what, "ask for fewer at a time")
}

/// The points of every block, each with its block's covariates.
fn block_points(blocks: &Targets) -> Result<Targets> {
    let size = blocks.offsets.len();
    let rows: Vec<usize> = (0..blocks.points.len() * size).map(|row| row / size).collect();
    Targets::from(blocks.support()?).with_covariates(blocks.covariates.select(Axis(0), &rows).view())
}

impl LatticeKriging {
    /// τ², the variance of the noise in an observation of weight one.
    pub fn noise_variance(&self) -> f64 {
        self.parameters.noise_ratio * self.process_variance
    }

    /// The predictions, with the noise of an observation of weight one. A block has no noise.
    ///
    /// Each level fades out over the last spacing of its buffer, so that far from the domain only the
    /// trend is left.
    pub fn predict(&self, targets: &Targets, progress: &Progress) -> Result<Prediction> {
        let (mean, variance) = (self.predict_mean(targets, progress)?, self.variance(targets, progress)?);
        let noise = if targets.are_points() { self.noise_variance() } else { 0.0 };
        let noise = Array2::from_elem(mean.dim(), noise);
        Ok(Prediction::new(mean, variance, noise))
    }

    /// The means alone, which is far quicker.
    pub fn predict_mean(&self, targets: &Targets, progress: &Progress) -> Result<Array2<f64>> {
        require_table(targets.points.len(), self.data.values.ncols() as f64)?;
        if !targets.are_points() {
            let (size, means) =
                (targets.offsets.len(), self.predict_mean(&block_points(targets)?, progress)?);
            return Ok(Array2::from_shape_fn((targets.points.len(), means.ncols()), |(block, column)| {
                means.slice(s![block * size..(block + 1) * size, column]).sum() / size as f64
            }));
        }
        let (sites, engine) = (self.sites(targets)?, self.engine(progress)?);
        let mean = |batch: &BasisRows| batch.apply(engine.coefficients.as_ref());
        Ok(self.basis(&engine).tabulate(&sites, self.data.values.ncols(), &mean, progress)?
            + self.terms.offset())
    }

    /// The variance of the surface, without noise, of shape (targets, replicates). It includes the
    /// uncertainty of the trend, and the whole variance of any level that has faded out.
    pub(crate) fn variance(&self, targets: &Targets, progress: &Progress) -> Result<Array2<f64>> {
        require_table(targets.points.len(), self.data.values.ncols() as f64)?;
        if !targets.are_points() {
            return self.block_variance(targets, progress);
        }
        let (sites, engine) = (self.sites(targets)?, self.engine(progress)?);
        let mut variances = Array2::zeros((targets.points.len(), self.data.values.ncols()));
        for group in &engine.groups {
            let inverse = self.inverse(&engine, group, progress)?;
            let variance = |batch: &BasisRows| {
                let forms = batch.quadratic_forms(&inverse);
                Mat::from_fn(forms.len(), 1, |i, _| {
                    self.noise_variance() * forms[i].max(0.0)
                        + self.process_variance * batch.missing_variance[i]
                })
            };
            let table = self.basis(&engine).tabulate(&sites, 1, &variance, progress)?;
            group.columns.iter().for_each(|&column| variances.column_mut(column).assign(&table.column(0)));
        }
        Ok(variances)
    }

    /// A block may span more than selected inversion holds, so the mean of its rows goes through the factor.
    fn block_variance(&self, blocks: &Targets, progress: &Progress) -> Result<Array2<f64>> {
        let (sites, engine) = (self.sites(&block_points(blocks)?)?, self.engine(progress)?);
        let (skeleton, basis, quiet) = (&engine.skeleton, self.basis(&engine), &progress.quiet());
        let (size, count) = (blocks.offsets.len(), blocks.points.len());
        let mut variances = Array2::zeros((count, self.data.values.ncols()));
        for group in &engine.groups {
            let factor = self.factor(&engine, group, progress)?;
            progress.stage("Computing blocks", count);
            let fill = |start: usize, mut out: ArrayViewMut2<f64>| {
                let width = out.nrows();
                let (mut sums, mut missing) = (Mat::zeros(skeleton.unknowns(), width), vec![0.0; width]);
                let members = skeleton.tree.distribute(&sites.points, start * size..(start + width) * size);
                for (leaf, mut rows) in members.into_iter().enumerate() {
                    for rows in batches(&sites.points, &mut rows) {
                        let batch = basis.batch(leaf, &sites, rows);
                        for (i, row) in rows.iter().enumerate() {
                            let block = row / size - start;
                            for (j, &unknown) in batch.unknowns.iter().enumerate() {
                                sums[(unknown as usize, block)] += batch.values[(i, j)];
                            }
                            missing[block] += batch.missing_variance[i];
                        }
                    }
                }
                factor.forward(&skeleton.tree, &mut sums, quiet)?;
                for (block, missing) in missing.into_iter().enumerate() {
                    let total = self.noise_variance() * sums.col(block).squared_norm_l2()
                        + self.process_variance * missing;
                    group
                        .columns
                        .iter()
                        .for_each(|&column| out[[block, column]] = total / (size * size) as f64);
                }
                progress.advance(width)
            };
            let chunks: Vec<_> = variances.axis_chunks_iter_mut(Axis(0), COLUMNS).collect();
            chunks.into_par_iter().enumerate().try_for_each(|(index, out)| fill(index * COLUMNS, out))?;
        }
        Ok(variances)
    }

    /// The mean split into the trend and then each level, of shape (targets, 1 + levels, replicates).
    pub fn components(&self, targets: &Targets, progress: &Progress) -> Result<Array3<f64>> {
        let (sites, engine) = (self.sites(targets)?, self.engine(progress)?);
        let (skeleton, replicates) = (&engine.skeleton, self.data.values.ncols());
        let mut parts = vec![skeleton.nodes()..skeleton.unknowns(); 1];
        parts.extend(skeleton.layout.levels.iter().map(|level| level.nodes.clone()));
        let width = parts.len() * replicates;
        require_table(targets.points.len().max(skeleton.unknowns()), width as f64)?;
        let split = Mat::from_fn(skeleton.unknowns(), width, |i, j| {
            if parts[j / replicates].contains(&i) { engine.coefficients[(i, j % replicates)] } else { 0.0 }
        });
        let table =
            self.basis(&engine).tabulate(&sites, width, &|batch| batch.apply(split.as_ref()), progress)?;
        let shape = (targets.points.len(), parts.len(), replicates);
        Ok(Array3::from_shape_fn(shape, |(target, part, replicate)| {
            table[[target, part * replicates + replicate]] + if part == 0 { self.terms.offset() } else { 0.0 }
        }))
    }

    /// `count` draws of the surface given the data, of shape (count, targets, replicates), with or
    /// without noise. A level that has faded out at a target adds independent values there.
    pub fn simulate(
        &self,
        targets: &Targets,
        count: usize,
        seed: u64,
        include_noise: bool,
        progress: &Progress,
    ) -> Result<Array3<f64>> {
        let replicates = self.data.values.ncols();
        require_table(targets.points.len().max(1), count as f64 * replicates as f64)?;
        let (sites, engine) = (self.sites(targets)?, self.engine(progress)?);
        let (basis, unknowns, quiet) = (self.basis(&engine), engine.skeleton.unknowns(), &progress.quiet());
        let noise = if include_noise { self.noise_variance() } else { 0.0 };
        let spread = |batch: &BasisRows| {
            let variances = &batch.missing_variance;
            Mat::from_fn(variances.len(), 1, |i, _| (self.process_variance * variances[i] + noise).sqrt())
        };
        let spreads = basis.tabulate(&sites, 1, &spread, progress)?;
        let mut draws = Array3::zeros((count, targets.points.len(), replicates));
        for group in &engine.groups {
            let factor = self.factor(&engine, group, progress)?;
            progress.stage("Simulating", count * group.columns.len());
            let fill = |column: usize, first: usize, mut out: ArrayViewMut2<f64>| {
                let stream = |draw: usize| {
                    let mut generator = ChaCha8Rng::seed_from_u64(seed);
                    generator.set_stream(((first + draw) * replicates + column) as u64);
                    generator.sample_iter::<f64, _>(StandardNormal)
                };
                let mut streams: Vec<_> = (0..out.nrows()).map(stream).collect();
                let mut errors = Mat::zeros(unknowns, out.nrows());
                for (j, normals) in streams.iter_mut().enumerate() {
                    errors
                        .col_as_slice_mut(j)
                        .iter_mut()
                        .zip(normals)
                        .for_each(|(error, normal)| *error = normal);
                }
                factor.backward(&engine.skeleton.tree, &mut errors, quiet)?;
                let (mean, scale) = (engine.coefficients.col_as_slice(column), self.noise_variance().sqrt());
                let drawn = Mat::from_fn(unknowns, out.nrows(), |i, j| mean[i] + scale * errors[(i, j)]);
                let table =
                    basis.tabulate(&sites, out.nrows(), &|batch| batch.apply(drawn.as_ref()), quiet)?;
                out.assign(&table.t());
                for (mut draw, normals) in out.rows_mut().into_iter().zip(streams) {
                    let scattered = draw.iter_mut().zip(&spreads).filter(|&(_, &spread)| spread > 0.0);
                    scattered.zip(normals).for_each(|((value, spread), normal)| *value += spread * normal);
                }
                progress.advance(out.nrows())
            };
            for &column in &group.columns {
                let mut plane = draws.slice_mut(s![.., .., column]);
                let chunks: Vec<_> = plane.axis_chunks_iter_mut(Axis(0), COLUMNS).collect();
                chunks
                    .into_par_iter()
                    .enumerate()
                    .try_for_each(|(index, out)| fill(column, index * COLUMNS, out))?;
            }
        }
        Ok(draws + self.terms.offset())
    }

    /// The covariance of the surface before any data, `σ² Φ Q⁻¹ Φᵀ`, of shape (first, second).
    pub fn covariance(&self, first: &Points, second: &Points, progress: &Progress) -> Result<Array2<f64>> {
        if second.len() > first.len() {
            return Ok(self.covariance(second, first, progress)?.reversed_axes());
        }
        require_table(first.len(), second.len() as f64)?;
        let engine = self.engine(progress)?;
        let (skeleton, basis, quiet) = (&engine.skeleton, self.basis(&engine), &progress.quiet());
        let (first, second) = (self.without_trend(&engine, first)?, self.without_trend(&engine, second)?);
        let factor_level = |level| skeleton.factor_level(level, &engine.prior.center_weights, progress);
        let levels: Vec<_> = (0..skeleton.layout.levels.len()).map(factor_level).collect::<Result<_>>()?;

        progress.stage("Computing covariances", second.points.len());
        let fill = |start: usize, mut out: ArrayViewMut2<f64>| {
            let mut columns = Mat::zeros(skeleton.unknowns(), out.ncols());
            let mut missing = vec![0.0; out.ncols()];
            let members = skeleton.tree.distribute(&second.points, start..start + out.ncols());
            for (leaf, mut rows) in members.into_iter().enumerate() {
                for rows in batches(&second.points, &mut rows) {
                    let batch = basis.batch(leaf, &second, rows);
                    let mut spread = Mat::zeros(batch.unknowns.len(), out.ncols());
                    for (i, row) in rows.iter().enumerate() {
                        spread.col_mut(row - start).copy_from(batch.values.row(i).transpose());
                        missing[row - start] = batch.missing_variance[i];
                    }
                    add_rows(&mut columns, batch.unknowns.iter().map(|&unknown| unknown as usize), &spread);
                }
            }
            for (tree, factor) in &levels {
                factor.forward(tree, &mut columns, quiet)?;
                factor.backward(tree, &mut columns, quiet)?;
            }
            let table = basis.tabulate(&first, out.ncols(), &|batch| batch.apply(columns.as_ref()), quiet)?;
            for ((i, j), entry) in out.indexed_iter_mut() {
                let own = if first.points[i] == second.points[start + j] { missing[j] } else { 0.0 };
                *entry = self.process_variance * (table[[i, j]] + own);
            }
            progress.advance(out.ncols())
        };
        let mut covariance = Array2::zeros((first.points.len(), second.points.len()));
        let chunks: Vec<_> = covariance.axis_chunks_iter_mut(Axis(1), COLUMNS).collect();
        chunks.into_par_iter().enumerate().try_for_each(|(index, out)| fill(index * COLUMNS, out))?;
        Ok(covariance)
    }

    /// Degrees of freedom and cross-validation, exactly, from the diagonal of the hat matrix.
    pub fn leverage(&self, progress: &Progress) -> Result<Leverage> {
        let engine = self.engine(progress)?;
        let (basis, replicates) = (self.basis(&engine), self.data.values.ncols());
        let mean = |batch: &BasisRows| batch.apply(engine.coefficients.as_ref());
        let residuals = &self.data.values
            - self.terms.offset()
            - basis.tabulate(&engine.sites, replicates, &mean, progress)?;
        let mut result = Leverage {
            degrees_of_freedom: Array1::zeros(replicates),
            generalized_cross_validation: Array1::zeros(replicates),
            left_out_mean: Array2::from_elem(self.data.values.dim(), f64::NAN),
            left_out_variance: Array2::from_elem(self.data.values.dim(), f64::NAN),
        };
        for group in &engine.groups {
            let inverse = self.inverse(&engine, group, progress)?;
            let form = |batch: &BasisRows| {
                let forms = batch.quadratic_forms(&inverse);
                Mat::from_fn(forms.len(), 1, |i, _| forms[i])
            };
            let forms = basis.tabulate(&engine.sites, 1, &form, progress)?;
            for &column in &group.columns {
                let (mut slack, mut squares) = (0.0, 0.0);
                for &row in &group.rows {
                    let (cell, weight) = ([row, column], self.weights[row]);
                    let freedom = (1.0 - weight * forms[[row, 0]]).max(f64::EPSILON);
                    result.left_out_mean[cell] = self.data.values[cell] - residuals[cell] / freedom;
                    result.left_out_variance[cell] = self.noise_variance() / (weight * freedom);
                    slack += freedom;
                    squares += weight * residuals[cell].powi(2);
                }
                let count = group.rows.len() as f64;
                result.degrees_of_freedom[column] = count - slack;
                result.generalized_cross_validation[column] = count * squares / slack.powi(2);
            }
        }
        Ok(result)
    }
}
