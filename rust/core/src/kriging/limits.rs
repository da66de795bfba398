//! A moving neighbourhood with a search radius, sectors and a least number of points.
//!
//! The tree holds the places as the model's anisotropy stretches them, so "nearest" means what it does
//! for a plain count. The radius and the sectors are in the user's own coordinates, to which each lag is
//! taken back.

use serde::{Deserialize, Serialize};

use super::settings::MOST_NEIGHBORS;
use crate::geometry::{
    Candidates, Geometry, Matrix3, Point, Points, Search, Tree, TreeNode, difference, dot, tangent_frame,
    transform,
};
use crate::{Progress, Result};

/// The limits of a moving neighbourhood, as in GSLIB and gstat. The default sets none.
///
/// ```
/// use lsm_core::kriging::{KrigingSettings, Neighborhood, Neighbors};
///
/// let mut search = Neighborhood::default();
/// (search.count, search.radius, search.min_points) = (Some(24), Some(500.0), 4);
/// let mut settings = KrigingSettings::default();
/// settings.neighbors = Neighbors::Within(search);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Neighborhood {
    /// The most points, up to 1,000: the nearest under the model's anisotropy of those that the other
    /// limits leave.
    pub count: Option<usize>,
    /// The longest plain distance to a point, in the coordinates' units, or kilometres on the sphere.
    pub radius: Option<f64>,
    /// The most points from each quadrant around the target: each octant in 3-D, and each side on a line.
    pub per_sector: Option<usize>,
    /// A target with fewer points gets NaN. Default 1.
    pub min_points: usize,
}

impl Default for Neighborhood {
    fn default() -> Self {
        Self { count: None, radius: None, per_sector: None, min_points: 1 }
    }
}

impl Neighborhood {
    /// The most points that a target can get among coordinates of this `dimension`. Fails unless the limits are sound.
    pub(crate) fn size(&self, dimension: usize) -> Result<usize> {
        for (name, value) in [("count", self.count), ("per_sector", self.per_sector)] {
            let value = value.unwrap_or(1);
            ensure!(
                (1..=MOST_NEIGHBORS).contains(&value),
                "a Neighborhood's {name} must be from 1 to {MOST_NEIGHBORS}, not {value}"
            );
        }
        let radius = self.radius.unwrap_or(1.0);
        ensure!(radius > 0.0 && radius.is_finite(), "a Neighborhood's radius must be positive, not {radius}");
        let in_sectors = self.per_sector.map_or(MOST_NEIGHBORS, |each| each << dimension);
        let (size, fewest) = (self.count.unwrap_or(MOST_NEIGHBORS).min(in_sectors), self.min_points);
        ensure!(
            (1..=size).contains(&fewest),
            "min_points must be from 1 to {size}, the most points that this Neighborhood holds, not {fewest}"
        );
        Ok(size)
    }

    /// Whether every target gets all of so many `points`, and enough even with one left out.
    pub(super) fn takes_all(&self, points: usize) -> bool {
        (self.radius, self.per_sector) == (None, None)
            && self.count.unwrap_or(MOST_NEIGHBORS) >= points
            && self.min_points < points
    }
}

/// A [`Neighborhood`], prepared for one space.
#[derive(Clone, Debug)]
pub(crate) struct SearchLimits {
    neighborhood: Neighborhood,
    size: usize,
    /// From the coordinates of the search back to the user's.
    unmap: Matrix3,
    geometry: Geometry,
    dimension: usize,
    /// A point this near to the rim or to a sector's edge counts as on it.
    slack: f64,
}

impl SearchLimits {
    /// `search_map` takes `points` to the coordinates of the search, and lengthens no distance.
    pub(super) fn new(neighborhood: Neighborhood, points: &Points, search_map: &Matrix3) -> Result<Self> {
        let (unmap, dimension) = (inverse(search_map), points.dimension());
        let stretch = unmap.iter().map(|row| dot(row, row).sqrt()).fold(1.0, f64::max);
        let (size, slack) = (neighborhood.size(dimension)?, stretch * points.rounding());
        Ok(Self { neighborhood, size, unmap, geometry: points.geometry(), dimension, slack })
    }

