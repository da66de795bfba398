//! How every fitter reads a [`ModelSpec`]: as a vector of parameters of order one, with starts and bounds.
//!
//! Scales and shapes enter by their logarithms, angles in radians, and variances as [`Variances`] says.

mod chain;
mod reading;

pub(crate) use chain::{Effect, ModelGradient, StructureGradient, metric};
pub(crate) use reading::{Reference, Resolution, Variances};

use crate::geometry::Anisotropy;
use crate::model::Model;
#[cfg(doc)]
use crate::model::ModelSpec;
use crate::optimize::Bounds;

/// What an entry of the vector stands for. The first number is the structure's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Role {
    Nugget,
    Sill(usize),
    /// With a flag for each axis that has this scale.
    Scale(usize, [bool; 3]),
    Angle(usize, usize),
    Shape(usize),
}

impl Role {
    pub(crate) fn structure(self) -> Option<usize> {
        match self {
            Self::Nugget => None,
            Self::Sill(part) | Self::Scale(part, _) | Self::Angle(part, _) | Self::Shape(part) => Some(part),
        }
    }

    pub(crate) fn is_variance(self) -> bool {
        matches!(self, Self::Nugget | Self::Sill(_))
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Nugget => "nugget",
            Self::Sill(_) => "sill",
            Self::Scale(..) => "scale",
            Self::Angle(_, turn) => ["angle", "dip", "roll"][turn],
            Self::Shape(_) => "shape",
        }
    }
}

/// One entry `x` of the vector: the model holds `unit · x` or `unit · exp(x)`.
#[derive(Clone, Debug)]
struct Entry {
    role: Role,
    unit: f64,
    logarithmic: bool,
    /// The bounds in the model's units.
    range: (f64, f64),
}

impl Entry {
    fn decode(&self, x: f64) -> f64 {
        (self.unit * if self.logarithmic { x.exp() } else { x }).max(self.range.0).min(self.range.1)
    }

    fn encode(&self, value: f64) -> f64 {
        let ratio = value.max(self.range.0).min(self.range.1) / self.unit;
        if self.logarithmic { ratio.ln() } else { ratio }
    }
}

/// The free parameters of a model.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    entries: Vec<Entry>,
    /// The fixed values, and the starting values of the rest.
    template: Model,
    bounds: Bounds,
    /// The scales that the data resolve, from which other starts are drawn.
    likely_scales: (f64, f64),
}

impl Layout {
    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    pub(crate) fn roles(&self) -> impl Iterator<Item = Role> {
        self.entries.iter().map(|entry| entry.role)
    }

    /// The user's starting values, and ours for the rest.
    pub(crate) fn start(&self) -> Vec<f64> {
        self.encode(&self.template)
    }

    /// An endless sequence of starts, always the same: [`Self::start`], then ones whose scales, angles and
    /// shapes are spread evenly over their likely values.
    pub(crate) fn starts(&self) -> impl Iterator<Item = Vec<f64>> {
        // Multiples of the roots of primes fill a cube evenly (Richtmyer's sequence).
        let primes = (2u32..).filter(|&n| (2..n).take_while(|k| k * k <= n).all(|k| n % k != 0));
        let strides: Vec<f64> = primes.take(self.len()).map(|prime| f64::from(prime).sqrt()).collect();
        (0u32..).map(move |count| {
            let mut point = self.start();
            for ((x, entry), stride) in point.iter_mut().zip(&self.entries).zip(&strides) {
                let (low, high) = match entry.role {
                    _ if count == 0 => continue,
                    Role::Nugget | Role::Sill(_) => continue,
                    Role::Scale(..) => self.likely_scales,
                    Role::Shape(_) => entry.range,
                    Role::Angle(..) => {
                        let low = if entry.range.0.is_finite() {
                            entry.range.0
                        } else {
                            entry.range.1.min(180.0) - 180.0
                        };
                        (low, low + 180.0)
                    }
                };
                let (low, high) = (entry.encode(low), entry.encode(high));
                *x = low + (high - low) * (f64::from(count) * stride).fract();
            }
            point
        })
    }

