//! The joint likelihood.

use lsm_core::fit::joint::{self, JointSettings};
use lsm_core::kriging::KrigingSettings;
use pyo3::prelude::*;

use crate::convert::Plain;
use crate::job;
use crate::kriging::Observations;
use crate::model::Field;

/// The field, the prior's strengths and the number of lattices.
#[pyfunction]
fn fit(
    py: Python,
    observations: &Observations,
    kriging: Plain<KrigingSettings>,
    settings: Plain<JointSettings>,
) -> PyResult<(Field, [f64; 4], usize)> {
    let found = job::run(py, |progress| joint::fit(&observations.0, &kriging.0, &settings.0, progress))?;
    let (strengths, levels) = lsm_core::unstable::joint_prior(&found);
    Ok((Field(found.field), strengths, levels))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(fit, module)?)
}
