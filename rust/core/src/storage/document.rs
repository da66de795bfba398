//! A file's content: the data once, how the caller's table was laid out, and the fit.

use std::collections::HashSet;

use ciborium::Value;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::container::{damaged, unreadable};
use super::values::{Packed, entry, map};
use super::{predictors, results, settings};
use crate::estimators::composite::Nested;
use crate::estimators::dataset::TableLayout;
use crate::estimators::fitted::{Origin, Parameters};
use crate::estimators::{Dataset, FittedModel};
use crate::geometry::{Geometry, Points};
use crate::kriging::Observations;
use crate::{Error, Result};

#[derive(Serialize, Deserialize)]
pub(crate) struct Document {
    #[serde(default)]
    written_by: String,
    data: StoredData,
    table: StoredTable,
    #[serde(flatten)]
    fit: StoredFit,
}

#[derive(Serialize, Deserialize)]
struct StoredData {
    geometry: Geometry,
    coordinates: Packed,
    values: Packed,
    covariates: Packed,
    /// For a lattice, each observation's noise variance over the nugget.
    error_variance: Option<Packed>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    censoring: Option<Packed>,
}

#[derive(Serialize, Deserialize)]
struct StoredTable {
    #[serde(flatten)]
    layout: TableLayout,
    row_positions: Packed,
}

/// All of a document but the data.
#[derive(Serialize, Deserialize)]
pub struct StoredFit {
    estimator: String,
    predictor: Value,
    fit_report: Value,
    settings: Value,
    results: Value,
    notes: Vec<(String, String)>,
}

impl StoredFit {
    /// With no settings.
    pub fn new(model: &FittedModel) -> Result<Self> {
        Ok(Self {
            estimator: model.estimator().into(),
            predictor: predictors::write(model)?,
            fit_report: if let Origin::File { fit_report, .. } = &*model.origin {
                fit_report.clone()
            } else {
                Value::Null
            },
            settings: map([]),
            results: results::write(model)?,
            notes: model.details().notes.clone(),
        })
    }

    /// Fails unless the parts agree with each other and with the data.
    pub fn into_model(self, data: Dataset) -> Result<FittedModel> {
        let Self { estimator, predictor, fit_report, settings, results, notes } = self;
        let predictors::Restored { parameters, transform, seed, variables } =
            predictors::restore(&estimator, &predictor, &results, &data)?;
        let details = crate::estimators::FitDetails { notes, ..results::restore(&results)? };
        let origin = Origin::File { estimator, settings, fit_report, variables };
        Ok(FittedModel::new(origin, data, transform, parameters, details, seed))
    }
}

/// What the file holds as `error_variance`, if not all zero.
pub fn stored_errors(model: &FittedModel) -> Option<&[f64]> {
    let errors = match &*model.parameters {
        Parameters::Lattice(lattice) => &lattice.relative_noise,
        _ => &model.data.observations.error_variance,
    };
    errors.iter().any(|variance| *variance != 0.0).then_some(errors)
}

impl Document {
    pub(super) fn new(model: &FittedModel) -> Result<Self> {
        let Dataset { observations, rows, degrees, censoring, layout, .. } = model.data();
        let data = StoredData {
            geometry: observations.points.geometry(),
            coordinates: Packed::matrix(
                &degrees.clone().unwrap_or_else(|| observations.points.coordinates()),
            ),
            values: Packed::matrix(&observations.values),
            covariates: Packed::matrix(&observations.covariates),
            error_variance: stored_errors(model).map(|errors| Packed::floats(&[errors.len()], errors)),
            censoring: (!censoring.is_empty()).then(|| {
                Packed::floats(
                    &[censoring.len()],
                    &censoring.iter().map(|side| f64::from(*side)).collect::<Vec<_>>(),
                )
            }),
        };
        Ok(Self {
            written_by: concat!("lsm ", env!("CARGO_PKG_VERSION")).into(),
            data,
            table: StoredTable { layout: layout.clone(), row_positions: Packed::counts(rows) },
            fit: StoredFit { settings: settings::write(model)?, ..StoredFit::new(model)? },
        })
    }

