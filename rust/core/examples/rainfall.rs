//! Simulates rain that is even in the west and patchy in the east, then maps it from 300 gauges.
//!
//! Run `cargo run --release --example rainfall`.

use lsm_core::fit::joint::{self, JointSettings};
use lsm_core::geometry::{Anisotropy, Geometry, Points};
use lsm_core::kriging::{KrigingSettings, Observations, Predictor};
use lsm_core::model::{Average, Family, LocalParameters, ParameterField};
use lsm_core::ndarray::{Array2, array, s};
use lsm_core::{Progress, Result, simulate};

const GAUGES: usize = 300;

/// Places spread over a square of 100 km, and the rain there in mm.
fn weather(count: usize, progress: &Progress) -> Result<(Array2<f64>, Array2<f64>)> {
    let local = |scale| Ok(LocalParameters::new(25.0, Anisotropy::new(&[scale], [0.0; 3])?, 1.5, 0.25));
    let anchors = Points::new(array![[0.0, 50.0], [100.0, 50.0]].view(), Geometry::Plane)?;
    let parameters = [local(40.0)?, local(8.0)?];
    let field = ParameterField::from_anchors(&anchors, Family::Matern, &parameters, 40.0, Average::Log)?;
    let steps = [2f64.sqrt(), 3f64.sqrt()];
    let places = Array2::from_shape_fn((count, 2), |(row, axis)| 100.0 * (row as f64 * steps[axis]).fract());
    let rain =
        simulate::at_points(&field.into(), &Points::new(places.view(), Geometry::Plane)?, 1, 0, progress)?;
    Ok((places, rain.reversed_axes() + 50.0))
}

fn main() -> Result<()> {
    let progress = Progress::default();
    let (places, rain) = weather(1000, &progress)?;
    let gauges = Points::new(places.slice(s![..GAUGES, ..]), Geometry::Plane)?;
    let data = Observations::new(gauges, rain.slice(s![..GAUGES, ..]))?;

    let kriging = KrigingSettings::default();
    let field = joint::fit(&data, &kriging, &JointSettings::default(), &progress)?.field;
    let ends = Points::new(array![[10.0, 50.0], [90.0, 50.0]].view(), Geometry::Plane)?;
    for (side, local) in ["west", "east"].into_iter().zip(field.parameters(&ends, 0)?) {
        println!("scale in the {side}: {:.0} km", local.anisotropy.scales()[0]);
    }

    let targets = Points::new(places.slice(s![GAUGES.., ..]), Geometry::Plane)?;
    let prediction = Predictor::new(field, data, kriging, &progress)?.predict(&targets.into(), &progress)?;
    let errors = &prediction.mean - &rain.slice(s![GAUGES.., ..]);
    let rmse = (errors.pow2().sum() / errors.len() as f64).sqrt();
    let covered = (&errors / prediction.std()).iter().filter(|score| score.abs() <= 1.96).count();
    println!("RMSE {rmse:.2} mm; {covered} of {} other places are in their 95 % interval", errors.len());
    Ok(())
}
