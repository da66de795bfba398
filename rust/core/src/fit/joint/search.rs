//! One candidate model, and the search for its best penalised likelihood.

use std::sync::Arc;

use super::covariance::{Frame, Shifts, parts};
use super::prior::{Information, Prior};
use super::shifts::{CHANNELS, Shift, matrix_of};
use crate::fit::layout::{Layout, Role};
use crate::fit::vecchia::Vecchia;
use crate::geometry::{Anisotropy, Points};
use crate::kriging::Observations;
use crate::model::spline::add_weighted;
use crate::model::{Model, Part, Sites};
use crate::optimize::small::dot;
use crate::optimize::{Bounds, Settings, minimize};
use crate::{Error, Progress, Result};

/// The standard deviation of a weak prior on the logarithm of each sill, scale and nugget. It keeps
/// a fit to few points off the ridge along which sill and scale grow together.
const CONSTANT_SPREAD: f64 = 2.0;

/// How far the typical sill of a field may pass the stationary one.
const SILL_HEADROOM: f64 = 1.25;

/// A likelihood with its places.
pub(super) struct Sample {
    pub likelihood: Vecchia,
    pub frame: Frame,
    /// The number of values in it.
    pub count: f64,
}

impl Sample {
    pub(super) fn new(likelihood: Vecchia, observations: &Observations) -> Self {
        let count = likelihood.conditionals().map(|conditional| conditional.1 as f64).sum();
        Self { frame: Frame::new(observations, likelihood.rows()), likelihood, count }
    }
}

/// One value's information on each constant and on the shifts.
pub(super) struct Curvature {
    constants: Vec<f64>,
    pub shifts: Information,
}

#[derive(Clone)]
pub(super) struct Candidate {
    pub layout: Layout,
    pub constants: Vec<f64>,
    pub prior: Prior,
    /// `−log L` plus the penalties, at the end of the last search.
    pub cost: f64,
    /// The highest value of each constant.
    ceilings: Vec<f64>,
    parts: Arc<[Part]>,
}

impl Candidate {
    pub(super) fn new(layout: Layout, prior: Prior, points: &Points) -> Self {
        let constants = layout.start();
        Self {
            parts: parts(&layout.decode(&constants), points),
            ceilings: layout.bounds().upper.clone(),
            layout,
            constants,
            prior,
            cost: f64::INFINITY,
        }
    }

    /// Starts two structures from a fitted one: the first keeps its rise at short lags but levels
    /// off sooner, and the second keeps its own start.
    pub(super) fn start_by_splitting(&mut self, single: &Self, extent: f64) {
        let (mut model, fitted) = (self.model(), single.model());
        let (short, whole) = (&mut model.structures[0], &fitted.structures[0]);
        let scale = whole.anisotropy.scales()[0];
        let shrink = (0.05 * extent / scale).min(0.7);
        short.anisotropy = Anisotropy::unchecked(&[shrink * scale], [0.0; 3]);
        short.sill = whole.sill * shrink.powf(2.0 * whole.shape.min(0.75));
        model.nugget = fitted.nugget;
        (self.constants, self.prior) = (self.layout.encode(&model), single.prior.clone());
    }

    /// The number of fitted parameters that hold for the whole map.
    pub(super) fn constant_count(&self) -> usize {
        self.constants.len() + self.prior.constant_shift().iter().filter(|shift| **shift != 0.0).count()
    }

    /// Whether the first of two structures is the shorter in every direction.
    pub(super) fn is_short_and_long(&self, axes: usize) -> bool {
        let scale = |part: usize| self.model().structures[part].anisotropy.scales()[0];
        let mut relative = self.prior.constant_shift();
        add_weighted(&mut relative, -1.0, &self.prior.later);
        let stretches = matrix_of(&relative, axes).eigen().0;
        stretches.iter().all(|stretch| scale(0) * (0.5 * stretch).exp() < scale(1))
    }

    /// Fixes the sill and the scale of every structure but the first, which must be isotropic.
    pub(super) fn hold_later_structures(&mut self) {
        let (model, roles) = (self.model(), self.layout.roles().collect::<Vec<_>>());
        for (index, role) in roles.into_iter().enumerate().rev() {
            let value = match role {
                Role::Sill(part @ 1..) => model.structures[part].sill,
                Role::Scale(part @ 1.., _) => model.structures[part].anisotropy.scales()[0],
                _ => continue,
            };
            self.layout.fix(index, value);
            self.constants.remove(index);
            self.ceilings.remove(index);
        }
    }

    /// Keeps the first sill near its present value. Under a huge sill, slight changes of σ would
    /// trace the field itself at almost no cost to the prior.
    pub(super) fn cap_sill(&mut self) {
        if let Some(index) = self.layout.roles().position(|role| role == Role::Sill(0)) {
            self.ceilings[index] = self.ceilings[index].min(self.constants[index] + SILL_HEADROOM.ln());
        }
    }

    pub(super) fn model(&self) -> Model {
        self.layout.decode(&self.constants)
    }

    pub(super) fn sites(&self, frame: &Frame) -> Sites {
        frame.records(&self.parts, &self.model(), &self.prior.shifts()).sites
    }

