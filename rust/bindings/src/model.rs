//! Parameter fields, and what takes any covariance.

use lsm_core::geometry::{Anisotropy, Geometry, Points};
use lsm_core::model::{self, Average, Covariance, Custom, LocalParameters};
use lsm_core::unstable;
use lsm_core::{Error, Result};
use ndarray::{Array2, ArrayView2};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;

use crate::convert::{Matrix, Plain, Vector, from_bytes, points, to_bytes, to_python};
use crate::job;
use crate::stationary::{self, Family, Model};

/// Reads rows of sill, three scales, three angles, shape and nugget.
fn read_parameters(table: ArrayView2<f64>, dimension: usize) -> Result<Vec<LocalParameters>> {
    let read = |row: ndarray::ArrayView1<f64>| {
        let anisotropy =
            Anisotropy::new(&[row[1], row[2], row[3]][..dimension.min(3)], [row[4], row[5], row[6]])?;
        Ok(LocalParameters::new(row[0], anisotropy, row[7], row[8]))
    };
    table.outer_iter().map(read).collect()
}

/// Undoes [`read_parameters`]. The last scale fills any that are unused.
fn write_parameters(parameters: &[LocalParameters]) -> Array2<f64> {
    Array2::from_shape_fn((parameters.len(), 9), |(row, column)| {
        let (local, scales) = (&parameters[row], parameters[row].anisotropy.scales());
        match column {
            0 => local.sill,
            1..=3 => scales[column.min(scales.len()) - 1],
            4..=6 => local.anisotropy.angles()[column - 4],
            7 => local.shape,
            _ => local.nugget,
        }
    })
}

#[pyclass(frozen, module = "lsm._core.model")]
pub struct Field(pub model::ParameterField);

#[pymethods]
impl Field {
    #[staticmethod]
    fn from_anchors(
        anchors: PyReadonlyArray2<f64>,
        geometry: Plain<Geometry>,
        family: &Family,
        parameters: PyReadonlyArray2<f64>,
        smoothing: f64,
        average: Plain<Average>,
    ) -> PyResult<Self> {
        let anchors = points(&anchors, geometry.0)?;
        let parameters = read_parameters(parameters.as_array(), anchors.dimension()).map_err(to_python)?;
        model::ParameterField::from_anchors(&anchors, family.0.clone(), &parameters, smoothing, average.0)
            .map(Self)
            .map_err(to_python)
    }

    #[staticmethod]
    fn from_models(
        anchors: PyReadonlyArray2<f64>,
        geometry: Plain<Geometry>,
        models: Vec<PyRef<Model>>,
        smoothing: f64,
        average: Plain<Average>,
    ) -> PyResult<Self> {
        let models: Vec<_> = models.iter().map(|model| model.0.clone()).collect();
        model::ParameterField::from_models(&points(&anchors, geometry.0)?, &models, smoothing, average.0)
            .map(Self)
            .map_err(to_python)
    }

    #[staticmethod]
    fn from_grid(
        axes: Vec<Vec<f64>>,
        geometry: Plain<Geometry>,
        family: &Family,
        parameters: PyReadonlyArray2<f64>,
        average: Plain<Average>,
    ) -> PyResult<Self> {
        let parameters = read_parameters(parameters.as_array(), axes.len()).map_err(to_python)?;
        model::ParameterField::from_grid(axes, geometry.0, family.0.clone(), &parameters, average.0)
            .map(Self)
            .map_err(to_python)
    }

    #[staticmethod]
    fn from_function(
        function: Py<PyAny>,
        geometry: Plain<Geometry>,
        dimension: usize,
        family: &Family,
        shape: Option<f64>,
    ) -> PyResult<Self> {
        let call = move |places: &Points| {
            Python::attach(|py| {
                let table = function.bind(py).call1((places.coordinates().into_pyarray(py),))?;
                PyResult::Ok(read_parameters(table.extract::<PyReadonlyArray2<f64>>()?.as_array(), dimension))
            })
            .map_err(|error| Error::InvalidInput(format!("the parameter field's function failed: {error}")))?
        };
        model::ParameterField::from_function(call, geometry.0, dimension, family.0.clone(), shape)
            .map(Self)
            .map_err(to_python)
    }

    #[staticmethod]
    fn stationary(model: &Model, geometry: Plain<Geometry>, dimension: usize) -> Self {
        Self(model::ParameterField::stationary(model.0.clone(), geometry.0, dimension))
    }

    #[staticmethod]
    fn from_bytes(stored: &[u8]) -> PyResult<Self> {
        from_bytes(stored).map(Self)
    }

    fn to_bytes(&self) -> PyResult<Vec<u8>> {
        to_bytes(&self.0)
    }

    fn plus(&self, other: &Self) -> PyResult<Self> {
        self.0.clone().plus(&other.0).map(Self).map_err(to_python)
    }

