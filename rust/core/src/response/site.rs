//! The Gaussian pseudo-value that stands in for one row's likelihood (Minka 2001).
//!
//! Given what the other rows say of the latent value, it gives the posterior the mean and the variance that the
//! likelihood itself would (Rasmussen and Williams 2006, section 3.6).

use std::cell::RefCell;
use std::f64::consts::TAU;

use super::CountLaw;
use super::exponent::{Exponent, Integrand, Nodes};
use crate::numeric::normal;

/// The search for the posterior's peak ends at a step of this many standard deviations, or after so many.
const PEAK_TOLERANCE: f64 = 1e-4;
const MOST_PEAK_STEPS: usize = 100;

/// A limit this many standard deviations out gets Laplace's continued fraction, with so many terms.
const FAR_TAIL: f64 = 5.0;
const FRACTION_TERMS: u8 = 30;

thread_local! {
    pub(super) static NODES: RefCell<Nodes> = RefCell::default();
}

/// A normal distribution of the latent value.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Normal {
    pub mean: f64,
    pub variance: f64,
}

/// What one row says of its latent value.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Likelihood {
    /// It is `value`, but for a normal error.
    Measured { value: f64, error_variance: f64 },
    /// With that error it lies below `limit` if `side` is −1, and above it if `side` is 1.
    Censored { limit: f64, side: f64, error_variance: f64 },
    /// A count, with its exposure or its number of trials.
    Count { law: CountLaw, count: f64, size: f64 },
}

/// A pseudo-value, and the variance of its error.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Site {
    pub value: f64,
    pub variance: f64,
}

/// The product of a likelihood and a normal distribution.
struct Tilted {
    mean: f64,
    /// The mean derivative of the log-likelihood.
    slope: f64,
    /// What the likelihood adds to the precision.
    precision: f64,
    log_mass: f64,
}

impl Likelihood {
    /// The pseudo-value under `cavity`, and the logarithm of the row's probability or density there. A
    /// variance that would exceed `widest` is held there, and the posterior mean still agrees.
    pub(crate) fn site(self, cavity: Normal, widest: f64) -> (Site, f64) {
        let (tilted, error_variance) = match self {
            Self::Measured { value, error_variance } => {
                let site = Site { value, variance: error_variance };
                return (site, site.log_density(cavity));
            }
            Self::Censored { limit, side, error_variance } => {
                let measured = Normal { variance: cavity.variance + error_variance, ..cavity };
                (truncated(measured, limit, side), error_variance)
            }
            Self::Count { law, count, size } => {
                let (exponent, offset) = (law.exponent(count, size), law.offset(size));
                let Tilted { mean, log_mass, slope, precision } =
                    tilted(exponent, Normal { mean: cavity.mean + offset, ..cavity });
                let log_mass = log_mass + log_coefficient(law, count, size);
                (Tilted { mean: mean - offset, slope, precision, log_mass }, 0.0)
            }
        };
        let variance = tilted.precision.max(widest.recip()).recip();
        let site = Site { value: tilted.mean + variance * tilted.slope, variance: variance + error_variance };
        (site, tilted.log_mass)
    }
}

impl Site {
    /// The logarithm of its density under `cavity`.
    pub(crate) fn log_density(self, cavity: Normal) -> f64 {
        let variance = cavity.variance + self.variance;
        -0.5 * ((self.value - cavity.mean).powi(2) / variance + (TAU * variance).ln())
    }

    /// The distribution of the latent value given `cavity` and this.
    pub(crate) fn posterior(self, cavity: Normal) -> Normal {
        let gain = cavity.variance / (cavity.variance + self.variance);
        Normal { mean: cavity.mean + gain * (self.value - cavity.mean), variance: gain * self.variance }
    }

    /// A `share` of the way to `other`, in the precision and in the precision times the value.
    pub(crate) fn moved_to(self, other: Self, share: f64) -> Self {
        if other.variance == 0.0 {
            return other;
        }
        let (kept, taken) = ((1.0 - share) / self.variance, share / other.variance);
        let variance = (kept + taken).recip();
        Self { value: self.value + taken * variance * (other.value - self.value), variance }
    }
}

