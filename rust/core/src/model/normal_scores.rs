//! The normal score transform: each value goes to `Φ⁻¹((rank − ½) / n)`.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::numeric::normal;
use crate::numeric::score_curve::{Knot, ScoreCurve};

/// Past this many different values, the table keeps about so many, evenly spread over the scores.
const MOST_KNOTS: usize = 200;

/// The way back goes on beyond the data with its slope over this much of the scores at that end.
const TAIL_WIDTH: f64 = 1.0;

/// An end value that this share of the rows repeat, and at least so many, is a limit.
const PILE: (f64, usize) = (0.05, 3);

/// Whether the `repeats` of the lowest or the highest of `count` values show a limit.
pub(crate) fn is_pile(repeats: usize, count: usize) -> bool {
    repeats >= PILE.1 && repeats as f64 >= PILE.0 * count as f64
}

/// A fitted normal score transform. It is linear between the data and beyond them.
///
/// Values that are never negative stay so, and none passes an end at which the data pile up.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "ScoreTable")]
pub struct NormalScores {
    /// With one more at each end, which sets the slope beyond the data.
    scores: Vec<f64>,
    values: Vec<f64>,
}

#[derive(Deserialize)]
struct ScoreTable {
    scores: Vec<f64>,
    values: Vec<f64>,
}

impl TryFrom<ScoreTable> for NormalScores {
    type Error = crate::Error;
    fn try_from(ScoreTable { scores, values }: ScoreTable) -> Result<Self> {
        ensure!(
            scores.len() >= 3
                && scores.len() == values.len()
                && scores.is_sorted_by(|a, b| a < b)
                && values.is_sorted(),
            "the table of normal scores does not rise"
        );
        Ok(Self { scores, values })
    }
}

fn interpolate(from: &[f64], to: &[f64], end: usize, x: f64) -> f64 {
    let end = end.clamp(1, from.len() - 1);
    let (width, rise) = (from[end] - from[end - 1], to[end] - to[end - 1]);
    if width == 0.0 || rise == 0.0 {
        to[end - 1] + 0.5 * rise
    } else {
        to[end - 1] + rise * ((x - from[end - 1]) / width)
    }
}

impl NormalScores {
    /// Equal values share their mean rank. Missing ones are passed over, and one must be left.
    pub(crate) fn new(values: impl IntoIterator<Item = f64>) -> Self {
        let mut sorted: Vec<f64> = values.into_iter().filter(|value| !value.is_nan()).collect();
        sorted.sort_unstable_by(f64::total_cmp);
        let (count, runs) = (sorted.len(), sorted.chunk_by(|a, b| a == b).collect::<Vec<_>>());
        let score = |rank: f64| normal::quantile(rank / count as f64);
        let spacing = if runs.len() > MOST_KNOTS { -2.0 * score(0.5) / MOST_KNOTS as f64 } else { 0.0 };
        let (mut scores, mut values, mut below) = (Vec::<f64>::new(), Vec::new(), 0);
        for (index, run) in runs.iter().enumerate() {
            let own = score(below as f64 + 0.5 * run.len() as f64);
            below += run.len();
            if index + 1 == runs.len() || scores.last().is_none_or(|last| own - last >= spacing) {
                scores.push(own);
                values.push(run[0]);
            }
        }
        let last = scores.len() - 1;
        let outer = |end: usize, repeats: usize, outward: f64| {
            if last == 0 {
                return (outward, values[0]);
            }
            let inner = (scores[end] - outward * TAIL_WIDTH).clamp(scores[0], scores[last]);
            let value = interpolate(&scores, &values, scores.partition_point(|score| *score < inner), inner);
            let slope =
                if is_pile(repeats, count) { 0.0 } else { (values[end] - value) / (scores[end] - inner) };
            (scores[end] + outward, values[end] + outward * slope)
        };
        let (low, high) = (outer(0, runs[0].len(), -1.0), outer(last, runs[runs.len() - 1].len(), 1.0));
        // A pile keeps all its probability: the way back is level up to its last rank.
        if last > 0 && is_pile(runs[runs.len() - 1].len(), count) {
            scores.insert(last, score((count - runs[runs.len() - 1].len()) as f64));
            values.insert(last, values[last]);
        }
        let edge = score(runs[0].len() as f64);
        if last > 0 && is_pile(runs[0].len(), count) && edge < scores[1] {
            scores.insert(1, edge);
            values.insert(1, values[0]);
        }
        Self {
            scores: [&[low.0], &scores[..], &[high.0]].concat(),
            values: [&[low.1], &values[..], &[high.1]].concat(),
        }
    }

    fn limits(&self) -> [f64; 2] {
        [if self.values[1] >= 0.0 { 0.0 } else { f64::NEG_INFINITY }, f64::INFINITY]
    }

    /// From the data's units to a normal score.
    pub fn forward(&self, value: f64) -> f64 {
        let (first, last) = (1, self.values.len() - 2);
        match value {
            _ if value.is_nan() => value,
            _ if value == self.values[first] => self.scores[first],
            _ if value == self.values[last] => self.scores[last],
            _ => interpolate(
                &self.values,
                &self.scores,
                self.values.partition_point(|own| *own < value),
                value,
            ),
        }
    }

    /// From a normal score to the data's units.
    pub fn inverse(&self, score: f64) -> f64 {
        let end = self.scores.partition_point(|own| *own < score);
        interpolate(&self.scores, &self.values, end, score).clamp(self.limits()[0], f64::INFINITY)
    }

    /// The derivative of [`Self::forward`], over a span of scores since the table is rough.
    pub(crate) fn slope(&self, value: f64) -> f64 {
        let score = self.forward(value);
        let rise = self.inverse(score + 0.5 * TAIL_WIDTH) - self.inverse(score - 0.5 * TAIL_WIDTH);
        if rise > 0.0 { TAIL_WIDTH / rise } else { 0.0 }
    }

    /// Calls `work` with the distribution of a value whose score is normal, with a positive `std`.
    pub(crate) fn with_curve<T>(&self, mean: f64, std: f64, work: impl FnOnce(ScoreCurve) -> T) -> T {
        /// Knots further out, in standard deviations, change nothing.
        const REACH: f64 = 9.0;
        let position =
            |deviations: f64| self.scores.partition_point(|score| *score < mean + deviations * std);
        let start = position(-REACH).clamp(1, self.scores.len() - 1) - 1;
        let kept = start..=position(REACH).clamp(start + 1, self.scores.len() - 1);
        let knots: Vec<Knot> =
            self.scores[kept.clone()].iter().map(|score| Knot::new((score - mean) / std)).collect();
        work(ScoreCurve { knots: &knots, values: &self.values[kept], limits: self.limits() })
    }
}
