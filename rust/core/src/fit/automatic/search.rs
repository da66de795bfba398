//! The search for the lowest of a cost's many minima: successive halving among starts, then one structure moved at a time.

use rayon::prelude::*;

use crate::fit::layout::{Layout, Role};
use crate::fit::variogram_cost::VariogramCost;
use crate::geometry::Anisotropy;
use crate::model::{Model, Structure};
use crate::optimize::{Minimum, Settings, Stop, least_squares};
use crate::{Progress, Result};

/// A cost this low is a perfect fit, but for rounding.
pub(crate) const PERFECT: f64 = 1e-22;
/// The share by which a later descent must beat an earlier one, so that rounding never picks the best.
const MARGIN: f64 = 1e-5;
/// The most passes in which each structure is moved in turn.
const MOST_PASSES: usize = 4;

/// A sum of squares that has no units and is about 1 for a useless model.
pub(crate) trait Objective: Clone + Send + Sync {
    /// The share of the cost below which a decrease may be an error of its own evaluation.
    const PRECISION: f64;

    /// A copy for a descent from another point.
    fn restart(&self) -> Self {
        self.clone()
    }

    fn expand(&mut self, layout: &Layout, model: &Model, gradient: &mut [f64], hessian: &mut [f64]) -> f64;
}

impl Objective for VariogramCost {
    const PRECISION: f64 = 1e-14;

    fn expand(&mut self, layout: &Layout, model: &Model, gradient: &mut [f64], hessian: &mut [f64]) -> f64 {
        self.expand(layout, model, gradient, hessian)
    }
}

/// One run of the trust region, which can be paused and taken up again.
#[derive(Clone)]
pub(crate) struct Descent<O> {
    pub objective: O,
    pub point: Vec<f64>,
    pub history: Vec<f64>,
    pub stop: Stop,
}

impl<O: Objective> Descent<O> {
    pub(crate) fn new(objective: O, point: Vec<f64>) -> Self {
        Self { objective, point, history: Vec::new(), stop: Stop::MaxIterations }
    }

    pub(crate) fn cost(&self) -> f64 {
        self.history.last().copied().unwrap_or(f64::INFINITY)
    }

    fn beats(&self, other: &Self) -> bool {
        other.cost() > PERFECT && self.cost() < (1.0 - MARGIN) * other.cost()
    }

    /// Runs until it converges, or has taken `iterations` steps in all.
    pub(crate) fn finish(mut self, layout: &Layout, iterations: usize, progress: &Progress) -> Result<Self> {
        let left = iterations.saturating_sub(self.history.len().saturating_sub(1));
        self.advance(layout, left, O::PRECISION, progress).map(|()| self)
    }

    fn advance(
        &mut self,
        layout: &Layout,
        iterations: usize,
        tolerance: f64,
        progress: &Progress,
    ) -> Result<()> {
        let mut model = layout.decode(&self.point);
        let cost = |point: &[f64], gradient: &mut [f64], hessian: &mut [f64]| {
            progress.check()?;
            layout.update(point, &mut model);
            Ok(self.objective.expand(layout, &model, gradient, hessian))
        };
        let Minimum { point, history, stop, .. } =
            least_squares(cost, self.point.clone(), layout.bounds(), &settings(iterations, tolerance))?;
        self.history.pop();
        self.history.extend(history);
        (self.point, self.stop) = (point, stop);
        Ok(())
    }
}

/// The trust region's settings for an [`Objective`].
pub(crate) fn settings(iterations: usize, tolerance: f64) -> Settings {
    Settings {
        max_iterations: iterations,
        max_evaluations: usize::MAX,
        gradient_tolerance: 1e-16,
        cost_tolerance: tolerance,
        cost_floor: 1e-12,
        first_step: 0.5,
        ..Settings::default()
    }
}

/// A search for starting values: [`Descent::finish`] its result.
pub(crate) struct VariogramSearch<'a> {
    pub layout: &'a Layout,
    /// How many starts to try for each scale, angle and shape.
    pub effort: usize,
    /// The most steps of any one descent.
    pub iterations: usize,
    pub progress: &'a Progress,
}