    fn with_variances(&self, sill_factor: f64, nugget: f64) -> Self {
        Self(unstable::with_variances(&self.0, sill_factor, nugget))
    }

    fn variances_over(&self, given: &Self) -> Option<(f64, f64)> {
        unstable::variances_over(&self.0, &given.0)
    }

    #[getter]
    fn geometry(&self) -> Plain<Geometry> {
        Plain(self.0.geometry())
    }

    #[getter]
    fn dimension(&self) -> usize {
        self.0.dimension()
    }

    #[getter]
    fn families(&self) -> Vec<Family> {
        self.0.families().cloned().map(Family).collect()
    }

    fn parameters<'py>(
        &self,
        py: Python<'py>,
        places: PyReadonlyArray2<f64>,
        structure: usize,
    ) -> PyResult<Matrix<'py>> {
        let places = points(&places, self.0.geometry())?;
        job::array(py, |_| Ok(write_parameters(&self.0.parameters(&places, structure)?)))
    }

    /// Places by the errors of the log sill, a log scale, the elongation and the log nugget.
    fn errors<'py>(
        &self,
        py: Python<'py>,
        places: PyReadonlyArray2<f64>,
        structure: usize,
        whole: bool,
    ) -> PyResult<Option<Matrix<'py>>> {
        let places = points(&places, self.0.geometry())?;
        let found =
            job::run(py, |_| lsm_core::unstable::parameter_errors(&self.0, &places, structure, whole))?;
        let row = |errors: &model::ParameterErrors| {
            [errors.log_sill, errors.log_scale, errors.elongation, errors.log_nugget]
        };
        Ok(found.map(|found| {
            numpy::IntoPyArray::into_pyarray(Array2::from(found.iter().map(row).collect::<Vec<_>>()), py)
        }))
    }
}

/// An argument that is a [`Field`] or a [`Model`].
pub struct AnyCovariance(pub Covariance);

impl FromPyObject<'_, '_> for AnyCovariance {
    type Error = PyErr;
    fn extract(object: Borrowed<PyAny>) -> PyResult<Self> {
        Ok(Self(match object.cast::<Field>() {
            Ok(field) => field.get().0.clone().into(),
            Err(_) => object.cast::<Model>()?.get().0.clone().into(),
        }))
    }
}

impl<'py> IntoPyObject<'py> for AnyCovariance {
    type Target = PyAny;
    type Output = Bound<'py, PyAny>;
    type Error = PyErr;
    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        match self.0 {
            Covariance::Field(field) => Field(field).into_bound_py_any(py),
            Covariance::Stationary(model) => Model(model).into_bound_py_any(py),
            _ => unreachable!("the bindings are built with the crate"),
        }
    }
}

#[pyfunction]
fn covariance_between<'py>(
    py: Python<'py>,
    covariance: AnyCovariance,
    first: PyReadonlyArray2<f64>,
    second: PyReadonlyArray2<f64>,
    geometry: Plain<Geometry>,
) -> PyResult<Matrix<'py>> {
    let (first, second) = (points(&first, geometry.0)?, points(&second, geometry.0)?);
    job::array(py, |progress| covariance.0.between(&first, &second, progress))
}

#[pyfunction]
fn covariance_matrix<'py>(
    py: Python<'py>,
    covariance: AnyCovariance,
    places: PyReadonlyArray2<f64>,
    geometry: Plain<Geometry>,
) -> PyResult<Matrix<'py>> {
    let places = points(&places, geometry.0)?;
    job::array(py, |progress| covariance.0.matrix(&places, progress))
}

#[pyfunction]
fn variogram<'py>(py: Python<'py>, model: &Model, lags: PyReadonlyArray2<f64>) -> PyResult<Vector<'py>> {
    let lags = points(&lags, Geometry::Plane)?;
    Ok(py.detach(|| model.0.variogram_at(&lags)).map_err(to_python)?.into_pyarray(py))
}

/// Three columns, between which every distance is a straight line.
#[pyfunction]
fn cartesian<'py>(
    py: Python<'py>,
    places: PyReadonlyArray2<f64>,
    geometry: Plain<Geometry>,
) -> PyResult<Matrix<'py>> {
    Ok(Array2::from(points(&places, geometry.0)?.to_vec()).into_pyarray(py))
}

#[pyfunction]
fn custom_nodes(py: Python<'_>) -> Bound<'_, PyArray1<f64>> {
    Custom::nodes().into_pyarray(py)
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    stationary::register(module)?;
    module.add_class::<Field>()?;
    module.add_function(wrap_pyfunction!(covariance_between, module)?)?;
    module.add_function(wrap_pyfunction!(covariance_matrix, module)?)?;
    module.add_function(wrap_pyfunction!(variogram, module)?)?;
    module.add_function(wrap_pyfunction!(cartesian, module)?)?;
    module.add_function(wrap_pyfunction!(custom_nodes, module)?)
}
