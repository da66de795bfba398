//! How much lies in a zone, and how much of the zone lies above a threshold.
//!
//! Estimates are sums of the predictive distributions, so they agree with the map. Intervals come from
//! conditional simulation. An interval needs only its own zone's joint distribution, so zones are simulated a
//! few at a time, which bounds the memory. Nothing here depends on the kind of model.

mod tally;
mod zone;

use std::ops::Range;

use ndarray::{Array2, Array3, ArrayView2, Axis, s};
use rayon::prelude::*;

use self::tally::{Expected, Tally};
pub use self::zone::Zone;
use super::FittedModel;
use crate::kriging::Targets;
use crate::numeric::generator::Generator;
use crate::numeric::require_memory;
use crate::validation::Scores;
use crate::{Progress, Result};

/// All the zones together are simulated at about this many points for each observation. A point's own
/// variation then adds a few per cent at most to an interval.
const POINTS_PER_OBSERVATION: usize = 16;
const FEWEST_IN_ALL: usize = 8192;
const FEWEST_IN_A_ZONE: usize = 64;
/// The most points that are simulated together, and so the most in one zone.
const MOST_SIMULATED: usize = 1 << 15;
/// Predictions cost less than fields do, so the estimates use this many points for each simulated one.
const PREDICTED_PER_SIMULATED: usize = 3;
const MOST_PREDICTED_BY_DEFAULT: usize = 1 << 20;
/// The points predicted at a time, and the values simulated at a time.
const POINTS_PER_CALL: usize = 1 << 16;
const VALUES_PER_CALL: usize = 1 << 23;

/// Settings of [`FittedModel::totals`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TotalsSettings {
    /// The values above which to measure areas. Default none.
    pub thresholds: Vec<f64>,
    /// The probability of the intervals. Default 0.95.
    pub level: f64,
    /// The number of simulated fields. Default 500.
    pub fields: usize,
    /// Whether the nugget is variation on the ground, as it is by default. It then counts in the area above a
    /// threshold, and under a transform it changes the mean. The sampling noise of counts is always left out.
    pub include_noise: bool,
    /// Seeds the fields.
    pub seed: u64,
    /// Known amounts to add to the model's values, targets by columns: a regression's predictions, if the model is of
    /// its residuals. Default none.
    pub offsets: Option<Array2<f64>>,
}

impl Default for TotalsSettings {
    fn default() -> Self {
        Self {
            thresholds: Vec::new(),
            level: Scores::LEVEL,
            fields: 500,
            include_noise: true,
            seed: 0,
            offsets: None,
        }
    }
}

impl TotalsSettings {
    fn check(&self) -> Result<()> {
        let Self { level, fields, .. } = *self;
        ensure!(0.0 < level && level < 1.0, "level must lie between 0 and 1, such as 0.95, not {level}");
        ensure!(self.thresholds.iter().all(|value| value.is_finite()), "thresholds must be finite numbers");
        // With fewer, the interval's ends lie beyond the lowest and the highest field.
        let fewest = ((1.0 + level) / (1.0 - level) - 1e-6).ceil().max(2.0);
        ensure!(
            fields as f64 >= fewest,
            "an interval of level {level} takes at least {fewest} fields, not {fields}; raise n, or lower level"
        );
        Ok(())
    }
}

/// A quantity's estimate, and its prediction interval.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The expected value.
    pub value: f64,
    /// The interval's lower end.
    pub lower: f64,
    /// Its upper end.
    pub upper: f64,
}

impl Estimate {
    const MISSING: Self = Self { value: f64::NAN, lower: f64::NAN, upper: f64::NAN };

    fn times(self, factor: f64) -> Self {
        Self { value: factor * self.value, lower: factor * self.lower, upper: factor * self.upper }
    }
}

/// The part of a zone that lies above one threshold.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Above {
    /// Its area: the tonnage of a grade-tonnage curve.
    pub area: Estimate,
    /// Its mean: the grade. NaN if no field passed the threshold.
    pub mean: Estimate,
}

/// One column of the values in one zone. The estimates are NaN if the zone has no area.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ZoneTotals {
    /// The zone's length, area or volume, less any part that gets no prediction.
    pub area: f64,
    /// The mean over that area.
    pub mean: Estimate,
    /// The mean times the area.
    pub total: Estimate,
    /// One for each threshold.
    pub above: Vec<Above>,
}

