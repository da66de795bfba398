//! Cokriging: the values of several variables, stacked into one system of the shared engine.

mod loadings;
mod predictor;
mod stack;
mod trends;
mod validation;

use serde::{Deserialize, Serialize};

use super::KrigingSettings;

pub use predictor::Copredictor;
pub(crate) use predictor::{TargetChunk, Wanted};
pub use validation::LeaveOut;

/// How to cokrige.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct CokrigingSettings {
    /// Each variable has a trend of this kind, with coefficients of its own, and a neighbourhood of
    /// this size. `Neighbors::Auto` takes all values up to 2,000, and beyond that 128 shared
    /// between the variables, but from 12 to 64 of each.
    ///
    /// With `exact`, which is the default here, a site is one sample, so the variables known at a
    /// target also tell of the others' nugget there.
    pub kriging: KrigingSettings,
    /// Each variable's known mean, in place of the trend.
    pub means: Option<Vec<f64>>,
    /// What messages call the variables; by default their positions.
    pub names: Vec<String>,
}

impl Default for CokrigingSettings {
    fn default() -> Self {
        Self {
            kriging: KrigingSettings { exact: true, ..Default::default() },
            means: None,
            names: Vec::new(),
        }
    }
}

impl CokrigingSettings {
    fn name(&self, variable: usize) -> String {
        self.names.get(variable).cloned().unwrap_or_else(|| variable.to_string())
    }
}
