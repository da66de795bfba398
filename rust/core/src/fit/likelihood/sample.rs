//! Data made ready for a likelihood, and that likelihood, exact or approximate, for any covariance.

use ndarray::{Array2, Axis};

use super::exact::{Derivatives, Exact, LikelihoodTerms};
use crate::fit::vecchia::{Vecchia, VecchiaSettings};
use crate::geometry::{Points, transform};
use crate::kriging::design::Design;
use crate::kriging::{KrigingSettings, Observations, Trend, residuals};
use crate::model::{Covariance, Kernel, Sites};
use crate::{Progress, Result};

/// However small a subsample, each pattern of missing values keeps this many conditionals for its trend.
const FEWEST_CONDITIONALS: usize = 200;

/// Observations less their least-squares trend, which changes no likelihood and saves digits.
pub(crate) struct Sample {
    pub data: Observations,
    pub design: Array2<f64>,
    /// What `log |XᵀC⁻¹X|` gains when the trend's terms are in the data's own units.
    log_units: f64,
    /// The number of values that are not missing.
    pub count: usize,
    /// The mean square of the values.
    pub variance: f64,
    pub restricted: bool,
}

impl Sample {
    /// Where the model has no nugget, `merge` makes one row of those on a site, as kriging will.
    pub(crate) fn new(
        observations: &Observations,
        kriging: &KrigingSettings,
        restricted: bool,
        merge: bool,
    ) -> Result<Self> {
        let mut data = observations.select(&observations.canonical_order());
        if merge {
            data = merge_repeats(&data);
        }
        let (points, covariates) = (&data.points, data.covariates.view());
        let trend = Design::new(kriging.trend, points, covariates, kriging.drop_undetermined)?;
        let design = trend.columns(points, covariates)?;
        let units = trend.coefficients(&Array2::eye(trend.len()), None).estimates;
        data.values = residuals(&data, kriging)?;
        let known = || data.values.iter().filter(|value| !value.is_nan());
        let count = known().count();
        Ok(Self {
            variance: known().map(|value| value * value).sum::<f64>() / count as f64,
            log_units: units.diag().iter().map(|unit| -2.0 * unit.ln()).sum(),
            data,
            design,
            count,
            restricted,
        })
    }

    /// The same values and trend at other coordinates.
    pub(super) fn at(&self, points: Points) -> Self {
        Self { data: Observations { points, ..self.data.clone() }, design: self.design.clone(), ..*self }
    }

    /// The number of the trend's coefficients, over all replicates.
    pub(crate) fn coefficients(&self) -> usize {
        self.design.ncols() * self.data.values.ncols()
    }

    /// Fails if the likelihood needs a covariance and the model has none.
    pub(crate) fn require_covariance(&self, has_covariance: bool, trend: Trend) -> Result<()> {
        ensure!(
            has_covariance || (self.restricted && !matches!(trend, Trend::Known(_))),
            "a model with Linear or Power has no covariance, so only its contrasts have a likelihood; \
             use method=\"reml\" and an unknown mean"
        );
        Ok(())
    }

    /// Whether the exact likelihood costs no more than a few factorisations of `limit` points.
    pub(crate) fn is_within(&self, limit: usize) -> bool {
        let work = self.data.complete_groups().into_iter().map(|group| (group.0.len() as f64).powi(3));
        self.data.len() <= limit && work.sum::<f64>() <= 4.0 * (limit as f64).powi(3)
    }

    pub(crate) fn exact(&self) -> Likelihood {
        let engine = Approximation::Exact(Exact::new(&self.data.values, &self.design, self.restricted));
        self.likelihood(engine, &(0..self.data.len()).collect::<Vec<_>>())
    }

    /// From at most `most` conditionals, whose neighbours are the nearest under `guess`.
    pub(crate) fn approximate(
        &self,
        guess: Option<&Covariance>,
        neighbors: usize,
        most: usize,
        seed: u64,
        progress: &Progress,
    ) -> Result<Likelihood> {
        let mut places = self.data.points.clone();
        if let Some(guess) = guess {
            let map = Kernel::new(guess, &places)?.search_map(&places)?;
            places = places.like(places.iter().map(|point| transform(&map, point)).collect());
        }
        let most_conditionals = most.max(FEWEST_CONDITIONALS * self.data.complete_groups().len());
        let settings = VecchiaSettings { neighbors, restricted: self.restricted, most_conditionals, seed };
        let vecchia = Vecchia::coarse_to_fine(&places, &self.data.values, &self.design, settings, progress)?;
        let rows = vecchia.rows().to_vec();
        Ok(self.likelihood(Approximation::Nearest(vecchia), &rows))
    }

