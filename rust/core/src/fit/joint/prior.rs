//! The shifts as a sum over lattices from coarse to fine, with independent normal priors on the
//! nodes, and the choice of those priors' strengths from the data.
//!
//! A node with mass `m`, the sum of its squared weights over the data, is taken to have the
//! information `m F`, where `F` is one datum's. That gives both the scaling under which the search
//! is nearly Newton's, and MacKay's (1992) fixed point for the marginal likelihood.

use faer::{Mat, Side};

use super::covariance::Shifts;
use super::shifts::{ANISOTROPY, CHANNELS, NOISE, STD, Shift};
use crate::geometry::Point;
use crate::model::spline::{Spline, add_weighted};
use crate::optimize::small::dot;
use crate::{Error, Result};

/// The fewest places to a node of the finest lattice, for small data and for large. Large data can
/// pay for strong priors, under which a fine lattice would chase single outliers.
const PLACES_PER_NODE: (f64, f64) = (6.0, 20.0);

/// Neighbouring nodes share data, so this many act as one with their joint mass.
const OVERLAP: f64 = 2.0;

/// The strongest prior for each group. The scale gets least, since dense data confuse it with σ.
const STRONGEST: [f64; GROUPS] = [0.5, 0.3, 0.2, 0.3];

/// How many well-determined nodes each hyperprior counts as: for the constant anisotropy, for a
/// group over all lattices, and for one lattice about its group.
const HYPERPRIOR_WEIGHTS: [f64; 3] = [2.0, 1.0, 10.0];
const MOST_NODES: usize = 50_000;
const MOST_LEVELS: usize = 6;

/// Where the standard deviations of the nodes start, and what they are drawn toward.
const LIKELY_STRENGTH: f64 = 0.25;
const LIKELY_ANISOTROPY: f64 = 0.35;

/// One datum's information on the shifts.
pub(super) type Information = [Shift; CHANNELS];

/// The anisotropy channels share one strength.
const GROUPS: usize = ANISOTROPY + 1;

fn group(channel: usize) -> usize {
    channel.min(ANISOTROPY)
}

#[derive(Clone)]
struct Level {
    /// The nodes that any datum has weight on, and their masses.
    nodes: Vec<(usize, f64)>,
    values: Vec<Shift>,
    /// The prior's standard deviation for each channel; zero for one that does not vary.
    strength: Shift,
    /// The directions in which `F` is diagonal and the prior is standard, with F's value along each.
    modes: Vec<(Shift, f64)>,
}

impl Level {
    fn new(nodes: Vec<(usize, f64)>, strength: Shift) -> Self {
        Self { values: vec![Shift::default(); nodes.len()], nodes, strength, modes: Vec::new() }
    }

    fn diagonalize(&mut self, information: &Information) -> Result<()> {
        let free: Vec<usize> = (0..CHANNELS).filter(|&channel| self.strength[channel] > 0.0).collect();
        self.modes.clear();
        if free.is_empty() {
            return Ok(());
        }
        let entry = |i: usize, j: usize| self.strength[i] * information[i][j] * self.strength[j];
        let eigen = Mat::from_fn(free.len(), free.len(), |i, j| entry(free[i], free[j]))
            .self_adjoint_eigen(Side::Lower);
        let eigen = eigen.map_err(|_| Error::Numerical("the likelihood's curvature is not finite".into()))?;
        for mode in 0..free.len() {
            let mut direction = Shift::default();
            (0..free.len()).for_each(|i| direction[free[i]] = self.strength[free[i]] * eigen.U()[(i, mode)]);
            self.modes.push((direction, eigen.S()[mode].max(0.0)));
        }
        Ok(())
    }

    /// Each node's share of the mass.
    fn shares(&self) -> impl Iterator<Item = f64> {
        let total: f64 = self.nodes.iter().map(|node| node.1).sum();
        self.nodes.iter().map(move |node| node.1 / total)
    }

