//! The region that a lattice covers, the lattice's size, and the map into its own coordinates.
//!
//! On a grid those coordinates count spacings of the coarsest level from the domain's corner, so they
//! do not depend on the user's units. On the sphere they are unit vectors.

use std::f64::consts::PI;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::icosahedron::{self, Cap};
use super::settings::{LatticeSettings, MOST_BUFFER, MOST_LEVELS, OVERLAPS};
use crate::geometry::{EARTH_RADIUS, Geometry, Point, Points};
use crate::{Error, Result};

/// By dimension, the most nodes that a lattice sized from the data has on its finest level, within the
/// domain and before rounding up.
const AUTOMATIC_LIMIT: [usize; 3] = [50_000, 40_000, 2_000];

/// The share of a spacing by which rounding may move an edge.
const ROUNDING: f64 = 1e-6;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Grid {
    pub axes: usize,
    pub periodic: bool,
    origin: [f64; 3],
    /// The coarsest spacing along each axis, in the user's units.
    unit: [f64; 3],
    /// The sides of the domain, in such spacings.
    extent: [f64; 3],
}

impl Grid {
    pub(super) fn period(&self) -> Option<f64> {
        self.periodic.then_some(self.extent[0])
    }

    /// The number of nodes along each axis, as floats since they may be absurdly many.
    pub(super) fn shape(&self, level: usize, buffer: usize) -> [f64; 3] {
        std::array::from_fn(|axis| {
            let steps = (self.extent[axis] * 2f64.powi(level as i32) + ROUNDING).floor();
            match axis {
                0 if self.periodic => steps,
                _ if axis < self.axes => steps + 1.0 + 2.0 * buffer as f64,
                _ => 1.0,
            }
        })
    }

    fn new(settings: &LatticeSettings, points: &Points, wanted: f64) -> Result<Self> {
        let (axes, periodic) = (points.dimension(), settings.periodic);
        let (mut origin, mut sides, mut scales) = ([0.0; 3], [0.0; 3], [1.0; 3]);
        let corners = points.bounds();
        for axis in 0..axes {
            let [low, high] = match &settings.domain {
                Some(domain) => domain[axis],
                None if periodic && axis == 0 => [0.0, 360.0],
                None => [corners.0[axis], corners.1[axis]],
            };
            (origin[axis], sides[axis]) = (low, high - low);
            if let Some(given) = &settings.axis_scales {
                scales[axis] = given[axis];
            } else if periodic && axis > 0 && high > low {
                scales[axis] = (high - low) / 180.0;
            }
        }
        ensure!(
            !periodic || (sides[0] - 360.0).abs() < 1e-9,
            "domain must span 360 degrees along the angle of a ring or cylinder, but spans {}",
            sides[0]
        );
        let lengths: [f64; 3] = std::array::from_fn(|axis| sides[axis] / scales[axis]);
        let longest = if periodic { lengths[0] } else { lengths.into_iter().fold(0.0, f64::max) };
        ensure!(longest.is_normal() && lengths.iter().all(|length| length.is_finite()), "{NO_EXTENT}");
        let with_nodes = |nodes: usize| {
            let steps = (nodes - usize::from(!periodic)) as f64;
            let (unit, extent) = (scales.map(|s| s * longest / steps), lengths.map(|x| x / longest * steps));
            Self { axes, periodic, origin, unit, extent }
        };
        let fewest = if periodic { (2.0 * settings.overlap).ceil() as usize } else { 2 };
        if let Some(nodes) = settings.nodes {
            ensure!(
                nodes >= fewest,
                "nodes must be at least {fewest} here, so that no basis function meets itself round the ring; \
                 got {nodes}"
            );
            return Ok(with_nodes(nodes));
        }
        let mut nodes = fewest;
        while with_nodes(nodes).shape(settings.levels - 1, 0).iter().product::<f64>() < wanted {
            nodes += 1;
        }
        Ok(with_nodes(nodes))
    }
}

