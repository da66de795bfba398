//! A zone, its true area, and points that each stand for an equal share of it.
//!
//! The points are a low-discrepancy set in the unit square or cube, carried into the zone by a map that keeps
//! areas: the first number picks the height below which that share of the area lies, and the second a place
//! along the zone's cross-section there. So slivers, holes and scattered parts need no care of their own.

use ndarray::{Array2, ArrayView2};

use crate::Result;
use crate::geometry::{EARTH_RADIUS, Geometry};
use crate::numeric::require_memory;

/// Steps whose multiples fill a line and a square most evenly: the inverses of the golden ratio, and of the
/// plastic number and its square.
const STEP_ON_A_LINE: f64 = 0.618_033_988_749_894_9;
const STEPS_IN_A_SQUARE: [f64; 2] = [0.754_877_666_246_692_7, 0.569_840_290_998_053_2];

/// On the sphere a slanted edge is cut into pieces of at most this many degrees of latitude.
const LONGEST_PIECE: f64 = 0.02;

/// An edge that is not level, from its lower end to its upper one.
#[derive(Clone, Copy, Debug)]
struct Edge {
    low: [f64; 2],
    high: [f64; 2],
    /// 1 where the zone lies to its west, and −1 where to its east.
    side: f64,
}

impl Edge {
    fn crossing(&self, height: f64) -> f64 {
        self.low[0] + (self.high[0] - self.low[0]) * ((height - self.low[1]) / (self.high[1] - self.low[1]))
    }
}

/// The zone between two consecutive heights of vertices, where its width changes linearly.
#[derive(Clone, Copy, Debug)]
struct Slab {
    heights: [f64; 2],
    widths: [f64; 2],
}

impl Slab {
    fn area(&self) -> f64 {
        0.5 * (self.widths[0] + self.widths[1]) * (self.heights[1] - self.heights[0])
    }

    /// The height below which this share of the slab's area lies.
    fn height_at(&self, share: f64) -> f64 {
        let [lower, upper] = self.widths.map(|width| width / (self.widths[0] + self.widths[1]));
        let width = (lower * lower + share * (upper - lower)).max(0.0).sqrt();
        let rise = if share > 0.0 { share / (lower + width) } else { 0.0 };
        self.heights[0] + rise.min(1.0) * (self.heights[1] - self.heights[0])
    }
}

/// A part of the map to sum over: an interval, an area or a volume.
///
/// On the sphere its edges are straight in longitude and latitude, as in GeoJSON.
#[derive(Clone, Debug)]
pub struct Zone {
    geometry: Geometry,
    dimension: usize,
    /// Subtracted from the first coordinate, so that widths keep their digits.
    origin: f64,
    /// By their lower ends. On the sphere a height is the sine of the latitude, which keeps areas.
    edges: Vec<Edge>,
    /// Those with some area, from the lowest.
    slabs: Vec<Slab>,
    /// The range of the third coordinate.
    vertical: [f64; 2],
}

impl Zone {
    /// Polygons that do not overlap. Each is its outer ring and then its holes, with a row for each vertex.
    pub fn polygons(polygons: &[Vec<ArrayView2<f64>>], geometry: Geometry) -> Result<Self> {
        let on_sphere = geometry == Geometry::Sphere;
        for ring in polygons.iter().flatten() {
            ensure!(
                ring.ncols() == 2 && ring.iter().all(|value| value.is_finite()),
                "a zone's vertices must each be two finite numbers"
            );
            ensure!(
                !on_sphere || ring.outer_iter().all(|at| at[0].abs() <= 1080.0 && at[1].abs() <= 90.0),
                "a zone on the sphere must be in degrees, with latitudes up to 90; give longitude first"
            );
        }
        let origin = polygons.iter().flatten().find_map(|ring| ring.first().copied()).unwrap_or(0.0);
        let mut edges = Vec::new();
        for (index, ring) in polygons.iter().flat_map(|rings| rings.iter().enumerate()) {
            let vertices: Vec<[f64; 2]> = ring.outer_iter().map(|at| [at[0] - origin, at[1]]).collect();
            add_ring(&mut edges, &if on_sphere { equal_area(&vertices) } else { vertices }, index > 0);
        }
        edges.sort_by(|a, b| a.low[1].total_cmp(&b.low[1]));
        Ok(Self { geometry, dimension: 2, origin, slabs: slabs(&edges), edges, vertical: [0.0, 1.0] })
    }

    /// The interval, rectangle or box between two corners.
    pub fn between(low: &[f64], high: &[f64], geometry: Geometry) -> Result<Self> {
        geometry.check_dimension(low.len())?;
        ensure!(
            low.len() == high.len() && low.iter().zip(high).all(|(low, high)| low <= high),
            "a zone's corners must have the same coordinates, and each min must not pass its max"
        );
        let (south, north) = if low.len() > 1 { (low[1], high[1]) } else { (0.0, 1.0) };
        let ring = ndarray::array![[low[0], south], [high[0], south], [high[0], north], [low[0], north]];
        let zone = Self::polygons(&[vec![ring.view()]], geometry)?;
        if low.len() == 3 {
            zone.extruded(low[2], high[2])
        } else {
            Ok(Self { dimension: low.len(), ..zone })
        }
    }

    /// The prism that an area makes between two values of the third coordinate.
    pub fn extruded(self, low: f64, high: f64) -> Result<Self> {
        ensure!(self.dimension == 2, "only an area can be extruded");
        self.geometry.check_dimension(3)?;
        ensure!(
            low <= high && (high - low).is_finite(),
            "a zone's bottom and top must be finite, and in order"
        );
        Ok(Self { dimension: 3, vertical: [low, high], ..self })
    }

