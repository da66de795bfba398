//! The precision `Q = BᵀB` of the coefficients: its entries, its determinant and its inverse.

use std::ops::Range;

use faer::Mat;

use super::dense::{self, PackedSymmetric};
use super::dissection::{DissectionTree, TreeCell};
use super::factor::Factor;
use super::layout::NodeLayout;
use super::spectrum::SineSpectrum;
use crate::{Progress, Result};

/// The nodes and their order of elimination, which no parameter changes.
pub(super) struct Skeleton {
    pub layout: NodeLayout,
    pub tree: DissectionTree,
    /// The nodes that lie in each leaf.
    homes: Vec<Vec<usize>>,
    /// The number of trend coefficients, which follow the nodes among the unknowns.
    pub terms: usize,
}

impl Skeleton {
    pub(super) fn new(layout: NodeLayout, terms: usize, progress: &Progress) -> Result<Self> {
        let tree = DissectionTree::new(&layout, terms, progress)?;
        let homes = tree.distribute(&layout.centers, 0..layout.centers.len());
        Ok(Self { layout, tree, homes, terms })
    }

    pub(super) fn nodes(&self) -> usize {
        self.layout.centers.len()
    }

    pub(super) fn unknowns(&self) -> usize {
        self.nodes() + self.terms
    }

    /// Adds `scale · bbᵀ` to the lower triangle of `square`, for the row b of B of each of the `nodes`
    /// that lies in the leaf. Supports are longer than edges, so the leaf's `front` holds all of b.
    pub(super) fn add_precision(
        &self,
        part: LevelPrior,
        center_weights: &[f64],
        scale: f64,
        square: &mut [f64],
    ) {
        let mut slots: Vec<(u32, usize)> = part.front.iter().copied().zip(0..).collect();
        slots.sort_unstable();
        let slot = |node: u32| slots[slots.partition_point(|&(other, _)| other < node)].1;
        let mut row = Vec::new();
        for &node in self.homes[part.leaf].iter().filter(|node| part.nodes.contains(node)) {
            row.clear();
            row.extend(self.layout.autoregression(node, center_weights[node]).map(|(i, b)| (slot(i), b)));
            for &(j, right) in &row {
                for &(i, left) in row.iter().filter(|&&(i, _)| i >= j) {
                    square[j * part.front.len() + i] += scale * left * right;
                }
            }
        }
    }

    /// The Cholesky factor of one level's precision, and the tree that orders it.
    pub(super) fn factor_level(
        &self,
        level: usize,
        center_weights: &[f64],
        progress: &Progress,
    ) -> Result<(DissectionTree, Factor)> {
        let nodes = &self.layout.levels[level].nodes;
        let tree = self.tree.only(nodes);
        let element = |leaf: usize, square: &mut [f64]| {
            square.fill(0.0);
            self.add_precision(
                LevelPrior { leaf, front: &tree.leaves[leaf], nodes },
                center_weights,
                1.0,
                square,
            );
        };
        let mut factor = Factor::default();
        progress.stage("Factoring a level", tree.root.entries);
        ensure!(
            factor.compute(&tree, &element, progress)?,
            "center_weight is so near {} that the precision of level {} is singular: raise it",
            self.layout.plan.domain.neighbor_weight(),
            level + 1
        );
        Ok((tree, factor))
    }
}

/// Some levels' `nodes`, and their `front` at one leaf.
pub(super) struct LevelPrior<'a> {
    pub leaf: usize,
    pub front: &'a [u32],
    pub nodes: &'a Range<usize>,
}

enum Inverse {
    Spectral(Box<SineSpectrum>),
    Selected(Vec<PackedSymmetric>),
}

pub(super) struct CoefficientPrior {
    /// One for each node.
    pub center_weights: Vec<f64>,
    pub log_determinant: f64,
    /// Each level's variance in the middle of the domain, before normalisation.
    pub typical_variances: Vec<f64>,
    inverses: Vec<Inverse>,
}