const NO_EXTENT: &str =
    "the points are all at one place, so a lattice has no size: give a domain with some extent";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Domain {
    Grid(Grid),
    /// `depth` counts the halvings of the icosahedron at the coarsest level.
    Sphere {
        cap: Cap,
        depth: usize,
        chordal: bool,
    },
}

fn unit_vector(point: &Point) -> Point {
    point.map(|x| x / EARTH_RADIUS)
}

impl Domain {
    fn on_sphere(settings: &LatticeSettings, points: &Points, wanted: f64) -> Result<Self> {
        let vectors: Vec<_> = match &settings.domain {
            Some(domain) => {
                let samples = Array2::from_shape_fn((65 * 65, 2), |(row, axis)| {
                    let [low, high] = domain[axis];
                    (low + (high - low) * [row % 65, row / 65][axis] as f64 / 64.0).min(high)
                });
                Points::new(samples.view(), Geometry::Sphere)?.iter().map(unit_vector).collect()
            }
            None => points.iter().map(unit_vector).collect(),
        };
        let mut cap = Cap::around(&vectors);
        if settings.domain.is_some() {
            // The box's edges may bulge between the points that stand for it.
            cap.radius *= 1.01;
        }
        ensure!(cap.radius > 1e-9, "{NO_EXTENT}");
        let depth = match settings.nodes {
            Some(nodes) => {
                let spacing = (2.0 * cap.radius).min(PI) / (nodes - 1) as f64;
                (icosahedron::spacing(0) / spacing).log2().round() as usize
            }
            None => {
                (0..).find(|depth| cap.count(0.0, depth + settings.levels - 1) >= 0.5 * wanted).unwrap_or(0)
            }
        };
        Ok(Self::Sphere { cap, depth, chordal: settings.chordal })
    }

    /// How many coordinates the user gives.
    pub(super) fn dimension(&self) -> usize {
        match self {
            Self::Grid(grid) => grid.axes,
            Self::Sphere { .. } => 2,
        }
    }

    pub(super) fn follows_arcs(&self) -> bool {
        matches!(self, Self::Sphere { chordal: false, .. })
    }

    /// The sum of a node's neighbours' weights, which a centre weight must exceed.
    pub(super) fn neighbor_weight(&self) -> f64 {
        match self {
            Self::Grid(grid) => 2.0 * grid.axes as f64,
            Self::Sphere { .. } => 1.0,
        }
    }

    pub(super) fn spacing(&self, level: usize) -> f64 {
        match self {
            Self::Grid(_) => 0.5f64.powi(level as i32),
            Self::Sphere { depth, .. } => icosahedron::spacing(depth + level),
        }
    }

    /// The spacing along the first axis in the user's units, which are kilometres on the sphere.
    pub(super) fn user_spacing(&self, level: usize) -> f64 {
        match self {
            Self::Grid(grid) => grid.unit[0] * self.spacing(level),
            Self::Sphere { .. } => self.spacing(level) * EARTH_RADIUS,
        }
    }

    pub(super) fn middle(&self) -> Point {
        match self {
            Self::Grid(grid) => grid.extent.map(|side| 0.5 * side),
            Self::Sphere { cap, .. } => cap.center,
        }
    }

    /// The distance by which `point` lies outside.
    pub(super) fn beyond(&self, point: Point) -> f64 {
        match self {
            Self::Grid(grid) => {
                let gap = |axis: usize| (-point[axis]).max(point[axis] - grid.extent[axis]).max(0.0);
                (0..3).map(|axis| gap(axis).powi(2)).sum::<f64>().sqrt()
            }
            Self::Sphere { cap, .. } => cap.beyond(point).max(0.0),
        }
    }

