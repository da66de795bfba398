//! The rows `[Φ X]` of the model at any points, as small dense blocks for batches of nearby points.

use faer::{Accum, Mat, MatRef};
use ndarray::Array2;
use rayon::prelude::*;

use super::dense::{self, PackedSymmetric};
use super::dissection::TreeCell;
use super::factor::gather;
use super::prior::{CoefficientPrior, LevelValues, Skeleton};
use crate::{Progress, Result};

/// A batch's size: smaller ones touch fewer basis functions, and larger ones share the cost of gathering.
const BATCH: usize = 80;

/// Points in the lattice's coordinates, with a row of trend terms for each.
pub(super) struct LatticePoints {
    pub points: Vec<[f64; 3]>,
    pub terms: Array2<f64>,
}

pub(super) struct BasisRows {
    pub leaf: usize,
    /// The rising places in the leaf's front of the unknowns that reach these points.
    pub slots: Vec<usize>,
    pub unknowns: Vec<u32>,
    /// A row for each point and a column for each of those unknowns.
    pub values: Mat<f64>,
    /// At each point, the variance of the levels that do not extend so far.
    pub missing_variance: Vec<f64>,
}

impl BasisRows {
    /// `[Φ X] · coefficients`, which have a row for every unknown.
    pub(super) fn apply(&self, coefficients: MatRef<f64>) -> Mat<f64> {
        let mut out = Mat::zeros(self.values.nrows(), coefficients.ncols());
        let local = gather(coefficients, &self.unknowns);
        dense::product(out.as_mut(), Accum::Replace, self.values.as_ref(), local.as_ref(), 1.0);
        out
    }

    /// `rᵀ S r` for each row r, given S on the front of every leaf.
    pub(super) fn quadratic_forms(&self, leaves: &[PackedSymmetric]) -> Vec<f64> {
        dense::quadratic_forms(self.values.as_ref(), leaves[self.leaf].halved(&self.slots).as_ref())
    }
}

#[derive(Clone, Copy)]
pub(super) struct Basis<'a> {
    pub skeleton: &'a Skeleton,
    pub prior: &'a CoefficientPrior,
    pub level_weights: &'a [f64],
    /// Empty unless the levels' weights vary over space.
    pub node_weights: &'a [f64],
    pub normalize: bool,
}

impl Basis<'_> {
    fn level_variance(&self, level: usize) -> f64 {
        self.level_weights[level] * if self.normalize { 1.0 } else { self.prior.typical_variances[level] }
    }

    /// The variance of the field in the middle of the domain, for σ² = 1.
    pub(super) fn typical_variance(&self) -> f64 {
        (0..self.level_weights.len()).map(|level| self.level_variance(level)).sum()
    }

    /// The model's rows at the sites `rows`, which lie in `leaf`.
    pub(super) fn batch(&self, leaf: usize, sites: &LatticePoints, rows: &[usize]) -> BasisRows {
        let (layout, front) = (&self.skeleton.layout, &self.skeleton.tree.leaves[leaf]);
        let points: Vec<_> = rows.iter().map(|&row| sites.points[row]).collect();
        let levels: Vec<_> = (0..layout.levels.len())
            .map(|level| LevelValues::new(self.skeleton, level, leaf, &points))
            .collect();
        let terms = front.len() - self.skeleton.terms..front.len();
        let mut slots: Vec<_> = levels.iter().flat_map(|level| &level.slots).copied().chain(terms).collect();
        slots.sort();

        let mut values = Mat::zeros(rows.len(), slots.len());
        let mut missing_variance = vec![0.0; rows.len()];
        for (level, basis) in levels.iter().enumerate() {
            let mut scales = if self.normalize {
                self.prior.variances(layout, level, leaf, basis)
            } else {
                vec![1.0; rows.len()]
            };
            let weights = if self.node_weights.is_empty() {
                vec![self.level_weights[level]; rows.len()]
            } else {
                basis.average(self.node_weights)
            };
            for (((scale, &point), missing), weight) in
                scales.iter_mut().zip(&points).zip(&mut missing_variance).zip(weights)
            {
                let presence =
                    if *scale > 1e-70 && !weight.is_nan() { layout.presence(level, point) } else { 0.0 };
                *missing += (1.0 - presence * presence) * self.level_variance(level);
                *scale = if presence > 0.0 { presence * (weight / *scale).sqrt() } else { 0.0 };
            }
            for (j, &slot) in basis.slots.iter().enumerate() {
                let column = values.col_as_slice_mut(slots.partition_point(|&other| other < slot));
                for ((value, raw), scale) in column.iter_mut().zip(basis.values.col_as_slice(j)).zip(&scales)
                {
                    *value = raw * scale;
                }
            }
        }
        for term in 0..self.skeleton.terms {
            let column = values.col_as_slice_mut(slots.len() - self.skeleton.terms + term);
            column.iter_mut().zip(rows).for_each(|(value, &row)| *value = sites.terms[[row, term]]);
        }
        let unknowns = slots.iter().map(|&slot| front[slot]).collect();
        BasisRows { leaf, slots, unknowns, values, missing_variance }
    }

    /// A table with a row for each site and `width` columns, which `rule` gives batch by batch.
    pub(super) fn tabulate(
        &self,
        sites: &LatticePoints,
        width: usize,
        rule: &(dyn Fn(&BasisRows) -> Mat<f64> + Sync),
        progress: &Progress,
    ) -> Result<Array2<f64>> {
        let mut members = self.skeleton.tree.distribute(&sites.points, 0..sites.points.len());
        let batches: Vec<(usize, &[usize])> = (members.par_iter_mut().enumerate())
            .flat_map_iter(|(leaf, rows)| {
                batches(&sites.points, rows).into_iter().map(move |rows| (leaf, rows))
            })
            .collect();
        progress.stage("Predicting", sites.points.len());
        let mut table = Array2::zeros((sites.points.len(), width));
        for slab in batches.chunks(1024) {
            let evaluate = |&(leaf, rows): &(usize, &[usize])| {
                progress.advance(rows.len()).map(|()| rule(&self.batch(leaf, sites, rows)))
            };
            let blocks: Vec<Mat<f64>> = slab.par_iter().map(evaluate).collect::<Result<_>>()?;
            for ((_, rows), block) in slab.iter().zip(&blocks) {
                for (i, &row) in rows.iter().enumerate() {
                    table.row_mut(row).iter_mut().enumerate().for_each(|(j, cell)| *cell = block[(i, j)]);
                }
            }
        }
        Ok(table)
    }
}

/// Reorders `rows` into compact batches, by halving their box along its longest side.
pub(super) fn batches<'a>(points: &[[f64; 3]], rows: &'a mut [usize]) -> Vec<&'a [usize]> {
    let (mut pending, mut batches) = (vec![rows], Vec::new());
    while let Some(rows) = pending.pop() {
        if rows.len() > BATCH {
            let cell = TreeCell::around(rows.iter().map(|&row| points[row]));
            let side = |axis: usize| cell.high[axis] - cell.low[axis];
            let axis = (0..3).max_by(|&a, &b| side(a).total_cmp(&side(b))).unwrap_or(0);
            // A multiple of eight rows fills whole vector registers.
            let half = (rows.len() / 2).next_multiple_of(8);
            rows.select_nth_unstable_by(half, |&a, &b| points[a][axis].total_cmp(&points[b][axis]));
            pending.extend(<[_; 2]>::from(rows.split_at_mut(half)));
        } else if !rows.is_empty() {
            batches.push(&*rows);
        }
    }
    batches
}
