//! The nodes of every level, their neighbours, and the basis function that each carries.

use std::ops::Range;

use faer::Mat;

use super::dissection::TreeCell;
use super::domain::{Domain, Plan};
use super::icosahedron::{self, Cap, Mesh};
use crate::numeric::simd::arch;

const NO_NEIGHBOR: u32 = u32::MAX;

/// The share of a support that counts. Past it the basis function is below 1e-40.
const SUPPORT_SHARE: f64 = 1.0 - 1e-7;

pub(super) struct LevelNodes {
    pub nodes: Range<usize>,
    pub spacing: f64,
    /// The straight-line distance within which a node's basis function counts.
    pub support: f64,
    /// The number of nodes along each axis, if the level is a regular grid.
    pub shape: Option<[usize; 3]>,
}

pub(super) struct NodeLayout {
    pub plan: Plan,
    pub axes: usize,
    /// The length of the first axis, if it is a circle.
    pub period: Option<f64>,
    pub levels: Vec<LevelNodes>,
    pub centers: Vec<[f64; 3]>,
    pub support: Vec<f64>,
    neighbors: Vec<[u32; 6]>,
    /// The weight of each of a node's neighbours.
    links: Vec<f64>,
}

impl NodeLayout {
    pub(super) fn new(plan: &Plan) -> Self {
        let (axes, period) = match &plan.domain {
            Domain::Grid(grid) => (grid.axes, grid.period()),
            Domain::Sphere { .. } => (3, None),
        };
        let (levels, centers, support, neighbors, links) = Default::default();
        let mut layout =
            Self { plan: plan.clone(), axes, period, levels, centers, support, neighbors, links };
        for level in 0..plan.levels {
            let (first, spacing) = (layout.centers.len(), plan.domain.spacing(level));
            let shape = match &plan.domain {
                Domain::Grid(grid) => {
                    let shape = grid.shape(level, plan.buffer).map(|count| count as usize);
                    layout.add_grid(shape, spacing);
                    Some(shape)
                }
                Domain::Sphere { cap, depth, .. } => {
                    layout.add_mesh(cap, depth + level);
                    None
                }
            };
            let radius = plan.overlap * spacing;
            let chord = 2.0 * (0.5 * radius.min(std::f64::consts::PI)).sin();
            let support = SUPPORT_SHARE * if plan.domain.follows_arcs() { chord } else { radius };
            layout.support.resize(layout.centers.len(), support);
            layout.levels.push(LevelNodes { nodes: first..layout.centers.len(), spacing, support, shape });
        }
        layout
    }

    fn add_grid(&mut self, shape: [usize; 3], spacing: f64) {
        let (first, strides) = (self.centers.len(), [1, shape[0], shape[0] * shape[1]]);
        let wraps = [self.period.is_some(), false, false];
        let margins: [f64; 3] =
            std::array::from_fn(
                |axis| if axis < self.axes && !wraps[axis] { self.plan.buffer as f64 } else { 0.0 },
            );
        for index in 0..shape.iter().product() {
            let place: [usize; 3] = std::array::from_fn(|axis| index / strides[axis] % shape[axis]);
            self.centers.push(std::array::from_fn(|axis| (place[axis] as f64 - margins[axis]) * spacing));
            self.neighbors.push(std::array::from_fn(|side| {
                let (axis, count) = (side / 2, shape[side / 2]);
                // One whole turn is added, so that a step down from zero stays positive.
                let step = if side % 2 == 0 { count + place[axis] - 1 } else { count + place[axis] + 1 };
                if wraps[axis] || step / count == 1 {
                    (first + index - place[axis] * strides[axis] + step % count * strides[axis]) as u32
                } else {
                    NO_NEIGHBOR
                }
            }));
            self.links.push(1.0);
        }
    }

