//! The open parameters of a correlation, each with its prior as a quantile function.

use std::collections::BTreeMap;

use crate::Result;
use crate::fit::layout::{Layout, Reference, Resolution, Role};
use crate::geometry::Points;
use crate::model::{Model, ModelSpec, Parameter};

/// The name of λ among the priors.
pub(super) const LAMBDA: &str = "lmbda";

/// The default prior of a scale lies between these multiples of the data's diagonal.
const SCALES: (f64, f64) = (1.0 / 300.0, 2.0);

/// A shape takes this many values, of equal prior probability, since each needs a table of its own.
const SHAPE_LEVELS: f64 = 48.0;

/// No variance is more than this many times the first sill.
const LARGEST_RATIO: f64 = 1e9;

#[derive(Clone, Debug)]
pub(super) enum CorrelationPrior {
    LogUniform(f64, f64),
    /// At evenly spaced probabilities from 0 to 1, with straight lines between.
    Quantiles(Vec<f64>),
}

impl CorrelationPrior {
    pub(super) fn uniform(low: f64, high: f64) -> Self {
        Self::Quantiles(vec![low, high])
    }

    /// Checks a user's quantiles against the values that a parameter can take.
    pub(super) fn given(name: &str, quantiles: &[f64], (low, high): (f64, f64)) -> Result<Self> {
        ensure!(
            quantiles.len() > 1 && quantiles.is_sorted() && quantiles[0] < quantiles[quantiles.len() - 1],
            "the prior of {name} needs at least two different quantiles, in rising order"
        );
        let (first, last) = (quantiles[0], quantiles[quantiles.len() - 1]);
        ensure!(
            low <= first && last <= high && first.is_finite() && last.is_finite(),
            "the prior of {name} runs from {first} to {last}; it must be finite and stay from {low} to {high}"
        );
        Ok(Self::Quantiles(quantiles.to_vec()))
    }

    pub(super) fn quantile(&self, probability: f64) -> f64 {
        match self {
            Self::LogUniform(low, high) => low * (high / low).powf(probability),
            Self::Quantiles(values) => {
                let position = probability * (values.len() - 1) as f64;
                let cell = (position as usize).min(values.len() - 2);
                values[cell] + (values[cell + 1] - values[cell]) * (position - cell as f64)
            }
        }
    }
}

/// The correlations that a spec allows. A variance `v` enters as its share `v / (v + first sill)`.
#[derive(Clone, Debug)]
pub(super) struct Space {
    layout: Layout,
    first_sill: f64,
    pub names: Vec<String>,
    priors: Vec<CorrelationPrior>,
}

impl Space {
    pub(super) fn new(spec: &ModelSpec, points: &Points, given: &BTreeMap<String, Vec<f64>>) -> Result<Self> {
        ensure!(
            spec.structures.iter().all(|structure| structure.family.has_covariance()),
            "the Bayesian model needs a covariance, which Linear and Power lack; use a family such as Matern"
        );
        let first_sill = spec.structures.first().map_or(0.0, |first| first.sill.fixed().unwrap_or(1.0));
        ensure!(
            first_sill > 0.0,
            "the model must start with a structure, such as Matern(), whose sill is not 0"
        );
        let mut spec = spec.clone();
        spec.structures[0].sill = Parameter::Fixed(first_sill);
        let length = points.extent();
        let reference = Reference {
            axes: points.axes(),
            scale_bounds: (SCALES.0 * length, SCALES.1 * length),
            sill_bounds: (0.0, LARGEST_RATIO * first_sill),
            nugget_bounds: (0.0, LARGEST_RATIO * first_sill),
            resolution: Resolution::ISOTROPIC,
            ..Reference::new(points.dimension(), length, first_sill)
        };
        let layout = Layout::new(&spec, &reference)?;
        let (mut names, mut priors) = (Vec::new(), Vec::new());
        for (index, role) in layout.roles().enumerate() {
            let (name, valid) = describe(role, &spec);
            priors.push(match given.get(&name) {
                Some(quantiles) => CorrelationPrior::given(&name, quantiles, valid)?,
                None => default_prior(&layout, index, role, length),
            });
            names.push(name);
        }
        for name in given.keys() {
            ensure!(
                name == LAMBDA || names.contains(name),
                "priors names {name:?}, which the model does not leave open; choose from {:?}",
                names.iter().map(String::as_str).chain([LAMBDA]).collect::<Vec<_>>()
            );
        }
        Ok(Self { layout, first_sill, names, priors })
    }

