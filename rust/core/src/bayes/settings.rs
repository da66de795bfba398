//! The model's settings, and what it asks of the data.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::kriging::{Observations, Trend};
use crate::model::BoxCoxPower;

/// The most observations that the model takes: it factors their matrix once for each draw.
const MOST_POINTS: usize = 3000;

/// Each draw takes a factorisation, so a larger count is taken for a mistake.
const MOST_DRAWS: usize = 100_000;
pub(super) const LAMBDA_RANGE: (f64, f64) = BoxCoxPower::VALID;

/// The trend, the priors and the sampling of a [`BayesianModel`](super::BayesianModel).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct BayesSettings {
    /// A known mean is in the data's units: it is the value whose transform is the field's mean.
    pub trend: Trend,
    /// Leave out the trend's terms that the data cannot determine, instead of failing.
    pub drop_undetermined: bool,
    /// The ends of λ's uniform prior, by default 0 and 2. Equal ends fix it.
    pub lambda: (f64, f64),
    /// Added to the values, to make them positive.
    pub shift: f64,
    /// Priors in place of the defaults, under [`names`](super::Posterior::names) or `"lmbda"`. Each is its quantiles at
    /// evenly spaced probabilities from 0 to 1.
    pub priors: BTreeMap<String, Vec<f64>>,
    /// Of the correlation's parameters. Up to twice as many again are added, until the effective sample size
    /// is half this. Default 400.
    pub draws: usize,
    /// Seeds the draws.
    pub seed: u64,
}

impl Default for BayesSettings {
    fn default() -> Self {
        let (trend, priors) = (Trend::Constant, BTreeMap::new());
        Self {
            trend,
            drop_undetermined: false,
            lambda: BoxCoxPower::FITTED,
            shift: 0.0,
            priors,
            draws: 400,
            seed: 0,
        }
    }
}

pub(super) fn check(observations: &Observations, settings: &BayesSettings) -> Result<()> {
    let (count, (low, high)) = (observations.len(), settings.lambda);
    ensure!(
        count <= MOST_POINTS,
        "the Bayesian model takes at most {MOST_POINTS} points, not {count}; use Lsm(transform=BoxCox())"
    );
    ensure!(
        observations.values.ncols() == 1,
        "the Bayesian model takes one column of values; fit each alone, or use Lsm(transform=BoxCox())"
    );
    ensure!(
        observations.error_variance.iter().all(|variance| *variance == 0.0),
        "the Bayesian model takes no error_variance; give it a Nugget, or use Lsm(transform=BoxCox())"
    );
    ensure!(
        !matches!(settings.trend, Trend::Local { .. }),
        "the Bayesian model has no local trend; use trend=\"constant\", \"linear\" or \"quadratic\""
    );
    ensure!(
        LAMBDA_RANGE.0 <= low && low <= high && high <= LAMBDA_RANGE.1,
        "lmbda must lie from {} to {}, not from {low} to {high}",
        LAMBDA_RANGE.0,
        LAMBDA_RANGE.1
    );
    ensure!(
        (1..=MOST_DRAWS).contains(&settings.draws),
        "draws must be from 1 to {MOST_DRAWS}, not {}",
        settings.draws
    );
    let unfit =
        observations.values.iter().filter(|value| !(*value + settings.shift).ln().is_finite()).count();
    ensure!(unfit == 0, "{unfit} values are not positive after the shift; raise it");
    Ok(())
}
