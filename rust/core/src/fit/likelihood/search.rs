//! The bounds and starting values of a stationary fit, and the search from them.

use super::descent::LikelihoodDescent;
use super::objective::{FLOOR, LikelihoodObjective};
use super::sample::{Likelihood, Sample};
use crate::fit::layout::{Layout, Reference, Resolution, Role};
use crate::geometry::{
    Anisotropy, Geometry, Point, Points, Search, Symmetric, Tree, difference, dot, squared_distance,
};
use crate::model::{Family, Model, ModelSpec, Parameter, ScaleSpec, Structure};
use crate::{Progress, Result};

/// With fewer values than this, a direction would be fitted to noise.
const FEWEST_FOR_ANISOTROPY: usize = 20;

/// How near to its minimum each start is taken before they are compared.
pub(super) const ROUGHLY: f64 = 1e-2;

/// The bounds of the variances.
pub(super) fn variance_reference(sample: &Sample, length: f64) -> Reference {
    let (points, variance) = (&sample.data.points, sample.variance);
    Reference {
        axes: points.axes(),
        // A smooth field's variance is far above that of the little of it that was seen.
        sill_bounds: (FLOOR * variance, 1e6 * variance),
        nugget_bounds: (FLOOR * variance, 1e2 * variance),
        ..Reference::new(points.dimension(), length, variance)
    }
}

/// The free parameters of a stationary model for one sample.
pub(crate) struct Problem<'a> {
    spec: &'a ModelSpec,
    layout: Layout,
    variance: f64,
    /// The typical distance between neighbouring places.
    spacing: f64,
}

/// The end of a search.
#[derive(Clone, Debug)]
pub(crate) struct Maximum {
    pub model: Model,
    /// The model with its axes in the spec's order.
    unsorted: Model,
    /// `−2 log L`.
    pub cost: f64,
    pub converged: bool,
    /// The parameters on a bound, such as "scale high".
    pub bounds: Vec<String>,
}

impl<'a> Problem<'a> {
    /// No scale exceeds `longest`, unless the spec says so.
    pub(crate) fn new(sample: &Sample, spec: &'a ModelSpec, longest: f64) -> Result<Self> {
        let points = &sample.data.points;
        let (spacing, length) = (spacing(points), (points.extent() / 6.0).min(0.5 * longest));
        let can_turn = points.geometry() == Geometry::Plane
            || spec.structures.iter().all(|structure| {
                let lowest = structure.family.shape_range().map_or(0.0, |range| range.fitted.0);
                structure.family.check_non_stationary(structure.shape.fixed().unwrap_or(lowest)).is_ok()
            });
        let is_resolved = can_turn && sample.count >= FEWEST_FOR_ANISOTROPY && !is_collinear(points);
        let reference = Reference {
            scale_bounds: ((0.05 * spacing).min(0.01 * length), longest),
            likely_scales: ((2.0 * spacing).min(length), 3.0 * length),
            resolution: if is_resolved { Resolution::FULL } else { Resolution::ISOTROPIC },
            ..variance_reference(sample, length)
        };
        Ok(Self { spec, layout: Layout::new(spec, &reference)?, variance: sample.variance, spacing })
    }

    /// The number of free parameters.
    pub(crate) fn len(&self) -> usize {
        self.layout.len()
    }

