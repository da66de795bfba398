//! Minus twice the log density of each question's answer, and its derivatives, on the batched solver.

use ndarray::Array2;
use rayon::prelude::*;

use super::super::Readings;
use super::super::covariance::Departures;
use super::super::events::lag;
use super::super::kernel::{Kernel, Terms};
use super::super::neighborhoods::Neighborhoods;
use super::super::trend::sites_of;
use super::questions::{Question, Questions};
use crate::fit::vecchia::{weigh_pairs, whiten};
use crate::kriging::batch::Batch;
use crate::kriging::observations::select_rows;
use crate::kriging::ordered::{Conditionals, NO_NEIGHBOR, renumber};
use crate::model::Metric;
use crate::model::pairs::Pattern;
use crate::numeric::simd::Aligned;
use crate::{Progress, Result};

/// A fixed share of the work, so that sums never depend on threads.
const QUESTIONS_PER_TASK: usize = 128;

/// What a squared standardised error adds to the cost.
#[derive(Clone, Copy, Debug)]
pub(super) enum Loss {
    /// The square itself, as in the normal density.
    Normal,
    /// As in Student's density, so that a few wild values do not decide the fit.
    Robust,
}

impl Loss {
    /// The degrees of freedom, and the factor on the square that leaves the variance of normal errors unbiased.
    const FREEDOM: f64 = 10.0;
    const CONSISTENCY: f64 = 1.187_575;

    /// The loss and its slope.
    pub(super) fn at(self, square: f64) -> (f64, f64) {
        let (power, rate) = (Self::FREEDOM + 1.0, Self::CONSISTENCY / Self::FREEDOM);
        match self {
            Self::Normal => (square, 1.0),
            Self::Robust => (power * (rate * square).ln_1p(), power * rate / (1.0 + rate * square)),
        }
    }
}

/// One question's score.
pub(super) struct Score {
    pub cost: f64,
    /// The squared standardised error, times the slope of the loss there.
    square: f64,
    /// The derivatives in [`Terms::numbers`].
    pub by_numbers: Vec<f64>,
    /// Where the joint part varies: its rows, each with the derivatives in its departures.
    pub by_rows: Vec<(usize, Departures)>,
}

impl Score {
    /// What the outer product of the derivatives is multiplied by, to stand for the cost's curvature. For normal
    /// errors its mean is then near Fisher's information, and one wild value cannot swamp it.
    pub(super) fn curvature_weight(&self) -> f64 {
        2.8 / (1.0 + self.square).powi(2)
    }
}

#[derive(Default)]
pub(super) struct Scores {
    pub each: Vec<Score>,
}

impl Scores {
    pub(super) fn cost(&self) -> f64 {
        self.each.iter().map(|score| score.cost).sum()
    }
}

struct Task {
    rows: Vec<usize>,
    /// As in [`Conditionals`], but positions in `rows`.
    members: Vec<u32>,
    /// `rows` by the residuals and any further columns.
    columns: Array2<f64>,
}

/// Questions with their neighbours.
pub(super) struct Scorer<'a> {
    pub readings: &'a Readings,
    /// The number of members of a conditional.
    size: usize,
    tasks: Vec<Task>,
    pub count: usize,
    loss: Loss,
}

impl<'a> Scorer<'a> {
    /// The squares of all `columns`, once standardised, add to the cost. The first holds the residuals.
    pub(super) fn new(
        readings: &'a Readings,
        (all, questions): (&Questions, &[Question]),
        (neighborhoods, neighbors): (&Neighborhoods, usize),
        (columns, loss): (&Array2<f64>, Loss),
        progress: &Progress,
    ) -> Result<Self> {
        let (events, count) = (&readings.events, neighbors.min(readings.events.len() - 1));
        let task = |questions: &[Question]| {
            let (mut members, mut found) = (Vec::new(), Vec::new());
            for question in questions {
                neighborhoods.find(
                    events,
                    &events[question.row],
                    count,
                    &|row| all.admits(question, row),
                    &mut found,
                );
                found.resize(count, NO_NEIGHBOR);
                members.extend(found.iter().copied().chain([question.row as u32]));
                progress.check()?;
            }
            let (rows, members) = renumber(&members);
            Ok(Task { columns: select_rows(columns, &rows), rows, members })
        };
        let tasks = questions.par_chunks(QUESTIONS_PER_TASK).map(task).collect::<Result<_>>()?;
        Ok(Self { readings, size: count + 1, tasks, count: questions.len(), loss })
    }

    pub(super) fn evaluate(
        &self,
        kernel: &Kernel,
        with_gradient: bool,
        progress: &Progress,
    ) -> Result<Scores> {
        let run = |task: &Task| self.run(task, kernel, with_gradient, &progress.quiet());
        let mut all = Scores::default();
        for scores in self.tasks.par_iter().map(run).collect::<Result<Vec<_>>>()? {
            all.each.extend(scores.each);
        }
        Ok(all)
    }

