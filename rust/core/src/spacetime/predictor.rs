//! A space-time covariance and its data, ready to predict.

use ndarray::{Array2, ArrayView1, Axis};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::events::{Event, Map, split};
use super::kernel::{Kernel, Terms};
use super::local::{Local, LocalVariance, Solved};
use super::neighborhoods::Neighborhoods;
use super::trend::{TrendColumns, TrendFit, sites_of};
use super::{Readings, SpaceTimeCovariance};
use crate::geometry::Points;
use crate::kriging::dense::Dense;
use crate::kriging::moving::Exclusion;
use crate::kriging::observations::select_rows;
use crate::kriging::system::{Query, Solution};
use crate::kriging::{Coefficients, KrigingSettings, Neighbors, Prediction, Targets, TrendEstimate};
use crate::model::Sites;
use crate::numeric::dense::{product, to_array, view};
use crate::numeric::require_memory;
use crate::{Progress, Result};

/// The size of a moving neighbourhood, unless the caller gives one. Saved models rely on it.
pub(super) const NEIGHBORS: usize = 64;

/// The most points, of targets or of their blocks, that one thread takes at a time.
const POINTS_PER_TASK: usize = 256;

/// Targets are prepared so many points at a time, which bounds the memory.
const POINTS_PER_CHUNK: usize = 1 << 16;

/// What kriging in space and time needs besides the data. The field names are those of the file format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SpaceTimeParameters {
    pub covariance: SpaceTimeCovariance,
    /// With a definite choice of neighbours.
    pub settings: KrigingSettings,
    /// The periods of the trend's cycles.
    pub(super) cycles: Vec<f64>,
    pub(super) local_variance: Option<LocalVariance>,
}

impl SpaceTimeParameters {
    /// Fails unless stored parameters can serve at these places.
    pub(crate) fn check_for(&self, points: &Points) -> Result<()> {
        let numbers = self
            .local_variance
            .iter()
            .flat_map(|local| [local.range, local.prior, local.gain, local.widening]);
        ensure!(
            self.cycles.len() < 100 && numbers.chain(self.cycles.iter().copied()).all(|number| number > 0.0),
            "a period or a weight is not positive"
        );
        self.covariance.check_for(points)
    }
}

/// One target's results.
#[derive(Clone, Copy, Default)]
pub(super) struct Kriged {
    pub mean: f64,
    pub variance: f64,
    pub noise: f64,
}

/// Some targets, ready to be kriged.
pub(super) struct Prepared {
    /// The middle of each.
    pub events: Vec<Event>,
    /// The same number of records for each.
    pub sites: Sites,
    /// Targets by terms.
    pub design: Array2<f64>,
}

/// Kriging in space and time, from all rows or from a moving neighbourhood.
#[derive(Debug)]
pub(crate) struct SpaceTimePredictor {
    pub(super) readings: Readings,
    pub(super) kernel: Kernel,
    pub(super) trend: TrendColumns,
    pub(super) trend_fit: TrendFit,
    pub(super) local: Local,
    /// With all rows. Rows are still held out by a moving neighbourhood.
    pub(super) dense: Option<(Dense, Solution)>,
    pub(super) local_variance: Option<LocalVariance>,
    /// 0 for a covariance that is zero throughout, for which white noise stands in; otherwise 1.
    pub(super) variance_factor: f64,
    exact: bool,
}