    /// The parameters at these prior probabilities.
    pub(super) fn values(&self, probabilities: impl Iterator<Item = f64>) -> Vec<f64> {
        let value = |((role, prior), probability): ((Role, &CorrelationPrior), f64)| match role {
            Role::Shape(_) => prior.quantile(
                ((probability * SHAPE_LEVELS).floor().min(SHAPE_LEVELS - 1.0) + 0.5) / SHAPE_LEVELS,
            ),
            _ => prior.quantile(probability),
        };
        self.layout.roles().zip(&self.priors).zip(probabilities).map(value).collect()
    }

    /// The covariance with these parameters, up to a factor.
    pub(super) fn model(&self, values: &[f64]) -> Model {
        let mut layout = self.layout.clone();
        for (role, &value) in self.layout.roles().zip(values) {
            let variance = self.first_sill * (value / (1.0 - value)).min(LARGEST_RATIO);
            layout.fix(0, if role.is_variance() { variance } else { value });
        }
        layout.decode(&[])
    }
}

/// A parameter's name, and the values that it can take.
fn describe(role: Role, spec: &ModelSpec) -> (String, (f64, f64)) {
    let (name, valid) = match role {
        Role::Nugget | Role::Sill(_) => (format!("{}_share", role.name()), (0.0, 1.0)),
        Role::Scale(_, [true, true, true]) => ("scale".into(), (0.0, f64::INFINITY)),
        Role::Scale(_, axes) => {
            (format!("scale_{}", 1 + axes.iter().take_while(|tied| !**tied).count()), (0.0, f64::INFINITY))
        }
        Role::Angle(..) => (role.name().into(), (f64::NEG_INFINITY, f64::INFINITY)),
        Role::Shape(part) => {
            let range =
                spec.structures[part].family.shape_range().expect("only a family with a shape has one open");
            (range.name.into(), range.valid)
        }
    };
    match role.structure() {
        Some(part @ 1..) => (format!("structure{part}_{name}"), valid),
        _ => (name, valid),
    }
}

fn default_prior(layout: &Layout, index: usize, role: Role, length: f64) -> CorrelationPrior {
    let range = |index: usize| (layout.bounds().lower[index], layout.bounds().upper[index]);
    let (low, high) = range(index);
    match role {
        Role::Nugget | Role::Sill(_) => CorrelationPrior::uniform(low / (1.0 + low), high / (1.0 + high)),
        Role::Scale(..) => CorrelationPrior::LogUniform(length * low.exp(), length * high.exp()),
        Role::Shape(_) => CorrelationPrior::LogUniform(low.exp(), high.exp()),
        Role::Angle(part, _) => {
            let is_scale =
                |(_, role): &(usize, Role)| matches!(role, Role::Scale(owner, _) if *owner == part);
            let scales: Vec<_> =
                layout.roles().enumerate().filter(is_scale).map(|(index, _)| range(index)).collect();
            let is_flat = layout.decode(&layout.start()).structures[part].anisotropy.scales().len() == 2;
            // Where the two scales can be swapped, angles within 90° give each ellipse once.
            let turn = if is_flat && scales.len() == 2 && scales[0] == scales[1] { 90.0 } else { 180.0 };
            match (low.is_finite(), high.is_finite()) {
                (true, true) => CorrelationPrior::uniform(low.to_degrees(), high.to_degrees()),
                (true, false) => CorrelationPrior::uniform(low.to_degrees(), low.to_degrees() + turn),
                (false, true) => CorrelationPrior::uniform(high.to_degrees() - turn, high.to_degrees()),
                (false, false) => CorrelationPrior::uniform(0.0, turn),
            }
        }
    }
}