/// One level's basis functions at some points of a leaf.
pub(super) struct LevelValues {
    /// Their places in the leaf's front.
    pub slots: Vec<usize>,
    /// Their places among that front's nodes of this level.
    ranks: Vec<usize>,
    pub nodes: Vec<usize>,
    pub values: Mat<f64>,
}

impl LevelValues {
    pub(super) fn new(skeleton: &Skeleton, level: usize, leaf: usize, points: &[[f64; 3]]) -> Self {
        let (layout, cell) = (&skeleton.layout, TreeCell::around(points.iter().copied()));
        let range = &layout.levels[level].nodes;
        let front = skeleton.tree.leaves[leaf].iter().enumerate();
        let (mut slots, mut ranks, mut nodes) = (Vec::new(), Vec::new(), Vec::new());
        for (rank, (slot, &node)) in front.filter(|&(_, &node)| range.contains(&(node as usize))).enumerate()
        {
            if layout.reaches(node, &cell) {
                slots.push(slot);
                ranks.push(rank);
                nodes.push(node as usize);
            }
        }
        Self { slots, ranks, values: layout.wendland(level, &nodes, points), nodes }
    }

    /// At each point, the mean of a number for each node, weighted by the functions. NaN where none reaches.
    pub(super) fn average(&self, by_node: &[f64]) -> Vec<f64> {
        let (mut sums, mut totals) = (vec![0.0; self.values.nrows()], vec![0.0; self.values.nrows()]);
        for (j, &node) in self.nodes.iter().enumerate() {
            for ((sum, total), value) in sums.iter_mut().zip(&mut totals).zip(self.values.col_as_slice(j)) {
                *sum += value * by_node[node];
                *total += value;
            }
        }
        sums.iter().zip(totals).map(|(sum, total)| sum / total).collect()
    }
}

impl CoefficientPrior {
    pub(super) fn new(skeleton: &Skeleton, center_weights: Vec<f64>, progress: &Progress) -> Result<Self> {
        let layout = &skeleton.layout;
        let (mut log_determinant, mut inverses) = (0.0, Vec::new());
        for (index, level) in layout.levels.iter().enumerate() {
            let weights = &center_weights[level.nodes.clone()];
            inverses.push(match level.shape {
                Some(shape) if weights.iter().all(|&weight| weight == weights[0]) => {
                    let spectrum = SineSpectrum::new(shape, layout.axes, layout.period.is_some(), weights[0]);
                    log_determinant += spectrum.log_determinant;
                    Inverse::Spectral(Box::new(spectrum))
                }
                _ => {
                    let (tree, factor) = skeleton.factor_level(index, &center_weights, progress)?;
                    log_determinant += factor.log_determinant(&tree, skeleton.nodes());
                    progress.stage("Normalising a level", tree.root.entries);
                    Inverse::Selected(factor.selected_inverse(&tree, progress)?)
                }
            });
        }
        let mut prior = Self { center_weights, log_determinant, typical_variances: Vec::new(), inverses };
        let middle = layout.plan.domain.middle();
        let leaf = skeleton.tree.leaf_at(middle);
        for level in 0..layout.levels.len() {
            let basis = LevelValues::new(skeleton, level, leaf, &[middle]);
            prior.typical_variances.extend(prior.variances(layout, level, leaf, &basis));
        }
        Ok(prior)
    }

    /// `φᵀQ⁻¹φ` for each row φ of one level's `basis`.
    pub(super) fn variances(
        &self,
        layout: &NodeLayout,
        level: usize,
        leaf: usize,
        basis: &LevelValues,
    ) -> Vec<f64> {
        let first = layout.levels[level].nodes.start;
        let halved = match &self.inverses[level] {
            Inverse::Spectral(spectrum) => spectrum.halved(basis.nodes.iter().map(|node| node - first)),
            Inverse::Selected(leaves) => leaves[leaf].halved(&basis.ranks),
        };
        dense::quadratic_forms(basis.values.as_ref(), halved.as_ref())
    }
}
