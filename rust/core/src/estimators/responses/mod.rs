//! Counts, proportions and censored values, by expectation propagation.
//!
//! Each such row becomes a Gaussian pseudo-value with an error variance. An ordinary model of those is the
//! latent field, so covariates, time, the sphere and simulation need nothing of their own.
//!
//! | file | holds |
//! |---|---|
//! | `link` | the checks on the data, and each row's likelihood |
//! | `propagation` | the sweeps that find the pseudo-values |
//! | `censored` | a transform fitted to censored values |
//! | `model` | predictions from the latent field |

mod censored;
mod link;
mod model;
mod propagation;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

pub(crate) use self::censored::Marginal;
pub(crate) use self::link::{Link, is_size, is_whole, latent_targets, require_none, sizes, without};
pub(crate) use self::model::ResponseModel;
use self::propagation::Propagation;
pub(super) use self::propagation::Regression;
use super::composite::Nested;
use super::covariance::{FEWEST_PLACES, count_places};
use super::details::{grouped, rounded};
use super::fitted::{Origin, Parameters};
use super::methods::likelihood::default_model;
use super::transform::Transform;
use super::{
    Bias, Dataset, Estimator, FitDetails, FittedModel, Kriging, KrigingMethod, Lsm, LsmMethod, Options, Role,
    TrendChoice, left_out,
};
use crate::fit::screening::Screening;
use crate::model::{ModelSpec, Parameter};
use crate::response::CountLaw;
use crate::{Progress, Result};

/// The conditionals in the pilot's likelihood: where it only prepares a fit, and where it is the fit.
const PILOT_CONDITIONALS: usize = 1000;
const FINAL_CONDITIONALS: usize = 4000;

/// The covariance is fitted again if it moves the rows' posteriors by this many of their standard deviations,
/// up to so many fits in all.
const REFIT_CHANGE: f64 = 0.05;
const MOST_FITS: usize = 3;

/// How the values depend on the field.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Response {
    /// Poisson if the data have an exposure, binomial if they have trials, and else Gaussian.
    #[default]
    Auto,
    /// The values are the field, perhaps transformed or censored.
    Gaussian,
    /// Counts with the mean `exposure · exp(field)`.
    Poisson,
    /// Counts with that mean `μ` and the variance `μ + dispersion · μ²`, where the dispersion is fitted.
    NegativeBinomial,
    /// Successes out of trials, each with the chance `1 / (1 + exp(−field))`.
    Binomial,
}

impl Response {
    /// Whether `data` need a latent field under this response.
    pub(super) fn is_latent(self, data: &Dataset) -> bool {
        !matches!(self, Self::Auto | Self::Gaussian)
            || data.column_of(is_size).is_some()
            || data.is_censored()
    }
}

impl Dataset {
    /// Marks the rows of the caller's table whose truth lies `below`, or `above`, the limit that is their value.
    pub fn with_censoring(self, below: &[bool], above: &[bool]) -> Result<Self> {
        let needed = self.layout.row_count;
        ensure!(
            (below.len(), above.len()) == (needed, needed),
            "below_limit and above_limit must each have an entry for all {needed} rows"
        );
        ensure!(
            !self.rows.iter().any(|&row| below[row] && above[row]),
            "a row cannot lie both below and above its limit; mark it in one of below_limit and above_limit"
        );
        let censoring: Vec<i8> =
            self.rows.iter().map(|&row| i8::from(above[row]) - i8::from(below[row])).collect();
        Ok(Self { censoring, ..self })
    }

    pub(crate) fn is_censored(&self) -> bool {
        self.censoring.iter().any(|side| *side != 0)
    }
}