    /// The vector nearest to a model with the same structures, isotropic or not.
    pub(crate) fn encode(&self, model: &Model) -> Vec<f64> {
        let value = |role: Role| match role {
            Role::Nugget => model.nugget,
            Role::Sill(part) => model.structures[part].sill,
            Role::Shape(part) => model.structures[part].shape,
            Role::Angle(part, turn) => model.structures[part].anisotropy.angles()[turn],
            Role::Scale(part, axes) => {
                let scales = three_scales(&model.structures[part].anisotropy);
                let count = self.template.structures[part].anisotropy.scales().len();
                let count = count.max(model.structures[part].anisotropy.scales().len());
                let tied = || (0..count).filter(|&axis| axes[axis]);
                (tied().map(|axis| scales[axis].ln()).sum::<f64>() / tied().count() as f64).exp()
            }
        };
        self.entries.iter().map(|entry| entry.encode(value(entry.role))).collect()
    }

    /// The model at `point`, with its axes in the vector's order: the form that derivatives refer to.
    pub(crate) fn decode(&self, point: &[f64]) -> Model {
        let mut model = self.template.clone();
        self.update(point, &mut model);
        model
    }

    /// Moves a model that came from [`Self::decode`] to another point, without allocating.
    pub(crate) fn update(&self, point: &[f64], model: &mut Model) {
        for (entry, &x) in self.entries.iter().zip(point) {
            assign(model, entry.role, entry.decode(x));
        }
    }

    /// Takes one entry out of the vector, and fixes it at a value in the model's units.
    pub(crate) fn fix(&mut self, index: usize, value: f64) {
        assign(&mut self.template, self.entries.remove(index).role, value);
        self.bounds.lower.remove(index);
        self.bounds.upper.remove(index);
    }

    /// The model at `point` as users see it: each fitted anisotropy has its longest scale first.
    pub(crate) fn model(&self, point: &[f64]) -> Model {
        let mut model = self.decode(point);
        for (part, structure) in model.structures.iter_mut().enumerate() {
            if self.roles().any(|role| matches!(role, Role::Scale(p, _) | Role::Angle(p, _) if p == part)) {
                structure.anisotropy = structure.anisotropy.canonical();
            }
        }
        model
    }

    /// The parameters that sit on a bound, each with whether it is the upper one.
    pub(crate) fn on_bounds(&self, point: &[f64]) -> Vec<(Role, bool)> {
        let Bounds { lower, upper } = &self.bounds;
        let held = (0..self.len()).filter(|&i| point[i] <= lower[i] || point[i] >= upper[i]);
        held.map(|i| (self.entries[i].role, point[i] >= upper[i])).collect()
    }
}

fn assign(model: &mut Model, role: Role, value: f64) {
    match role {
        Role::Nugget => model.nugget = value,
        Role::Sill(part) => model.structures[part].sill = value,
        Role::Shape(part) => model.structures[part].shape = value,
        Role::Scale(part, axes) => {
            let anisotropy = &mut model.structures[part].anisotropy;
            let old = three_scales(anisotropy);
            let scales = [0, 1, 2].map(|axis| if axes[axis] { value } else { old[axis] });
            *anisotropy = Anisotropy::unchecked(&scales[..anisotropy.scales().len()], anisotropy.angles());
        }
        Role::Angle(part, turn) => {
            let anisotropy = &mut model.structures[part].anisotropy;
            let mut angles = anisotropy.angles();
            angles[turn] = value;
            *anisotropy = Anisotropy::unchecked(anisotropy.scales(), angles);
        }
    }
}

/// The scale along each Cartesian axis: the last one given fills the rest.
fn three_scales(anisotropy: &Anisotropy) -> [f64; 3] {
    let scales = anisotropy.scales();
    std::array::from_fn(|axis| scales[axis.min(scales.len() - 1)])
}
