//! What the classifier's forest knows of a target: its place, its time, its covariates, each class's latent field,
//! and the classes of the nearest data. For a training row all of these come from its held-out prediction.

use ndarray::ArrayView2;
use rayon::prelude::*;

use super::Scaling;
use super::effects::Coding;
use crate::estimators::{Dataset, Role};
use crate::forest::{Features, PLACE_FEATURES};
use crate::geometry::{Geometry, Point, Search, Tree, squared_distance};
use crate::kriging::Targets;
use crate::kriging::moving::Exclusion;
use crate::{Progress, Result};

const NEIGHBORS: usize = 12;

const DAYS_PER_YEAR: f64 = 365.2425;

/// The data as the features need them. It follows from the data, so it is never stored.
pub(super) struct ClassSurroundings {
    /// In units of the data's extent. A depth counts as much as the map's width.
    places: Vec<Point>,
    tree: Tree,
    center: Point,
    units: Point,
    /// Whether the third axis is a depth.
    has_depth: bool,
    axes: usize,
    /// Each row's position among the classes that have a field.
    classes: Vec<Option<usize>>,
    /// The time's column and scaling, and whether it holds dates.
    time: Option<(usize, Scaling, bool)>,
}

impl ClassSurroundings {
    pub(super) fn new(data: &Dataset, classes: Vec<Option<usize>>) -> Self {
        let (points, roles) = (data.points(), data.roles());
        let ((low, high), center) = (points.bounds(), points.center());
        let has_depth = points.geometry() == Geometry::Plane && points.dimension() == 3;
        let (axes, half) =
            (points.axes() - usize::from(has_depth), |axis: usize| 0.5 * (high[axis] - low[axis]));
        let width = (0..axes).map(half).fold(0.0, f64::max);
        let units = [width, width, if has_depth { half(2) } else { width }]
            .map(|unit| if unit > 0.0 { unit } else { 1.0 });
        let places: Vec<Point> = points
            .iter()
            .map(|point| [0, 1, 2].map(|axis| (point[axis] - center[axis]) / units[axis]))
            .collect();
        let time = roles.iter().position(Role::is_time).map(|column| {
            let scaling = Scaling::of(data.observations.covariates.column(column).iter().copied());
            (column, scaling, matches!(roles[column], Role::Time { dates: true, .. }))
        });
        let tree = Tree::new(&places, points.rounding() / units.into_iter().fold(f64::INFINITY, f64::min));
        Self { tree, places, center, units, has_depth, axes, classes, time }
    }

    /// `latent` and `effects` are targets by the classes that have a field. With `excluded`, each target does without
    /// the rows that it names.
    pub(super) fn features(
        &self,
        codings: &[Coding],
        targets: &Targets,
        (latent, effects): (ArrayView2<f64>, ArrayView2<f64>),
        excluded: Option<Exclusion>,
        progress: &Progress,
    ) -> Result<Features> {
        let write = |target: usize, search: &mut Search, features: &mut Vec<f64>| {
            let (point, covariates) = (&targets.points[target], targets.covariates.row(target));
            let place = [0, 1, 2].map(|axis| (point[axis] - self.center[axis]) / self.units[axis]);
            features.clear();
            features.extend((0..PLACE_FEATURES).map(|axis| if axis < self.axes { place[axis] } else { 0.0 }));
            features.extend(self.has_depth.then_some(place[2]));
            if let Some((column, scaling, dates)) = self.time {
                let season = (std::f64::consts::TAU * covariates[column] / DAYS_PER_YEAR).sin_cos();
                features.push(scaling.apply(covariates[column]));
                features.extend([season.0, season.1].into_iter().filter(|_| dates));
            }
            features.extend(latent.row(target));
            features.extend(effects.row(target).iter().filter(|_| !codings.is_empty()));
            let serves = |row: usize| excluded.is_none_or(|excluded| !excluded(target, row));
            self.write_nearest(&place, latent.ncols(), &serves, search, features);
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
        let fill = |(search, found): &mut (Search, Vec<f64>), (target, row): (usize, &mut [f32])| {
            write(target, search, found);
            row.iter_mut().zip(found).for_each(|(feature, value)| *feature = *value as f32);
            progress.check()
        };
        features.rows_mut().enumerate().with_min_len(256).try_for_each_init(Default::default, fill)?;
        Ok(features)
    }

    /// The distance to the nearest datum, and each class's share of the neighbours under sharp and broad weights.
    fn write_nearest(
        &self,
        place: &Point,
        classes: usize,
        serves: &dyn Fn(usize) -> bool,
        search: &mut Search,
        features: &mut Vec<f64>,
    ) {
        let nearest = self.tree.nearest_where(place, NEIGHBORS, serves, search);
        let distance = |row: &u32| squared_distance(place, &self.places[*row as usize]).sqrt();
        // The weights fall to nothing at the last neighbour, so the shares change smoothly over the map.
        let reach = 1.01 * nearest.iter().map(distance).fold(0.0, f64::max) + 1e-9;
        features.push((nearest.iter().map(distance).fold(reach, f64::min) + 1e-4).ln());
        for power in [2.0, 0.5] {
            let (start, mut total) = (features.len(), f64::MIN_POSITIVE);
            features.resize(start + classes, 0.0);
            for row in nearest.iter() {
                let weight = ((reach - distance(row)) / (distance(row) + 0.01 * reach)).powf(power);
                self.classes[*row as usize].inspect(|class| features[start + class] += weight);
                total += weight;
            }
            features[start..].iter_mut().for_each(|share| *share /= total);
        }
    }
}
