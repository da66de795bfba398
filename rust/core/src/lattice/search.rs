//! Maximum likelihood over λ, the centre weight and ν, on one order of elimination.

use std::cell::RefCell;

use argmin::core::{CostFunction, Executor};
use argmin::solver::brent::BrentOpt;
use serde::{Deserialize, Serialize};

use super::basis::{Basis, LatticePoints};
use super::factor::Factor;
use super::layout::NodeLayout;
use super::prior::{CoefficientPrior, Skeleton};
use super::settings::{CenterWeight, LatticeSettings, LevelWeights};
use super::system::{Evidence, NormalEquations, ReplicateGroup};
use crate::model::Parameter;
use crate::{Error, Progress, Result, optimize};

/// Squares of the centre weight are summed with the data's, which they must not swamp or overflow.
const LARGEST_CENTER_WEIGHT: f64 = 1e6;

/// The step of the finite differences, in the coordinates of the search.
const STEP: f64 = 1e-4;

/// The values that define the covariance, but for σ².
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct LatticeParameters {
    /// One for each node.
    pub center_weights: Vec<f64>,
    pub level_weights: Vec<f64>,
    pub nu: Option<f64>,
    pub noise_ratio: f64,
    pub normalize: bool,
}

impl LatticeParameters {
    pub(super) fn basis<'a>(&'a self, skeleton: &'a Skeleton, prior: &'a CoefficientPrior) -> Basis<'a> {
        Basis { skeleton, prior, level_weights: &self.level_weights, normalize: self.normalize }
    }

    fn set(&mut self, role: SearchedParameter, value: f64) {
        match role {
            SearchedParameter::NoiseRatio => self.noise_ratio = value,
            SearchedParameter::CenterWeight => self.center_weights.fill(value),
            SearchedParameter::Smoothness => {
                self.nu = Some(value);
                self.share(
                    (0..self.level_weights.len()).map(|level| (-2.0 * value * level as f64).exp2()).collect(),
                );
            }
        }
    }

    fn share(&mut self, weights: Vec<f64>) {
        let total: f64 = weights.iter().sum();
        self.level_weights = weights.into_iter().map(|weight| weight / total).collect();
    }
}

#[derive(Clone, Copy, PartialEq)]
enum SearchedParameter {
    NoiseRatio,
    CenterWeight,
    Smoothness,
}

/// A free parameter. The search moves in the log of its distance from `floor`.
struct Unknown {
    role: SearchedParameter,
    floor: f64,
    low: f64,
    high: f64,
    at: f64,
}

impl Unknown {
    fn value(&self, at: f64) -> f64 {
        self.floor + at.exp()
    }
}

/// The parameters as the settings give them, and those among them that are to be fitted.
pub(super) struct Start {
    parameters: LatticeParameters,
    unknowns: Vec<Unknown>,
    noise_ratio: Parameter,
}

