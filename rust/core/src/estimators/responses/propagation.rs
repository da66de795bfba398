//! The sweeps of expectation propagation. Each predicts every row from the others, which gives its cavity
//! distribution, and then moves all the pseudo-values at once.

use std::sync::Arc;

use ndarray::{Array1, Array2};
use rayon::prelude::*;

use super::link::{Link, is_size, without};
use super::with_latent_mean;
use crate::estimators::covariance::CovarianceFit;
use crate::estimators::fitted::{Origin, Parameters};
use crate::estimators::roles::Indicators;
use crate::estimators::transform::Transform;
use crate::estimators::{Dataset, FittedModel, Lsm, Options, Role};
use crate::fit::joint::Pilot;
use crate::kriging::{LatentScale, Neighbors, Observations, TrendEstimate};
use crate::model::Covariance;
use crate::response::{CountLaw, Likelihood, Normal, Site};
use crate::{Progress, Result};

/// The share of the way that a pseudo-value moves. Neighbours move together, and whole steps could oscillate.
const DAMPING: f64 = 0.7;

/// Sweeps end when they move the posteriors by less than this many standard deviations, or after so many.
const SETTLED: f64 = 3e-3;
const MOST_SWEEPS: usize = 30;
/// The same while the pilot covariance is fitted too.
const PILOT_SETTLED: f64 = 0.02;
const MOST_PILOT_SWEEPS: usize = 12;

/// A pseudo-value depends only weakly on its cavity, so past so many rows a few neighbours serve for that.
const MOST_FOR_ALL: usize = 250;
const NEIGHBORS: usize = 24;

/// The largest error variance of a pseudo-value, and the smallest variance of a cavity, in squared latent units.
const WIDEST: f64 = 1e4;
const NARROWEST: f64 = 1e-12;

/// See [`LatentScale::effect_std`]. In latent units: 1 for a logarithm or a logit, or else the values' spread.
const EFFECT_STD: f64 = 1.5;

/// The most steps towards the latent values' overall distribution, and the size of the last.
const MOST_MARGINAL_STEPS: usize = 12;
const MARGINAL_TOLERANCE: f64 = 0.02;

/// The prior precision of the logarithms of that distribution's variance, and of a dispersion about 1.
const LOG_PRECISION: f64 = 0.25;
const DISPERSIONS: (f64, f64) = (1e-4, 100.0);
/// A dispersion is fitted to about so many rows, with derivatives over this step in its logarithm.
const MOST_FOR_DISPERSION: usize = 10_000;
const DISPERSION_STEP: f64 = 0.1;

const ROWS_PER_TASK: usize = 1024;

/// The pilot's sweeps before which a regression is fitted anew.
const REGRESSED_SWEEPS: [usize; 3] = [0, 2, 4];

/// Gives each row's part of the latent value that is not the field's, from the pseudo-values and a covariance.
pub(crate) type Regression<'a> = &'a mut dyn FnMut(&[Site], &Covariance) -> Result<Vec<f64>>;

pub(super) struct Propagation {
    pub link: Link,
    /// Whether sweeps fit a negative binomial's dispersion too.
    pub fits_dispersion: bool,
    /// Of the latent values, as if they were independent.
    pub marginal: Normal,
    /// What each row's latent value has besides the field.
    pub offsets: Vec<f64>,
    /// The square of the latent unit.
    unit: f64,
    likelihoods: Vec<Likelihood>,
    sites: Vec<Site>,
    cavities: Vec<Normal>,
    /// The data as the latent field takes them, but for the values.
    template: Dataset,
}

/// What a sweep found.
struct Sweep {
    change: f64,
    /// The log-likelihood of the data less that of the pseudo-values that it started from.
    correction: f64,
}

fn is_single_trial(likelihood: &Likelihood) -> bool {
    matches!(likelihood, Likelihood::Count { law: CountLaw::Binomial, size: 1.0, .. })
}

