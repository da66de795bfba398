//! The descent to a minimum of `−2 log L`: by Newton steps on the average information where the
//! likelihood is exact, and by L-BFGS-B elsewhere.

use std::cell::OnceCell;

use super::objective::{LikelihoodObjective, or_infinity};
use crate::Result;
use crate::model::not_positive_definite;
use crate::optimize::{Bounds, Settings, least_squares, minimize};

/// The cost is shifted to start at this value, so that the data's units do not matter. The trust region turns
/// to BFGS updates once a step gains less than a thousandth of the cost, and so less than 2.
const START_COST: f64 = 2000.0;
/// A floor on the cost, so high that the minimisers' relative tolerance is an absolute one.
const ABSOLUTE: f64 = 1e9;
/// The information is reused until an entry of the vector has moved this far.
const STALE: f64 = 0.3;
/// The first offset of a variance, as a share of the data's: a usual small nugget.
const FIRST_OFFSET: f64 = 0.05;

#[derive(Clone, Debug)]
pub(super) struct LikelihoodDescent {
    pub point: Vec<f64>,
    pub cost: f64,
    pub converged: bool,
}

/// A point that the search has evaluated.
struct Visit {
    point: Vec<f64>,
    gradient: Vec<f64>,
    cost: f64,
}

impl Visit {
    /// How far the cost falls on the way to `minimum`, if it is quadratic.
    fn expected_gain(&self, minimum: &[f64]) -> f64 {
        let steps = minimum.iter().zip(&self.point).map(|(to, from)| to - from);
        -0.5 * steps.zip(&self.gradient).map(|(step, slope)| step * slope).sum::<f64>()
    }
}

/// The layout's vector, with `log(x + offset)` for each entry that has an offset.
struct Warp<'a> {
    offsets: &'a [Option<f64>],
    limits: &'a Bounds,
}

impl Warp<'_> {
    fn forward(&self, point: &[f64]) -> Vec<f64> {
        point
            .iter()
            .zip(self.offsets)
            .map(|(&x, offset)| offset.map_or(x, |offset| (x + offset).ln()))
            .collect()
    }

    fn bounds(&self) -> Bounds {
        Bounds { lower: self.forward(&self.limits.lower), upper: self.forward(&self.limits.upper) }
    }

    /// An entry on a bound comes back exactly on it.
    fn back(&self, warped: &[f64]) -> Vec<f64> {
        let bounds = self.bounds();
        let entry = |i: usize| match self.offsets[i] {
            _ if warped[i] <= bounds.lower[i] => self.limits.lower[i],
            _ if warped[i] >= bounds.upper[i] => self.limits.upper[i],
            Some(offset) => warped[i].exp() - offset,
            None => warped[i],
        };
        (0..warped.len()).map(entry).collect()
    }

    /// The derivative of [`Self::back`] in one entry.
    fn rate(&self, warped: &[f64], index: usize) -> f64 {
        self.offsets[index].map_or(1.0, |_| warped[index].exp())
    }
}

impl LikelihoodObjective<'_> {
    /// Descends until `−2 log L` is within about `tolerance` of a minimum.
    ///
    /// A variance `v` moves as `log(v + offset)`. That is as well scaled as its logarithm, and still
    /// reaches the floor in a step or two. If `v` ends far below the offset, a smaller one follows.
    pub(super) fn descend(&self, start: Vec<f64>, tolerance: f64) -> Result<LikelihoodDescent> {
        let mut offsets: Vec<Option<f64>> =
            self.layout.roles().map(|role| role.is_variance().then_some(FIRST_OFFSET)).collect();
        let mut descent = self.descend_with(&start, &offsets, tolerance)?;
        for _ in 0..3 {
            let (mut again, lowest) = (false, &self.layout.bounds().lower);
            for ((offset, &value), &low) in offsets.iter_mut().zip(&descent.point).zip(lowest) {
                if value > low && offset.is_some_and(|offset| value < 0.02 * offset) {
                    (*offset, again) = (Some(value), true);
                }
            }
            if again {
                descent = self.descend_with(&descent.point, &offsets, tolerance)?;
            }
        }
        Ok(descent)
    }

    fn descend_with(
        &self,
        start: &[f64],
        offsets: &[Option<f64>],
        tolerance: f64,
    ) -> Result<LikelihoodDescent> {
        let (warp, size) = (Warp { offsets, limits: self.layout.bounds() }, start.len());
        let origin = OnceCell::new();
        let evaluate = |warped: &[f64], gradient: &mut [f64], information: &mut [f64]| {
            let cost = or_infinity(self.evaluate(&warp.back(warped), gradient, information))?;
            let rate = |index: usize| warp.rate(warped, index);
            gradient.iter_mut().enumerate().for_each(|(i, slope)| *slope *= rate(i));
            information
                .iter_mut()
                .enumerate()
                .for_each(|(i, entry)| *entry *= rate(i / size) * rate(i % size));
            if origin.get().is_none() && !cost.is_finite() {
                return Err(not_positive_definite());
            }
            Ok(cost - origin.get_or_init(|| cost) + START_COST)
        };
        let settings = Settings {
            max_iterations: 300,
            max_evaluations: 600,
            gradient_tolerance: 0.5 * tolerance.sqrt(),
            cost_tolerance: tolerance / ABSOLUTE,
            cost_floor: ABSOLUTE,
            first_step: 1.0,
            memory: 30,
        };
        let (start, bounds) = (warp.forward(start), warp.bounds());
        let minimum = if self.likelihood.is_exact() {
            let (mut kept, mut kept_at) = (vec![0.0; size * size], vec![f64::INFINITY; size]);
            let mut best: Option<Visit> = None;
            let expand = |warped: &[f64], gradient: &mut [f64], information: &mut [f64]| {
                // If both the predicted and the actual gain are within the tolerance, this is the last step,
                // which needs no gradient.
                if let (Some(best), Some(origin)) = (&best, origin.get())
                    && best.expected_gain(warped) < tolerance
                {
                    let cost = self.cost(&warp.back(warped))? - origin + START_COST;
                    if (0.0..tolerance).contains(&(best.cost - cost)) {
                        return Ok(cost);
                    }
                }
                let is_fresh = warped.iter().zip(&kept_at).all(|(now, then)| (now - then).abs() < STALE);
                let cost = evaluate(warped, gradient, if is_fresh { &mut [] } else { information })?;
                if is_fresh {
                    information.copy_from_slice(&kept);
                } else if cost.is_finite() {
                    (kept, kept_at) = (information.to_vec(), warped.to_vec());
                }
                if best.as_ref().is_none_or(|best| cost < best.cost) {
                    best = Some(Visit { point: warped.to_vec(), gradient: gradient.to_vec(), cost });
                }
                Ok(cost)
            };
            least_squares(expand, start, &bounds, &settings)?
        } else {
            // The tolerance is tighter here, since no quadratic model confirms that a small gain is the last.
            let settings =
                Settings { cost_tolerance: 0.01 * tolerance / ABSOLUTE, first_step: 0.5, ..settings };
            minimize(|warped, gradient| evaluate(warped, gradient, &mut []), start, &bounds, &settings)?
        };
        Ok(LikelihoodDescent {
            point: warp.back(&minimum.point),
            cost: origin.get().unwrap_or(&0.0) + (minimum.cost - START_COST),
            converged: minimum.stop.converged(),
        })
    }
}
