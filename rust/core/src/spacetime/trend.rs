//! The trend of a space-time model: that of kriging, and cycles in time.

use std::f64::consts::TAU;

use faer::Mat;
use ndarray::{Array2, ArrayView2, Axis, s};

use super::Readings;
use super::events::{Event, place_of, scrambled};
use super::kernel::Kernel;
use crate::geometry::Points;
use crate::kriging::dense::Dense;
use crate::kriging::design::{Design, Regression};
use crate::kriging::observations::select_rows;
use crate::kriging::ordered::lowest;
use crate::kriging::{Coefficients, KrigingSettings, Trend};
use crate::model::Sites;
use crate::numeric::dense::{product, to_array, view};
use crate::{Progress, Result};

/// The coefficients come from generalised least squares on this many rows, or on so many for each term.
/// Unlike a nearest-neighbour approximation on all rows, that does not count a station's offset many times.
const SAMPLE: usize = 1200;
const SAMPLE_PER_TERM: usize = 20;

const YEAR: f64 = 365.2425;

/// The cycles that a trend may have: each one's period and the shortest record that can show it, in days.
const CYCLES: [(f64, f64); 5] = [(YEAR, 728.0), (0.5 * YEAR, 728.0), (7.0, 56.0), (1.0, 4.0), (0.5, 4.0)];

/// A cosine and a sine can be fitted if no mix of them varies less than this. Even phases give ½.
const LEAST_PHASE_VARIANCE: f64 = 0.2;

/// A cycle is kept if its two coefficients' χ² passes this, as it does by chance once in 400 times.
const CYCLE_EVIDENCE: f64 = 12.0;

/// The periods of the cycles that these readings, whose times are days, could show.
pub(super) fn possible_cycles(readings: &Readings) -> Vec<f64> {
    let events = &readings.events;
    let is_possible = |&(period, record): &(f64, f64)| {
        if events.span() < record || events.step > 0.3 * period {
            return false;
        }
        let mut moments = [0.0; 5];
        for event in events.iter() {
            let (sine, cosine) = phase(event, period);
            let terms = [cosine, sine, cosine * cosine, sine * sine, cosine * sine];
            moments.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term / events.len() as f64);
        }
        let [c, s, cc, ss, cs] = moments;
        let (a, b, across) = (cc - c * c, ss - s * s, cs - c * s);
        0.5 * (a + b) - (0.5 * (a - b)).hypot(across) > LEAST_PHASE_VARIANCE
    };
    CYCLES.into_iter().filter(is_possible).map(|cycle| cycle.0).collect()
}

fn phase(event: &Event, period: f64) -> (f64, f64) {
    (TAU * (event[3] / period).fract()).sin_cos()
}

fn with_cycles(covariates: ArrayView2<f64>, events: &[Event], cycles: &[f64]) -> Array2<f64> {
    let own = covariates.ncols();
    let mut columns = Array2::zeros((events.len(), own + 2 * cycles.len()));
    columns.slice_mut(s![.., ..own]).assign(&covariates);
    for (index, &period) in cycles.iter().enumerate() {
        for (row, event) in events.iter().enumerate() {
            (columns[(row, own + 2 * index)], columns[(row, own + 2 * index + 1)]) = phase(event, period);
        }
    }
    columns
}

/// The trend's columns at the readings.
#[derive(Debug)]
pub(super) struct TrendColumns {
    design: Design,
    cycles: Vec<f64>,
    /// The first of the design's factors that belongs to a cycle.
    first_cycle: usize,
    pub known_mean: f64,
    /// Rows by terms.
    pub columns: Array2<f64>,
}

/// The trend's coefficients, and `T` with their covariance `T Tᵀ`.
#[derive(Debug)]
pub(super) struct TrendFit {
    pub coefficients: Mat<f64>,
    /// `None` where each neighbourhood estimates the only term.
    pub root: Option<Mat<f64>>,
}

impl TrendColumns {
    pub(super) fn new(readings: &Readings, settings: &KrigingSettings, cycles: &[f64]) -> Result<Self> {
        ensure!(
            !matches!(settings.trend, Trend::Local { .. }),
            "trend=\"local\" does not go with a time; use trend=\"auto\", whose spatial part follows the local level"
        );
        let (data, cycles) = (&readings.data, cycles.to_vec());
        let covariates = with_cycles(data.covariates.view(), &readings.events, &cycles);
        let mut design =
            Design::new(settings.trend, &data.points, covariates.view(), settings.drop_undetermined)?;
        settings.latent.inspect(|latent| design.shrink(covariates.view(), latent));
        let columns = design.columns(&data.points, covariates.view())?;
        let known_mean = if let Trend::Known(mean) = settings.trend { mean } else { 0.0 };
        Ok(Self { design, cycles, first_cycle: 3 + data.covariates.ncols(), known_mean, columns })
    }

