//! What the forests know of a target: its place, its covariates, the fields' predictions, and the nearest data
//! (Sekulić and others 2020). For a training row all of these come from its held-out prediction.

use rayon::prelude::*;

use super::Scaling;
use super::effects::Coding;
use super::field::{FieldMember, FieldPrediction};
use super::holdout::Holdout;
use crate::estimators::{Dataset, Role};
use crate::forest::{Features, PLACE_FEATURES};
use crate::geometry::{Geometry, Matrix3, Point, Search, Tree, squared_distance, transform};
use crate::kriging::Targets;
use crate::kriging::moving::Exclusion;
use crate::model::Kernel;
use crate::{Progress, Result};

const NEIGHBORS: usize = 12;

/// Data that have a time are searched in periods of at least this many rows.
const PERIOD_ROWS: usize = 24;

const DAYS_PER_YEAR: f64 = 365.2425;

/// The rows from one time to another.
struct Period {
    times: [f64; 2],
    rows: Vec<usize>,
    tree: Tree,
}

/// The data as the features need them. It follows from the data and the first field, so it is never stored.
pub(super) struct Surroundings {
    search_map: Matrix3,
    places: Vec<Point>,
    periods: Vec<Period>,
    /// Transformed and scaled.
    values: Vec<f64>,
    pub scaling: Scaling,
    center: Point,
    /// Half the data's width, and half their thickness if they have a depth.
    width: f64,
    thickness: Option<f64>,
    axes: usize,
    gap: f64,
    /// The time's column and scaling, whether it holds dates, and the usual step.
    time: Option<(usize, Scaling, bool, f64)>,
}

