//! A lattice's parameters, and where the settings start their search.

use serde::{Deserialize, Serialize};

use super::basis::Basis;
use super::layout::{LevelNodes, NodeLayout};
use super::prior::{CoefficientPrior, Skeleton};
use super::settings::{CenterWeight, LatticeSettings, LevelWeights, NoiseCriterion};
use crate::Result;
use crate::model::Parameter;

/// Squares of the centre weight are summed with the data's, which they must not swamp or overflow.
const LARGEST_CENTER_WEIGHT: f64 = 1e6;

/// The values that define the covariance, but for σ².
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct LatticeParameters {
    /// One for each node.
    pub center_weights: Vec<f64>,
    pub level_weights: Vec<f64>,
    /// One for each node if the levels' weights vary over space. `level_weights` then holds their means.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub node_weights: Vec<f64>,
    pub nu: Option<f64>,
    pub noise_ratio: f64,
    pub normalize: bool,
}

impl LatticeParameters {
    pub(super) fn basis<'a>(&'a self, skeleton: &'a Skeleton, prior: &'a CoefficientPrior) -> Basis<'a> {
        let Self { level_weights, node_weights, .. } = self;
        Basis { skeleton, prior, level_weights, node_weights, normalize: self.normalize }
    }

    pub(super) fn set(&mut self, role: SearchedParameter, value: f64) {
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

    fn share_by_node(&mut self, weights: &[f64], layout: &NodeLayout) -> Result<()> {
        let (given, nodes) = (weights.len(), layout.centers.len());
        ensure!(given == nodes, "level_weights has {given} values: give one for each of the {nodes} nodes");
        let mean = |level: &LevelNodes| {
            let beyond = |node: usize| layout.plan.domain.beyond(layout.centers[node]) / level.spacing;
            let nearest = level.nodes.clone().map(beyond).fold(f64::INFINITY, f64::min).max(0.0);
            // A thin domain may hold no node, and one on its edge must not depend on rounding.
            let inside = level.nodes.clone().filter(|&node| beyond(node) <= nearest + 1e-6);
            inside.clone().map(|node| weights[node]).sum::<f64>() / inside.count() as f64
        };
        let means: Vec<f64> = layout.levels.iter().map(mean).collect();
        let total: f64 = means.iter().sum();
        ensure!(
            total.is_normal() && weights.iter().all(|weight| *weight >= 0.0 && (weight / total).is_finite()),
            "level_weights must be finite and not negative at every node, those of the buffer too, and not zero \
             throughout the domain"
        );
        self.node_weights = weights.iter().map(|weight| weight / total).collect();
        self.share(means);
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum SearchedParameter {
    NoiseRatio,
    CenterWeight,
    Smoothness,
}

/// A free parameter. The search moves in the log of its distance from `floor`.
pub(super) struct Unknown {
    pub role: SearchedParameter,
    pub floor: f64,
    pub low: f64,
    pub high: f64,
    pub at: f64,
}

impl Unknown {
    pub(super) fn value(&self, at: f64) -> f64 {
        self.floor + at.exp()
    }
}

/// The parameters as the settings give them, and those among them that are to be fitted.
pub(super) struct Start {
    pub parameters: LatticeParameters,
    pub unknowns: Vec<Unknown>,
    pub noise_ratio: Parameter,
    pub noise_criterion: NoiseCriterion,
}

impl Start {
    pub(super) fn new(settings: &LatticeSettings, layout: &NodeLayout) -> Result<Self> {
        let (nodes, levels, bound) =
            (layout.centers.len(), settings.levels, layout.plan.domain.neighbor_weight());
        let parameters = LatticeParameters {
            center_weights: vec![bound + 0.01; nodes],
            level_weights: vec![0.0; levels],
            node_weights: Vec::new(),
            nu: None,
            noise_ratio: 1.0,
            normalize: settings.normalize,
        };
        let LatticeSettings { noise_ratio, noise_criterion, .. } = *settings;
        let mut start = Self { parameters, unknowns: Vec::new(), noise_ratio, noise_criterion };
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
            LevelWeights::ByNode(weights) => start.parameters.share_by_node(weights, layout)?,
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
        let noise_ratio = Parameter::Fixed(parameters.noise_ratio);
        Self { noise_ratio, noise_criterion: NoiseCriterion::default(), parameters, unknowns: Vec::new() }
    }

    /// `usual` are the low bound, the start and the high bound where none is stated, less `floor`.
    pub(super) fn read(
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
