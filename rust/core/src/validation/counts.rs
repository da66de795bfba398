//! Predictive distributions of counts, from those of their latent values.

use ndarray::Array2;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::distribution::DistributionQuery;
use super::marginal::Statistic;
use super::table::KNOTS;
use crate::kriging::Prediction;
use crate::numeric::normal;
use crate::numeric::score_curve::ScoreCurve;
use crate::response::{CountDistribution, CountLaw, ExpectationDistribution, Normal, Rounded};
use crate::{Progress, Result};

/// Targets between two looks at whether the work was cancelled.
const TARGETS_PER_TASK: usize = 64;

/// Each list has an entry for each target.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct CountPredictions {
    pub law: CountLaw,
    /// Of the latent surface.
    pub mean: Vec<f64>,
    pub variance: Vec<f64>,
    pub nugget: Vec<f64>,
    /// The exposure, or the number of trials.
    pub size: Vec<f64>,
    /// Whether these are the distributions of the counts, and not of their expected values.
    pub include_noise: bool,
    /// Other distributions of the counts that are mixed in, with their probability: targets by the table's knots.
    pub pooled: Option<(f64, Array2<f64>)>,
}

impl CountPredictions {
    pub(crate) fn new(law: CountLaw, latent: &Prediction, size: Vec<f64>, include_noise: bool) -> Self {
        let [mean, variance, nugget] =
            [&latent.mean, &latent.variance, &latent.noise].map(|table| table.column(0).to_vec());
        Self { law, mean, variance, nugget, size, include_noise, pooled: None }
    }

    pub(crate) fn len(&self) -> usize {
        self.mean.len()
    }

    pub(crate) fn count(&self, at: usize) -> CountDistribution<'_> {
        let latent = Normal { mean: self.mean[at], variance: self.variance[at] + self.nugget[at] };
        let limits = [0.0, if self.law == CountLaw::Binomial { self.size[at] } else { f64::INFINITY }];
        let pooled = self.pooled.as_ref().map(|(share, table)| {
            let values = table.row(at).to_slice().expect("the table is contiguous");
            (*share, Rounded(ScoreCurve { knots: &*KNOTS, values, limits }))
        });
        CountDistribution { law: self.law, latent, size: self.size[at], pooled }
    }

    pub(crate) fn expectation(&self, at: usize) -> ExpectationDistribution {
        let surface = Normal { mean: self.mean[at], variance: self.variance[at] };
        ExpectationDistribution { law: self.law, surface, nugget: self.nugget[at], size: self.size[at] }
    }

    /// Targets by `width`. A target with no latent value gets NaN.
    pub(crate) fn rows(
        &self,
        width: usize,
        fill: impl Fn(usize, &mut [f64]) + Sync,
        progress: &Progress,
    ) -> Result<Array2<f64>> {
        let mut cells = vec![f64::NAN; self.len() * width];
        cells.par_chunks_mut(TARGETS_PER_TASK * width.max(1)).enumerate().try_for_each(|(task, cells)| {
            for (at, row) in (task * TARGETS_PER_TASK..).zip(cells.chunks_mut(width)) {
                if (self.mean[at] + self.variance[at] + self.nugget[at]).is_finite() {
                    fill(at, row);
                }
            }
            progress.check()
        })?;
        Ok(Array2::from_shape_vec((self.len(), width), cells).expect("a row for each target"))
    }

    /// Targets by `probabilities`. `is_rough` is as in [`CountDistribution::quantiles`].
    pub(crate) fn quantiles(
        &self,
        probabilities: &[f64],
        is_rough: bool,
        progress: &Progress,
    ) -> Result<Array2<f64>> {
        let levels: Vec<_> = probabilities.iter().map(|&level| (level, normal::quantile(level))).collect();
        let fill = |at: usize, row: &mut [f64]| {
            if self.include_noise {
                self.count(at).quantiles(&levels, is_rough, row);
            } else {
                row.iter_mut()
                    .zip(&levels)
                    .for_each(|(value, level)| *value = self.expectation(at).at_score(level.1));
            }
        };
        self.rows(levels.len(), fill, progress)
    }

    fn evaluate(&self, at: usize, statistic: Statistic, value: f64) -> f64 {
        let (count, expectation) = (self.count(at), self.expectation(at));
        match (statistic, self.include_noise) {
            _ if value.is_nan() => value,
            (Statistic::Cdf, true) => count.cdf(value),
            (Statistic::Exceedance, true) => count.exceedance(value),
            (Statistic::Density, true) => count.mass(value),
            (Statistic::Crps, true) => count.crps(value),
            (Statistic::Cdf, false) => normal::cdf(expectation.score(value)),
            (Statistic::Exceedance, false) => normal::cdf(-expectation.score(value)),
            (Statistic::Density, false) => expectation.density(value),
            (Statistic::Crps, false) => expectation.crps(value),
        }
    }

    /// Targets by the query's layers.
    pub(super) fn tabulate(&self, query: DistributionQuery, progress: &Progress) -> Result<Array2<f64>> {
        match query {
            DistributionQuery::Moments => {
                let moments = |at| {
                    if self.include_noise { self.count(at).moments() } else { self.expectation(at).moments() }
                };
                self.rows(2, |at, row| (row[0], row[1]) = moments(at), progress)
            }
            DistributionQuery::Quantiles(probabilities) => self.quantiles(probabilities, false, progress),
            DistributionQuery::At(statistic, values) => {
                self.rows(1, |at, row| row[0] = self.evaluate(at, statistic, values[(at, 0)]), progress)
            }
        }
    }
}