    fn add_mesh(&mut self, cap: &Cap, depth: usize) {
        let margin = self.plan.buffer.max(1) as f64 * icosahedron::spacing(depth);
        let mesh = Mesh::new(depth, cap, margin);
        let mut numbers = vec![NO_NEIGHBOR; mesh.vertices.len()];
        for (index, &vertex) in mesh.vertices.iter().enumerate() {
            if cap.beyond(vertex) <= margin {
                numbers[index] = self.centers.len() as u32;
                self.centers.push(vertex);
                self.neighbors.push([NO_NEIGHBOR; 6]);
                self.links.push(if index < icosahedron::CORNERS { 1.0 / 5.0 } else { 1.0 / 6.0 });
            }
        }
        for [a, b, c] in mesh.triangles.iter().map(|triangle| triangle.map(|vertex| numbers[vertex as usize]))
        {
            for (from, to) in [(a, b), (b, a), (b, c), (c, b), (c, a), (a, c)] {
                let mut known = self.neighbors.get_mut(from as usize).into_iter().flatten();
                if let Some(place) = known.find(|other| [to, NO_NEIGHBOR].contains(other)) {
                    *place = to;
                }
            }
        }
    }

    /// Whether an unknown reaches into `cell`. Those past the nodes are the trend's, and always do.
    pub(super) fn reaches(&self, unknown: u32, cell: &TreeCell) -> bool {
        let node = unknown as usize;
        node >= self.centers.len()
            || cell.squared_distance(self.centers[node], self.period) < self.support[node].powi(2)
    }

    /// The entries of a node's row of B.
    pub(super) fn autoregression(&self, node: usize, center_weight: f64) -> impl Iterator<Item = (u32, f64)> {
        let neighbors = self.neighbors[node].into_iter().filter(|&other| other != NO_NEIGHBOR);
        let link = self.links[node];
        neighbors.map(move |other| (other, -link)).chain([(node as u32, center_weight)])
    }

    /// The Wendland functions of `nodes`, which are all of one level, with a row for each point.
    pub(super) fn wendland(&self, level: usize, nodes: &[usize], points: &[[f64; 3]]) -> Mat<f64> {
        let LevelNodes { spacing, support, .. } = self.levels[level];
        let per_radius = 1.0 / (self.plan.overlap * spacing);
        let period = self.period.unwrap_or(f64::INFINITY);
        let [xs, ys, zs] = [0, 1, 2].map(|axis| points.iter().map(|point| point[axis]).collect::<Vec<_>>());
        let mut values = Mat::zeros(points.len(), nodes.len());
        arch().dispatch(
            #[inline(always)]
            || {
                for (j, &node) in nodes.iter().enumerate() {
                    let (column, center) = (values.col_as_slice_mut(j), self.centers[node]);
                    for (((distance, x), y), z) in column.iter_mut().zip(&xs).zip(&ys).zip(&zs) {
                        let along = (x - center[0]).abs();
                        let along = if 2.0 * along > period { period - along } else { along };
                        *distance =
                            (along * along + (y - center[1]).powi(2) + (z - center[2]).powi(2)).sqrt();
                    }
                    if self.plan.domain.follows_arcs() {
                        for distance in column.iter_mut() {
                            *distance =
                                if *distance < support { icosahedron::arc(*distance) } else { f64::MAX };
                        }
                    }
                    for value in column {
                        let d = *value * per_radius;
                        let d = if d < 1.0 { d } else { 1.0 };
                        *value = (1.0 - d).powi(6) * ((35.0 / 3.0 * d + 6.0) * d + 1.0);
                    }
                }
            },
        );
        values
    }

    /// How much of a level is kept at `point`: all of it as far as the buffer's last spacing, and none
    /// past the buffer, where the level has no nodes.
    pub(super) fn presence(&self, level: usize, point: [f64; 3]) -> f64 {
        let spacings = self.plan.domain.beyond(point) / self.levels[level].spacing;
        let fade = (spacings - self.plan.buffer.saturating_sub(1) as f64).clamp(0.0, 1.0);
        1.0 - fade * fade * (3.0 - 2.0 * fade)
    }
}