impl SpaceTimePredictor {
    pub(crate) fn new(
        parameters: &SpaceTimeParameters,
        readings: Readings,
        progress: &Progress,
    ) -> Result<Self> {
        let SpaceTimeParameters { covariance, settings, cycles, local_variance } = parameters;
        let (rows, points) = (readings.events.len(), &readings.data.points);
        let mut kernel = Kernel::new(covariance, points.axes(), readings.events.low);
        let variance_factor = f64::from(covariance.model.variance() > 0.0);
        if variance_factor == 0.0 {
            kernel = Kernel::of_terms(Terms { terms: Vec::new(), noise: 1.0 }, None, kernel.origin);
        }
        let (trend, all) = (TrendColumns::new(&readings, settings, cycles)?, Vec::from_iter(0..rows));
        let count = match settings.neighbors {
            Neighbors::All => None,
            Neighbors::Nearest(_) => settings.neighbors.count(rows, 0)?,
            _ => Some(NEIGHBORS),
        };
        let is_ordinary = settings.trend_estimate != TrendEstimate::Global && trend.columns.ncols() > 0;
        let mut dense = None;
        let trend_fit = if count.is_none() {
            let system = trend.system(&readings, &kernel, &all, progress)?;
            let solution = system.solve((&readings.data.values - trend.known_mean).view());
            let (coefficients, root) = (solution.coefficients.clone(), Some(system.regression.root.clone()));
            dense = Some((system, solution));
            TrendFit { coefficients, root }
        } else if trend.columns.ncols() == usize::from(is_ordinary) {
            trend.ordinary(&readings)?
        } else {
            trend.generalized(&readings, &kernel, &trend.sample()?, progress)?
        };
        let (sites, neighborhoods) = rayon::join(
            || sites_of(&readings, &kernel, &all),
            || Neighborhoods::new(&kernel.terms, &readings.events),
        );
        let residuals = trend.residuals(&readings, &trend_fit).into_iter().collect();
        let local = Local {
            sites,
            neighborhoods,
            residuals,
            count: count.unwrap_or(NEIGHBORS).min(rows),
            is_ordinary,
        };
        let local_variance = local_variance.clone().filter(|_| dense.is_none());
        let exact = settings.exact;
        Ok(Self { readings, kernel, trend, trend_fit, local, dense, local_variance, variance_factor, exact })
    }

    /// The events of `targets`, and their other covariates.
    pub(super) fn events_of(&self, targets: &Targets) -> Result<(Vec<Event>, Array2<f64>)> {
        let data = &self.readings.data.points;
        targets.points.require_space(data.geometry(), data.dimension())?;
        split(&targets.points, &targets.covariates, self.readings.time_column)
    }

    /// A block lies at its target's time.
    pub(super) fn prepare(&self, targets: &Targets) -> Result<Prepared> {
        let ((events, covariates), size) = (self.events_of(targets)?, targets.offsets.len());
        let support = targets.support()?;
        let owners: Vec<usize> = (0..support.len()).map(|point| point / size).collect();
        let points: Vec<Event> =
            support.iter().zip(&owners).map(|(&[x, y, z], &owner)| [x, y, z, events[owner][3]]).collect();
        let design = self.trend.at(&support, &points, select_rows(&covariates, &owners).view())?;
        let design = design.into_shape_with_order((events.len(), size, self.trend.columns.ncols()));
        let design = design.expect("each target has the same support").sum_axis(Axis(1)) / size as f64;
        Ok(Prepared { sites: self.kernel.sites(&points, targets.are_points()), events, design })
    }

    /// Some of the readings as targets, with no error variance in their noise.
    pub(super) fn prepare_rows(&self, rows: &[usize]) -> Prepared {
        let events: Vec<Event> = rows.iter().map(|&row| self.readings.events[row]).collect();
        Prepared {
            sites: self.kernel.sites(&events, true),
            design: select_rows(&self.trend.columns, rows),
            events,
        }
    }

    /// The positions of `events`, with those that share their neighbours together.
    pub(super) fn near_together(&self, events: &[Event]) -> Vec<usize> {
        let key = |(at, event)| (self.local.neighborhoods.locality(event), at);
        let mut keyed: Vec<(usize, usize)> =
            events.par_iter().enumerate().with_min_len(1024).map(key).collect();
        keyed.par_sort_unstable();
        keyed.into_iter().map(|entry| entry.1).collect()
    }

    /// The target's loadings on independent standard normal errors of the trend's coefficients.
    pub(super) fn trend_loadings(&self, terms: ArrayView1<f64>, solved: &Solved) -> Vec<f64> {
        let Some(root) = &self.trend_fit.root else { return Vec::new() };
        let mut unexplained = terms.to_vec();
        for (&row, weight) in solved.rows.iter().zip(solved.weights) {
            unexplained
                .iter_mut()
                .zip(self.trend.columns.row(row as usize))
                .for_each(|(x, own)| *x -= weight * own);
        }
        let along = |column| root.col_as_slice(column).iter().zip(&unexplained).map(|(t, x)| t * x).sum();
        (0..root.ncols()).map(along).collect()
    }

