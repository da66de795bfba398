//! Minimisers for smooth costs inside a box, written as `argmin` solvers.
//!
//! [`minimize`] is L-BFGS-B, for any cost with a gradient. [`least_squares`] is Gauss-Newton in a
//! box-shaped trust region, for sums of squares in a few dozen parameters.

mod box_quadratic;
mod conjugate_gradients;
pub(crate) mod lbfgsb;
pub(crate) mod small;
pub(crate) mod trust_region;

use argmin::core::{Executor, IterState, Solver, TerminationReason, TerminationStatus};
use serde::{Deserialize, Serialize};

pub(crate) use box_quadratic::BoxQuadratic;
pub(crate) use conjugate_gradients::conjugate_gradients;
pub(crate) use lbfgsb::minimize;
pub(crate) use trust_region::least_squares;

use crate::{Error, Result};

/// The lowest and highest value of each parameter. Infinities mean no bound.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Bounds {
    /// The lowest values.
    pub lower: Vec<f64>,
    /// The highest values.
    pub upper: Vec<f64>,
}

impl Bounds {
    /// No bound on any of `count` parameters.
    pub fn none(count: usize) -> Self {
        Self { lower: vec![f64::NEG_INFINITY; count], upper: vec![f64::INFINITY; count] }
    }

    /// Appends the bounds of one more parameter.
    pub fn push(&mut self, lower: f64, upper: f64) {
        self.lower.push(lower);
        self.upper.push(upper);
    }

    /// The nearest value that parameter `index` may take.
    #[inline]
    pub fn clamp(&self, index: usize, value: f64) -> f64 {
        value.max(self.lower[index]).min(self.upper[index])
    }

    /// The bound that parameter `index` meets when it moves in the direction of `heading`'s sign.
    #[inline]
    fn ahead(&self, index: usize, heading: f64) -> f64 {
        if heading > 0.0 { self.upper[index] } else { self.lower[index] }
    }

    /// The largest entry of the gradient once those that point out of the box are cut at its faces.
    fn projected_gradient(&self, point: &[f64], gradient: &[f64]) -> f64 {
        let room = |i: usize| (self.ahead(i, -gradient[i]) - point[i]).abs();
        (0..point.len()).map(|i| gradient[i].abs().min(room(i))).fold(0.0, f64::max)
    }

    fn admit(&self, mut start: Vec<f64>) -> Result<Vec<f64>> {
        ensure!(
            self.lower.len() == start.len() && self.upper.len() == start.len(),
            "start has {} values but there are {} lower and {} upper bounds: give one of each per parameter",
            start.len(),
            self.lower.len(),
            self.upper.len()
        );
        for (i, value) in start.iter_mut().enumerate() {
            let (lower, upper) = (self.lower[i], self.upper[i]);
            ensure!(
                lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY,
                "the bounds {lower} and {upper} of parameter {i} leave it no value: put the lower one first"
            );
            ensure!(value.is_finite(), "parameter {i} starts at {value}: give a finite start");
            *value = self.clamp(i, *value);
        }
        Ok(start)
    }
}

impl FromIterator<(f64, f64)> for Bounds {
    fn from_iter<I: IntoIterator<Item = (f64, f64)>>(pairs: I) -> Self {
        let (lower, upper) = pairs.into_iter().unzip();
        Self { lower, upper }
    }
}

/// When to stop. The tolerances suit parameters of order one.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// The most steps to take. Default 1000.
    pub max_iterations: usize,
    /// The most calls of the cost. Default 5000.
    pub max_evaluations: usize,
    /// Stop when no entry of the projected gradient is larger. Default 1e-8.
    pub gradient_tolerance: f64,
    /// Stop when a step lowers the cost by less than this share of `max(|cost|, cost_floor)`. Default 1e-11.
    pub cost_tolerance: f64,
    /// The size below which `cost_tolerance` is absolute; 0 keeps it relative. Default 1.
    pub cost_floor: f64,
    /// The length of the first step tried, or the first radius of the trust region. Default 1.
    pub first_step: f64,
    /// How many past steps L-BFGS-B remembers. Default 10.
    pub memory: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_iterations: 1000,
            max_evaluations: 5000,
            gradient_tolerance: 1e-8,
            cost_tolerance: 1e-11,
            cost_floor: 1.0,
            first_step: 1.0,
            memory: 10,
        }
    }
}