impl FittedModel {
    /// How many of its [`Zone::points`] each of these zones needs. A zone gets its share by area or an equal
    /// share, whichever is more.
    pub fn points_for_totals(&self, areas: &[f64]) -> Vec<usize> {
        let in_all = (POINTS_PER_OBSERVATION * self.data.len())
            .clamp(FEWEST_IN_ALL, MOST_PREDICTED_BY_DEFAULT / PREDICTED_PER_SIMULATED);
        let whole: f64 = areas.iter().sum();
        let count = |area: &f64| {
            let share = (area / whole).max(1.0 / areas.len() as f64);
            PREDICTED_PER_SIMULATED * ((share * in_all as f64).round() as usize).max(FEWEST_IN_A_ZONE)
        };
        areas.iter().map(count).collect()
    }

    /// For each zone, and each column of the values: the mean, the total, and the parts above the thresholds.
    ///
    /// `targets` holds the [`Zone::points`] of one zone after another, with their covariates. `zones` gives each
    /// one's area and its number of points.
    ///
    /// ```
    /// use lsm_core::estimators::{Dataset, Estimator, Kriging, TotalsSettings, Zone};
    /// use lsm_core::{Progress, geometry::Geometry};
    ///
    /// let places = ndarray::Array2::from_shape_fn((40, 1), |(row, _)| row as f64 / 4.0);
    /// let data = Dataset::from_arrays(places.view(), Geometry::Plane, places.sin().view())?;
    /// let progress = Progress::default();
    /// let model = Kriging::default().fit(&data, &progress)?;
    ///
    /// let zone = Zone::between(&[0.0], &[std::f64::consts::PI], Geometry::Plane)?;
    /// let targets = model.targets(zone.points(300)?.view())?;
    /// let found = model.totals(&targets, &[(zone.area(), 300)], &TotalsSettings::default(), &progress)?;
    /// assert!((found[0][0].total.value - 2.0).abs() < 0.05);
    /// # Ok::<(), lsm_core::Error>(())
    /// ```
    pub fn totals(
        &self,
        targets: &Targets,
        zones: &[(f64, usize)],
        settings: &TotalsSettings,
        progress: &Progress,
    ) -> Result<Vec<Vec<ZoneTotals>>> {
        settings.check()?;
        ensure!(
            targets.are_points() && zones.iter().map(|zone| zone.1).sum::<usize>() == targets.points.len(),
            "the targets must be the zones' points, one zone after another"
        );
        let shape = (targets.points.len(), self.data.observations.values.ncols());
        ensure!(
            settings
                .offsets
                .as_ref()
                .is_none_or(|own| own.dim() == shape && own.iter().all(|each| each.is_finite())),
            "offsets must be finite, and of shape {shape:?}"
        );
        let settings = &TotalsSettings {
            include_noise: settings.include_noise && !self.is_of_counts(),
            ..settings.clone()
        };
        progress.stage("simulating the zones", targets.points.len());
        let (mut found, mut seeds, mut first) = (Vec::new(), Generator::new(settings.seed), 0);
        let mut waiting = zones;
        while !waiting.is_empty() {
            let mut simulated = 0;
            let fits = |(index, zone): &(usize, &(f64, usize))| {
                simulated += zone.1.div_ceil(stride(zone.1)).max(1);
                *index == 0 || simulated <= MOST_SIMULATED
            };
            let (batch, rest) = waiting.split_at(waiting.iter().enumerate().take_while(fits).count());
            let rows = first..first + batch.iter().map(|zone| zone.1).sum::<usize>();
            let own = targets.select(&rows.clone().collect::<Vec<_>>());
            let offsets = settings.offsets.as_ref().map(|offsets| offsets.slice(s![rows.clone(), ..]));
            found.extend(self.batch_totals(&own, offsets, batch, settings, &mut seeds, &progress.quiet())?);
            progress.advance(rows.len())?;
            (waiting, first) = (rest, rows.end);
        }
        Ok(found)
    }

    /// Whether a new observation's noise is that of counting, which is no property of the ground.
    pub(super) fn is_of_counts(&self) -> bool {
        self.parameters.composite().is_some_and(|composite| composite.is_of_counts())
    }

