//! The predictive distribution of a count's expected value.
//!
//! The nugget is averaged out along with the counting noise, so the mean is that of the count itself.

use std::sync::LazyLock;

use super::exponent::logistic;
use super::{CountLaw, Normal};
use crate::model::BoxCoxPower;
use crate::numeric::normal;
use crate::numeric::quadrature::gauss_legendre;

/// Standard deviations past which a normal has no mass that counts.
const LARGEST_SCORE: f64 = 6.5;

/// The trapezoidal rule is good to eight digits with these steps: in the normal score, and in the logit.
const SCORE_STEP: f64 = 0.8;
const LOGIT_STEP: f64 = 1.0;

/// Bounds the work under an absurdly large variance.
const SMALLEST_STEP: f64 = 0.02;

static RULE: LazyLock<[(f64, f64); 32]> = LazyLock::new(gauss_legendre);

/// Values of a normal logit, each with its probability.
fn logits(Normal { mean, variance }: Normal) -> impl Iterator<Item = (f64, f64)> + Clone {
    let std = variance.sqrt();
    let step = (LOGIT_STEP / std).clamp(SMALLEST_STEP, SCORE_STEP);
    // A small chance grows as the exponential, which moves its square's weight outward.
    let side =
        if std > 0.0 { ((LARGEST_SCORE + (2.0 * std).min(mean.abs() / std)) / step) as i32 } else { 0 };
    (-side..=side).map(move |index| {
        let score = f64::from(index) * step;
        (mean + std * score, if side > 0 { step * normal::density(score) } else { 1.0 })
    })
}

/// The mean of the chance whose logit is normal.
pub(crate) fn mean_chance(mean: f64, variance: f64) -> f64 {
    let lesser =
        logits(Normal { mean: -mean.abs(), variance }).map(|(logit, weight)| weight * logistic(logit));
    if mean > 0.0 { 1.0 - lesser.sum::<f64>() } else { lesser.sum() }
}

/// The mean and the variance of the chance, where each value of `surface` is first averaged over the `nugget`.
pub(super) fn chance_moments(surface: Normal, nugget: f64) -> (f64, f64) {
    let lesser = Normal { mean: -surface.mean.abs(), ..surface };
    let mean = mean_chance(lesser.mean, lesser.variance + nugget);
    let variance = logits(lesser).map(|(logit, weight)| weight * (mean_chance(logit, nugget) - mean).powi(2));
    (if surface.mean > 0.0 { 1.0 - mean } else { mean }, variance.sum())
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct ExpectationDistribution {
    pub law: CountLaw,
    /// The latent value without the nugget.
    pub surface: Normal,
    pub nugget: f64,
    /// The exposure, or the number of trials.
    pub size: f64,
}

impl ExpectationDistribution {
    /// The mean and the standard deviation.
    pub(crate) fn moments(self) -> (f64, f64) {
        let Self { law, surface, nugget, size } = self;
        if law == CountLaw::Binomial {
            let (mean, variance) = chance_moments(surface, nugget);
            return (size * mean, size * variance.sqrt());
        }
        let mean = size * law.mean_rate(surface.mean, surface.variance + nugget);
        (mean, mean * surface.variance.exp_m1().sqrt())
    }

    /// The quantile with this normal score.
    pub(crate) fn at_score(self, score: f64) -> f64 {
        let Normal { mean, variance } = self.surface;
        let latent = if variance > 0.0 { mean + variance.sqrt() * score } else { mean };
        let rate =
            if latent.is_finite() { self.law.mean_rate(latent, self.nugget) } else { self.law.rate(latent) };
        if self.size > 0.0 { self.size * rate } else { 0.0 }
    }

    /// The surface at which the expectation is `value`, and the expectation's derivative there.
    fn surface_at(self, value: f64) -> (f64, f64) {
        let rate = value / self.size;
        if value < 0.0 || rate == 0.0 {
            return (f64::NEG_INFINITY, f64::INFINITY);
        }
        if self.size == 0.0 || (self.law == CountLaw::Binomial && rate >= 1.0) {
            return (f64::INFINITY, f64::INFINITY);
        }
        if self.law != CountLaw::Binomial {
            return (rate.ln() - 0.5 * self.nugget, value);
        }
        // Newton's method on the logit of the mean chance, which is nearly linear.
        let goal = -self.law.link(rate).abs();
        let (mut surface, mut slope) = (goal, 0.0);
        for _ in 0..30 {
            let mut chance = 0.0;
            slope = 0.0;
            for (logit, weight) in logits(Normal { mean: surface, variance: self.nugget }) {
                let own = logistic(logit);
                (chance, slope) = (chance + weight * own, slope + weight * own * (1.0 - own));
            }
            let step = (goal - self.law.link(chance)) * chance * (1.0 - chance) / slope;
            if !step.is_finite() || step.abs() < 1e-10 {
                break;
            }
            surface += step;
        }
        (if rate > 0.5 { -surface } else { surface }, self.size * slope)
    }

    /// The normal score of `value`.
    pub(crate) fn score(self, value: f64) -> f64 {
        let excess = self.surface_at(value).0 - self.surface.mean;
        if self.surface.variance == 0.0 && excess == 0.0 {
            return f64::INFINITY;
        }
        excess / self.surface.variance.sqrt()
    }

    pub(crate) fn density(self, value: f64) -> f64 {
        let ((surface, slope), std) = (self.surface_at(value), self.surface.variance.sqrt());
        let density = normal::density((surface - self.surface.mean) / std);
        if density > 0.0 { density / (std * slope) } else { 0.0 }
    }

    /// The continuous ranked probability score.
    pub(crate) fn crps(self, observed: f64) -> f64 {
        if self.law != CountLaw::Binomial && self.size > 0.0 {
            let mean = self.surface.mean + 0.5 * self.nugget;
            return self.size
                * BoxCoxPower(0.0).crps(mean, self.surface.variance.sqrt(), observed / self.size);
        }
        // Twice the quantile loss, on each side of the observation.
        let split = self.score(observed).clamp(-LARGEST_SCORE, LARGEST_SCORE);
        let loss = |(from, to, side): (f64, f64, f64)| {
            let term = |&(at, weight): &(f64, f64)| {
                let score = from + at * (to - from);
                weight
                    * normal::density(score)
                    * (side - normal::cdf(score))
                    * (self.at_score(score) - observed)
            };
            2.0 * (to - from) * RULE.iter().map(term).sum::<f64>()
        };
        loss((-LARGEST_SCORE, split, 0.0)) + loss((split, LARGEST_SCORE, 1.0))
    }
}
