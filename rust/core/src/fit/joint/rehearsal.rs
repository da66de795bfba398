//! Scores candidates on the task that a map sets: prediction across the data's own gaps.
//!
//! The likelihood hears mostly the shortest lags, while a map's error lies mostly in its gaps. So
//! take places inside the data's hull, move the pattern of each one's neighbours onto some datum,
//! and predict that datum from the data nearest to the moved pattern.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

use ndarray::Array2;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::covariance::Frame;
use super::search::Candidate;
use crate::geometry::{
    EARTH_RADIUS, Geometry, Matrix3, Point, Points, Search, Tree, difference, dot, tangent_frame, transform,
};
use crate::kriging::Observations;
use crate::kriging::observations::select_rows;
use crate::kriging::ordered::{Conditionals, NO_NEIGHBOR};
use crate::{Progress, Result};

const MOST_TRIALS: usize = 4000;
const NEIGHBORS: usize = 48;

pub(super) struct Rehearsal {
    conditionals: Conditionals,
    frame: Frame,
    /// One column, from the replicate with the fewest blanks.
    residuals: Array2<f64>,
}

impl Rehearsal {
    /// `residuals` are the values less their trend.
    pub(super) fn new(observations: &Observations, residuals: &Array2<f64>, seed: u64) -> Self {
        let known_in =
            |column: usize| (0..observations.len()).filter(move |&row| !residuals[(row, column)].is_nan());
        let column = (0..residuals.ncols()).max_by_key(|&column| known_in(column).count()).unwrap_or(0);
        let known: Vec<usize> = known_in(column).collect();
        let points = observations.points.select(&known);
        let (tree, on_sphere) =
            (Tree::new(&points, points.rounding()), points.geometry() == Geometry::Sphere);
        let frame_at = |point: &Point| -> Matrix3 {
            if on_sphere { tangent_frame(point) } else { [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]] }
        };
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let places = inside_hull(&points, MOST_TRIALS.min(points.len()), &mut random);
        let trials: Vec<_> =
            places.into_iter().map(|place| (place, random.random_range(0..points.len()))).collect();
        let pattern = |searches: &mut [Search; 2], &(place, datum): &(Point, usize)| {
            let (there, here) = (frame_at(&place), frame_at(&points[datum]));
            let [wide, narrow] = searches;
            let mut members = Vec::with_capacity(NEIGHBORS + 1);
            for &neighbor in tree.nearest(&place, NEIGHBORS, wide).iter() {
                let offset = transform(&there, &difference(&points[neighbor as usize], &place));
                let moved = [0, 1, 2]
                    .map(|axis| points[datum][axis] + (0..3).map(|k| offset[k] * here[k][axis]).sum::<f64>());
                members.extend(tree.nearest(&moved, 1, narrow).iter().filter(|row| **row as usize != datum));
            }
            members.sort_unstable();
            members.dedup();
            members.resize(NEIGHBORS, NO_NEIGHBOR);
            members.push(datum as u32);
            members
        };
        let members: Vec<u32> =
            trials.par_iter().map_init(Default::default, pattern).flatten_iter().collect();
        let (rows, members) = crate::kriging::ordered::renumber(&members);
        let rows: Vec<usize> = rows.into_iter().map(|row| known[row]).collect();
        Self {
            conditionals: Conditionals { count: NEIGHBORS, members },
            frame: Frame::new(observations, &rows),
            residuals: select_rows(residuals, &rows).select(ndarray::Axis(1), &[column]),
        }
    }

    /// Each trial's continuous ranked probability score.
    pub(super) fn scores(&self, candidate: &Candidate, progress: &Progress) -> Result<Vec<f64>> {
        let whitening =
            self.conditionals.clone().whitening(&candidate.sites(&self.frame), &progress.quiet())?;
        let score = |(u, weights): (&f64, &[f64])| {
            let bell = (2.0 / PI).sqrt() * (-0.5 * u * u).exp();
            (u * libm::erf(u * FRAC_1_SQRT_2) + bell - PI.sqrt().recip()) / weights[NEIGHBORS]
        };
        Ok(whitening
            .apply(self.residuals.view())
            .iter()
            .zip(whitening.weights.chunks_exact(NEIGHBORS + 1))
            .map(score)
            .collect())
    }
}

/// Places spread evenly over the data's convex hull, as 26 half-spaces bound it. Where the hull is
/// too thin to hit, places between pairs of data make up the count.
fn inside_hull(points: &Points, count: usize, random: &mut ChaCha8Rng) -> Vec<Point> {
    let (low, high) = points.bounds();
    let in_box = |point: &Point| {
        [0, 1, 2].map(|axis| (point[axis] - low[axis]) / (high[axis] - low[axis]).max(f64::MIN_POSITIVE))
    };
    let directions: Vec<Point> =
        (0..27).map(|code| [code % 3, code / 3 % 3, code / 9].map(|digit| f64::from(digit - 1))).collect();
    let mut reaches = [f64::NEG_INFINITY; 27];
    for point in points.iter().map(in_box) {
        reaches
            .iter_mut()
            .zip(&directions)
            .for_each(|(reach, direction)| *reach = reach.max(dot(direction, &point)));
    }
    let on_surface = |place: Point| match points.geometry() {
        Geometry::Sphere => place.map(|x| x * EARTH_RADIUS / dot(&place, &place).sqrt().max(1e-9)),
        Geometry::Plane => place,
    };
    let anywhere =
        |_| on_surface([0, 1, 2].map(|axis| low[axis] + random.random::<f64>() * (high[axis] - low[axis])));
    let is_inside = |place: &Point| {
        directions.iter().zip(reaches).all(|(direction, reach)| dot(direction, &in_box(place)) <= reach)
    };
    let mut places: Vec<Point> = (0..10 * count).map(anywhere).filter(is_inside).take(count).collect();
    places.resize_with(count, || {
        let ([from, to], share) =
            ([(); 2].map(|()| points[random.random_range(0..points.len())]), random.random::<f64>());
        on_surface([0, 1, 2].map(|axis| from[axis] + share * (to[axis] - from[axis])))
    });
    places
}

/// By how much `challenger`'s mean score is lower, less two standard errors.
pub(super) fn clear_gain(holder: &[f64], challenger: &[f64]) -> f64 {
    let gains: ndarray::Array1<f64> =
        holder.iter().zip(challenger).map(|(holder, challenger)| holder - challenger).collect();
    gains.mean().unwrap_or(0.0) - 2.0 * gains.std(0.0) / (gains.len() as f64).sqrt()
}