    fn run(&self, task: &Task, kernel: &Kernel, with_gradient: bool, progress: &Progress) -> Result<Scores> {
        let (sites, size, count) =
            (sites_of(self.readings, kernel, &task.rows), self.size, task.columns.ncols());
        let mut batch = Batch::new(&sites, size, size, size);
        let (lanes, width) = (batch.lanes, sites.width);
        let (mut values, mut whitened) =
            (Aligned::zeros(count * size * lanes), Aligned::zeros(count * lanes));
        let (mut vectors, mut pulls) =
            (Aligned::zeros(2 * size * lanes), Aligned::zeros(2 * size * width * lanes));
        let (mut scores, varies) =
            (Scores::default(), sites.parts.iter().any(|part| part.metric == Metric::Stretched));
        for members in task.members.chunks(lanes * size) {
            Conditionals::load(&sites, members, &mut batch);
            batch.factor(&sites, with_gradient, |_| {}, progress)?;
            for (lane, members) in members.chunks_exact(size).enumerate() {
                for (slot, &row) in members.iter().enumerate() {
                    for column in 0..count {
                        values[(column * size + slot) * lanes + lane] =
                            if row == NO_NEIGHBOR { 0.0 } else { task.columns[(row as usize, column)] };
                    }
                }
            }
            whiten(&batch.triangle, &values, &mut vectors[..size * lanes], &mut whitened);
            let first = scores.each.len();
            for lane in 0..members.len() / size {
                let further: f64 =
                    whitened[lane..].iter().step_by(lanes).skip(1).map(|value| value * value).sum();
                let (loss, slope) = self.loss.at(whitened[lane].powi(2));
                // The loss has the derivatives of the square of these.
                whitened[lane] *= slope.sqrt();
                values[lane..size * lanes].iter_mut().step_by(lanes).for_each(|value| *value *= slope.sqrt());
                scores.each.push(Score {
                    cost: loss + further - 2.0 * batch.triangle[batch.index(size - 1, size - 1, lane)].ln(),
                    square: whitened[lane].powi(2),
                    by_numbers: vec![
                        0.0;
                        usize::from(with_gradient) * (Terms::NUMBERS * sites.parts.len() + 1)
                    ],
                    by_rows: Vec::new(),
                });
            }
            if !with_gradient {
                continue;
            }
            weigh_pairs(&mut batch.triangle, &values, &whitened, 1.0, &mut vectors);
            pulls.fill(0.0);
            let (by_row, by_column) = pulls.split_at_mut(size * width * lanes);
            batch.pairs.pull_back(
                &sites,
                Pattern::triangle(&batch.packed, size),
                &batch.triangle,
                by_row,
                by_column,
            );
            by_row.iter_mut().zip(by_column).for_each(|(row, column)| *row += *column);
            for (lane, (members, score)) in
                members.chunks_exact(size).zip(&mut scores.each[first..]).enumerate()
            {
                let (by_terms, by_noise) = score.by_numbers.as_chunks_mut::<{ Terms::NUMBERS }>();
                for (slot, &member) in members.iter().enumerate().filter(|member| *member.1 != NO_NEIGHBOR) {
                    let (member, mut offset) = (member as usize, 0);
                    let row = task.rows[member];
                    let event = lag(&self.readings.events[row], &kernel.origin);
                    let pull = |entry: usize| by_row[(slot * width + entry) * lanes + lane];
                    let noise = sites.noise[member] - self.readings.data.error_variance[row];
                    let of_noise = noise * batch.triangle[batch.index(slot, slot, lane)];
                    by_noise[0] += of_noise;
                    let mut departures = [0.0, 0.0, 2.0 * of_noise];
                    for (part, by_term) in sites.parts.iter().zip(&mut *by_terms) {
                        let (by_map, by_std) = by_term.as_chunks_mut::<4>();
                        for (axis, by_axis) in by_map.iter_mut().enumerate().take(part.axes) {
                            let pull = pull(offset + axis);
                            by_axis.iter_mut().zip(event).for_each(|(sum, entry)| *sum += pull * entry);
                        }
                        let of_std = pull(offset + part.loadings().start);
                        by_std[0] += if part.metric == Metric::Factor { 0.0 } else { of_std };
                        if part.metric == Metric::Stretched {
                            let of_square =
                                sites.record(member)[offset + part.axes] * pull(offset + part.axes);
                            departures[0] += of_std;
                            departures[1] += 2.0 * (of_std + of_square);
                        }
                        offset += part.width();
                    }
                    score.by_rows.extend(varies.then_some((row, departures)));
                }
            }
        }
        progress.check().map(|()| scores)
    }
}
