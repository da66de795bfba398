//! The linear model of coregionalisation: several variables that share structures.

use serde::{Deserialize, Serialize};

use super::Structure;

/// A structure of unit sill, and the covariances between variables that multiply it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SharedStructure {
    /// The family, scales and shape.
    pub structure: Structure,
    /// Positive semi-definite, variables by variables.
    pub sills: Vec<Vec<f64>>,
}

/// `Γ(h) = Σ B_r g_r(h)`, plus a nugget that joins the variables measured on one sample.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Coregionalization {
    /// The terms of the sum.
    pub structures: Vec<SharedStructure>,
    /// Positive semi-definite, variables by variables.
    pub nugget: Vec<Vec<f64>>,
}

impl SharedStructure {
    /// `sills` takes the place of the structure's own sill, which is set to 1.
    pub fn new(structure: Structure, sills: Vec<Vec<f64>>) -> Self {
        Self { structure: Structure { sill: 1.0, ..structure }, sills }
    }
}

impl Coregionalization {
    /// The matrices are checked where the model is used.
    pub fn new(structures: Vec<SharedStructure>, nugget: Vec<Vec<f64>>) -> Self {
        Self { structures, nugget }
    }
}
