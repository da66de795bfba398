//! `lsm._core`: converts arguments, releases the GIL and maps errors. The numerics are in `lsm-core`.

// A settings class takes each of Python's keyword arguments.
#![allow(clippy::too_many_arguments)]

mod convert;
mod job;

mod automatic;
mod defaults;
mod distribution;
mod estimators;
mod fitted;
mod forest;
mod kernel_variogram;
mod kriging;
mod lattice;
mod model;
mod optimize;
mod simulate;
mod space_time;
mod stationary;
mod storage;
mod totals;
mod variogram;

use pyo3::prelude::*;

type Register = fn(&Bound<PyModule>) -> PyResult<()>;

const AREAS: &[(&str, Register)] = &[
    ("job", job::register),
    ("automatic", automatic::register),
    ("defaults", defaults::register),
    ("distribution", distribution::register),
    ("estimators", estimators::register),
    ("fitted", fitted::register),
    ("forest", forest::register),
    ("kernel_variogram", kernel_variogram::register),
    ("kriging", kriging::register),
    ("lattice", lattice::register),
    ("model", model::register),
    ("optimize", optimize::register),
    ("simulate", simulate::register),
    ("space_time", space_time::register),
    ("storage", storage::register),
    ("totals", totals::register),
    ("variogram", variogram::register),
];

#[pymodule]
fn _core(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    let imported = module.py().import("sys")?.getattr("modules")?;
    for (name, register) in AREAS {
        let full_name = format!("lsm._core.{name}");
        let area = PyModule::new(module.py(), &full_name)?;
        register(&area)?;
        imported.set_item(full_name, &area)?;
        module.add(*name, area)?;
    }
    Ok(())
}