    pub(super) fn require_inside(&self, points: &Points) -> Result<()> {
        let outside = points.iter().position(|point| self.beyond(self.embed(point)) > ROUNDING);
        outside.map_or(Ok(()), |row| {
            Err(Error::InvalidInput(format!(
                "the point {} lies outside domain: widen domain, or leave it out to take the points' own",
                points.select(&[row]).coordinates().row(0)
            )))
        })
    }

    /// From a place to the lattice's coordinates.
    pub(super) fn embed(&self, point: &Point) -> Point {
        let Self::Grid(grid) = self else { return unit_vector(point) };
        std::array::from_fn(|axis| match axis {
            0 if grid.periodic => (point[0] - grid.origin[0]).rem_euclid(360.0) / grid.unit[0],
            _ if axis < grid.axes => (point[axis] - grid.origin[axis]) / grid.unit[axis],
            _ => 0.0,
        })
    }

    /// From the lattice's coordinates to a place.
    pub(super) fn restore(&self, point: Point) -> Point {
        match self {
            Self::Grid(grid) => std::array::from_fn(|axis| grid.origin[axis] + point[axis] * grid.unit[axis]),
            Self::Sphere { .. } => point.map(|x| x * EARTH_RADIUS),
        }
    }
}

/// All that decides where the nodes are.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Plan {
    pub domain: Domain,
    pub levels: usize,
    pub overlap: f64,
    pub buffer: usize,
}

impl Plan {
    pub(super) fn new(settings: &LatticeSettings, points: &Points) -> Result<Self> {
        settings.check(points)?;
        ensure!(!points.is_empty(), "there are no points: a lattice needs some");
        let wanted = (2 * points.len()).clamp(100, AUTOMATIC_LIMIT[points.dimension() - 1]) as f64;
        let domain = if points.geometry() == Geometry::Sphere {
            Domain::on_sphere(settings, points, wanted)?
        } else {
            Domain::Grid(Grid::new(settings, points, wanted)?)
        };
        domain.require_inside(points)?;
        let buffer = settings.buffer.unwrap_or(if points.dimension() == 3 { 2 } else { 5 });
        Ok(Self { domain, levels: settings.levels, overlap: settings.overlap, buffer })
    }

    /// Whether a plan that was read from a file could have come from [`Plan::new`].
    pub(super) fn is_sound(&self) -> bool {
        let domain_is_sound = match &self.domain {
            Domain::Grid(grid) => {
                (1..=3).contains(&grid.axes)
                    && grid.extent.iter().all(|side| side.is_finite() && *side >= 0.0)
                    && grid.period().is_none_or(|period| period >= 3.0 && period.fract() == 0.0)
            }
            Domain::Sphere { cap, depth, .. } => {
                *depth < 64 && cap.radius > 0.0 && cap.beyond(cap.center) < 0.0
            }
        };
        domain_is_sound
            && (1..=MOST_LEVELS).contains(&self.levels)
            && OVERLAPS.contains(&self.overlap)
            && self.buffer <= MOST_BUFFER
    }

    /// The number of nodes, and a low estimate of the number of floats that their factor holds.
    pub(super) fn size(&self) -> (f64, f64) {
        let width = 2.0 * self.overlap;
        let (mut nodes, mut separator) = (0.0, 0.0);
        for level in 0..self.levels {
            let (count, longest) = match &self.domain {
                Domain::Grid(grid) => {
                    let shape = grid.shape(level, self.buffer);
                    (shape.iter().product(), shape.into_iter().fold(0.0, f64::max))
                }
                Domain::Sphere { cap, depth, .. } => {
                    let count = cap.count(self.buffer as f64 * self.domain.spacing(level), depth + level);
                    (count, count.sqrt())
                }
            };
            nodes += count;
            separator += count * (width / longest).min(1.0);
        }
        let per_node = (4.0 * width.powi(self.domain.dimension() as i32 + 1)).min(nodes);
        (nodes, (nodes * per_node).max(separator.powi(2)))
    }
}