/// A first guess at the distribution of the latent values.
fn rough_marginal(link: &Link, likelihoods: &[Likelihood]) -> Normal {
    let pairs = likelihoods.iter().map(|likelihood| match *likelihood {
        Likelihood::Count { count, size, .. } => (count, size),
        Likelihood::Measured { value, .. } | Likelihood::Censored { limit: value, .. } => (value, 1.0),
    });
    let (values, sizes): (Vec<f64>, Vec<f64>) = pairs.unzip();
    let (values, size) = (Array1::from(values), sizes.iter().sum::<f64>());
    if let Link::Count(law) = link {
        let most = if *law == CountLaw::Binomial { size - 0.5 } else { f64::INFINITY };
        return Normal { mean: law.link(values.sum().min(most).max(0.5) / size), variance: 1.0 };
    }
    let mean = values.sum() / size;
    let variance =
        [values.var(0.0), mean * mean].into_iter().find(|variance| *variance > 1e-26 * mean * mean);
    Normal { mean, variance: variance.unwrap_or(1.0) }
}

impl Propagation {
    /// Starts from the pseudo-values that would suit independent rows.
    pub(super) fn new(link: Link, data: &Dataset, progress: &Progress) -> Result<Self> {
        let likelihoods = link.likelihoods(data)?;
        let marginal = rough_marginal(&link, &likelihoods);
        let template = Dataset { censoring: Vec::new(), ..without(data, is_size) };
        let (sites, cavities, unit) = (Vec::new(), Vec::new(), marginal.variance);
        let mut own = Self {
            link,
            fits_dispersion: false,
            offsets: vec![0.0; data.len()],
            marginal,
            unit,
            likelihoods,
            sites,
            cavities,
            template,
        };
        own.fit_marginal(progress)?;
        if let Link::Censored(_) = own.link {
            own.unit = own.marginal.variance;
        }
        Ok(own)
    }

    /// By Fisher scoring. Single trials say nothing of the variance.
    fn fit_marginal(&mut self, progress: &Progress) -> Result<()> {
        let shows_variance = !self.likelihoods.iter().all(is_single_trial);
        for _ in 0..MOST_MARGINAL_STEPS {
            let Normal { mean, variance } = self.marginal;
            self.cavities = vec![self.marginal; self.likelihoods.len()];
            self.sites = self.proposals(progress)?.into_iter().map(|found| found.0).collect();
            let (mut slope, mut weight) = (0.0, 0.0);
            let (mut spread, mut information) = (-LOG_PRECISION * (variance / self.unit).ln(), LOG_PRECISION);
            for site in &self.sites {
                let (gain, score) =
                    (variance / (variance + site.variance), (site.value - mean) / variance.sqrt());
                (slope, weight) = (slope + gain * score, weight + gain);
                spread += 0.5 * ((gain * score).powi(2) - gain);
                information += 0.5 * gain * gain;
            }
            let shift = (slope / weight).clamp(-2.0, 2.0);
            let growth = if shows_variance { (spread / information).clamp(-1.0, 1.0) } else { 0.0 };
            if shift.abs().max(growth.abs()) < MARGINAL_TOLERANCE {
                break;
            }
            self.marginal =
                Normal { mean: mean + shift * variance.sqrt(), variance: variance * growth.exp() };
        }
        Ok(())
    }

    /// The caller's options, for the pseudo-values.
    pub(super) fn options(&self, given: &Options) -> Result<Options> {
        let latent = LatentScale {
            variance: self.marginal.variance,
            has_nugget: !matches!(self.link, Link::Count(CountLaw::NegativeBinomial { .. }))
                && !self.likelihoods.iter().all(is_single_trial),
            effect_std: EFFECT_STD * self.unit.sqrt(),
        };
        Ok(Options { transform: None, latent: Some(latent), ..with_latent_mean(given, &self.link)? })
    }

    pub(super) fn pseudo_values(&self) -> Result<Dataset> {
        let observations = Observations {
            values: Array2::from_shape_fn((self.sites.len(), 1), |(row, _)| {
                self.sites[row].value - self.offsets[row]
            }),
            error_variance: self.sites.iter().map(|site| site.variance).collect(),
            ..self.template.observations.clone()
        };
        ensure!(
            self.sites.iter().all(|site| (site.value + site.variance).is_finite()),
            "the fit to these {} overflowed; check y for wild values, or give a model with a nugget",
            self.link.what()
        );
        Ok(self.template.with_observations(observations.checked()?))
    }

