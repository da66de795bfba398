//! Empirical variograms, their maps, anchors and local variograms.

use lsm_core::geometry::Geometry;
use lsm_core::variogram::{
    self, ClassMeans, CloudPair, CloudSettings, LocalVariograms, MapSettings, SampleSettings, Values,
};
use ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyArray3, PyReadonlyArray1, PyReadonlyArray2, ToPyArray};
use pyo3::prelude::*;

use crate::convert::{Matrix, Plain, Stack, Vector, from_bytes, points, settings, to_bytes};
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

/// An empirical variogram or a variogram map. Its arrays have a first axis of lag classes.
#[pyclass(frozen, get_all, module = "lsm._core.variogram")]
struct Empirical {
    distance: Py<PyArray1<f64>>,
    lags: Option<Py<PyArray2<f64>>>,
    gamma: Py<PyArray3<f64>>,
    pairs: Py<PyArray3<i64>>,
    variance: Py<PyArray2<f64>>,
    share: f64,
    /// Each class's direction, and the longest distance. A map has neither.
    direction: Vec<usize>,
    cutoff: f64,
    /// The centres of a map's cells.
    axes: Vec<Vec<f64>>,
}

impl Empirical {
    fn new(py: Python, classes: ClassMeans, variance: Array2<f64>, share: f64) -> Self {
        Self {
            distance: classes.distance.into_pyarray(py).unbind(),
            lags: classes.lags.map(|lags| lags.into_pyarray(py).unbind()),
            gamma: classes.gamma.into_pyarray(py).unbind(),
            pairs: classes.pairs.mapv(|count| count as i64).into_pyarray(py).unbind(),
            variance: variance.into_pyarray(py).unbind(),
            share,
            direction: Vec::new(),
            cutoff: f64::NAN,
            axes: Vec::new(),
        }
    }
}

#[pyfunction]
#[pyo3(signature = (coordinates, geometry, values, *, cutoff, n_lags, edges, min_pairs, directions, tolerance, bandwidth,
    estimator, max_pairs, seed))]
fn sample_variogram(
    coordinates: PyReadonlyArray2<f64>,
    geometry: Plain<Geometry>,
    values: Measured,
    cutoff: Option<f64>,
    n_lags: usize,
    edges: Vec<f64>,
    min_pairs: u64,
    directions: Vec<[f64; 3]>,
    tolerance: f64,
    bandwidth: Option<f64>,
    estimator: Plain<variogram::Estimator>,
    max_pairs: f64,
    seed: u64,
) -> PyResult<Empirical> {
    let (py, points, values) = (coordinates.py(), points(&coordinates, geometry.0)?, values.view());
    let settings = settings!(SampleSettings {
        cutoff,
        n_lags,
        edges,
        min_pairs,
        directions,
        tolerance,
        bandwidth,
        estimator: estimator.0,
        max_pairs,
        seed
    });
    let found = job::run(py, |progress| variogram::sample_variogram(&points, values, &settings, progress))?;
    let shared = Empirical::new(py, found.classes, found.variance, found.share);
    Ok(Empirical { direction: found.direction, cutoff: found.cutoff, ..shared })
}

/// Its arrays have an entry for each pair.
#[pyclass(frozen, get_all, module = "lsm._core.variogram")]
struct Cloud {
    first: Py<PyArray1<i64>>,
    second: Py<PyArray1<i64>>,
    direction: Py<PyArray1<i64>>,
    distance: Py<PyArray1<f64>>,
    gamma: Py<PyArray1<f64>>,
    cutoff: f64,
    share: f64,
}

#[pyfunction]
#[pyo3(signature = (coordinates, geometry, values, *, cutoff, directions, tolerance, bandwidth, max_pairs, seed))]
fn variogram_cloud(
    coordinates: PyReadonlyArray2<f64>,
    geometry: Plain<Geometry>,
    values: PyReadonlyArray1<f64>,
    cutoff: Option<f64>,
    directions: Vec<[f64; 3]>,
    tolerance: f64,
    bandwidth: Option<f64>,
    max_pairs: f64,
    seed: u64,
) -> PyResult<Cloud> {
    let (py, points, values) = (coordinates.py(), points(&coordinates, geometry.0)?, values.as_array());
    let settings = settings!(CloudSettings { cutoff, directions, tolerance, bandwidth, max_pairs, seed });
    let found = job::run(py, |progress| variogram::variogram_cloud(&points, values, &settings, progress))?;
    let indices = |entry: fn(&CloudPair) -> usize| {
        PyArray1::from_iter(py, found.pairs.iter().map(|pair| entry(pair) as i64)).unbind()
    };
    let numbers =
        |entry: fn(&CloudPair) -> f64| PyArray1::from_iter(py, found.pairs.iter().map(entry)).unbind();
    Ok(Cloud {
        first: indices(|pair| pair.rows[0]),
        second: indices(|pair| pair.rows[1]),
        direction: indices(|pair| pair.direction),
        distance: numbers(|pair| pair.distance),
        gamma: numbers(|pair| pair.gamma),
        cutoff: found.cutoff,
        share: found.share,
    })
}

