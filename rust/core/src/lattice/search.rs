//! The search for λ, the centre weight and ν, on one order of elimination.

use std::cell::RefCell;

use argmin::core::{CostFunction, Executor};
use argmin::solver::brent::BrentOpt;

use super::basis::LatticePoints;
use super::factor::Factor;
use super::gcv;
use super::parameters::{LatticeParameters, SearchedParameter, Start, Unknown};
use super::prior::{CoefficientPrior, Skeleton};
use super::settings::NoiseCriterion;
use super::system::{Evidence, NormalEquations, ReplicateGroup};
use crate::{Error, Progress, Result, optimize};

/// The step of the finite differences, in the coordinates of the search.
const STEP: f64 = 1e-4;

/// Generalised cross-validation may have several minima, so it is first tried at this many ratios.
const GCV_TRIALS: usize = 12;

/// A minimum this near to a bound, in the coordinates of the search, is on it.
const ON_BOUND: f64 = 0.05;

/// The data, and all that has been built for the current parameters.
pub(super) struct LatticeSearch<'a> {
    skeleton: &'a Skeleton,
    sites: &'a LatticePoints,
    weights: &'a [f64],
    groups: &'a [ReplicateGroup],
    pub parameters: LatticeParameters,
    pub prior: CoefficientPrior,
    pub systems: Vec<NormalEquations>,
    pub factor: Factor,
    pub evaluations: usize,
}

