//! The input of a fit: lag classes, their weights, and the sizes that they suggest.

use ndarray::{Array3, ArrayView1, ArrayView2, ArrayView3};
use serde::{Deserialize, Serialize};

use super::directions::resolution;
use crate::Result;
use crate::fit::layout::{Reference, Resolution};
use crate::geometry::{Geometry, Point};
use crate::model::{ModelSpec, ScaleSpec};

/// How much each class counts, from its number of pairs `N` and its distance `h`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Weighting {
    /// `N / h`.
    #[default]
    PairsOverDistance,
    /// `N / h²`, as in gstat.
    PairsOverDistanceSquared,
    /// `N`.
    Pairs,
    /// `N / γ(h)²`, with the model's own γ (Cressie 1985).
    Cressie,
}

/// A variogram of one or several variables as a list of classes, whether sampled or computed from a model.
#[derive(Clone, Debug)]
pub struct LagClasses {
    distance: Vec<f64>,
    /// Without directions, each distance along the first axis.
    pub(crate) lags: Vec<Point>,
    /// The direction of each class, numbered from 0.
    group: Option<Vec<usize>>,
    /// Classes by variables by variables. A class with no pairs holds 0.
    gamma: Array3<f64>,
    pairs: Array3<f64>,
    dimension: usize,
    axes: usize,
    /// A further factor of each class's weight.
    pub(super) emphasis: Vec<f64>,
    /// The upper bound of scales, if not ten times the longest lag.
    pub(super) longest_scale: Option<f64>,
}

impl LagClasses {
    /// Classes with no direction, of places with `dimension` coordinates.
    ///
    /// `gamma` and `pairs` are classes by variables by variables. Entries with no pairs may hold anything.
    pub fn new(
        distance: ArrayView1<f64>,
        gamma: ArrayView3<f64>,
        pairs: ArrayView3<f64>,
        dimension: usize,
        geometry: Geometry,
    ) -> Result<Self> {
        let (count, variables, columns) = gamma.dim();
        ensure!((1..=3).contains(&dimension), "places have 1 to 3 coordinates, not {dimension}");
        ensure!(
            count == distance.len() && variables == columns && variables > 0 && pairs.dim() == gamma.dim(),
            "distance, gamma and pairs have shapes {:?}, {:?} and {:?}; give one entry of each for every class",
            distance.shape(),
            gamma.shape(),
            pairs.shape()
        );
        ensure!(
            distance.iter().chain(pairs).all(|value| value.is_finite() && *value >= 0.0),
            "distance and pairs must be finite and not negative; leave the other classes out"
        );
        let mut gamma = gamma.to_owned();
        gamma.zip_mut_with(&pairs, |gamma, pairs| *gamma = if *pairs > 0.0 { *gamma } else { 0.0 });
        ensure!(
            gamma.iter().all(|value| value.is_finite()),
            "gamma must be finite in every class that has pairs"
        );
        ensure!(
            (0..variables).all(|a| (0..count).all(|j| gamma[[j, a, a]] >= 0.0)),
            "gamma is negative in some class, which only a cross-variogram can be"
        );
        ensure!(
            (0..count).any(|j| distance[j] > 0.0 && (0..variables).any(|a| pairs[[j, a, a]] > 0.0)),
            "the variogram has no pair of distinct places; raise the cutoff or give more points"
        );
        Ok(Self {
            lags: distance.iter().map(|&distance| [distance, 0.0, 0.0]).collect(),
            distance: distance.to_vec(),
            group: None,
            gamma,
            pairs: pairs.to_owned(),
            dimension,
            axes: if geometry == Geometry::Sphere { 3 } else { dimension },
            emphasis: vec![1.0; count],
            longest_scale: None,
        })
    }

    /// Gives each class a lag vector and the number of its direction. The cells of a map share one number.
    pub fn with_directions(mut self, lags: ArrayView2<f64>, group: &[usize]) -> Result<Self> {
        let count = self.distance.len();
        ensure!(
            lags.dim() == (count, self.dimension)
                && group.len() == count
                && lags.iter().all(|lag| lag.is_finite()),
            "give each of the {count} classes a direction and a finite lag of {} numbers",
            self.dimension
        );
        let padded = |lag: ArrayView1<f64>| [0, 1, 2].map(|axis| lag.get(axis).copied().unwrap_or(0.0));
        self.lags = lags.rows().into_iter().map(padded).collect();
        let mut labels = group.to_vec();
        labels.sort_unstable();
        labels.dedup();
        self.group = Some(group.iter().map(|label| labels.partition_point(|other| other < label)).collect());
        Ok(self)
    }