    /// Each row's pseudo-value under its cavity, and its log-probability there.
    fn proposals(&self, progress: &Progress) -> Result<Vec<(Site, f64)>> {
        let tasks = self.likelihoods.par_chunks(ROWS_PER_TASK).zip(self.cavities.par_chunks(ROWS_PER_TASK));
        let task = |(rows, cavities): (&[Likelihood], &[Normal])| -> Result<Vec<_>> {
            progress.check()?;
            Ok(rows.iter().zip(cavities).map(|(row, cavity)| row.site(*cavity, WIDEST * self.unit)).collect())
        };
        Ok(tasks.map(task).collect::<Result<Vec<_>>>()?.concat())
    }

    /// The root mean square of how far the posteriors lie from those under `others`, in standard deviations.
    fn distance(&self, others: &[Site]) -> f64 {
        let (mut sum, mut count) = (0.0, 0.0f64);
        for (row, likelihood) in self.likelihoods.iter().enumerate() {
            if !matches!(likelihood, Likelihood::Measured { .. }) {
                let [own, other] =
                    [self.sites[row], others[row]].map(|site| site.posterior(self.cavities[row]));
                sum += 2.0 * (own.mean - other.mean).powi(2) / (own.variance + other.variance)
                    + 0.5 * (own.variance / other.variance).ln().powi(2);
                count += 1.0;
            }
        }
        (sum / count.max(1.0)).sqrt()
    }

    /// One step of Newton's method on the rows' log-probabilities under their cavities. At a fixed point their
    /// sum has the gradient of the marginal likelihood.
    fn fit_dispersion(&mut self) {
        let Link::Count(CountLaw::NegativeBinomial { dispersion }) = self.link else { return };
        let under = |row: &Likelihood, dispersion: f64| match *row {
            Likelihood::Count { count, size, .. } => {
                Likelihood::Count { law: CountLaw::NegativeBinomial { dispersion }, count, size }
            }
            other => other,
        };
        let stride = self.likelihoods.len().div_ceil(MOST_FOR_DISPERSION);
        let [down, level, up] = [-DISPERSION_STEP, 0.0, DISPERSION_STEP].map(|step| {
            let (trial, rows) = (dispersion * step.exp(), self.likelihoods.par_iter().zip(&self.cavities));
            let terms: Vec<f64> =
                rows.step_by(stride).map(|(row, at)| under(row, trial).site(*at, WIDEST).1).collect();
            terms.iter().sum::<f64>() - 0.5 * LOG_PRECISION * trial.ln().powi(2)
        });
        let curvature = ((2.0 * level - up - down) / DISPERSION_STEP.powi(2)).max(LOG_PRECISION);
        let step = (0.5 * (up - down) / DISPERSION_STEP / curvature).clamp(-1.0, 1.0);
        let dispersion = (dispersion * step.exp()).clamp(DISPERSIONS.0, DISPERSIONS.1);
        self.link = Link::Count(CountLaw::NegativeBinomial { dispersion });
        self.likelihoods.iter_mut().for_each(|row| *row = under(row, dispersion));
    }

    /// `field` holds the present pseudo-values.
    fn sweep(&mut self, field: &FittedModel, progress: &Progress) -> Result<Sweep> {
        let (field, quiet) = (with_few_neighbors(field), &progress.quiet());
        let engine = field.engine(quiet)?;
        let found = engine.left_out.leave_one_out(engine.gaussian()?, quiet)?;
        for (row, (cavity, site)) in self.cavities.iter_mut().zip(&self.sites).enumerate() {
            let variance = found.variance[(row, 0)] + (found.noise[(row, 0)] - site.variance).max(0.0);
            *cavity = Normal {
                mean: found.mean[(row, 0)] + self.offsets[row],
                variance: variance.max(NARROWEST * self.unit),
            };
        }
        if self.fits_dispersion {
            self.fit_dispersion();
        }
        let (proposed, log_masses): (Vec<Site>, Vec<f64>) = self.proposals(progress)?.into_iter().unzip();
        let (change, mut correction) = (self.distance(&proposed), 0.0);
        for (row, site) in self.sites.iter_mut().enumerate() {
            correction += log_masses[row] - site.log_density(self.cavities[row]);
            *site = site.moved_to(proposed[row], DAMPING);
        }
        Ok(Sweep { change, correction })
    }