    /// The results for one target of a moving neighbourhood, before any local variance.
    pub(super) fn combine(&self, targets: &Prepared, target: usize, solved: &Solved) -> Kriged {
        let terms = targets.design.row(target);
        let trend: f64 =
            terms.iter().zip(self.trend_fit.coefficients.col_as_slice(0)).map(|(x, b)| x * b).sum();
        let weighted = solved.rows.iter().zip(solved.weights);
        let residual: f64 = weighted.map(|(&row, weight)| weight * self.local.residuals[row as usize]).sum();
        let of_trend: f64 = self.trend_loadings(terms, solved).iter().map(|loading| loading * loading).sum();
        Kriged {
            mean: self.trend.known_mean + trend + residual,
            variance: solved.variance + of_trend,
            noise: targets.sites.noise[target * targets.sites.len() / targets.events.len()],
        }
    }

    /// The metric by which neighbours are ordered, if their order matters.
    pub(super) fn metric(&self) -> Option<&Map> {
        self.local_variance.as_ref().map(|local| &local.map)
    }

    /// What a target's variances are multiplied by.
    pub(super) fn factor(&self, solved: &Solved) -> f64 {
        self.variance_factor * self.local_variance.as_ref().map_or(1.0, |local| local.factor(solved))
    }

    fn krige_locally(
        &self,
        targets: &Prepared,
        admits: &dyn Fn(usize, usize) -> bool,
        progress: &Progress,
    ) -> Result<Vec<Kriged>> {
        let mut found = Vec::with_capacity(targets.events.len());
        let mut visit = |target: usize, solved: Solved| {
            let (Kriged { mean, variance, noise }, factor) =
                (self.combine(targets, target, &solved), self.factor(&solved));
            found.push(Kriged { mean, variance: factor * variance, noise: factor * noise });
        };
        let query = (&targets.events[..], &targets.sites);
        self.local.solve(&self.readings.events, query, self.metric(), admits, &mut visit, progress)?;
        progress.advance(found.len()).map(|()| found)
    }

