//! Space-time models and variograms.

use lsm_core::geometry::Geometry;
use lsm_core::kriging::Observations;
use lsm_core::spacetime::{self, Interaction, SpaceTime, SpaceTimeLags};
use numpy::{PyReadonlyArray1, PyReadonlyArray2, ToPyArray};
use pyo3::prelude::*;

use crate::convert::{Matrix, Number, Plain, points, settings, to_python};
use crate::fitted::FittedModel;
use crate::job;
use crate::model::Field;
use crate::stationary::{Model, ModelSpec};

#[pyclass(frozen, module = "lsm._core.space_time")]
pub struct SpaceTimeSpec(pub spacetime::SpaceTimeSpec);

#[pymethods]
impl SpaceTimeSpec {
    #[staticmethod]
    fn sum_metric(
        space: &ModelSpec,
        time: &ModelSpec,
        joint: &ModelSpec,
        speeds: Vec<Number>,
        drifts: Vec<Vec<Number>>,
    ) -> Self {
        let numbers = |given: &Vec<Number>| given.iter().map(|number| number.0).collect();
        let (joint, speeds, drifts) =
            (joint.0.clone(), numbers(&speeds), drifts.iter().map(numbers).collect());
        Self(SpaceTime::new(
            space.0.clone(),
            time.0.clone(),
            Interaction::SumMetric { joint, speeds, drifts },
        ))
    }

    #[staticmethod]
    fn product_sum(space: &ModelSpec, time: &ModelSpec, k: Number) -> Self {
        Self(SpaceTime::new(space.0.clone(), time.0.clone(), Interaction::ProductSum { k: k.0 }))
    }

    #[staticmethod]
    fn separable(space: &ModelSpec, time: &ModelSpec) -> Self {
        Self(SpaceTime::new(space.0.clone(), time.0.clone(), Interaction::Separable))
    }

    /// `None` unless every parameter is known.
    fn complete(&self) -> Option<SpaceTimeModel> {
        self.0.complete().map(SpaceTimeModel)
    }
}

#[pyclass(frozen, module = "lsm._core.space_time")]
struct SpaceTimeModel(spacetime::SpaceTimeModel);

#[pymethods]
impl SpaceTimeModel {
    #[getter]
    fn space(&self) -> Model {
        Model(self.0.space.clone())
    }

    #[getter]
    fn time(&self) -> Model {
        Model(self.0.time.clone())
    }

    /// Of a sum-metric model: the joint part, the speeds and the drifts.
    #[getter]
    fn metric(&self) -> Option<(Model, Vec<f64>, Vec<Vec<f64>>)> {
        let Interaction::SumMetric { joint, speeds, drifts } = self.0.interaction.clone() else {
            return None;
        };
        Some((Model(joint), speeds, drifts))
    }

    #[getter]
    fn k(&self) -> Option<f64> {
        if let Interaction::ProductSum { k } = self.0.interaction { Some(k) } else { None }
    }

    fn variogram(&self, distances: PyReadonlyArray1<f64>, lags: PyReadonlyArray1<f64>) -> Vec<f64> {
        distances
            .as_array()
            .iter()
            .zip(lags.as_array())
            .map(|(distance, lag)| self.0.variogram(*distance, *lag))
            .collect()
    }
}

/// The stationary model of a fit that has a time.
#[pyfunction]
fn model_of(fit: &FittedModel) -> Option<SpaceTimeModel> {
    fit.0.space_time().map(|covariance| SpaceTimeModel(covariance.model().clone()))
}

/// Its joint part's parameters at each place.
#[pyfunction]
fn field_of(fit: &FittedModel) -> PyResult<Option<Field>> {
    let field = fit.0.space_time().map(|covariance| covariance.field(fit.0.data().observations().points()));
    Ok(field.transpose().map_err(to_python)?.map(Field))
}

#[pyclass(frozen, module = "lsm._core.space_time")]
struct Variogram(spacetime::SpaceTimeVariogram);

#[pymethods]
impl Variogram {
    #[new]
    #[pyo3(signature = (coordinates, geometry, times, values, *, cutoff, n_lags, time_cutoff, n_time_lags, max_pairs, seed))]
    fn new(
        py: Python,
        coordinates: PyReadonlyArray2<f64>,
        geometry: Plain<Geometry>,
        times: PyReadonlyArray2<f64>,
        values: PyReadonlyArray2<f64>,
        cutoff: Option<f64>,
        n_lags: usize,
        time_cutoff: Option<f64>,
        n_time_lags: usize,
        max_pairs: f64,
        seed: u64,
    ) -> PyResult<Self> {
        let data = Observations::new(points(&coordinates, geometry.0)?, values.as_array());
        let data = data.and_then(|data| data.with_covariates(times.as_array())).map_err(to_python)?;
        let lags = settings!(SpaceTimeLags { cutoff, n_lags, time_cutoff, n_time_lags, max_pairs, seed });
        job::run(py, |progress| spacetime::SpaceTimeVariogram::new(&data, 0, &lags, progress)).map(Self)
    }

    /// The distances, the time lags, the semivariances and the pairs.
    fn tables<'py>(&self, py: Python<'py>) -> [Matrix<'py>; 4] {
        [&self.0.distance, &self.0.time_lag, &self.0.gamma, &self.0.pairs].map(|table| table.to_pyarray(py))
    }

    #[getter]
    fn variance(&self) -> f64 {
        self.0.variance
    }

    #[getter]
    fn share(&self) -> f64 {
        self.0.share
    }
}

/// `classes` has rows of a distance, a time lag, a semivariance and a number of pairs.
#[pyfunction]
fn fit_variogram(
    py: Python,
    classes: Vec<[f64; 4]>,
    geometry: Plain<Geometry>,
    dimension: usize,
    spec: Option<&SpaceTimeSpec>,
) -> PyResult<SpaceTimeModel> {
    let spec = spec.map(|spec| &spec.0);
    job::run(py, |progress| {
        lsm_core::unstable::fit_space_time_classes(&classes, geometry.0, dimension, spec, progress)
    })
    .map(SpaceTimeModel)
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("TIME_LAG_CLASSES", SpaceTimeLags::default().n_time_lags)?;
    module.add_class::<SpaceTimeModel>()?;
    module.add_class::<SpaceTimeSpec>()?;
    module.add_class::<Variogram>()?;
    module.add_function(wrap_pyfunction!(field_of, module)?)?;
    module.add_function(wrap_pyfunction!(fit_variogram, module)?)?;
    module.add_function(wrap_pyfunction!(model_of, module)?)
}
