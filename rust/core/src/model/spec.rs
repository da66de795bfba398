//! A model in which some parameters are left for a fit to find.

use serde::{Deserialize, Serialize};

use super::{Family, Model, Structure};
use crate::geometry::Anisotropy;

/// One number of a model.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Parameter {
    /// Held at this value.
    Fixed(f64),
    /// Fitted. The fitter chooses whichever of the start and the bounds are not given.
    Free {
        /// Where the search starts.
        start: Option<f64>,
        /// The lower bound.
        low: Option<f64>,
        /// The upper bound.
        high: Option<f64>,
    },
}

impl Parameter {
    /// Fitted, with the start and the bounds left to the fitter.
    pub const FREE: Self = Self::Free { start: None, low: None, high: None };

    /// The value, unless it is to be fitted.
    pub fn fixed(self) -> Option<f64> {
        if let Self::Fixed(value) = self { Some(value) } else { None }
    }
}

/// The scales of a structure.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ScaleSpec {
    /// Fitted, and anisotropic if the data can tell.
    Auto,
    /// The same in every direction.
    Isotropic(Parameter),
    /// One for each coordinate.
    Axes(Vec<Parameter>),
}

/// A [`Structure`](super::Structure) whose numbers may be left to a fit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StructureSpec {
    /// The correlation function.
    pub family: Family,
    /// The variance.
    pub sill: Parameter,
    /// The lengths that distances are divided by.
    pub scales: ScaleSpec,
    /// In degrees. Those that the scales have no use for are ignored.
    pub angles: [Parameter; 3],
    /// Ignored by a family that has none.
    pub shape: Parameter,
}

impl StructureSpec {
    /// A structure with everything free.
    pub fn new(family: Family) -> Self {
        let free = Parameter::FREE;
        Self { family, sill: free, scales: ScaleSpec::Auto, angles: [free; 3], shape: free }
    }

    fn complete(&self) -> Option<Structure> {
        let scales: Vec<f64> = match &self.scales {
            ScaleSpec::Auto => return None,
            ScaleSpec::Isotropic(scale) => vec![scale.fixed()?],
            ScaleSpec::Axes(scales) => scales.iter().map(|scale| scale.fixed()).collect::<Option<_>>()?,
        };
        let turns = scales.len() * scales.len().saturating_sub(1) / 2;
        self.angles.iter().take(turns).try_for_each(|angle| angle.fixed().map(drop))?;
        Some(Structure {
            family: self.family.clone(),
            sill: self.sill.fixed()?,
            anisotropy: Anisotropy::new(&scales, self.angles.map(|angle| angle.fixed().unwrap_or(0.0)))
                .ok()?,
            shape: if self.family.shape_range().is_some() { self.shape.fixed()? } else { 0.0 },
        })
    }
}

/// A [`Model`] whose numbers may be left to a fit. A [`Family`] converts into one with everything free.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ModelSpec {
    /// The terms of the sum.
    pub structures: Vec<StructureSpec>,
    /// `Fixed(0.0)` for none.
    pub nugget: Parameter,
}

impl ModelSpec {
    /// The numbers are checked by the fit.
    pub fn new(structures: Vec<StructureSpec>, nugget: Parameter) -> Self {
        Self { structures, nugget }
    }

    /// The model, unless some parameter is left to a fit.
    pub(crate) fn complete(&self) -> Option<Model> {
        let structures = self.structures.iter().map(StructureSpec::complete).collect::<Option<_>>()?;
        Some(Model::new(structures, self.nugget.fixed()?))
    }

    /// With every variance, or its start and bounds, multiplied by `factor`.
    pub(crate) fn scaled(mut self, factor: f64) -> Self {
        for variance in self.structures.iter_mut().map(|part| &mut part.sill).chain([&mut self.nugget]) {
            match variance {
                Parameter::Fixed(value) => *value *= factor,
                Parameter::Free { start, low, high } => {
                    [start, low, high].into_iter().flatten().for_each(|value| *value *= factor)
                }
            }
        }
        self
    }
}

impl From<Family> for ModelSpec {
    /// One structure and a nugget, with everything free.
    fn from(family: Family) -> Self {
        Self::new(vec![StructureSpec::new(family)], Parameter::FREE)
    }
}

impl From<&Model> for ModelSpec {
    /// Everything fixed.
    fn from(model: &Model) -> Self {
        let fix = |structure: &Structure| StructureSpec {
            family: structure.family.clone(),
            sill: Parameter::Fixed(structure.sill),
            scales: match structure.anisotropy.scales() {
                &[scale] => ScaleSpec::Isotropic(Parameter::Fixed(scale)),
                scales => ScaleSpec::Axes(scales.iter().copied().map(Parameter::Fixed).collect()),
            },
            angles: structure.anisotropy.angles().map(Parameter::Fixed),
            shape: Parameter::Fixed(structure.shape),
        };
        Self::new(model.structures.iter().map(fix).collect(), Parameter::Fixed(model.nugget))
    }
}