    /// The gradient of half the prior's squares.
    fn pull(&self, value: &Shift) -> Shift {
        std::array::from_fn(|channel| {
            if self.strength[channel] > 0.0 { value[channel] / self.strength[channel].powi(2) } else { 0.0 }
        })
    }

    /// Sets the values to the posterior mean under the given evidence, and returns each group's sum
    /// of squares and number of well-determined parameters.
    fn shrink(&mut self, evidence: &[Shift]) -> [(f64, f64); GROUPS] {
        let mut totals = [(0.0, 0.0); GROUPS];
        for (direction, rate) in &self.modes {
            let mut determined: f64 =
                self.nodes.iter().map(|(_, mass)| mass * rate / (1.0 + mass * rate)).sum();
            if self.nodes.len() > 1 {
                determined /= OVERLAP;
            }
            let pull = self.pull(direction);
            (0..CHANNELS).for_each(|channel| {
                totals[group(channel)].1 += determined * direction[channel] * pull[channel]
            });
        }
        for ((value, evidence), (_, mass)) in self.values.iter_mut().zip(evidence).zip(&self.nodes) {
            *value = Shift::default();
            for (direction, rate) in &self.modes {
                add_weighted(value, dot(direction, evidence) / (1.0 + mass * rate), direction);
            }
            (0..CHANNELS).for_each(|channel| totals[group(channel)].0 += value[channel].powi(2));
        }
        totals
    }

    fn set_strengths(&mut self, strengths: [f64; GROUPS]) {
        for (channel, strength) in self.strength.iter_mut().enumerate().filter(|entry| *entry.1 > 0.0) {
            *strength = strengths[group(channel)];
        }
    }
}

#[derive(Clone)]
pub(super) struct Prior {
    /// First one node for the whole map, which carries a constant anisotropy, then one for each lattice.
    levels: Vec<Level>,
    /// There is always one, even if it has no level.
    splines: Vec<Spline>,
    /// For each group, over all the lattices.
    pub strengths: [f64; GROUPS],
    /// As [`Shifts::later`]. It is never fitted.
    pub later: Shift,
}

impl Prior {
    /// A stationary prior. `anisotropy` flags the channels that get a constant.
    pub(super) fn constant(coarsest: Spline, anisotropy: [bool; CHANNELS]) -> Self {
        let level =
            Level::new(vec![(0, 0.0)], anisotropy.map(|free| if free { LIKELY_ANISOTROPY } else { 0.0 }));
        Self {
            levels: vec![level],
            splines: vec![coarsest],
            strengths: [0.0; GROUPS],
            later: Shift::default(),
        }
    }

    /// Adds as many lattices as `data`, places with their counts of values, can fill.
    pub(super) fn add_lattices(
        &mut self,
        data: &[(Point, f64)],
        varying: [bool; CHANNELS],
        strength: Option<f64>,
    ) {
        let strength = strength.unwrap_or(LIKELY_STRENGTH);
        (0..CHANNELS)
            .filter(|&channel| varying[channel])
            .for_each(|channel| self.strengths[group(channel)] = strength);
        // Replicates add information but no detail.
        let (places, total) = (data.len() as f64, data.iter().map(|datum| datum.1).sum::<f64>());
        let mut spline = self.splines.remove(0);
        let least_crowd = (0.13 * places.sqrt()).clamp(PLACES_PER_NODE.0, PLACES_PER_NODE.1);
        while self.splines.len() < MOST_LEVELS && spline.node_count() <= MOST_NODES {
            let (mut masses, mut weights) = (vec![0.0; spline.node_count()], vec![0.0; spline.node_count()]);
            for (point, count) in data {
                spline.visit(point, |node, weight| {
                    masses[node] += OVERLAP * count * weight * weight;
                    weights[node] += weight;
                });
            }
            // How many places a typical place shares its nodes with.
            let crowd = weights.iter().map(|weight| weight * weight).sum::<f64>() / places;
            if !self.splines.is_empty() && crowd < least_crowd {
                break;
            }
            let nodes =
                masses.into_iter().enumerate().filter(|node| node.1 > 1e-2 * total / places).collect();
            self.levels.push(Level::new(nodes, varying.map(|free| if free { strength } else { 0.0 })));
            let finer = spline.finer();
            self.splines.push(std::mem::replace(&mut spline, finer));
        }
    }

