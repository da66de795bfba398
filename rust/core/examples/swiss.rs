//! Fits the default `Lsm` to the Swiss rainfall of 8 May 1986, and saves it for Python's `lsm.load`.
//!
//! Run `cargo run --release --example swiss -- FILE` in lsm's repository, whose Python package holds the data.

use std::error::Error;

use lsm_core::Progress;
use lsm_core::estimators::{Dataset, Estimator, Lsm};
use lsm_core::geometry::Geometry;
use lsm_core::ndarray::{Array2, s};
use lsm_core::validation::Folds;

const TABLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../python/lsm/datasets/swiss_rainfall.csv");

/// The table's first three columns are x, y and the rainfall.
fn gauges() -> Result<Dataset, Box<dyn Error>> {
    let text = std::fs::read_to_string(TABLE).map_err(|error| format!("cannot read {TABLE}: {error}"))?;
    let cells = text.lines().skip(1).flat_map(|line| line.split(',').take(3));
    let numbers = cells.map(str::parse).collect::<Result<Vec<f64>, _>>()?;
    let table = Array2::from_shape_vec((numbers.len() / 3, 3), numbers)?;
    let data = Dataset::from_arrays(table.slice(s![.., ..2]), Geometry::Plane, table.slice(s![.., 2..]))?;
    Ok(data.with_names(&["x", "y"], "rainfall")?)
}

fn main() -> Result<(), Box<dyn Error>> {
    let file = std::env::args_os().nth(1).ok_or("name the file to write, such as swiss.lsm")?;
    let progress = Progress::default();
    let model = Lsm::default().fit(&gauges()?, &progress)?;
    progress.take_warnings().iter().for_each(|warning| eprintln!("warning: {warning}"));
    let scores = model.cross_validate(&Folds::LeaveOneOut, &progress)?.scores;
    println!("leave-one-out RMSE {:.1}, CRPS {:.1}", scores.rmse, scores.crps);
    model.save(&file)?;
    println!("saved the model of {} gauges as {}", model.data().rows().len(), file.display());
    Ok(())
}
