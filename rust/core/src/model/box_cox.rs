//! The Box-Cox transform, and the values whose transform is normal.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use crate::numeric::normal;
use crate::numeric::quadrature::gauss_legendre;
use crate::numeric::simd::exp_in_place;

/// Of the Gauss-Legendre rule for the moments and the CRPS.
const NODES: usize = 64;
static RULE: LazyLock<[(f64, f64); NODES]> = LazyLock::new(gauss_legendre);

/// Standard deviations past which a normal has no mass that counts.
const LARGEST_SCORE: f64 = 8.0;

/// `g(z) = (z^λ − 1)/λ`, and `log z` at `λ = 0` (Box and Cox 1964). The field is λ.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct BoxCoxPower(pub f64);

impl BoxCoxPower {
    /// The lowest and the highest λ that may be given.
    pub(crate) const VALID: (f64, f64) = (-5.0, 5.0);
    /// The default bounds of a fit. Below 0 a predictive distribution has no mean.
    pub(crate) const FITTED: (f64, f64) = (0.0, 2.0);

    /// `g(value)`.
    pub(crate) fn transform(self, value: f64) -> f64 {
        self.transform_log(value.ln())
    }

    /// It is 0 below the transform's range, and infinite above it.
    pub(crate) fn inverse(self, transformed: f64) -> f64 {
        self.log_inverse(transformed).exp()
    }

    pub(crate) fn transform_log(self, log: f64) -> f64 {
        if self.0 == 0.0 { log } else { (self.0 * log).exp_m1() / self.0 }
    }

    pub(crate) fn log_inverse(self, transformed: f64) -> f64 {
        if self.0 == 0.0 {
            transformed
        } else {
            (self.0 * transformed).clamp(-1.0, f64::INFINITY).ln_1p() / self.0
        }
    }

    /// The mean and standard deviation of a value whose transform is normal, with any mass at zero.
    /// Both are infinite for a negative λ.
    pub(crate) fn moments(self, mean: f64, std: f64) -> (f64, f64) {
        if std == 0.0 {
            return (self.inverse(mean), 0.0);
        }
        if self.0 < 0.0 {
            return (f64::INFINITY, f64::INFINITY);
        }
        if self.0 == 0.0 {
            let expected = (mean + 0.5 * std * std).exp();
            return (expected, expected * (std * std).exp_m1().sqrt());
        }
        let (low, high) = self.support(mean, std);
        let (_, values, weights) = self.sample(mean, std, low, high);
        let expected: f64 = values.iter().zip(&weights).map(|(value, weight)| value * weight).sum();
        let at_zero = if low > -LARGEST_SCORE { normal::cdf(low) } else { 0.0 };
        let above: f64 =
            values.iter().zip(&weights).map(|(value, weight)| (value - expected).powi(2) * weight).sum();
        (expected, (above + at_zero * expected * expected).sqrt())
    }

    /// The continuous ranked probability score of that distribution. It is infinite for a negative λ.
    pub(crate) fn crps(self, mean: f64, std: f64, observed: f64) -> f64 {
        if std == 0.0 {
            return (self.inverse(mean) - observed).abs();
        }
        if self.0 < 0.0 {
            return f64::INFINITY;
        }
        // Twice the quantile loss: over the mass at zero, then on each side of the observation.
        let (low, high) = self.support(mean, std);
        let at_zero = normal::cdf(low);
        let mut total = observed.abs() * at_zero * if observed > 0.0 { at_zero } else { 2.0 - at_zero };
        let split = ((self.transform(observed.max(0.0)) - mean) / std).max(low).min(high);
        for (from, to, side) in [(low, split, 0.0), (split, high, 1.0)] {
            let (scores, values, weights) = self.sample(mean, std, from, to);
            let loss =
                |node: usize| (side - normal::cdf(scores[node])) * (values[node] - observed) * weights[node];
            total += 2.0 * (0..NODES).map(loss).sum::<f64>();
        }
        total
    }

    /// The normal scores between which the value is positive and its square has weight.
    fn support(self, mean: f64, std: f64) -> (f64, f64) {
        let base = 1.0 + self.0 * mean;
        let zero = (-base / (self.0 * std)).max(-LARGEST_SCORE);
        let peak = if base > 0.0 {
            4.0 * std / (base + (base * base + 8.0 * self.0 * std * std).sqrt())
        } else {
            zero + (2.0 / self.0).sqrt()
        };
        (zero, peak + LARGEST_SCORE)
    }

    /// A rule between two normal scores: the scores, the values there, and their probabilities.
    fn sample(self, mean: f64, std: f64, low: f64, high: f64) -> ([f64; NODES], [f64; NODES], [f64; NODES]) {
        // Squaring the nodes smooths the root with which the value leaves zero.
        let rule =
            RULE.map(
                |(node, weight)| {
                    if low > -LARGEST_SCORE { (node * node, 2.0 * node * weight) } else { (node, weight) }
                },
            );
        let scores = rule.map(|(node, _)| low + (high - low) * node);
        let mut values = scores.map(|score| self.log_inverse(mean + std * score).min(700.0));
        let mut weights = scores.map(|score| -0.5 * score * score);
        exp_in_place(&mut values);
        exp_in_place(&mut weights);
        weights
            .iter_mut()
            .zip(rule)
            .for_each(|(weight, (_, width))| *weight *= width * (high - low) / TAU.sqrt());
        (scores, values, weights)
    }
}