    /// `None` for a `Tiled`, whose tiles only Python reads.
    pub(crate) fn into_model(self) -> Result<Option<FittedModel>> {
        let mut data = dataset(self.data, self.table)?;
        if self.fit.estimator == "Tiled" {
            return Ok(None);
        }
        if entry(&self.fit.predictor, "lattice").is_some() {
            let no_errors = vec![0.0; data.len()];
            data.relative_noise = Some(std::mem::replace(&mut data.observations.error_variance, no_errors));
        }
        let mut model = self.fit.into_model(data)?;
        if let Parameters::Lattice(lattice) = &*model.parameters
            && lattice.known_errors
        {
            // Back to the error variances that were given.
            let (mut data, nugget) = (model.data().clone(), lattice.lattice.noise_variance());
            let factors = model.transform.error_factors(&data.observations);
            let errors = lattice
                .relative_noise
                .iter()
                .zip(factors)
                .map(|(noise, factor)| (noise - 1.0) * nugget / factor)
                .collect();
            (data.observations, data.relative_noise) =
                (data.observations.with_error_variance(errors).map_err(damaged)?, None);
            model.data = data.into();
        }
        Ok(Some(model))
    }
}

impl Serialize for Nested {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        Document::new(self).map_err(serde::ser::Error::custom)?.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Nested {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        let model = Document::deserialize(deserializer)?.into_model().map_err(serde::de::Error::custom)?;
        model.map(Self).ok_or_else(|| serde::de::Error::custom("a part of the model is tiled"))
    }
}

fn dataset(data: StoredData, StoredTable { layout, row_positions }: StoredTable) -> Result<Dataset> {
    let (coordinates, values, covariates) =
        (data.coordinates.to_matrix()?, data.values.to_matrix()?, data.covariates.to_matrix()?);
    let points = Points::new(coordinates.view(), data.geometry).map_err(damaged)?;
    let errors = data.error_variance.map_or(Ok(vec![0.0; points.len()]), |errors| errors.to_floats())?;
    let observations =
        Observations { points, values, covariates, error_variance: errors }.checked().map_err(damaged)?;
    let (rows, width) = (row_positions.to_counts()?, coordinates.ncols() + observations.covariates.ncols());
    let labels = entry(&layout.value_labels, "items").and_then(Value::as_array);
    let sides = data.censoring.map_or(Ok(Vec::new()), |sides| sides.to_floats())?;
    let agrees = (sides.is_empty() || sides.len() == rows.len())
        && sides.iter().all(|side| [-1.0, 0.0, 1.0].contains(side))
        && rows.len() == observations.len()
        && rows.iter().collect::<HashSet<_>>().len() == rows.len()
        && rows.iter().all(|row| *row < layout.row_count)
        && (layout.inputs.len(), layout.input_positions.len()) == (width, width)
        && layout.input_positions.iter().all(|position| *position < layout.column_count)
        && layout.column_names.as_ref().is_none_or(|names| names.len() == layout.column_count)
        && labels.map_or(usize::from(layout.value_labels.is_null()), Vec::len) == observations.values.ncols()
        && observations.values.outer_iter().all(|row| row.iter().any(|value| !value.is_nan()));
    if !agrees {
        return Err(damaged("the data do not match their table"));
    }
    let mut dataset = Dataset {
        rows,
        censoring: sides.iter().map(|side| *side as i8).collect(),
        ..Dataset::sorted(observations)
    };
    if !layout.roles.is_empty() {
        dataset = dataset.with_roles(&layout.roles).map_err(damaged)?;
    }
    for (variable, label) in dataset.variables.iter_mut().zip(labels.into_iter().flatten()) {
        label.as_text().inspect(|text| *variable = format!("'{text}'"));
    }
    Ok(Dataset { degrees: (data.geometry == Geometry::Sphere).then_some(coordinates), layout, ..dataset })
}

/// As CBOR.
pub fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).map_err(|error| Error::InvalidInput(error.to_string()))?;
    Ok(bytes)
}

/// From CBOR.
pub fn decode<T: DeserializeOwned>(content: &[u8]) -> Result<T> {
    ciborium::from_reader(content).map_err(|error| match error {
        ciborium::de::Error::Semantic(_, cause) => unreadable(&cause),
        other => damaged(other),
    })
}
