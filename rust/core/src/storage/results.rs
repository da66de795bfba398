//! The details of a fit, under the names of Python's fitted attributes. Attributes that follow from the
//! predictor are not written, and are passed over in older files.

use ciborium::Value;
use serde::Deserialize;

use super::container::damaged;
use super::settings::model_value;
use super::values::{Packed, dict, entry, list, map, plain, read, typed};
use crate::Result;
use crate::estimators::{Cell, FitDetails, FittedModel, InformationCriteria, PriorStd, Table};
use crate::geometry::Anisotropy;
use crate::model::{Covariance, Family, Model, Structure};

const PRIOR_NAMES: [&str; 4] = ["std", "noise", "scale", "anisotropy"];

pub(super) fn write(model: &FittedModel) -> Result<Value> {
    let (details, mut results) = (model.details(), Vec::new());
    let numbers = [
        ("log_likelihood_", details.likelihood.map(|found| found.log_likelihood)),
        ("aic_", details.likelihood.map(|found| found.aic)),
        ("bic_", details.likelihood.map(|found| found.bic)),
        ("parameter_count", details.parameter_count),
        ("bandwidth_", details.bandwidth),
        ("radius_", details.radius),
        ("smoothing_", details.smoothing),
    ];
    results.extend(numbers.into_iter().filter_map(|(name, number)| Some((name, Value::from(number?)))));
    if let Some(profile) = &details.lambda_profile {
        results.push(("lmbda_profile_", Packed::matrix(profile).to_value()?));
    }
    if let Some(shares) = &details.quadrature {
        results.push(("quadrature_", Packed::floats(&[shares.len()], shares).to_value()?));
    }
    if let Some(PriorStd { std, noise, scale, anisotropy }) = details.prior_std {
        results.push((
            "strength_",
            dict(PRIOR_NAMES.into_iter().zip([std, noise, scale, anisotropy].map(Value::from))),
        ));
    }
    if let Some(table) = &details.anchor_fits {
        let (names, columns): (Vec<&str>, Vec<Value>) = columns(table)?.into_iter().unzip();
        let index = [("index", Value::Null), ("index_names", list([Value::Null]))];
        results.push((
            "anchor_fits_",
            typed("table", [("names", list(names)), ("columns", list(columns))].into_iter().chain(index)),
        ));
    }
    if let Some(table) = &details.cv_results {
        results.push(("cv_results_", dict(columns(table)?)));
    }
    if let (Some(_), Some(Covariance::Stationary(at_medians))) = (model.posterior(), model.covariance()) {
        results.push(("model_", model_value(&at_medians.into(), model.data.points().dimension())?));
    }
    Ok(map(results))
}

fn columns(table: &Table) -> Result<Vec<(&str, Value)>> {
    table.columns.iter().map(|(name, cells)| Ok((name.as_str(), plain(cells)?))).collect()
}

/// A `table` or a `dict`.
#[derive(Deserialize)]
struct StoredColumns<T> {
    #[serde(alias = "keys")]
    names: Vec<String>,
    #[serde(alias = "values")]
    columns: T,
}

fn table(stored: &Value) -> Result<Table> {
    let StoredColumns::<Vec<Value>> { names, columns } = read(stored)?;
    let cells = |column: &Value| -> Result<Vec<Cell>> {
        match entry(column, "items") {
            None if column.is_map() => read::<Packed>(column)?.to_cells(),
            items => read(items.unwrap_or(column)),
        }
    };
    let columns = columns.iter().map(cells).collect::<Result<Vec<_>>>()?;
    if names.len() != columns.len() || columns.iter().any(|column| column.len() != columns[0].len()) {
        return Err(damaged("a table's columns do not agree"));
    }
    Ok(Table { columns: names.into_iter().zip(columns).collect() })
}

pub(super) fn restore(results: &Value) -> Result<FitDetails> {
    let stored = |name: &str| entry(results, name).filter(|value| !value.is_null());
    let number = |name: &str| stored(name).map(read::<f64>).transpose();
    let array = |name: &str| stored(name).map(read::<Packed>).transpose();
    let criteria = (number("log_likelihood_")?, number("aic_")?, number("bic_")?);
    let prior_std = |StoredColumns { columns: [std, noise, scale, anisotropy], .. }: StoredColumns<
        [f64; 4],
    >| PriorStd { std, noise, scale, anisotropy };
    Ok(FitDetails {
        notes: Vec::new(),
        likelihood: match criteria {
            (Some(log_likelihood), Some(aic), Some(bic)) => {
                Some(InformationCriteria { log_likelihood, aic, bic })
            }
            _ => None,
        },
        lambda_profile: array("lmbda_profile_")?.map(|packed| packed.to_matrix()).transpose()?,
        prior_std: stored("strength_").map(read).transpose()?.map(prior_std),
        parameter_count: number("parameter_count")?,
        bandwidth: number("bandwidth_")?,
        radius: number("radius_")?,
        smoothing: number("smoothing_")?,
        anchor_fits: stored("anchor_fits_").map(table).transpose()?,
        cv_results: stored("cv_results_").map(table).transpose()?,
        quadrature: array("quadrature_")?.map(|packed| packed.to_floats()).transpose()?,
    })
}

/// The Bayesian model's `model_`.
pub(super) fn model(results: &Value) -> Result<Model> {
    #[derive(Deserialize)]
    struct StoredModel {
        structures: Vec<StoredStructure>,
        nugget: f64,
    }
    #[derive(Deserialize)]
    struct StoredStructure {
        family: Family,
        sill: f64,
        scale: Value,
        angle: Value,
        shape: f64,
    }
    let numbers = |value: &Value| match entry(value, "items") {
        Some(items) => read::<Vec<f64>>(items),
        None => read::<Option<f64>>(value).map(Vec::from_iter),
    };
    let structure = |StoredStructure { family, sill, scale, angle, shape }| {
        let angles = numbers(&angle)?;
        let angles = std::array::from_fn(|turn| angles.get(turn).copied().unwrap_or(0.0));
        Ok(Structure {
            family,
            sill,
            anisotropy: Anisotropy::new(&numbers(&scale)?, angles).map_err(damaged)?,
            shape,
        })
    };
    let stored: StoredModel =
        read(entry(results, "model_").ok_or_else(|| damaged("the fitted model is missing"))?)?;
    Ok(Model::new(stored.structures.into_iter().map(structure).collect::<Result<_>>()?, stored.nugget))
}
