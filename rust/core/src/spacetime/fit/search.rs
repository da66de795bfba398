//! The rounds of a fit, and the choices among forms of the default model.

use ndarray::{Axis, concatenate};

use super::super::kernel::{Kernel, Terms};
use super::super::neighborhoods::Neighborhoods;
use super::super::trend::TrendColumns;
use super::super::{Interaction, Readings, SpaceTimeModel, SpaceTimeSpec};
use super::descent::Objective;
use super::questions::{Criterion, Questions};
use super::score::{Loss, Scorer};
use super::vector::{Component, Meaning, Sizes, Vector};
use crate::fit::layout::Role;
use crate::geometry::Matrix3;
use crate::model::{Family, Parameter};
use crate::numeric::dense::{product, to_array, view};
use crate::{Progress, Result};

/// One round of the fit.
#[derive(Clone, Copy)]
pub(super) struct Round {
    pub questions: usize,
    neighbors: usize,
    /// The most evaluations, and the gain for each question at which to stop.
    pub limits: (usize, f64),
}

/// To find the region of the best model, to choose among forms, and to finish.
pub(super) const ROUGH: Round = Round { questions: 1000, neighbors: 20, limits: (16, 2e-3) };
pub(super) const CHOICE: Round = Round { questions: 2000, neighbors: 24, limits: (10, 1e-3) };
pub(super) const FINAL: Round = Round { questions: 5000, neighbors: 40, limits: (14, 2e-4) };

/// The prior standard deviation of each entry of the vector, about its start.
const PRIOR_STD: f64 = 1.5;

/// About this share of a question's error is the offset or the shock that it has in common with other questions.
const LASTING_SHARE: f64 = 0.5;

/// The prior standard deviation of the two numbers of an elongation. One of this size gives scales in the ratio 1.8.
const ELONGATION_STD: f64 = 0.3;

/// A drift is kept if, without it, minus twice the log-likelihood rises by this many times the logarithm of the
/// number of questions: Schwarz's criterion for its two numbers.
const DRIFT_EVIDENCE: f64 = 2.0;

pub(super) struct Problem<'a> {
    pub readings: &'a Readings,
    pub questions: Questions<'a>,
    pub criterion: Criterion,
    pub frame: Matrix3,
    pub trend: TrendColumns,
    /// The rows that the trend is fitted to.
    pub sample: Vec<usize>,
}

impl<'a> Problem<'a> {
    pub(super) fn kernel(&self, model: &SpaceTimeModel) -> Kernel {
        Kernel::of_terms(
            Terms::new(model, &self.frame, self.readings.data.points.axes()),
            None,
            self.readings.events.low,
        )
    }

    /// The questions of one round, with the neighbours and the trend that suit `model`.
    pub(super) fn scorer(
        &self,
        model: &SpaceTimeModel,
        round: Round,
        progress: &Progress,
    ) -> Result<Scorer<'a>> {
        let kernel = self.kernel(model);
        let fit = self.trend.generalized(self.readings, &kernel, &self.sample, &progress.quiet())?;
        let mut columns = self.trend.residuals(self.readings, &fit);
        if let Some(root) = fit.root.filter(|_| self.criterion != Criterion::Likelihood { restricted: false })
        {
            // These columns add the cost that is expected from the errors of the coefficients.
            let spread = to_array(product(view(self.trend.columns.view()), root.as_ref()).as_ref());
            columns = concatenate(Axis(1), &[columns.view(), spread.view()])
                .expect("both have a row for each reading");
        }
        let (neighborhoods, questions) =
            (Neighborhoods::new(&kernel.terms, &self.readings.events), self.questions.draw(round.questions));
        // Pseudo-values, which come with error variances, are defined by a normal likelihood.
        let is_plain = self.readings.data.error_variance.iter().all(|error| *error == 0.0);
        let loss = if self.criterion == Criterion::HeldOut && is_plain { Loss::Robust } else { Loss::Normal };
        Scorer::new(
            self.readings,
            (&self.questions, &questions),
            (&neighborhoods, round.neighbors),
            (&columns, loss),
            progress,
        )
    }

    /// How many of so many questions each row answers, if more than one.
    fn reuse(&self, questions: usize) -> f64 {
        (questions as f64 / self.readings.events.len() as f64).max(1.0)
    }

    /// A station's offset is asked about once for each of its rows, and a date's shock likewise. The prior of
    /// their parameters is counted as often, so that it holds them where stations or dates are few.
    fn penalties(&self, vector: &Vector, questions: usize) -> Vec<f64> {
        let repeats = |share: f64, count: usize| {
            (LASTING_SHARE * share * questions as f64 / count as f64).max(self.reuse(questions))
        };
        let weight = |meaning: &Meaning| match meaning {
            _ if self.criterion != Criterion::HeldOut => 0.01,
            Meaning::Part(_, Role::Angle(..) | Role::Shape(_)) => 0.01,
            Meaning::Elongation(..) => {
                repeats(Questions::NEW_PLACES, self.questions.on_map.len())
                    * (PRIOR_STD / ELONGATION_STD).powi(2)
            }
            Meaning::Part(Component::Space, _) => repeats(Questions::NEW_PLACES, self.questions.on_map.len()),
            Meaning::Part(Component::Time, _) => repeats(Questions::LATER_DATES, self.readings.events.dates),
            _ => self.reuse(questions),
        };
        vector.meanings.iter().map(|meaning| weight(meaning) / (PRIOR_STD * PRIOR_STD)).collect()
    }

    /// Calls `work` with the cost of `vector` on the questions of `scorer`.
    fn with_objective<T>(&self, scorer: &Scorer, vector: &Vector, work: impl FnOnce(Objective) -> T) -> T {
        work(Objective {
            scorer,
            vector,
            frame: &self.frame,
            penalties: &self.penalties(vector, scorer.count),
        })
    }

    pub(super) fn descend(
        &self,
        scorer: &Scorer,
        vector: &Vector,
        start: &[f64],
        round: Round,
        progress: &Progress,
    ) -> Result<(Vec<f64>, f64)> {
        self.with_objective(scorer, vector, |objective| objective.minimize(start, round.limits, progress))
    }
}

