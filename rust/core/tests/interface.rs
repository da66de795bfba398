//! The crate as another crate sees it.

use ciborium::Value;
use lsm_core::fit::automatic::Settings;
use lsm_core::geometry::{Anisotropy, Geometry, Points};
use lsm_core::kriging::cokriging::{CokrigingSettings, Copredictor};
use lsm_core::kriging::{KrigingSettings, Observations, Predictor, Targets, Trend};
use lsm_core::lattice::{LatticeKriging, LatticeSettings};
use lsm_core::model::{
    Average, Coregionalization, Family, LocalParameters, Model, ParameterField, SharedStructure, Structure,
};
use lsm_core::ndarray::{Array2, array};
use lsm_core::variogram::{MapSettings, SampleSettings, Values, sample_variogram, variogram_map};
use lsm_core::{Progress, Result, simulate};
use serde::Serialize;
use serde::de::DeserializeOwned;

fn plane(coordinates: Array2<f64>) -> Result<Points> {
    Points::new(coordinates.view(), Geometry::Plane)
}

fn square_grid(side: usize) -> Result<Points> {
    plane(Array2::from_shape_fn((side * side, 2), |(row, axis)| [row % side, row / side][axis] as f64))
}

fn saved_and_loaded<T: Serialize + DeserializeOwned>(value: &T) -> T {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).unwrap();
    ciborium::from_reader(&bytes[..]).unwrap()
}

#[test]
fn variograms_give_back_the_model_of_a_simulation() -> Result<()> {
    let (points, progress) = (square_grid(40)?, &Progress::default());
    let mut truth = Structure::new(Family::Spherical, 2.0, &[1.0])?;
    truth.anisotropy = Anisotropy::new(&[8.0, 4.0], [30.0, 0.0, 0.0])?;
    let fields = simulate::at_points(&Model::new(vec![truth], 0.0).into(), &points, 60, 1, progress)?;
    let values = Values::Curves { values: fields.t(), weights: None };

    let mut directional = SampleSettings::default();
    directional.directions = vec![[1.0, 0.0, 0.0], [1.0, 1.0, 0.0], [0.0, 1.0, 0.0], [-1.0, 1.0, 0.0]];
    (directional.tolerance, directional.cutoff) = (5.0, Some(12.0));
    let (spec, settings) = (Family::Spherical.into(), Settings::default());
    for (model, report) in [
        sample_variogram(&points, values, &directional, progress)?.fit(&spec, &settings, progress)?,
        variogram_map(&points, values, &MapSettings::default(), progress)?.fit(&spec, &settings, progress)?,
    ] {
        let ellipse = model.structures[0].anisotropy;
        let found = [model.variance(), ellipse.scales()[0], ellipse.scales()[1], ellipse.angles()[0]];
        let is_near = |(found, truth): (&f64, f64)| (found / truth - 1.0).abs() < 0.1;
        assert!(report.converged() && found.iter().zip([2.0, 8.0, 4.0, 30.0]).all(is_near), "{found:?}");
    }
    Ok(())
}

#[test]
fn a_multiple_of_a_variable_has_that_multiple_of_its_sill() -> Result<()> {
    let (points, progress) = (square_grid(20)?, &Progress::default());
    let truth = Model::new(vec![Structure::new(Family::Exponential, 1.0, &[2.0])?], 0.0);
    let both =
        simulate::at_points(&truth.into(), &points, 1, 1, progress)?.reversed_axes() * array![[1.0, -3.0]];
    let sample =
        sample_variogram(&points, Values::Variables(both.view()), &SampleSettings::default(), progress)?;
    let (model, _) =
        sample.fit_coregionalization(&Family::Exponential.into(), &Settings::default(), progress)?;
    let sills = &model.structures[0].sills;
    assert!((sills[0][1] / sills[0][0] + 3.0).abs() < 1e-3 && (sills[1][1] / sills[0][0] - 9.0).abs() < 1e-3);
    Ok(())
}

#[test]
fn simple_cokriging_from_one_value_has_its_closed_form() -> Result<()> {
    let (structure, progress) = (Structure::new(Family::Exponential, 7.0, &[1.0])?, &Progress::default());
    let shared = SharedStructure::new(structure, vec![vec![2.0, 1.0], vec![1.0, 3.0]]);
    let model = Coregionalization::new(vec![shared], vec![vec![0.0; 2]; 2]);
    let values = array![[4.0, f64::NAN], [f64::NAN, 1.0]];
    let data = Observations::new(plane(array![[0.0], [1000.0]])?, values.view())?;
    let mut settings = CokrigingSettings::default();
    settings.means = Some(vec![0.0, 0.0]);
    let predictor = Copredictor::new(&model, data, settings, progress)?;
    let mean = predictor.predict_mean(&plane(array![[1.0]])?.into(), progress)?;
    assert!((mean[(0, 1)] - 2.0 * f64::exp(-1.0)).abs() < 1e-9);
    Ok(())
}

