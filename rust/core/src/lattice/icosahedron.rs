//! Nodes on the sphere: an icosahedron whose edges are halved again and again, kept within a cap.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::geometry::{Point, squared_distance};

/// The first twelve vertices have five neighbours, and all others six.
pub(super) const CORNERS: usize = 12;

/// The typical length of an edge after `depth` halvings, in radians. None is a tenth longer.
pub(super) fn spacing(depth: usize) -> f64 {
    1.22 / 2f64.powi(depth as i32)
}

fn chord(a: Point, b: Point) -> f64 {
    squared_distance(&a, &b).sqrt()
}

/// The angle between two unit vectors that are `chord` apart.
pub(super) fn arc(chord: f64) -> f64 {
    2.0 * (0.5 * chord).min(1.0).asin()
}

fn unit(vector: Point) -> Point {
    let length = chord(vector, [0.0; 3]);
    if length > 0.0 { vector.map(|x| x / length) } else { [0.0, 0.0, 1.0] }
}

/// All of the sphere within `radius` radians of a centre.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Cap {
    pub center: Point,
    pub radius: f64,
}

impl Cap {
    /// A cap that holds the unit vectors `points`, or the whole sphere if they pass a hemisphere.
    pub(super) fn around(points: &[Point]) -> Self {
        let center = unit(std::array::from_fn(|axis| points.iter().map(|point| point[axis]).sum()));
        let radius = arc(points.iter().map(|&point| chord(point, center)).fold(0.0, f64::max));
        Self {
            center,
            radius: if radius > std::f64::consts::FRAC_PI_2 { std::f64::consts::PI } else { radius },
        }
    }

    /// How far outside the cap `point` is, in radians: negative within it.
    pub(super) fn beyond(&self, point: Point) -> f64 {
        arc(chord(point, self.center)) - self.radius
    }

    /// About how many vertices lie within `margin` of the cap after `depth` halvings.
    pub(super) fn count(&self, margin: f64, depth: usize) -> f64 {
        let share = (0.5 * (self.radius + margin).min(std::f64::consts::PI)).sin().powi(2);
        share * (10.0 * 4f64.powi(depth as i32) + 2.0)
    }
}

pub(super) struct Mesh {
    pub vertices: Vec<Point>,
    pub triangles: Vec<[u32; 3]>,
}

impl Mesh {
    /// The icosahedron after `depth` halvings. It is complete within `margin` radians of the cap.
    pub(super) fn new(depth: usize, cap: &Cap, margin: f64) -> Self {
        let mut mesh = Self::icosahedron();
        for done in 0..depth {
            let vertices = &mesh.vertices;
            let kept = margin + 1.1 * spacing(done);
            mesh.triangles.retain(|triangle| cap.beyond(vertices[triangle[0] as usize]) <= kept);
            mesh.halve();
        }
        mesh
    }

    /// With a vertex on each pole, and two rings of five between them.
    fn icosahedron() -> Self {
        let mut vertices = vec![[0.0, 0.0, 1.0], [0.0, 0.0, -1.0]];
        vertices.extend((0..10).map(|i| {
            let (sin, cos) = (f64::from(i) * std::f64::consts::TAU / 10.0).sin_cos();
            unit([cos, sin, if i % 2 == 0 { 0.5 } else { -0.5 }])
        }));
        let ring = |i: u32| 2 + i % 10;
        let faces = |i: u32| [[i % 2, ring(i), ring(i + 2)], [ring(i), ring(i + 1), ring(i + 2)]];
        Self { vertices, triangles: (0..10).flat_map(faces).collect() }
    }

    fn halve(&mut self) {
        let mut midpoints = HashMap::new();
        let mut midpoint = |a: u32, b: u32| {
            *midpoints.entry((a.min(b), a.max(b))).or_insert_with(|| {
                let (a, b) = (self.vertices[a as usize], self.vertices[b as usize]);
                self.vertices.push(unit(std::array::from_fn(|axis| a[axis] + b[axis])));
                self.vertices.len() as u32 - 1
            })
        };
        let quarters = self.triangles.iter().flat_map(|&[a, b, c]| {
            let (ab, bc, ca) = (midpoint(a, b), midpoint(b, c), midpoint(c, a));
            [[a, ab, ca], [b, bc, ab], [c, ca, bc], [ab, bc, ca]]
        });
        self.triangles = quarters.collect();
    }
}