/// A model on its way to being fitted.
pub(super) struct Candidate {
    pub spec: SpaceTimeSpec,
    pub vector: Vector,
    pub point: Vec<f64>,
    pub cost: f64,
}

impl Candidate {
    pub(super) fn model(&self) -> SpaceTimeModel {
        self.vector.model(&self.spec, &self.point)
    }

    /// Makes each joint structure a Matérn with ν = 1½ where that scores better.
    pub(super) fn choose_smoothness(
        &mut self,
        problem: &Problem,
        scorer: &Scorer,
        sizes: &Sizes,
        progress: &Progress,
    ) -> Result<()> {
        for part in 0..self.spec.joint().map_or(0, |joint| joint.structures.len()) {
            let mut spec = self.spec.clone();
            if let Interaction::SumMetric { joint, .. } = &mut spec.interaction {
                (joint.structures[part].family, joint.structures[part].shape) =
                    (Family::Matern, Parameter::Fixed(1.5));
            }
            let (vector, mut start) = (Vector::new(&spec, sizes)?, self.point.clone());
            // A smooth structure needs a shorter scale to fall as far at the lags that matter.
            for (entry, meaning) in start.iter_mut().zip(&vector.meanings) {
                if matches!(meaning, Meaning::Part(Component::Joint, Role::Scale(own, _)) if *own == part) {
                    *entry -= 0.5;
                }
            }
            let (point, cost) = problem.descend(scorer, &vector, &start, CHOICE, progress)?;
            if cost < self.cost {
                *self = Self { spec, vector, point, cost };
            }
        }
        Ok(())
    }

    /// Holds at zero each drift that the data do not show.
    pub(super) fn choose_drifts(
        &mut self,
        problem: &Problem,
        scorer: &Scorer,
        progress: &Progress,
    ) -> Result<()> {
        for part in 0..self.spec.joint().map_or(0, |joint| joint.structures.len()) {
            let is_own =
                |entry: &usize| matches!(self.vector.meanings[*entry], Meaning::Drift(own, _) if own == part);
            let (mut vector, mut point) = (self.vector.clone(), self.point.clone());
            for entry in (0..point.len()).filter(is_own) {
                (vector.bounds.lower[entry], vector.bounds.upper[entry], point[entry]) = (0.0, 0.0, 0.0);
            }
            let limit = self.cost + DRIFT_EVIDENCE * problem.reuse(scorer.count) * (scorer.count as f64).ln();
            let mut cost =
                problem.with_objective(scorer, &vector, |objective| objective.cost(&point, progress))?;
            if cost > limit {
                (point, cost) = problem.descend(scorer, &vector, &point, CHOICE, progress)?;
            }
            if cost <= limit {
                (self.vector, self.point, self.cost) = (vector, point, cost);
            }
        }
        Ok(())
    }
}
