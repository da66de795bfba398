//! Draws of λ given the correlation. One factorisation gives the likelihood at a few Chebyshev nodes,
//! and interpolation the rest; the draws' exact weights then correct what that gets wrong.

use std::f64::consts::PI;

use super::prior::CorrelationPrior;
use crate::optimize::small::dot;

/// The Chebyshev nodes in λ. Each costs one right-hand side of the same factorisation.
const NODES: usize = 25;

/// Cells of equal prior probability, in each of which the log density is taken as straight.
const CELLS: usize = 128;

#[derive(Clone, Debug)]
pub(super) struct LambdaSampler {
    prior: CorrelationPrior,
    /// Where the likelihood must be known: one node for a fixed λ.
    pub nodes: Vec<f64>,
    /// From the nodes to each edge of the cells.
    interpolation: Vec<[f64; NODES]>,
}

/// The posterior of λ's prior probability, given one correlation.
pub(super) struct Conditional<'a> {
    prior: &'a CorrelationPrior,
    /// At the edges, less the largest.
    log_densities: Vec<f64>,
    /// The mass below each edge.
    cumulative: Vec<f64>,
    /// The likelihood, averaged over the prior.
    pub log_evidence: f64,
}

impl LambdaSampler {
    pub(super) fn new(prior: CorrelationPrior) -> Self {
        let (low, high) = (prior.quantile(0.0), prior.quantile(1.0));
        if low == high {
            return Self { prior, nodes: vec![low], interpolation: Vec::new() };
        }
        let angles: [f64; NODES] = std::array::from_fn(|node| PI * (node as f64 + 0.5) / NODES as f64);
        let weights = angles.map(f64::sin);
        let nodes = angles.map(|angle| low + 0.5 * (high - low) * (1.0 - angle.cos()));
        // The barycentric formula (Berrut and Trefethen 2004).
        let row = |edge: usize| {
            let lambda = prior.quantile(edge as f64 / CELLS as f64);
            let terms: [f64; NODES] = std::array::from_fn(|node| {
                let gap = if lambda == nodes[node] { 1e-200 } else { lambda - nodes[node] };
                weights[node] / if node % 2 == 0 { gap } else { -gap }
            });
            let total: f64 = terms.iter().sum();
            terms.map(|term| term / total)
        };
        Self { interpolation: (0..=CELLS).map(row).collect(), nodes: nodes.to_vec(), prior }
    }

    pub(super) fn is_fixed(&self) -> bool {
        self.nodes.len() == 1
    }

    /// From the log-likelihood at each node.
    pub(super) fn conditional(&self, log_likelihoods: &[f64]) -> Conditional<'_> {
        let mut log_densities: Vec<f64> = if self.is_fixed() {
            vec![log_likelihoods[0]; 2]
        } else {
            self.interpolation.iter().map(|row| dot(row, log_likelihoods)).collect()
        };
        let top = log_densities.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        log_densities.iter_mut().for_each(|value| *value = (*value - top).max(-200.0));
        let (mut cumulative, mut total) = (vec![0.0], 0.0);
        for cell in log_densities.windows(2) {
            let rise = cell[1] - cell[0];
            let mean = if rise == 0.0 { 1.0 } else { rise.exp_m1() / rise };
            total += cell[0].exp() * mean / (log_densities.len() - 1) as f64;
            cumulative.push(total);
        }
        Conditional { prior: &self.prior, log_densities, cumulative, log_evidence: top + total.ln() }
    }
}

impl Conditional<'_> {
    /// λ at this posterior probability, and the log of its prior density over the one it was drawn from.
    pub(super) fn draw(&self, probability: f64) -> (f64, f64) {
        let cells = self.cumulative.len() - 1;
        let (total, mass) = (self.cumulative[cells], probability * self.cumulative[cells]);
        let cell = self.cumulative.partition_point(|below| *below <= mass).clamp(1, cells) - 1;
        let share = (mass - self.cumulative[cell]) / (self.cumulative[cell + 1] - self.cumulative[cell]);
        let rise = self.log_densities[cell + 1] - self.log_densities[cell];
        let offset = if rise == 0.0 { share } else { (share * rise.exp_m1()).ln_1p() / rise };
        let lambda = self.prior.quantile((cell as f64 + offset) / cells as f64);
        (lambda, total.ln() - self.log_densities[cell] - rise * offset)
    }
}