    /// The query of `targets` for a dense system.
    pub(super) fn query<'a>(&self, targets: &'a Prepared, with_variance: bool) -> Query<'a> {
        let support = targets.sites.len() / targets.events.len();
        Query { sites: &targets.sites, support, design: targets.design.view(), places: &[], with_variance }
    }

    fn krige(&self, targets: &Targets, with_variance: bool, progress: &Progress) -> Result<Vec<Kriged>> {
        let targets = self.prepare(targets)?;
        let Some((system, solution)) = &self.dense else {
            return self.krige_locally(&targets, &|_, _| true, progress);
        };
        let query = self.query(&targets, with_variance);
        let found = system.predict(solution, &query, progress)?;
        let kriged = |target: usize| Kriged {
            mean: self.trend.known_mean + found.mean[(target, 0)],
            variance: self.variance_factor * found.variance[target],
            noise: self.variance_factor * targets.sites.noise[target * query.support],
        };
        Ok((0..targets.events.len()).map(kriged).collect())
    }

    /// Under `exact`, the mean of the readings without error at this very place and time.
    pub(super) fn datum(&self, event: &Event) -> Option<f64> {
        let data = self.exact.then_some(&self.readings.data)?;
        let rows = self.readings.events.rows_at(event).filter(|&row| data.error_variance[row] == 0.0);
        let count = rows.clone().count();
        (count > 0).then(|| rows.map(|row| data.values[(row, 0)]).sum::<f64>() / count as f64)
    }

    pub(crate) fn run(
        &self,
        targets: &Targets,
        with_variance: bool,
        progress: &Progress,
    ) -> Result<Prediction> {
        let (count, size) = (targets.points.len(), targets.offsets.len());
        require_memory(100.0 * count as f64, "the prediction", "predict fewer targets at a time")?;
        let (events, mut prediction) = (self.events_of(targets)?.0, Prediction::filled(count, 1, 0.0));
        progress.stage("predicting", count);
        // A dense system shares out its own work.
        let per_task = if self.dense.is_some() { POINTS_PER_CHUNK } else { POINTS_PER_TASK }.div_ceil(size);
        for chunk in self.near_together(&events).chunks(POINTS_PER_CHUNK.div_ceil(size)) {
            let task = |rows: &[usize]| self.krige(&targets.select(rows), with_variance, progress);
            let found: Vec<_> = chunk.par_chunks(per_task).map(task).collect::<Result<_>>()?;
            for (&row, kriged) in chunk.iter().zip(found.into_iter().flatten()) {
                let datum = self.datum(&events[row]).filter(|_| targets.are_points());
                write(
                    &mut prediction,
                    row,
                    datum.map_or(kriged, |mean| Kriged { mean, ..Kriged::default() }),
                );
            }
        }
        Ok(prediction)
    }

    pub(crate) fn trend_at(&self, targets: &Targets) -> Result<Array2<f64>> {
        let mut trend = Array2::zeros((targets.points.len(), 1));
        for rows in Vec::from_iter(0..targets.points.len()).chunks(POINTS_PER_CHUNK) {
            let design = self.prepare(&targets.select(rows))?.design;
            let found = to_array(product(view(design.view()), self.trend_fit.coefficients.as_ref()).as_ref());
            rows.iter().zip(found).for_each(|(&row, value)| trend[(row, 0)] = self.trend.known_mean + value);
        }
        Ok(trend)
    }

    /// Each observation from all the others. The noise includes its error variance.
    pub(crate) fn each_from_the_others(&self, progress: &Progress) -> Result<Prediction> {
        let Readings { data, positions, .. } = &self.readings;
        ensure!(data.len() > 1, "leaving one out needs at least two rows with values");
        let Some((system, solution)) = &self.dense else {
            return self.without(&Vec::from_iter(0..data.len()), &|_, _| false, progress);
        };
        progress.stage("leaving one out", data.len());
        let found =
            system.leave_one_out(solution, (&data.values - self.trend.known_mean).view(), progress)?;
        let mut prediction = Prediction::filled(data.len(), 1, 0.0);
        for (row, &position) in positions.iter().enumerate() {
            let (error, mean) = (data.error_variance[row], self.trend.known_mean + found.mean[(row, 0)]);
            let noise = self.variance_factor * (self.local.sites.noise[row] - error).max(0.0) + error;
            write(
                &mut prediction,
                position,
                Kriged { mean, variance: self.variance_factor * found.variance[row], noise },
            );
        }
        Ok(prediction)
    }

    /// Each of the observations at `wanted`, without itself and those that `excluded(its index in wanted, their
    /// position)` names. The search passes over those, so every row gets a full neighbourhood.
    pub(crate) fn without(
        &self,
        wanted: &[usize],
        excluded: Exclusion,
        progress: &Progress,
    ) -> Result<Prediction> {
        let Readings { data, positions, events, .. } = &self.readings;
        let mut row_of = vec![0; positions.len()];
        positions.iter().enumerate().for_each(|(row, &position)| row_of[position] = row);
        progress.stage("leaving out", wanted.len());
        let task = |indices: &[usize]| {
            let rows: Vec<usize> = indices.iter().map(|&index| row_of[wanted[index]]).collect();
            let admits =
                |target: usize, row: usize| rows[target] != row && !excluded(indices[target], positions[row]);
            self.krige_locally(&self.prepare_rows(&rows), &admits, progress)
        };
        let order =
            self.near_together(&wanted.iter().map(|&position| events[row_of[position]]).collect::<Vec<_>>());
        let found: Vec<_> = order.par_chunks(POINTS_PER_TASK).map(task).collect::<Result<_>>()?;
        let mut prediction = Prediction::filled(wanted.len(), 1, 0.0);
        for (index, kriged) in order.into_iter().zip(found.into_iter().flatten()) {
            let noise = kriged.noise + data.error_variance[row_of[wanted[index]]];
            write(&mut prediction, index, Kriged { noise, ..kriged });
        }
        Ok(prediction)
    }

    /// Without those of the cycles. The factors count the time among the covariates.
    pub(crate) fn trend_coefficients(&self) -> Coefficients {
        let mut found = self.trend.coefficients(&self.trend_fit);
        let after_time =
            found.terms.iter_mut().flatten().filter(|factor| **factor >= 3 + self.readings.time_column);
        after_time.for_each(|factor| *factor += 1);
        found.standard_errors.iter_mut().for_each(|errors| *errors *= self.variance_factor);
        found
    }
}

fn write(prediction: &mut Prediction, row: usize, Kriged { mean, variance, noise }: Kriged) {
    (prediction.mean[(row, 0)], prediction.variance[(row, 0)], prediction.noise[(row, 0)]) =
        (mean, variance, noise);
}