impl Start {
    pub(super) fn new(settings: &LatticeSettings, layout: &NodeLayout) -> Result<Self> {
        let (nodes, levels, bound) =
            (layout.centers.len(), settings.levels, layout.plan.domain.neighbor_weight());
        let parameters = LatticeParameters {
            center_weights: vec![bound + 0.01; nodes],
            level_weights: vec![0.0; levels],
            nu: None,
            noise_ratio: 1.0,
            normalize: settings.normalize,
        };
        let mut start = Self { parameters, unknowns: Vec::new(), noise_ratio: settings.noise_ratio };
        let check_weight = |weight: f64| {
            ensure!(
                weight > bound && weight <= LARGEST_CENTER_WEIGHT,
                "center_weight must exceed {bound}, the sum of a node's neighbours' weights, and be at most \
                 {LARGEST_CENTER_WEIGHT:e}; got {weight}. Try {}, or more for a shorter range",
                bound + 0.01
            );
            Ok(())
        };
        match &settings.center_weight {
            CenterWeight::LongRange => {}
            CenterWeight::Uniform(weight) => {
                stated(*weight).try_for_each(check_weight)?;
                start.read(
                    SearchedParameter::CenterWeight,
                    "center_weight",
                    *weight,
                    bound,
                    [1e-4, 0.2, 100.0],
                )?;
            }
            CenterWeight::ByLevel(weights) => {
                let given = weights.len();
                ensure!(
                    given == levels,
                    "center_weight has {given} values: give one, or one for each of the {levels} levels"
                );
                for (level, &weight) in layout.levels.iter().zip(weights) {
                    start.parameters.center_weights[level.nodes.clone()].fill(weight);
                }
            }
            CenterWeight::ByNode(weights) => {
                let given = weights.len();
                ensure!(
                    given == nodes,
                    "center_weight has {given} values: give one for each of the {nodes} nodes"
                );
                start.parameters.center_weights.clone_from(weights);
            }
        }
        start.parameters.center_weights.iter().copied().try_for_each(check_weight)?;
        match &settings.level_weights {
            LevelWeights::Given(weights) => start.parameters.share(weights.clone()),
            LevelWeights::Smoothness(nu) => {
                for value in stated(*nu) {
                    ensure!((0.0..=20.0).contains(&value), "nu must be from 0 to 20, not {value}");
                }
                start.read(SearchedParameter::Smoothness, "nu", *nu, -1.0, [1.0, 2.0, 5.0])?;
            }
        }
        for value in stated(settings.noise_ratio) {
            ensure!(
                (1e-100..=1e100).contains(&value),
                "noise_ratio must be positive and finite, not {value}; for data with no noise try 1e-6"
            );
        }
        Ok(start)
    }

    pub(super) fn fixed(parameters: LatticeParameters) -> Self {
        Self { noise_ratio: Parameter::Fixed(parameters.noise_ratio), parameters, unknowns: Vec::new() }
    }

    /// `usual` are the low bound, the start and the high bound where none is stated, less `floor`.
    fn read(
        &mut self,
        role: SearchedParameter,
        name: &str,
        given: Parameter,
        floor: f64,
        usual: [f64; 3],
    ) -> Result<()> {
        let value = match given {
            Parameter::Fixed(value) => value,
            Parameter::Free { start, low, high } => {
                let [usual_low, usual_start, usual_high] = usual.map(|offset| floor + offset);
                let low = low.unwrap_or_else(|| stated(given).fold(usual_low, f64::min));
                let high = high.unwrap_or_else(|| stated(given).fold(usual_high, f64::max));
                ensure!(low <= high, "{name} has the bounds {low} and {high}: put the lower one first");
                let value = start.unwrap_or(usual_start).clamp(low, high);
                let [low, high, at] = [low, high, value].map(|value| (value - floor).ln());
                self.unknowns.push(Unknown { role, floor, low, high, at });
                value
            }
        };
        self.parameters.set(role, value);
        Ok(())
    }
}

fn stated(parameter: Parameter) -> impl Iterator<Item = f64> {
    let values = match parameter {
        Parameter::Fixed(value) => [Some(value), None, None],
        Parameter::Free { start, low, high } => [start, low, high],
    };
    values.into_iter().flatten()
}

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
        let Start { parameters, mut unknowns, .. } = start;
        let (systems, factor, evaluations) = Default::default();
        let mut search =
            Self { skeleton, sites, weights, groups, parameters, prior, systems, factor, evaluations };
        search.rebuild(progress)?;

        let count = unknowns.len();
        if let Some(noise) =
            unknowns.last_mut().filter(|unknown| unknown.role == SearchedParameter::NoiseRatio)
        {
            // With other unknowns this only starts the joint search.
            noise.at = search.along_noise(noise, if count == 1 { 0.003 } else { 0.3 }, progress)?;
            search.parameters.noise_ratio = noise.value(noise.at);
        }
        if unknowns.iter().any(|unknown| unknown.role != SearchedParameter::NoiseRatio) {
            search.jointly(&unknowns, progress)?;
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

    /// Brent's method, which needs no gradient and so takes one factorisation a step.
    fn along_noise(&mut self, noise: &Unknown, tolerance: f64, progress: &Progress) -> Result<f64> {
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
            Ok(self.cost(progress)?.min(1e30 * (1.0 + noise.high - at)))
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
