//! Fits nested structures to the variogram of one variable, and prunes them.

use super::classes::{self, LagClasses, Weighting};
use super::nugget::plausible_nugget;
use super::search::{Descent, VariogramSearch};
use super::{COMPARED_CLASSES, Candidates, FitReport, GAUSSIAN_NUGGET, Settings, has_gaussian};
use crate::fit::layout::Layout;
use crate::fit::variogram_cost::VariogramCost;
use crate::geometry::Point;
use crate::model::{Model, ModelSpec, Parameter};
use crate::{Progress, Result};

/// Fits what `spec` leaves free to the variogram of one variable.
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
    let solve = |spec: &ModelSpec, last: Option<&Model>, least_nugget: f64, settings: &Settings| {
        let mut reference = classes.reference(spec, variance)?;
        reference.nugget_bounds.0 =
            least_nugget.max(if has_gaussian(spec) { GAUSSIAN_NUGGET * variance } else { 0.0 });
        let layout = Layout::new(spec, &reference)?;
        let seeds = last.iter().map(|model| layout.encode(model)).collect();
        curve.fit(spec, &layout, seeds, settings, progress).map(|best| (layout, best))
    };
    let trial = |spec: &ModelSpec| {
        solve(spec, None, 0.0, &settings.brief()).map(|(layout, best)| (best.cost(), layout.len()))
    };
    let (mut last, mut price) = (None, settings.parsimony);
    let (mut least_nugget, mut may_raise_nugget) = (0.0, price > 0.0 && spec.nugget == Parameter::FREE);
    loop {
        let (mut layout, mut best) = solve(&candidates.spec, last.as_ref(), least_nugget, settings)?;
        if settings.zonal {
            candidates.try_zonal(&mut layout, &mut best, progress)?;
        }
        candidates.record(&layout, &best, best.objective.unit());
        if price > 0.0
            && candidates.select_subset(std::mem::take(&mut price), (best.cost(), layout.len()), &trial)?
        {
            continue;
        }

        let mut model = layout.decode(&best.point);
        if std::mem::take(&mut may_raise_nugget)
            && let Some(nugget) = plausible_nugget(classes, &model)
        {
            // A smaller nugget stands only if it fits clearly better, by the price of two parameters.
            let limit = best.cost() * (2.0 * settings.parsimony).exp();
            for nugget in [nugget, 0.5 * nugget, 0.25 * nugget].into_iter().filter(|&it| it > model.nugget) {
                if solve(&candidates.spec, Some(&model), nugget, &settings.brief())?.1.cost() <= limit {
                    least_nugget = nugget;
                    break;
                }
            }
            if least_nugget > 0.0 {
                candidates.keep_nugget();
                last = Some(model);
                continue;
            }
        }
        best.objective.cost(&model);
        let sills = model.structures.iter().map(|part| part.sill).chain([model.nugget]).collect();
        if !candidates.prune(&mut model, best.objective.units(), &[sills]) {
            return Ok((layout.model(&best.point), candidates.report));
        }
        last = Some(model);
    }
}

/// The variogram of one variable, with its weights.
pub(in crate::fit) struct SampleCurve<'a> {
    pub lags: &'a [Point],
    pub gamma: &'a [f64],
    pub weights: &'a [f64],
}

impl SampleCurve<'_> {
    /// The best fit found from `seeds` and the layout's own starts.
    pub(crate) fn fit(
        &self,
        spec: &ModelSpec,
        layout: &Layout,
        seeds: Vec<Vec<f64>>,
        settings: &Settings,
        progress: &Progress,
    ) -> Result<Descent<VariogramCost>> {
        ensure!(settings.effort <= 1000, "effort is {}; give at most 1000", settings.effort);
        let search = VariogramSearch {
            layout,
            effort: settings.effort,
            iterations: settings.max_iterations,
            progress,
        };
        let mut cost = VariogramCost::new(spec).relative(settings.weighting == Weighting::Cressie);
        let thinned =
            (self.lags.len() > COMPARED_CLASSES).then(|| classes::thin(self.weights, COMPARED_CLASSES));
        cost.load(self.lags, self.gamma, thinned.as_deref().unwrap_or(self.weights));
        let mut best = search.run(&cost, seeds)?;
        if thinned.is_some() {
            cost.load(self.lags, self.gamma, self.weights);
            best = Descent::new(cost, best.point);
        }
        best.finish(layout, settings.max_iterations, progress)
    }
}
