//! Sample variograms, their maps, anchors and local variograms.

use lsm_core::geometry::Geometry;
use lsm_core::variogram::{
    self, ClassMeans, LocalSettings, LocalVariograms, MapSettings, SampleSettings, Values,
};
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2, ToPyArray};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::convert::{Matrix, Plain, from_bytes, points, to_bytes};
use crate::job;

/// A vector, a table of variables, or a table of curves with its columns' weights.
#[derive(FromPyObject)]
pub enum Measured<'py> {
    Scalar(PyReadonlyArray1<'py, f64>),
    Variables(PyReadonlyArray2<'py, f64>),
    Curves(PyReadonlyArray2<'py, f64>, Option<PyReadonlyArray1<'py, f64>>),
}

impl Measured<'_> {
    pub fn view(&self) -> Values<'_> {
        match self {
            Self::Scalar(values) => Values::Scalar(values.as_array()),
            Self::Variables(values) => Values::Variables(values.as_array()),
            Self::Curves(values, weights) => {
                Values::Curves { values: values.as_array(), weights: weights.as_ref().map(|w| w.as_array()) }
            }
        }
    }
}

fn class_arrays(py: Python, classes: ClassMeans) -> PyResult<Bound<PyDict>> {
    let arrays = PyDict::new(py);
    arrays.set_item("distance", classes.distance.into_pyarray(py))?;
    arrays.set_item("lags", classes.lags.map(|lags| lags.into_pyarray(py)))?;
    arrays.set_item("gamma", classes.gamma.into_pyarray(py))?;
    arrays.set_item("pairs", classes.pairs.into_pyarray(py))?;
    Ok(arrays)
}

#[pyfunction]
fn sample_variogram<'py>(
    py: Python<'py>,
    coordinates: PyReadonlyArray2<f64>,
    geometry: Plain<Geometry>,
    values: Measured,
    settings: Plain<SampleSettings>,
) -> PyResult<Bound<'py, PyDict>> {
    let (points, values) = (points(&coordinates, geometry.0)?, values.view());
    let sample =
        job::run(py, |progress| variogram::sample_variogram(&points, values, &settings.0, progress))?;
    let result = class_arrays(py, sample.classes)?;
    result.set_item("direction", sample.direction)?;
    result.set_item("variance", sample.variance.into_pyarray(py))?;
    result.set_item("cutoff", sample.cutoff)?;
    result.set_item("share", sample.share)?;
    Ok(result)
}

#[pyfunction]
fn variogram_map<'py>(
    py: Python<'py>,
    coordinates: PyReadonlyArray2<f64>,
    geometry: Plain<Geometry>,
    values: Measured,
    settings: Plain<MapSettings>,
) -> PyResult<Bound<'py, PyDict>> {
    let (points, values) = (points(&coordinates, geometry.0)?, values.view());
    let map = job::run(py, |progress| variogram::variogram_map(&points, values, &settings.0, progress))?;
    let result = class_arrays(py, map.classes)?;
    result.set_item("axes", map.axes)?;
    result.set_item("variance", map.variance.into_pyarray(py))?;
    result.set_item("share", map.share)?;
    Ok(result)
}

#[pyfunction]
fn find_anchors<'py>(
    py: Python<'py>,
    coordinates: PyReadonlyArray2<f64>,
    geometry: Plain<Geometry>,
    tiles: usize,
) -> PyResult<Matrix<'py>> {
    let points = points(&coordinates, geometry.0)?;
    Ok(job::run(py, |_| variogram::find_anchors(&points, tiles))?.coordinates().into_pyarray(py))
}

/// Local variograms, kept on this side for their fit.
#[pyclass(frozen, module = "lsm._core.variogram")]
pub struct Local(pub LocalVariograms);

#[pymethods]
impl Local {
    #[new]
    fn restore(bytes: &[u8]) -> PyResult<Self> {
        from_bytes(bytes).map(Self)
    }

    fn __getnewargs__(&self) -> PyResult<(Vec<u8>,)> {
        Ok((to_bytes(&self.0)?,))
    }

    fn arrays<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (local, arrays) = (&self.0, PyDict::new(py));
        arrays.set_item("bandwidth", local.bandwidth)?;
        arrays.set_item("cutoff", local.cutoff)?;
        arrays.set_item("gamma", local.gamma.to_pyarray(py))?;
        arrays.set_item("weights", local.weights.to_pyarray(py))?;
        arrays.set_item("lags", local.lags.to_pyarray(py))?;
        arrays.set_item("distance", local.distance.to_pyarray(py))?;
        arrays.set_item("pairs", local.pairs.to_pyarray(py))?;
        arrays.set_item("effective_points", local.effective_points.to_pyarray(py))?;
        arrays.set_item("share", local.share)?;
        Ok(arrays)
    }
}

#[pyfunction]
fn local_variograms(
    py: Python,
    coordinates: PyReadonlyArray2<f64>,
    geometry: Plain<Geometry>,
    values: Measured,
    anchors: PyReadonlyArray2<f64>,
    bandwidth: f64,
    settings: Plain<LocalSettings>,
) -> PyResult<Local> {
    let (points, anchors, values) =
        (points(&coordinates, geometry.0)?, points(&anchors, geometry.0)?, values.view());
    job::run(py, |progress| {
        variogram::local_variograms(&points, values, &anchors, bandwidth, &settings.0, progress)
    })
    .map(Local)
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Local>()?;
    module.add_function(wrap_pyfunction!(sample_variogram, module)?)?;
    module.add_function(wrap_pyfunction!(variogram_map, module)?)?;
    module.add_function(wrap_pyfunction!(find_anchors, module)?)?;
    module.add_function(wrap_pyfunction!(local_variograms, module)?)
}
