//! A model for kriging straight from the data: candidates are fitted to variograms, and selected by likelihood.

use super::deviance::subsample;
use super::fit_variogram;
use super::frames::{Frame, frame_free};
use super::log_bins::{self, LogVariogram};
use super::selection::{
    EXPONENTIAL, MATERN_3_2, MATERN_5_2, ModelSelection, SPHERICAL, best, is_scalable, optional, parameters,
    scale, spec_of,
};
use crate::kriging::Observations;
use crate::model::{Family, Model, ModelSpec, ScaleSpec};
use crate::{Error, Progress, Result};

/// Kriging takes the model as known. To cover its errors, variances grow by this for each parameter per value.
const MODEL_ERROR: f64 = 3.0;

/// Fits what `spec` leaves free, or with no spec chooses the structures too.
///
/// The values are residuals from any trend, and their columns are replicates. Each candidate is fitted to
/// empirical variograms with several cutoffs, isotropic or not. The fit with the best nearest-neighbour
/// likelihood is selected; where they are free, its nugget and a common factor of its sills are then set by that
/// likelihood, which calibrates the kriging variances.
pub fn choose_model(
    residuals: &Observations,
    spec: Option<&ModelSpec>,
    seed: u64,
    progress: &Progress,
) -> Result<Model> {
    let data = subsample(residuals, seed);
    let specs = spec.map_or_else(
        || {
            let lists: [&[(Family, f64)]; 7] = [
                &[EXPONENTIAL],
                &[SPHERICAL],
                &[MATERN_3_2],
                &[MATERN_5_2],
                &[(Family::Gaussian, 0.0)],
                &[EXPONENTIAL, EXPONENTIAL],
                &[MATERN_3_2, EXPONENTIAL],
            ];
            lists.map(spec_of).into()
        },
        |spec| vec![spec.clone()],
    );
    let selection = ModelSelection::new(&data, &specs[0], seed, progress)?;
    // Layers are fitted in a frame of their own, which the same model with automatic scales allows.
    let automatic = selection.layering.and(spec).and_then(|spec| frame_free(spec, data.points.dimension()));
    let (spec, specs) = automatic.as_ref().map_or((spec, specs), |spec| (Some(spec), vec![spec.clone()]));
    let (plain, parts) = (Frame::plain(&data.points), &specs[0].structures);
    let has_axes =
        parts.iter().any(|part| matches!(&part.scales, ScaleSpec::Axes(scales) if scales.len() > 1));
    let directional = has_axes && data.points.dimension() > 1;
    if parts.iter().any(|part| !part.family.has_covariance()) {
        let views = LogVariogram::new(&plain.points, selection.values(), directional, seed, progress)?
            .views(selection.noise)?;
        return Ok(fit_variogram(&views[0], &specs[0], &log_bins::settings(), progress)?.0);
    }

    let mut fits = selection.fit_each(&specs, &plain, directional)?;
    if let Some(frame) = selection.anisotropic_frame(spec)? {
        fits.extend(selection.fit_each(&specs, &frame, false)?);
    } else if !has_axes
        && selection.can_tell_anisotropy()
        && parts.iter().any(|part| part.scales == ScaleSpec::Auto)
        && spec.is_some()
    {
        fits.extend(optional(selection.fit_each(&specs, &plain, true))?);
    }
    let selected = best(fits).ok_or_else(|| {
        Error::Numerical("no fit of the model gives a usable covariance at these places; add a Nugget".into())
    })?;
    let mut model = selected.model;
    if is_scalable(&specs[0]) {
        let parameters = parameters(&model, false) + usize::from(spec.is_none()) + 1;
        let values = residuals.values.iter().filter(|value| !value.is_nan()).count();
        scale(&mut model, allowance(parameters, values));
    }
    Ok(model)
}

/// The factor by which variances must grow to cover the errors of fitted parameters.
pub(crate) fn allowance(parameters: usize, values: usize) -> f64 {
    (1.0 + MODEL_ERROR * parameters as f64 / values as f64).min(2.0)
}
