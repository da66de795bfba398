//! The estimators' data and settings. Python has checked each argument's type.

use std::collections::BTreeMap;

use lsm_core::estimators::{
    self, Bias, CokrigingModel, GivenField, KrigingMethod, Limits, LsmMethod, Role, TrendChoice,
    ValueTransform,
};
use lsm_core::fit::joint::JointSettings;
use lsm_core::fit::kernel_variogram::{KernelVariogram, Scoring, Smoothing};
use lsm_core::fit::local_likelihood::{LocalLikelihood, Quantity};
use lsm_core::geometry::{Anisotropy, Geometry, Points};
use lsm_core::kriging::{Neighbors, Observations, Trend};
use lsm_core::model::Average;
use lsm_core::unstable;
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::convert::{Number, Plain, points, settings, to_python};
use crate::fitted::FittedModel;
use crate::job;
use crate::kriging::Neighborhood;
use crate::lattice::LatticeSettings;
use crate::model::Field;
use crate::space_time::SpaceTimeSpec;
use crate::stationary::{Coregionalization, ModelSpec};
use crate::variogram::LocalSettings;

#[pyclass(frozen, module = "lsm._core.estimators")]
pub struct Dataset(pub estimators::Dataset);

#[pymethods]
impl Dataset {
    /// The rows are in canonical order. With `is_relative`, `noise` is over a lattice's nugget.
    #[new]
    #[pyo3(signature = (*, coordinates, geometry, values, covariates, noise, is_relative, rows, row_count, inputs, variables, roles = None, censoring = None))]
    fn new(
        coordinates: PyReadonlyArray2<f64>,
        geometry: Plain<Geometry>,
        values: PyReadonlyArray2<f64>,
        covariates: PyReadonlyArray2<f64>,
        noise: PyReadonlyArray1<f64>,
        is_relative: bool,
        rows: PyReadonlyArray1<i64>,
        row_count: usize,
        inputs: Vec<String>,
        variables: Vec<String>,
        roles: Option<Plain<Vec<Role>>>,
        censoring: Option<PyReadonlyArray1<i8>>,
    ) -> PyResult<Self> {
        let (points, noise) = (points(&coordinates, geometry.0)?, noise.as_array().to_vec());
        let rows = rows.as_array().iter().map(|&row| row as usize).collect();
        let build = || {
            unstable::require_every_variable(values.as_array(), &variables)?;
            let data =
                Observations::new(points, values.as_array())?.with_covariates(covariates.as_array())?;
            let (data, relative) =
                if is_relative { (data, Some(noise)) } else { (data.with_error_variance(noise)?, None) };
            let censoring = censoring.map_or(Vec::new(), |sides| sides.as_array().to_vec());
            let data = unstable::dataset(data, relative, (rows, row_count), inputs, variables, censoring)?;
            if let Some(roles) = roles { data.with_roles(&roles.0) } else { Ok(data) }
        };
        build().map(Self).map_err(to_python)
    }
}

#[pyclass(frozen, module = "lsm._core.estimators")]
struct Transform(ValueTransform);

#[pymethods]
impl Transform {
    #[staticmethod]
    fn normal_score() -> Self {
        Self(ValueTransform::NormalScore)
    }

    #[staticmethod]
    fn box_cox(lmbda: Number, shift: f64, bias: Plain<Bias>) -> Self {
        Self(settings!(estimators::BoxCox { lambda: lmbda.0, shift, bias: bias.0 }).into())
    }
}

/// A setting that is one of a few names, or else a number.
#[derive(FromPyObject)]
pub enum NameOr<T> {
    Name(String),
    Number(T),
}

#[derive(FromPyObject)]
enum NeighborsChoice<'py> {
    Name(String),
    Count(usize),
    Limits(PyRef<'py, Neighborhood>),
}

fn unknown(name: &str) -> PyErr {
    PyValueError::new_err(format!("there is no choice {name:?}"))
}

pub fn trend_choice(trend: NameOr<f64>) -> PyResult<TrendChoice> {
    Ok(TrendChoice::Given(match trend {
        NameOr::Number(mean) => Trend::Known(mean),
        NameOr::Name(name) => match name.as_str() {
            "auto" => return Ok(TrendChoice::Auto),
            "local" => return Ok(TrendChoice::Local),
            "constant" => Trend::Constant,
            "linear" => Trend::Linear,
            "quadratic" => Trend::Quadratic,
            other => return Err(unknown(other)),
        },
    }))
}

