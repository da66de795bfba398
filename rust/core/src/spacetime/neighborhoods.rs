//! Which rows serve a target.
//!
//! The nearest rows by any one distance are all of one station, or all of one date. So a neighbourhood takes
//! some of each kind: the nearest places at the nearest date; near and far dates of the nearest few places,
//! which tell their lasting offsets from noise; and the nearest under each joint structure.

use super::events::{Event, Events, Map, dot, lag, mapped, scrambled};
use super::kernel::{Domain, Terms};
use super::tree::EventTree;

/// One row in this many is drawn to stand for its surroundings at a distance. In a gap the nearest rows all
/// lie on one side, and these reach the others.
const THINNING: u64 = 8;

/// The rows to take from the record of one place. The nearest place gives twice as many.
const ROWS_PER_PLACE: usize = 4;

/// Along a record, each step away from the target's time is this many times as long as the last.
const STRIDE_GROWTH: usize = 3;

/// The share of a neighbourhood that each kind of search fills. The steepest structure's takes the rest.
/// Saved models rely on these.
const DATE_SHARE: f64 = 0.25;
const RECORDS_SHARE: f64 = 0.25;
const SECOND_SHARE: f64 = 0.1875;
const THINNED_SHARE: f64 = 0.125;

#[derive(Debug)]
pub(super) struct Neighborhoods {
    /// Under the steepest structure.
    first: EventTree,
    /// Under the next one, if there is one.
    second: Option<EventTree>,
    thinned: EventTree,
    /// One step in time counts as much as the whole region.
    by_date: EventTree,
    /// Has an entry for each place.
    by_place: EventTree,
}

fn without_time(map: &Map) -> Map {
    map.map(|[x, y, z, _]| [x, y, z, 0.0])
}

/// The metrics of up to two joint structures. A model with none gets one from its spatial and temporal parts.
fn joint_maps(terms: &Terms, events: &Events) -> Vec<Map> {
    let joint = terms.structures(Domain::Joint);
    if !joint.is_empty() {
        return joint.iter().take(2).map(|term| term.map).collect();
    }
    let sides = lag(&events.high, &events.low);
    let rate = |length: f64| if length > 0.0 { length.recip() } else { 1.0 };
    let mut map = terms.structures(Domain::Space).first().map_or_else(
        || {
            let rate = rate(sides[0].hypot(sides[1]).hypot(sides[2]));
            [[rate, 0.0, 0.0, 0.0], [0.0, rate, 0.0, 0.0], [0.0, 0.0, rate, 0.0], [0.0; 4]]
        },
        |term| term.map,
    );
    map[3][3] = terms.structures(Domain::Time).first().map_or(rate(sides[3]), |term| term.map[0][3]);
    vec![map]
}

impl Neighborhoods {
    pub(super) fn new(terms: &Terms, events: &Events) -> Self {
        let maps = joint_maps(terms, events);
        let broadest = maps[maps.len() - 1];
        let sides = lag(&events.high, &events.low);
        let mut by_date = without_time(&broadest);
        let across = mapped(&by_date.map(|row| row.map(f64::abs)), &sides);
        by_date[3][3] = Some(dot(&across, &across).sqrt()).filter(|d| *d > 0.0).unwrap_or(1.0) / events.step;
        let by_place = terms.structures(Domain::Space).first().map_or(maps[0], |term| term.map);

        let all = || events.iter().copied().zip(0..);
        let tree = |map: Map| EventTree::new(map, events.low, all().collect());
        let drawn = all().filter(|entry| scrambled(entry.1 as usize, 0).is_multiple_of(THINNING)).collect();
        let (first, by_date) = rayon::join(|| tree(maps[0]), || tree(by_date));
        Self {
            first,
            second: maps.get(1).copied().map(tree),
            thinned: EventTree::new(broadest, events.low, drawn),
            by_date,
            by_place: EventTree::new(
                without_time(&by_place),
                events.low,
                events.firsts().copied().zip(0..).collect(),
            ),
        }
    }

    /// The metrics under which rows are sought, but for that of the places.
    pub(super) fn metrics(&self) -> Vec<Map> {
        [&self.first, &self.by_date].into_iter().chain(&self.second).map(|tree| tree.map).collect()
    }

    /// A key that is similar for targets with similar neighbourhoods.
    pub(super) fn locality(&self, target: &Event) -> usize {
        self.first.leaf(target)
    }

    /// Replaces `found` by `count` of the rows that `admits` accepts, or by all of them if there are fewer.
    pub(super) fn find(
        &self,
        events: &Events,
        target: &Event,
        count: usize,
        admits: &dyn Fn(usize) -> bool,
        found: &mut Vec<u32>,
    ) {
        found.clear();
        if count >= events.len() {
            found.extend((0..events.len()).filter(|&row| admits(row)).map(|row| row as u32));
            return;
        }
        let share = |share: f64| (share * count as f64) as usize;
        let add = |tree: &EventTree, target: &Event, count: usize, found: &mut Vec<u32>| {
            let rows = tree.nearest(target, count, &|row| admits(row) && !holds(found, row));
            found.extend(rows.map(|row| row as u32));
        };
        let [x, y, z, time] = *target;
        add(&self.by_date, &[x, y, z, time.clamp(events.low[3], events.high[3])], share(DATE_SHARE), found);
        self.add_records(events, target, share(RECORDS_SHARE), admits, found);
        if let Some(second) = &self.second {
            add(second, target, share(SECOND_SHARE), found);
        }
        let far = share(THINNED_SHARE);
        add(&self.first, target, count - far - found.len(), found);
        add(&self.thinned, target, far, found);
        add(&self.first, target, count - found.len(), found);
    }

    /// Adds up to `count` rows from the records of the nearest places.
    fn add_records(
        &self,
        events: &Events,
        target: &Event,
        count: usize,
        admits: &dyn Fn(usize) -> bool,
        found: &mut Vec<u32>,
    ) {
        let (end, usual) = (found.len() + count, events.len() / events.place_count());
        let has_row = |place: usize| events.series(place).any(|row| admits(row) && !holds(found, row));
        let places = self.by_place.nearest(target, count.div_ceil(usual.min(ROWS_PER_PLACE)), &has_row);
        for (index, place) in places.enumerate() {
            let (series, wanted) = (events.series(place), ROWS_PER_PLACE * if index == 0 { 2 } else { 1 });
            let (end, times) = (end.min(found.len() + wanted), &events[series.clone()]);
            let middle = series.start + times.partition_point(|event| event[3] < target[3]);
            let (mut earlier, mut later) = ((series.start..middle).rev(), middle..series.end);
            let mut stride = 1;
            while found.len() < end && earlier.len() + later.len() > 0 {
                for side in [&mut earlier as &mut dyn Iterator<Item = usize>, &mut later] {
                    if found.len() < end {
                        let mut open = &mut *side;
                        let row = Iterator::find(&mut open, |&row| admits(row) && !holds(found, row));
                        found.extend(row.map(|row| row as u32));
                        side.nth(stride - 1);
                    }
                }
                stride = stride.saturating_mul(STRIDE_GROWTH);
            }
        }
    }
}

#[inline(always)]
fn holds(rows: &[u32], row: usize) -> bool {
    // With no early exit, the comparisons become vector instructions.
    rows.iter().fold(false, |found, own| found | (*own == row as u32))
}