impl Settings {
    fn is_negligible(&self, decrease: f64, cost: f64) -> bool {
        decrease <= self.cost_tolerance * cost.abs().max(self.cost_floor)
    }

    fn check(&self) -> Result<()> {
        ensure!((1..=100).contains(&self.memory), "memory is {}: give 1 to 100", self.memory);
        ensure!(
            self.first_step > 0.0 && self.first_step.is_finite(),
            "first_step is {}: give a positive length",
            self.first_step
        );
        Ok(())
    }
}

/// Why a minimiser stopped.
#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Stop {
    /// The projected gradient is within its tolerance.
    SmallGradient,
    /// The cost has stopped falling.
    SmallDecrease,
    /// The trust region has shrunk to nothing.
    SmallStep,
    /// No lower cost lies along the steepest descent: rounding, or a wrong gradient.
    NoDescent,
    /// `max_iterations` was reached.
    MaxIterations,
    /// `max_evaluations` was reached.
    MaxEvaluations,
}

impl Stop {
    /// Whether the search ended by itself, and not at a limit.
    pub fn converged(self) -> bool {
        !matches!(self, Self::MaxIterations | Self::MaxEvaluations)
    }
}

/// The best point found, and how the search went.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Minimum {
    /// The parameters. One that ends on a bound equals it exactly.
    pub point: Vec<f64>,
    /// The cost there.
    pub cost: f64,
    /// The cost at the start and after each iteration. It never rises.
    pub history: Vec<f64>,
    /// The number of iterations.
    pub iterations: usize,
    /// The number of calls of the cost.
    pub evaluations: usize,
    /// Why the search stopped.
    pub stop: Stop,
}

type State = IterState<Vec<f64>, (), (), (), (), f64>;
type Step = std::result::Result<(State, Option<argmin::core::KV>), argmin::core::Error>;

/// What both solvers record as they go.
#[derive(Default)]
struct Log {
    history: Vec<f64>,
    evaluations: usize,
    stop: Option<Stop>,
}

impl Log {
    fn begin(&mut self, cost: f64, gradient: &[f64]) -> Result<()> {
        ensure!(
            is_finite(cost, gradient),
            "the cost or its gradient is not finite at the starting values: give other starting values"
        );
        self.evaluations = 1;
        self.history.push(cost);
        Ok(())
    }

    fn status(&mut self, projected_gradient: f64, settings: &Settings) -> TerminationStatus {
        if projected_gradient <= settings.gradient_tolerance {
            self.stop = Some(Stop::SmallGradient);
        } else if self.evaluations >= settings.max_evaluations {
            self.stop.get_or_insert(Stop::MaxEvaluations);
        }
        match self.stop {
            None => TerminationStatus::NotTerminated,
            Some(stop) if stop.converged() => {
                TerminationStatus::Terminated(TerminationReason::SolverConverged)
            }
            Some(_) => TerminationStatus::Terminated(TerminationReason::MaxItersReached),
        }
    }
}

fn is_finite(cost: f64, gradient: &[f64]) -> bool {
    cost.is_finite() && gradient.iter().all(|entry| entry.is_finite())
}

/// Runs a solver with argmin's own Ctrl-C handler off: interrupts arrive as errors of the cost.
fn run<C, S: Solver<C, State>>(
    cost: C,
    solver: S,
    start: Vec<f64>,
    settings: &Settings,
    into_log: fn(S) -> Log,
) -> Result<Minimum> {
    let outcome = Executor::new(cost, solver)
        .configure(|state| state.param(start).max_iters(settings.max_iterations as u64))
        .ctrlc(false)
        .run()
        .map_err(|error| {
            error.downcast::<Error>().unwrap_or_else(|other| Error::Numerical(other.to_string()))
        })?;
    let log = into_log(outcome.solver);
    Ok(Minimum {
        point: outcome.state.param.unwrap_or_default(),
        cost: outcome.state.cost,
        iterations: log.history.len() - 1,
        history: log.history,
        evaluations: log.evaluations,
        stop: log.stop.unwrap_or(Stop::MaxIterations),
    })
}
