//! A fitted lattice without its observations, which a file holds elsewhere.

use ciborium::Value;
use serde::{Deserialize, Serialize};

use super::box_cox::StoredBoxCox;
use super::container::damaged;
use crate::Result;
use crate::kriging::Observations;

/// Reading a serialised `LatticeKriging` as this skips its data.
#[derive(Serialize, Deserialize)]
pub struct StoredLattice {
    plan: Value,
    terms: Value,
    parameters: Value,
    process_variance: f64,
    log_likelihood: f64,
    evaluations: usize,
    coefficients: Value,
    trend_roots: Value,
    #[serde(skip_serializing)]
    pub(super) box_cox: Option<StoredBoxCox>,
    #[serde(default, skip_serializing)]
    pub(super) exact: bool,
}

impl StoredLattice {
    /// The whole `LatticeKriging` as CBOR.
    pub fn with_data(&self, data: &Observations, weights: &[f64]) -> Result<Vec<u8>> {
        #[derive(Serialize)]
        struct Whole<'a> {
            #[serde(flatten)]
            stored: &'a StoredLattice,
            data: &'a Observations,
            weights: &'a [f64],
        }
        let mut bytes = Vec::new();
        ciborium::into_writer(&Whole { stored: self, data, weights }, &mut bytes).map_err(damaged)?;
        Ok(bytes)
    }
}
