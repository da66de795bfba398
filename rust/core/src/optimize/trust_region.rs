//! Gauss-Newton in a box-shaped trust region (Desassis and Renard 2013).
//!
//! Large residuals hide curvature from Gauss-Newton. While the cost falls only slowly, the last matrix is
//! therefore updated by BFGS instead of being replaced (Fletcher and Xu 1987).

use argmin::core::{Problem, Solver, TerminationStatus};

use super::small::{add_scaled, dot};
use super::{Bounds, BoxQuadratic, Log, Minimum, Settings, State, Step, Stop, is_finite, run};
use crate::Result;

/// For parameters of order one, a shorter step changes the cost by little more than rounding.
const SMALLEST_RADIUS: f64 = 1e-12;
/// A step that lowers the cost by less than this share shows that Gauss-Newton is converging slowly.
const SLOW_DECREASE: f64 = 1e-3;

type ResidualCost<'a> = &'a mut dyn FnMut(&[f64], &mut [f64], &mut [f64]) -> Result<f64>;

/// Minimises a sum of squares `½ rᵀWr` inside `bounds`.
///
/// `cost(point, gradient, hessian)` returns the cost and fills in `JᵀWr` and `JᵀWJ` (full, by rows; it may
/// be singular). Both arrive zeroed. It is never called outside the bounds, a step to a cost that is not
/// finite is refused, and its errors end the search and are returned as they are.
pub fn least_squares(
    mut cost: impl FnMut(&[f64], &mut [f64], &mut [f64]) -> Result<f64>,
    start: impl Into<Vec<f64>>,
    bounds: &Bounds,
    settings: &Settings,
) -> Result<Minimum> {
    search(&mut cost, start.into(), bounds, settings)
}

fn search(cost: ResidualCost, start: Vec<f64>, bounds: &Bounds, settings: &Settings) -> Result<Minimum> {
    settings.check()?;
    let start = bounds.admit(start)?;
    let size = start.len();
    let zeroed = || QuadraticModel { gradient: vec![0.0; size], hessian: vec![0.0; size * size] };
    let solver = TrustRegion {
        bounds,
        settings,
        radius: settings.first_step,
        current: zeroed(),
        trial: zeroed(),
        trial_point: vec![0.0; size],
        step: vec![0.0; size],
        room: Bounds::none(size),
        quadratic: BoxQuadratic::default(),
        log: Log::default(),
    };
    run(cost, solver, start, settings, |solver| solver.log)
}

/// The quadratic model of the cost about one point.
struct QuadraticModel {
    gradient: Vec<f64>,
    hessian: Vec<f64>,
}

impl QuadraticModel {
    /// The BFGS update for a step that ended at `gradient`. False, with no change, unless the cost curves upward.
    fn learn(&mut self, step: &[f64], gradient: &[f64]) -> bool {
        let change: Vec<f64> = gradient.iter().zip(&self.gradient).map(|(new, old)| new - old).collect();
        let image: Vec<f64> = self.hessian.chunks_exact(step.len()).map(|row| dot(row, step)).collect();
        let (found, expected) = (dot(step, &change), dot(step, &image));
        if !(expected > 0.0 && found > 1e-3 * expected) {
            return false;
        }
        for (i, row) in self.hessian.chunks_exact_mut(step.len()).enumerate() {
            add_scaled(row, change[i] / found, &change);
            add_scaled(row, -image[i] / expected, &image);
        }
        true
    }

    fn evaluate(&mut self, problem: &mut Problem<ResidualCost>, point: &[f64]) -> Result<f64> {
        self.gradient.fill(0.0);
        self.hessian.fill(0.0);
        problem
            .problem
            .as_mut()
            .map_or(Ok(f64::NAN), |cost| cost(point, &mut self.gradient, &mut self.hessian))
    }
}

struct TrustRegion<'a> {
    bounds: &'a Bounds,
    settings: &'a Settings,
    radius: f64,
    current: QuadraticModel,
    trial: QuadraticModel,
    trial_point: Vec<f64>,
    step: Vec<f64>,
    room: Bounds,
    quadratic: BoxQuadratic,
    log: Log,
}

impl TrustRegion<'_> {
    /// Moves `trial_point` to the model's minimum in the region, and returns the predicted decrease.
    fn propose(&mut self, point: &[f64]) -> f64 {
        let Bounds { lower, upper } = self.bounds;
        for (i, value) in point.iter().enumerate() {
            self.room.lower[i] = (lower[i] - value).max(-self.radius);
            self.room.upper[i] = (upper[i] - value).min(self.radius);
        }
        let QuadraticModel { gradient, hessian } = &self.current;
        let predicted = self.quadratic.solve(gradient, hessian, &self.room, &mut self.step);
        for (i, &step) in self.step.iter().enumerate() {
            let wall = self.bounds.ahead(i, step);
            let arrives = step == wall - point[i];
            self.trial_point[i] = if arrives { wall } else { self.bounds.clamp(i, point[i] + step) };
        }
        predicted
    }
}

impl<'c> Solver<ResidualCost<'c>, State> for TrustRegion<'_> {
    fn name(&self) -> &str {
        "Box trust region"
    }

    fn init(&mut self, problem: &mut Problem<ResidualCost<'c>>, state: State) -> Step {
        let cost = self.current.evaluate(problem, state.param.as_deref().unwrap_or_default())?;
        self.log.begin(cost, &self.current.gradient)?;
        Ok((state.cost(cost), None))
    }

    fn next_iter(&mut self, problem: &mut Problem<ResidualCost<'c>>, mut state: State) -> Step {
        let point = state.param.get_or_insert_default();
        let predicted = self.propose(point);
        if predicted.is_nan() || predicted <= 0.0 {
            self.log.stop = Some(Stop::SmallDecrease);
            return Ok((state, None));
        }
        let cost = self.trial.evaluate(problem, &self.trial_point)?;
        self.log.evaluations += 1;
        let decrease =
            if is_finite(cost, &self.trial.gradient) { state.cost - cost } else { f64::NEG_INFINITY };
        let length = self.step.iter().fold(0.0, |longest, step| step.abs().max(longest));
        if decrease > 0.75 * predicted {
            self.radius = self.radius.max(2.0 * length);
        } else if decrease < 0.25 * predicted {
            self.radius = 0.5 * length;
        }
        if decrease > 0.0 {
            if decrease < SLOW_DECREASE * cost && self.current.learn(&self.step, &self.trial.gradient) {
                std::mem::swap(&mut self.current.hessian, &mut self.trial.hessian);
            }
            std::mem::swap(point, &mut self.trial_point);
            std::mem::swap(&mut self.current, &mut self.trial);
            state = state.cost(cost);
        }
        self.log.history.push(state.cost);
        if self.settings.is_negligible(predicted.max(decrease), state.cost) {
            self.log.stop = Some(Stop::SmallDecrease);
        } else if self.radius < SMALLEST_RADIUS {
            self.log.stop = Some(Stop::SmallStep);
        }
        Ok((state, None))
    }

    fn terminate(&mut self, state: &State) -> TerminationStatus {
        let point = state.param.as_deref().unwrap_or_default();
        self.log.status(self.bounds.projected_gradient(point, &self.current.gradient), self.settings)
    }
}
