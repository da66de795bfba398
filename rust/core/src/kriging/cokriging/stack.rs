//! The known values of all variables, one variable after another.

use std::ops::Range;

use ndarray::{Array2, Axis};

use super::CokrigingSettings;
use super::loadings::{DEPENDENT, Loadings};
use super::trends::Trends;
use crate::geometry::{Point, compare};
use crate::kriging::Observations;
use crate::kriging::group::average;
use crate::model::Sites;
use crate::{Progress, Result};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Datum {
    pub variable: usize,
    /// The first of the observations' rows that it stands for.
    pub row: usize,
    pub site: usize,
    /// Data of one sample share the nugget's factors. With `exact` it is the site, and otherwise the row.
    pub sample: usize,
    /// The variance of its measurement error, in the loadings' units.
    pub error: f64,
}

#[derive(Debug)]
pub(crate) struct Stack {
    pub data: Vec<Datum>,
    /// The data of each variable.
    pub runs: Vec<Range<usize>>,
    /// For each known value, its row among the observations and the datum that it became.
    pub members: Vec<(usize, usize)>,
    /// The distinct places in canonical order, each with its data.
    pub sites: Vec<(Point, Vec<usize>)>,
    /// One for each datum, in the data's own units.
    pub values: Vec<f64>,
    pub samples: usize,
}

impl Stack {
    /// A variable's values on one site become one datum where no noise could explain their differences.
    pub(crate) fn new(
        observations: &Observations,
        loadings: &Loadings,
        settings: &CokrigingSettings,
        progress: &Progress,
    ) -> Self {
        let (order, points) = (observations.canonical_order(), &observations.points);
        let exact = settings.kriging.exact;
        let by_site: Vec<&[usize]> = order.chunk_by(|&a, &b| points[a] == points[b]).collect();
        let mut sites: Vec<_> = by_site.iter().map(|rows| (points[rows[0]], Vec::new())).collect();
        let (mut data, mut runs, mut members, mut values) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for (variable, column) in observations.values.columns().into_iter().enumerate() {
            let is_sharp = exact || loadings.nugget.row(variable).norm_max() == 0.0;
            let (first, mut own) = (data.len(), Vec::new());
            for (site, rows) in by_site.iter().enumerate() {
                let mut merged = None;
                for &row in rows.iter().filter(|&&row| !column[row].is_nan()) {
                    let merges = is_sharp && observations.error_variance[row] == 0.0;
                    let datum = if merges { *merged.get_or_insert(data.len()) } else { data.len() };
                    if datum == data.len() {
                        let sample = if exact { site } else { row };
                        let error = observations.error_variance[row] / loadings.unit(variable).powi(2);
                        data.push(Datum { variable, row, site, sample, error });
                        sites[site].1.push(datum);
                    }
                    own.push((row, datum - first));
                }
            }
            let count = data.len() - first;
            if count < own.len() {
                let reason = if exact { "exact=True" } else { "it has no nugget" };
                progress.warn(format!(
                    "{} values of {} repeat a site, and values on one site were averaged because {reason}",
                    own.len() - count,
                    settings.name(variable)
                ));
            }
            values.extend(average(&own, count, observations.values.view(), &[variable]));
            members.extend(own.into_iter().map(|(row, datum)| (row, first + datum)));
            runs.push(first..data.len());
        }
        let samples = if exact { sites.len() } else { observations.len() };
        Self { data, runs, members, sites, values, samples }
    }

    pub(crate) fn site_at(&self, place: &Point) -> Option<usize> {
        self.sites.binary_search_by(|site| compare(&site.0, place)).ok()
    }

    pub(crate) fn rows(&self) -> Vec<usize> {
        self.data.iter().map(|datum| datum.row).collect()
    }

    /// One column: the values less any known mean, in the loadings' units.
    pub(super) fn standardized(&self, loadings: &Loadings, trends: &Trends) -> Array2<f64> {
        Array2::from_shape_fn((self.data.len(), 1), |(index, _)| {
            let variable = self.data[index].variable;
            (self.values[index] - trends.means[variable]) / loadings.unit(variable)
        })
    }

    pub(crate) fn records(&self, observations: &Observations, loadings: &Loadings) -> Result<Sites> {
        let of_variable = |(variable, run): (usize, &Range<usize>)| {
            let data = &self.data[run.clone()];
            let points =
                observations.points.like(data.iter().map(|datum| self.sites[datum.site].0).collect());
            let mut sites =
                loadings.sites(&points, &[variable], |index| Some((data[index].sample, &loadings.nugget)))?;
            // White noise stands in for a constant, and a tiny amount of it keeps the system regular if two
            // variables are equal.
            let floor = match loadings.spreads[variable] {
                0.0 => 1.0,
                _ if loadings.dependent.contains(&variable) => DEPENDENT,
                _ => 0.0,
            };
            sites.noise.iter_mut().zip(data).for_each(|(noise, datum)| *noise = floor + datum.error);
            Ok(sites)
        };
        Ok(joined(self.runs.iter().enumerate().map(of_variable).collect::<Result<_>>()?))
    }

    /// Data by terms. Rows that became one datum have the mean of their covariates.
    pub(super) fn design(&self, observations: &Observations, trends: &Trends) -> Result<Array2<f64>> {
        let all: Vec<usize> = (0..observations.covariates.ncols()).collect();
        let covariates = average(&self.members, self.data.len(), observations.covariates.view(), &all);
        let (mut design, rows) = (Array2::zeros((self.data.len(), trends.terms)), self.rows());
        for (variable, run) in self.runs.iter().enumerate() {
            let points = observations.points.select(&rows[run.clone()]);
            let own =
                trends.columns(&points, covariates.slice_axis(Axis(0), run.clone().into()), &[variable])?;
            design.slice_axis_mut(Axis(0), run.clone().into()).assign(&own);
        }
        Ok(design)
    }
}

/// One or more lists of records of one layout, end to end.
fn joined(pieces: Vec<Sites>) -> Sites {
    let join = |mut whole: Sites, piece: Sites| {
        whole.records.extend(piece.records);
        whole.noise.extend(piece.noise);
        whole
    };
    pieces.into_iter().reduce(join).expect("there is at least one variable")
}
