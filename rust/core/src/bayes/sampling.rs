//! Weighted draws from the posterior, by adaptive importance sampling.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::BayesianModel;
use super::prior::LAMBDA;
use super::proposal::{Halton, Proposal, Proposed, effective_size, normalized, tempered};
use super::settings::LAMBDA_RANGE;
use crate::model::not_positive_definite;
use crate::{Error, Progress, Result};

/// Values of λ for each draw of the correlation.
const LAMBDAS: usize = 2;

/// Ends the proposal's adaptation even if it has not settled.
const MOST_ROUNDS: usize = 25;

/// Uneven weights call for more draws, up to this many times those asked for.
const MOST_GROWTH: usize = 3;

/// A draw with less of the weight is dropped.
const NEGLIGIBLE: f64 = 1e-9;

/// Below this effective sample size, the ends of an interval are uncertain.
const FEWEST_EFFECTIVE: f64 = 50.0;

/// Draws of the correlation's open parameters, each with a few of λ. Every table has a row for each draw.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Posterior {
    /// Those of the correlation's open parameters.
    pub names: Vec<String>,
    /// A column for each name.
    pub parameters: Vec<Vec<f64>>,
    /// The values of λ that go with each draw.
    pub lambdas: Vec<Vec<f64>>,
    /// For each λ. They sum to one over the whole table.
    pub weights: Vec<Vec<f64>>,
    /// For each λ, `q / (n − p)`: what the covariance is multiplied by for the values over their centre.
    pub(crate) variances: Vec<Vec<f64>>,
    /// Of the correlation's draws; of λ's if the correlation is fixed.
    pub effective_sample_size: f64,
    /// The log of the prior's density over the proposal's, with which other data can weigh the draws.
    pub(super) log_ratios: Vec<Vec<f64>>,
}

impl Posterior {
    /// The quantile of λ, and then of each named parameter. It interpolates between the weighted draws.
    pub fn quantiles(&self, probability: f64) -> Vec<f64> {
        let quantile = |column: usize| {
            let mut draws = Vec::new();
            for ((parameters, lambdas), weights) in
                self.parameters.iter().zip(&self.lambdas).zip(&self.weights)
            {
                let value = |lambda: f64| if column == 0 { lambda } else { parameters[column - 1] };
                draws.extend(lambdas.iter().zip(weights).map(|(lambda, weight)| (value(*lambda), *weight)));
            }
            draws.sort_by(|a, b| a.0.total_cmp(&b.0));
            // Each draw stands at the middle of its weight.
            let (mut total, mut before) = (0.0, None);
            for &(value, weight) in &draws {
                total += weight;
                let level = total - 0.5 * weight;
                if level > probability {
                    let between =
                        |(lower, at): (f64, f64)| lower + (value - lower) / (level - at) * (probability - at);
                    return before.map_or(value, between);
                }
                before = Some((value, level));
            }
            before.map_or(f64::NAN, |(value, _)| value)
        };
        (0..=self.names.len()).map(quantile).collect()
    }

    /// Fails unless the tables agree with each other, as they may not in stored data.
    pub(crate) fn check(&self) -> Result<()> {
        let (count, width) = (self.weights.len(), self.weights.first().map_or(0, Vec::len));
        let has_shape =
            |table: &[Vec<f64>], width| table.len() == count && table.iter().all(|row| row.len() == width);
        let names: BTreeSet<&str> = self.names.iter().map(String::as_str).chain([LAMBDA, "weight"]).collect();
        let mut sizes =
            self.weights.iter().chain(&self.variances).flatten().chain([&self.effective_sample_size]);
        ensure!(
            has_shape(&self.parameters, self.names.len())
                && [&self.weights, &self.lambdas, &self.variances, &self.log_ratios]
                    .iter()
                    .all(|table| has_shape(table, width))
                && names.len() == self.names.len() + 2
                && sizes.all(|size| *size >= 0.0)
                && self
                    .lambdas
                    .iter()
                    .flatten()
                    .all(|lambda| (LAMBDA_RANGE.0..=LAMBDA_RANGE.1).contains(lambda))
                && (self.weights.iter().flatten().sum::<f64>() - 1.0).abs() < 1e-9,
            "the posterior's draws do not agree"
        );
        Ok(())
    }
}

struct Draw {
    parameters: Vec<f64>,
    lambdas: Vec<f64>,
    log_ratios: Vec<f64>,
    log_weights: Vec<f64>,
    variances: Vec<f64>,
}

/// A correlation that cannot be factored has no weight.
fn unless_singular<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(Error::Numerical(_)) => Ok(None),
        other => other.map(Some),
    }
}