    pub(super) fn lattice_count(&self) -> usize {
        self.levels.len() - 1
    }

    /// The channels that any level moves.
    pub(super) fn is_free(&self, channel: usize) -> bool {
        self.levels.iter().any(|level| level.strength[channel] > 0.0)
    }

    /// Sets the scaling of the search, for `count` values.
    pub(super) fn prepare(&mut self, information: &Information, count: f64) -> Result<()> {
        self.levels[0].nodes[0].1 = count;
        self.levels.iter_mut().try_for_each(|level| level.diagonalize(information))
    }

    /// The length of a step.
    pub(super) fn len(&self) -> usize {
        self.levels.iter().map(|level| level.nodes.len() * level.modes.len()).sum()
    }

    /// The prior with its values moved by a step in the scaled variables.
    pub(super) fn moved(&self, step: &[f64]) -> Self {
        let (mut moved, mut step) = (self.clone(), step.iter());
        for level in &mut moved.levels {
            for (value, (_, mass)) in level.values.iter_mut().zip(&level.nodes) {
                for ((direction, rate), amount) in level.modes.iter().zip(&mut step) {
                    add_weighted(value, amount / (1.0 + mass * rate).sqrt(), direction);
                }
            }
        }
        moved
    }

    /// Half the sum of the standardised values' squares.
    pub(super) fn penalty(&self) -> f64 {
        self.levels
            .iter()
            .flat_map(|level| level.values.iter().map(|value| 0.5 * dot(value, &level.pull(value))))
            .sum()
    }

    pub(super) fn constant_shift(&self) -> Shift {
        self.levels[0].values[0]
    }

    /// Each lattice's shifts of log σ are centred, so that the model's sill stays the typical one.
    pub(super) fn shifts(&self) -> Shifts {
        let mut nodes = vec![self.constant_shift(); self.splines[0].node_count()];
        for (index, level) in self.levels[1..].iter().enumerate() {
            if index > 0 {
                nodes = self.splines[index - 1].refine(nodes);
            }
            let center: f64 =
                level.shares().zip(&level.values).map(|(share, value)| share * value[STD]).sum();
            for ((node, _), value) in level.nodes.iter().zip(&level.values) {
                add_weighted(&mut nodes[*node], 1.0, value);
                nodes[*node][STD] -= center;
            }
        }
        Shifts { spline: self.splines[self.splines.len() - 1].clone(), nodes, later: self.later }
    }

    /// The shifts that give the posterior means of σ² and τ², which pass their modes where data
    /// are few. Each channel moves by its posterior covariance with their logarithms, so that
    /// what the data do determine, such as σ over the scale, stays as it is.
    pub(super) fn expected_shifts(&self) -> Shifts {
        let mut doubts = vec![Shift::default(); self.splines[0].node_count()];
        for (index, level) in self.levels[1..].iter().enumerate() {
            if index > 0 {
                doubts = self.splines[index - 1].refine(doubts);
            }
            let mut masses = vec![0.0; doubts.len()];
            level.nodes.iter().for_each(|&(node, mass)| masses[node] = mass);
            for (doubt, mass) in doubts.iter_mut().zip(masses) {
                for (direction, rate) in &level.modes {
                    let weight = (direction[STD] + direction[NOISE]) / (1.0 + mass * rate);
                    add_weighted(doubt, weight, direction);
                }
            }
        }
        let mut shifts = self.shifts();
        let share = self.splines[0].squared_weight();
        shifts.nodes.iter_mut().zip(&doubts).for_each(|(node, doubt)| add_weighted(node, share, doubt));
        shifts
    }