    /// Targets by columns by layers: the prediction, and then the probability of passing each threshold.
    fn expectations(
        &self,
        targets: &Targets,
        offsets: Option<ArrayView2<f64>>,
        settings: &TotalsSettings,
        progress: &Progress,
    ) -> Result<Array3<f64>> {
        let (count, columns) = (targets.points.len(), self.data.observations.values.ncols());
        let layers = 1 + settings.thresholds.len();
        require_memory(
            8.0 * count as f64 * columns as f64 * layers as f64,
            &format!("summing {count} points"),
            "use a larger spacing, or fewer thresholds",
        )?;
        let mut table = Array3::zeros((count, columns, layers));
        for start in (0..count).step_by(POINTS_PER_CALL) {
            let rows = start..count.min(start + POINTS_PER_CALL);
            let some = targets.select(&rows.clone().collect::<Vec<_>>());
            let distribution = self.predict_distribution(&some, settings.include_noise, progress)?;
            let offsets =
                offsets.map_or(ndarray::aview2(&[[0.0]]), |all| all.slice_move(s![rows.clone(), ..]));
            table
                .slice_mut(s![rows.clone(), .., 0])
                .assign(&(distribution.moments(progress)?.mean + offsets));
            for (layer, threshold) in (1..).zip(&settings.thresholds) {
                let passing = distribution.exceedance((*threshold - &offsets).view(), progress)?;
                table.slice_mut(s![rows.clone(), .., layer]).assign(&passing);
            }
        }
        Ok(table)
    }

    fn batch_totals(
        &self,
        targets: &Targets,
        offsets: Option<ArrayView2<f64>>,
        zones: &[(f64, usize)],
        settings: &TotalsSettings,
        seeds: &mut Generator,
        progress: &Progress,
    ) -> Result<Vec<Vec<ZoneTotals>>> {
        let table = self.expectations(targets, offsets, settings, progress)?;
        let (_, columns, layers) = table.dim();
        require_memory(
            16.0 * (zones.len() * columns * layers) as f64 * settings.fields as f64,
            &format!("summing {} fields", settings.fields),
            "lower n, or use fewer thresholds",
        )?;
        let (mut simulated, mut first) = (Vec::new(), 0);
        // For each zone and column: its rows among the simulated ones, its area, and its sums.
        let mut tallies: Vec<(Range<usize>, f64, Tally)> = Vec::new();
        for &(area, count) in zones {
            // A search neighbourhood may leave some points without a prediction.
            let is_predicted = |row: &usize| table.slice(s![*row, .., 0]).iter().all(|mean| !mean.is_nan());
            let known: Vec<usize> = (first..first + count).filter(is_predicted).collect();
            let step = stride(known.len());
            let chosen: Vec<usize> = known.iter().copied().skip(step / 2).step_by(step).collect();
            let area = if known.len() == count { area } else { area * known.len() as f64 / count as f64 };
            for column in table.axis_iter(Axis(1)) {
                let [all, some] = [&known, &chosen].map(|rows| Expected::over(column, rows));
                let rows = simulated.len()..simulated.len() + chosen.len();
                tallies.push((rows, area, Tally::new(&settings.thresholds, all, some)));
            }
            simulated.extend(chosen);
            first += count;
        }

        let (places, offsets) =
            (targets.select(&simulated), offsets.map(|all| all.select(Axis(0), &simulated)));
        let together = (VALUES_PER_CALL / (simulated.len() * columns).max(1)).max(1);
        for start in (0..if simulated.is_empty() { 0 } else { settings.fields }).step_by(together) {
            let count = together.min(settings.fields - start);
            let mut fields = self.simulate(&places, count, seeds.seed(), settings.include_noise, progress)?;
            if let Some(offsets) = &offsets {
                fields += offsets;
            }
            tallies.par_iter_mut().enumerate().for_each(|(index, (rows, _, tally))| {
                let own: ArrayView2<f64> = fields.slice(s![.., rows.clone(), index % columns]);
                tally.add(own);
            });
        }
        let has_mean = !self.predicts_median();
        let finish = |(_, area, tally): &(_, f64, Tally)| tally.finish(*area, settings.level, has_mean);
        Ok(tallies.par_chunks(columns).map(|zone| zone.iter().map(finish).collect()).collect())
    }
}

/// Of a zone's `count` points, one in this many is simulated.
fn stride(count: usize) -> usize {
    if count < PREDICTED_PER_SIMULATED {
        1
    } else {
        PREDICTED_PER_SIMULATED.max(count.div_ceil(MOST_SIMULATED))
    }
}