#[pyclass(frozen, module = "lsm._core.estimators")]
struct Options(estimators::Options);

#[pymethods]
impl Options {
    #[new]
    #[pyo3(signature = (*, trend, neighbors, exact, transform, seed))]
    fn new(
        trend: NameOr<f64>,
        neighbors: NeighborsChoice,
        exact: bool,
        transform: Option<&Transform>,
        seed: u64,
    ) -> PyResult<Self> {
        let neighbors = match neighbors {
            NeighborsChoice::Count(count) => Neighbors::Nearest(count),
            NeighborsChoice::Limits(limits) => Neighbors::Within(limits.0),
            NeighborsChoice::Name(name) if name == "auto" => Neighbors::Auto,
            NeighborsChoice::Name(name) if name == "all" => Neighbors::All,
            NeighborsChoice::Name(other) => return Err(unknown(&other)),
        };
        let (trend, transform) = (trend_choice(trend)?, transform.map(|transform| transform.0));
        Ok(Self(settings!(estimators::Options { trend, neighbors, exact, transform, seed })))
    }
}

fn optional_points(places: Option<PyReadonlyArray2<f64>>, geometry: Geometry) -> PyResult<Option<Points>> {
    places.map(|places| points(&places, geometry)).transpose()
}

/// A way to find a parameter field.
#[pyclass(frozen, module = "lsm._core.estimators")]
struct Method(LsmMethod);

#[pymethods]
impl Method {
    #[staticmethod]
    #[pyo3(signature = (*, strength, neighbors, keep_outliers))]
    fn joint(strength: Option<f64>, neighbors: Option<usize>, keep_outliers: bool) -> Self {
        Self(LsmMethod::Joint(settings!(JointSettings { strength, neighbors, keep_outliers })))
    }

    #[staticmethod]
    #[pyo3(signature = (
        *, bandwidth, smoothing, tiles, anchors, geometry, variograms, average, folds, scoring, calibrate
    ))]
    fn kernel_variogram(
        bandwidth: Option<f64>,
        smoothing: Option<NameOr<f64>>,
        tiles: usize,
        anchors: Option<PyReadonlyArray2<f64>>,
        geometry: Plain<Geometry>,
        variograms: &LocalSettings,
        average: Plain<Average>,
        folds: usize,
        scoring: Plain<Scoring>,
        calibrate: bool,
    ) -> PyResult<Self> {
        let smoothing = match smoothing {
            None => Smoothing::Auto,
            Some(NameOr::Number(width)) => Smoothing::Width(width),
            Some(NameOr::Name(name)) if name == "anchors" => Smoothing::Anchors,
            Some(NameOr::Name(other)) => return Err(unknown(&other)),
        };
        Ok(Self(LsmMethod::KernelVariogram(settings!(KernelVariogram {
            bandwidth,
            smoothing,
            tiles,
            anchors: optional_points(anchors, geometry.0)?,
            variograms: variograms.0.clone(),
            average: average.0,
            folds,
            scoring: scoring.0,
            calibrate,
        }))))
    }

    /// Each of `ellipses` is a row of its scales and then three angles.
    #[staticmethod]
    #[pyo3(signature = (*, radius, tiles, anchors, geometry, smoothing, vary, ellipses))]
    fn local_likelihood(
        radius: Option<f64>,
        tiles: Option<usize>,
        anchors: Option<PyReadonlyArray2<f64>>,
        geometry: Plain<Geometry>,
        smoothing: Option<f64>,
        vary: Plain<Vec<Quantity>>,
        ellipses: Option<Vec<Vec<f64>>>,
    ) -> PyResult<Self> {
        let ellipse = |row: &Vec<f64>| {
            let (scales, angles) = row.split_last_chunk().unwrap_or((&[], &[0.0; 3]));
            Anisotropy::new(scales, *angles).map_err(to_python)
        };
        Ok(Self(LsmMethod::LocalLikelihood(settings!(LocalLikelihood {
            radius,
            tiles,
            anchors: optional_points(anchors, geometry.0)?,
            smoothing,
            vary: vary.0,
            ellipses: ellipses.map(|rows| rows.iter().map(ellipse).collect()).transpose()?,
        }))))
    }

    #[staticmethod]
    fn given(field: &Field, sill_factor: Number, nugget: Number) -> Self {
        let mut given = GivenField::from(field.0.clone());
        (given.sill_factor, given.nugget) = (sill_factor.0, nugget.0);
        Self(LsmMethod::Field(given))
    }
}

