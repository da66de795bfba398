//! What each kind of model needs, besides the data, in order to predict.

use std::sync::Arc;

use ciborium::Value;
use serde::{Deserialize, Serialize};

use super::container::damaged;
use super::results;
use super::values::{entry, plain, read, tuple};
use crate::Result;
use crate::bayes::{BayesSettings, Posterior};
use crate::estimators::auto::{Blend, ClassModel, Ensemble};
use crate::estimators::bayesian::BayesianParameters;
use crate::estimators::covariance::KrigingParameters;
use crate::estimators::fitted::{Origin, Parameters};
use crate::estimators::lattice::{FittedLattice, relative_noise, weights, without_errors};
use crate::estimators::responses::ResponseModel;
use crate::estimators::transform::Transform;
use crate::estimators::{Bias, Dataset, FittedModel};
use crate::kriging::cokriging::CokrigingSettings;
use crate::kriging::{KrigingSettings, Trend};
use crate::lattice::LatticeSolution;
use crate::model::{Coregionalization, Covariance, FittedTransform, ModelSpec};

/// The fields that may hold an infinity or NaN: zonal scales, and the logarithms of densities.
const UNBOUNDED: [&str; 3] = ["scales", "log_ratios", "log_likelihood"];

/// The fields that every format has written in these settings. Their types would fill in a missing one.
const KRIGING_FIELDS: [&str; 5] = ["trend", "drop_undetermined", "trend_estimate", "neighbors", "exact"];
const BAYES_FIELDS: [&str; 5] = ["trend", "drop_undetermined", "shift", "priors", "seed"];

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum StoredPredictor {
    Kriging {
        covariance: Covariance,
        settings: KrigingSettings,
        box_cox: Option<ColumnTransform>,
        variance_shares: Option<Vec<f64>>,
        #[serde(default)]
        left_out: Vec<usize>,
        seed: u64,
    },
    SpaceTime {
        #[serde(flatten)]
        parameters: Box<crate::spacetime::SpaceTimeParameters>,
        box_cox: Option<ColumnTransform>,
        seed: u64,
    },
    Cokriging {
        model: Coregionalization,
        /// Python's labels for them.
        variables: Value,
        settings: CokrigingSettings,
        box_cox: Option<Vec<Option<ColumnTransform>>>,
        seed: u64,
    },
    Bayesian {
        model: ModelSpec,
        settings: BayesSettings,
        posterior: Arc<Posterior>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        box_cox: Option<ColumnTransform>,
        exact: bool,
    },
    Ensemble(Arc<Ensemble>),
    Blend(Arc<Blend>),
    Classes(Arc<ClassModel>),
    Lattice {
        #[serde(flatten)]
        solution: Box<LatticeSolution>,
        box_cox: Option<ColumnTransform>,
        exact: bool,
        known_errors: bool,
        seed: u64,
    },
    Response {
        model: ResponseModel,
        seed: u64,
    },
}

/// Format 1 had only the Box-Cox transform, which gave the entries their name.
#[derive(Clone, Serialize, Deserialize)]
struct ColumnTransform {
    #[serde(flatten)]
    transform: FittedTransform,
    bias: Bias,
}