    /// Exact where there is no count of `neighbors`.
    pub(crate) fn likelihood_near(
        &self,
        guess: &Covariance,
        neighbors: Option<usize>,
        most: usize,
        seed: u64,
        progress: &Progress,
    ) -> Result<Likelihood> {
        neighbors.map_or_else(
            || Ok(self.exact()),
            |count| self.approximate(Some(guess), count, most, seed, progress),
        )
    }

    fn likelihood(&self, engine: Approximation, rows: &[usize]) -> Likelihood {
        let copies = self.data.values.ncols() as f64;
        Likelihood {
            count: match &engine {
                Approximation::Exact(_) => self.count,
                Approximation::Nearest(vecchia) => vecchia.conditionals().map(|(_, copies)| copies).sum(),
            },
            engine,
            points: self.data.points.select(rows),
            error_variance: rows.iter().map(|&row| self.data.error_variance[row]).collect(),
            constant: if self.restricted { copies * self.log_units } else { 0.0 },
        }
    }
}

/// Averages the rows on one site that have no measurement error. The rows are in canonical order.
fn merge_repeats(data: &Observations) -> Observations {
    let (rows, mut sets) = ((0..data.len()).collect::<Vec<_>>(), Vec::new());
    for site in rows.chunk_by(|&a, &b| data.points[a] == data.points[b]) {
        let (noiseless, noisy): (Vec<usize>, Vec<usize>) =
            site.iter().partition(|&&row| data.error_variance[row] == 0.0);
        sets.extend(
            noisy.into_iter().map(|row| vec![row]).chain((!noiseless.is_empty()).then_some(noiseless)),
        );
    }
    let means = |table: &Array2<f64>| {
        Array2::from_shape_fn((sets.len(), table.len_of(Axis(1))), |(set, column)| {
            let known = || sets[set].iter().map(|&row| table[(row, column)]).filter(|value| !value.is_nan());
            known().sum::<f64>() / known().count() as f64
        })
    };
    let firsts: Vec<usize> = sets.iter().map(|set| set[0]).collect();
    Observations { values: means(&data.values), covariates: means(&data.covariates), ..data.select(&firsts) }
}

enum Approximation {
    Exact(Exact),
    Nearest(Vecchia),
}

pub(crate) struct Likelihood {
    engine: Approximation,
    /// The places that it uses.
    pub points: Points,
    error_variance: Vec<f64>,
    constant: f64,
    /// The number of values whose density it is.
    pub count: usize,
}

impl Likelihood {
    pub(crate) fn sites(&self, covariance: &Covariance) -> Result<Sites> {
        let mut sites = Kernel::new(covariance, &self.points)?.sites(&self.points)?;
        sites.noise.iter_mut().zip(&self.error_variance).for_each(|(noise, error)| *noise += error);
        Ok(sites)
    }

    pub(crate) fn is_exact(&self) -> bool {
        matches!(self.engine, Approximation::Exact(_))
    }

    /// As [`Exact::evaluate`], but the approximation gives no information.
    pub(super) fn evaluate(
        &self,
        sites: &Sites,
        wanted: Option<Derivatives>,
        progress: &Progress,
    ) -> Result<LikelihoodTerms> {
        // Whether a trial needs jitter is no news to the user.
        let evaluation = match &self.engine {
            Approximation::Exact(exact) => exact.evaluate(sites, wanted, &progress.quiet())?,
            Approximation::Nearest(vecchia) => {
                let (cost, gradient) = vecchia.evaluate(sites, &progress.quiet())?;
                LikelihoodTerms { cost, gradient, information: Vec::new() }
            }
        };
        Ok(LikelihoodTerms { cost: evaluation.cost + self.constant, ..evaluation })
    }

    /// `−2 log L`.
    pub(crate) fn cost(&self, covariance: &Covariance, progress: &Progress) -> Result<f64> {
        Ok(self.evaluate(&self.sites(covariance)?, None, progress)?.cost)
    }
}
