//! Fits the variances of a parameter field whose ellipses are given.

use super::objective::{FieldOf, LikelihoodObjective};
use super::sample::Sample;
use super::{LikelihoodSettings, search, tolerance, warn_unless};
use crate::fit::layout::Layout;
use crate::kriging::{KrigingSettings, Neighbors, Observations, Trend};
use crate::model::{Family, Kernel, Model, ModelSpec, Parameter, ParameterField, ScaleSpec, StructureSpec};
use crate::{Progress, Result};

/// Sills and a nugget need fewer conditionals than scales do, and a cross-validation trial fewer still.
const CONDITIONALS: usize = 10_000;
const TRIAL_CONDITIONALS: usize = 2000;

/// Fits a factor on the sill of a field of one structure, and a nugget to add to any field.
/// Returns the factor and the nugget.
pub(crate) fn fit_variances(
    observations: &Observations,
    field: &ParameterField,
    sill_factor: Parameter,
    nugget: Parameter,
    kriging: &KrigingSettings,
    settings: &LikelihoodSettings,
    progress: &Progress,
) -> Result<(f64, f64)> {
    let is_open = sill_factor.fixed().is_none();
    ensure!(
        !is_open || field.families().count() == 1,
        "only a field of one structure can leave its sill open"
    );
    ensure!(
        !matches!(kriging.trend, Trend::Local { .. })
            || field
                .varying
                .iter()
                .all(|part| part.family.check_non_stationary(part.shape.unwrap_or(1.0)).is_ok()),
        "this family has no likelihood once its scales change over space; give the field's sill and nugget"
    );
    let structure = StructureSpec { sill: sill_factor, ..StructureSpec::new(Family::Exponential) };
    let spec = ModelSpec::new(is_open.then_some(structure).into_iter().collect(), nugget);
    let factor = |model: &Model| sill_factor.fixed().unwrap_or_else(|| model.structures[0].sill);
    let field_of = |model: &Model| {
        let mut field = field.clone().scaled(factor(model), 1.0);
        field.constant.nugget += model.nugget;
        Ok(field)
    };
    let model = fit_field_variances(observations, &spec, None, &field_of, kriging, settings, progress)?;
    Ok((factor(&model), model.nugget))
}

/// Fits the open sills, shapes and nugget of `spec`, for the field that `field_of` makes from them.
/// The search starts from `near`, if given. The scales of the result mean nothing.
/// A count of neighbours in `settings` asks for a quick trial.
pub(crate) fn fit_field_variances(
    observations: &Observations,
    spec: &ModelSpec,
    near: Option<&Model>,
    field_of: FieldOf,
    kriging: &KrigingSettings,
    settings: &LikelihoodSettings,
    progress: &Progress,
) -> Result<Model> {
    let mut spec = spec.clone();
    for structure in &mut spec.structures {
        structure.scales = ScaleSpec::Isotropic(Parameter::Fixed(1.0));
    }
    let mut sample = Sample::new(observations, kriging, settings.restricted, false)?;
    let layout = Layout::new(&spec, &search::variance_reference(&sample, 1.0))?;
    let start = near.map_or_else(|| layout.start(), |model| layout.encode(model));
    let first = layout.decode(&start);
    if layout.len() == 0 {
        return Ok(first);
    }
    let (guess, points) = (field_of(&first)?.into(), &observations.points);
    if Kernel::new(&guess, points)?.sites(points)?.noise.iter().all(|noise| *noise == 0.0) {
        sample = Sample::new(observations, kriging, settings.restricted, true)?;
    }
    let neighbors = settings.neighbors(&sample)?;
    let is_trial = matches!(settings.conditioning, Neighbors::Nearest(_));
    let most = if is_trial { TRIAL_CONDITIONALS } else { CONDITIONALS };
    let likelihood = sample.likelihood_near(&guess, neighbors, most, settings.seed, progress)?;
    progress.stage("fitting the variances", 0);
    let objective =
        LikelihoodObjective { likelihood: &likelihood, layout: &layout, field_of: Some(field_of), progress };
    // A search in so few parameters ends far inside its tolerance.
    let descent =
        objective.descend(start, if is_trial { 0.3 } else { tolerance(likelihood.count).max(1e-3) })?;
    warn_unless(descent.converged, progress);
    objective.finish(&descent, sample.variance)
}
