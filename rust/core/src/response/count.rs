//! The predictive distribution of a count whose latent value is normal.
//!
//! A count is at most `k` if the latent value lies below a random threshold: the logarithm of a gamma variable,
//! or the logit of a beta one. That threshold's density is the likelihood of `k` with one more success. So every
//! probability is one smooth integral, however large the count.

use std::sync::LazyLock;

use super::expectation::chance_moments;
use super::exponent::Integrand;
use super::site::NODES;
use super::{CountLaw, ExpectationDistribution, Normal, Rounded};
use crate::numeric::normal;
use crate::numeric::quadrature::gauss_legendre;

/// Panels end at these normal scores of the latent value. Past the last, it is all but certainly on one side.
const CUTS: [f64; 5] = [-7.0, -3.0, 0.0, 3.0, 7.0];

/// A quantile is sought no further than this.
const LARGEST_COUNT: f64 = 1e100;

/// A rough quantile is interpolated between counts whose normal scores differ by no more than this.
const ROUGH_GAP: f64 = 0.6;

/// The CRPS sums the squares of probabilities above this, so many of them one by one at each end.
const SCORED_TAIL: f64 = 1e-5;
const SUMMED: f64 = 12.0;
static RULE: LazyLock<[(f64, f64); 24]> = LazyLock::new(gauss_legendre);

#[derive(Clone, Copy)]
pub(crate) struct CountDistribution<'a> {
    pub law: CountLaw,
    /// With the nugget.
    pub latent: Normal,
    /// The exposure, or the number of trials.
    pub size: f64,
    /// Another distribution of the count that is mixed in, with its probability.
    pub pooled: Option<(f64, Rounded<'a>)>,
}

/// A count, with the probability of at most that many and its normal score.
#[derive(Clone, Copy)]
struct Knot {
    count: f64,
    probability: f64,
    score: f64,
}

