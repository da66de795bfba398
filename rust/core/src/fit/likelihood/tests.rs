use ndarray::Array2;
use rand::{RngExt, SeedableRng};

use super::objective::LikelihoodObjective;
use super::search::variance_reference;
use super::*;
use crate::fit::layout::Layout;
use crate::geometry::{Anisotropy, Geometry, Points};
use crate::kriging::Trend;
use crate::model::Average;
use crate::model::{Family, Parameter, ParameterField, ScaleSpec, StructureSpec};

const COUNT: usize = 75;

/// Three replicates, two of them with the same missing values, a covariate and measurement errors.
fn sample(dimension: usize, geometry: Geometry, restricted: bool) -> Sample {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let mut draw = |columns: usize| Array2::from_shape_simple_fn((COUNT, columns), || rng.random::<f64>());
    let points = Points::new((draw(dimension) * 60.0).view(), geometry).unwrap();
    let mut values = draw(3);
    values.slice_mut(ndarray::s![..;7, 1..]).fill(f64::NAN);
    let observations = (Observations::new(points, values.view()).unwrap())
        .with_covariates(draw(1).view())
        .and_then(|data| data.with_error_variance((draw(1) * 0.01).into_iter().collect()))
        .unwrap();
    let kriging = KrigingSettings { trend: Trend::Linear, ..KrigingSettings::default() };
    Sample::new(&observations, &kriging, restricted, false).unwrap()
}

fn layout(sample: &Sample, structures: Vec<StructureSpec>) -> Layout {
    let reference = variance_reference(sample, sample.data.points.extent() / 6.0);
    Layout::new(&ModelSpec::new(structures, Parameter::FREE), &reference).unwrap()
}

fn gradient(objective: &LikelihoodObjective, point: &[f64]) -> (f64, Vec<f64>) {
    let mut gradient = vec![0.0; point.len()];
    (objective.evaluate(point, &mut gradient, &mut []).unwrap(), gradient)
}

fn assert_gradient_matches_differences(objective: &LikelihoodObjective) {
    for point in objective.layout.starts().take(2) {
        for (index, slope) in gradient(objective, &point).1.into_iter().enumerate() {
            let at = |step: f64| {
                let mut moved = point.clone();
                moved[index] += step;
                objective.cost(&moved).unwrap()
            };
            let expected = (at(1e-5) - at(-1e-5)) / 2e-5;
            let role = objective.layout.roles().nth(index);
            assert!(
                (slope - expected).abs() < 1e-4 * expected.abs().max(10.0),
                "{role:?}: {slope} for {expected}"
            );
        }
    }
}

const SPACES: [(usize, Geometry); 4] =
    [(1, Geometry::Plane), (2, Geometry::Plane), (3, Geometry::Plane), (2, Geometry::Sphere)];

fn nested() -> Vec<StructureSpec> {
    let isotropic = ScaleSpec::Isotropic(Parameter::FREE);
    vec![
        StructureSpec { scales: isotropic, ..StructureSpec::new(Family::Spherical) },
        StructureSpec::new(Family::Matern),
    ]
}

#[test]
fn gradients_agree_with_finite_differences() {
    let progress = &Progress::default();
    for (dimension, geometry) in SPACES {
        for restricted in [true, false] {
            let sample = sample(dimension, geometry, restricted);
            let layout = &layout(&sample, nested());
            for likelihood in &[sample.exact(), sample.approximate(None, 10, COUNT, 0, progress).unwrap()] {
                assert_gradient_matches_differences(&LikelihoodObjective {
                    likelihood,
                    layout,
                    field_of: None,
                    progress,
                });
            }
        }
    }
}

#[test]
fn the_gradient_of_a_variogram_with_no_sill_agrees_with_finite_differences() {
    let (sample, progress) = (sample(2, Geometry::Plane, true), &Progress::default());
    let (likelihood, layout) = (&sample.exact(), &layout(&sample, vec![StructureSpec::new(Family::Power)]));
    assert_gradient_matches_differences(&LikelihoodObjective {
        likelihood,
        layout,
        field_of: None,
        progress,
    });
}

#[test]
fn the_gradient_in_the_variances_of_a_field_agrees_with_finite_differences() {
    let (sample, progress) = (sample(2, Geometry::Plane, true), &Progress::default());
    let scales = ScaleSpec::Isotropic(Parameter::Fixed(1.0));
    let layout = &layout(&sample, vec![StructureSpec { scales, ..StructureSpec::new(Family::Matern) }]);
    for second_shape in [None, Some(1.7)] {
        let field_of = |model: &Model| {
            let mut models = [model.clone(), model.clone()];
            models[0].structures[0].anisotropy = Anisotropy::new(&[20.0, 8.0], [30.0, 0.0, 0.0])?;
            models[1].structures[0].shape = second_shape.unwrap_or(model.structures[0].shape);
            ParameterField::from_models(
                &sample.data.points.select(&[0, COUNT - 1]),
                &models,
                20.0,
                Average::Matrix,
            )
        };
        let likelihood = &sample.exact();
        assert_gradient_matches_differences(&LikelihoodObjective {
            likelihood,
            layout,
            field_of: Some(&field_of),
            progress,
        });
    }
}

#[test]
fn conditioning_on_every_earlier_point_gives_the_exact_likelihood_and_gradient() {
    let progress = &Progress::default();
    for (dimension, geometry) in SPACES {
        for restricted in [true, false] {
            let sample = sample(dimension, geometry, restricted);
            let layout = &layout(&sample, nested());
            let point = layout.starts().nth(1).unwrap();
            let [exact, nearest] =
                [sample.exact(), sample.approximate(None, COUNT - 1, COUNT, 0, progress).unwrap()].map(
                    |likelihood| {
                        gradient(
                            &LikelihoodObjective {
                                likelihood: &likelihood,
                                layout,
                                field_of: None,
                                progress,
                            },
                            &point,
                        )
                    },
                );
            assert!((exact.0 - nearest.0).abs() < 1e-9 * exact.0.abs());
            assert!(exact.1.iter().zip(nearest.1).all(|(a, b)| (a - b).abs() < 1e-5 * a.abs().max(1.0)));
        }
    }
}

#[test]
fn the_information_in_a_lone_sill_is_the_sum_of_squares_over_its_square() {
    let (mut sample, progress) = (sample(2, Geometry::Plane, true), &Progress::default());
    sample.data.error_variance.fill(0.0);
    let structure = StructureSpec {
        scales: ScaleSpec::Isotropic(Parameter::Fixed(9.0)),
        ..StructureSpec::new(Family::Exponential)
    };
    let spec = ModelSpec::new(vec![structure], Parameter::Fixed(0.0));
    let (likelihood, layout) =
        (&sample.exact(), &Layout::new(&spec, &variance_reference(&sample, 1.0)).unwrap());
    let (mut slope, mut information) = ([0.0], [0.0]);
    LikelihoodObjective { likelihood, layout, field_of: None, progress }
        .evaluate(&[1.0], &mut slope, &mut information)
        .unwrap();
    // The cost is `contrasts · log x + squares / x`.
    let squares = (sample.count - sample.coefficients()) as f64 - slope[0];
    assert!((information[0] / squares - 1.0).abs() < 1e-6);
}