    /// Its length, area or volume in the coordinates' units. On the sphere, square kilometres.
    pub fn area(&self) -> f64 {
        let unit = if self.geometry == Geometry::Sphere { EARTH_RADIUS.powi(2).to_radians() } else { 1.0 };
        self.flat_area() * unit * (self.vertical[1] - self.vertical[0])
    }

    fn flat_area(&self) -> f64 {
        self.slabs.iter().fold(0.0, |sum, slab| sum + slab.area())
    }

    /// `count` points, each for an equal share of the zone, or none if it has no area. Every second, third or
    /// later one of them is an even spread too.
    pub fn points(&self, count: usize) -> Result<Array2<f64>> {
        let count = if self.area() > 0.0 { count } else { 0 };
        require_memory(200.0 * count as f64, &format!("a zone of {count} points"), "use a larger spacing")?;
        let mut points = Array2::zeros((count, self.dimension));
        let (whole, mut slab, mut below) = (self.flat_area(), 0, 0.0);
        let (mut waiting, mut active) = (self.edges.iter().peekable(), Vec::<&Edge>::new());
        let mut crossings = Vec::new();
        for (index, mut point) in points.outer_iter_mut().enumerate() {
            let share = (index as f64 + 0.5) / count as f64;
            // Symmetric about the centre, so that a linear trend over a box is summed exactly.
            let spread = |step: f64| ((index as f64 + 0.5 - 0.5 * count as f64) * step + 0.5).rem_euclid(1.0);
            let [up, along, down] = match self.dimension {
                1 => [0.5, share, 0.0],
                2 => [share, spread(STEP_ON_A_LINE), 0.0],
                _ => [share, spread(STEPS_IN_A_SQUARE[0]), spread(STEPS_IN_A_SQUARE[1])],
            };
            while slab + 1 < self.slabs.len() && below + self.slabs[slab].area() < up * whole {
                (below, slab) = (below + self.slabs[slab].area(), slab + 1);
            }
            let own = &self.slabs[slab];
            let height = own.height_at((up * whole - below) / own.area());
            active.extend(std::iter::from_fn(|| waiting.next_if(|edge| edge.low[1] <= own.heights[0])));
            active.retain(|edge| edge.high[1] >= own.heights[1]);
            crossings.clear();
            crossings.extend(active.iter().map(|edge| edge.crossing(height)));
            crossings.sort_by(f64::total_cmp);
            let north = if self.geometry == Geometry::Sphere { height.asin().to_degrees() } else { height };
            let vertical = self.vertical[0] + down * (self.vertical[1] - self.vertical[0]);
            let place = [self.origin + place_along(&crossings, along), north, vertical];
            point.iter_mut().zip(place).for_each(|(coordinate, value)| *coordinate = value);
        }
        Ok(points)
    }
}

fn sides(vertices: &[[f64; 2]]) -> impl Iterator<Item = ([f64; 2], [f64; 2])> {
    vertices.iter().copied().zip(vertices.iter().copied().cycle().skip(1))
}

/// A ring in degrees, on Lambert's cylindrical equal-area projection.
fn equal_area(vertices: &[[f64; 2]]) -> Vec<[f64; 2]> {
    let pieces = |(from, to): ([f64; 2], [f64; 2])| {
        let count =
            if from[0] == to[0] { 1.0 } else { ((to[1] - from[1]).abs() / LONGEST_PIECE).ceil().max(1.0) };
        (0..count as usize).map(move |piece| {
            let [east, north] =
                [0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * (piece as f64 / count));
            [east, north.to_radians().sin()]
        })
    };
    sides(vertices).flat_map(pieces).collect()
}

/// The ring may run either way round, and need not repeat its first vertex.
fn add_ring(edges: &mut Vec<Edge>, vertices: &[[f64; 2]], is_hole: bool) {
    let signed_area: f64 = sides(vertices).map(|(from, to)| (from[0] + to[0]) * (to[1] - from[1])).sum();
    let side = if (signed_area < 0.0) == is_hole { 1.0 } else { -1.0 };
    edges.extend(sides(vertices).filter(|(from, to)| from[1] != to[1]).map(|(from, to)| {
        if from[1] < to[1] {
            Edge { low: from, high: to, side }
        } else {
            Edge { low: to, high: from, side: -side }
        }
    }));
}

fn slabs(edges: &[Edge]) -> Vec<Slab> {
    let mut heights: Vec<f64> = edges.iter().flat_map(|edge| [edge.low[1], edge.high[1]]).collect();
    heights.sort_by(f64::total_cmp);
    heights.dedup();
    let mut slabs: Vec<Slab> =
        heights.windows(2).map(|pair| Slab { heights: [pair[0], pair[1]], widths: [0.0; 2] }).collect();
    for edge in edges {
        let first = heights.partition_point(|height| *height < edge.low[1]);
        for slab in slabs[first..].iter_mut().take_while(|slab| slab.heights[1] <= edge.high[1]) {
            (0..2).for_each(|end| slab.widths[end] += edge.side * edge.crossing(slab.heights[end]));
        }
    }
    slabs.iter_mut().for_each(|slab| slab.widths = slab.widths.map(|width| width.max(0.0)));
    slabs.retain(|slab| slab.area() > 0.0);
    slabs
}

/// The place at this share of the length of the stretches between pairs of rising `crossings`.
fn place_along(crossings: &[f64], share: f64) -> f64 {
    let mut left = share * crossings.chunks_exact(2).map(|ends| ends[1] - ends[0]).sum::<f64>();
    for ends in crossings.chunks_exact(2) {
        if left <= ends[1] - ends[0] {
            return ends[0] + left;
        }
        left -= ends[1] - ends[0];
    }
    crossings.last().copied().unwrap_or(0.0)
}