impl CountDistribution<'_> {
    fn most(self) -> f64 {
        if self.law == CountLaw::Binomial || self.size == 0.0 { self.size } else { f64::INFINITY }
    }

    /// The mean and the standard deviation.
    pub(crate) fn moments(self) -> (f64, f64) {
        let (mean, std) = self.own_moments();
        let Some((share, other)) = self.pooled else { return (mean, std) };
        let (other, variance) = other.moments();
        let variance = (1.0 - share) * (std * std + share * (other - mean).powi(2)) + share * variance;
        (mean + share * (other - mean), variance.sqrt())
    }

    /// The share of the count's variance that its latent value explains.
    pub(crate) fn latent_share(self) -> f64 {
        let rate =
            ExpectationDistribution { law: self.law, surface: self.latent, nugget: 0.0, size: self.size };
        (rate.moments().1 / self.own_moments().1).powi(2).min(1.0)
    }

    fn own_moments(self) -> (f64, f64) {
        let Self { law, latent, size, .. } = self;
        let dispersion = match law {
            CountLaw::Poisson => 0.0,
            CountLaw::NegativeBinomial { dispersion } => dispersion,
            CountLaw::Binomial => {
                let (chance, variance) = chance_moments(latent, 0.0);
                return (size * chance, (size * (chance * (1.0 - chance) + (size - 1.0) * variance)).sqrt());
            }
        };
        let mean = size * law.mean_rate(latent.mean, latent.variance);
        let excess = dispersion + (1.0 + dispersion) * latent.variance.exp_m1();
        (mean, (mean * (1.0 + mean * excess)).sqrt())
    }

    /// The probabilities of at most `count` and of more. Between whole numbers they change smoothly.
    fn tails(self, count: f64) -> [f64; 2] {
        if count < 0.0 || count >= self.most() {
            return if count < 0.0 { [0.0, 1.0] } else { [1.0, 0.0] };
        }
        let threshold = self.law.exponent(count, self.size).plus(1.0, 0.0);
        let (peak, std) = (threshold.peak().0, self.latent.variance.sqrt());
        let center = self.latent.mean + self.law.offset(self.size) - peak;
        let mut sums = [0.0; 2];
        NODES.with_borrow_mut(|nodes| {
            let density = Integrand { bend: threshold.bend_at(peak), slope: 0.0, precision: 0.0 };
            density.sample(&CUTS.map(|score| center + score * std), nodes);
            for (offset, weight) in nodes.offsets.iter().zip(&nodes.weights) {
                let (distance, far) = ((offset - center).abs(), usize::from(*offset > center));
                let crossing = if distance < 9.0 * std { normal::cdf(-distance / std) } else { 0.0 };
                sums[far] += weight * crossing;
                sums[1 - far] += weight * (1.0 - crossing);
            }
        });
        let [below, beyond] = sums.map(|sum| sum / (sums[0] + sums[1]));
        let (share, other) =
            self.pooled.map_or((0.0, 0.0), |(share, other)| (share, other.exceedance(count)));
        [(1.0 - share) * below + share * (1.0 - other), (1.0 - share) * beyond + share * other]
    }

    pub(crate) fn cdf(self, value: f64) -> f64 {
        self.tails(value.floor())[0]
    }

    pub(crate) fn exceedance(self, value: f64) -> f64 {
        self.tails(value.floor())[1]
    }

    /// The probability of exactly `value`.
    pub(crate) fn mass(self, value: f64) -> f64 {
        if value.fract() != 0.0 {
            return 0.0;
        }
        let (before, after) = (self.tails(value - 1.0), self.tails(value));
        if after[0] < 0.5 { after[0] - before[0] } else { before[1] - after[1] }.max(0.0)
    }

    /// The latent value at the peak of the threshold of `count`, and about its standard deviation from the latent one.
    fn threshold(self, count: f64) -> (f64, f64) {
        let (peak, curvature) = self.law.exponent(count, self.size).plus(1.0, 0.0).peak();
        (peak - self.law.offset(self.size), (curvature.recip() + self.latent.variance).sqrt())
    }

    /// The count whose threshold peaks at `latent`.
    fn count_at(self, latent: f64) -> f64 {
        (self.size + f64::from(self.law == CountLaw::Binomial)) * self.law.rate(latent) - 1.0
    }

    /// About the count with this normal score, from the knots on either side.
    fn interpolate(self, score: f64, low: Knot, high: Knot) -> f64 {
        let from = |knot: Knot| {
            let (latent, std) = self.threshold(knot.count);
            latent + (score - knot.score) * std
        };
        self.count_at(match (low.score.is_finite(), high.score.is_finite()) {
            (true, true) => {
                let (start, end) = (self.threshold(low.count).0, self.threshold(high.count).0);
                start + (end - start) * (score - low.score) / (high.score - low.score)
            }
            (true, false) => from(low),
            (false, true) => from(high),
            (false, false) => {
                let middle = self.count_at(self.latent.mean).min(high.count - 1.0).max(0.0);
                self.latent.mean + score * self.threshold(middle).1
            }
        })
    }

    /// Writes the least count with each probability of not being exceeded. If `is_rough`, large counts are
    /// interpolated, to about a thousandth in probability, which takes a dozen integrals for any number of levels.
    pub(crate) fn quantiles(self, levels: &[(f64, f64)], is_rough: bool, found: &mut [f64]) {
        let mut knots = vec![
            Knot { count: -1.0, probability: 0.0, score: f64::NEG_INFINITY },
            Knot { count: self.most().min(LARGEST_COUNT), probability: 1.0, score: f64::INFINITY },
        ];
        for (&(probability, score), found) in levels.iter().zip(found) {
            *found = match probability {
                0.0 => 0.0,
                1.0 => self.most(),
                _ => self.search(probability, score, is_rough, &mut knots).abs(),
            };
        }
    }

    fn search(self, probability: f64, score: f64, is_rough: bool, knots: &mut Vec<Knot>) -> f64 {
        for attempt in 0.. {
            let above = knots.partition_point(|knot| knot.probability < probability);
            let (low, high) = (knots[above - 1], knots[above]);
            if high.count - low.count <= (1e-12 * high.count).max(1.0) {
                return high.count;
            }
            if is_rough && high.score - low.score <= ROUGH_GAP {
                return self.interpolate(score, low, high).ceil().max(low.count + 1.0).min(high.count);
            }
            // A rough search overshoots, so that one knot serves the next levels too.
            let aim = match (is_rough, low.score.is_finite(), high.score.is_finite()) {
                (true, true, true) => 0.5 * (low.score + high.score),
                (true, true, false) => score.max(low.score + 0.8 * ROUGH_GAP),
                (true, false, true) => score.min(high.score - 0.8 * ROUGH_GAP),
                _ => score,
            };
            // Interpolation may creep up on the answer from one side, and halving cannot.
            let guess = if attempt >= 6 && attempt % 2 == 0 {
                (low.count + 2.0).sqrt() * (high.count + 2.0).sqrt() - 2.0
            } else {
                self.interpolate(aim, low, high)
            };
            let margin = (1e-13 * low.count).ceil().max(1.0);
            let count = guess.round().max(low.count + margin).min((high.count * (1.0 - 1e-13)).ceil() - 1.0);
            let [below, beyond] = self.tails(count);
            let score = if below < 0.5 { normal::quantile(below) } else { -normal::quantile(beyond) };
            knots.insert(
                above,
                Knot { count, probability: below.max(low.probability).min(high.probability), score },
            );
        }
        unreachable!("the bracket narrows at each attempt")
    }

    /// The continuous ranked probability score.
    pub(crate) fn crps(self, observed: f64) -> f64 {
        let mut ends = [0.0; 2];
        self.quantiles(&[SCORED_TAIL, 1.0 - SCORED_TAIL].map(|p| (p, normal::quantile(p))), true, &mut ends);
        let inside = observed.max(ends[0]).min(ends[1] + 1.0);
        let (whole, part) = (inside.floor(), inside.fract());
        let [below, beyond] = self.tails(whole);
        (observed - inside).abs()
            + self.sum_of_squares(ends[0], whole, 0)
            + (part * below * below + (1.0 - part) * beyond * beyond)
            + self.sum_of_squares(whole + 1.0, ends[1] + 1.0, 1)
    }

    /// Of one of [`Self::tails`], over the counts from `start` up to but not including `end`.
    fn sum_of_squares(self, start: f64, end: f64, side: usize) -> f64 {
        let square = |count: f64| self.tails(count)[side].powi(2);
        let summed =
            |start: f64, terms: f64| (0..terms as usize).map(|k| square(start + k as f64)).sum::<f64>();
        if end - start <= 2.0 * SUMMED + RULE.len() as f64 {
            return summed(start, end - start);
        }
        // Between the ends the terms are smooth, and their sum is an integral by the midpoint rule.
        let (low, high) = ((start + SUMMED - 0.5).ln(), (end - SUMMED - 0.5).ln());
        let term = |&(at, weight): &(f64, f64)| {
            let count = (low + at * (high - low)).exp();
            weight * (high - low) * count * square(count)
        };
        summed(start, SUMMED) + RULE.iter().map(term).sum::<f64>() + summed(end - SUMMED, SUMMED)
    }
}
