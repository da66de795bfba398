//! `lsm._core`: converts arguments, releases the GIL and maps errors. The numerics are in `lsm-core`.

mod convert;
mod job;

mod automatic;
mod bayes;
mod box_cox;
mod cokriging;
mod joint;
mod kernel_variogram;
mod kriging;
mod lattice;
mod likelihood;
mod model;
mod optimize;
mod simulate;
mod storage;
mod variogram;

use pyo3::prelude::*;

type Register = fn(&Bound<PyModule>) -> PyResult<()>;

const AREAS: &[(&str, Register)] = &[
    ("job", job::register),
    ("automatic", automatic::register),
    ("bayes", bayes::register),
    ("box_cox", box_cox::register),
    ("cokriging", cokriging::register),
    ("joint", joint::register),
    ("kernel_variogram", kernel_variogram::register),
    ("kriging", kriging::register),
    ("lattice", lattice::register),
    ("likelihood", likelihood::register),
    ("model", model::register),
    ("optimize", optimize::register),
    ("simulate", simulate::register),
    ("storage", storage::register),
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
