//! What only the Python package needs. Any of it may change or go in any release.

use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView2};
use rayon::prelude::*;

use crate::bayes::BayesSettings;
use crate::estimators::dataset::TableLayout;
use crate::estimators::fitted::Parameters;
use crate::estimators::{Dataset, FittedModel, GivenField};
use crate::fit::automatic::FitReport;
use crate::forest::{Features, ForestSettings, PLACE_FEATURES, QuantileForest};
use crate::geometry::Points;
use crate::kriging::{Observations, Trend};
use crate::lattice::LatticeSummary;
use crate::model::{Covariance, Family, ParameterErrors, ParameterField};
use crate::storage::document::Document;
use crate::validation::PredictiveDistribution;
use crate::{Progress, Result};

pub use crate::estimators::cokriging::check_pairs;
pub use crate::estimators::dataset::require_every_variable;
pub use crate::estimators::methods::kernel_variogram::{
    anchor_table, default_model as default_anchor_model, name_bounds, trend_cell,
};
pub use crate::fit::automatic::classes::LagClasses;
pub use crate::fit::automatic::nested::fit_variogram;
pub use crate::fit::coregionalization::nested::{Algorithm, fit_coregionalization};
pub use crate::model::family::ShapeRange;
pub use crate::numeric::memory::require_memory;
pub use crate::numeric::simd::instruction_set;
pub use crate::optimize::lbfgsb::minimize;
pub use crate::optimize::trust_region::least_squares;
pub use crate::optimize::{Bounds, Minimum, Settings as MinimizerSettings, Stop};
pub use crate::spacetime::variogram::fit_classes as fit_space_time_classes;
pub use crate::storage::container::{SIGNATURE, header, unwrap};
pub use crate::storage::document::{StoredFit, decode, encode, stored_errors};
pub use crate::validation::censored::{censored_scores, scored_levels};
pub use crate::validation::scores::{Outcome, average as average_outcomes};

pub fn shape_range(family: &Family) -> Option<ShapeRange> {
    family.shape_range()
}

pub fn family_name(family: &Family) -> String {
    family.name()
}

/// A custom family's values at its nodes, and the highest dimension in which it is valid.
pub fn custom_table(family: &Family) -> Option<(&[f64], Option<usize>)> {
    if let Family::Custom(custom) = family { Some(custom.given()) } else { None }
}

/// The cost before pruning, the cost by iteration, and why the last descent stopped.
pub fn fit_history(report: &FitReport) -> (f64, Vec<f64>, Stop) {
    (report.unpruned_cost, report.history.clone(), report.stop)
}

pub fn with_variances(field: &ParameterField, sill_factor: f64, nugget: f64) -> ParameterField {
    GivenField::from(field.clone()).with_variances(sill_factor, nugget)
}

/// The arguments of [`with_variances`] that make `field` from `given`, if both vary.
pub fn variances_over(field: &ParameterField, given: &ParameterField) -> Option<(f64, f64)> {
    let (own, before) = (field.varying.first()?.sill_factor, given.varying.first()?.sill_factor);
    Some((if own == before { 1.0 } else { own / before }, field.constant.nugget - given.constant.nugget))
}

/// Without `whole`, those of the parameters' departures from their level over the map.
pub fn parameter_errors(
    field: &ParameterField,
    points: &Points,
    structure: usize,
    whole: bool,
) -> Result<Option<Vec<ParameterErrors>>> {
    field.errors_at(points, structure, whole)
}

pub fn canonical_order(observations: &Observations) -> Vec<usize> {
    observations.canonical_order()
}

/// A dataset of observations that are in canonical order, with what messages and tables call its columns.
pub fn dataset(
    observations: Observations,
    relative_noise: Option<Vec<f64>>,
    (rows, row_count): (Vec<usize>, usize),
    inputs: Vec<String>,
    variables: Vec<String>,
    censoring: Vec<i8>,
) -> Result<Dataset> {
    let data = Dataset::sorted(observations);
    ensure!(
        (rows.len(), inputs.len(), variables.len())
            == (data.len(), data.inputs().len(), data.variables.len())
            && [0, rows.len()].contains(&censoring.len())
            && relative_noise.as_ref().is_none_or(|noise| noise.len() == rows.len()),
        "the rows and the names do not match the observations"
    );
    let layout = TableLayout { inputs, row_count, ..data.layout };
    Ok(Dataset { rows, relative_noise, censoring, variables, layout, ..data })
}