    /// Writes the gradient in the scaled variables of the penalty plus `weight` times a cost whose
    /// gradient in the nodes of [`Self::shifts`] is given.
    pub(super) fn pull_back(&self, mut by_node: Vec<Shift>, weight: f64, mut gradient: &mut [f64]) {
        for (index, level) in self.levels.iter().enumerate().rev() {
            if index == 0 {
                let mut total = Shift::default();
                by_node.iter().for_each(|node| add_weighted(&mut total, 1.0, node));
                by_node = vec![total];
            } else if index < self.lattice_count() {
                by_node = self.splines[index - 1].coarsen(by_node);
            }
            let own;
            (gradient, own) = gradient.split_at_mut(gradient.len() - level.nodes.len() * level.modes.len());
            let mut slopes = own.iter_mut();
            let by_center: f64 = level.nodes.iter().map(|(node, _)| by_node[*node][STD]).sum();
            for ((value, (node, mass)), share) in level.values.iter().zip(&level.nodes).zip(level.shares()) {
                let mut pull = level.pull(value);
                pull[STD] -= weight * share * by_center;
                add_weighted(&mut pull, weight, &by_node[*node]);
                for ((direction, rate), slope) in level.modes.iter().zip(&mut slopes) {
                    *slope = dot(direction, &pull) / (1.0 + mass * rate).sqrt();
                }
            }
        }
    }

    /// Moves the strengths toward the highest marginal likelihood, from values that are near their
    /// best. The lattices' strengths move only if `lattices_too`.
    pub(super) fn learn_strengths(&mut self, information: &Information, lattices_too: bool) -> Result<()> {
        let evidence_of = |level: &Level| -> Vec<Shift> {
            let one = |(value, (_, mass)): (&Shift, &(usize, f64))| {
                let mut evidence = level.pull(value);
                add_weighted(&mut evidence, *mass, &information.map(|row| dot(&row, value)));
                evidence
            };
            level.values.iter().zip(&level.nodes).map(one).collect()
        };
        let levels = if lattices_too { &mut self.levels[..] } else { &mut self.levels[..1] };
        let evidence: Vec<_> = levels.iter().map(evidence_of).collect();
        let estimate = |(squares, count): (f64, f64), likely: f64, weight: f64| {
            ((squares + weight * likely * likely) / (count + weight)).sqrt()
        };
        let [of_constant, of_group, of_lattice] = HYPERPRIOR_WEIGHTS;
        let mut trial = levels.to_vec();
        for _ in 0..2 {
            let totals: Vec<_> =
                trial.iter_mut().zip(&evidence).map(|(level, evidence)| level.shrink(evidence)).collect();
            trial[0].set_strengths(totals[0].map(|total| estimate(total, LIKELY_ANISOTROPY, of_constant)));
            for group in (0..GROUPS).filter(|_| totals.len() > 1) {
                let pooled = totals[1..]
                    .iter()
                    .fold((0.0, 0.0), |sum, level| (sum.0 + level[group].0, sum.1 + level[group].1));
                self.strengths[group] = if self.strengths[group] > 0.0 {
                    estimate(pooled, LIKELY_STRENGTH, of_group).min(STRONGEST[group])
                } else {
                    0.0
                };
            }
            for (level, totals) in trial.iter_mut().zip(&totals).skip(1) {
                level.set_strengths(std::array::from_fn(|group| {
                    estimate(totals[group], self.strengths[group], of_lattice).min(STRONGEST[group])
                }));
            }
            trial.iter_mut().try_for_each(|level| level.diagonalize(information))?;
        }
        levels.iter_mut().zip(trial).for_each(|(level, trial)| level.strength = trial.strength);
        Ok(())
    }
}
