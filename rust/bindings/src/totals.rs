//! Zones, and a fitted model's totals over them.

use lsm_core::estimators::{self, Estimate, TotalsSettings};
use lsm_core::geometry::Geometry;
use lsm_core::ndarray::Array3;
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

use crate::convert::{Matrix, Plain, Stack, settings, to_python};
use crate::fitted::FittedModel;
use crate::job;
use crate::kriging::Targets;

#[pyclass(frozen, module = "lsm._core.totals")]
struct Zone(estimators::Zone);

#[pymethods]
impl Zone {
    /// With `vertical`, the prism between those values of the third coordinate.
    #[staticmethod]
    fn polygons(
        py: Python,
        polygons: Vec<Vec<PyReadonlyArray2<f64>>>,
        geometry: Plain<Geometry>,
        vertical: Option<(f64, f64)>,
    ) -> PyResult<Self> {
        let polygons: Vec<Vec<_>> =
            polygons.iter().map(|rings| rings.iter().map(|ring| ring.as_array()).collect()).collect();
        let zone = py.detach(|| estimators::Zone::polygons(&polygons, geometry.0));
        match vertical {
            Some((low, high)) => zone.and_then(|zone| zone.extruded(low, high)),
            None => zone,
        }
        .map(Self)
        .map_err(to_python)
    }

    #[staticmethod]
    fn between(low: Vec<f64>, high: Vec<f64>, geometry: Plain<Geometry>) -> PyResult<Self> {
        estimators::Zone::between(&low, &high, geometry.0).map(Self).map_err(to_python)
    }

    #[getter]
    fn area(&self) -> f64 {
        self.0.area()
    }

    fn points<'py>(&self, py: Python<'py>, count: usize) -> PyResult<Matrix<'py>> {
        job::array(py, |_| self.0.points(count))
    }
}

#[pyfunction]
fn point_counts(model: &FittedModel, areas: Vec<f64>) -> Vec<usize> {
    model.0.points_for_totals(&areas)
}

/// Zones by columns by numbers: the area, and then three for each estimate. Those are the mean, the total, and
/// for each threshold the area above it and the mean there.
#[pyfunction]
fn totals<'py>(
    py: Python<'py>,
    model: &FittedModel,
    targets: &Targets,
    offsets: Option<PyReadonlyArray2<f64>>,
    zones: Vec<(f64, usize)>,
    thresholds: Vec<f64>,
    level: f64,
    fields: usize,
    include_noise: bool,
    seed: u64,
) -> PyResult<Stack<'py>> {
    let width = 7 + 6 * thresholds.len();
    let settings = settings!(TotalsSettings {
        thresholds,
        level,
        fields,
        include_noise,
        seed,
        offsets: offsets.map(|offsets| offsets.as_array().to_owned())
    });
    job::array(py, |progress| {
        let found = model.0.totals(&targets.0, &zones, &settings, progress)?;
        let mut numbers = Vec::new();
        for each in found.iter().flatten() {
            let above = each.above.iter().flat_map(|above| [above.area, above.mean]);
            let ends = |Estimate { value, lower, upper, .. }| [value, lower, upper];
            numbers.push(each.area);
            numbers.extend([each.mean, each.total].into_iter().chain(above).flat_map(ends));
        }
        let shape = (found.len(), found.first().map_or(0, Vec::len), width);
        Ok(Array3::from_shape_vec(shape, numbers).expect("every zone has the same numbers"))
    })
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("FIELDS", TotalsSettings::default().fields)?;
    module.add_class::<Zone>()?;
    module.add_function(wrap_pyfunction!(point_counts, module)?)?;
    module.add_function(wrap_pyfunction!(totals, module)?)
}
