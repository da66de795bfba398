//! The sums of simulated fields over one zone, and the estimates and intervals that follow from them.

use ndarray::ArrayView2;

use super::{Above, Estimate, ZoneTotals};

/// Averages of the predictive distributions over some of a zone's points.
pub(super) struct Expected {
    points: usize,
    mean: f64,
    /// For each threshold, the share of the points above it.
    shares: Vec<f64>,
}

impl Expected {
    /// `table` has a row for each point: its prediction, and its probability of passing each threshold.
    pub(super) fn over(table: ArrayView2<f64>, rows: &[usize]) -> Self {
        let average =
            |layer: usize| rows.iter().map(|&row| table[(row, layer)]).sum::<f64>() / rows.len() as f64;
        Self { points: rows.len(), mean: average(0), shares: (1..table.ncols()).map(average).collect() }
    }
}

/// The values of one field above one threshold.
#[derive(Clone, Copy, Default)]
struct Passing {
    count: usize,
    sum: f64,
}

pub(super) struct Tally<'a> {
    thresholds: &'a [f64],
    /// The thresholds' positions, from the lowest.
    rising: Vec<usize>,
    /// Over all the zone's points, and over the simulated ones.
    all: Expected,
    simulated: Expected,
    /// Each field's mean.
    means: Vec<f64>,
    /// For each threshold, an entry for each field.
    passing: Vec<Vec<Passing>>,
    /// The lowest and the highest value of any field.
    range: (f64, f64),
}

impl<'a> Tally<'a> {
    pub(super) fn new(thresholds: &'a [f64], all: Expected, simulated: Expected) -> Self {
        let mut rising: Vec<usize> = (0..thresholds.len()).collect();
        rising.sort_by(|&a, &b| thresholds[a].total_cmp(&thresholds[b]));
        let (passing, range) = (vec![Vec::new(); thresholds.len()], (f64::INFINITY, f64::NEG_INFINITY));
        Self { thresholds, rising, all, simulated, means: Vec::new(), passing, range }
    }

    /// `fields` is fields by the simulated points.
    pub(super) fn add(&mut self, fields: ArrayView2<f64>) {
        let sorted: Vec<f64> = self.rising.iter().map(|&index| self.thresholds[index]).collect();
        for field in fields.outer_iter() {
            // By how many thresholds a value passes.
            let mut classes = vec![Passing::default(); sorted.len() + 1];
            for &value in field {
                let class = &mut classes[sorted.partition_point(|threshold| *threshold < value)];
                (class.count, class.sum) = (class.count + 1, class.sum + value);
                self.range = (self.range.0.min(value), self.range.1.max(value));
            }
            let mut above = Passing::default();
            for (class, &index) in classes[1..].iter().zip(&self.rising).rev() {
                above = Passing { count: above.count + class.count, sum: above.sum + class.sum };
                self.passing[index].push(above);
            }
            self.means.push((above.sum + classes[0].sum) / field.len() as f64);
        }
    }

    /// Unless the distributions have a mean, the estimates of means are the fields' medians.
    pub(super) fn finish(&self, area: f64, level: f64, has_mean: bool) -> ZoneTotals {
        if self.all.points == 0 {
            let above =
                vec![Above { area: Estimate::MISSING, mean: Estimate::MISSING }; self.thresholds.len()];
            return ZoneTotals { area: 0.0, mean: Estimate::MISSING, total: Estimate::MISSING, above };
        }
        // What the simulated points miss of the map is known, so it is put back.
        let shift = if has_mean { self.all.mean - self.simulated.mean } else { 0.0 };
        let means = self.means.iter().map(|mean| self.shifted(*mean, shift)).collect();
        let mean = summarize(means, has_mean.then_some(self.all.mean), level);
        let above = |index: usize| Above {
            area: self.share_above(index, level).times(area),
            mean: self.mean_above(index, shift, level, has_mean),
        };
        ZoneTotals {
            area,
            mean,
            total: mean.times(area),
            above: (0..self.thresholds.len()).map(above).collect(),
        }
    }

    fn shifted(&self, mean: f64, shift: f64) -> f64 {
        (mean + shift).max(self.range.0.min(self.all.mean)).min(self.range.1.max(self.all.mean))
    }

    fn share_above(&self, index: usize, level: f64) -> Estimate {
        let (expected, at_simulated) = (self.all.shares[index].clamp(0.0, 1.0), self.simulated.shares[index]);
        let points = self.simulated.points as f64;
        // The odds change by the factor that all the points show, so that none and all stay as they are.
        let corrected = |passing: &Passing| {
            let share = passing.count as f64 / points;
            let (above, below) =
                (share * expected * (1.0 - at_simulated), (1.0 - share) * (1.0 - expected) * at_simulated);
            if above + below > 0.0 { above / (above + below) } else { share }
        };
        let found = summarize(self.passing[index].iter().map(corrected).collect(), Some(expected), level);
        // Less than one point's share may pass unseen, as far as Markov's inequality allows.
        let unseen = |share: f64| (share / (0.5 - 0.5 * level)).min(1.0 / points);
        let (lower, upper) =
            (found.lower.min(1.0 - unseen(1.0 - expected)), found.upper.max(unseen(expected)));
        Estimate { lower, upper, ..found }
    }

    /// The interval is over the fields in which some of the zone passes.
    fn mean_above(&self, index: usize, shift: f64, level: f64, has_mean: bool) -> Estimate {
        let (threshold, points) = (self.thresholds[index], self.simulated.points as f64);
        let passing = || self.passing[index].iter().filter(|passing| passing.count > 0);
        let (count, sum) =
            passing().fold((0.0, 0.0), |sums, each| (sums.0 + each.count as f64, sums.1 + each.sum));
        if count == 0.0 {
            return Estimate::MISSING;
        }
        // The mean excess over the threshold, less the mean shortfall, is the zone's mean less the threshold.
        // That is known without simulation, so both are rescaled to give it.
        let fields = self.means.len() as f64;
        let (drawn, excess) =
            (self.means.iter().sum::<f64>() / fields, (sum - count * threshold) / (fields * points));
        let spread = 2.0 * excess - (drawn - threshold);
        let factor = if spread > 0.0 { (1.0 + (self.all.mean - drawn) / spread).max(0.0) } else { 1.0 };
        let of_field = |each: &Passing| {
            self.shifted(each.sum / each.count as f64, shift * each.count as f64 / points).max(threshold)
        };
        let value = threshold + factor * (sum / count - threshold);
        summarize(passing().map(of_field).collect(), has_mean.then_some(value), level)
    }
}

/// The central interval of some draws, stretched if need be to hold `value`, which by default is their median.
fn summarize(mut draws: Vec<f64>, value: Option<f64>, level: f64) -> Estimate {
    draws.sort_by(f64::total_cmp);
    // One more draw falls below the kth of n with probability k / (n + 1).
    let quantile = |probability: f64| {
        let rank = (probability * (draws.len() + 1) as f64 - 1.0).clamp(0.0, (draws.len() - 1) as f64);
        let (low, high) = (draws[rank as usize], draws[rank.ceil() as usize]);
        if low == high { low } else { low + rank.fract() * (high - low) }
    };
    let value = value.unwrap_or_else(|| quantile(0.5));
    Estimate {
        value,
        lower: quantile(0.5 - 0.5 * level).min(value),
        upper: quantile(0.5 + 0.5 * level).max(value),
    }
}
