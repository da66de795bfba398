//! The step of one iteration: the generalised Cauchy point, then the minimum over the free parameters.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::optimize::Bounds;
use crate::optimize::small::dot;

/// The limited-memory BFGS matrix `B` of the quadratic model.
pub(super) trait LimitedMemoryHessian {
    /// Forgets every step, leaving `B = theta · I`.
    fn reset(&mut self, theta: f64);

    /// Adds a step and its change of gradient, scaled to a dot product of one. False if `B` is now unusable.
    fn learn(&mut self, step: &[f64], change: &[f64]) -> bool;

    /// Starts a path at the current point with velocity `heading`, and returns `headingᵀ B heading`.
    fn start_path(&mut self, heading: &[f64]) -> f64;

    /// Follows the path for `duration`, to where parameter `index` stops after moving by `travel` at `speed`.
    ///
    /// Returns that parameter's entries of `B · displacement` and `B · heading` just before, and of `B`'s diagonal.
    fn turn(&mut self, duration: f64, index: usize, speed: f64, travel: f64) -> [f64; 3];

    /// Fills in the entries of `step` that minimise the model, given those that are `held`. False on failure.
    fn minimize_free(&mut self, gradient: &[f64], held: &[bool], step: &mut [f64]) -> bool;
}

/// A descent step that stays in the box, with the workspace for finding it.
pub(super) struct Direction {
    pub(super) step: Vec<f64>,
    /// The end of `step`, with the parameters that reach a bound exactly on it.
    pub(super) target: Vec<f64>,
    cauchy: Vec<f64>,
    heading: Vec<f64>,
    held: Vec<bool>,
    /// When each parameter meets its bound; the bits of positive numbers sort as the numbers do.
    arrivals: Vec<Reverse<(u64, usize)>>,
}

impl Direction {
    pub(super) fn new(size: usize) -> Self {
        let zeros = || vec![0.0; size];
        let (held, arrivals) = (vec![false; size], Vec::new());
        Self { step: zeros(), target: zeros(), cauchy: zeros(), heading: zeros(), held, arrivals }
    }

    /// Sets `step` and `target`. False if the model gives no descent.
    pub(super) fn find(
        &mut self,
        model: &mut dyn LimitedMemoryHessian,
        point: &[f64],
        gradient: &[f64],
        bounds: &Bounds,
    ) -> bool {
        if !self.find_cauchy_point(model, point, gradient, bounds) {
            return false;
        }
        for (i, step) in self.step.iter_mut().enumerate() {
            *step = self.cauchy[i] - point[i];
        }
        if !model.minimize_free(gradient, &self.held, &mut self.step) {
            return false;
        }
        // From here on `heading` leads from the Cauchy point to the minimum over the free parameters.
        for (i, heading) in self.heading.iter_mut().enumerate() {
            *heading = if self.held[i] { 0.0 } else { point[i] + self.step[i] - self.cauchy[i] };
        }
        self.aim(1.0, point, gradient, bounds) || {
            let share = longest_step(&self.cauchy, &self.heading, bounds).min(1.0);
            self.aim(share, point, gradient, bounds)
        }
    }

    fn aim(&mut self, share: f64, point: &[f64], gradient: &[f64], bounds: &Bounds) -> bool {
        for (i, target) in self.target.iter_mut().enumerate() {
            *target = bounds.clamp(i, self.cauchy[i] + share * self.heading[i]);
            self.step[i] = *target - point[i];
        }
        let slope = dot(gradient, &self.step);
        slope < 0.0 && slope.is_finite()
    }

    /// Follows the steepest descent, bent along the faces of the box, to the model's first minimum.
    fn find_cauchy_point(
        &mut self,
        model: &mut dyn LimitedMemoryHessian,
        point: &[f64],
        gradient: &[f64],
        bounds: &Bounds,
    ) -> bool {
        self.arrivals.clear();
        for (i, &slope) in gradient.iter().enumerate() {
            let room = bounds.ahead(i, -slope) - point[i];
            self.held[i] = room == 0.0;
            self.heading[i] = if self.held[i] { 0.0 } else { -slope };
            if self.heading[i] != 0.0 && room.is_finite() {
                self.arrivals.push(Reverse(((room / -slope).to_bits(), i)));
            }
        }
        self.cauchy.copy_from_slice(point);
        let mut slope = -dot(&self.heading, &self.heading);
        let mut bend = model.start_path(&self.heading);
        if !(bend > 0.0 && bend.is_finite()) {
            return false;
        }
        let least_bend = f64::EPSILON * bend;
        let mut elapsed = 0.0;
        let mut arrivals = BinaryHeap::from(std::mem::take(&mut self.arrivals));
        while let Some(Reverse((time, i))) = arrivals.pop() {
            let duration = f64::from_bits(time) - elapsed;
            if -slope / bend < duration {
                break;
            }
            let speed = std::mem::take(&mut self.heading[i]);
            (self.cauchy[i], self.held[i]) = (bounds.ahead(i, speed), true);
            let [pull, coupling, diagonal] = model.turn(duration, i, speed, self.cauchy[i] - point[i]);
            slope += duration * bend + speed * (speed - pull);
            bend = (bend + speed * (speed * diagonal - 2.0 * coupling)).max(least_bend);
            elapsed = f64::from_bits(time);
        }
        self.arrivals = arrivals.into_vec();
        elapsed += (-slope / bend).max(0.0);
        for (i, value) in self.cauchy.iter_mut().enumerate() {
            *value = bounds.clamp(i, *value + elapsed * self.heading[i]);
        }
        true
    }
}

/// The largest multiple of `step` that can be added to `point` inside the box.
pub(super) fn longest_step(point: &[f64], step: &[f64], bounds: &Bounds) -> f64 {
    let moving = step.iter().enumerate().filter(|(_, step)| **step != 0.0);
    moving.map(|(i, &step)| (bounds.ahead(i, step) - point[i]) / step).fold(f64::INFINITY, f64::min)
}
