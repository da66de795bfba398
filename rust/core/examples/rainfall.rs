//! Fits a locally stationary model to 100 Swiss rain gauges, and predicts the other 367.
//!
//! Run `cargo run --release --example rainfall`.

use std::error::Error;

use lsm_core::Progress;
use lsm_core::fit::kernel_variogram::KernelVariogram;
use lsm_core::geometry::{Geometry, Points};
use lsm_core::kriging::Observations;
use lsm_core::model::Family;
use ndarray::{Array2, s};

/// The columns are x, y, rainfall, and whether the gauge is one of the 100.
const GAUGES: &str = include_str!("../../../python/lsm/datasets/swiss_rainfall.csv");

fn gauges(observed: bool) -> Result<(Points, Array2<f64>), Box<dyn Error>> {
    let rows = GAUGES.lines().skip(1).filter(|line| line.ends_with('1') == observed);
    let numbers = rows.flat_map(|line| line.split(',')).map(str::parse).collect::<Result<Vec<f64>, _>>()?;
    let table = Array2::from_shape_vec((numbers.len() / 4, 4), numbers)?;
    Ok((Points::new(table.slice(s![.., ..2]), Geometry::Plane)?, table.slice(s![.., 2..3]).to_owned()))
}

fn main() -> Result<(), Box<dyn Error>> {
    let ((places, rainfall), (targets, truth)) = (gauges(true)?, gauges(false)?);

    let progress = Progress::default();
    let observations = Observations::new(places, rainfall.view())?;
    let fit = KernelVariogram::default().fit(&observations, &Family::Exponential.into(), &progress)?;
    let prediction = fit.predictor(observations, &progress)?.predict(&targets.into(), &progress)?;

    let errors = &prediction.mean - &truth;
    let rmse = (errors.pow2().sum() / errors.len() as f64).sqrt();
    let covered =
        errors.iter().zip(&prediction.std()).filter(|(error, std)| error.abs() <= 1.96 * *std).count();
    println!("bandwidth {:.1} km, smoothing {:.1} km", fit.bandwidth, fit.smoothing);
    println!(
        "RMSE {rmse:.1} tenths of a mm; {covered} of {} gauges are in their 95 % interval",
        errors.len()
    );
    Ok(())
}
