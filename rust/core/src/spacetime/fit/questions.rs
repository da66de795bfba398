//! The predictions by which a fit is scored: each of one row, with some of the others withheld.

use super::super::Readings;
use super::super::events::{Events, place_of, scrambled};
use crate::geometry::{Geometry, Point, Search, Tree, squared_distance};

/// No gap takes more places or dates than these, nor more than an eighth of them.
const LARGEST_GAP: usize = 256;
const LONGEST_GAP: usize = 32;

/// What a fit maximises.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Criterion {
    /// The likelihood of rows at new places, in gaps of their station's record, and after the last date. Where
    /// the model is wrong, as it always is a little, this keeps the intervals of all three honest.
    HeldOut,
    /// Each row given those before it in a shuffled order (Vecchia 1988).
    Likelihood { restricted: bool },
}

#[derive(Clone, Copy, Debug)]
enum Withheld {
    /// Every row within this squared distance on the map, at any time or depth.
    Places(f64),
    /// The rows of its own place within this time.
    Record(f64),
    /// Every row from this long before it onwards.
    Future(f64),
    /// The rows that come later in the order that this seed gives.
    Later(u64),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Question {
    pub row: usize,
    withheld: Withheld,
}

pub(super) struct Questions<'a> {
    events: &'a Events,
    /// Whether the third coordinate is a depth, which does not count on the map.
    has_depth: bool,
    /// The different places on the map.
    pub on_map: Vec<Point>,
    tree: Tree,
    criterion: Criterion,
    seed: u64,
}

impl<'a> Questions<'a> {
    /// The shares of the held-out questions that are about a new place, and about a later date.
    pub(super) const NEW_PLACES: f64 = 0.5;
    pub(super) const LATER_DATES: f64 = 0.25;

    pub(super) fn new(readings: &'a Readings, criterion: Criterion, seed: u64) -> Self {
        let (events, points) = (&readings.events, &readings.data.points);
        let flattened = |has_depth: bool| {
            let mut places: Vec<Point> =
                events.firsts().map(|event| flat(place_of(event), has_depth)).collect();
            places.dedup();
            places
        };
        // A single profile has only its depths to tell places apart.
        let has_depth =
            points.geometry() == Geometry::Plane && points.dimension() == 3 && flattened(true).len() > 2;
        let on_map = flattened(has_depth);
        Self { events, has_depth, tree: Tree::new(&on_map, points.rounding()), on_map, criterion, seed }
    }

    /// The distance from a place on the map to the farthest of the `count` nearest, itself among them.
    fn radius(&self, place: &Point, count: usize, search: &mut Search) -> f64 {
        let nearest = self.tree.nearest(place, count, search).iter();
        nearest.map(|&other| squared_distance(place, &self.on_map[other as usize])).fold(0.0, f64::max).sqrt()
    }

    /// The median distance on the map from a place to the nearest other.
    pub(super) fn spacing(&self) -> f64 {
        let (mut search, places) =
            (Search::default(), self.on_map.iter().step_by(self.on_map.len() / 500 + 1));
        let mut distances: Vec<f64> = places.map(|place| self.radius(place, 2, &mut search)).collect();
        distances.sort_by(f64::total_cmp);
        distances[distances.len() / 2]
    }

    /// Up to `most` questions, in the order of their rows.
    pub(super) fn draw(&self, most: usize) -> Vec<Question> {
        let mut questions = match self.criterion {
            Criterion::HeldOut => self.held_out(most.min(2 * self.events.len())),
            Criterion::Likelihood { .. } => self.ordered(most),
        };
        questions.sort_by_key(|question| question.row);
        questions
    }

    fn held_out(&self, count: usize) -> Vec<Question> {
        let (events, mut search) = (self.events, Search::default());
        let offset = scrambled(0, self.seed) as f64 / u64::MAX as f64;
        // Multiples of the roots of primes fill a cube evenly.
        let question = |index: usize| {
            let [at, size, kind] =
                [2.0, 3.0, 5.0].map(|prime| (offset + index as f64 * f64::sqrt(prime)).fract());
            let row = ((at * events.len() as f64) as usize).min(events.len() - 1);
            // A gap of at least k has the chance 1/√k: on a map, one twice as wide is half as likely.
            let gap = |available: usize| (size.powi(-2) as usize).min(available / 8).clamp(1, LARGEST_GAP);
            // Half a step keeps rounding away from regular dates.
            let length =
                (gap(events.dates).min(LONGEST_GAP) - 1) as f64 * events.period() + 0.5 * events.step;
            let withheld = if kind < Self::NEW_PLACES {
                let place = flat(place_of(&events[row]), self.has_depth);
                Withheld::Places(
                    (self.radius(&place, gap(self.on_map.len()), &mut search) * 1.000_001).powi(2),
                )
            } else if kind < Self::NEW_PLACES + Self::LATER_DATES {
                Withheld::Future(length)
            } else {
                Withheld::Record(length)
            };
            Question { row, withheld }
        };
        (0..count).map(question).collect()
    }

    /// Only the first rows inform long ranges and lasting offsets, so all of them are kept.
    fn ordered(&self, most: usize) -> Vec<Question> {
        let mut rows = Vec::from_iter(0..self.events.len());
        rows.sort_by_cached_key(|&row| scrambled(row, self.seed));
        if rows.len() > most {
            let rest = rows.split_off(most / 4);
            let count = most - rows.len();
            rows.extend((0..count).map(|index| rest[index * rest.len() / count]));
        }
        rows.into_iter().map(|row| Question { row, withheld: Withheld::Later(self.seed) }).collect()
    }

    /// Whether `row` may serve in answering `question`.
    pub(super) fn admits(&self, question: &Question, row: usize) -> bool {
        let (own, other) = (&self.events[question.row], &self.events[row]);
        match question.withheld {
            Withheld::Places(square) => {
                squared_distance(&flat(place_of(own), self.has_depth), &flat(place_of(other), self.has_depth))
                    > square
            }
            Withheld::Record(length) => {
                (own[3] - other[3]).abs() > length || place_of(own) != place_of(other)
            }
            Withheld::Future(lead) => other[3] < own[3] - lead,
            Withheld::Later(seed) => scrambled(row, seed) < scrambled(question.row, seed),
        }
    }
}

fn flat([x, y, z]: Point, has_depth: bool) -> Point {
    [x, y, if has_depth { 0.0 } else { z }]
}
