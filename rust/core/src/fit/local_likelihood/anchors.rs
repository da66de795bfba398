//! A stationary fit by restricted likelihood to the points around each anchor.

use ndarray::Axis;
use rayon::prelude::*;
use serde::Serialize;

use crate::fit::likelihood::{Maximum, Problem, Sample};
use crate::geometry::{Geometry, Point, Points, Search, Tree, squared_distance, tangent_frame, transform};
use crate::kriging::{KrigingSettings, Observations, Trend, residuals};
use crate::model::{Model, ModelSpec};
use crate::{Error, Progress, Result};

/// An anchor needs this many points, beyond one for each covariate.
pub(super) const FEWEST_POINTS: usize = 10;

/// How hard to work at each anchor.
#[derive(Clone, Copy)]
pub(super) struct AnchorEffort {
    /// How near to its minimum `−2 log L` is taken.
    tolerance: f64,
    /// With more points the likelihood is that of nearest neighbours.
    most_exact: usize,
    neighbors: usize,
    most_conditionals: usize,
}

impl AnchorEffort {
    pub(super) const FULL: Self =
        Self { tolerance: 1e-2, most_exact: 500, neighbors: 20, most_conditionals: 4000 };
    /// Enough to compare radii.
    pub(super) const TRIAL: Self =
        Self { tolerance: 0.3, most_exact: 150, neighbors: 12, most_conditionals: 1000 };
}

/// What was found at one anchor.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub(crate) struct LocalFit {
    /// The number of points within the radius.
    pub points: usize,
    /// `None` where the points are too few, or their values do not vary.
    pub model: Option<Model>,
    /// Restricted; NaN with no model.
    pub log_likelihood: f64,
    /// Whether the search ended by itself.
    pub converged: bool,
    /// The parameters on a bound, such as "scale high".
    pub bounds: Vec<String>,
}

impl LocalFit {
    pub(super) fn new(points: usize, solution: Option<Maximum>) -> Self {
        match solution {
            Some(Maximum { model, cost, converged, bounds, .. }) => {
                Self { points, model: Some(model), log_likelihood: -0.5 * cost, converged, bounds }
            }
            None => {
                Self { points, model: None, log_likelihood: f64::NAN, converged: false, bounds: Vec::new() }
            }
        }
    }
}

/// The anchors, and what is to be fitted at each.
pub(super) struct Anchors {
    pub places: Points,
    pub specs: Vec<ModelSpec>,
    pub trend: Trend,
    pub seed: u64,
}

impl Anchors {
    /// The rows within `radius` of each anchor.
    pub(super) fn members(
        &self,
        points: &Points,
        radius: f64,
    ) -> impl IndexedParallelIterator<Item = Vec<usize>> {
        let tree = Tree::new(points, points.rounding());
        self.places.par_iter().with_max_len(1).map(move |anchor| {
            tree.within(anchor, radius, &mut Search::default()).iter().map(|&row| row as usize).collect()
        })
    }

    /// Each anchor's count of points and its fit, which starts from its entry in `near` if there is one.
    /// Advances `progress` by one for each anchor.
    pub(super) fn fit(
        &self,
        observations: &Observations,
        radius: f64,
        near: &[Option<Maximum>],
        effort: AnchorEffort,
        progress: &Progress,
    ) -> Result<(Vec<usize>, Vec<Option<Maximum>>)> {
        let longest = radius.min(observations.points.extent());
        let fit = |(index, rows): (usize, Vec<usize>)| {
            let (spec, quiet) = (&self.specs[index], &progress.quiet());
            let solve = |sample: Sample| {
                let near = near.get(index).and_then(Option::as_ref);
                let likelihood = if sample.is_within(effort.most_exact) {
                    sample.exact()
                } else {
                    sample.approximate(None, effort.neighbors, effort.most_conditionals, self.seed, quiet)?
                };
                Problem::new(&sample, spec, longest)?.solve(&likelihood, near, effort.tolerance, quiet)
            };
            let solution = match self.sample(observations, &rows, index).map(solve) {
                None | Some(Err(Error::Numerical(_))) => None,
                Some(outcome) => Some(outcome?),
            };
            progress.advance(1).map(|()| (rows.len(), solution))
        };
        let fits: Vec<_> =
            self.members(&observations.points, radius).enumerate().map(fit).collect::<Result<_>>()?;
        Ok(fits.into_iter().unzip())
    }

    /// The data within an anchor's radius, if they are enough for a fit.
    fn sample(&self, observations: &Observations, rows: &[usize], anchor: usize) -> Option<Sample> {
        let fewest = FEWEST_POINTS + observations.covariates.ncols();
        let mut local = observations.select(rows);
        if local.points.geometry() == Geometry::Sphere {
            local.points = flatten(&local.points, &self.places[anchor]).ok()?;
        }
        if rows.len() < fewest || local.points.extent() <= observations.points.rounding() {
            return None;
        }
        // A covariate may well be constant nearby, and a replicate may be too sparse for its trend.
        let kriging =
            KrigingSettings { trend: self.trend, drop_undetermined: true, ..KrigingSettings::default() };
        let with_columns = |columns: &[usize]| Observations {
            values: local.values.select(Axis(1), columns),
            ..local.clone()
        };
        let usable = local.complete_groups().into_iter().filter(|(known, columns)| {
            known.len() == rows.len()
                || (known.len() >= fewest && residuals(&with_columns(columns), &kriging).is_ok())
        });
        let columns: Vec<usize> = usable.flat_map(|group| group.1).collect();
        let is_noiseless = self.specs[anchor].nugget.fixed() == Some(0.0);
        let sample = Sample::new(&with_columns(&columns), &kriging, true, is_noiseless).ok()?;
        let largest = local.values.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
        (sample.count > sample.coefficients() && sample.variance.sqrt() > 1e-13 * largest).then_some(sample)
    }
}

/// Lambert's projection about the anchor, with east along x. It keeps each chord from the anchor, and
/// unlike east itself, its axes do not rotate near a pole.
fn flatten(points: &Points, anchor: &Point) -> Result<Points> {
    let frame = tangent_frame(anchor);
    let project = |point: &Point| {
        let [east, north, _] = transform(&frame, point);
        let (sine, cosine) = north.atan2(east).sin_cos();
        [cosine, sine].map(|share| share * squared_distance(point, anchor).sqrt())
    };
    Points::new(ndarray::Array2::from(points.iter().map(project).collect::<Vec<_>>()).view(), Geometry::Plane)
}