    /// The mean outer product of the values' scores, by finite differences. Unlike the expected
    /// information it grows with heavy tails, which then count for less.
    pub(super) fn curvature(&self, sample: &Sample, progress: &Progress) -> Result<Curvature> {
        const STEP: f64 = 1e-3;
        let costs = |constants: &[f64], shifts: &Shifts| -> Result<Vec<f64>> {
            let sites = sample.frame.records(&self.parts, &self.layout.decode(constants), shifts).sites;
            let innovations = sample.likelihood.innovations(&sites, progress)?.into_iter();
            Ok(innovations
                .map(|(error, log_variance)| 0.5 * (log_variance + error * error * (-log_variance).exp()))
                .collect())
        };
        let here = costs(&self.constants, &self.prior.shifts())?;
        let scores = |there: Vec<f64>| -> Vec<f64> {
            there
                .iter()
                .zip(&here)
                .map(|(there, here)| (there - here) / (STEP * sample.count.sqrt()))
                .collect()
        };
        let mut by_channel = vec![vec![0.0; here.len()]; CHANNELS];
        for channel in (0..CHANNELS).filter(|&channel| self.prior.is_free(channel)) {
            let (mut shifts, mut step) = (self.prior.shifts(), Shift::default());
            step[channel] = STEP;
            shifts.nodes.iter_mut().for_each(|node| add_weighted(node, 1.0, &step));
            by_channel[channel] = scores(costs(&self.constants, &shifts)?);
        }
        let of_constant = |index: usize| {
            let mut constants = self.constants.clone();
            constants[index] +=
                if constants[index] + STEP > self.layout.bounds().upper[index] { -STEP } else { STEP };
            let scores = scores(costs(&constants, &self.prior.shifts())?);
            Ok(dot(&scores, &scores))
        };
        Ok(Curvature {
            constants: (0..self.constants.len()).map(of_constant).collect::<Result<_>>()?,
            shifts: std::array::from_fn(|i| std::array::from_fn(|j| dot(&by_channel[i], &by_channel[j]))),
        })
    }

    /// The penalised cost and its gradient, after a step in the scaled variables.
    pub(super) fn evaluate(
        &self,
        sample: &Sample,
        units: &[f64],
        step: &[f64],
        gradient: &mut [f64],
        progress: &Progress,
    ) -> Result<(f64, Vec<f64>, Prior)> {
        let (by_constant, by_prior) = gradient.split_at_mut(units.len());
        let constants: Vec<f64> =
            (0..units.len()).map(|index| self.constants[index] + units[index] * step[index]).collect();
        let (model, prior) = (self.layout.decode(&constants), self.prior.moved(&step[units.len()..]));
        let shifts = prior.shifts();
        let records = sample.frame.records(&self.parts, &model, &shifts);
        let (deviance, by_site) = sample.likelihood.evaluate(&records.sites, progress)?;
        let (by_model, by_node) = sample.frame.pull_back(&records, &by_site, &model, &shifts.spline);
        self.layout.chain(&model, &by_model, by_constant);
        prior.pull_back(by_node, 0.5, by_prior);
        let mut cost = 0.5 * deviance + prior.penalty();
        for (index, (role, likely)) in self.layout.roles().zip(self.layout.start()).enumerate() {
            let precision = if matches!(role, Role::Angle(..)) { 0.0 } else { CONSTANT_SPREAD.powi(-2) };
            let excess = constants[index] - likely;
            cost += 0.5 * precision * excess * excess;
            by_constant[index] = units[index] * (0.5 * by_constant[index] + precision * excess);
        }
        Ok((cost, constants, prior))
    }

    /// Searches from the present values, for at most `evaluations` of the likelihood, and advances
    /// `progress` by that many.
    pub(super) fn improve(
        &mut self,
        sample: &Sample,
        curvature: &Curvature,
        evaluations: usize,
        progress: &Progress,
    ) -> Result<()> {
        self.prior.prepare(&curvature.shifts, sample.count)?;
        let units: Vec<f64> = curvature
            .constants
            .iter()
            .map(|information| (1.0 + sample.count * information).sqrt().recip())
            .collect();
        let mut bounds = Bounds::none(units.len() + self.prior.len());
        for (index, unit) in units.iter().enumerate() {
            bounds.lower[index] = (self.layout.bounds().lower[index] - self.constants[index]) / unit;
            bounds.upper[index] = (self.ceilings[index] - self.constants[index]).max(0.0) / unit;
        }
        // The tolerance is absolute, since the values' units add a constant to the cost.
        let (tolerance, floor) = (0.02 + 1e-5 * sample.count, 1e15);
        let settings = Settings {
            max_evaluations: evaluations,
            cost_tolerance: tolerance / floor,
            cost_floor: floor,
            gradient_tolerance: 1e-3,
            first_step: 1.0 + 0.05 * sample.count.sqrt(),
            memory: 20,
            ..Settings::default()
        };
        let (mut best, mut used) = (None::<(f64, Vec<f64>, Prior)>, 0);
        let cost = |step: &[f64], gradient: &mut [f64]| {
            used += 1;
            progress.advance(1)?;
            match self.evaluate(sample, &units, step, gradient, progress) {
                Ok(found) => {
                    let cost = found.0;
                    if best.as_ref().is_none_or(|best| cost < best.0) {
                        best = Some(found);
                    }
                    Ok(cost)
                }
                // A step too far; the line search backs off.
                Err(error) if error != Error::Interrupted && best.is_some() => Ok(f64::INFINITY),
                Err(error) => Err(error),
            }
        };
        minimize(cost, vec![0.0; bounds.lower.len()], &bounds, &settings)?;
        if let Some(best) = best {
            (self.cost, self.constants, self.prior) = best;
        }
        progress.advance(evaluations.saturating_sub(used))
    }
}