impl<'a> LatticeSearch<'a> {
    /// Ends with the best parameters, and their prior and systems.
    pub(super) fn run(
        mut start: Start,
        skeleton: &'a Skeleton,
        (sites, weights, groups): (&'a LatticePoints, &'a [f64], &'a [ReplicateGroup]),
        progress: &Progress,
    ) -> Result<Self> {
        let prior = CoefficientPrior::new(skeleton, start.parameters.center_weights.clone(), progress)?;
        let mean_weight = weights.iter().sum::<f64>() / weights.len() as f64;
        let unit = mean_weight * start.parameters.basis(skeleton, &prior).typical_variance();
        start.read(
            SearchedParameter::NoiseRatio,
            "noise_ratio",
            start.noise_ratio,
            0.0,
            [1e-7, 0.1, 1e4].map(|x| x * unit),
        )?;
        let Start { parameters, mut unknowns, noise_criterion, .. } = start;
        let (systems, factor, evaluations) = Default::default();
        let mut search =
            Self { skeleton, sites, weights, groups, parameters, prior, systems, factor, evaluations };
        search.rebuild(progress)?;

        let count = unknowns.len();
        let (is_noise, by_gcv) = (
            |unknown: &Unknown| unknown.role == SearchedParameter::NoiseRatio,
            noise_criterion == NoiseCriterion::Gcv,
        );
        if let Some(noise) = unknowns.last_mut().filter(|unknown| is_noise(unknown) && (count > 1 || !by_gcv))
        {
            // With other unknowns this only starts the joint search.
            noise.at =
                search.along_noise(noise, if count == 1 { 0.003 } else { 0.3 }, Self::cost, progress)?;
            search.parameters.noise_ratio = noise.value(noise.at);
        }
        if !unknowns.iter().all(is_noise) {
            search.jointly(&unknowns, progress)?;
        }
        if let Some(noise) = unknowns.last().filter(|unknown| by_gcv && is_noise(unknown)) {
            search.by_gcv(noise, progress)?;
        }
        Ok(search)
    }

    fn rebuild(&mut self, progress: &Progress) -> Result<()> {
        self.systems.clear();
        if self.prior.center_weights != self.parameters.center_weights {
            self.prior =
                CoefficientPrior::new(self.skeleton, self.parameters.center_weights.clone(), progress)?;
        }
        let basis = self.parameters.basis(self.skeleton, &self.prior);
        let system = |group| NormalEquations::new(basis, self.sites, self.weights, group, progress);
        self.systems = self.groups.iter().map(system).collect::<Result<_>>()?;
        Ok(())
    }

    /// Minus the log-likelihood, less a constant that holds the units of y. Infinite where rounding
    /// leaves no factor.
    fn cost(&mut self, progress: &Progress) -> Result<f64> {
        let (basis, noise_ratio) =
            (self.parameters.basis(self.skeleton, &self.prior), self.parameters.noise_ratio);
        let mut evidence = Evidence::default();
        self.evaluations += 1;
        for system in &self.systems {
            if !system.factor(basis, noise_ratio, &mut self.factor, progress)? {
                return Ok(f64::INFINITY);
            }
            evidence.add(system.evidence(basis, noise_ratio, &self.factor, progress)?.0);
        }
        Ok(-evidence.gain())
    }

    /// The logarithm of the generalised cross-validation score of all the replicates together.
    fn gcv_cost(&mut self, progress: &Progress) -> Result<f64> {
        let (basis, mut sums) = (self.parameters.basis(self.skeleton, &self.prior), gcv::Sums::default());
        self.evaluations += 1;
        for (system, group) in self.systems.iter().zip(self.groups) {
            if !system.factor(basis, self.parameters.noise_ratio, &mut self.factor, progress)? {
                return Ok(f64::INFINITY);
            }
            let half_solved = system.evidence(basis, self.parameters.noise_ratio, &self.factor, progress)?.1;
            sums.add(basis, (self.sites, self.weights, group), &self.factor, half_solved, progress)?;
        }
        Ok(sums.log_score())
    }

    fn by_gcv(&mut self, noise: &Unknown, progress: &Progress) -> Result<()> {
        let step = (noise.high - noise.low) / (GCV_TRIALS - 1) as f64;
        let (mut least, mut best) = (f64::INFINITY, noise.at);
        for at in (0..GCV_TRIALS).map(|trial| noise.low + step * trial as f64) {
            self.parameters.noise_ratio = noise.value(at);
            let cost = self.gcv_cost(progress)?;
            if cost < least {
                (least, best) = (cost, at);
            }
        }
        let around = Unknown {
            low: noise.low.max(best - step),
            high: noise.high.min(best + step),
            at: best,
            ..*noise
        };
        let at = self.along_noise(&around, 0.003, Self::gcv_cost, progress)?;
        if step > 0.0 && at < noise.low + ON_BOUND {
            progress.warn(
                "generalised cross-validation chose the lowest noise_ratio, so the surface follows any noise in the \
                 values; compare it with the fit by likelihood, noise_ratio=None",
            );
        }
        self.parameters.noise_ratio = noise.value(at);
        Ok(())
    }

    /// Brent's method, which needs no gradient and so takes one factorisation a step.
    fn along_noise(
        &mut self,
        noise: &Unknown,
        tolerance: f64,
        criterion: fn(&mut Self, &Progress) -> Result<f64>,
        progress: &Progress,
    ) -> Result<f64> {
        struct Line<F>(RefCell<F>);
        impl<F: FnMut(f64) -> Result<f64>> CostFunction for Line<F> {
            type Param = f64;
            type Output = f64;
            fn cost(&self, at: &f64) -> std::result::Result<f64, argmin::core::Error> {
                Ok(self.0.borrow_mut()(*at)?)
            }
        }
        let cost = |at: f64| {
            self.parameters.noise_ratio = noise.value(at);
            // A large finite cost that falls as λ grows leads the search back to where the matrix can be
            // factored.
            Ok(criterion(self, progress)?.min(1e30 * (1.0 + noise.high - at)))
        };
        let solver = BrentOpt::new(noise.low, noise.high).set_tolerance(0.0, tolerance);
        let outcome = Executor::new(Line(RefCell::new(cost)), solver)
            .configure(|state| state.max_iters(100))
            .ctrlc(false)
            .run()
            .map_err(|error| error.downcast().unwrap_or_else(|other| Error::Numerical(other.to_string())))?;
        Ok(outcome.state.param.unwrap_or(noise.at))
    }

    /// Sets the unknowns, and rebuilds whatever depends on those that changed.
    fn move_to(&mut self, unknowns: &[Unknown], point: &[f64], progress: &Progress) -> Result<()> {
        let before = (self.parameters.center_weights[0], self.parameters.nu);
        unknowns
            .iter()
            .zip(point)
            .for_each(|(unknown, &at)| self.parameters.set(unknown.role, unknown.value(at)));
        if before != (self.parameters.center_weights[0], self.parameters.nu) {
            self.rebuild(progress)?;
        }
        Ok(())
    }

    fn jointly(&mut self, unknowns: &[Unknown], progress: &Progress) -> Result<()> {
        let cost = |point: &[f64], gradient: &mut [f64]| {
            self.move_to(unknowns, point, progress)?;
            let cost = self.cost(progress)?;
            // λ is last, and goes first because it needs no new basis.
            for (index, slope) in gradient.iter_mut().enumerate().rev() {
                let mut moved = point.to_vec();
                moved[index] += STEP;
                self.move_to(unknowns, &moved, progress)?;
                *slope = (self.cost(progress)? - cost) / STEP;
            }
            Ok(cost)
        };
        let bounds = unknowns.iter().map(|unknown| (unknown.low, unknown.high)).collect();
        let limits = optimize::Settings {
            gradient_tolerance: 1e-2,
            cost_tolerance: 1e-6,
            cost_floor: 100.0,
            max_evaluations: 60,
            ..Default::default()
        };
        let start: Vec<f64> = unknowns.iter().map(|unknown| unknown.at).collect();
        let minimum = optimize::minimize(cost, start, &bounds, &limits)?;
        if !minimum.stop.converged() {
            progress.warn(
                "the search for the lattice's parameters stopped at its limit; fix nu or center_weight",
            );
        }
        self.move_to(unknowns, &minimum.point, progress)
    }
}