impl Surroundings {
    pub(super) fn new(data: &Dataset, field: &FieldMember, holdout: &Holdout) -> Result<Self> {
        let (points, roles) = (data.points(), data.roles());
        let search_map = match field.residual.covariance() {
            Some(covariance) => {
                Kernel::new(covariance, points)?.limited_search_map(points, points.dimension() < 3)?
            }
            None => [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]],
        };
        let places: Vec<Point> = points.iter().map(|point| transform(&search_map, point)).collect();
        let mut values: Vec<f64> =
            data.observations.values.iter().map(|value| field.warp.forward(*value)).collect();
        let left_out = field.left_out();
        let mut rows: Vec<usize> =
            (0..data.len()).filter(|&at| left_out.binary_search(&data.rows[at]).is_err()).collect();
        let scaling = Scaling::of(rows.iter().map(|&row| values[row]));
        values.iter_mut().for_each(|value| *value = scaling.apply(*value));
        let times = data.column_of(Role::is_time);
        let time_of = |row: usize| times.map_or(0.0, |times| times[row]);
        rows.sort_by(|&a, &b| time_of(a).total_cmp(&time_of(b)));
        let mut runs: Vec<Vec<usize>> = vec![Vec::new()];
        for same in rows.chunk_by(|&a, &b| time_of(a) == time_of(b)) {
            runs.extend(
                runs.last()
                    .is_some_and(|last| {
                        last.len() >= PERIOD_ROWS || same.len() >= NEIGHBORS / 2 && !last.is_empty()
                    })
                    .then(Vec::new),
            );
            runs.last_mut().expect("there is a first").extend(same);
        }
        let period = |rows: Vec<usize>| Period {
            times: [rows.first(), rows.last()].map(|row| row.map_or(0.0, |&row| time_of(row))),
            tree: Tree::new(&rows.iter().map(|&row| places[row]).collect::<Vec<_>>(), points.rounding()),
            rows,
        };
        let ((low, high), has_depth) =
            (points.bounds(), points.geometry() == Geometry::Plane && points.dimension() == 3);
        let half = |axis: usize| (0.5 * (high[axis] - low[axis])).max(f64::MIN_POSITIVE.sqrt());
        let axes = points.axes() - usize::from(has_depth);
        let time = roles.iter().position(Role::is_time).zip(times).map(|(column, times)| {
            (
                column,
                Scaling::of(times.iter().copied()),
                matches!(roles[column], Role::Time { dates: true, .. }),
                holdout.step,
            )
        });
        Ok(Self {
            periods: runs.into_par_iter().map(period).collect(),
            center: points.center(),
            width: (0..axes).map(half).fold(0.0, f64::max),
            thickness: has_depth.then(|| half(2)),
            gap: holdout.gap().max(f64::MIN_POSITIVE.sqrt()),
            search_map,
            places,
            values,
            scaling,
            axes,
            time,
        })
    }

    /// With `excluded`, each target does without the rows that it names.
    pub(super) fn features(
        &self,
        codings: &[Coding],
        targets: &Targets,
        field: &FieldPrediction,
        excluded: Option<Exclusion>,
        progress: &Progress,
    ) -> Result<Features> {
        let write = |target: usize, search: &mut Search, features: &mut Vec<f64>| {
            let (point, covariates) = (&targets.points[target], targets.covariates.row(target));
            features.clear();
            features.extend((0..PLACE_FEATURES).map(|axis| {
                if axis < self.axes { (point[axis] - self.center[axis]) / self.width } else { 0.0 }
            }));
            features.extend(self.thickness.map(|thickness| (point[2] - self.center[2]) / thickness));
            let (mean, std) =
                (self.scaling.apply(field.mean[target]), field.std[target] / self.scaling.spread);
            features.extend([mean, (std + 1e-6).ln()]);
            if !codings.is_empty() || self.thickness.is_some() {
                let effects = field.effects[target] / self.scaling.spread;
                features.extend([effects, mean - effects]);
            }
            let mut time = 0.0;
            if let Some((column, scaling, dates, _)) = self.time {
                time = covariates[column];
                let season = (std::f64::consts::TAU * time / DAYS_PER_YEAR).sin_cos();
                features.push(scaling.apply(time));
                features.extend([season.0, season.1].into_iter().filter(|_| dates));
            }
            let serves = |row: usize| excluded.is_none_or(|excluded| !excluded(target, row));
            self.write_nearest((point, time), (mean, std), &serves, search, features);
            codings
                .iter()
                .zip(covariates)
                .for_each(|(coding, &value)| coding.write_features(value, features));
        };
        let mut first = vec![0.0; PLACE_FEATURES];
        if !targets.points.is_empty() {
            write(0, &mut Search::default(), &mut first);
        }
        let mut features = Features::new(targets.points.len(), first.len(), self.axes);
        let scratch = || (Search::default(), Vec::new());
        features.rows_mut().enumerate().with_min_len(256).try_for_each_init(
            scratch,
            |(search, found), (target, row)| {
                write(target, search, found);
                row.iter_mut().zip(found).for_each(|(feature, value)| *feature = *value as f32);
                progress.check()
            },
        )?;
        Ok(features)
    }

    /// The field's `mean` stands in for neighbours that are lacking.
    fn write_nearest(
        &self,
        (point, time): (&Point, f64),
        (mean, std): (f64, f64),
        serves: &dyn Fn(usize) -> bool,
        search: &mut Search,
        features: &mut Vec<f64>,
    ) {
        let (place, slack) = (transform(&self.search_map, point), self.time.map_or(0.0, |time| 0.5 * time.3));
        let period = self.periods.get(self.periods.partition_point(|period| period.times[1] + slack < time));
        let mut nearest = [(1e3, mean); NEIGHBORS];
        if let Some(Period { rows, tree, .. }) = period.filter(|period| period.times[0] - slack <= time) {
            let found = tree.nearest_where(&place, NEIGHBORS, &|at| serves(rows[at]), search);
            for (slot, &at) in nearest.iter_mut().zip(&*found) {
                let row = rows[at as usize];
                *slot = (squared_distance(&place, &self.places[row]).sqrt() / self.gap, self.values[row]);
            }
        }
        // Distances that differ by rounding keep the order of their rows.
        nearest.sort_by_key(|neighbor| (neighbor.0 * 65_521.3) as u64);
        // These weights fall to nothing at the last neighbour, so the averages change smoothly over the map.
        let reach = 1.01 * nearest[NEIGHBORS - 1].0 + 1e-6;
        let closeness = nearest.map(|(distance, _)| (reach - distance) / (reach * (distance + 0.01)));
        let average = |weights: &[f64; NEIGHBORS], of: &dyn Fn(f64) -> f64| {
            weights.iter().zip(&nearest).map(|(weight, neighbor)| weight * of(neighbor.1)).sum::<f64>()
                / weights.iter().sum::<f64>()
        };
        let (broad, sharp) = (closeness.map(f64::sqrt), closeness.map(|weight| weight * weight));
        let means = [&sharp, &closeness, &broad].map(|weights| average(weights, &|value| value));
        let spread = average(&closeness, &|value| (value - means[1]).powi(2)).sqrt();
        features.extend([
            (nearest[0].0 + 0.01).ln(),
            reach.ln(),
            spread,
            ((spread + 1e-3) / (std + 1e-3)).ln(),
        ]);
        features.extend(means);
        features.extend([means[0], means[2]].map(|own| (own - mean) / (std + 1e-3)));
        features.extend(nearest[..4].iter().map(|neighbor| neighbor.1));
        let close = nearest[..6].iter().map(|neighbor| neighbor.1);
        features
            .extend([close.clone().fold(f64::INFINITY, f64::min), close.fold(f64::NEG_INFINITY, f64::max)]);
        features.push(average(&closeness, &|value| f64::from(value > mean)));
        features.push((nearest[0].1 - mean) / (std + 1e-3));
    }
}