impl VariogramSearch<'_> {
    /// Takes the best descent from `seeds` and the layout's own starts, and then tries to improve on it.
    pub(crate) fn run<O: Objective>(&self, objective: &O, seeds: Vec<Vec<f64>>) -> Result<Descent<O>> {
        let layout = self.layout;
        let nonlinear = layout.roles().filter(|role| !role.is_variance()).count();
        let mut starts = layout.starts();
        let seeded = if seeds.is_empty() { None } else { Some(self.best_descent(objective, seeds)?) };
        let mut best = match seeded {
            Some(seeded) if seeded.cost() <= PERFECT => return Ok(seeded),
            seeded => {
                let trials = starts.by_ref().take(1 + self.effort * nonlinear.min(12));
                let fresh = self.best_descent(objective, trials.collect())?;
                seeded.filter(|seeded| !fresh.beats(seeded)).unwrap_or(fresh)
            }
        };
        let parts = layout.decode(&best.point).structures.len();
        for _ in 0..if parts > 1 && nonlinear > 0 && self.effort > 0 { MOST_PASSES } else { 0 } {
            if best.cost() <= PERFECT {
                break;
            }
            let mut trials = self.swaps(&best.point);
            for part in 0..parts {
                let moves = |role: &Role| role.structure() == Some(part) && !role.is_variance();
                for mut start in
                    starts.by_ref().take(self.effort * layout.roles().filter(moves).count().min(2))
                {
                    let others =
                        layout.roles().enumerate().filter(|(_, role)| role.structure() != Some(part));
                    others.for_each(|(i, _)| start[i] = best.point[i]);
                    trials.push(start);
                }
            }
            let moved = self.best_descent(&best.objective, trials)?;
            if !moved.beats(&best) {
                break;
            }
            best = moved;
        }
        Ok(best)
    }

    /// The points at which two structures have swapped their sills and their ranges.
    fn swaps(&self, point: &[f64]) -> Vec<Vec<f64>> {
        let model = self.layout.decode(point);
        let pairs = (0..model.structures.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
        let swap = |(a, b): (usize, usize)| {
            let mut swapped = model.clone();
            for (to, from) in [(a, b), (b, a)] {
                let (to, from) = (&mut swapped.structures[to], &model.structures[from]);
                let factor = half_way(from) / half_way(to);
                let scales: Vec<f64> = from.anisotropy.scales().iter().map(|scale| scale * factor).collect();
                to.anisotropy = Anisotropy::unchecked(&scales, from.anisotropy.angles());
                to.sill = from.sill;
            }
            self.layout.encode(&swapped)
        };
        pairs.map(swap).collect()
    }

    /// Successive halving: ever longer descents, each from the best third of the last.
    fn best_descent<O: Objective>(&self, objective: &O, starts: Vec<Vec<f64>>) -> Result<Descent<O>> {
        let mut trials: Vec<_> =
            starts.into_iter().map(|start| Descent::new(objective.restart(), start)).collect();
        for steps in [10, 20, 100] {
            trials.par_iter_mut().filter(|descent| !descent.stop.converged()).try_for_each(|descent| {
                let left = self.iterations.saturating_sub(descent.history.len().saturating_sub(1));
                descent.advance(self.layout, steps.min(left), O::PRECISION.max(1e-7), self.progress)
            })?;
            let mut costs: Vec<f64> = trials.iter().map(Descent::cost).collect();
            costs.sort_by(f64::total_cmp);
            // Descents that have converged to the same minimum count as one.
            costs.dedup_by(|later, earlier| *later <= (1.0 + MARGIN) * *earlier);
            let limit = costs[(trials.len() / 3).max(1).min(costs.len() - 1)];
            trials.retain(|descent| descent.cost() <= (1.0 + MARGIN) * limit + PERFECT);
        }
        let lowest = (1..trials.len())
            .fold(0, |best, next| if trials[next].beats(&trials[best]) { next } else { best });
        Ok(trials.swap_remove(lowest))
    }
}

/// Roughly the scaled distance at which a structure's correlation has fallen to a half.
fn half_way(structure: &Structure) -> f64 {
    let mut distances = (0..60).map(|step| 0.02 * 1.1f64.powi(step));
    distances.find(|&h| structure.family.correlation(h, structure.shape) <= 0.5).unwrap_or(1.0)
}
