//! The chain rule from a model's sills, shapes and metrics to the vector of a [`Layout`].

use super::{Layout, Role, three_scales};
use crate::geometry::{Anisotropy, Point, Symmetric};
use crate::model::Model;

/// `M = Σ⁻¹`, so that `h² = dᵀ M d`.
pub(crate) fn metric(anisotropy: &Anisotropy) -> Symmetric {
    Symmetric::from_eigen(three_scales(anisotropy).map(|scale| scale.powi(-2)), &anisotropy.axes())
}

/// The derivative of one part of the model with respect to one entry of the vector.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Effect {
    Nugget(f64),
    Sill(usize, f64),
    Shape(usize, f64),
    Metric(usize, Symmetric),
}

/// A cost's derivatives with respect to one structure.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct StructureGradient {
    pub sill: f64,
    pub shape: f64,
    /// `Σ ∂cost/∂h² · d dᵀ` over the lags `d`, with no factor of two off the diagonal.
    pub metric: Symmetric,
}

/// A cost's derivatives with respect to a model.
#[derive(Clone, Debug, Default)]
pub(crate) struct ModelGradient {
    pub structures: Vec<StructureGradient>,
    pub nugget: f64,
}

impl ModelGradient {
    pub(crate) fn zeros(structures: usize) -> Self {
        Self { structures: vec![StructureGradient::default(); structures], nugget: 0.0 }
    }
}

impl Layout {
    /// What each entry of the vector does to `model`, which came from [`Self::decode`] or [`Self::update`].
    pub(crate) fn effects(&self, model: &Model) -> impl Iterator<Item = Effect> {
        self.entries.iter().map(|entry| {
            let rate = |value: f64| if entry.logarithmic { value } else { entry.unit };
            match entry.role {
                Role::Nugget => Effect::Nugget(rate(model.nugget)),
                Role::Sill(part) => Effect::Sill(part, rate(model.structures[part].sill)),
                Role::Shape(part) => Effect::Shape(part, rate(model.structures[part].shape)),
                Role::Scale(part, axes) => {
                    Effect::Metric(part, stretch(&model.structures[part].anisotropy, axes))
                }
                Role::Angle(part, turn) => {
                    Effect::Metric(part, rotate(&model.structures[part].anisotropy, turn))
                }
            }
        })
    }

    /// Writes the gradient with respect to the vector. `model` is as for [`Self::effects`].
    pub(crate) fn chain(&self, model: &Model, by_model: &ModelGradient, gradient: &mut [f64]) {
        for (slope, effect) in gradient.iter_mut().zip(self.effects(model)) {
            *slope = match effect {
                Effect::Nugget(rate) => rate * by_model.nugget,
                Effect::Sill(part, rate) => rate * by_model.structures[part].sill,
                Effect::Shape(part, rate) => rate * by_model.structures[part].shape,
                Effect::Metric(part, rate) => {
                    let terms = Symmetric::ENTRIES.iter().zip(rate.0).zip(by_model.structures[part].metric.0);
                    terms.map(|(((i, j), a), b)| if i == j { a * b } else { 2.0 * a * b }).sum()
                }
            };
        }
    }
}

/// The metric's derivative with respect to the logarithm of the scale that `axes` share.
fn stretch(anisotropy: &Anisotropy, axes: [bool; 3]) -> Symmetric {
    let scales = three_scales(anisotropy);
    let rates = [0, 1, 2].map(|axis| if axes[axis] { -2.0 * scales[axis].powi(-2) } else { 0.0 });
    Symmetric::from_eigen(rates, &anisotropy.axes())
}

/// The metric's derivative with respect to one angle, in radians: `[ω]M − M[ω]` for a turn about `ω`.
fn rotate(anisotropy: &Anisotropy, turn: usize) -> Symmetric {
    let [x, y, z]: Point = match turn {
        0 => [0.0, 0.0, 1.0],
        1 => Anisotropy::unchecked(&[1.0; 3], [anisotropy.angles()[0], 0.0, 0.0]).axes()[1],
        _ => anisotropy.axes()[0],
    };
    let turned =
        metric(anisotropy).full().map(|v| [y * v[2] - z * v[1], z * v[0] - x * v[2], x * v[1] - y * v[0]]);
    Symmetric(Symmetric::ENTRIES.map(|(i, j)| turned[i][j] + turned[j][i]))
}
