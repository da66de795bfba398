//! L-BFGS-B (Byrd, Lu, Nocedal and Zhu 1995, with the projected step of Morales and Nocedal 2011).
//!
//! Each iteration follows the projected gradient to the first minimum of a quadratic model, minimises the
//! model over the parameters still free there, and searches the line to that point.

mod compact;
mod dense;
mod direction;
mod line_search;

use argmin::core::{Problem, Solver, TerminationStatus};

use self::compact::CompactHessian;
use self::dense::DenseHessian;
use self::direction::{Direction, LimitedMemoryHessian};
use self::line_search::{LinePoint, LineSearch};
use super::small::dot;
use super::{Bounds, Log, Minimum, Settings, State, Step, Stop, run};
use crate::Result;

/// Up to this many parameters the model's matrix is cheaper written out than in compact form.
const DENSE_LIMIT: usize = 12;

type Cost<'a> = &'a mut dyn FnMut(&[f64], &mut [f64]) -> Result<f64>;

/// Minimises a smooth cost inside `bounds`, from `start` (moved into them if need be).
///
/// `cost(point, gradient)` returns the cost and fills in the gradient, which arrives zeroed. It is never
/// called outside the bounds. Where it cannot be computed it may return infinity or NaN, and the search
/// backs off. Its errors end the search and are returned as they are.
pub fn minimize(
    mut cost: impl FnMut(&[f64], &mut [f64]) -> Result<f64>,
    start: impl Into<Vec<f64>>,
    bounds: &Bounds,
    settings: &Settings,
) -> Result<Minimum> {
    search(&mut cost, start.into(), bounds, settings)
}

fn search(cost: Cost, start: Vec<f64>, bounds: &Bounds, settings: &Settings) -> Result<Minimum> {
    settings.check()?;
    let start = bounds.admit(start)?;
    let size = start.len();
    let solver = Lbfgsb {
        bounds,
        settings,
        curvature: if size <= DENSE_LIMIT {
            Box::new(DenseHessian::new(size, settings.memory))
        } else {
            Box::new(CompactHessian::new(size, settings.memory))
        },
        informed: false,
        direction: Direction::new(size),
        line: LineSearch::new(size),
        gradient: vec![0.0; size],
        log: Log::default(),
    };
    run(cost, solver, start, settings, |solver| solver.log)
}

struct Lbfgsb<'a> {
    bounds: &'a Bounds,
    settings: &'a Settings,
    curvature: Box<dyn LimitedMemoryHessian>,
    /// Whether `curvature` holds any past step.
    informed: bool,
    direction: Direction,
    line: LineSearch,
    gradient: Vec<f64>,
    log: Log,
}

impl Lbfgsb<'_> {
    /// Starts the model afresh, so that the next step is `first_step` long in any units of the cost.
    fn forget(&mut self, point: &[f64]) {
        let movable = |&(i, slope): &(usize, &f64)| self.bounds.ahead(i, -slope) != point[i];
        let norm = self.gradient.iter().enumerate().filter(movable).fold(0.0, |norm, (_, g)| g.hypot(norm));
        self.curvature.reset(norm / self.settings.first_step);
        self.informed = false;
    }

    /// Searches along the model's step; the point found is left in `line`.
    fn descend(&mut self, problem: &mut Problem<Cost>, point: &[f64], cost: f64) -> Result<Option<f64>> {
        if !self.direction.find(self.curvature.as_mut(), point, &self.gradient, self.bounds) {
            return Ok(None);
        }
        let origin = LinePoint { step: 0.0, cost, slope: dot(&self.gradient, &self.direction.step) };
        let budget = self.settings.max_evaluations.saturating_sub(self.log.evaluations);
        let mut counted = |point: &[f64], gradient: &mut [f64]| {
            self.log.evaluations += 1;
            evaluate(problem, point, gradient)
        };
        self.line.search(&mut counted, point, origin, &self.direction, self.bounds, budget)
    }

    /// Moves to the point that the line search found, and learns from the step if the cost curves upward.
    fn advance(&mut self, point: &mut Vec<f64>) {
        std::mem::swap(point, &mut self.line.point);
        std::mem::swap(&mut self.gradient, &mut self.line.gradient);
        let (step, change) = (&mut self.line.point, &mut self.line.gradient);
        step.iter_mut().zip(point.iter()).for_each(|(old, new)| *old = new - *old);
        let descent = -dot(step, change);
        change.iter_mut().zip(&self.gradient).for_each(|(old, new)| *old = new - *old);
        let bend = dot(step, change);
        if bend > f64::EPSILON * descent.abs() {
            // BFGS ignores a common factor of the pair, and this one keeps its small systems well scaled.
            let factor = bend.sqrt().recip();
            step.iter_mut().chain(change.iter_mut()).for_each(|entry| *entry *= factor);
            self.informed = self.curvature.learn(step, change);
        }
    }
}

fn evaluate(problem: &mut Problem<Cost>, point: &[f64], gradient: &mut [f64]) -> Result<f64> {
    gradient.fill(0.0);
    problem.problem.as_mut().map_or(Ok(f64::NAN), |cost| cost(point, gradient))
}

impl<'c> Solver<Cost<'c>, State> for Lbfgsb<'_> {
    fn name(&self) -> &str {
        "L-BFGS-B"
    }

    fn init(&mut self, problem: &mut Problem<Cost<'c>>, state: State) -> Step {
        let cost = evaluate(problem, state.param.as_deref().unwrap_or_default(), &mut self.gradient)?;
        self.log.begin(cost, &self.gradient)?;
        Ok((state.cost(cost), None))
    }

    fn next_iter(&mut self, problem: &mut Problem<Cost<'c>>, mut state: State) -> Step {
        let point = state.param.get_or_insert_default();
        let mut found = if self.informed { self.descend(problem, point, state.cost)? } else { None };
        if found.is_none() {
            self.forget(point);
            found = self.descend(problem, point, state.cost)?;
        }
        let spent = self.log.evaluations >= self.settings.max_evaluations;
        let Some(cost) = found else {
            self.log.stop = Some(if spent { Stop::MaxEvaluations } else { Stop::NoDescent });
            return Ok((state, None));
        };
        self.advance(point);
        self.log.history.push(cost);
        if self.settings.is_negligible(state.cost - cost, cost) {
            self.log.stop = Some(Stop::SmallDecrease);
        }
        Ok((state.cost(cost), None))
    }

    fn terminate(&mut self, state: &State) -> TerminationStatus {
        let point = state.param.as_deref().unwrap_or_default();
        self.log.status(self.bounds.projected_gradient(point, &self.gradient), self.settings)
    }
}