pub(super) fn write(model: &FittedModel) -> Result<Value> {
    let (Transform { columns, bias }, seed) = (&model.transform, model.seed);
    let stored = |transform: &Option<FittedTransform>| {
        transform.clone().map(|transform| ColumnTransform { transform, bias: *bias })
    };
    let box_cox = stored(&columns[0]);
    plain(&match (*model.parameters).clone() {
        Parameters::Kriging(KrigingParameters { covariance, settings, variance_shares, left_out }) => {
            StoredPredictor::Kriging { covariance, settings, box_cox, variance_shares, left_out, seed }
        }
        Parameters::SpaceTime(parameters) => StoredPredictor::SpaceTime { parameters, box_cox, seed },
        Parameters::Cokriging { model: coregionalization, settings } => {
            let layout = &model.data.layout;
            let variables = match &*model.origin {
                Origin::File { variables: Some(variables), .. } => variables.clone(),
                _ if layout.value_labels.is_null() => tuple([layout.value_name.as_str()]),
                _ => layout.value_labels.clone(),
            };
            let box_cox = (!model.transform.is_identity()).then(|| columns.iter().map(stored).collect());
            StoredPredictor::Cokriging { model: coregionalization, variables, settings, box_cox, seed }
        }
        Parameters::Bayesian(BayesianParameters { spec, settings, posterior, exact, .. }) => {
            StoredPredictor::Bayesian { model: spec, settings, posterior, box_cox, exact }
        }
        Parameters::Response(model) => StoredPredictor::Response { model, seed },
        Parameters::Blend(blend) => StoredPredictor::Blend(blend),
        Parameters::Classes(classes) => StoredPredictor::Classes(classes),
        Parameters::Ensemble(ensemble) => StoredPredictor::Ensemble(ensemble),
        Parameters::Lattice(FittedLattice { lattice, known_errors, exact, .. }) => {
            let solution = Box::new(LatticeSolution::of(&lattice));
            StoredPredictor::Lattice { solution, box_cox, exact, known_errors, seed }
        }
    })
}

pub(super) struct Restored {
    pub parameters: Parameters,
    pub transform: Transform,
    pub seed: u64,
    pub variables: Option<Value>,
}

