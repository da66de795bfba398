//! The log-likelihoods of counts, and integrals of their exponentials.
//!
//! Each is concave, with a bend about one unit wide and perhaps a long, straight tail. So one rule serves all:
//! Gauss-Legendre panels that start at the peak and double in width.

use std::sync::LazyLock;

use crate::numeric::quadrature::gauss_legendre;
use crate::numeric::simd::exp_in_place;

const ORDER: usize = 8;
static RULE: LazyLock<[(f64, f64); ORDER]> = LazyLock::new(gauss_legendre);

/// The panels end once the integrand has fallen by the exponential of this, or after so many on each side.
const NEGLIGIBLE: f64 = 24.0;
const MOST_DOUBLINGS: usize = 14;

/// The exponentials of larger numbers overflow.
const LARGEST_EXPONENT: f64 = 700.0;

/// Nearer to the peak than this, a series replaces differences that would lose their digits.
const NEAR_PEAK: f64 = 1e-4;

pub(super) fn logistic(value: f64) -> f64 {
    (1.0 + (-value).exp()).recip()
}

/// `log(1 + exp(value))`.
fn softplus(value: f64) -> f64 {
    value.max(0.0) + (-value.abs()).exp().ln_1p()
}

/// A log-likelihood as a function of `t`, but for a constant.
#[derive(Clone, Copy, Debug)]
pub(super) enum Exponent {
    /// `count · t − exp(t)`.
    Poisson { count: f64 },
    /// `successes · t − (successes + failures) · log(1 + exp(t))`.
    Logistic { successes: f64, failures: f64 },
}

impl Exponent {
    pub(super) fn value(self, t: f64) -> f64 {
        match self {
            Self::Poisson { count } => count * t - t.exp(),
            Self::Logistic { successes, failures } => -successes * softplus(-t) - failures * softplus(t),
        }
    }

    /// The first derivative, and minus the second.
    pub(super) fn derivatives(self, t: f64) -> (f64, f64) {
        match self {
            Self::Poisson { count } => {
                let mean = t.min(LARGEST_EXPONENT).exp();
                (count - mean, mean)
            }
            Self::Logistic { successes, failures } => {
                let (chance, rest) = (logistic(t), logistic(-t));
                (successes * rest - failures * chance, (successes + failures) * chance * rest)
            }
        }
    }

    /// With so many more successes and failures.
    pub(super) fn plus(self, more: f64, more_failures: f64) -> Self {
        match self {
            Self::Poisson { count } => Self::Poisson { count: count + more },
            Self::Logistic { successes, failures } => {
                Self::Logistic { successes: successes + more, failures: failures + more_failures }
            }
        }
    }

    /// Where it is highest, and minus its second derivative there. No count may be zero.
    pub(super) fn peak(self) -> (f64, f64) {
        match self {
            Self::Poisson { count } => (count.ln(), count),
            Self::Logistic { successes, failures } => {
                ((successes / failures).ln(), (successes.recip() + failures.recip()).recip())
            }
        }
    }

    /// What it lies below its tangent at `t`.
    pub(super) fn bend_at(self, t: f64) -> Bend {
        match self {
            Self::Poisson { .. } => Bend { mean: t.min(LARGEST_EXPONENT).exp(), chance: 0.0, sign: 1.0 },
            Self::Logistic { successes, failures } => {
                let chance = logistic(-t.abs());
                Bend { mean: (successes + failures) * chance, chance, sign: -t.signum() }
            }
        }
    }
}

/// An exponent's tangent at some place less the exponent, as a function of the offset from there.
#[derive(Clone, Copy)]
pub(super) struct Bend {
    /// The expected count there, and the chance of each trial, which is zero for Poisson's law.
    mean: f64,
    chance: f64,
    /// −1 if successes and failures have changed places, so that the chance is below a half and keeps its digits.
    sign: f64,
}

impl Bend {
    /// The depth and its derivative. `growth` is the exponential of [`Self::argument`].
    #[inline]
    fn at(self, offset: f64, growth: f64) -> (f64, f64) {
        let Self { mean, chance, sign } = self;
        let step = sign * offset;
        if step.abs() < NEAR_PEAK {
            let (curvature, skew) = (mean * (1.0 - chance), (1.0 - 2.0 * chance) * step);
            return (
                0.5 * curvature * step * step * (1.0 + skew / 3.0),
                curvature * offset * (1.0 + 0.5 * skew),
            );
        }
        let rise = growth - 1.0;
        if chance == 0.0 {
            return (mean * (rise - step), sign * mean * rise);
        }
        let level = ((chance * rise).ln_1p() + (step - LARGEST_EXPONENT).max(0.0)) / chance;
        (mean * (level - step), sign * mean * (1.0 - chance) * (rise / (1.0 + chance * rise)))
    }

    fn argument(self, offset: f64) -> f64 {
        (self.sign * offset).min(LARGEST_EXPONENT)
    }
}

/// The integrand `exp(slope · d − precision · d² / 2 − bend(d))` of the offset `d`, which peaks near zero.
pub(super) struct Integrand {
    pub bend: Bend,
    pub slope: f64,
    pub precision: f64,
}

/// A quadrature rule with the integrand in its weights. It is kept for its memory.
#[derive(Default)]
pub(super) struct Nodes {
    edges: Vec<f64>,
    pub offsets: Vec<f64>,
    pub weights: Vec<f64>,
    /// The bend's derivative at each.
    pub slopes: Vec<f64>,
}

impl Integrand {
    fn logarithm(&self, offset: f64, depth: f64) -> f64 {
        offset * (self.slope - 0.5 * self.precision * offset) - depth
    }

    /// Fills `nodes`. The panels also end at `cuts`, where another factor changes quickly.
    pub(super) fn sample(&self, cuts: &[f64], nodes: &mut Nodes) {
        let Nodes { edges, offsets, weights, slopes } = nodes;
        let width = (self.bend.mean * (1.0 - self.bend.chance) + self.precision).max(1.0).sqrt().recip();
        edges.clear();
        edges.push(0.0);
        let [low, high] = [-width, width].map(|mut edge| {
            for _ in 0..MOST_DOUBLINGS {
                edge *= 2.0;
                edges.push(edge);
                if self.logarithm(edge, self.bend.at(edge, self.bend.argument(edge).exp()).0) < -NEGLIGIBLE {
                    break;
                }
            }
            edge
        });
        edges.extend(cuts.iter().filter(|cut| low < **cut && **cut < high));
        edges.sort_unstable_by(f64::total_cmp);
        edges.dedup();

        let rule = &*RULE;
        offsets.clear();
        offsets
            .extend(edges.windows(2).flat_map(|ends| rule.map(|(at, _)| ends[0] + at * (ends[1] - ends[0]))));
        slopes.clear();
        slopes.extend(offsets.iter().map(|offset| self.bend.argument(*offset)));
        exp_in_place(slopes);
        weights.clear();
        weights.extend(offsets.iter().zip(slopes.iter_mut()).map(|(&offset, growth)| {
            let (depth, slope) = self.bend.at(offset, *growth);
            // Where the weight is zero, an overflow must not make the product undefined.
            *growth = slope.clamp(-f64::MAX, f64::MAX);
            self.logarithm(offset, depth)
        }));
        exp_in_place(weights);
        for (panel, ends) in weights.chunks_exact_mut(ORDER).zip(edges.windows(2)) {
            panel
                .iter_mut()
                .zip(rule)
                .for_each(|(weight, (_, share))| *weight *= share * (ends[1] - ends[0]));
        }
    }
}
