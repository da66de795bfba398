//! `Kriging` and `Lsm` on data that have a time.

use ndarray::{Array2, Array3};

use super::box_cox::Profiled;
use super::covariance::ZERO_VARIANCE;
use super::details::rounded;
use super::fitted::{Origin, Parameters};
use super::roles::Indicators;
use super::transform::Transform;
use super::{
    Bias, Dataset, FitDetails, FittedModel, Kriging, KrigingMethod, Lsm, LsmMethod, Options, Predict,
    PriorStd, Role, TrendChoice,
};
use crate::kriging::moving::Exclusion;
use crate::kriging::{
    Coefficients, KrigingSettings, Neighbors, Observations, Prediction, Targets, TrendEstimate,
};
use crate::model::ModelSpec;
use crate::numeric::require_memory;
use crate::spacetime::fit::{Criterion, FitRequest, SpaceTimeFit, fit};
use crate::spacetime::{Readings, SpaceTimeCovariance, SpaceTimePredictor, SpaceTimeSpec};
use crate::{Error, Progress, Result};

impl Predict for SpaceTimePredictor {
    fn predict(&self, targets: &Targets, progress: &Progress) -> Result<Prediction> {
        self.run(targets, true, progress)
    }

    fn predict_mean(&self, targets: &Targets, progress: &Progress) -> Result<Array2<f64>> {
        Ok(self.run(targets, false, progress)?.mean)
    }

    fn predict_trend(&self, targets: &Targets, _: &Progress) -> Result<Array2<f64>> {
        self.trend_at(targets)
    }

    fn leave_one_out(&self, progress: &Progress) -> Result<Prediction> {
        self.each_from_the_others(progress)
    }

    fn held_out(&self, rows: &[usize], excluded: Exclusion, progress: &Progress) -> Result<Prediction> {
        self.without(rows, excluded, progress)
    }

    fn simulate(
        &self,
        targets: &Targets,
        count: usize,
        seed: u64,
        include_noise: bool,
        progress: &Progress,
    ) -> Result<Array3<f64>> {
        self.fields(targets, count, seed, include_noise, progress)
    }

    fn coefficients(&self, _: &Progress) -> Result<Option<Vec<Coefficients>>> {
        Ok(Some(vec![self.trend_coefficients()]))
    }
}

impl FittedModel {
    /// For data that have a time: the covariance of the transformed values, in place of [`Self::covariance`].
    pub fn space_time(&self) -> Option<&SpaceTimeCovariance> {
        if let Parameters::SpaceTime(own) = &*self.leading().parameters {
            Some(&own.covariance)
        } else {
            None
        }
    }
}

/// `observations`, which have the rows and columns of `data`, sorted by place and time.
pub(super) fn readings(data: &Dataset, observations: &Observations) -> Result<Readings> {
    let missing = || {
        Error::InvalidInput("a space-time model needs the data's times; name their column with time=".into())
    };
    Readings::new(observations, data.roles().iter().position(Role::is_time).ok_or_else(missing)?)
}

/// What an estimator's settings mean for a fit in space and time.
struct Choices<'a> {
    origin: Origin,
    options: &'a Options,
    spec: Option<&'a SpaceTimeSpec>,
    joint: Option<&'a ModelSpec>,
    criterion: Criterion,
    varies: bool,
    strength: Option<f64>,
}

impl Kriging {
    pub(super) fn fit_in_time(&self, data: &Dataset, progress: &Progress) -> Result<FittedModel> {
        let criterion = match self.method {
            KrigingMethod::Variogram => Criterion::HeldOut,
            method => Criterion::Likelihood { restricted: method == KrigingMethod::Reml },
        };
        let (origin, spec, joint) =
            (Origin::Kriging(self.clone()), self.space_time.as_ref(), self.model.as_ref());
        Choices { origin, options: &self.options, spec, joint, criterion, varies: false, strength: None }
            .fit(data, progress)
    }
}

impl Lsm {
    pub(super) fn fit_in_time(&self, data: &Dataset, progress: &Progress) -> Result<FittedModel> {
        let LsmMethod::Joint(settings) = &self.method else {
            return Err(Error::InvalidInput(
                "with a time, Lsm has only its default method; leave method out".into(),
            ));
        };
        let strength = settings.strength;
        ensure!(
            strength.is_none_or(|strength| (0.0..=10.0).contains(&strength)),
            "strength must be from 0 to 10, or None, not {}",
            strength.unwrap_or_default()
        );
        let (origin, spec, joint) =
            (Origin::Lsm(self.clone()), self.space_time.as_ref(), self.model.as_ref());
        let (criterion, varies) = (Criterion::HeldOut, strength != Some(0.0));
        Choices { origin, options: &self.options, spec, joint, criterion, varies, strength }
            .fit(data, progress)
    }
}

