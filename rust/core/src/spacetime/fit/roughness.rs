//! Fits how far a prediction's variance should follow the roughness of the data around it.

use rayon::prelude::*;

use super::super::SpaceTimePredictor;
use super::super::events::Map;
use super::super::local::{LocalVariance, Solved};
use super::questions::{Question, Questions};
use super::score::Loss;
use crate::optimize::{Bounds, Settings, minimize};
use crate::{Progress, Result};

const QUESTIONS_PER_TASK: usize = 128;

/// The ranges that are compared, in multiples of the usual distance to the neighbour of this rank.
const RANGES: [f64; 6] = [0.125, 0.25, 0.5, 1.0, 2.0, 4.0];
const RANK: usize = 8;

/// The bounds of the prior's weight and of the gain.
const PRIORS: (f64, f64) = (0.01, 1000.0);
const GAINS: (f64, f64) = (0.5, 3.0);

/// Minus twice the log-likelihood must fall by this many times the logarithm of the number of questions: more
/// than Schwarz's criterion asks of four parameters, since the questions share their rows.
const LEAST_GAIN: f64 = 6.0;

/// Variances are widened, by at most this factor, until this share of the squared standardised errors lie below
/// the normal's quantile.
const MOST_WIDENING: f64 = 2.0;
const COVERAGE: f64 = 0.95;
const NORMAL_SQUARE: f64 = 3.841_459;

/// One question's squared standardised error, and its neighbours' distances and standardised errors.
struct Answer {
    square: f64,
    distances: Vec<f64>,
    innovations: Vec<f64>,
}

fn answers(
    predictor: &SpaceTimePredictor,
    (all, questions): (&Questions, &[Question]),
    metric: &Map,
    progress: &Progress,
) -> Result<Vec<Answer>> {
    let readings = &predictor.readings;
    let task = |questions: &[Question]| {
        let rows: Vec<usize> = questions.iter().map(|question| question.row).collect();
        let (targets, mut found) = (predictor.prepare_rows(&rows), Vec::new());
        let mut visit = |target: usize, solved: Solved| {
            let kriged = predictor.combine(&targets, target, &solved);
            let square = (readings.data.values[(rows[target], 0)] - kriged.mean).powi(2)
                / (kriged.variance + kriged.noise);
            if square.is_finite() && !solved.rows.is_empty() {
                found.push(Answer {
                    square,
                    distances: solved.distances.to_vec(),
                    innovations: solved.innovations.to_vec(),
                });
            }
        };
        let (query, admits) =
            ((&targets.events[..], &targets.sites), |target: usize, row| all.admits(&questions[target], row));
        predictor.local.solve(
            &readings.events,
            query,
            Some(metric),
            &admits,
            &mut visit,
            &progress.quiet(),
        )?;
        Ok(found)
    };
    let found: Vec<_> = questions.par_chunks(QUESTIONS_PER_TASK).map(task).collect::<Result<_>>()?;
    progress.advance(1).map(|()| found.into_iter().flatten().collect())
}

/// The best prior and gain for one range, and how much they lower the cost.
fn fit_range(answers: &[Answer], map: Map, range: f64) -> Result<(f64, LocalVariance)> {
    let sums: Vec<(f64, f64)> = answers
        .iter()
        .map(|answer| LocalVariance::sums(range, &answer.distances, &answer.innovations))
        .collect();
    let unchanged: f64 = answers.iter().map(|answer| Loss::Robust.at(answer.square).0).sum();
    let cost = |point: &[f64], gradient: &mut [f64]| {
        let (prior, gain, mut cost) = (point[0].exp(), point[1].exp(), -unchanged);
        for (answer, (count, squares)) in answers.iter().zip(&sums) {
            let (above, below) = (prior + gain * squares, prior + count);
            let standardised = answer.square * below / above;
            let (loss, slope) = Loss::Robust.at(standardised);
            cost += (above / below).ln() + loss;
            let standardised = slope * standardised;
            gradient[0] += (1.0 - standardised) * prior * (above.recip() - below.recip());
            gradient[1] += (1.0 - standardised) * gain * squares / above;
        }
        Ok(cost)
    };
    let bounds: Bounds = [PRIORS, GAINS].into_iter().map(|(low, high)| (low.ln(), high.ln())).collect();
    let found =
        minimize(cost, [1.0, 0.0], &bounds, &Settings { cost_tolerance: 1e-6, ..Settings::default() })?;
    let (prior, gain) = (found.point[0].exp(), found.point[1].exp());
    // An estimated variance gives errors longer tails than the normal's, which the robust loss passes over.
    let standardised = |(answer, (count, squares)): (&Answer, &(f64, f64))| {
        answer.square * (prior + count) / (prior + gain * squares)
    };
    let mut squares: Vec<f64> = answers.iter().zip(&sums).map(standardised).collect();
    let rank = (COVERAGE * squares.len() as f64) as usize;
    let widening =
        (*squares.select_nth_unstable_by(rank, f64::total_cmp).1 / NORMAL_SQUARE).clamp(1.0, MOST_WIDENING);
    Ok((-found.cost, LocalVariance { map, range, prior, gain, widening }))
}

/// `None` unless it makes the held-out rows clearly more likely.
pub(super) fn fit(
    predictor: &SpaceTimePredictor,
    questions: (&Questions, &[Question]),
    progress: &Progress,
) -> Result<Option<LocalVariance>> {
    let mut best = (LEAST_GAIN * (questions.1.len() as f64).ln(), None);
    for metric in predictor.local.neighborhoods.metrics() {
        let answers = answers(predictor, questions, &metric, progress)?;
        let mut usual: Vec<f64> = answers
            .iter()
            .map(|answer| answer.distances[answer.distances.len().saturating_sub(RANK)])
            .collect();
        usual.sort_by(f64::total_cmp);
        let Some(&usual) = usual.get(usual.len() / 2).filter(|usual| **usual > 0.0) else { continue };
        let fits = RANGES.par_iter().map(|multiple| fit_range(&answers, metric, multiple * usual));
        for (gain, found) in fits.collect::<Result<Vec<_>>>()? {
            if gain > best.0 {
                best = (gain, Some(found));
            }
        }
    }
    Ok(best.1)
}