    /// The rows of `tree` that serve `place`, of those that `is_allowed`, in rising order. None if they are too few.
    pub(super) fn find<'a>(
        &self,
        tree: &Tree,
        place: &Point,
        is_allowed: &dyn Fn(u32) -> bool,
        search: &'a mut Search,
        progress: &Progress,
    ) -> Option<&'a [u32]> {
        let Neighborhood { count, radius, per_sector, min_points } = self.neighborhood;
        let squared_radius = radius.map_or(f64::INFINITY, |radius| (radius + self.slack).powi(2));
        let disc = Region { limits: self, place, squared_radius, edges: &[], is_allowed };
        let found = match per_sector {
            None => tree.nearest_among(place, self.size, &disc, search),
            Some(each) => {
                let axes = if self.geometry == Geometry::Sphere { tangent_frame(place) } else { self.unmap };
                let mut rows = Vec::new();
                for sector in 0..1 << self.dimension {
                    let edges =
                        [0, 1, 2].map(|axis| Edge::new(axes[axis], sector >> axis & 1 == 1, self.slack));
                    let region = Region { edges: &edges[..self.dimension], ..disc };
                    rows.extend_from_slice(tree.nearest_among(place, each, &region, search));
                }
                rows.sort_unstable();
                let chosen = Region { is_allowed: &|row| rows.binary_search(&row).is_ok(), ..disc };
                tree.nearest_among(place, self.size.min(rows.len()), &chosen, search)
            }
        };
        if count.is_none() && found.len() == MOST_NEIGHBORS {
            progress.warn(format!(
                "some neighbourhoods hold {MOST_NEIGHBORS} points or more, and use only the nearest {MOST_NEIGHBORS}; \
                 give the Neighborhood a count, or use neighbors=\"all\""
            ));
        }
        (found.len() >= min_points).then_some(found)
    }
}

/// The lags on one side of a plane through the target. Those on the plane belong to its positive side, as in gstat.
struct Edge {
    inward: Point,
    /// A lag is inside if it goes farther than this along `inward`.
    start: f64,
}

impl Edge {
    fn new(axis: Point, is_negative: bool, slack: f64) -> Self {
        if is_negative {
            Self { inward: axis.map(|x| -x), start: slack }
        } else {
            Self { inward: axis, start: (-slack).next_down() }
        }
    }
}

/// The disc or ball around a target, or one of its sectors.
#[derive(Clone, Copy)]
struct Region<'a> {
    limits: &'a SearchLimits,
    place: &'a Point,
    squared_radius: f64,
    edges: &'a [Edge],
    is_allowed: &'a dyn Fn(u32) -> bool,
}

impl Candidates for Region<'_> {
    fn may_be_in(&self, node: &TreeNode) -> bool {
        let has_corner_inside = |edge: &Edge| {
            let corner = [0, 1, 2].map(|k| if edge.inward[k] > 0.0 { node.high[k] } else { node.low[k] });
            dot(&edge.inward, &difference(&corner, self.place)) > edge.start
        };
        node.squared_distance(self.place) <= self.squared_radius && self.edges.iter().all(has_corner_inside)
    }

    fn include(&self, point: &Point, row: u32, is_near: bool) -> bool {
        if !is_near {
            return false;
        }
        let lag = difference(point, self.place);
        let plain = transform(&self.limits.unmap, &lag);
        dot(&plain, &plain) <= self.squared_radius
            && self.edges.iter().all(|edge| dot(&edge.inward, &lag) > edge.start)
            && (self.is_allowed)(row)
    }
}

fn inverse(matrix: &Matrix3) -> Matrix3 {
    let cofactor = |row: usize, column: usize| {
        let entry = |down: usize, across: usize| matrix[(row + down) % 3][(column + across) % 3];
        entry(1, 1) * entry(2, 2) - entry(1, 2) * entry(2, 1)
    };
    let determinant: f64 = (0..3).map(|column| matrix[0][column] * cofactor(0, column)).sum();
    std::array::from_fn(|row| std::array::from_fn(|column| cofactor(column, row) / determinant))
}
