//! Ways to give one structure's parameters at any place.

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::LocalParameters;
use super::spline::{Spline, add_weighted};
use crate::Result;
use crate::geometry::{Anisotropy, Geometry, Point, Points, Symmetric, squared_distance, tangent_frame};
use crate::numeric::simd::exp_in_place;

/// Gives the parameters at each of some places.
type FieldFunction = Arc<dyn Fn(&Points) -> Result<Vec<LocalParameters>> + Send + Sync>;

/// What is averaged between anchors.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Average {
    /// The logarithms of Σ, the sill, the shape and the nugget.
    #[default]
    Log,
    /// Those quantities themselves, as in Risser and Calder (2017).
    Matrix,
}

/// Σ's six entries, the sill, the shape and the nugget, in the form that is averaged.
type Channels = [f64; 9];

/// One structure's parameters at one place, with Σ in Cartesian axes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct LocalRecord {
    pub matrix: Symmetric,
    pub sill: f64,
    pub shape: f64,
    pub nugget: f64,
}

/// Σ in Cartesian axes, from Σ in axes east and north. The radial scale is the others' geometric mean.
pub(crate) fn lift(tangent: &Symmetric, point: &Point) -> Symmetric {
    let [xx, xy, yy, ..] = tangent.0;
    Symmetric([xx, xy, yy, 0.0, 0.0, (xx * yy - xy * xy).sqrt()]).out_of_frame(&tangent_frame(point))
}

impl LocalRecord {
    pub(crate) fn new(parameters: &LocalParameters, points: &Points, row: usize) -> Self {
        let LocalParameters { sill, anisotropy, shape, nugget } = *parameters;
        let matrix = anisotropy.matrix(points.dimension());
        let on_sphere = points.geometry() == Geometry::Sphere;
        Self { matrix: if on_sphere { lift(&matrix, &points[row]) } else { matrix }, sill, shape, nugget }
    }

    pub(crate) fn parameters(&self, points: &Points, row: usize) -> LocalParameters {
        let mut matrix = self.matrix;
        if points.geometry() == Geometry::Sphere {
            matrix = matrix.in_frame(&tangent_frame(&points[row]));
            matrix.0[3..5].fill(0.0);
        }
        LocalParameters::new(
            self.sill,
            Anisotropy::from_matrix(&matrix, points.dimension()),
            self.shape,
            self.nugget,
        )
    }
}

impl Average {
    pub(super) fn encode(self, local: &LocalRecord) -> Channels {
        let (matrix, rest) = (local.matrix, [local.sill, local.shape, local.nugget]);
        // A zero has a finite logarithm here, so that a weight of zero cancels it; it decodes to zero.
        let (Symmetric([a, b, c, d, e, f]), [g, h, i]) = match self {
            Self::Log => (matrix.map_eigenvalues(f64::ln), rest.map(|value| value.ln().max(-1000.0))),
            Self::Matrix => (matrix, rest),
        };
        [a, b, c, d, e, f, g, h, i]
    }

    fn decode(self, channels: Channels, point: &Point, geometry: Geometry) -> LocalRecord {
        let [entries @ .., sill, shape, nugget] = channels;
        let (mut matrix, mut rest) = (Symmetric(entries), [sill, shape, nugget]);
        if geometry == Geometry::Sphere {
            matrix = matrix.in_frame(&tangent_frame(point));
            matrix.0[3..].fill(0.0);
        }
        if self == Self::Log {
            (matrix, rest) = (matrix.map_eigenvalues(f64::exp), rest.map(f64::exp));
        }
        if geometry == Geometry::Sphere {
            matrix = lift(&matrix, point);
        }
        LocalRecord { matrix, sill: rest[0], shape: rest[1], nugget: rest[2] }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Surface {
    /// Normalised Gaussian weights of standard deviation `smoothing`.
    Anchors { anchors: Vec<Point>, channels: Vec<Channels>, smoothing: f64, average: Average },
    /// Linear between the nodes along each axis and level beyond them. The last axis runs fastest.
    Grid { axes: Vec<Vec<f64>>, channels: Vec<Channels>, average: Average },
    /// Of logarithms. With a `stretch` A, the matrix M that they give stands for Σ = A M A.
    Spline {
        spline: Spline,
        channels: Vec<Channels>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        stretch: Option<Box<[f64; 6]>>,
    },
    #[serde(skip)]
    Function(FieldFunction),
}

impl std::fmt::Debug for Surface {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Surface").finish_non_exhaustive()
    }
}

impl Surface {
    /// Whether the nodes suit places of this dimension, and each has its values.
    pub(super) fn is_sound(&self, dimension: usize) -> bool {
        match self {
            Self::Anchors { anchors, channels, smoothing, .. } => {
                !anchors.is_empty() && anchors.len() == channels.len() && *smoothing > 0.0
            }
            Self::Grid { axes, channels, .. } => {
                axes.len() == dimension
                    && axes.iter().all(|nodes| rises(nodes))
                    && axes.iter().map(Vec::len).fold(1, usize::saturating_mul) == channels.len()
            }
            Self::Spline { spline, channels, .. } => {
                spline.is_sound() && spline.node_count() == channels.len()
            }
            Self::Function(_) => true,
        }
    }

