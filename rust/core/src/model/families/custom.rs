//! A user's own correlation function, kept as a table.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::model::family::Form;
use crate::model::{Curve, Family};
use crate::numeric::table::{OctaveTable, Span};
use crate::{Error, Result};

/// Part of the saved form: changing it needs a new format version.
const SPAN: Span = Span { lowest_power: -48, highest_power: 24, bits: 5 };

/// A correlation function tabulated from `h = 2⁻²⁴` to `2¹²`. It is 1 below and 0 above.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "StoredCustom", into = "StoredCustom")]
pub struct Custom {
    stored: StoredCustom,
    table: Arc<OctaveTable>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct StoredCustom {
    values: Arc<[f64]>,
    highest_dimension: Option<usize>,
}

impl Custom {
    /// The arguments of [`Self::new`].
    pub(crate) fn given(&self) -> (&[f64], Option<usize>) {
        (&self.stored.values, self.stored.highest_dimension)
    }

    /// The scaled distances at which [`Self::new`] needs the function.
    pub fn nodes() -> Vec<f64> {
        SPAN.nodes().map(f64::sqrt).collect()
    }

    /// Takes the function's `values` at [`Self::nodes`], and the caller's word that it is positive
    /// definite up to `highest_dimension`, or in every dimension.
    pub fn new(values: &[f64], highest_dimension: Option<usize>) -> Result<Self> {
        ensure!(values.len() == SPAN.node_count(), "a Custom table needs {} values", SPAN.node_count());
        ensure!(
            values.iter().all(|value| value.abs() <= 1.0 + 1e-9),
            "a Custom correlation must be finite and lie between -1 and 1 at every distance"
        );
        ensure!(
            values[0] > 0.9,
            "a Custom function must be a correlation, which is 1 at distance 0, not {:.3}; give the variance as sill",
            values[0]
        );
        let stored = StoredCustom { values: values.into(), highest_dimension };
        Ok(Self { table: Arc::new(OctaveTable::new(SPAN, values)), stored })
    }
}

impl TryFrom<StoredCustom> for Custom {
    type Error = Error;
    fn try_from(stored: StoredCustom) -> Result<Self> {
        Self::new(&stored.values, stored.highest_dimension)
    }
}

impl From<Custom> for StoredCustom {
    fn from(custom: Custom) -> Self {
        custom.stored
    }
}

impl std::fmt::Debug for Custom {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Custom").finish_non_exhaustive()
    }
}

impl Form for Custom {
    fn correlation(&self, h: f64, _: f64) -> f64 {
        self.table.get(h * h).map_or(f64::from(h < 1.0), |(value, _)| value)
    }

    fn slope(&self, h: f64, _: f64) -> f64 {
        self.table.get(h * h).map_or(0.0, |(_, slope)| 2.0 * h * slope)
    }

    fn highest_dimension(&self, _: f64) -> Option<usize> {
        self.stored.highest_dimension
    }

    fn curve(&self, shape: f64) -> Option<Curve> {
        Some(Curve::Tabulated(Arc::clone(&self.table), Family::Custom(self.clone()), shape))
    }
}
