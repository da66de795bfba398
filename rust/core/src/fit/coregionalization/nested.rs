//! Fits a sill matrix for each of some nested structures, and prunes them.

use serde::{Deserialize, Serialize};

use super::moments::{LagSums, Standardized};
use super::profiled::ProfiledCost;
use super::sills::packed;
use crate::fit::automatic::search::{Descent, PERFECT, VariogramSearch};
use crate::fit::automatic::{
    COMPARED_CLASSES, Candidates, FitReport, LagClasses, SampleCurve, Settings, Weighting,
};
use crate::fit::layout::{Layout, Reference, Variances};
use crate::model::{Coregionalization, Model, ModelSpec, Parameter, SharedStructure};
use crate::{Progress, Result};

/// The search's effort on the whole cost is this over the number of variograms, so none past four variables.
/// A large map gets none either.
const SEARCH_BUDGET: usize = 12;

/// How the sill matrices are kept positive semi-definite.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Algorithm {
    /// The trust region moves the scales, and Goulard and Voltz's algorithm finds the matrices for each.
    #[default]
    GoulardVoltz,
    /// The trust region moves the matrices' Cholesky factors too. For a few variables only.
    Cholesky,
}

/// Fits a sill matrix for each structure of `spec`, and whichever scales, angles and shapes it leaves free.
///
/// Each variable is divided by the root of its variogram's mean height, and the report's costs are means over
/// the entries of the matrix in those units. A structure is pruned when it explains little of every variable.
pub fn fit_coregionalization(
    classes: &LagClasses,
    spec: &ModelSpec,
    algorithm: Algorithm,
    settings: &Settings,
    progress: &Progress,
) -> Result<(Coregionalization, FitReport)> {
    check(spec, settings)?;
    let data = Standardized::new(classes, settings.weighting)?;
    ensure!(data.spreads.iter().any(|&spread| spread > 0.0), "no variable varies, so no model can be fitted");
    let mut candidates = Candidates::new(spec, settings)?;
    let search = |spec: &ModelSpec, last: Option<&Model>, settings: &Settings| {
        let reference = classes.reference(spec, 1.0)?;
        let layout = Layout::new(spec, &Reference { variances: Variances::Profiled, ..reference })?;

        // The mean of the simple variograms holds every structure, and is far cheaper to search on.
        let (scalar, (gamma, weights)) = (Layout::new(spec, &reference)?, data.trace());
        let trace = SampleCurve { lags: &classes.lags, gamma: &gamma, weights: &weights };
        let guess = scalar.decode(&trace.fit(spec, &scalar, Vec::new(), settings, progress)?.point);
        let seeds = last.into_iter().chain([&guess]).map(|model| layout.encode(model)).collect();

        let budget = if classes.lags.len() > COMPARED_CLASSES { 0 } else { SEARCH_BUDGET };
        let effort = settings.effort.min(budget / data.pairs.len());
        let search =
            VariogramSearch { layout: &layout, effort, iterations: settings.max_iterations, progress };
        let best = search.run(&ProfiledCost::new(LagSums::new(&data, spec, classes)), seeds)?;
        Ok((layout, best))
    };
    let measure = |(layout, best): (&Layout, &Descent<ProfiledCost>)| {
        (best.cost(), layout.len() + best.objective.moments.terms)
    };
    let trial = |spec: &ModelSpec| {
        search(spec, None, &settings.brief()).map(|(layout, best)| measure((&layout, &best)))
    };
    // More variograms are more evidence, so a smaller gain in their mean cost justifies a structure.
    let (mut last, mut price) = (None, settings.parsimony / (data.spreads.len() as f64).sqrt());
    let iterations = settings.max_iterations;
    loop {
        let (mut layout, mut best) = search(&candidates.spec, last.as_ref(), settings)?;
        best.objective.sharpen();
        let mut best: Descent<ProfiledCost> = match algorithm {
            Algorithm::GoulardVoltz => best.finish(&layout, iterations, progress)?,
            Algorithm::Cholesky => {
                super::cholesky::descend(best.objective, &layout, best.point, iterations, progress)?
            }
        };
        if settings.zonal {
            candidates.try_zonal(&mut layout, &mut best, progress)?;
        }
        candidates.record(&layout, &best, 1.0);
        let price = std::mem::take(&mut price);
        if price > 0.0
            && best.cost() > PERFECT
            && candidates.select_subset(price, measure((&layout, &best)), &trial)?
        {
            continue;
        }

        let mut model = layout.decode(&best.point);
        let ProfiledCost { moments, sills, .. } = &mut best.objective;
        let terms = moments.terms;
        let sill = |term: usize, a: usize, b: usize| {
            if term < terms {
                sills[packed(a, b) * terms + term] * (data.spreads[a] * data.spreads[b])
            } else {
                0.0
            }
        };
        let (variables, parts) = (data.spreads.len(), model.structures.len());
        let diagonals: Vec<Vec<f64>> =
            (0..variables).map(|a| (0..=parts).map(|term| sill(term, a, a)).collect()).collect();
        moments.units.evaluate(&model);
        if !candidates.prune(&mut model, &moments.units, &diagonals) {
            let matrix = |term: usize| {
                (0..variables).map(|a| (0..variables).map(|b| sill(term, a, b)).collect()).collect()
            };
            let structures = layout.model(&best.point).structures.into_iter().enumerate();
            let structures =
                structures.map(|(term, structure)| SharedStructure { structure, sills: matrix(term) });
            return Ok((
                Coregionalization { structures: structures.collect(), nugget: matrix(parts) },
                candidates.report,
            ));
        }
        last = Some(model);
    }
}

fn check(spec: &ModelSpec, settings: &Settings) -> Result<()> {
    ensure!(
        settings.weighting != Weighting::Cressie,
        "Cressie's weights divide by the variogram, and a cross-variogram can be 0; choose other weights"
    );
    let no_nugget = spec.nugget == Parameter::Fixed(0.0);
    ensure!(
        spec.structures.iter().all(|part| part.sill == Parameter::FREE)
            && (no_nugget || spec.nugget == Parameter::FREE),
        "with several variables each sill is a matrix, which one number cannot fix or bound; leave the sills out"
    );
    ensure!(!(no_nugget && spec.structures.is_empty()), "the model has no structure to fit");
    Ok(())
}
