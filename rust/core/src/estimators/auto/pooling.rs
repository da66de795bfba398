//! Makes one predictive distribution of a latent field's and of the usual members'.
//!
//! Counts mix the two, which keeps them on the whole numbers and their mean in proportion to the exposure.
//! Everything else averages their quantiles.

use ndarray::{Array2, Array3, ArrayView2, Axis, Zip};

use super::for_rows;
use crate::estimators::responses::Link;
use crate::forest::scramble;
use crate::kriging::Prediction;
use crate::numeric::generator::Generator;
use crate::numeric::normal;
use crate::response::CountLaw;
use crate::validation::PredictiveDistribution;
use crate::validation::counts::CountPredictions;
use crate::validation::table::{KNOTS, LEVELS, QuantileTable};
use crate::{Progress, Result};

/// What the two say of some targets.
pub(super) struct Parts {
    /// Targets by knots, for a size of 1.
    pub plain: Array2<f64>,
    pub latent: Option<Prediction>,
    /// The exposures or the trials, or else ones.
    pub sizes: Vec<f64>,
    pub include_noise: bool,
}

pub(super) struct Pool<'a> {
    pub link: Option<&'a Link>,
    /// The latent field's weight.
    pub share: f64,
    /// The range of the rates or the values.
    pub bounds: [f64; 2],
    /// Below the first and above the second, only the latent field knows how values are spread.
    pub detection: [Option<f64>; 2],
}

pub(super) enum Pooled {
    Counts(CountPredictions),
    Table(QuantileTable),
}

impl From<Pooled> for PredictiveDistribution {
    fn from(pooled: Pooled) -> Self {
        match pooled {
            Pooled::Counts(counts) => Self::counts(counts),
            Pooled::Table(table) => Self::tabulated(table),
        }
    }
}

impl Pool<'_> {
    pub(super) fn of(&self, parts: &Parts, progress: &Progress) -> Result<Pooled> {
        let Parts { plain, latent, sizes, include_noise } = parts;
        let mut quantiles = plain * &ndarray::aview1(sizes).insert_axis(Axis(1));
        let (share, mut limits) = (self.share, [0.0, f64::INFINITY]);
        match self.link.zip(latent.as_ref()) {
            None => {}
            Some((Link::Count(law), latent)) => {
                let counts = CountPredictions::new(*law, latent, sizes.clone(), *include_noise);
                if *include_noise {
                    return Ok(Pooled::Counts(CountPredictions {
                        pooled: Some((1.0 - share, quantiles)),
                        ..counts
                    }));
                }
                if *law == CountLaw::Binomial {
                    limits[1] = sizes.iter().copied().fold(0.0, f64::max);
                }
                for_rows(&mut quantiles, |at, row| average_expectations(row, &counts, at, share, limits));
            }
            Some((link, latent)) => {
                let stds = if *include_noise { latent.std() } else { latent.variance.sqrt() };
                limits = self.bounds;
                for_rows(&mut quantiles, |at, row| {
                    self.average_censored(row, link, latent.mean[(at, 0)], stds[(at, 0)])
                });
            }
        }
        progress.check().map(|()| Pooled::Table(QuantileTable { quantiles, limits }))
    }

    /// Beyond a detection limit the average keeps its probability, and takes the latent field's shape.
    fn average_censored(&self, row: &mut [f64], link: &Link, mean: f64, std: f64) {
        for (value, knot) in row.iter_mut().zip(&*KNOTS) {
            *value += self.share * (link.inverse(mean + std * knot.score) - *value);
        }
        for (limit, inward) in self.detection.into_iter().zip([1.0, -1.0]) {
            let Some(limit) = limit else { continue };
            let own = normal::cdf(
                inward * QuantileTable::curve_of(row, QuantileTable::UNLIMITED).score_of(limit).0,
            );
            let latent = normal::cdf(inward * (link.forward(limit) - mean) / std);
            for (value, knot) in
                row.iter_mut().zip(&*KNOTS).filter(|(value, _)| inward * (limit - **value) > 0.0)
            {
                let score = normal::quantile(latent * (normal::cdf(inward * knot.score) / own).min(1.0));
                let found = if score.is_finite() { link.inverse(mean + inward * std * score) } else { limit };
                *value = if inward > 0.0 { found.min(limit) } else { found.max(limit) };
            }
        }
        (1..LEVELS).for_each(|level| row[level] = row[level].max(row[level - 1]));
    }

    /// Each target's CRPS. Values beyond a detection limit count as equal to it.
    pub(super) fn losses(&self, parts: &Parts, observed: &[f64], progress: &Progress) -> Result<Vec<f64>> {
        let mut pooled = self.of(parts, progress)?;
        let mut observed = ndarray::Array1::from(observed.to_vec());
        if let Pooled::Table(table) = &mut pooled {
            let [low, high] = [0, 1].map(|end| self.detection[end].unwrap_or(table.limits[end]));
            table.limits = [low.min(high), high.max(low)];
            observed.mapv_inplace(|value| value.clamp(table.limits[0], table.limits[1]));
        }
        let observed: ArrayView2<f64> = observed.view().insert_axis(Axis(1));
        Ok(PredictiveDistribution::from(pooled).crps(observed, progress)?.into_iter().collect())
    }
}

/// Averages `row` with the expected count's quantiles, and gives it the mean that the counts have.
fn average_expectations(row: &mut [f64], counts: &CountPredictions, at: usize, share: f64, limits: [f64; 2]) {
    let (latent, mean_of) =
        (counts.expectation(at), |row: &[f64]| QuantileTable::curve_of(row, limits).moments().0);
    let mean = share * latent.moments().0 + (1.0 - share) * mean_of(row);
    row.iter_mut()
        .zip(&*KNOTS)
        .for_each(|(value, knot)| *value += share * (latent.at_score(knot.score) - *value));
    let factor = Some(mean / mean_of(row)).filter(|factor| factor.is_finite()).unwrap_or(1.0);
    let most = if counts.law == CountLaw::Binomial { latent.size } else { f64::INFINITY };
    row.iter_mut().for_each(|value| *value = (*value * factor).min(most));
}

impl Pooled {
    /// Turns the latent field's standardised draws, which are fields by targets by one, into values. Counts get
    /// noise of their own.
    pub(super) fn at_scores(
        &self,
        mut scores: Array3<f64>,
        seed: u64,
        progress: &Progress,
    ) -> Result<Array3<f64>> {
        match self {
            Self::Table(table) => {
                for mut field in scores.outer_iter_mut() {
                    Zip::indexed(&mut field)
                        .for_each(|(at, _), score| *score = table.curve(at).at_score(*score));
                    progress.check()?;
                }
                Ok(scores)
            }
            Self::Counts(counts) => {
                let draw = |at: usize, row: &mut [f64]| {
                    let (count, mut generator) =
                        (counts.count(at), Generator::new(scramble(seed) ^ at as u64));
                    let kept = count.latent_share();
                    let level = |score: &f64| {
                        let score = kept.sqrt() * score + (1.0 - kept).sqrt() * generator.normal();
                        (normal::cdf(score), score)
                    };
                    count.quantiles(
                        &scores.index_axis(Axis(1), at).iter().map(level).collect::<Vec<_>>(),
                        true,
                        row,
                    );
                };
                let found = counts.rows(scores.len_of(Axis(0)), draw, progress)?;
                Ok(found.t().as_standard_layout().into_owned().insert_axis(Axis(2)))
            }
        }
    }
}
