//! The columns of the data that are blank in the same rows, and their one kriging system.

use ndarray::{Array2, ArrayView2};

use super::dense::Dense;
use super::local::{Detrended, Local};
use super::moving::Moving;
use super::neighborhoods::Neighborhoods;
use super::observations::select_rows;
use super::system::{Solution, System};
use super::{KrigingSettings, Neighbors, Observations, Trend, TrendEstimate};
use crate::geometry::{Point, Points, compare};
use crate::model::{Kernel, Sites};
use crate::{Progress, Result};

/// All points are cheap up to here.
const CHEAP: usize = 2000;

/// The automatic neighbourhood under a global trend.
const NEAR: usize = 48;
const FAR: usize = 32;

#[derive(Debug)]
pub(super) enum Engine {
    Global(Box<System>, Solution),
    Local(Box<Local>, Detrended),
}

/// What every group draws on, row by row of the observations.
pub(super) struct Prepared<'a> {
    pub observations: &'a Observations,
    pub settings: &'a KrigingSettings,
    pub kernel: &'a Kernel,
    /// With the nugget alone as noise.
    pub sites: Sites,
    pub design: Array2<f64>,
    /// In the coordinates of the search.
    pub places: Points,
}

#[derive(Debug)]
pub(super) struct Group {
    pub columns: Vec<usize>,
    /// Each of the observations' rows that has values, with the datum that it became.
    pub members: Vec<(usize, usize)>,
    /// The first row of each datum, in canonical order.
    pub rows: Vec<usize>,
    /// Data by columns, less any known mean.
    pub values: Array2<f64>,
    pub engine: Engine,
}

impl Group {
    /// `rows` are in canonical order.
    pub(super) fn new(
        prepared: &Prepared,
        rows: &[usize],
        columns: Vec<usize>,
        progress: &Progress,
    ) -> Result<Self> {
        let Prepared { observations, settings, kernel, .. } = *prepared;
        let (members, rows) = merge_repeats(prepared, rows, progress);
        let known_mean = if let Trend::Known(mean) = settings.trend { mean } else { 0.0 };
        let values = average(&members, rows.len(), observations.values.view(), &columns) - known_mean;
        let error_variance: Vec<f64> = rows.iter().map(|&row| observations.error_variance[row]).collect();
        if let Trend::Local { radius } = settings.trend {
            let local = Local::new(
                kernel.clone(),
                observations.points.select(&rows),
                error_variance,
                radius,
                settings.neighbors,
            )?;
            let detrended = local.solve(values.view(), progress)?;
            return Ok(Self {
                columns,
                members,
                rows,
                values,
                engine: Engine::Local(Box::new(local), detrended),
            });
        }

        let mut sites = prepared.sites.select(&rows);
        sites.noise.iter_mut().zip(error_variance).for_each(|(noise, error)| *noise += error);
        let terms: Vec<usize> = (0..prepared.design.ncols()).collect();
        let design = if rows.len() == members.len() {
            select_rows(&prepared.design, &rows)
        } else {
            average(&members, rows.len(), prepared.design.view(), &terms)
        };
        let system = match settings.neighbors.count(rows.len(), CHEAP)? {
            None => System::Dense(Dense::new(&sites, design.view(), progress)?),
            Some(count) => {
                let local_terms = match settings.trend_estimate {
                    TrendEstimate::EachNeighborhood => terms.len(),
                    TrendEstimate::Global if kernel.has_covariance() => 0,
                    _ => terms.len().min(1),
                };
                let (places, rounding) = (prepared.places.select(&rows), observations.points.rounding());
                let neighborhoods = if settings.neighbors == Neighbors::Auto
                    && settings.trend_estimate == TrendEstimate::Global
                {
                    Neighborhoods::near_and_far(places, rounding, NEAR, FAR)
                } else {
                    Neighborhoods::new(places, rounding, std::iter::once(0..rows.len()), count)
                };
                System::Moving(Moving::new(sites, design, neighborhoods, local_terms, progress)?)
            }
        };
        let solution = system.solve(values.view());
        Ok(Self { columns, members, rows, values, engine: Engine::Global(Box::new(system), solution) })
    }

    /// The datum at exactly this place, if it has no measurement error.
    pub(super) fn exact_datum(&self, observations: &Observations, place: &Point) -> Option<usize> {
        let first = self.rows.partition_point(|&row| compare(&observations.points[row], place).is_lt());
        (first..self.rows.len())
            .take_while(|&datum| observations.points[self.rows[datum]] == *place)
            .find(|&datum| observations.error_variance[self.rows[datum]] == 0.0)
    }
}

/// Rows on one site become one datum where no noise could explain their differences.
fn merge_repeats(
    prepared: &Prepared,
    rows: &[usize],
    progress: &Progress,
) -> (Vec<(usize, usize)>, Vec<usize>) {
    let Prepared { observations, settings, sites, .. } = prepared;
    let (mut members, mut firsts) = (Vec::with_capacity(rows.len()), Vec::with_capacity(rows.len()));
    for site in rows.chunk_by(|&a, &b| observations.points[a] == observations.points[b]) {
        let mut shared = None;
        for &row in site {
            let is_sharp =
                observations.error_variance[row] == 0.0 && (settings.exact || sites.noise[row] == 0.0);
            let datum = if is_sharp { *shared.get_or_insert(firsts.len()) } else { firsts.len() };
            firsts.extend((datum == firsts.len()).then_some(row));
            members.push((row, datum));
        }
    }
    if firsts.len() < rows.len() {
        let reason = if settings.exact { "exact=True" } else { "the model has no nugget" };
        progress.warn(format!(
            "{} rows repeat a site, and values on one site were averaged because {reason}",
            rows.len() - firsts.len()
        ));
    }
    (members, firsts)
}

/// Data by `columns`: the mean over each datum's members.
pub(super) fn average(
    members: &[(usize, usize)],
    data: usize,
    values: ArrayView2<f64>,
    columns: &[usize],
) -> Array2<f64> {
    let (mut sums, mut counts) = (Array2::zeros((data, columns.len())), Array2::<f64>::zeros((data, 1)));
    for &(row, datum) in members {
        counts[(datum, 0)] += 1.0;
        columns.iter().enumerate().for_each(|(index, &column)| sums[(datum, index)] += values[(row, column)]);
    }
    sums / counts
}