/// Checks all that can be checked without building the engine.
pub(super) fn restore(estimator: &str, stored: &Value, results: &Value, data: &Dataset) -> Result<Restored> {
    let predictor = read(stored)?;
    require(is_finite(stored), "a number is not finite")?;
    require(has_every_setting(stored), "a setting is missing")?;
    let (observations, columns) = (&data.observations, data.observations.values.ncols());
    let shared = |stored: Option<ColumnTransform>| Transform {
        bias: stored.as_ref().map_or(Bias::Exact, |stored| stored.bias),
        ..Transform::shared(stored.map(|stored| stored.transform), observations)
    };
    let restored = match (estimator, predictor) {
        (
            "Kriging" | "Lsm" | "FunctionalKriging" | "AutoKriging",
            StoredPredictor::Kriging { covariance, settings, box_cox, variance_shares, left_out, seed },
        ) => {
            let (constant, other_estimator) = match &covariance {
                Covariance::Stationary(model) => (model, "Lsm"),
                Covariance::Field(field) => (&field.constant, "Kriging"),
            };
            require(estimator != other_estimator, "the covariance is another estimator's")?;
            constant.check_for(data.points()).map_err(damaged)?;
            require(
                !matches!(settings.trend, Trend::Local { radius: ..=0.0 }),
                "the local trend has no radius",
            )?;
            let shares = variance_shares.iter().flatten().filter(|share| **share >= 0.0).count();
            let is_curves = estimator == "FunctionalKriging";
            require(
                variance_shares
                    .as_ref()
                    .map_or(!is_curves, |all| is_curves && (all.len(), shares) == (columns, columns)),
                "some column has no share of the variance",
            )?;
            require(left_out.is_sorted(), "the rows left out are in no order")?;
            let parameters =
                Parameters::Kriging(KrigingParameters { covariance, settings, variance_shares, left_out });
            Restored { parameters, transform: shared(box_cox), seed, variables: None }
        }
        ("Kriging" | "Lsm", StoredPredictor::SpaceTime { parameters, box_cox, seed }) => {
            parameters.check_for(data.points()).map_err(damaged)?;
            require(columns == 1 && data.roles().iter().any(|role| role.is_time()), "the data have no time")?;
            Restored {
                parameters: Parameters::SpaceTime(parameters),
                transform: shared(box_cox),
                seed,
                variables: None,
            }
        }
        ("Cokriging", StoredPredictor::Cokriging { model, variables, settings, box_cox, seed }) => {
            let is_sound = |matrix: &Vec<Vec<f64>>| {
                matrix.len() == columns
                    && matrix.iter().enumerate().all(|(at, row)| row.len() == columns && row[at] >= 0.0)
            };
            let box_cox = box_cox.unwrap_or_else(|| vec![None; columns]);
            require(
                model.structures.iter().map(|part| &part.sills).chain([&model.nugget]).all(is_sound)
                    && entry(&variables, "items")
                        .and_then(Value::as_array)
                        .is_some_and(|names| names.len() == columns)
                    && settings.means.as_ref().is_none_or(|means| means.len() == columns)
                    && box_cox.len() == columns,
                "the model is for other variables",
            )?;
            let columns = box_cox.into_iter().map(|each| each.map(|each| each.transform)).collect();
            let (parameters, transform) =
                (Parameters::Cokriging { model, settings }, Transform { columns, bias: Bias::Exact });
            Restored { parameters, transform, seed, variables: Some(variables) }
        }
        ("BayesianKriging", StoredPredictor::Bayesian { model, settings, posterior, box_cox, exact }) => {
            posterior.check().map_err(damaged)?;
            let (at_medians, seed) = (results::model(results)?.into(), settings.seed);
            let parameters = BayesianParameters { spec: model, settings, posterior, at_medians, exact };
            let transform = shared(box_cox);
            transform.apply(observations).and_then(|data| parameters.given(&data)).map_err(damaged)?;
            Restored { parameters: Parameters::Bayesian(parameters), transform, seed, variables: None }
        }
        ("Kriging" | "Lsm", StoredPredictor::Response { model, seed }) => {
            model.check(data).map_err(damaged)?;
            require(model.latent.estimator() == estimator, "the latent field is another estimator's")?;
            let transform = Transform::shared(model.link.transform().cloned(), observations);
            Restored { parameters: Parameters::Response(model), transform, seed, variables: None }
        }
        ("AutoKriging", StoredPredictor::Ensemble(ensemble)) => {
            ensemble.check(data).map_err(damaged)?;
            let seed = ensemble.seed;
            Restored {
                parameters: Parameters::Ensemble(ensemble),
                transform: shared(None),
                seed,
                variables: None,
            }
        }
        ("AutoKriging", StoredPredictor::Blend(blend)) => {
            blend.check(data).map_err(damaged)?;
            Restored {
                seed: blend.seed,
                parameters: Parameters::Blend(blend),
                transform: shared(None),
                variables: None,
            }
        }
        ("KrigingClassifier", StoredPredictor::Classes(classes)) => {
            classes.check(data).map_err(damaged)?;
            Restored {
                seed: classes.seed,
                parameters: Parameters::Classes(classes),
                transform: shared(None),
                variables: None,
            }
        }
        ("LatticeKriging", StoredPredictor::Lattice { solution, box_cox, exact, known_errors, seed }) => {
            let transform = shared(box_cox);
            let transformed = transform.apply(observations).map_err(damaged)?;
            let relative_noise = relative_noise(data, &transformed, solution.noise_variance());
            let lattice =
                solution.with_data(without_errors(transformed), weights(&relative_noise)).map_err(damaged)?;
            let parameters = FittedLattice { lattice: lattice.into(), relative_noise, known_errors, exact };
            Restored { parameters: Parameters::Lattice(parameters), transform, seed, variables: None }
        }
        _ => {
            return Err(super::container::unreadable(&format!(
                "unknown variant `{estimator}` for this predictor"
            )));
        }
    };
    Ok(restored)
}

fn require(condition: bool, problem: &str) -> Result<()> {
    if condition { Ok(()) } else { Err(damaged(problem)) }
}

fn is_finite(value: &Value) -> bool {
    match value {
        Value::Float(number) => number.is_finite(),
        Value::Array(items) => items.iter().all(is_finite),
        Value::Map(entries) => entries.iter().all(|(key, value)| {
            key.as_text().is_some_and(|name| UNBOUNDED.contains(&name)) || is_finite(value)
        }),
        _ => true,
    }
}

fn has_every_setting(stored: &Value) -> bool {
    let complete = |path: &[&str], fields: [&str; 5]| {
        let settings = path.iter().try_fold(stored, |map, name| entry(map, name));
        entry(stored, path[0]).is_none()
            || settings.is_some_and(|map| fields.iter().all(|name| entry(map, name).is_some()))
    };
    complete(&["kriging", "settings"], KRIGING_FIELDS)
        && complete(&["cokriging", "settings", "kriging"], KRIGING_FIELDS)
        && complete(&["space_time", "settings"], KRIGING_FIELDS)
        && complete(&["bayesian", "settings"], BAYES_FIELDS)
}
