//! A coregionalisation for cokriging straight from the data.

use ndarray::s;
use rayon::prelude::*;

use super::nested::{Algorithm, fit_coregionalization};
use crate::fit::automatic::choice::allowance;
use crate::fit::automatic::deviance::{Effort, NeighborLikelihood, subsample};
use crate::fit::automatic::frames::Frame;
use crate::fit::automatic::log_bins::{self, LogVariogram};
use crate::fit::automatic::selection::{
    EXPONENTIAL, MATERN_3_2, ModelSelection, PENALTY, SPHERICAL, prior_penalty, spec_of,
};
use crate::geometry::Anisotropy;
use crate::kriging::Observations;
use crate::model::{Coregionalization, Family, Model, ModelSpec, Parameter, ScaleSpec, Structure};
use crate::variogram::Values;
use crate::{Progress, Result};

/// Every covariance between two variables is lowered by this share. A fitted matrix often lacks full rank, and
/// cokriging would take that for an exact relation between the variables.
const SHRINKAGE: f64 = 0.02;

/// Fits the structures of `spec`, or with no spec chooses them too.
///
/// The values are residuals from any trend, with a column for each variable. As in
/// [`choose_model`](crate::fit::automatic::choose_model), fits to several variograms are proposed. The one under
/// which the variables, each taken alone, are likeliest wins, and each is rescaled to have honest variances.
pub fn choose_coregionalization(
    residuals: &Observations,
    spec: Option<&ModelSpec>,
    seed: u64,
    progress: &Progress,
) -> Result<Coregionalization> {
    let mut data = subsample(residuals, seed);
    let spreads = standardize(&mut data);
    let specs = spec.map_or_else(
        || {
            let lists: [&[(Family, f64)]; 5] = [
                &[EXPONENTIAL],
                &[MATERN_3_2],
                &[SPHERICAL, SPHERICAL],
                &[EXPONENTIAL, EXPONENTIAL],
                &[MATERN_3_2, MATERN_3_2],
            ];
            lists.map(spec_of).into()
        },
        |spec| vec![spec.clone()],
    );
    let selection = ModelSelection::new(&data, &specs[0], seed, progress)?;
    let noisy = specs[0].nugget != Parameter::Fixed(0.0);
    let likelihood = |a: usize| {
        let alone = Observations::new(data.points.clone(), data.values.slice(s![.., a..=a]))?;
        NeighborLikelihood::new(&alone, noisy, selection.layering, Effort::FULL, seed, progress)
    };
    let likelihoods = (0..spreads.len()).map(likelihood).collect::<Result<Vec<_>>>()?;
    let has_axes = |scales: &ScaleSpec| matches!(scales, ScaleSpec::Axes(scales) if scales.len() > 1);
    let directional =
        data.points.dimension() > 1 && specs[0].structures.iter().any(|part| has_axes(&part.scales));
    let stretched = selection.anisotropic_frame(spec)?;

    let mut scored = Vec::new();
    for frame in [Frame::plain(&data.points)].into_iter().chain(stretched) {
        let values = Values::Variables(data.values.view());
        let views = LogVariogram::new(&frame.points, values, directional, seed, progress)?.views(0.0)?;
        let score = |(spec, view): (&ModelSpec, usize)| {
            let settings = log_bins::settings();
            let mut model =
                fit_coregionalization(&views[view], spec, Algorithm::default(), &settings, progress)?.0;
            model.structures.iter_mut().for_each(|part| frame.restore(&mut part.structure));
            let parameters = frame.parameters() + spec.structures.len() * (spreads.len() + 1);
            let (deviance, factors) = deviances(&model, &likelihoods, selection.layering, progress)?;
            Ok((deviance + PENALTY * parameters as f64, model, factors))
        };
        let fits: Vec<_> =
            specs.iter().flat_map(|spec| (0..views.len()).map(move |view| (spec, view))).collect();
        scored.extend(fits.into_par_iter().map(score).collect::<Result<Vec<_>>>()?);
    }
    let best_index = (1..scored.len())
        .fold(0, |best, next| if scored[next].0 < scored[best].0 - 1e-3 { next } else { best });
    let (_, mut model, factors) = scored.swap_remove(best_index);
    let unit = |a: usize| {
        let values = residuals.values.column(a).iter().filter(|value| !value.is_nan()).count();
        spreads[a] * (factors[a] * allowance(2 * model.structures.len() + 2, values)).sqrt()
    };
    let units: Vec<f64> = (0..spreads.len()).map(unit).collect();
    for matrix in model.structures.iter_mut().map(|part| &mut part.sills).chain([&mut model.nugget]) {
        for (a, row) in matrix.iter_mut().enumerate() {
            for (b, sill) in row.iter_mut().enumerate() {
                *sill *= units[a] * units[b] * if a == b { 1.0 } else { 1.0 - SHRINKAGE };
            }
        }
    }
    Ok(model)
}

/// Gives each column a mean of 0 and a variance of 1, and returns what it was divided by.
fn standardize(data: &mut Observations) -> Vec<f64> {
    let mut spreads = Vec::new();
    for mut column in data.values.columns_mut() {
        let known: Vec<f64> = column.iter().copied().filter(|value| !value.is_nan()).collect();
        let mean = known[0] + known.iter().map(|value| value - known[0]).sum::<f64>() / known.len() as f64;
        let spread =
            (known.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / known.len() as f64).sqrt();
        column.mapv_inplace(|value| (value - mean) / if spread > 0.0 { spread } else { 1.0 });
        spreads.push(spread);
    }
    spreads
}

/// The variables' deviances together, and for each the factor that makes its variances honest.
fn deviances(
    model: &Coregionalization,
    likelihoods: &[NeighborLikelihood],
    layering: Option<Anisotropy>,
    progress: &Progress,
) -> Result<(f64, Vec<f64>)> {
    let (mut deviance, mut factors) = (0.0, vec![1.0; likelihoods.len()]);
    for (a, likelihood) in likelihoods.iter().enumerate() {
        let parts = model
            .structures
            .iter()
            .map(|part| Structure { sill: part.sills[a][a], ..part.structure.clone() });
        let alone = Model::new(parts.collect(), model.nugget[a][a]);
        if alone.variance() > 0.0 && alone.has_covariance() {
            let found = likelihood.deviance(&alone, progress)?;
            deviance += found.map_or(f64::INFINITY, |found| {
                found.calibrated() + prior_penalty(&alone, 1.0 / found.factor, layering)
            });
            factors[a] = found.map_or(1.0, |found| found.factor);
        }
    }
    Ok((deviance, factors))
}