#[pyfunction]
#[pyo3(signature = (coordinates, geometry, values, *, cutoff, n_lags, max_pairs, seed))]
fn variogram_map(
    coordinates: PyReadonlyArray2<f64>,
    geometry: Plain<Geometry>,
    values: Measured,
    cutoff: Option<f64>,
    n_lags: Option<usize>,
    max_pairs: f64,
    seed: u64,
) -> PyResult<Empirical> {
    let (py, points, values) = (coordinates.py(), points(&coordinates, geometry.0)?, values.view());
    let settings = settings!(MapSettings { cutoff, n_lags, max_pairs, seed });
    let found = job::run(py, |progress| variogram::variogram_map(&points, values, &settings, progress))?;
    Ok(Empirical { axes: found.axes, ..Empirical::new(py, found.classes, found.variance, found.share) })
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

    #[getter]
    fn cutoff(&self) -> f64 {
        self.0.cutoff
    }

    #[getter]
    fn share(&self) -> f64 {
        self.0.share
    }

    #[getter]
    fn gamma<'py>(&self, py: Python<'py>) -> Matrix<'py> {
        self.0.gamma.to_pyarray(py)
    }

    #[getter]
    fn weights<'py>(&self, py: Python<'py>) -> Matrix<'py> {
        self.0.weights.to_pyarray(py)
    }

    #[getter]
    fn lags<'py>(&self, py: Python<'py>) -> Stack<'py> {
        self.0.lags.to_pyarray(py)
    }

    #[getter]
    fn distance<'py>(&self, py: Python<'py>) -> Matrix<'py> {
        self.0.distance.to_pyarray(py)
    }

    #[getter]
    fn effective_points<'py>(&self, py: Python<'py>) -> Vector<'py> {
        self.0.effective_points.to_pyarray(py)
    }

    #[getter]
    fn pairs<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray2<i64>> {
        self.0.pairs.mapv(|count| count as i64).into_pyarray(py)
    }
}

#[pyclass(frozen, module = "lsm._core.variogram")]
pub struct LocalSettings(pub variogram::LocalSettings);

#[pymethods]
impl LocalSettings {
    #[new]
    #[pyo3(signature = (*, kernel, cutoff, n_angles, n_lags, max_pairs, seed))]
    fn new(
        kernel: Plain<variogram::Kernel>,
        cutoff: Option<f64>,
        n_angles: usize,
        n_lags: usize,
        max_pairs: Option<f64>,
        seed: u64,
    ) -> Self {
        Self(settings!(variogram::LocalSettings {
            kernel: kernel.0,
            cutoff,
            n_angles,
            n_lags,
            max_pairs,
            seed
        }))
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
    settings: &LocalSettings,
) -> PyResult<Local> {
    let (points, anchors, values) =
        (points(&coordinates, geometry.0)?, points(&anchors, geometry.0)?, values.view());
    job::run(py, |progress| {
        variogram::local_variograms(&points, values, &anchors, bandwidth, &settings.0, progress)
    })
    .map(Local)
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("CLOUD_PAIRS", CloudSettings::default().max_pairs)?;
    module.add_class::<Cloud>()?;
    module.add_class::<Empirical>()?;
    module.add_class::<Local>()?;
    module.add_class::<LocalSettings>()?;
    module.add_function(wrap_pyfunction!(sample_variogram, module)?)?;
    module.add_function(wrap_pyfunction!(variogram_cloud, module)?)?;
    module.add_function(wrap_pyfunction!(variogram_map, module)?)?;
    module.add_function(wrap_pyfunction!(find_anchors, module)?)?;
    module.add_function(wrap_pyfunction!(local_variograms, module)?)
}
