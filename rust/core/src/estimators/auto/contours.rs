//! Whether the data were digitised from contours.
//!
//! Every held-out row then lies on a contour, and the map's cells between them. A forest, or normal scores,
//! would learn that only the contours' levels occur, score well, and draw terraces.

use crate::estimators::{Dataset, Role};
use crate::geometry::{Search, Tree, squared_distance};
use crate::kriging::ordered::sample;
use crate::validation::gaps::Footprint;

const PROBES: usize = 500;

/// A row on a contour has a level in common with its nearest neighbour, which is nearer than this many gaps.
const CLOSE: f64 = 1.5;

/// The share of the rows that must be so.
const SHARE: f64 = 0.8;

/// Rows with the commonest value say nothing, since dry gauges and empty hauls also come in runs.
pub(super) fn lies_on_contours(data: &Dataset) -> bool {
    let (points, values) = (data.points(), data.observations.values.column(0));
    if points.dimension() != 2 || data.column_of(Role::is_time).is_some() {
        return false;
    }
    let sorted = super::sorted(values.iter().copied());
    let levels = || sorted.chunk_by(|a, b| a == b);
    let commonest = levels().max_by_key(|level| level.len()).map(|level| level[0]);
    let rows: Vec<usize> = (0..data.len()).filter(|&row| Some(values[row]) != commonest).collect();
    if levels().count() < 3 || 2 * levels().count() > data.len() {
        return false;
    }
    let (tree, mut search, reach) =
        (Tree::new(points, points.rounding()), Search::default(), CLOSE * Footprint::new(points).gap);
    let mut is_on_one = |row: usize| {
        let nearest = tree.nearest_where(&points[row], 1, &|other| points[other] != points[row], &mut search);
        nearest.iter().any(|&other| {
            values[other as usize] == values[row]
                && squared_distance(&points[row], &points[other as usize]) < reach * reach
        })
    };
    let probes = sample(rows.len(), PROBES, 0);
    let share = probes.iter().filter(|&&at| is_on_one(rows[at])).count() as f64 / probes.len() as f64;
    share >= SHARE
}
