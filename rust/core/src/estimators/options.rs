//! The settings that all estimators share.

use super::{TrendChoice, ValueTransform};
use crate::Result;
use crate::kriging::{KrigingSettings, LatentScale, Neighbors, Trend, TrendEstimate};
use crate::model::FittedTransform;

/// The settings that all estimators share.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// The mean of the field; a known one is in the data's units. `Auto` leaves it to the estimator, which
    /// then also drops the terms that the data cannot determine.
    pub trend: TrendChoice,
    /// Which data serve a target.
    pub neighbors: Neighbors,
    /// A target on a data site gets the datum itself, with no variance.
    pub exact: bool,
    /// For skewed values.
    pub transform: Option<ValueTransform>,
    /// Seeds the samples that a fit takes.
    pub seed: u64,
    pub(crate) latent: Option<LatentScale>,
}

/// The options as a fitting method receives them: for the transformed values, with the trend still open.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    pub trend: TrendChoice,
    /// Whether the caller left the trend open, even if it has been settled since.
    pub drop_undetermined: bool,
    pub neighbors: Neighbors,
    pub exact: bool,
    pub seed: u64,
    pub latent: Option<LatentScale>,
}

impl Options {
    pub(crate) fn request(&self) -> Request {
        let Self { trend, neighbors, exact, seed, latent, .. } = *self;
        Request { trend, drop_undetermined: trend == TrendChoice::Auto, neighbors, exact, seed, latent }
    }

    /// For an estimator that is one model of all the points.
    pub(crate) fn global_request(&self, estimator: &str) -> Result<Request> {
        ensure!(
            !self.request().is_local(),
            "{estimator} is one model of all the points, so it has no local trend; use trend='constant', \
             'linear' or 'quadratic', or else Lsm"
        );
        if let Neighbors::Nearest(count) = self.neighbors {
            ensure!(
                false,
                "{estimator} is one model of all the points, so neighbors must be 'auto' or 'all', not {count}; \
                 for a moving neighbourhood use Kriging or Lsm"
            );
        }
        ensure!(
            !self.neighbors.leaves_gaps(),
            "{estimator} is one model of all the points, so neighbors must be 'auto' or 'all'; for a Neighborhood \
             use Kriging or Lsm"
        );
        Ok(Request { neighbors: Neighbors::Auto, ..self.request() })
    }
}

impl Request {
    pub(crate) fn with_trend(self, trend: Trend) -> Self {
        Self { trend: TrendChoice::Given(trend), ..self }
    }

    /// With `trend`, unless the caller chose one.
    pub(crate) fn or_trend(self, trend: Trend) -> Self {
        if self.trend == TrendChoice::Auto { self.with_trend(trend) } else { self }
    }

    pub(crate) fn is_local(self) -> bool {
        matches!(self.trend, TrendChoice::Local | TrendChoice::Given(Trend::Local { .. }))
    }

    /// With a constant in place of a local trend.
    pub(crate) fn global(self) -> Self {
        if self.is_local() { self.with_trend(Trend::Constant) } else { self }
    }

    pub(crate) fn known_mean(self) -> Option<f64> {
        if let TrendChoice::Given(Trend::Known(mean)) = self.trend { Some(mean) } else { None }
    }

    /// With `change` made to a known mean.
    pub(crate) fn map_mean(self, change: impl Fn(f64) -> f64) -> Self {
        self.known_mean().map_or(self, |mean| self.with_trend(Trend::Known(change(mean))))
    }

    pub(crate) fn transformed(self, transform: Option<&FittedTransform>) -> Self {
        transform.map_or(self, |transform| self.map_mean(|mean| transform.forward(mean)))
    }

    /// An open trend counts as a constant, and a local one has a radius of zero until a fit gives it one.
    pub(crate) fn kriging(self) -> KrigingSettings {
        let trend = match self.trend {
            TrendChoice::Auto => Trend::Constant,
            TrendChoice::Local => Trend::Local { radius: 0.0 },
            TrendChoice::Given(trend) => trend,
        };
        let Self { drop_undetermined, neighbors, exact, latent, .. } = self;
        // A neighbourhood of nothing but zeros cannot estimate a mean of its own.
        let trend_estimate = if latent.is_some() { TrendEstimate::Global } else { TrendEstimate::default() };
        KrigingSettings { trend, drop_undetermined, neighbors, exact, trend_estimate, latent }
    }
}