/// The model in a document, whose engine is built when it is needed. Of a `Tiled` it only checks the data.
pub fn read_document(content: &[u8]) -> Result<Option<FittedModel>> {
    decode::<Document>(content)?.into_model()
}

/// Each observation's error variance, and for a lattice with weights, its noise variance over the nugget.
pub fn noise(model: &FittedModel) -> (&[f64], Option<&[f64]>) {
    (&model.data.observations.error_variance, model.data.relative_noise.as_deref())
}

pub fn seed(model: &FittedModel) -> u64 {
    model.seed
}

pub fn unprepared(model: &FittedModel) -> FittedModel {
    model.unprepared()
}

/// For pickles, which must carry a field that is given by a function apart from the rest.
pub fn with_covariance(model: &FittedModel, covariance: Covariance) -> FittedModel {
    let mut changed = model.unprepared();
    if let Parameters::Kriging(kriging) = Arc::make_mut(&mut changed.parameters) {
        kriging.covariance = covariance;
    }
    changed
}

/// The trend as the fit settled it, and any known mean of each column in the data's units.
pub fn trend(model: &FittedModel) -> Option<(Trend, Option<Vec<f64>>)> {
    let model = model.leading();
    let (trend, means) = match &*model.leading().parameters {
        Parameters::Kriging(kriging) => (kriging.settings.trend, None),
        Parameters::Cokriging { settings, .. } => (settings.kriging.trend, settings.means.clone()),
        Parameters::SpaceTime(own) => (own.settings.trend, None),
        Parameters::Bayesian(bayesian) => (bayesian.settings.trend, None),
        _ => return None,
    };
    let shared =
        if let Trend::Known(mean) = trend { Some(vec![mean; model.transforms().len()]) } else { None };
    Some((trend, means.or(shared).map(|means| model.transform.inverse(Array1::from(means)).to_vec())))
}

pub fn bayesian_settings(model: &FittedModel) -> Option<&BayesSettings> {
    if let Parameters::Bayesian(bayesian) = &*model.parameters { Some(&bayesian.settings) } else { None }
}

/// In the order of the data. With `each_value`, the other variables of a sample stay.
pub fn leave_one_out(
    model: &FittedModel,
    each_value: bool,
    progress: &Progress,
) -> Result<Option<PredictiveDistribution>> {
    if each_value { model.leave_each_value_out(progress).map(Some) } else { model.leave_one_out(progress) }
}

pub fn is_normal(distribution: &PredictiveDistribution) -> bool {
    distribution.is_normal()
}

pub fn lattice_evaluations(summary: &LatticeSummary) -> usize {
    summary.evaluations
}

/// A quantile forest's quantiles at these normal scores. The first two features are a place, and all are near 1 in size.
pub fn forest_quantiles(
    features: ArrayView2<f64>,
    values: &[f64],
    targets: ArrayView2<f64>,
    scores: &[f64],
    seed: u64,
    progress: &Progress,
) -> Result<Array2<f64>> {
    let width = features.ncols();
    ensure!(
        width >= 2 && targets.ncols() == width && features.nrows() == values.len(),
        "the shapes do not agree"
    );
    let convert = |given: ArrayView2<f64>| {
        let mut features = Features::new(given.nrows(), width - 2 + PLACE_FEATURES, 2);
        features.rows_mut().enumerate().for_each(|(row, own)| {
            let slots = (0..2).chain(PLACE_FEATURES..);
            slots.zip(given.row(row)).for_each(|(slot, value)| own[slot] = *value as f32);
        });
        features
    };
    let (output, keys): (Vec<f32>, Vec<u64>) = values.iter().map(|value| *value as f32).zip(0..).unzip();
    let settings = ForestSettings { trees: 200, leaf: 5, feature_share: 1.0, seed };
    QuantileForest::grow(&convert(features), values, &[output], &keys, settings, progress)?.quantiles(
        &convert(targets),
        None,
        scores,
        progress,
    )
}
