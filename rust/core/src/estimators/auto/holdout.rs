//! The rows on which members are checked and forests grow, and what each must be predicted without.
//!
//! A row does without all rows within a radius of it. The radii run from nothing to a few times the map's
//! gap, so the forests learn how errors grow with the gap.

use super::quantiles;
use crate::estimators::{Dataset, Role};
use crate::forest::scramble;
use crate::geometry::squared_distance;
use crate::kriging::ordered::{draws, sample};
use crate::validation::gaps::Footprint;

/// The forests grow from at most this many rows.
const MOST_ROWS: usize = 30_000;

/// Fewer rows than this are made up to it by holding some, or all, out twice.
const FEWEST_ROWS: usize = 5000;

/// This share of the rows do without their own place alone. The others' radii run up to so many gaps.
const ALONE: f64 = 0.4;
const LARGEST_RADIUS: f64 = 2.0;

/// The rows in a square of this many gaps share a key.
const KEY_SIDE: f64 = 0.5;

/// With a time, this share ask about a gap in a record, and as many about the future, up to so many steps long.
const IN_TIME: f64 = 0.15;
const LONGEST_STEPS: f64 = 4.0;

/// What one row must do without.
#[derive(Clone, Copy)]
enum Question {
    /// A new place: all rows within this squared distance, at any time.
    Place(f64),
    /// A gap in a record: the rows of its own place, within this time.
    Gap(f64),
    /// The future: all rows from this long before it.
    Future(f64),
}

pub(super) struct Holdout {
    /// Positions in the data, never falling.
    pub rows: Vec<usize>,
    questions: Vec<Question>,
    footprint: Footprint,
    times: Vec<f64>,
    /// For each row of the data. Near rows share a key, so a tree that is asked about one has seen none of them.
    pub keys: Vec<u64>,
    /// The usual time between one measurement and the next.
    pub step: f64,
}

impl Holdout {
    /// `skipped` are rows of the caller's table, rising.
    pub(super) fn new(data: &Dataset, skipped: &[usize], seed: u64) -> Self {
        let footprint = Footprint::new(data.points());
        let usable: Vec<usize> =
            (0..data.len()).filter(|&at| skipped.binary_search(&data.rows[at]).is_err()).collect();
        let rows: Vec<usize> =
            sample(usable.len(), MOST_ROWS, seed).into_iter().map(|at| usable[at]).collect();
        // A second time, a row takes a radius from the other half of the range.
        let again = sample(rows.len(), FEWEST_ROWS.saturating_sub(rows.len()), seed);
        let mut asked: Vec<(usize, usize)> =
            rows.iter().map(|&row| (row, 0)).chain(again.iter().map(|&at| (rows[at], 1))).collect();
        asked.sort_unstable();
        let times = data.column_of(Role::is_time).map_or(Vec::new(), |times| times.to_vec());
        let mut distinct = super::sorted(times.iter().copied());
        distinct.dedup();
        let step = if distinct.len() > 1 {
            quantiles(distinct.windows(2).map(|pair| pair[1] - pair[0]), [0.5])[0]
        } else {
            0.0
        };
        let (draws, slack) =
            (draws(data.points(), seed).collect::<Vec<_>>(), 2.0 * footprint.places.rounding());
        let question = |&(row, repeat): &(usize, usize)| {
            let chance = |salt: u64| {
                (scramble(scramble((2 * row + repeat) as u64) ^ salt) >> 11) as f64 / (1u64 << 53) as f64
            };
            let length = step * (0.5 + LONGEST_STEPS * chance(1).powi(2));
            let draw = if step > 0.0 { chance(2) } else { draws[row] };
            let draw = (draw + 0.5 * repeat as f64).fract();
            match chance(3) {
                kind if step > 0.0 && kind < IN_TIME => Question::Gap(length),
                kind if step > 0.0 && kind < 2.0 * IN_TIME => Question::Future(length),
                _ => Question::Place(
                    (slack + LARGEST_RADIUS * footprint.gap * ((draw - ALONE) / (1.0 - ALONE)).max(0.0))
                        .powi(2),
                ),
            }
        };
        let key = |square: [i64; 3]| square.into_iter().fold(0, |key, cell| scramble(key ^ cell as u64));
        let keys = footprint.squares(KEY_SIDE * footprint.gap).map(key).collect();
        Self {
            questions: asked.iter().map(question).collect(),
            rows: asked.iter().map(|each| each.0).collect(),
            footprint,
            times,
            keys,
            step,
        }
    }

    /// Whether the held-out row with this index must do without the row `other` of the data.
    pub(super) fn excludes(&self, index: usize, other: usize) -> bool {
        let (row, places) = (self.rows[index], &self.footprint.places);
        match self.questions[index] {
            Question::Place(bound) => squared_distance(&places[row], &places[other]) <= bound,
            Question::Gap(length) => {
                places[row] == places[other] && (self.times[other] - self.times[row]).abs() <= length
            }
            Question::Future(length) => self.times[other] >= self.times[row] - length,
        }
    }

    /// Keeps about `most` of the rows.
    pub(super) fn thin(&mut self, most: usize) {
        let kept = sample(self.rows.len(), most, 0);
        (self.rows, self.questions) = kept.into_iter().map(|at| (self.rows[at], self.questions[at])).unzip();
    }

    pub(super) fn distinct_rows(&self) -> usize {
        self.rows.chunk_by(|a, b| a == b).count()
    }

    pub(super) fn gap(&self) -> f64 {
        self.footprint.gap
    }

    /// How many different places, on the map, the rows have.
    pub(super) fn place_count(&self) -> usize {
        self.rows.chunk_by(|&a, &b| self.footprint.places[a] == self.footprint.places[b]).count()
    }
}
