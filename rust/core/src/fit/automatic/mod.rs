//! The automatic fit of a nested model to a variogram (Desassis and Renard 2013).

pub(super) mod choice;
pub(crate) mod classes;
pub(super) mod deviance;
mod directions;
pub(super) mod frames;
pub(super) mod layering;
pub(super) mod log_bins;
pub(crate) mod nested;
mod nugget;
pub(super) mod search;
pub(super) mod selection;
mod simplify;

use serde::{Deserialize, Serialize};

pub use choice::choose_model;
pub(crate) use classes::LagClasses;
pub use classes::Weighting;
pub(super) use nested::{SampleCurve, fit_variogram};
pub(super) use simplify::Candidates;

use crate::model::{Family, ModelSpec, Parameter, StructureSpec};
use crate::optimize::Stop;

/// Starts are compared on at most about this many classes of a map; the best then descends on them all.
pub(super) const COMPARED_CLASSES: usize = 400;
/// The least nugget beside a Gaussian structure, as a share of the variance.
const GAUSSIAN_NUGGET: f64 = 1e-6;

/// How to fit a variogram.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// How much each class counts.
    pub weighting: Weighting,
    /// Of several structures, drop those that explain less than this share of the variance. Default 0.05.
    pub prune: f64,
    /// Before that, drop structures and anisotropy unless each of their parameters lowers the logarithm of the
    /// cost by this much. 0.2 suits [`default_candidates`] on a noisy variogram. If it is positive, a free nugget
    /// beside smooth structures is also raised to what the shortest lags allow. Default 0.
    pub parsimony: f64,
    /// The positions of structures that are never dropped.
    pub keep: Vec<usize>,
    /// Whether the nugget is never dropped.
    pub keep_nugget: bool,
    /// Whether a scale that runs to its bound may become infinite. Default true.
    pub zonal: bool,
    /// How many starts to try for each scale, angle and shape; 0 leaves only the first. Default 6.
    pub effort: usize,
    /// The most steps of one descent. Default 1000.
    pub max_iterations: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            weighting: Weighting::default(),
            prune: 0.05,
            parsimony: 0.0,
            keep: Vec::new(),
            keep_nugget: false,
            zonal: true,
            effort: 6,
            max_iterations: 1000,
        }
    }
}

impl Settings {
    /// Enough for comparing one set of structures with another.
    pub(super) fn brief(&self) -> Self {
        Self { effort: self.effort.min(2), max_iterations: self.max_iterations.min(100), ..self.clone() }
    }
}

fn has_gaussian(spec: &ModelSpec) -> bool {
    spec.structures.iter().any(|part| part.family == Family::Gaussian)
}

/// How a fit went. Costs are `½ Σ w (γ − γ̂)²`, with weights that sum to one.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FitReport {
    /// The cost of the fitted model.
    pub cost: f64,
    /// The cost before any structure was dropped.
    pub(crate) unpruned_cost: f64,
    /// The cost by iteration, from the best start. It rises only where structures were dropped or the
    /// nugget was raised.
    pub(crate) history: Vec<f64>,
    /// Why the last descent stopped.
    pub(crate) stop: Stop,
    /// The families of the structures dropped.
    pub dropped: Vec<String>,
    /// The parameters that ended on a bound, other than variances at their lowest.
    pub on_bounds: Vec<String>,
}

impl FitReport {
    /// Whether the search ended by itself, and not at [`Settings::max_iterations`].
    pub fn converged(&self) -> bool {
        self.stop.converged()
    }

    fn empty() -> Self {
        let (history, dropped, on_bounds) = Default::default();
        Self { cost: 0.0, unpruned_cost: 0.0, history, stop: Stop::SmallGradient, dropped, on_bounds }
    }
}

/// The [`Settings::parsimony`] that suits [`default_candidates`] on a noisy variogram.
pub const DEFAULT_PARSIMONY: f64 = 0.2;

/// A nugget and Gaussian, cubic, exponential and spherical structures, with everything free.
pub fn default_candidates() -> ModelSpec {
    let families = [Family::Gaussian, Family::Cubic, Family::Exponential, Family::Spherical];
    ModelSpec::new(families.map(StructureSpec::new).into(), Parameter::FREE)
}