#[test]
fn serialised_fits_predict_the_same() -> Result<()> {
    let (places, progress) =
        (Array2::from_shape_fn((60, 1), |(row, _)| row as f64 / 10.0), &Progress::default());
    let data = Observations::new(plane(places.clone())?, places.sin().view())?;
    let targets = Targets::from(plane(array![[2.05]])?);

    let mut settings = KrigingSettings::default();
    settings.trend = Trend::Linear;
    let model = Model::new(vec![Structure::new(Family::Cubic, 1.0, &[3.0])?], 1e-4);
    let kriging = Predictor::new(model, data.clone(), settings, progress)?;
    let lattice = LatticeKriging::fit(&LatticeSettings::default(), data, None, progress)?;
    for (before, after) in [
        (kriging.predict(&targets, progress)?, saved_and_loaded(&kriging).predict(&targets, progress)?),
        (lattice.predict(&targets, progress)?, saved_and_loaded(&lattice).predict(&targets, progress)?),
    ] {
        assert!((before.mean[(0, 0)] - 2.05f64.sin()).abs() < 0.01);
        assert!((&before.mean - &after.mean)[(0, 0)].abs() < 1e-9);
        assert!((before.std() / after.std() - 1.0)[(0, 0)].abs() < 1e-3);
    }
    Ok(())
}

/// Whether `value` can still be read once the entry at `path` of its serialised form is `change`.
fn survives<T: Serialize + DeserializeOwned>(value: &T, path: &[&str], change: impl Into<Value>) -> bool {
    let mut stored = Value::serialized(value).unwrap();
    *path.iter().fold(&mut stored, |part, key| match part {
        Value::Array(entries) => &mut entries[key.parse::<usize>().unwrap()],
        Value::Map(entries) => {
            &mut entries.iter_mut().find(|entry| entry.0.as_text() == Some(key)).unwrap().1
        }
        _ => panic!("there is no {key}"),
    }) = change.into();
    stored.deserialized::<T>().is_ok()
}

#[test]
fn parts_that_disagree_are_refused_when_read() -> Result<()> {
    let points = square_grid(3)?;
    assert!(survives(&points, &["dimension"], 3));
    assert!(!survives(&points, &["dimension"], 1) && !survives(&points, &["dimension"], 7));
    assert!(
        !survives(&points, &["cartesian", "0", "0"], f64::NAN) && !survives(&points, &["geometry"], "sphere")
    );

    let data =
        Observations::new(points.clone(), Array2::from_shape_fn((9, 1), |at| (at.0 as f64).sin()).view())?;
    assert!(!survives(&data, &["error_variance"], Vec::<Value>::new()));
    let lattice = LatticeKriging::fit(&LatticeSettings::default(), data, None, &Progress::default())?;
    assert!(survives(&lattice, &["terms", "design", "terms", "1", "0"], 0));
    assert!(!survives(&lattice, &["terms", "design", "terms", "1", "0"], 9));
    assert!(!survives(&lattice, &["terms", "design", "factors"], Vec::<Value>::new()));

    let local = [LocalParameters::new(1.0, Anisotropy::new(&[1.0], [0.0; 3])?, 0.0, 0.0); 2];
    let field = ParameterField::from_grid(
        vec![vec![0.0, 1.0]],
        Geometry::Plane,
        Family::Gaussian,
        &local,
        Average::Log,
    )?;
    assert!(survives(&field, &["varying", "0", "sill_factor"], 2.0));
    assert!(
        !survives(&field, &["varying", "0", "sill_factor"], -2.0) && !survives(&field, &["dimension"], 2)
    );
    assert!(!survives(&field, &["varying", "0", "shape"], Value::Null));
    assert!(!survives(&field, &["varying", "0", "surface", "Grid", "axes", "0", "1"], 0.0));
    Ok(())
}

#[test]
fn correlations_vanish_far_away() {
    for family in [Family::Matern, Family::Wave, Family::Bessel] {
        assert_eq!(family.correlation(f64::INFINITY, 1.0), 0.0);
        assert!(Structure::new(family, 1.0, &[1e-170]).is_err());
    }
}
