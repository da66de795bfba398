//! Saved models: the files that `save` writes in Python, opened in Rust.
//!
//! ```no_run
//! use lsm_core::Progress;
//! use lsm_core::storage::SavedModel;
//! use ndarray::array;
//!
//! let progress = Progress::default();
//! let model = SavedModel::open("rain.lsm", &progress)?;
//! let forecast = model.predict(array![[0.0, 10.0]].view(), &progress)?;
//! println!("{} ± {}", forecast.mean[[0, 0]], forecast.std[[0, 0]]);
//! # Ok::<(), lsm_core::Error>(())
//! ```

// The field names here, and those of the types that they hold, are the file format: see
// `docs/saved-models.md`. Later versions must keep reading them.

mod box_cox;
pub(crate) mod container;
mod engine;
pub(crate) mod lattice;
mod sites;

use std::path::Path;

use ciborium::Value;
use ndarray::{Array2, ArrayView2, Axis};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::geometry::{Geometry, Points};
use crate::kriging::{Observations, Targets};
use crate::{Error, Progress, Result};
use container::damaged;
use engine::{Engine, Recipe};

#[derive(Deserialize)]
struct Document {
    estimator: String,
    data: Data,
    table: Table,
    predictor: Recipe,
}

#[derive(Deserialize)]
struct Data {
    geometry: Geometry,
    coordinates: Floats,
    values: Floats,
    covariates: Floats,
    error_variance: Option<Floats>,
}

#[derive(Deserialize)]
struct Table {
    inputs: Vec<String>,
    crs: Option<String>,
}

/// An array's little-endian bytes, with its last axis running fastest.
#[derive(Deserialize)]
struct Floats {
    shape: Vec<usize>,
    float64: Value,
}

impl Floats {
    fn flat(&self) -> Result<Vec<f64>> {
        let size = self.shape.iter().try_fold(8usize, |size, &length| size.checked_mul(length));
        let bytes = self.float64.as_bytes().filter(|bytes| Some(bytes.len()) == size);
        let words = bytes.ok_or_else(|| damaged("an array does not fill its shape"))?.chunks_exact(8);
        Ok(words.map(|word| f64::from_le_bytes(word.try_into().expect("eight bytes"))).collect())
    }

    fn matrix(&self) -> Result<Array2<f64>> {
        let [rows, columns] = self.shape[..] else { return Err(damaged("a table has not two axes")) };
        Array2::from_shape_vec((rows, columns), self.flat()?).map_err(damaged)
    }
}

/// What Python's `predict(X, return_std=True)` gives: places by columns of values.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Forecast {
    /// Where the forecast has no mean, as in Bayesian kriging, this is the median, and `std` is half the
    /// width of the 68.3 % interval.
    pub mean: Array2<f64>,
    /// The standard deviation of a new observation.
    pub std: Array2<f64>,
}

/// A fitted estimator from a file, ready to predict.
pub struct SavedModel {
    estimator: String,
    table: Table,
    geometry: Geometry,
    dimension: usize,
    engine: Engine,
}

impl SavedModel {
    /// Fails on a foreign, cut-off or damaged file, and on one from a newer format.
    pub fn open(path: impl AsRef<Path>, progress: &Progress) -> Result<Self> {
        let path = path.as_ref();
        let bytes = std::fs::read(path).map_err(|error| Error::InvalidInput(error.to_string()));
        bytes.and_then(|bytes| Self::from_bytes(&bytes, progress)).map_err(|error| match error {
            Error::InvalidInput(cause) => {
                Error::InvalidInput(format!("cannot open {}: {cause}", path.display()))
            }
            other => other,
        })
    }

    /// As [`Self::open`], from a file's contents.
    pub fn from_bytes(bytes: &[u8], progress: &Progress) -> Result<Self> {
        let Document { estimator, data, table, predictor } = decode(container::unwrap(bytes)?)?;
        let points = Points::new(data.coordinates.matrix()?.view(), data.geometry)?;
        let (dimension, covariates) = (points.dimension(), data.covariates.matrix()?);
        if table.inputs.len() != dimension + covariates.ncols() {
            return Err(damaged("the columns do not match their names"));
        }
        let errors = data.error_variance.map_or(Ok(vec![0.0; points.len()]), |errors| errors.flat())?;
        let observations =
            Observations::new(points, data.values.matrix()?.view())?.with_covariates(covariates.view())?;
        let engine = Engine::new(predictor, observations, errors, progress)?;
        Ok(Self { estimator, table, geometry: data.geometry, dimension, engine })
    }

    /// The Python class that was saved, such as `"Lsm"`.
    pub fn estimator(&self) -> &str {
        &self.estimator
    }

    /// The names of the columns that [`Self::predict`] takes: the coordinates, then any covariates.
    pub fn inputs(&self) -> &[String] {
        &self.table.inputs
    }

    /// The coordinates' reference system, as well-known text or a code.
    pub fn crs(&self) -> Option<&str> {
        self.table.crs.as_deref()
    }

    /// `places` has a row for each place and the columns [`Self::inputs`], with nothing missing.
    pub fn predict(&self, places: ArrayView2<f64>, progress: &Progress) -> Result<Forecast> {
        let (inputs, given) = (self.inputs(), places.ncols());
        ensure!(given == inputs.len(), "places has {given} columns, but the model needs {inputs:?}");
        let (coordinates, covariates) = places.split_at(Axis(1), self.dimension);
        let targets = Targets::from(Points::new(coordinates, self.geometry)?).with_covariates(covariates)?;
        let forecast = self.engine.predict(&targets, progress)?;
        ensure!(
            !forecast.mean.iter().chain(forecast.std.iter()).any(|value| value.is_nan()),
            "the computation overflowed at some of these places, or the file is damaged; fit the model again"
        );
        Ok(forecast)
    }
}

fn decode<T: DeserializeOwned>(content: &[u8]) -> Result<T> {
    ciborium::from_reader(content).map_err(|error| match error {
        ciborium::de::Error::Semantic(_, cause) if cause.starts_with("unknown variant `tiled`") => {
            Error::InvalidInput("it holds a Tiled model, which opens only in Python; use lsm.load".into())
        }
        ciborium::de::Error::Semantic(_, cause) if cause.starts_with("unknown variant") => {
            Error::InvalidInput(format!("it uses a feature that this version lacks ({cause}); upgrade lsm"))
        }
        other => damaged(other),
    })
}