impl BayesianModel {
    /// Draws from the posterior. The same seed gives the same draws on any number of threads.
    pub fn sample(&self, progress: &Progress) -> Result<Posterior> {
        let dimension = self.space.names.len();
        let halton = Halton::new(dimension + 1, self.settings.seed);
        let proposal = self.locate(&halton, progress)?;
        let (count, lambdas) = match (dimension, self.lambda.is_fixed()) {
            (0, true) => (1, 1),
            (0, false) => (1, self.settings.draws),
            (_, true) => (self.settings.draws, 1),
            (_, false) => (self.settings.draws, LAMBDAS),
        };
        let draw = |index: usize| {
            let uniform = halton.point(index);
            let offset = if count == 1 { 0.5 } else { uniform[dimension] };
            let strata: Vec<f64> =
                (0..lambdas).map(|stratum| (stratum as f64 + offset) / lambdas as f64).collect();
            let draw = unless_singular(self.draw(&proposal.draw(&uniform), &strata, progress))?;
            progress.advance(1).map(|()| draw)
        };
        let (mut draws, mut made, mut batch) = (Vec::new(), 0, count);
        let posterior = loop {
            progress.stage("drawing from the posterior", batch);
            draws.extend(self.for_each(batch, |index| draw(made + index))?.into_iter().flatten());
            made += batch;
            let posterior = self.weigh(&draws)?;
            if 2.0 * posterior.effective_sample_size >= count as f64 || made >= MOST_GROWTH * count {
                break posterior;
            }
            batch = count.div_ceil(8);
        };
        if count * lambdas > 1 && posterior.effective_sample_size < FEWEST_EFFECTIVE {
            progress.warn(format!(
                "the posterior's effective sample size is only {:.0}, so its intervals are rough; raise draws, or leave fewer of the model's parameters open",
                posterior.effective_sample_size
            ));
        }
        Ok(posterior)
    }

    /// Moves the proposal from the prior to the posterior, in rounds that each learn from the last.
    fn locate(&self, halton: &Halton, progress: &Progress) -> Result<Proposal> {
        let dimension = self.space.names.len();
        let (mut proposal, count) = (Proposal::prior(dimension), 32 * (dimension + 1));
        let (enough, quiet, mut settled) = (0.2 * count as f64, progress.quiet(), 0);
        progress.stage("locating the posterior", 0);
        for round in 0..if dimension == 0 { 0 } else { MOST_ROUNDS } {
            let points: Vec<Proposed> =
                (0..count).map(|index| proposal.draw(&halton.point(round * count + index))).collect();
            let log_weights = self.for_each(count, |index| {
                let factored = self.factor(&self.space.values(points[index].probabilities()), &quiet);
                let evidence =
                    unless_singular(factored)?.map(|factored| self.conditional(&factored).log_evidence);
                progress.advance(1).map(|()| evidence.unwrap_or(f64::NEG_INFINITY) + points[index].log_ratio)
            })?;
            if !log_weights.iter().any(|weight| weight.is_finite()) {
                return Err(not_positive_definite());
            }
            proposal = proposal.adapted(&points, &tempered(&log_weights, enough));
            settled += usize::from(effective_size(&normalized(&log_weights, 1.0)) >= enough);
            if settled == 2 {
                break;
            }
        }
        Ok(proposal)
    }

    fn draw(&self, point: &Proposed, strata: &[f64], progress: &Progress) -> Result<Draw> {
        let parameters = self.space.values(point.probabilities());
        let factored = self.factor(&parameters, progress)?;
        let conditional = self.conditional(&factored);
        let (lambdas, mut log_ratios): (Vec<f64>, Vec<f64>) =
            strata.iter().map(|stratum| conditional.draw(*stratum)).unzip();
        log_ratios.iter_mut().for_each(|ratio| *ratio += point.log_ratio);
        let squares = factored.squares(self.transformed(&lambdas).view());
        let log_weights = self.log_weights(&factored, &lambdas, &squares, &log_ratios);
        let variances = squares.iter().map(|square| square / self.degrees_of_freedom() as f64).collect();
        Ok(Draw { parameters, lambdas, log_ratios, log_weights, variances })
    }

    fn weigh(&self, draws: &[Draw]) -> Result<Posterior> {
        let mut draws: Vec<&Draw> = draws.iter().collect();
        let width = draws.first().ok_or_else(not_positive_definite)?.lambdas.len();
        let weights = |draws: &[&Draw]| {
            normalized(&draws.iter().flat_map(|draw| draw.log_weights.clone()).collect::<Vec<_>>(), 1.0)
        };
        let totals: Vec<f64> = weights(&draws).chunks(width).map(|row| row.iter().sum()).collect();
        let mut kept = totals.iter().map(|total| *total > NEGLIGIBLE);
        draws.retain(|_| kept.next() == Some(true));
        ensure!(!draws.is_empty(), "no draw has a finite likelihood; narrow the range of lmbda");
        let weights = weights(&draws);
        let table = |column: fn(&Draw) -> &Vec<f64>| draws.iter().map(|draw| column(draw).clone()).collect();
        Ok(Posterior {
            names: self.space.names.clone(),
            parameters: table(|draw| &draw.parameters),
            lambdas: table(|draw| &draw.lambdas),
            variances: table(|draw| &draw.variances),
            log_ratios: table(|draw| &draw.log_ratios),
            effective_sample_size: effective_size(if self.space.names.is_empty() {
                &weights
            } else {
                &totals
            }),
            weights: weights.chunks(width).map(<[f64]>::to_vec).collect(),
        })
    }
}
