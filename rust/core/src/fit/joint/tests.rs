use ndarray::Array2;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::geometry::Geometry;
use crate::model::{Family, Parameter, ScaleSpec};

/// Two replicates with a blank, a covariate and error variances.
fn observations(dimension: usize, geometry: Geometry) -> Observations {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(3);
    let mut draw = |columns: usize, size: f64| {
        Array2::from_shape_simple_fn((70, columns), || size * random.random_range(-1.0..1.0))
    };
    let points = Points::new(draw(dimension, 85.0).view(), geometry).unwrap();
    let mut values = draw(2, 1.0);
    values[(5, 1)] = f64::NAN;
    let observations =
        Observations::new(points, values.view()).unwrap().with_covariates(draw(1, 1.0).view()).unwrap();
    observations.with_error_variance(draw(1, 0.1).iter().map(|value| value.abs()).collect()).unwrap()
}

/// A candidate with two structures, moved to where nothing is zero or isotropic.
fn uneven(problem: &Problem, own_axes: bool) -> (Candidate, Sample) {
    let (points, progress) = (&problem.observations.points, Progress::default());
    let mut spec = ModelSpec::from(Family::Matern);
    if own_axes {
        spec.structures[0].scales = ScaleSpec::Axes(vec![Parameter::FREE; points.dimension()]);
    }
    let choices = Choices::new(Some(&spec), points).unwrap();
    let mut candidate =
        problem.candidate(&with_long_range(&choices.specs[1], points.extent()), &choices).unwrap();
    let ordered = problem.ordered_under(&candidate, &progress).unwrap();
    let sample =
        problem.sample(&ordered, &problem.design, problem.conditioning(15, 1000), &progress).unwrap();
    candidate.prior.add_lattices(
        &points.iter().map(|point| (*point, 1.0)).collect::<Vec<_>>().repeat(60),
        choices.varying,
        None,
    );
    assert!(candidate.prior.lattice_count() > 1);
    candidate.prior.prepare(&candidate.curvature(&sample, &progress).unwrap().shifts, 70.0).unwrap();
    let wave = |index: usize| (1.7 * index as f64 + 1.0).sin();
    candidate.prior = candidate.prior.moved(&(0..candidate.prior.len()).map(wave).collect::<Vec<_>>());
    candidate.constants.iter_mut().enumerate().for_each(|(index, constant)| *constant += 0.4 * wave(index));
    if points.geometry() == Geometry::Plane {
        candidate.prior.later = candidate.prior.constant_shift();
    }
    (candidate, sample)
}

fn each_space(check: impl Fn(&Problem, &Candidate, &Sample)) {
    let (settings, kriging) =
        (JointSettings::default(), KrigingSettings { trend: Trend::Linear, ..Default::default() });
    for (dimension, geometry) in
        [(1, Geometry::Plane), (2, Geometry::Plane), (3, Geometry::Plane), (2, Geometry::Sphere)]
    {
        for own_axes in [false, true] {
            let problem = Problem::new(&observations(dimension, geometry), &kriging, &settings).unwrap();
            let (candidate, sample) = uneven(&problem, own_axes);
            check(&problem, &candidate, &sample);
        }
    }
}

#[test]
fn the_gradient_agrees_with_finite_differences() {
    each_space(|_, candidate, sample| {
        let units = vec![0.7; candidate.constants.len()];
        let length = units.len() + candidate.prior.len();
        let evaluate = |index: usize, amount: f64| {
            let (mut step, mut gradient) = (vec![0.0; length], vec![0.0; length]);
            step[index] = amount;
            (
                candidate.evaluate(sample, &units, &step, &mut gradient, &Progress::default()).unwrap().0,
                gradient,
            )
        };
        let gradient = evaluate(0, 0.0).1;
        for index in (0..units.len() + 5).chain((0..length).step_by(length / 12)) {
            let slope = (evaluate(index, 1e-5).0 - evaluate(index, -1e-5).0) / 2e-5;
            assert!(
                (slope - gradient[index]).abs() < 1e-5 * slope.abs().max(1.0),
                "{index}: {slope} {}",
                gradient[index]
            );
        }
    });
}

#[test]
fn the_returned_field_is_the_covariance_that_was_fitted() {
    each_space(|problem, candidate, sample| {
        let (points, progress) = (&sample.frame.points, Progress::default());
        let field = covariance::field(&candidate.model(), &candidate.prior.shifts(), points).unwrap();
        let returned = crate::model::Covariance::from(field).matrix(points, &progress).unwrap();
        let mut fitted = faer::Mat::zeros(points.len(), points.len());
        candidate.sites(&sample.frame).fill_matrix(fitted.as_mut(), &progress).unwrap();
        for ((i, j), value) in returned.indexed_iter().filter(|((i, j), _)| i >= j) {
            let error =
                if i == j { problem.observations.error_variance[sample.likelihood.rows()[i]] } else { 0.0 };
            assert!((value + error - fitted[(i, j)]).abs() < 1e-10);
        }
    });
}

#[test]
fn with_no_information_sigma_rises_by_the_prior_variance_of_its_logarithm() {
    each_space(|problem, candidate, _| {
        let (mut prior, points) = (candidate.prior.clone(), &problem.observations.points);
        prior.prepare(&Default::default(), 70.0).unwrap();
        let (mode, mean) = (prior.shifts(), prior.expected_shifts());
        let mut squares = 0.0;
        points.iter().for_each(|point| mode.spline.visit(point, |_, weight| squares += weight * weight));
        let variance = prior.lattice_count() as f64 * prior.strengths[0].powi(2) * squares / 70.0;
        for (mode, mean) in mode.nodes.iter().zip(&mean.nodes) {
            assert!(((mean[shifts::STD] - mode[shifts::STD]) / variance - 1.0).abs() < 0.03);
            assert!((mean[shifts::SCALE] - mode[shifts::SCALE]).abs() < 1e-12);
        }
    });
}
