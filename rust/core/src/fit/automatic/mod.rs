//! The automatic fit of a nested model to a variogram (Desassis and Renard 2013).

pub(super) mod choice;
mod classes;
pub(super) mod contest;
mod directions;
pub(super) mod frames;
pub(super) mod judge;
pub(super) mod ladder;
pub(super) mod search;
mod simplify;

use serde::{Deserialize, Serialize};

pub use choice::choose_model;
pub use classes::{LagClasses, Weighting};
pub(super) use simplify::Candidates;

use self::search::{Descent, Search};
use super::layout::Layout;
use super::variogram_cost::VariogramCost;
use crate::geometry::Point;
use crate::model::{Family, Model, ModelSpec, Parameter, StructureSpec};
use crate::optimize::Stop;
use crate::{Progress, Result};

/// Starts are raced on at most about this many classes of a map; the winner then descends on them all.
pub(super) const RACED_CLASSES: usize = 400;
/// The least nugget beside a Gaussian structure, as a share of the variance.
const GAUSSIAN_NUGGET: f64 = 1e-6;

/// How to fit a variogram.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    pub weighting: Weighting,
    /// Of several structures, drop those that explain less than this share of the variance. Default 0.05.
    pub prune: f64,
    /// Before that, drop structures and anisotropy unless each of their parameters lowers the logarithm of the
    /// cost by this much. 0.2 suits [`default_candidates`] on a noisy variogram. Default 0.
    pub parsimony: f64,
    /// The positions of structures that are never dropped.
    pub keep: Vec<usize>,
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
    pub cost: f64,
    /// The cost before any structure was dropped.
    pub unpruned_cost: f64,
    /// The cost by iteration, from the winning start. It rises only where structures were dropped.
    pub history: Vec<f64>,
    /// Why the last descent stopped.
    pub stop: Stop,
    /// The families of the structures dropped.
    pub dropped: Vec<String>,
    /// The parameters that ended on a bound, other than variances at their lowest.
    pub on_bounds: Vec<String>,
}

impl Default for FitReport {
    fn default() -> Self {
        let (history, dropped, on_bounds) = Default::default();
        Self { cost: 0.0, unpruned_cost: 0.0, history, stop: Stop::SmallGradient, dropped, on_bounds }
    }
}

/// A nugget and Gaussian, cubic, exponential and spherical structures, with everything free.
pub fn default_candidates() -> ModelSpec {
    let families = [Family::Gaussian, Family::Cubic, Family::Exponential, Family::Spherical];
    ModelSpec::new(families.map(StructureSpec::new).into(), Parameter::FREE)
}

/// Fits what `spec` leaves free to the variogram of one variable.
///
/// ```
/// use lsm_core::fit::automatic::{LagClasses, Settings, fit_variogram};
/// use lsm_core::{Progress, geometry::Geometry, model::Family};
/// use ndarray::{Array1, Array3};
///
/// let distance = Array1::linspace(1.0, 20.0, 20);
/// let gamma = Array3::from_shape_fn((20, 1, 1), |(j, ..)| 1.0 - f64::exp(-distance[j] / 4.0));
/// let pairs = Array3::ones((20, 1, 1));
/// let classes = LagClasses::new(distance.view(), gamma.view(), pairs.view(), 2, Geometry::Plane)?;
/// let spec = Family::Exponential.into();
/// let (model, _) = fit_variogram(&classes, &spec, &Settings::default(), &Progress::default())?;
/// assert!((model.structures[0].anisotropy.scales()[0] - 4.0).abs() < 1e-6);
/// # Ok::<(), lsm_core::Error>(())
/// ```
pub fn fit_variogram(
    classes: &LagClasses,
    spec: &ModelSpec,
    settings: &Settings,
    progress: &Progress,
) -> Result<(Model, FitReport)> {
    ensure!(
        classes.variables() == 1,
        "the variogram has {} variables; fit a coregionalisation",
        classes.variables()
    );
    let (gamma, weights) = (classes.gamma(0, 0), classes.weights(settings.weighting, 0, 0));
    let variance = classes.level(0).unwrap_or(0.0);
    ensure!(
        variance > 0.0,
        "the variogram is 0 at every lag because the values do not vary, so no model can be fitted"
    );
    let curve = SampleCurve { lags: &classes.lags, gamma: &gamma, weights: &weights };
    let mut candidates = Candidates::new(spec, settings)?;
    let solve = |spec: &ModelSpec, last: Option<&Model>, settings: &Settings| {
        let mut reference = classes.reference(spec, variance)?;
        reference.nugget_bounds.0 = if has_gaussian(spec) { GAUSSIAN_NUGGET * variance } else { 0.0 };
        let layout = Layout::new(spec, &reference)?;
        let seeds = last.iter().map(|model| layout.encode(model)).collect();
        curve.fit(spec, &layout, seeds, settings, progress).map(|best| (layout, best))
    };
    let trial = |spec: &ModelSpec| {
        solve(spec, None, &settings.brief()).map(|(layout, best)| (best.cost(), layout.len()))
    };
    let (mut last, mut price) = (None, settings.parsimony);
    loop {
        let (mut layout, mut best) = solve(&candidates.spec, last.as_ref(), settings)?;
        if settings.zonal {
            candidates.try_zonal(&mut layout, &mut best, progress)?;
        }
        candidates.record(&layout, &best, best.objective.unit());
        if price > 0.0
            && candidates.economize(std::mem::take(&mut price), (best.cost(), layout.len()), &trial)?
        {
            continue;
        }

        let mut model = layout.decode(&best.point);
        best.objective.cost(&model);
        let sills = model.structures.iter().map(|part| part.sill).chain([model.nugget]).collect();
        if !candidates.prune(&mut model, best.objective.units(), &[sills]) {
            return Ok((layout.model(&best.point), candidates.report));
        }
        last = Some(model);
    }
}

/// The variogram of one variable, with its weights.
pub(super) struct SampleCurve<'a> {
    pub lags: &'a [Point],
    pub gamma: &'a [f64],
    pub weights: &'a [f64],
}

impl SampleCurve<'_> {
    /// The best fit found from `seeds` and the layout's own starts.
    pub fn fit(
        &self,
        spec: &ModelSpec,
        layout: &Layout,
        seeds: Vec<Vec<f64>>,
        settings: &Settings,
        progress: &Progress,
    ) -> Result<Descent<VariogramCost>> {
        ensure!(settings.effort <= 1000, "effort is {}; give at most 1000", settings.effort);
        let search =
            Search { layout, effort: settings.effort, iterations: settings.max_iterations, progress };
        let mut cost = VariogramCost::new(spec).relative(settings.weighting == Weighting::Cressie);
        let thinned = (self.lags.len() > RACED_CLASSES).then(|| classes::thin(self.weights, RACED_CLASSES));
        cost.load(self.lags, self.gamma, thinned.as_deref().unwrap_or(self.weights));
        let mut best = search.run(&cost, seeds)?;
        if thinned.is_some() {
            cost.load(self.lags, self.gamma, self.weights);
            best = Descent::new(cost, best.point);
        }
        best.finish(layout, settings.max_iterations, progress)
    }
}
