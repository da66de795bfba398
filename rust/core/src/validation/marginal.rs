//! The predictive distribution of one value: normal, perhaps after a transform, or given by its quantiles.

use std::sync::LazyLock;

use crate::model::{FittedBoxCox, FittedTransform, NormalScores};
use crate::numeric::normal;
use crate::numeric::score_curve::ScoreCurve;

/// Where a distribution has no mean, its CRPS leaves out this probability at each end.
const UNSCORED: f64 = 0.001;
const SCORED_LEVELS: usize = 80;

/// The probability, the normal score and the width of each step of that integral. They crowd to the tails.
static LEVELS: LazyLock<[[f64; 3]; SCORED_LEVELS]> = LazyLock::new(|| {
    let edge =
        |index| normal::cdf(normal::quantile(UNSCORED) * (1.0 - 2.0 * index as f64 / SCORED_LEVELS as f64));
    std::array::from_fn(|index| {
        let probability = 0.5 * (edge(index) + edge(index + 1));
        [probability, normal::quantile(probability), edge(index + 1) - edge(index)]
    })
});

/// What a distribution can say of a value.
#[derive(Clone, Copy)]
pub(super) enum Statistic {
    Cdf,
    Exceedance,
    Density,
    Crps,
}

/// The distribution of one value.
#[derive(Clone, Copy)]
pub(super) enum Marginal<'a> {
    Normal(NormalMarginal<'a>),
    /// The mean and the positive standard deviation of its normal score.
    Scored(f64, f64, &'a NormalScores),
    Curve(ScoreCurve<'a>),
}

impl<'a> Marginal<'a> {
    pub(super) fn new(mean: f64, std: f64, transform: Option<&'a FittedTransform>) -> Self {
        match transform {
            _ if mean.is_nan() => Self::Normal(NormalMarginal { mean, std: f64::NAN, transform: None }),
            Some(FittedTransform::NormalScores(scores)) if std > 0.0 => Self::Scored(mean, std, scores),
            Some(FittedTransform::NormalScores(scores)) => Self::point(scores.inverse(mean)),
            _ => Self::Normal(NormalMarginal {
                mean,
                std,
                transform: transform.and_then(FittedTransform::box_cox),
            }),
        }
    }

    pub(super) fn point(value: f64) -> Self {
        Self::new(value, 0.0, None)
    }

    pub(super) fn moments(self) -> (f64, f64) {
        match self {
            Self::Normal(normal) => normal.moments(),
            Self::Scored(mean, std, scores) => scores.with_curve(mean, std, |curve| curve.moments()),
            Self::Curve(curve) => curve.moments(),
        }
    }

    /// The quantile with this normal score.
    pub(super) fn at_score(self, score: f64) -> f64 {
        match self {
            Self::Normal(normal) => normal.at_score(score),
            Self::Scored(mean, std, scores) => scores.inverse(mean + std * score),
            Self::Curve(curve) => curve.at_score(score),
        }
    }

    pub(super) fn evaluate(self, statistic: Statistic, value: f64) -> f64 {
        let of_curve = |curve: ScoreCurve| match statistic {
            Statistic::Cdf => normal::cdf(curve.score_of(value).0),
            Statistic::Exceedance => normal::cdf(-curve.score_of(value).0),
            Statistic::Density => curve.density(value),
            Statistic::Crps => curve.crps(value),
        };
        match self {
            _ if value.is_nan() => value,
            Self::Normal(normal) => normal.evaluate(statistic, value),
            Self::Scored(mean, std, scores) => scores.with_curve(mean, std, of_curve),
            Self::Curve(curve) => of_curve(curve),
        }
    }
}

/// A standard deviation of zero puts all the probability on the mean.
#[derive(Clone, Copy)]
pub(super) struct NormalMarginal<'a> {
    mean: f64,
    std: f64,
    transform: Option<&'a FittedBoxCox>,
}

impl NormalMarginal<'_> {
    fn moments(self) -> (f64, f64) {
        self.transform.map_or((self.mean, self.std), |transform| transform.moments(self.mean, self.std))
    }

    fn at_score(self, score: f64) -> f64 {
        let value = self.mean + self.std * if self.std > 0.0 { score } else { 0.0 };
        self.transform.map_or(value, |transform| transform.inverse(value))
    }

    fn evaluate(self, statistic: Statistic, value: f64) -> f64 {
        match (statistic, self.transform) {
            (Statistic::Cdf, _) => normal::cdf(self.score(value)),
            (Statistic::Exceedance, _) => normal::cdf(-self.score(value)),
            (Statistic::Density, _) => self.density(value),
            (Statistic::Crps, None) => normal::crps(value - self.mean, self.std),
            (Statistic::Crps, Some(transform)) if transform.lambda() < 0.0 => self.trimmed_crps(value),
            (Statistic::Crps, Some(transform)) => transform.crps(self.mean, self.std, value),
        }
    }

    /// Infinite for a value that is certainly below or above the outcome.
    fn transformed(self, value: f64) -> f64 {
        match self.transform {
            Some(transform) if value < -transform.shift() => f64::NEG_INFINITY,
            Some(transform) if value < f64::INFINITY => transform.forward(value),
            _ => value,
        }
    }

    fn score(self, value: f64) -> f64 {
        let excess = self.transformed(value) - self.mean;
        if self.std == 0.0 && excess == 0.0 { f64::INFINITY } else { excess / self.std }
    }

    fn density(self, value: f64) -> f64 {
        let density = match self.std {
            0.0 if self.transformed(value) == self.mean => f64::INFINITY,
            0.0 => 0.0,
            std => normal::density(self.score(value)) / std,
        };
        match self.transform {
            Some(transform) if value <= -transform.shift() || density == 0.0 => 0.0,
            Some(transform) => density * transform.slope(value),
            None => density,
        }
    }

    /// Twice the quantile loss, integrated between the unscored tails.
    fn trimmed_crps(self, value: f64) -> f64 {
        let loss = |&[probability, score, width]: &[f64; 3]| {
            let excess = value - self.at_score(score);
            2.0 * width * excess * if excess < 0.0 { probability - 1.0 } else { probability }
        };
        LEVELS.iter().map(loss).sum()
    }
}
