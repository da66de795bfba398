//! Conditional simulation in space and time: the prediction, plus the error of kriging an unconditional draw.

use ndarray::{Array2, Array3, ArrayView2, s};
use rayon::prelude::*;

use super::SpaceTimePredictor;
use super::events::{Event, Events, in_order, place_of, scrambled};
use super::kernel::{Domain, Terms};
use super::local::Solved;
use super::neighborhoods::Neighborhoods;
use super::predictor::Prepared;
use crate::geometry::{Geometry, Points};
use crate::kriging::Targets;
use crate::kriging::ordered::{Conditionals, NO_NEIGHBOR};
use crate::numeric::require_memory;
use crate::simulate::noise::{Noise, Purpose};
use crate::simulate::sampler::Sampler;
use crate::simulate::{VALUES_PER_CHUNK, copies_of_mean};
use crate::{Progress, Result};

/// How many earlier events each is given, where there are too many to draw at once.
const NEIGHBORS: usize = 48;

const TARGETS_PER_TASK: usize = 256;

/// How one target's error follows from a draw.
struct LinearError {
    rows: Vec<u32>,
    weights: Vec<f64>,
    trend_loadings: Vec<f64>,
    /// The root of the factor on its variances.
    scale: f64,
}

/// Each of `events` given up to `count` of those before it in a shuffled order.
fn shuffled_conditionals(
    terms: &Terms,
    events: &[Event],
    count: usize,
    progress: &Progress,
) -> Result<Conditionals> {
    let mut rows = Vec::from_iter(0..events.len());
    rows.par_sort_by(|&a, &b| in_order(&events[a], &events[b]));
    let sorted = Events::new(rows.iter().map(|&row| events[row]).collect());
    let (neighborhoods, turn) = (Neighborhoods::new(terms, &sorted), |at: usize| scrambled(at, 2));
    let mut order = Vec::from_iter(0..rows.len());
    order.par_sort_by_key(|&at| turn(at));
    let mut members = vec![NO_NEIGHBOR; rows.len() * (count + 1)];
    members.par_chunks_mut(count + 1).zip(order).try_for_each_init(Vec::new, |found, (members, at)| {
        neighborhoods.find(&sorted, &sorted[at], count, &|other| turn(other) < turn(at), found);
        members.iter_mut().zip(&*found).for_each(|(member, other)| *member = rows[*other as usize] as u32);
        members[count] = rows[at] as u32;
        progress.check()
    })?;
    Ok(Conditionals { count, members })
}

impl SpaceTimePredictor {
    /// `count` fields given the data, of shape (fields, targets, 1), with the mean and the variance of a prediction.
    pub(crate) fn fields(
        &self,
        targets: &Targets,
        count: usize,
        seed: u64,
        include_noise: bool,
        progress: &Progress,
    ) -> Result<Array3<f64>> {
        let mut fields = copies_of_mean(count, targets, 1, || Ok(self.run(targets, false, progress)?.mean))?;
        if fields.is_empty() || self.variance_factor == 0.0 {
            return Ok(fields);
        }
        let (prepared, readings) = (self.prepare(targets)?, &self.readings);
        let errors = if self.dense.is_some() { Vec::new() } else { self.linear_errors(targets, progress)? };
        // Only the rows that serve some target are drawn.
        let mut is_used = vec![self.dense.is_some(); readings.events.len()];
        errors.iter().flat_map(|error| &error.rows).for_each(|&row| is_used[row as usize] = true);
        let used: Vec<usize> = (0..is_used.len()).filter(|&row| is_used[row]).collect();
        let mut column_of = vec![0; is_used.len()];
        used.iter().enumerate().for_each(|(column, &row)| column_of[row] = column);

        let events: Vec<Event> =
            used.iter().map(|&row| readings.events[row]).chain(prepared.events.clone()).collect();
        let [lasting, shared, sampler] = self.samplers(&events, progress)?;
        let mut noise = self.kernel.sites(&events, true).noise;
        noise.iter_mut().zip(&used).for_each(|(noise, &row)| *noise += readings.data.error_variance[row]);
        if !include_noise {
            noise[used.len()..].fill(0.0);
        }

        let free: Vec<usize> =
            (0..prepared.events.len()).filter(|&at| self.datum(&prepared.events[at]).is_none()).collect();
        progress.stage("simulating", count);
        let chunk = (VALUES_PER_CHUNK / events.len()).max(1);
        for first in (0..count).step_by(chunk) {
            let numbers = first..count.min(first + chunk);
            let mut draws = sampler.draw(seed, numbers.clone(), progress)?;
            for (index, part) in [&lasting, &shared].into_iter().enumerate() {
                draws += &part.draw(scrambled(index, seed), numbers.clone(), &progress.quiet())?;
            }
            sampler.add_noise(&mut draws, &noise, seed, first, progress)?;
            let from_all = self.krige_from_all(draws.slice(s![.., ..used.len()]), &prepared, progress)?;
            let mut own = fields.slice_mut(s![numbers, .., 0]);
            let own =
                own.as_slice_mut().expect("fields are contiguous").par_chunks_mut(prepared.events.len());
            own.enumerate().try_for_each(|(index, field)| {
                let (draw, mut normal) =
                    (draws.row(index), Noise::new(seed, Purpose::Trend).stream(first + index, 0));
                let of_trend: Vec<f64> = (0..self.trend.columns.ncols()).map(|_| normal()).collect();
                for &target in &free {
                    let drawn = draw[used.len() + target];
                    field[target] += match &from_all {
                        Some(kriged) => drawn - kriged[(target, index)],
                        None => {
                            let LinearError { rows, weights, trend_loadings, scale } = &errors[target];
                            let kriged = rows
                                .iter()
                                .zip(weights)
                                .map(|(&row, weight)| weight * draw[column_of[row as usize]]);
                            let trend =
                                trend_loadings.iter().zip(&of_trend).map(|(loading, error)| loading * error);
                            scale * (drawn - kriged.sum::<f64>() + trend.sum::<f64>())
                        }
                    };
                }
                progress.check()
            })?;
        }
        Ok(fields)
    }

