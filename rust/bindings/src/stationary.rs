//! Stationary models: with every number known, with some left to a fit, and of several variables.

use lsm_core::geometry::Anisotropy;
use lsm_core::model::{self, Custom, ScaleSpec, SharedStructure};
use lsm_core::unstable;
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::convert::{Number, Plain, from_bytes, to_bytes, to_python};

#[pyclass(frozen, get_all, module = "lsm._core.model")]
struct ShapeRange {
    name: &'static str,
    low: f64,
    high: f64,
}

#[pyclass(frozen, module = "lsm._core.model")]
pub struct Family(pub model::Family);

#[pymethods]
impl Family {
    #[new]
    fn new(name: Plain<model::Family>) -> Self {
        Self(name.0)
    }

    #[staticmethod]
    fn custom(values: PyReadonlyArray1<f64>, highest_dimension: Option<usize>) -> PyResult<Self> {
        let table = Custom::new(&values.as_array().to_vec(), highest_dimension).map_err(to_python)?;
        Ok(Self(model::Family::Custom(table)))
    }

    #[staticmethod]
    fn from_bytes(stored: &[u8]) -> PyResult<Self> {
        from_bytes(stored).map(Self)
    }

    fn to_bytes(&self) -> PyResult<Vec<u8>> {
        to_bytes(&self.0)
    }

    #[getter]
    fn name(&self) -> String {
        unstable::family_name(&self.0)
    }

    #[getter]
    fn shape_range(&self) -> Option<ShapeRange> {
        let range = unstable::shape_range(&self.0)?;
        Some(ShapeRange { name: range.name, low: range.valid.0, high: range.valid.1 })
    }

    /// A custom family's values at its nodes.
    #[getter]
    fn table(&self) -> Option<&[f64]> {
        unstable::custom_table(&self.0).map(|(values, _)| values)
    }

    #[getter]
    fn highest_dimension(&self) -> Option<usize> {
        unstable::custom_table(&self.0)?.1
    }
}

#[pyclass(frozen, module = "lsm._core.model")]
pub struct Structure(model::Structure);

#[pymethods]
impl Structure {
    /// The numbers are checked where the model is used.
    #[new]
    fn new(family: &Family, sill: f64, scales: Vec<f64>, angles: [f64; 3], shape: f64) -> PyResult<Self> {
        let mut structure = model::Structure::new(family.0.clone(), 1.0, &scales).map_err(to_python)?;
        structure.anisotropy = Anisotropy::new(&scales, angles).map_err(to_python)?;
        (structure.sill, structure.shape) = (sill, shape);
        Ok(Self(structure))
    }

    #[getter]
    fn family(&self) -> Family {
        Family(self.0.family.clone())
    }

    #[getter]
    fn sill(&self) -> f64 {
        self.0.sill
    }

    #[getter]
    fn scales(&self) -> &[f64] {
        self.0.anisotropy.scales()
    }

    #[getter]
    fn angles(&self) -> [f64; 3] {
        self.0.anisotropy.angles()
    }

    #[getter]
    fn shape(&self) -> f64 {
        self.0.shape
    }
}

#[pyclass(frozen, module = "lsm._core.model")]
pub struct Model(pub model::Model);

#[pymethods]
impl Model {
    #[new]
    fn new(structures: Vec<PyRef<Structure>>, nugget: f64) -> Self {
        Self(model::Model::new(structures.iter().map(|structure| structure.0.clone()).collect(), nugget))
    }

    #[getter]
    fn structures(&self) -> Vec<Structure> {
        self.0.structures.iter().cloned().map(Structure).collect()
    }

    #[getter]
    fn nugget(&self) -> f64 {
        self.0.nugget
    }

    #[getter]
    fn variance(&self) -> f64 {
        self.0.variance()
    }
}

#[pyclass(frozen, module = "lsm._core.model")]
struct StructureSpec(model::StructureSpec);

#[pymethods]
impl StructureSpec {
    /// With no `scales`, the data decide whether it is isotropic.
    #[new]
    fn new(family: &Family, sill: Number, scales: Vec<Number>, angles: [Number; 3], shape: Number) -> Self {
        let mut spec = model::StructureSpec::new(family.0.clone());
        (spec.sill, spec.angles, spec.shape) = (sill.0, angles.map(|angle| angle.0), shape.0);
        spec.scales = match &scales[..] {
            [] => ScaleSpec::Auto,
            [scale] => ScaleSpec::Isotropic(scale.0),
            axes => ScaleSpec::Axes(axes.iter().map(|scale| scale.0).collect()),
        };
        Self(spec)
    }
}

#[pyclass(frozen, module = "lsm._core.model")]
pub struct ModelSpec(pub model::ModelSpec);

#[pymethods]
impl ModelSpec {
    #[new]
    fn new(structures: Vec<PyRef<StructureSpec>>, nugget: Number) -> Self {
        Self(model::ModelSpec::new(
            structures.iter().map(|structure| structure.0.clone()).collect(),
            nugget.0,
        ))
    }
}

/// Variables by variables.
type Sills = Vec<Vec<f64>>;

#[pyclass(frozen, module = "lsm._core.model")]
pub struct Coregionalization(pub model::Coregionalization);

#[pymethods]
impl Coregionalization {
    #[new]
    fn new(structures: Vec<PyRef<Structure>>, sills: Vec<Sills>, nugget: Sills) -> Self {
        let shared = structures
            .iter()
            .zip(sills)
            .map(|(structure, sills)| SharedStructure::new(structure.0.clone(), sills));
        Self(model::Coregionalization::new(shared.collect(), nugget))
    }

    #[staticmethod]
    fn from_bytes(stored: &[u8]) -> PyResult<Self> {
        from_bytes(stored).map(Self)
    }

    fn to_bytes(&self) -> PyResult<Vec<u8>> {
        to_bytes(&self.0)
    }

    #[getter]
    fn structures(&self) -> Vec<Structure> {
        self.0.structures.iter().map(|shared| Structure(shared.structure.clone())).collect()
    }

    #[getter]
    fn sills(&self) -> Vec<Sills> {
        self.0.structures.iter().map(|shared| shared.sills.clone()).collect()
    }

    #[getter]
    fn nugget(&self) -> Sills {
        self.0.nugget.clone()
    }
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Coregionalization>()?;
    module.add_class::<Family>()?;
    module.add_class::<Model>()?;
    module.add_class::<ModelSpec>()?;
    module.add_class::<ShapeRange>()?;
    module.add_class::<Structure>()?;
    module.add_class::<StructureSpec>()
}