    pub(super) fn at(&self, points: &Points) -> Result<Vec<LocalRecord>> {
        let places = points.par_iter().with_min_len(256);
        Ok(match self {
            Self::Anchors { anchors, channels, smoothing, average } => places
                .map_init(Vec::new, |weights, point| {
                    weights.clear();
                    weights.extend(anchors.iter().map(|anchor| squared_distance(anchor, point)));
                    // Far from every anchor the nearest one rules, instead of 0/0.
                    let nearest = weights.iter().copied().fold(f64::INFINITY, f64::min);
                    let rate = 0.5 / (smoothing * smoothing);
                    weights.iter_mut().for_each(|weight| *weight = (nearest - *weight) * rate);
                    exp_in_place(weights);
                    let (mut total, sum) = ([0.0; 9], weights.iter().sum::<f64>());
                    for (weight, channels) in weights.iter().zip(channels) {
                        add_weighted(&mut total, *weight, channels);
                    }
                    average.decode(total.map(|value| value / sum), point, points.geometry())
                })
                .collect(),
            Self::Grid { axes, channels, average } => {
                let coordinates = points.coordinates();
                let at = |(row, point): (usize, &Point)| {
                    let mut place: Point =
                        std::array::from_fn(|axis| coordinates.get((row, axis)).copied().unwrap_or(0.0));
                    if points.geometry() == Geometry::Sphere {
                        let west = 0.5 * (axes[0][0] + axes[0][axes[0].len() - 1]) - 180.0;
                        place[0] = west + (place[0] - west).rem_euclid(360.0);
                    }
                    average.decode(interpolate(axes, channels, &place), point, points.geometry())
                };
                places.enumerate().map(at).collect()
            }
            Self::Spline { spline, channels, stretch } => places
                .map(|point| {
                    let local = Average::Log.decode(spline.at(channels, point), point, points.geometry());
                    let stretched =
                        stretch.as_deref().map(|&stretch| local.matrix.in_frame(&Symmetric(stretch).full()));
                    LocalRecord { matrix: stretched.unwrap_or(local.matrix), ..local }
                })
                .collect(),
            Self::Function(function) => {
                let given = function(points)?;
                ensure!(
                    given.len() == points.len(),
                    "the field's function gave {} rows for {} places",
                    given.len(),
                    points.len()
                );
                given.iter().try_for_each(|parameters| parameters.check(points.dimension()))?;
                given
                    .iter()
                    .enumerate()
                    .map(|(row, parameters)| LocalRecord::new(parameters, points, row))
                    .collect()
            }
        })
    }
}

pub(super) fn rises(nodes: &[f64]) -> bool {
    nodes.len() > 1 && nodes.is_sorted_by(|a, b| a < b)
}

fn interpolate(axes: &[Vec<f64>], channels: &[Channels], place: &Point) -> Channels {
    let mut total = [0.0; 9];
    for corner in 0..1usize << axes.len() {
        let (mut index, mut weight) = (0, 1.0);
        for (axis, nodes) in axes.iter().enumerate() {
            let above = nodes.partition_point(|&node| node < place[axis]).clamp(1, nodes.len() - 1);
            let share =
                ((place[axis] - nodes[above - 1]) / (nodes[above] - nodes[above - 1])).clamp(0.0, 1.0);
            let upper = corner >> axis & 1;
            index = index * nodes.len() + above - 1 + upper;
            weight *= [1.0 - share, share][upper];
        }
        add_weighted(&mut total, weight, &channels[index]);
    }
    total
}
