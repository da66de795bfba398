//! Values that a latent Gaussian field drives through a likelihood: counts, successes out of trials, and values
//! beyond a limit.
//!
//! | file | holds |
//! |---|---|
//! | `exponent` | the two log-likelihoods that all counts share, and the quadrature over them |
//! | `site` | the Gaussian pseudo-value that stands in for one row |
//! | `count`, `expectation` | the predictive distributions of a count, and of its expected value |
//! | `rounded` | a count from a continuous distribution |

mod count;
mod expectation;
mod exponent;
mod rounded;
mod site;

use rand::Rng;
use rand_distr::{Binomial, Distribution, Gamma, Poisson};
use serde::{Deserialize, Serialize};

pub(crate) use self::count::CountDistribution;
pub(crate) use self::expectation::{ExpectationDistribution, mean_chance};
use self::exponent::{Exponent, logistic};
pub(crate) use self::rounded::Rounded;
pub(crate) use self::site::{Likelihood, Normal, Site};

/// How a count varies about the latent value `f`. Its size is its exposure, or its number of trials.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum CountLaw {
    /// With the mean `size · exp(f)`.
    Poisson,
    /// With that mean `μ`, and the variance `μ + dispersion · μ²`.
    NegativeBinomial { dispersion: f64 },
    /// Each trial has the chance `1 / (1 + exp(−f))`.
    Binomial,
}

impl CountLaw {
    /// The log-likelihood of `count`, as a function of `f` plus [`Self::offset`].
    fn exponent(self, count: f64, size: f64) -> Exponent {
        match self {
            Self::Poisson => Exponent::Poisson { count },
            Self::NegativeBinomial { dispersion } => {
                Exponent::Logistic { successes: count, failures: dispersion.recip() }
            }
            Self::Binomial => Exponent::Logistic { successes: count, failures: size - count },
        }
    }

    fn offset(self, size: f64) -> f64 {
        match self {
            Self::Poisson => size.ln(),
            Self::NegativeBinomial { dispersion } => (size * dispersion).ln(),
            Self::Binomial => 0.0,
        }
    }

    /// The expected count for each unit of size.
    pub(crate) fn rate(self, latent: f64) -> f64 {
        if self == Self::Binomial { logistic(latent) } else { latent.exp() }
    }

    /// The inverse of [`Self::rate`].
    pub(crate) fn link(self, rate: f64) -> f64 {
        if self == Self::Binomial { rate.ln() - (-rate).ln_1p() } else { rate.ln() }
    }

    /// The same as [`Self::rate`], as a mean over normal noise with the variance `nugget`.
    pub(crate) fn mean_rate(self, latent: f64, nugget: f64) -> f64 {
        if self == Self::Binomial { mean_chance(latent, nugget) } else { (latent + 0.5 * nugget).exp() }
    }

    /// A random count. A mean that is zero, or too large to draw from, is returned as it is.
    pub(crate) fn draw(self, latent: f64, size: f64, random: &mut impl Rng) -> f64 {
        let mut mean = size * self.rate(latent);
        match self {
            Self::Poisson => {}
            Self::NegativeBinomial { dispersion } => {
                mean *= Gamma::new(dispersion.recip(), dispersion).map_or(1.0, |law| law.sample(random));
            }
            Self::Binomial => {
                let law = Binomial::new(size as u64, self.rate(latent));
                return law.map_or(mean, |law| law.sample(random) as f64);
            }
        }
        Poisson::new(mean).map_or(mean, |law| law.sample(random))
    }
}