impl Choices<'_> {
    fn fit(self, data: &Dataset, progress: &Progress) -> Result<FittedModel> {
        let Self { options, spec, joint, criterion, varies, strength, .. } = self;
        data.require_no_weights()?;
        ensure!(spec.is_none() || joint.is_none(), "give a spatial model or a space-time one, not both");
        ensure!(
            options.transform.is_none_or(|transform| transform.bias() == Bias::Exact),
            "bias='taylor' does not go with a time; use bias='exact'"
        );
        let encoded = Indicators::new(data)?.dataset(data);
        let (mut own, mut request) = (readings(&encoded, &encoded.observations)?, options.request());
        let neighbors = match request.neighbors {
            Neighbors::Auto if !varies && data.len() <= Neighbors::MOST_FOR_ALL => Neighbors::All,
            Neighbors::Auto | Neighbors::Multiscale => Neighbors::Multiscale,
            Neighbors::All => {
                let what = format!("kriging from {} points at once", data.len());
                require_memory(
                    12.0 * (data.len() as f64).powi(2),
                    &what,
                    "use neighbors=\"auto\", or a count such as 32",
                )?;
                Neighbors::All
            }
            given @ Neighbors::Nearest(_) => given.count(data.len(), 0).map(|_| given)?,
            _ => {
                return Err(Error::InvalidInput(
                    "with a time, neighbors must be \"auto\", \"all\" or a count".into(),
                ));
            }
        };
        let fitted = options
            .transform
            .map(|transform| transform.fit(&own.data, request, Profiled::default(), progress));
        let (fitted, profile) = fitted.transpose()?.unzip();
        request = request.transformed(fitted.as_ref());
        let transform = Transform::shared(fitted, &own.data);
        own.data = transform.apply(&own.data)?;

        // A count of neighbours keeps gstat's meaning: ordinary kriging from each neighbourhood.
        let is_local = matches!(neighbors, Neighbors::Nearest(_));
        let trend_estimate = if is_local { TrendEstimate::LocalConstant } else { TrendEstimate::Global };
        let settings = KrigingSettings { neighbors, trend_estimate, ..request.kriging() };
        let has_dates = data.roles().iter().any(|role| matches!(role, Role::Time { dates: true, .. }));
        let seeks_cycles = has_dates && request.trend == TrendChoice::Auto;
        let asked = FitRequest {
            spec,
            joint,
            criterion,
            settings,
            seeks_cycles,
            varies,
            strength,
            seed: request.seed,
        };
        let found = fit(own, asked, progress)?;
        let is_given = spec.and_then(SpaceTimeSpec::complete).is_some();
        if !is_given && found.parameters.covariance.model().variance() == 0.0 {
            progress.warn(ZERO_VARIANCE);
        }
        let details = FitDetails {
            lambda_profile: profile.flatten(),
            ..details(&found, (!is_given).then_some(criterion))
        };
        let parameters = Parameters::SpaceTime(found.parameters.into());
        FittedModel::new(self.origin, data.clone(), transform, parameters, details, request.seed)
            .prepared(progress)
    }
}

fn details(found: &SpaceTimeFit, criterion: Option<Criterion>) -> FitDetails {
    let mut details = FitDetails::default();
    if let Some(criterion) = criterion {
        let method = match criterion {
            Criterion::HeldOut => "likelihood of rows held out at new places, in gaps and at later dates",
            Criterion::Likelihood { restricted: true } => {
                "maximum restricted likelihood, by nearest neighbours"
            }
            Criterion::Likelihood { restricted: false } => "maximum likelihood, by nearest neighbours",
        };
        details.note("Method", method);
    }
    if !found.cycles.is_empty() {
        let cycle = |&(period, amplitude): &(f64, f64)| {
            format!("{} days (amplitude {})", rounded(period, 4), rounded(amplitude, 3))
        };
        details.note("Cycles", found.cycles.iter().map(cycle).collect::<Vec<_>>().join(", "));
    }
    if found.follows_roughness {
        details.note("Standard errors", "follow how rough the data are around each place and time");
    }
    details.prior_std =
        found.prior_stds.map(|[std, scale, noise]| PriorStd { std, noise, scale, anisotropy: 0.0 });
    details
}
