//! Places with times, and the data sorted by both.

use std::cmp::Ordering;
use std::ops::{Deref, Range};

use ndarray::{Array2, Axis};
use rayon::prelude::*;

use crate::Result;
use crate::geometry::{Point, compare};
use crate::kriging::Observations;

/// Three Cartesian coordinates and a time.
pub(super) type Event = [f64; 4];

/// A linear map of events, rows first.
pub(super) type Map = [Event; 4];

/// Squares of time lags must not overflow.
const LARGEST_TIME: f64 = 1e40;

#[inline(always)]
pub(super) fn place_of(event: &Event) -> Point {
    [event[0], event[1], event[2]]
}

#[inline(always)]
pub(super) fn lag(a: &Event, b: &Event) -> Event {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3]]
}

#[inline(always)]
pub(super) fn dot(a: &Event, b: &Event) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]
}

#[inline(always)]
pub(super) fn mapped(map: &Map, event: &Event) -> Event {
    [dot(&map[0], event), dot(&map[1], event), dot(&map[2], event), dot(&map[3], event)]
}

/// By place, and then by time.
pub(super) fn in_order(a: &Event, b: &Event) -> Ordering {
    compare(&place_of(a), &place_of(b)).then(a[3].total_cmp(&b[3]))
}

/// A number that depends on `index` and `seed` and looks random (Steele, Lea and Flood's SplitMix).
pub(super) fn scrambled(index: usize, seed: u64) -> u64 {
    let mut bits = (index as u64 + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15) ^ seed.rotate_left(32);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    bits ^ (bits >> 31)
}

/// The events of `places` with the times in `column` of `covariates`, and the other covariates.
pub(super) fn split(
    places: &[Point],
    covariates: &Array2<f64>,
    column: usize,
) -> Result<(Vec<Event>, Array2<f64>)> {
    ensure!(column < covariates.ncols(), "the model has a time, so each place needs one");
    let times = covariates.column(column);
    ensure!(
        times.iter().all(|time| time.abs() <= LARGEST_TIME),
        "times must be finite and at most {LARGEST_TIME:e} in size"
    );
    // Adding zero turns −0 into 0, so that equal times sort together.
    let events = places.iter().zip(times).map(|(&[x, y, z], time)| [x, y, z, time + 0.0]).collect();
    let others: Vec<usize> = (0..covariates.ncols()).filter(|other| *other != column).collect();
    Ok((events, covariates.select(Axis(1), &others)))
}

/// One or more events, sorted by [`in_order`].
#[derive(Debug)]
pub(super) struct Events {
    events: Vec<Event>,
    /// The first row of each place, and then the number of rows.
    starts: Vec<usize>,
    /// The corners of the box that holds them.
    pub low: Event,
    pub high: Event,
    /// The number of different times.
    pub dates: usize,
    /// The median interval between consecutive times; 1 if there is none.
    pub step: f64,
}

impl Deref for Events {
    type Target = [Event];
    fn deref(&self) -> &[Event] {
        &self.events
    }
}

impl Events {
    pub(super) fn new(events: Vec<Event>) -> Self {
        let is_first = |&row: &usize| row == 0 || place_of(&events[row]) != place_of(&events[row - 1]);
        let starts = (0..events.len()).filter(is_first).chain([events.len()]).collect();
        let mut times: Vec<f64> = events.iter().map(|event| event[3]).collect();
        times.par_sort_unstable_by(f64::total_cmp);
        times.dedup();
        let mut intervals: Vec<f64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let step = match intervals.len() {
            0 => 1.0,
            count => *intervals.select_nth_unstable_by((count - 1) / 2, f64::total_cmp).1,
        };
        let (low, high) = bounds(events.iter());
        Self { events, starts, low, high, dates: times.len(), step }
    }

    pub(super) fn place_count(&self) -> usize {
        self.starts.len() - 1
    }

    /// The rows of one place, from its first time to its last.
    pub(super) fn series(&self, place: usize) -> Range<usize> {
        self.starts[place]..self.starts[place + 1]
    }

    /// The first event of each place.
    pub(super) fn firsts(&self) -> impl Iterator<Item = &Event> {
        self.starts[..self.place_count()].iter().map(|&row| &self.events[row])
    }

    pub(super) fn span(&self) -> f64 {
        self.high[3] - self.low[3]
    }

    /// The time in which the region is about covered once: the step between dates for stations, and longer
    /// along a track.
    pub(super) fn period(&self) -> f64 {
        let is_shared = self.len() >= 2 * self.dates;
        if is_shared { self.step } else { self.step.max(self.span() / (self.len() as f64).sqrt()) }
    }

    /// The rows that are at this very place and time.
    pub(super) fn rows_at(&self, event: &Event) -> Range<usize> {
        let end =
            |is_before: fn(Ordering) -> bool| self.partition_point(|own| is_before(in_order(own, event)));
        end(Ordering::is_lt)..end(Ordering::is_le)
    }
}

pub(super) fn bounds<'a>(events: impl Iterator<Item = &'a Event>) -> (Event, Event) {
    let (mut low, mut high) = ([f64::INFINITY; 4], [f64::NEG_INFINITY; 4]);
    for event in events {
        for axis in 0..4 {
            low[axis] = if event[axis] < low[axis] { event[axis] } else { low[axis] };
            high[axis] = if event[axis] > high[axis] { event[axis] } else { high[axis] };
        }
    }
    (low, high)
}

/// Observations of one variable, sorted by place and time.
#[derive(Debug)]
pub(crate) struct Readings {
    pub(super) events: Events,
    /// In the same order, with the time taken out of the covariates.
    pub(crate) data: Observations,
    /// Each row's position among the observations as they were given.
    pub(super) positions: Vec<usize>,
    /// The time's position among their covariates.
    pub(super) time_column: usize,
}

impl Readings {
    pub(crate) fn new(observations: &Observations, time_column: usize) -> Result<Self> {
        ensure!(
            observations.values.ncols() == 1 && !observations.values.iter().any(|value| value.is_nan()),
            "with a time, y must be one column; give a row for each place and time, or fit each column by itself"
        );
        let (events, covariates) = split(&observations.points, &observations.covariates, time_column)?;
        let mut positions: Vec<usize> = (0..events.len()).collect();
        positions.par_sort_unstable_by(|&a, &b| in_order(&events[a], &events[b]).then(a.cmp(&b)));
        let data = Observations { covariates, ..observations.clone() }.select(&positions);
        let events = Events::new(positions.iter().map(|&position| events[position]).collect());
        Ok(Self { events, data, positions, time_column })
    }
}