/// What fits the latent field's covariance.
#[derive(Clone, Copy)]
pub(super) enum LatentFitter<'a> {
    Lsm(&'a Lsm),
    Kriging(&'a Kriging),
    /// `Lsm`, fitted only once, for one of several members.
    Member(&'a Lsm),
    /// An exponential model under `Lsm`'s priors, which is several times as quick. With time it is a member.
    Pilot(&'a Lsm),
}

impl LatentFitter<'_> {
    fn settings(&self) -> (Response, &Options) {
        match self {
            Self::Lsm(lsm) | Self::Member(lsm) | Self::Pilot(lsm) => (lsm.response, &lsm.options),
            Self::Kriging(kriging) => (kriging.response, &kriging.options),
        }
    }

    fn origin(self) -> Origin {
        match self {
            Self::Lsm(lsm) | Self::Member(lsm) | Self::Pilot(lsm) => Origin::Lsm(lsm.clone()),
            Self::Kriging(kriging) => Origin::Kriging(kriging.clone()),
        }
    }

    fn check(self, link: &Link) -> Result<()> {
        let (options, what) = (self.settings().1, link.what());
        ensure!(
            !matches!(
                self,
                Self::Lsm(Lsm { method: LsmMethod::KernelVariogram(_) | LsmMethod::LocalLikelihood(_), .. })
            ),
            "{what} need a fit by likelihood over the whole map; use Lsm's default method, or Kriging"
        );
        ensure!(!options.request().is_local(), "{what} take no local trend; use trend=\"auto\"");
        ensure!(
            options.transform.is_none_or(|transform| transform.bias() == Bias::Exact),
            "bias='taylor' does not go with {what}; use bias='exact'"
        );
        if let Link::Count(_) = link {
            ensure!(
                options.transform.is_none(),
                "{what} have a link function of their own; leave transform out"
            );
            ensure!(
                !options.exact,
                "a count is a noisy reading of its rate, so exact=True does not apply; leave it out"
            );
        }
        Ok(())
    }

    /// Fits what the settings leave open. `options` are for the pseudo-values.
    fn fit(self, pseudo_values: &Dataset, options: &Options, progress: &Progress) -> Result<FittedModel> {
        let (response, options) = (Response::Auto, options.clone());
        match self {
            Self::Lsm(lsm) | Self::Member(lsm) | Self::Pilot(lsm) => {
                Lsm { response, options, ..lsm.clone() }.fit(pseudo_values, progress)
            }
            Self::Kriging(kriging) => {
                let mut kriging = Kriging { response, options, ..kriging.clone() };
                if pseudo_values.column_of(Role::is_time).is_some() {
                    return kriging.fit(pseudo_values, progress);
                }
                // A variogram of pseudo-values would show little but their errors.
                if kriging.method == KrigingMethod::Variogram && self.origin().fits_covariance() {
                    kriging.method = KrigingMethod::Reml;
                }
                if kriging.options.latent.is_some_and(|latent| !latent.has_nugget) {
                    kriging
                        .model
                        .get_or_insert(ModelSpec { nugget: Parameter::Fixed(0.0), ..default_model() });
                }
                kriging.fit(pseudo_values, progress)
            }
        }
    }

    /// Whether anything of the covariance is fitted.
    fn is_open(self) -> bool {
        match self {
            Self::Lsm(Lsm { method: LsmMethod::Field(given), .. }) => {
                given.sill_factor.fixed().and(given.nugget.fixed()).is_none()
            }
            Self::Lsm(Lsm { space_time: Some(spec), .. })
            | Self::Kriging(Kriging { space_time: Some(spec), .. }) => spec.complete().is_none(),
            _ => self.origin().fits_covariance(),
        }
    }
}

pub(super) fn fit(fitter: LatentFitter, data: &Dataset, progress: &Progress) -> Result<FittedModel> {
    let (model, lambda_profile) = fit_model(fitter, data, None, progress)?;
    let details = FitDetails { lambda_profile, ..describe(&model, data) };
    let (transform, seed) =
        (Transform::shared(model.link.transform().cloned(), &data.observations), fitter.settings().1.seed);
    Ok(FittedModel::new(fitter.origin(), data.clone(), transform, Parameters::Response(model), details, seed))
}

/// Also returns the profile, if a transform's power was fitted. With a `regression`, the latent field is what that
/// leaves.
pub(super) fn fit_model(
    fitter: LatentFitter,
    data: &Dataset,
    regression: Option<Regression>,
    progress: &Progress,
) -> Result<(ResponseModel, Option<Array2<f64>>)> {
    data.require_no_weights()?;
    let (response, given) = fitter.settings();
    let mut link = Link::of(response, data)?;
    fitter.check(&link)?;
    link.check(data)?;
    link.require_information(data)?;
    let (places, has_time) = (count_places(&data.observations), data.column_of(Role::is_time).is_some());
    ensure!(
        places >= FEWEST_PLACES || has_time || !fitter.is_open(),
        "too few points: fitting a covariance takes at least {FEWEST_PLACES} different places, and X has \
         {places} (n_samples = {}); give a model with every parameter set",
        data.len()
    );
    let mut profile = None;
    if let (Link::Censored(fitted), Some(transform)) = (&mut link, given.transform) {
        let found = censored::fit_transform(transform, data, given, progress)?;
        (*fitted, profile) = (Some(found.0), found.1);
    }
    let mut propagation = Propagation::new(link, data, progress)?;
    let options = propagation.options(given)?;
    propagation.fits_dispersion = true;
    let is_final = matches!(fitter, LatentFitter::Pilot(_)) && !has_time;
    let conditionals = if is_final { FINAL_CONDITIONALS } else { PILOT_CONDITIONALS };
    let pilot = (fitter.is_open() && places >= FEWEST_PLACES)
        .then(|| propagation.follow_pilot(&options, conditionals, regression, progress))
        .transpose()?;
    let latent = match pilot.filter(|_| is_final) {
        Some((pilot, _)) => pilot,
        None => alternate(fitter, &mut propagation, &options, progress)?,
    };
    let latent = latent.with_data(propagation.pseudo_values()?, progress)?.prepared(progress)?;
    let model = ResponseModel { latent: Nested(latent), link: propagation.link };
    report_left_out(&model, data, progress);
    Ok((model, profile))
}

/// Fits the covariance to the pseudo-values, and then those to the covariance.
fn alternate(
    fitter: LatentFitter,
    propagation: &mut Propagation,
    options: &Options,
    progress: &Progress,
) -> Result<FittedModel> {
    let is_repeated = matches!(fitter, LatentFitter::Lsm(_) | LatentFitter::Kriging(_)) && fitter.is_open();
    let mut fits = 0;
    loop {
        let latent = fitter.fit(&propagation.pseudo_values()?, options, progress)?;
        fits += 1;
        if propagation.settle(&latent, progress)? < REFIT_CHANGE || fits == MOST_FITS || !is_repeated {
            return Ok(latent);
        }
    }
}

/// Warns of the measured rows that the latent fit left out, with their values in the data's units.
fn report_left_out(model: &ResponseModel, data: &Dataset, progress: &Progress) {
    if !model.left_out().is_empty() {
        let mut screening = Screening::default();
        screening.find_copies(&model.latent.data.observations);
        let is_left_out = |at: &usize| model.left_out().binary_search(&data.rows[*at]).is_ok();
        let (copies, outliers) =
            (0..data.len()).filter(is_left_out).partition(|at| screening.copies.binary_search(at).is_ok());
        left_out::report(&Screening { copies, outliers }, data, true, progress);
    }
}

fn describe(model: &ResponseModel, data: &Dataset) -> FitDetails {
    // The likelihood of pseudo-values is not that of the data.
    let mut details = FitDetails { likelihood: None, ..model.latent.details().clone() };
    details.notes.retain(|(label, _)| label != "Log-likelihood");
    let scale = "; the model and the trend's coefficients are those of the";
    let (label, text) = match model.link {
        Link::Count(CountLaw::Poisson) => ("Response", format!("Poisson{scale} rate's logarithm")),
        Link::Count(CountLaw::NegativeBinomial { dispersion }) => (
            "Response",
            format!("negative binomial with dispersion {}{scale} rate's logarithm", rounded(dispersion, 3)),
        ),
        Link::Count(CountLaw::Binomial) => ("Response", format!("binomial{scale} chance's logit")),
        Link::Censored(_) => {
            let count = |side: i8| data.censoring.iter().filter(|own| **own == side).count();
            let parts = [(-1, "below"), (1, "above")].map(|(side, word)| (count(side), word));
            let parts = parts
                .iter()
                .filter(|part| part.0 > 0)
                .map(|(count, word)| format!("{} {word} a limit", grouped(*count)));
            ("Censored", parts.collect::<Vec<_>>().join(" and "))
        }
    };
    details.notes.insert(0, (label.into(), text));
    details
}

impl FittedModel {
    pub(crate) fn response(&self) -> Option<&ResponseModel> {
        if let Parameters::Response(model) = &*self.parameters { Some(model) } else { None }
    }

    /// For counts and censored values, the Gaussian field behind them: of the rate's logarithm, the chance's logit
    /// or the transformed values. Its data are pseudo-values, and its targets have no exposure or trials.
    pub fn latent(&self) -> Option<&Self> {
        self.response().map(|model| &model.latent.0)
    }

    /// For a negative binomial response, the fitted `dispersion` in the variance `μ + dispersion · μ²`.
    pub fn dispersion(&self) -> Option<f64> {
        match self.response()?.link {
            Link::Count(CountLaw::NegativeBinomial { dispersion }) => Some(dispersion),
            _ => None,
        }
    }
}

/// The options with any known mean, which is in the data's units, as a latent value.
fn with_latent_mean(options: &Options, link: &Link) -> Result<Options> {
    let Some(mean) = options.request().known_mean() else { return Ok(options.clone()) };
    let latent = link.forward(mean);
    ensure!(
        latent.is_finite(),
        "trend={} is in the data's units, so it must be a rate, a chance or a value that the model allows",
        rounded(mean, 6)
    );
    Ok(Options { trend: TrendChoice::Given(crate::kriging::Trend::Known(latent)), ..options.clone() })
}
