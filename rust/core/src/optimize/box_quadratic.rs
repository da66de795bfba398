//! The exact minimum of a convex quadratic in a box, by an active-set method.

use super::Bounds;
use super::small::{Ldl, dot};

/// Workspace for minimising `gᵀe + ½ eᵀHe` over a box that holds `e = 0`.
#[derive(Default)]
pub(crate) struct BoxQuadratic {
    held: Vec<bool>,
    free: Vec<usize>,
    newton: Vec<f64>,
    factors: Ldl,
}

impl BoxQuadratic {
    /// Writes the best `e` to `step` and returns the decrease that the quadratic predicts.
    ///
    /// `hessian` is positive semi-definite, full and by rows. A ridge at the level of rounding stands in
    /// for its pseudo-inverse: the step has no part in its null space.
    pub(crate) fn solve(
        &mut self,
        gradient: &[f64],
        hessian: &[f64],
        room: &Bounds,
        step: &mut [f64],
    ) -> f64 {
        let size = gradient.len();
        let slope = |i: usize, step: &[f64]| gradient[i] + dot(step, &hessian[i * size..]);
        let largest = (0..size).map(|i| hessian[i * size + i]).fold(0.0, f64::max);
        step.fill(0.0);
        self.held.clear();
        self.held.extend((0..size).map(|i| room.ahead(i, -gradient[i]) == 0.0));

        for _ in 0..4 * size + 4 {
            self.free.clear();
            self.free.extend((0..size).filter(|&i| !self.held[i]));
            let free = &self.free;
            let factored = [1e-13, 1e-9, 1e-5].into_iter().any(|ridge| {
                self.factors.factor(free.len(), 0, |a, b| {
                    let entry = hessian[free[a] * size + free[b]];
                    if a == b { entry + ridge * (entry + 1e-9 * largest) + 1e-200 } else { entry }
                })
            });
            if !factored {
                break;
            }
            self.newton.clear();
            self.newton.extend(free.iter().map(|&i| -slope(i, step)));
            self.factors.solve(&mut self.newton);

            let (mut share, mut blocker) = (1.0, None);
            for (&i, &change) in free.iter().zip(&self.newton) {
                let wall = room.ahead(i, change);
                if change != 0.0 && (wall - step[i]) / change < share {
                    (share, blocker) = ((wall - step[i]) / change, Some((i, wall)));
                }
            }
            for (&i, &change) in free.iter().zip(&self.newton) {
                step[i] = room.clamp(i, step[i] + share * change);
            }
            if let Some((i, wall)) = blocker {
                (step[i], self.held[i]) = (wall, true);
                continue;
            }

            // This is the minimum on this face, so free the parameter that gains most by moving inward.
            let gain = |i: usize| {
                let slope = slope(i, step);
                let can_move = room.ahead(i, -slope) != step[i];
                if can_move { slope * slope / (hessian[i * size + i] + 1e-200) } else { 0.0 }
            };
            let gains = (0..size).filter(|&i| self.held[i]).map(|i| (i, gain(i)));
            match gains.max_by(|a, b| a.1.total_cmp(&b.1)) {
                Some((i, gain)) if gain > 1e-14 * dot(gradient, step).abs() => self.held[i] = false,
                _ => break,
            }
        }
        -(0..size).map(|i| 0.5 * step[i] * (gradient[i] + slope(i, step))).sum::<f64>()
    }
}