type Spec<'a> = Option<&'a ModelSpec>;

fn spec(given: Spec) -> Option<lsm_core::model::ModelSpec> {
    given.map(|spec| spec.0.clone())
}

#[pyclass(frozen, module = "lsm._core.estimators")]
struct Estimator(Box<dyn estimators::Estimator + Send + Sync>);

#[pymethods]
impl Estimator {
    #[staticmethod]
    fn auto(finds_limits: bool, limits: Option<(f64, f64)>, seed: u64) -> Self {
        let open = if finds_limits { Limits::Auto } else { Limits::None };
        let limits = limits.map_or(open, |(low, high)| Limits::Between(low, high));
        Self(Box::new(settings!(estimators::AutoKriging { limits, seed })))
    }

    #[staticmethod]
    fn classifier(seed: u64) -> Self {
        Self(Box::new(settings!(estimators::KrigingClassifier { seed })))
    }

    #[staticmethod]
    fn lsm(
        options: &Options,
        model: Spec,
        space_time: Option<&SpaceTimeSpec>,
        method: &Method,
        response: Plain<estimators::Response>,
    ) -> Self {
        Self(Box::new(settings!(estimators::Lsm {
            response: response.0,
            options: options.0.clone(),
            model: spec(model),
            space_time: space_time.map(|spec| spec.0.clone()),
            method: method.0.clone()
        })))
    }

    #[staticmethod]
    fn kriging(
        options: &Options,
        model: Spec,
        space_time: Option<&SpaceTimeSpec>,
        method: Plain<KrigingMethod>,
        response: Plain<estimators::Response>,
    ) -> Self {
        Self(Box::new(settings!(estimators::Kriging {
            response: response.0,
            options: options.0.clone(),
            model: spec(model),
            space_time: space_time.map(|spec| spec.0.clone()),
            method: method.0
        })))
    }

    #[staticmethod]
    fn functional(
        options: &Options,
        model: Spec,
        method: Option<&Method>,
        arguments: Option<Vec<f64>>,
    ) -> PyResult<Self> {
        let method = match method.map(|method| &method.0) {
            Some(LsmMethod::KernelVariogram(method)) => Some(method.clone()),
            Some(_) => return Err(PyValueError::new_err("curves take only kernel variograms")),
            None => None,
        };
        let (options, model) = (options.0.clone(), spec(model));
        Ok(Self(Box::new(settings!(estimators::FunctionalKriging { options, model, method, arguments }))))
    }

    #[staticmethod]
    fn cokriging(
        options: &Options,
        structures: Spec,
        given: Option<&Coregionalization>,
        means: Option<Vec<f64>>,
        transforms: Vec<Option<PyRef<Transform>>>,
    ) -> Self {
        let model = given
            .map(|given| CokrigingModel::Given(given.0.clone()))
            .or(spec(structures).map(CokrigingModel::Structures));
        Self(Box::new(settings!(estimators::Cokriging {
            options: options.0.clone(),
            model: model.unwrap_or_default(),
            means,
            transforms: Some(
                transforms.iter().map(|each| each.as_ref().map(|transform| transform.0)).collect()
            ),
        })))
    }

    #[staticmethod]
    fn bayesian(options: &Options, model: Spec, priors: BTreeMap<String, Vec<f64>>, draws: usize) -> Self {
        let (options, model) = (options.0.clone(), spec(model));
        Self(Box::new(settings!(estimators::BayesianKriging { options, model, priors, draws })))
    }

    #[staticmethod]
    fn lattice(options: &Options, lattice: &LatticeSettings) -> Self {
        Self(Box::new(settings!(estimators::LatticeEstimator {
            options: options.0.clone(),
            lattice: lattice.0.clone()
        })))
    }

    fn fit(&self, py: Python, data: &Dataset) -> PyResult<FittedModel> {
        job::run(py, |progress| self.0.fit(&data.0, progress)).map(FittedModel)
    }
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Transform>()?;
    module.add_class::<Dataset>()?;
    module.add_class::<Estimator>()?;
    module.add_class::<Method>()?;
    module.add_class::<Options>()
}