    pub(crate) fn variables(&self) -> usize {
        self.gamma.dim().1
    }

    pub(crate) fn gamma(&self, a: usize, b: usize) -> Vec<f64> {
        (0..self.distance.len()).map(|j| self.gamma[[j, a, b]]).collect()
    }

    pub(super) fn pairs(&self, a: usize, b: usize) -> Vec<f64> {
        (0..self.distance.len()).map(|j| self.pairs[[j, a, b]]).collect()
    }

    /// The shortest and longest distances above zero.
    fn span(&self) -> (f64, f64) {
        let used = (0..self.distance.len()).filter(|&j| {
            self.distance[j] > 0.0 && (0..self.variables()).any(|a| self.pairs[[j, a, a]] > 0.0)
        });
        used.fold((f64::INFINITY, 0.0), |(low, high), j| {
            (self.distance[j].min(low), self.distance[j].max(high))
        })
    }

    /// The weights of one pair of variables. They sum to one, and each direction has an equal part.
    pub(crate) fn weights(&self, weighting: Weighting, a: usize, b: usize) -> Vec<f64> {
        let power = match weighting {
            Weighting::PairsOverDistance => 1,
            Weighting::PairsOverDistanceSquared => 2,
            Weighting::Pairs | Weighting::Cressie => 0,
        };
        let (count, shortest) = (self.distance.len(), self.span().0);
        let group = |j: usize| self.group.as_ref().map_or(0, |group| group[j]);
        let mut weights: Vec<f64> = (0..count)
            .map(|j| {
                self.emphasis[j] * self.pairs[[j, a, b]] / (self.distance[j] / shortest).max(1.0).powi(power)
            })
            .collect();
        let mut totals = vec![0.0; count];
        weights.iter().enumerate().for_each(|(j, weight)| totals[group(j)] += weight);
        let directions = totals.iter().filter(|total| **total > 0.0).count() as f64;
        for (j, weight) in weights.iter_mut().enumerate().filter(|(_, weight)| **weight > 0.0) {
            *weight /= totals[group(j)] * directions;
        }
        weights
    }

    /// The height of one variable's variogram, as the mean over its pairs; `None` if it has none.
    pub(crate) fn level(&self, a: usize) -> Option<f64> {
        let sum = |value: &dyn Fn(usize) -> f64| {
            (0..self.distance.len()).map(|j| self.pairs[[j, a, a]] * value(j)).sum::<f64>()
        };
        let pairs = sum(&|_| 1.0);
        (pairs > 0.0).then(|| sum(&|j| self.gamma[[j, a, a]]) / pairs)
    }

    /// Starts and bounds from the lags, and as much anisotropy as they can tell.
    pub(crate) fn reference(&self, spec: &ModelSpec, variance: f64) -> Result<Reference> {
        let told = self.group.as_ref().map(|group| resolution(&self.lags, group, self.dimension));
        for part in &spec.structures {
            let ScaleSpec::Axes(scales) = &part.scales else { continue };
            let free = scales.iter().filter(|scale| scale.fixed().is_none()).count();
            ensure!(
                scales.len() == 1 || told.is_some_and(|told| free <= 1 || told.scales != [0; 3]),
                "{} has a scale for each axis, which a variogram in one direction or none cannot tell; \
                 give the variogram several directions, or the model one scale",
                part.family.name()
            );
        }
        let (shortest, longest) = self.span();
        Ok(Reference {
            axes: self.axes,
            scale_bounds: (0.1 * shortest, self.longest_scale.unwrap_or(10.0 * longest)),
            sill_bounds: (0.0, 100.0 * variance),
            likely_scales: (0.7 * shortest, 1.5 * longest),
            nugget_share: 1.0 / (spec.structures.len() + 1) as f64,
            resolution: told.unwrap_or(Resolution::ISOTROPIC),
            ..Reference::new(self.dimension, 0.5 * longest, variance)
        })
    }
}

/// Weights that leave about `count` classes, drawn evenly in proportion to the weights given.
pub(crate) fn thin(weights: &[f64], count: usize) -> Vec<f64> {
    let share = weights.iter().sum::<f64>() / count as f64;
    let mut owed = 0.5 * share;
    let draw = |&weight: &f64| {
        if weight >= share {
            return weight;
        }
        owed += weight;
        let drawn = if owed >= share { share } else { 0.0 };
        owed -= drawn;
        drawn
    };
    weights.iter().map(draw).collect()
}