    pub(super) fn objective<'b>(
        &'b self,
        likelihood: &'b Likelihood,
        progress: &'b Progress,
    ) -> LikelihoodObjective<'b> {
        LikelihoodObjective { likelihood, layout: &self.layout, field_of: None, progress }
    }

    /// Descends from `near`, or from the likeliest of some log-spaced scales.
    pub(crate) fn solve(
        &self,
        likelihood: &Likelihood,
        near: Option<&Maximum>,
        tolerance: f64,
        progress: &Progress,
    ) -> Result<Maximum> {
        let objective = self.objective(likelihood, progress);
        let start = match near {
            Some(near) => self.layout.encode(&near.unsorted),
            None => self.break_isotropy(&objective, self.shorten_scales(&objective)?)?,
        };
        self.solution(&objective, &objective.descend(start, tolerance)?)
    }

    /// As [`Self::solve`], and from other starts too: more of them where minima tend to be many.
    pub(crate) fn explore(
        &self,
        likelihood: &Likelihood,
        layering: Option<Anisotropy>,
        tolerance: f64,
        progress: &Progress,
    ) -> Result<Maximum> {
        let objective = self.objective(likelihood, progress);
        let mut starts = vec![self.shorten_scales(&objective)?];
        starts.extend(layering.map(|layering| self.start_from(layering)));
        if self.layout.roles().any(|role| matches!(role, Role::Scale(..))) {
            let mut noisy = self.layout.decode(&self.layout.start());
            noisy.nugget = 0.5 * self.variance;
            noisy.structures.iter_mut().for_each(|structure| structure.sill *= 0.5);
            starts.push(self.layout.encode(&noisy));
            let is_multimodal =
                |family: &Family| family.has_covariance() && family.check_non_stationary(1.0).is_err();
            if self.spec.structures.len() > 1
                || self.spec.structures.iter().any(|part| is_multimodal(&part.family))
            {
                starts.extend(self.layout.starts().skip(1).take(4));
            }
        }
        let mut best = objective.descend(self.break_isotropy(&objective, starts.remove(0))?, ROUGHLY)?;
        for start in starts {
            let found = objective.descend(self.break_isotropy(&objective, start)?, ROUGHLY)?;
            // The margin keeps rounding from choosing between two ends at one minimum.
            if found.cost < best.cost - 10.0 * ROUGHLY {
                best = found;
            }
        }
        self.solution(&objective, &objective.descend(best.point, tolerance)?)
    }

    /// The start nearest to `layering`. A structure with a given angle takes the layers' scales along its own axes.
    fn start_from(&self, layering: Anisotropy) -> Vec<f64> {
        let mut model = self.layout.decode(&self.layout.start());
        for (index, Structure { anisotropy, .. }) in model.structures.iter_mut().enumerate() {
            let count = anisotropy.scales().len();
            let angles =
                self.layout.roles().filter(|role| matches!(role, Role::Angle(part, _) if *part == index));
            *anisotropy = if count > 1 && angles.count() == count * (count - 1) / 2 {
                layering
            } else {
                let scales = anisotropy.axes().map(|axis| layering.distance(&axis).recip());
                Anisotropy::unchecked(&scales[..count], anisotropy.angles())
            };
        }
        self.layout.encode(&model)
    }

    fn solution(&self, objective: &LikelihoodObjective, descent: &LikelihoodDescent) -> Result<Maximum> {
        let name = |(role, is_high): (Role, bool)| {
            format!("{} {}", role.name(), if is_high { "high" } else { "low" })
        };
        let mut bounds: Vec<String> = self.layout.on_bounds(&descent.point).into_iter().map(name).collect();
        bounds.dedup();
        let model = objective.finish(descent, self.variance)?;
        Ok(Maximum {
            model,
            unsorted: self.layout.decode(&descent.point),
            cost: descent.cost,
            converged: descent.converged,
            bounds,
        })
    }

    /// Whether a structure is anisotropic, with no start, bound or value given for a scale or an angle.
    fn turns_freely(&self, index: usize) -> bool {
        let structure = &self.spec.structures[index];
        let scales = if let ScaleSpec::Axes(scales) = &structure.scales { &scales[..] } else { &[] };
        structure.family.has_covariance()
            && self.layout.roles().any(|role| role == Role::Angle(index, 0))
            && scales.iter().chain(&structure.angles).all(|parameter| *parameter == Parameter::FREE)
    }

    /// Shortens all scales together while that helps. It stops at the places' spacing, since below
    /// that the likelihood is flat.
    fn shorten_scales(&self, objective: &LikelihoodObjective) -> Result<Vec<f64>> {
        let mut point = self.layout.start();
        let mut cost = None;
        loop {
            let mut next = point.clone();
            for (index, role) in self.layout.roles().enumerate() {
                if let Role::Scale(..) = role {
                    next[index] = self.layout.bounds().clamp(index, point[index] - 1.0);
                }
            }
            let model = self.layout.decode(&next);
            let shortest = model.structures.iter().flat_map(|part| part.anisotropy.scales());
            if next == point || shortest.copied().fold(f64::INFINITY, f64::min) < 1.5 * self.spacing {
                return Ok(point);
            }
            let (before, after) = (cost.map_or_else(|| objective.cost(&point), Ok)?, objective.cost(&next)?);
            if after >= before {
                return Ok(point);
            }
            (point, cost) = (next, Some(after));
        }
    }

    /// Stretches each isotropic structure a little in its best direction, since at isotropy the angle has no gradient.
    fn break_isotropy(&self, objective: &LikelihoodObjective, point: Vec<f64>) -> Result<Vec<f64>> {
        let mut model = self.layout.decode(&point);
        let isotropic: Vec<usize> = (0..model.structures.len())
            .filter(|&index| self.turns_freely(index) && model.structures[index].anisotropy.is_isotropic())
            .collect();
        if isotropic.is_empty() {
            return Ok(point);
        }
        let gradient = objective.slopes(&objective.decode(&point), &[])?.1;
        for index in isotropic {
            let anisotropy = &mut model.structures[index].anisotropy;
            let (dimension, scale) = (anisotropy.scales().len(), anisotropy.scales()[0]);
            let (slopes, axes) = gradient.structures[index].metric.eigen();
            let rank =
                |axis: usize| slopes[..dimension].iter().filter(|slope| **slope < slopes[axis]).count();
            let stretch = |axis: usize| (0.4 * (rank(axis) as f64 / (dimension - 1) as f64 - 0.5)).exp();
            let squares = [0, 1, 2].map(|axis| (scale * stretch(axis)).powi(2));
            *anisotropy = Anisotropy::from_matrix(&Symmetric::from_eigen(squares, &axes), dimension);
        }
        Ok(self.layout.encode(&model))
    }
}

/// The distance from each of `from` to the `rank`-th nearest of `to`, in rising order.
pub(crate) fn neighbor_distances<'a>(
    from: impl Iterator<Item = &'a Point>,
    to: &[Point],
    rank: usize,
) -> Vec<f64> {
    let (tree, mut search) = (Tree::new(to, 0.0), Search::default());
    let distance = |place| {
        let near = tree.nearest(place, rank, &mut search).iter();
        near.map(|&row| squared_distance(place, &to[row as usize])).fold(0.0, f64::max).sqrt()
    };
    let mut distances: Vec<f64> = from.map(distance).collect();
    distances.sort_by(f64::total_cmp);
    distances
}

/// The median, over some of the sorted places, of the distance to the nearest other one.
fn spacing(points: &Points) -> f64 {
    let mut distinct = points.to_vec();
    distinct.dedup();
    let gaps = neighbor_distances(distinct.iter().step_by(distinct.len() / 200 + 1), &distinct, 2);
    gaps[gaps.len() / 2]
}

fn is_collinear(points: &Points) -> bool {
    let from_first = |point| difference(point, &points[0]);
    let Some(span) = points.iter().map(from_first).max_by(|a, b| dot(a, a).total_cmp(&dot(b, b))) else {
        return true;
    };
    let length = dot(&span, &span);
    points
        .iter()
        .map(from_first)
        .all(|lag| dot(&lag, &lag) - dot(&lag, &span).powi(2) / length <= 1e-8 * length)
}