    /// The columns at other events, in the space of `like`.
    pub(super) fn at(
        &self,
        like: &Points,
        events: &[Event],
        covariates: ArrayView2<f64>,
    ) -> Result<Array2<f64>> {
        let points = like.like(events.iter().map(place_of).collect());
        self.design.columns(&points, with_cycles(covariates, events, &self.cycles).view())
    }

    pub(super) fn ordinary(&self, readings: &Readings) -> Result<TrendFit> {
        let mut values = view((&readings.data.values - self.known_mean).view()).to_owned();
        let coefficients = Regression::new(view(self.columns.view()).to_owned())?.remove_from(&mut values);
        Ok(TrendFit { coefficients, root: None })
    }

    /// The rows for [`Self::generalized`]. A row's chance grows with its leverage, so a rare class is never missed.
    pub(super) fn sample(&self) -> Result<Vec<usize>> {
        let (count, terms) = self.columns.dim();
        let basis = Regression::new(view(self.columns.view()).to_owned())?.basis;
        let priority = |row: usize| scrambled(row, 1) as f64 / basis.row(row).squared_norm_l2();
        Ok(lowest(&(0..count).map(priority).collect::<Vec<_>>(), SAMPLE.max(SAMPLE_PER_TERM * terms)))
    }

    /// The kriging system of `rows`.
    pub(super) fn system(
        &self,
        readings: &Readings,
        kernel: &Kernel,
        rows: &[usize],
        progress: &Progress,
    ) -> Result<Dense> {
        let design = select_rows(&self.columns, rows);
        Dense::with_prior(&sites_of(readings, kernel, rows), design.view(), &self.design.prior(), progress)
    }

    pub(super) fn generalized(
        &self,
        readings: &Readings,
        kernel: &Kernel,
        sample: &[usize],
        progress: &Progress,
    ) -> Result<TrendFit> {
        let system = self.system(readings, kernel, sample, progress)?;
        let values = select_rows(&readings.data.values, sample) - self.known_mean;
        let coefficients = system.solve(values.view()).coefficients;
        Ok(TrendFit { coefficients, root: Some(system.regression.root) })
    }

    /// The readings less their trend, in one column.
    pub(super) fn residuals(&self, readings: &Readings, fit: &TrendFit) -> Array2<f64> {
        let trend = product(view(self.columns.view()), fit.coefficients.as_ref());
        &readings.data.values - self.known_mean - to_array(trend.as_ref())
    }

    fn all_coefficients(&self, fit: &TrendFit) -> Coefficients {
        let roots = fit.root.as_ref().map(|root| [root]);
        self.design.coefficients(&to_array(fit.coefficients.as_ref()), roots.as_ref().map(|roots| &roots[..]))
    }

    /// Those of the coordinates and the covariates, which count from 3 as if the time were not among them.
    pub(super) fn coefficients(&self, fit: &TrendFit) -> Coefficients {
        let Coefficients { terms, estimates, standard_errors } = self.all_coefficients(fit);
        let kept: Vec<usize> = (0..terms.len())
            .filter(|&at| terms[at].iter().all(|factor| *factor < self.first_cycle))
            .collect();
        Coefficients {
            terms: kept.iter().map(|&at| terms[at].clone()).collect(),
            estimates: estimates.select(Axis(0), &kept),
            standard_errors: standard_errors.map(|errors| errors.select(Axis(0), &kept)),
        }
    }

    /// The period and the amplitude of each cycle that the data show.
    pub(super) fn evident_cycles(&self, fit: &TrendFit) -> Vec<(f64, f64)> {
        let Coefficients { terms, estimates, standard_errors } = self.all_coefficients(fit);
        let mut sums = vec![(0.0, 0.0); self.cycles.len()];
        for (at, term) in terms.iter().enumerate() {
            if let (&[factor], Some(errors)) = (&term[..], &standard_errors)
                && let Some(column) = factor.checked_sub(self.first_cycle)
            {
                sums[column / 2].0 += (estimates[(at, 0)] / errors[(at, 0)]).powi(2);
                sums[column / 2].1 += estimates[(at, 0)].powi(2);
            }
        }
        let evident = self.cycles.iter().zip(sums).filter(|(_, sums)| sums.0 > CYCLE_EVIDENCE);
        evident.map(|(period, sums)| (*period, sums.1.sqrt())).collect()
    }
}

/// The records of some readings, whose noise includes their error variance.
pub(super) fn sites_of(readings: &Readings, kernel: &Kernel, rows: &[usize]) -> Sites {
    let mut sites = kernel.sites(&rows.iter().map(|&row| readings.events[row]).collect::<Vec<_>>(), true);
    sites.noise.iter_mut().zip(rows).for_each(|(noise, &row)| *noise += readings.data.error_variance[row]);
    sites
}
