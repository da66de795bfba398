//! A search for the strong Wolfe conditions (Nocedal and Wright 2006, section 3.5) that stays in the box.

use super::Cost;
use super::direction::{Direction, longest_step};
use crate::Result;
use crate::optimize::Bounds;
use crate::optimize::small::dot;

/// The Wolfe conditions' `c₁` and `c₂`, at Nocedal and Wright's values for quasi-Newton methods.
const SUFFICIENT_DECREASE: f64 = 1e-4;
const SUFFICIENT_FLATTENING: f64 = 0.9;
/// A search that has found no acceptable step by then is limited by rounding error.
const MOST_TRIALS: usize = 25;

/// The cost and its derivative at one place on the line.
#[derive(Clone, Copy)]
pub(super) struct LinePoint {
    pub(super) step: f64,
    pub(super) cost: f64,
    pub(super) slope: f64,
}

impl LinePoint {
    fn is_finite(self) -> bool {
        self.cost.is_finite() && self.slope.is_finite()
    }

    /// The next step to try between this trial, the best so far, and the far end of the bracket.
    fn toward(self, far: Self) -> f64 {
        let width = far.step - self.step;
        if !far.is_finite() {
            return self.step + 0.25 * width;
        }
        // The minimum of the cubic through both trials, as a share of the way to the far one.
        let (near_slope, far_slope, rise) = (self.slope * width, far.slope * width, far.cost - self.cost);
        let mixed = near_slope + far_slope - 3.0 * rise;
        let root = (mixed * mixed - near_slope * far_slope).sqrt();
        let cubic = 1.0 - (far_slope + root - mixed) / (far_slope - near_slope + 2.0 * root);
        // Where the cost rises steeply the cubic's step is too long, so the parabola's shortens it.
        let parabola = 0.5 * near_slope / (near_slope - rise);
        let share = if rise > 0.0 && parabola < cubic { 0.5 * (cubic + parabola) } else { cubic };
        self.step + width * if share.is_finite() { share.clamp(0.01, 0.9) } else { 0.5 }
    }
}

/// The best point on the line and the gradient there, with room for a trial.
pub(super) struct LineSearch {
    pub(super) point: Vec<f64>,
    pub(super) gradient: Vec<f64>,
    trial_point: Vec<f64>,
    trial_gradient: Vec<f64>,
}

impl LineSearch {
    pub(super) fn new(size: usize) -> Self {
        let zeros = || vec![0.0; size];
        Self { point: zeros(), gradient: zeros(), trial_point: zeros(), trial_gradient: zeros() }
    }

    /// Returns the cost at the point found, or `None` if no trial was low enough.
    pub(super) fn search(
        &mut self,
        cost: Cost,
        from: &[f64],
        origin: LinePoint,
        direction: &Direction,
        bounds: &Bounds,
        budget: usize,
    ) -> Result<Option<f64>> {
        let (mut best, mut far, mut step) = (origin, None::<LinePoint>, 1.0);
        for _ in 0..budget.min(MOST_TRIALS) {
            self.place(from, step, direction, bounds);
            let value = cost(&self.trial_point, &mut self.trial_gradient)?;
            let trial = LinePoint { step, cost: value, slope: dot(&self.trial_gradient, &direction.step) };
            let low_enough = value <= origin.cost + SUFFICIENT_DECREASE * step * origin.slope;
            if trial.is_finite() && low_enough && value <= best.cost {
                std::mem::swap(&mut self.point, &mut self.trial_point);
                std::mem::swap(&mut self.gradient, &mut self.trial_gradient);
                if trial.slope * (trial.step - best.step) >= 0.0 {
                    far = Some(best);
                }
                best = trial;
                // Beside a region with no finite cost the slope may never flatten.
                let cornered = far.is_some_and(|far| !far.is_finite());
                if cornered || trial.slope.abs() <= -SUFFICIENT_FLATTENING * origin.slope {
                    break;
                }
            } else {
                far = Some(trial);
            }
            step = match far {
                Some(far) => best.toward(far),
                None => (4.0 * step).min(longest_step(from, &direction.step, bounds).max(1.0)),
            };
            if ((step - best.step) * origin.slope).abs() <= f64::EPSILON * origin.cost.abs() {
                break;
            }
        }
        Ok((best.step > 0.0).then_some(best.cost))
    }

    fn place(&mut self, from: &[f64], step: f64, direction: &Direction, bounds: &Bounds) {
        if step == 1.0 {
            return self.trial_point.copy_from_slice(&direction.target);
        }
        for (i, (value, &heading)) in self.trial_point.iter_mut().zip(&direction.step).enumerate() {
            let wall = bounds.ahead(i, heading);
            let arrives = heading != 0.0 && step >= (wall - from[i]) / heading;
            *value = if arrives { wall } else { bounds.clamp(i, from[i] + step * heading) };
        }
    }
}
