use ndarray::Array2;
use rand::{RngExt, SeedableRng};

use super::choices::{stretched, with_long_range};
use super::constants::Constants;
use super::search::{Candidate, slopes_of};
use super::shifts::{CHANNELS, Shift};
use super::*;
use crate::fit::layout::{Layout, Reference, Resolution, Variances};
use crate::geometry::Points;
use crate::kriging::Trend;
use crate::model::{Covariance, Family};
use crate::optimize::small::dot;

/// Two replicates with a missing value, a repeated place, a covariate and error variances.
fn observations(dimension: usize, geometry: Geometry) -> Observations {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(3);
    let mut draw = |columns: usize, size: f64| {
        let mut table = Array2::from_shape_simple_fn((70, columns), || size * random.random_range(-1.0..1.0));
        let first = table.row(0).to_owned();
        table.row_mut(1).assign(&first);
        table
    };
    let points = Points::new(draw(dimension, 60.0).view(), geometry).unwrap();
    let mut values = draw(2, 1.0);
    (values[(5, 1)], values[(1, 0)]) = (f64::NAN, 0.3);
    let observations =
        Observations::new(points, values.view()).unwrap().with_covariates(draw(1, 1.0).view()).unwrap();
    observations.with_error_variance(draw(1, 0.1).iter().map(|value| value.abs()).collect()).unwrap()
}

/// Checks a stationary candidate of two structures, with nothing zero or isotropic, in every kind of space.
fn in_each_space(is_robust: bool, check: impl Fn(&JointProblem, &LocalVecchia, Candidate)) {
    let (settings, progress) = (JointSettings::default(), Progress::default());
    let kriging = KrigingSettings { trend: Trend::Linear, ..Default::default() };
    for (dimension, geometry) in
        [(1, Geometry::Plane), (2, Geometry::Plane), (3, Geometry::Plane), (2, Geometry::Sphere)]
    {
        let problem = JointProblem::new(observations(dimension, geometry), &kriging, &settings).unwrap();
        let points = &problem.stations.means.points;
        let spec = with_long_range(&ModelSpec::from(Family::Exponential), points.extent());
        let reference = Reference {
            axes: points.axes(),
            resolution: Resolution::ISOTROPIC,
            variances: Variances::Logarithmic,
            ..Reference::new(dimension, 0.2 * points.extent(), 0.3)
        };
        let mut constants = Constants::new(
            Layout::new(&spec, &reference).unwrap(),
            [stretched(&spec), vec![1]].concat(),
            points,
        );
        constants.values.iter_mut().enumerate().for_each(|(index, value)| *value += 0.4 * wave(index));
        let identity = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
        let sampling = SamplingDesign::new(points, &identity, 0, &progress).unwrap();
        let mut likelihood = problem.likelihood(&sampling, 1000, true, &progress).unwrap();
        likelihood.is_robust = is_robust;
        let mut candidate = Candidate::new(constants);
        candidate.improve(&likelihood, 0, 0.0, &progress).unwrap();
        check(&problem, &likelihood, candidate);
    }
}

fn wave(index: usize) -> f64 {
    (1.7 * index as f64 + 1.0).sin()
}

fn every_channel(candidate: &Candidate) -> Vec<usize> {
    (0..shifts::ANISOTROPY + shifts::anisotropy_channels(candidate.constants.axes)).collect()
}

/// The derivatives hold the trend at its best under normal errors, so they are off by a term in its tail weight.
fn assert_near(found: f64, expected: f64) {
    assert!((found - expected).abs() < 0.01 * expected.abs() + 0.02, "{found} against {expected}");
}

#[test]
fn the_gradient_in_the_constants_agrees_with_finite_differences() {
    in_each_space(false, |_, likelihood, candidate| {
        let jacobian = candidate.constants.jacobian();
        for (index, column) in jacobian.iter().enumerate() {
            let cost = |size: f64| {
                let mut moved = candidate.clone();
                moved.constants.values[index] += size;
                moved.improve(likelihood, 0, 0.0, &Progress::default()).unwrap();
                moved.evaluation.cost
            };
            let slope: f64 = candidate.evaluation.cells().map(|(gradient, _)| dot(column, gradient)).sum();
            let expected = (cost(1e-4) - cost(-1e-4)) / 2e-4;
            assert!((slope - expected).abs() < 1e-3 * expected.abs() + 1e-3, "{slope} against {expected}");
        }
    });
}

#[test]
fn the_gradient_in_the_shifts_agrees_with_finite_differences() {
    in_each_space(true, |_, likelihood, candidate| {
        let channels = every_channel(&candidate);
        let start: Shift =
            std::array::from_fn(|channel| f64::from(channel < channels.len()) * 0.3 * wave(channel));
        let at = |channel: usize, size: f64| {
            let shifted =
                candidate.covariance().plus(&start).plus(&shifts::unit(channel).map(|one| one * size));
            let evaluate = |trends: &[_]| {
                shifted
                    .with_models(|models| likelihood.evaluate(models, trends, &Progress::default()))
                    .unwrap()
            };
            evaluate(&evaluate(&[]).trends)
        };
        for &channel in &channels {
            let slope = at(0, 0.0).cells().map(|(gradient, _)| slopes_of(gradient, &channels)[channel]).sum();
            assert_near(slope, (at(channel, 1e-4).cost - at(channel, -1e-4).cost) / 2e-4);
        }
    });
}

#[test]
fn the_returned_field_has_the_local_models_that_were_fitted() {
    in_each_space(true, |problem, likelihood, mut candidate| {
        candidate.prior =
            Prior::new(problem.lattice.clone(), &likelihood.cells, every_channel(&candidate), None);
        // Seventy places fill a second lattice in up to two dimensions.
        assert!(candidate.prior.level_count() > usize::from(problem.lattice.axes() < 3));
        let values = candidate.prior.values.as_flattened_mut();
        values.iter_mut().enumerate().for_each(|(index, value)| *value = 0.3 * wave(index * (CHANNELS + 1)));
        let (covariance, points) = (candidate.covariance(), &problem.stations.means.points);
        let field = Covariance::from(covariance.field(&candidate.constants.stretched, points).unwrap());
        for row in 0..10 {
            // So near a place that the parameters hardly change on the way.
            let mut pair = points.select(&[row, row]).coordinates();
            pair.row_mut(1)
                .iter_mut()
                .enumerate()
                .for_each(|(axis, value)| *value += 1e-3 * wave(axis + row));
            let pair = Points::new(pair.view(), points.geometry()).unwrap();
            let matrix = field.matrix(&pair, &Progress::default()).unwrap();
            let local = covariance.with_models(|models| (models.at)(&pair[0]));
            let (short, lag) = (&local.structures[0], local.lag(&pair[0], &pair[1]));
            let whitened = crate::geometry::transform(&short.whitening, &lag);
            let sills = short.sill + local.structures[1].sill;
            assert!((matrix[(0, 0)] / (sills + local.nugget) - 1.0).abs() < 1e-9);
            let nuggets = local.nugget + covariance.with_models(|models| (models.at)(&pair[1])).nugget;
            let rise = 0.5 * (matrix[(0, 0)] + matrix[(1, 1)] - nuggets) - matrix[(0, 1)];
            assert!((rise / (short.sill * dot(&whitened, &whitened).sqrt()) - 1.0).abs() < 0.01);
        }
    });
}