/// The part of a count's log-likelihood that does not depend on the latent value.
fn log_coefficient(law: CountLaw, count: f64, size: f64) -> f64 {
    let ways = match law {
        _ if count == 0.0 => return 0.0,
        CountLaw::Poisson => 0.0,
        CountLaw::NegativeBinomial { dispersion } => {
            libm::lgamma(count + dispersion.recip()) - libm::lgamma(dispersion.recip())
        }
        CountLaw::Binomial => libm::lgamma(size + 1.0) - libm::lgamma(size - count + 1.0),
    };
    ways - libm::lgamma(count + 1.0)
}

fn truncated(cavity: Normal, limit: f64, side: f64) -> Tilted {
    let std = cavity.variance.sqrt();
    let score = side * (cavity.mean - limit) / std;
    // The inverse of Mills' ratio, and the shares of the variance that are lost and kept.
    let (ratio, lost, kept, log_mass) = if score > -FAR_TAIL {
        let mass = normal::cdf(score);
        let ratio = normal::density(score) / mass;
        (ratio, ratio * (ratio + score), 1.0 - ratio * (ratio + score), mass.ln())
    } else {
        let second = (2..=FRACTION_TERMS).rev().fold(0.0, |rest, term| f64::from(term) / (rest - score));
        let first = (second - score).recip();
        let (ratio, kept) = (first - score, first * (second - first));
        (ratio, 1.0 - kept, kept, -0.5 * (score * score + TAU.ln()) - ratio.ln())
    };
    let (mean, slope) = (cavity.mean + side * std * ratio, side * ratio / std);
    Tilted { mean, slope, precision: lost / (kept * cavity.variance), log_mass }
}

/// By Newton's method, within a bracket that the signs of the slopes narrow.
fn peak(exponent: Exponent, Normal { mean, variance }: Normal) -> f64 {
    let (own, weight) = exponent.plus(0.5, 0.5).peak();
    let mut at = mean + (own - mean) * weight * variance / (1.0 + weight * variance);
    let (mut low, mut high, mut last) = (f64::NEG_INFINITY, f64::INFINITY, f64::INFINITY);
    for _ in 0..MOST_PEAK_STEPS {
        let (slope, curvature) = exponent.derivatives(at);
        let (slope, curvature) = (slope - (at - mean) / variance, curvature + variance.recip());
        let step = slope / curvature;
        if step * slope < PEAK_TOLERANCE.powi(2) {
            return at + step;
        }
        // The normal part alone would bring the slope to zero within this reach.
        let reach = at + slope * variance;
        (low, high) = if slope > 0.0 { (at, high.min(reach)) } else { (low.max(reach), at) };
        // Far up an exponential, Newton's steps stay near one, and halving is quicker.
        let is_quick = (low..=high).contains(&(at + step)) && step.abs() < 0.7 * last;
        let next = if is_quick { at + step } else { (0.5 * (low + high)).max(at - 2.0 * last) };
        (last, at) = ((next - at).abs(), next);
    }
    at
}

fn tilted(exponent: Exponent, cavity: Normal) -> Tilted {
    let peak = peak(exponent, cavity);
    let (tangent, precision) = (exponent.derivatives(peak).0, cavity.variance.recip());
    let slope = tangent - (peak - cavity.mean) * precision;
    let mut sums = [0.0; 5];
    NODES.with_borrow_mut(|nodes| {
        Integrand { bend: exponent.bend_at(peak), slope, precision }.sample(&[], nodes);
        for ((offset, weight), bend) in nodes.offsets.iter().zip(&nodes.weights).zip(&nodes.slopes) {
            let (moment, pull) = (weight * offset, weight * bend);
            let terms = [*weight, moment, moment * offset, pull, pull * offset];
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        }
    });
    let [_, offset, square, bend, product] = sums.map(|sum| sum / sums[0]);
    Tilted {
        mean: peak + offset,
        slope: tangent - bend,
        // The regression of the log-likelihood's slope on the latent value equals the gain in precision, and
        // keeps its digits where that gain is small.
        precision: (product - bend * offset) / (square - offset * offset),
        log_mass: exponent.value(peak)
            + sums[0].ln()
            + Site { value: peak, variance: 0.0 }.log_density(cavity),
    }
}