    /// Sweeps under the covariance of `latent` until they change nothing, and returns how far they went in all.
    pub(super) fn settle(&mut self, latent: &FittedModel, progress: &Progress) -> Result<f64> {
        progress.stage("fitting the latent values", MOST_SWEEPS);
        let before = self.sites.clone();
        for _ in 0..MOST_SWEEPS {
            let change = self.sweep(&latent.with_data(self.pseudo_values()?, progress)?, progress)?.change;
            progress.advance(1)?;
            if change < SETTLED {
                break;
            }
        }
        Ok(self.distance(&before))
    }

    /// Alternates sweeps with steps in a stationary covariance that takes no account of time. Returns the field
    /// under that covariance, and the data's log-likelihood but for a constant.
    pub(super) fn follow_pilot(
        &mut self,
        options: &Options,
        conditionals: usize,
        mut regression: Option<Regression>,
        progress: &Progress,
    ) -> Result<(FittedModel, f64)> {
        progress.stage("fitting a first covariance", MOST_PILOT_SWEEPS);
        let (mut pilot, request) = (Pilot::new(conditionals, options.seed), options.request());
        let settings = request.kriging();
        let mut sweeps = 0;
        loop {
            let mut data = without(&self.pseudo_values()?, Role::is_time);
            let encoded = Indicators::new(&data)?.dataset(&data);
            let (covariance, log_likelihood) =
                pilot.improve(&encoded.observations, &settings, &progress.quiet())?;
            if let Some(regression) = regression.as_mut().filter(|_| REGRESSED_SWEEPS.contains(&sweeps)) {
                self.offsets = regression(&self.sites, &covariance.clone().into())?;
                data = without(&self.pseudo_values()?, Role::is_time);
            }
            let CovarianceFit { parameters, details, .. } = CovarianceFit::new(covariance, settings.clone());
            let (origin, identity) =
                (Origin::Lsm(Lsm::default()), Transform::shared(None, &data.observations));
            let field = FittedModel::new(
                origin,
                data,
                identity,
                Parameters::Kriging(parameters),
                details,
                options.seed,
            );
            let Sweep { change, correction } = self.sweep(&field, progress)?;
            sweeps += 1;
            progress.advance(1)?;
            let awaits_regression = regression.is_some() && REGRESSED_SWEEPS.iter().any(|at| at + 2 > sweeps);
            if change < PILOT_SETTLED && !awaits_regression || sweeps == MOST_PILOT_SWEEPS {
                return Ok((field, log_likelihood + correction));
            }
        }
    }
}

/// The same field with the neighbourhood of a sweep, in which the rows at one place are left out one by one.
fn with_few_neighbors(field: &FittedModel) -> FittedModel {
    let mut changed = field.unprepared();
    let (settings, few) = match Arc::make_mut(&mut changed.parameters) {
        Parameters::Kriging(own) => (&mut own.settings, Neighbors::Nearest(NEIGHBORS)),
        Parameters::SpaceTime(own) => (&mut own.settings, Neighbors::Multiscale),
        _ => return changed,
    };
    let is_dense = field.asks_for_all_points() || field.data.len() <= MOST_FOR_ALL;
    (settings.neighbors, settings.exact) = (if is_dense { Neighbors::All } else { few }, false);
    settings.trend_estimate = TrendEstimate::Global;
    changed
}

impl FittedModel {
    /// Whether the caller chose to krige from all the points, which also makes the sweeps exact.
    fn asks_for_all_points(&self) -> bool {
        match &*self.origin {
            Origin::Lsm(lsm) => lsm.options.neighbors == Neighbors::All,
            Origin::Kriging(kriging) => kriging.options.neighbors == Neighbors::All,
            _ => false,
        }
    }
}
