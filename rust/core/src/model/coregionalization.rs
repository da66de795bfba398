//! The linear model of coregionalisation: several variables that share structures.

use serde::{Deserialize, Serialize};

use super::Structure;

/// A structure of unit sill, and the covariances between variables that multiply it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SharedStructure {
    pub structure: Structure,
    /// Positive semi-definite, variables by variables.
    pub sills: Vec<Vec<f64>>,
}

/// `Γ(h) = Σ B_r g_r(h)`, plus a nugget that joins the variables measured on one sample.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Coregionalization {
    pub structures: Vec<SharedStructure>,
    /// Positive semi-definite, variables by variables.
    pub nugget: Vec<Vec<f64>>,
}
