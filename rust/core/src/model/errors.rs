//! How well a fit has determined a field's parameters.

use serde::{Deserialize, Serialize};

use super::ParameterField;
use super::spline::Spline;
use crate::Result;
use crate::geometry::Points;

/// The posterior variances of log σ, log τ, the log of the scales' geometric mean, and of half the
/// log ratio of two scales in any one direction.
pub(crate) type LogVariances = [f64; 4];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FieldErrors {
    /// For each structure, of what holds for the whole map.
    pub constants: Vec<LogVariances>,
    /// Of the local departures from that, in the first structure and the nugget.
    pub spline: Spline,
    pub nodes: Vec<LogVariances>,
}

impl FieldErrors {
    pub(super) fn is_sound(&self, structures: usize) -> bool {
        self.spline.is_sound()
            && (self.spline.node_count(), structures) == (self.nodes.len(), self.constants.len())
            && self.nodes.iter().chain(&self.constants).flatten().all(|variance| *variance >= 0.0)
    }
}

/// Standard errors of one structure's parameters at one place, and of the nugget. Those of a
/// logarithm are relative errors.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ParameterErrors {
    /// Of the logarithm of the sill.
    pub log_sill: f64,
    /// Of the logarithm of any one scale.
    pub log_scale: f64,
    /// Of half the logarithm of the ratio of two scales. Over `sinh` of the whole logarithm, it is that of
    /// the angle between those two axes, in radians.
    pub elongation: f64,
    /// Of the logarithm of the nugget.
    pub log_nugget: f64,
}

impl ParameterField {
    pub(crate) fn with_errors(mut self, errors: FieldErrors) -> Self {
        self.errors = Some(Box::new(errors));
        self
    }

    /// The standard errors of [`Self::parameters`]. Only a joint fit's field has them.
    pub fn standard_errors(&self, points: &Points, structure: usize) -> Result<Option<Vec<ParameterErrors>>> {
        self.errors_at(points, structure, true)
    }

    /// Without `whole`, the errors of the parameters' departures from their level over the map.
    pub(crate) fn errors_at(
        &self,
        points: &Points,
        structure: usize,
        whole: bool,
    ) -> Result<Option<Vec<ParameterErrors>>> {
        self.require_structure(points, structure)?;
        let Some(FieldErrors { constants, spline, nodes }) = self.errors.as_deref() else { return Ok(None) };
        // The anisotropy's variance is shared among the axes.
        let share = 2.0 * (1.0 - (self.dimension() as f64).recip());
        let at = |point| {
            let local = spline.at(nodes, point);
            let [std, noise, scale, anisotropy] = std::array::from_fn(|kind| {
                f64::from(whole) * constants[structure][kind]
                    + f64::from(structure == 0 || kind == 1) * local[kind]
            });
            ParameterErrors {
                log_sill: 2.0 * std.sqrt(),
                log_scale: (scale + share * anisotropy).sqrt(),
                elongation: anisotropy.sqrt(),
                log_nugget: 2.0 * noise.sqrt(),
            }
        };
        Ok(Some(points.iter().map(at).collect()))
    }
}
