//! How far a map's cells lie from the data, and folds whose held-out rows lie as far from the rest.
//!
//! Leaving one row out tests a map one step along a survey line, and its user reads it between the lines
//! (Milà and others 2022; Linnenbrink and others 2024).

use std::collections::BTreeMap;

use super::Fold;
use crate::Result;
use crate::geometry::{EARTH_RADIUS, Geometry, Point, Points, Search, Tree, dot, squared_distance};
use crate::kriging::ordered::stable_sample;
use crate::numeric::generator::Generator;

/// The cells that stand for the map.
const CELLS: usize = 1000;

/// A cell counts as part of the map within this share of the data's diagonal from a datum.
const NEAR: f64 = 0.08;

/// The steps of an even sequence in the unit cube: powers of the root of x⁴ = x + 1 (Roberts 2018).
const STEPS: Point = [0.819_172_513_396_164_4, 0.671_043_606_703_789_2, 0.549_700_477_901_970_3];

/// The sides that folds try for their squares, in gaps. At the first, each place is a square of its own.
const SIDES: [f64; 8] = [1e-6, 1.0, 1.5, 2.2, 3.3, 5.0, 7.5, 11.0];

/// The places as a map shows them, without depth, so that the rows of one hole lie together.
#[derive(Clone)]
pub(crate) struct Footprint {
    pub places: Points,
    /// The median distance from the map's cells to the nearest place.
    pub gap: f64,
}

fn median(mut values: Vec<f64>) -> Option<f64> {
    let middle = values.len() / 2;
    (!values.is_empty()).then(|| *values.select_nth_unstable_by(middle, f64::total_cmp).1)
}

fn distances<'a>(from: impl Iterator<Item = Point> + 'a, to: &'a [Point]) -> impl Iterator<Item = f64> + 'a {
    let (tree, mut search) = (Tree::new(to, 0.0), Search::default());
    from.map(move |place| {
        squared_distance(&place, &to[tree.nearest(&place, 1, &mut search)[0] as usize]).sqrt()
    })
}

impl Footprint {
    pub(crate) fn new(points: &Points) -> Self {
        let on_sphere = points.geometry() == Geometry::Sphere;
        let flat =
            points.like(points.iter().map(|&[x, y, z]| [x, y, if on_sphere { z } else { 0.0 }]).collect());
        // A single hole is a line.
        let places = if flat.extent() > 0.0 { flat } else { points.clone() };
        let ((low, high), reach) = (places.bounds(), NEAR * places.extent());
        let cell = |index: usize| {
            let share = |axis: usize| (0.5 + index as f64 * STEPS[axis]).fract();
            let cell: Point = std::array::from_fn(|axis| low[axis] + share(axis) * (high[axis] - low[axis]));
            if on_sphere { cell.map(|x| x * EARTH_RADIUS / dot(&cell, &cell).sqrt().max(1e-9)) } else { cell }
        };
        let near = distances((1..=CELLS).map(cell), &places).filter(|distance| *distance <= reach).collect();
        Self { gap: median(near).unwrap_or(reach), places }
    }

    /// For each row, the square of this side that it lies in.
    pub(crate) fn squares(&self, side: f64) -> impl Iterator<Item = [i64; 3]> {
        // The odd offset keeps the edges off the rows of a grid.
        let (low, side) = (self.places.bounds().0, side.max(f64::MIN_POSITIVE));
        self.places
            .iter()
            .map(move |place| std::array::from_fn(|axis| ((place[axis] - low[axis]) / side + 0.377) as i64))
    }

    /// Each row's fold, or `None` with fewer squares than folds. Crowded squares go first, each to the emptiest fold.
    fn deal(&self, side: f64, folds: usize, seed: u64) -> Option<Vec<usize>> {
        let mut squares = BTreeMap::<_, Vec<usize>>::new();
        self.squares(side).zip(0..).for_each(|(square, row)| squares.entry(square).or_default().push(row));
        let mut generator = Generator::new(seed);
        let mut squares: Vec<_> = squares
            .into_values()
            .map(|rows| (rows.len() as f64 * (1.0 + generator.uniform()), rows))
            .collect();
        squares.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (mut loads, mut fold_of) = (vec![0; folds], vec![0; self.places.len()]);
        for (_, rows) in &squares {
            let emptiest = (0..folds).min_by_key(|&fold| loads[fold])?;
            loads[emptiest] += rows.len();
            rows.iter().for_each(|&row| fold_of[row] = emptiest);
        }
        (squares.len() >= folds).then_some(fold_of)
    }

    /// The median distance from a held-out row to the rest, over the first few folds.
    fn held_out_distance(&self, fold_of: &[usize], folds: usize) -> f64 {
        let (probes, mut found) = (stable_sample(&self.places, 4 * CELLS, 0), Vec::new());
        for fold in 0..folds.min(3) {
            let rest: Vec<Point> =
                self.places.iter().zip(fold_of).filter(|row| *row.1 != fold).map(|row| *row.0).collect();
            found.extend(distances(
                probes.iter().filter(|&&row| fold_of[row] == fold).map(|&row| self.places[row]),
                &rest,
            ));
        }
        median(found).unwrap_or(0.0)
    }
}

/// Folds of whole squares, whose side is chosen so that the held-out rows lie about as far from the rest as
/// the map's cells lie from the data. Rows at one place, and all depths of one hole, stay together.
pub fn gap_folds(points: &Points, count: usize, seed: u64) -> Result<Vec<Fold>> {
    ensure!(count >= 2 && !points.is_empty(), "there must be 2 or more folds, and some places");
    let (footprint, mut best) = (Footprint::new(points), None::<(f64, Vec<usize>)>);
    for side in SIDES {
        let Some(fold_of) = footprint.deal(side * footprint.gap, count, seed) else { break };
        let excess = footprint.held_out_distance(&fold_of, count) - footprint.gap;
        if best.as_ref().is_none_or(|best| excess.abs() < 0.999 * best.0) {
            best = Some((excess.abs(), fold_of));
        }
        if excess >= 0.0 {
            break;
        }
    }
    let (_, fold_of) = best.ok_or_else(|| {
        crate::Error::InvalidInput(format!(
            "there are fewer different places than the {count} folds; ask for fewer"
        ))
    })?;
    let fold = |fold: usize| {
        let (test, training) = (0..points.len()).partition(|&row| fold_of[row] == fold);
        Fold { training, test }
    };
    Ok((0..count).map(fold).collect())
}