    /// For the terms of space alone, those of time alone, and the rest. Drawn together and one event after another,
    /// a station's offset or a date's shock would not stay quite the same.
    fn samplers(&self, events: &[Event], progress: &Progress) -> Result<[Sampler; 3]> {
        let places = self.readings.data.points.like(events.iter().map(place_of).collect());
        let times = Points::new(
            Array2::from_shape_fn((events.len(), 1), |(row, _)| events[row][3]).view(),
            Geometry::Plane,
        )?;
        let [lasting, shared, rest] =
            [Domain::Space, Domain::Time, Domain::Joint].map(|domain| self.kernel.part(domain));
        let conditionals = |rows: &[usize], widening: usize| {
            let events: Vec<Event> = rows.iter().map(|&row| events[row]).collect();
            shuffled_conditionals(&rest.terms, &events, widening * NEIGHBORS, progress)
        };
        Ok([
            Sampler::new(&lasting.sites(events, true), &places, progress)?,
            Sampler::new(&shared.sites(events, true), &times, progress)?,
            Sampler::with_conditionals(&rest.sites(events, true), &places, &conditionals, progress)?,
        ])
    }

    /// Targets by fields, if all rows serve each target. `draws` is fields by rows.
    fn krige_from_all(
        &self,
        draws: ArrayView2<f64>,
        targets: &Prepared,
        progress: &Progress,
    ) -> Result<Option<Array2<f64>>> {
        let Some((system, _)) = &self.dense else { return Ok(None) };
        Ok(Some(
            system.predict(&system.solve(draws.t()), &self.query(targets, false), &progress.quiet())?.mean,
        ))
    }

    fn linear_errors(&self, targets: &Targets, progress: &Progress) -> Result<Vec<LinearError>> {
        let count = targets.points.len();
        let bytes = 12.0 * count as f64 * self.local.count as f64;
        require_memory(bytes, &format!("simulating at {count} places"), "use fewer places")?;
        let task = |rows: &[usize]| {
            let (targets, mut found) = (self.prepare(&targets.select(rows))?, Vec::new());
            let mut visit = |target: usize, solved: Solved| {
                found.push(LinearError {
                    rows: solved.rows.to_vec(),
                    weights: solved.weights.to_vec(),
                    trend_loadings: self.trend_loadings(targets.design.row(target), &solved),
                    scale: self.factor(&solved).sqrt(),
                });
            };
            let query = (&targets.events[..], &targets.sites);
            self.local.solve(
                &self.readings.events,
                query,
                self.metric(),
                &|_, _| true,
                &mut visit,
                progress,
            )?;
            Ok(found)
        };
        let found: Vec<_> =
            Vec::from_iter(0..count).par_chunks(TARGETS_PER_TASK).map(task).collect::<Result<_>>()?;
        Ok(found.into_iter().flatten().collect())
    }
}
