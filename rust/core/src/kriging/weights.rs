//! The kriging weights themselves, and the figures by which miners judge a neighbourhood.

use ndarray::{Array2, Zip};

use super::group::GroupSolver;
use super::prediction::warn_of_gaps;
use super::predictor::Want;
use super::sparse::{SparseRow, SparseRows};
use super::system::System;
use super::{Predictor, Targets, Trend};
use crate::numeric::require_memory;
use crate::{Progress, Result};

/// Under a local trend, the weights of this many data are found in one pass over the targets.
const DATA_PER_PASS: usize = 256;

/// How good each kriging estimate is (Krige 1996): targets by replicates.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KrigingDiagnostics {
    /// The kriging variance.
    pub variance: Array2<f64>,
    /// The μ of `Cλ + μ = c`, as GSLIB has it. For a trend of several terms it is the sum of their
    /// multipliers, each times its term at the target.
    pub lagrange_multiplier: Array2<f64>,
    /// Of the true value on the estimate. Below 1, high estimates are too high and low ones too low. It is
    /// NaN for a model with no covariance, and under a local trend.
    pub slope_of_regression: Array2<f64>,
    /// One less the kriging variance over the target's own variance. It is NaN for a model with no covariance.
    pub efficiency: Array2<f64>,
}

impl Predictor {
    /// Targets by the observations' rows: the weights whose sum with one `replicate`'s values, less any known
    /// mean, is the prediction less that mean. A target with too few points has none.
    ///
    /// Where the trend is estimated from all the data, each of those has a weight, even beyond the neighbourhood.
    pub fn weights(&self, targets: &Targets, replicate: usize, progress: &Progress) -> Result<SparseRows> {
        let rows = self.weight_rows(targets, replicate, progress)?;
        Ok(SparseRows::new(rows, self.observations().len()))
    }

    pub(crate) fn weight_rows(
        &self,
        targets: &Targets,
        replicate: usize,
        progress: &Progress,
    ) -> Result<Vec<SparseRow>> {
        let (data, count) = (self.observations(), targets.points.len());
        let columns = data.values.ncols();
        ensure!(
            replicate < columns,
            "column must be below {columns}, the number of columns of y, not {replicate}"
        );
        let group = self.group_of(replicate);
        let system = if let GroupSolver::Global(system, _) = &group.engine { Some(&**system) } else { None };
        let each = if let Some(System::Moving(moving)) = system { moving.most_weights() } else { data.len() };
        require_memory(
            SparseRows::BYTES_PER_ENTRY * count as f64 * each as f64,
            &format!("{each} kriging weights for each of {count} targets"),
            "ask for fewer targets at a time",
        )?;
        // A datum's weight is shared between the rows that it is the mean of.
        let mut members = vec![Vec::new(); group.rows.len()];
        group.members.iter().for_each(|&(row, datum)| members[datum].push(row));
        let shared = |(datum, weight): (usize, f64)| {
            let rows = &members[datum];
            rows.iter().map(move |&row| (row, weight / rows.len() as f64))
        };
        let mut all = vec![SparseRow::new(); count];
        if let Some(system) = system {
            progress.stage("finding weights", count);
            self.in_chunks(targets, |rows, targets| {
                let found = self.with_query(&targets, Want::Mean, |query| match system {
                    System::Dense(dense) => dense.weights(query, progress),
                    System::Moving(moving) => moving.weights(query, progress),
                })?;
                for (&row, weights) in rows.iter().zip(found) {
                    all[row] = weights.into_iter().flat_map(shared).collect();
                }
                Ok(())
            })?;
        } else {
            self.add_local_weights(&mut all, targets, replicate, progress)?;
        }
        if self.settings().exact && targets.are_points() {
            for (row, place) in all.iter_mut().zip(targets.points.iter()).filter(|(row, _)| !row.is_empty()) {
                if let Some(datum) = group.exact_datum(data, place) {
                    *row = shared((datum, 1.0)).collect();
                }
            }
        }
        warn_of_gaps(all.iter().filter(|row| row.is_empty()).count(), count, progress);
        Ok(all)
    }

    /// The local predictor is linear too, so a row's weights are its map of values that are 1 there and 0 elsewhere.
    fn add_local_weights(
        &self,
        all: &mut [SparseRow],
        targets: &Targets,
        replicate: usize,
        progress: &Progress,
    ) -> Result<()> {
        let count = self.observations().len();
        progress.stage("finding weights", count);
        for first in (0..count).step_by(DATA_PER_PASS) {
            let width = DATA_PER_PASS.min(count - first);
            let units =
                Array2::from_shape_fn((count, width), |(row, column)| f64::from(row == first + column));
            let maps = self.krige_other(replicate, units.view(), targets, &progress.quiet())?;
            for (row, weights) in all.iter_mut().zip(maps.rows()) {
                row.extend((first..).zip(weights.iter().copied()).filter(|entry| entry.1.abs() > 0.0));
            }
            progress.advance(width)?;
        }
        Ok(())
    }

    /// With `include_noise`, the variances are those of a new observation.
    pub fn diagnostics(
        &self,
        targets: &Targets,
        include_noise: bool,
        progress: &Progress,
    ) -> Result<KrigingDiagnostics> {
        let found = self.predict(targets, progress)?;
        let mut prior = Array2::from_elem(found.mean.dim(), f64::NAN);
        if self.kernel.has_covariance() {
            self.in_chunks(targets, |rows, targets| {
                let variances = self.kernel.sites(&targets.support()?)?.variances(targets.offsets.len());
                rows.iter()
                    .zip(variances)
                    .for_each(|(&row, own)| prior.row_mut(row).fill(self.variance_factor * own));
                progress.check()
            })?;
        }
        let (explained, is_local) =
            (&prior - &found.variance, matches!(self.settings().trend, Trend::Local { .. }));
        // The estimate's covariance with the truth, over its own variance.
        let slope = |explained: &f64, multiplier: &f64| match multiplier {
            _ if is_local || explained.is_nan() => f64::NAN,
            0.0 => 1.0,
            _ => (explained + multiplier) / (explained + 2.0 * multiplier),
        };
        let slope_of_regression = Zip::from(&explained).and(&found.multiplier).map_collect(slope);
        let noise = found.noise * f64::from(include_noise);
        let (variance, prior) = (found.variance + &noise, prior + &noise);
        let efficiency =
            |variance: &f64, prior: &f64| if *prior == 0.0 { 1.0 - variance } else { 1.0 - variance / prior };
        Ok(KrigingDiagnostics {
            efficiency: Zip::from(&variance).and(&prior).map_collect(efficiency),
            lagrange_multiplier: 0.0 - found.multiplier,
            slope_of_regression,
            variance,
        })
    }
}
