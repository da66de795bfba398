//! Quantiles from a forest: those of the values in the leaves that a target reaches.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::{Features, Forest, ForestSettings};
use crate::numeric::normal;
use crate::{Progress, Result};

/// More values than this are gathered by rank into as many bins, which are finest in the tails.
const MOST_BINS: usize = 256;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct QuantileForest {
    /// Its leaves hold bins in place of rows.
    forest: Forest,
    /// The mean of each bin, rising.
    values: Vec<f64>,
}

impl QuantileForest {
    /// The trees split by `outputs`, and give the quantiles of `values`.
    pub(crate) fn grow(
        features: &Features,
        values: &[f64],
        outputs: &[Vec<f32>],
        keys: &[u64],
        settings: ForestSettings,
        progress: &Progress,
    ) -> Result<Self> {
        let mut forest = Forest::grow(features, outputs, keys, settings, progress)?;
        let (count, mut order) = (values.len(), (0..values.len()).collect::<Vec<_>>());
        order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
        let level = |rank: usize| match (rank as f64 + 0.5) / count as f64 {
            _ if count <= MOST_BINS => rank,
            share => ((1.0 - 2.0 * share).acos() / std::f64::consts::PI * MOST_BINS as f64) as usize,
        };
        let (mut bin_of, mut means) = (vec![0; count], Vec::new());
        for ranks in (0..count).collect::<Vec<_>>().chunk_by(|&a, &b| level(a) == level(b)) {
            ranks.iter().for_each(|&rank| bin_of[order[rank]] = means.len() as u16);
            let lowest = values[order[ranks[0]]];
            means.push(
                lowest
                    + ranks.iter().map(|&rank| values[order[rank]] - lowest).sum::<f64>()
                        / ranks.len() as f64,
            );
        }
        forest
            .trees
            .iter_mut()
            .flat_map(|tree| &mut tree.members)
            .for_each(|row| *row = bin_of[usize::from(*row)]);
        Ok(Self { forest, values: means })
    }

    /// Targets by `scores`, which are rising normal scores. `keys` are as in [`Forest::tally`].
    pub(crate) fn quantiles(
        &self,
        targets: &Features,
        keys: Option<&[u64]>,
        scores: &[f64],
        progress: &Progress,
    ) -> Result<Array2<f64>> {
        self.forest.check(targets, self.values.len())?;
        let levels: Vec<f64> = scores.iter().copied().map(normal::cdf).collect();
        let add = |weights: &mut [f32], bins: &[u16]| {
            let weight = (bins.len() as f32).recip();
            bins.iter().for_each(|&bin| weights[usize::from(bin)] += weight);
        };
        let finish = |weights: &[f32], quantiles: &mut [f64]| {
            let total: f64 = weights.iter().map(|weight| f64::from(*weight)).sum();
            // The line through the middle of each step of the distribution function.
            let (mut below, mut last, mut next) = (0.0, None, 0);
            for (&weight, &value) in weights.iter().zip(&self.values).filter(|bin| *bin.0 > 0.0) {
                let middle = below + 0.5 * f64::from(weight);
                while next < levels.len() && levels[next] * total <= middle {
                    let along = |(from, start): (f64, f64)| {
                        start + (value - start) * (levels[next] * total - from) / (middle - from)
                    };
                    quantiles[next] = last.map_or(value, along);
                    next += 1;
                }
                (below, last) = (below + f64::from(weight), Some((middle, value)));
            }
            quantiles[next..].fill(last.map_or(self.values[self.values.len() / 2], |last| last.1));
        };
        let found =
            self.forest.tally(targets, keys, (self.values.len(), scores.len()), add, finish, progress)?;
        Ok(Array2::from_shape_vec((targets.len(), scores.len()), found).expect("a row for each target"))
    }
}
