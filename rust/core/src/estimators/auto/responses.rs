//! `AutoKriging` for counts, proportions and censored values.
//!
//! A latent field has the right likelihood, but one shape of distribution. The usual members have any shape, but
//! need plain numbers: the rates, or a substitute for each censored value. The two are weighed on held-out rows.

use ndarray::{Array2, Array3, Axis};
use serde::{Deserialize, Serialize};

use super::effects::Coding;
use super::holdout::Holdout;
use super::latent::{LatentMember, best_share};
use super::pooling::{Parts, Pool};
use super::{AutoKriging, FEWEST_PLACES, Limits, Member};
use crate::estimators::composite::{Composite, Nested};
use crate::estimators::details::{grouped, rounded};
use crate::estimators::fitted::{Origin, Parameters};
use crate::estimators::responses::{
    LatentFitter, Link, Marginal, is_size, is_whole, latent_targets, require_none, sizes, without,
};
use crate::estimators::transform::Transform;
use crate::estimators::{Dataset, Estimator, FitDetails, FittedModel, Lsm, Role, ValueTransform};
use crate::kriging::Targets;
use crate::kriging::moving::Exclusion;
use crate::response::CountLaw;
use crate::validation::PredictiveDistribution;
use crate::validation::censored::common_limits;
use crate::validation::table::QuantileTable;
use crate::{Progress, Result};

/// The two are weighed on about this many rows.
const MOST_WEIGHED: usize = 2000;

/// No row's loss counts for more than this many times the mean, or a few large values would decide the weight.
const LARGEST_SAY: f64 = 5.0;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Blend {
    /// An `AutoKriging` of the rates, or of the values with substitutes.
    pub(super) plain: Nested,
    /// Amounts that are no counts, such as weights for each haul, have none.
    latent: Option<LatentMember>,
    codings: Vec<Coding>,
    /// The latent member's weight.
    share: f64,
    /// The limits beyond which most censored values lie, below and above.
    detection: [Option<f64>; 2],
    /// The held-out CRPS where the latent member has no weight, and where it has all.
    scores: Option<[f64; 2]>,
    pub seed: u64,
}

/// Whether `data` need a [`Blend`].
pub(super) fn are_responses(data: &Dataset) -> bool {
    data.column_of(is_size).is_some() || data.is_censored()
}

pub(super) fn fit(settings: &AutoKriging, data: &Dataset, progress: &Progress) -> Result<FittedModel> {
    let blend = Blend::fit(settings, data, progress)?;
    let details = FitDetails { notes: blend.describe(data), ..blend.plain.details().clone() };
    let (transform, parameters) =
        (Transform::shared(None, &data.observations), Parameters::Blend(blend.into()));
    Ok(FittedModel::new(
        Origin::Auto(settings.clone()),
        data.clone(),
        transform,
        parameters,
        details,
        settings.seed,
    ))
}

/// Whether the values are amounts for some exposure that are not counts. Fails if they cannot be either.
fn are_amounts(data: &Dataset) -> Result<bool> {
    let (values, roles) = (&data.observations.values, data.roles());
    let Some(exposures) = data.column_of(|role| *role == Role::Exposure) else { return Ok(false) };
    let is_plain = values.ncols() == 1 && !roles.contains(&Role::Trials) && !data.is_censored();
    if !is_plain || values.iter().all(|value| is_whole(*value)) {
        return Ok(false);
    }
    let words = ("with an exposure, y must not be negative", "make a missing value NaN");
    require_none(data, values.column(0), |at| values[(at, 0)] < 0.0, words)?;
    let words = ("exposure must be positive", "drop the rows in which nothing was surveyed");
    require_none(data, exposures, |at| exposures[at] <= 0.0 || exposures[at].is_nan(), words).map(|()| true)
}

/// The rates, or the values with each censored one at the median of those beyond its limit.
fn plain_data(data: &Dataset, limits: [f64; 2], progress: &Progress) -> Result<Dataset> {
    let mut plain = Dataset { censoring: Vec::new(), ..without(data, is_size) };
    let (own, sizes) = (&mut plain.observations, sizes(data, &data.observations.covariates));
    for ((value, variance), size) in own.values.iter_mut().zip(&mut own.error_variance).zip(sizes) {
        (*value, *variance) = (*value / size, *variance / (size * size));
    }
    if data.is_censored() && data.censoring.contains(&0) {
        let marginal = Marginal::fit(data, progress)?;
        for (value, &side) in own.values.iter_mut().zip(&data.censoring).filter(|(_, side)| **side != 0) {
            *value = marginal.beyond(*value, side, 0.5).max(limits[0].min(*value)).min(limits[1].max(*value));
        }
    }
    Ok(Dataset { observations: plain.observations.checked()?, ..plain })
}

impl Blend {
    fn fit(settings: &AutoKriging, data: &Dataset, progress: &Progress) -> Result<Self> {
        let (codings, seed, mut field) = (Coding::of(data)?, settings.seed, Lsm::default());
        field.options.seed = seed;
        field.options.transform = data.is_censored().then_some(ValueTransform::NormalScore);
        let latent = (!are_amounts(data)?)
            .then(|| LatentMember::fit(LatentFitter::Member(&field), data, &codings, seed, progress))
            .transpose()?;
        let limits = match settings.limits {
            Limits::Auto | Limits::None if data.roles().contains(&Role::Trials) => Limits::Between(0.0, 1.0),
            Limits::Auto | Limits::None if !data.is_censored() => Limits::Between(0.0, f64::INFINITY),
            given => given,
        };
        let bounds =
            if let Limits::Between(low, high) = limits { [low, high] } else { QuantileTable::UNLIMITED };
        let fit = || AutoKriging { limits, seed }.fit(&plain_data(data, bounds, progress)?, progress);
        // Equal counts and equal substitutes are no copies, and the latent fit has given the warnings that apply.
        let plain = if latent.is_some() { progress.without_warnings(fit) } else { fit() }?;
        let detection = common_limits(data.observations.values.column(0), &data.censoring);
        let share = f64::from(latent.is_some());
        Self { plain: Nested(plain), latent, codings, share, detection, scores: None, seed }
            .weighed(data, progress)
    }

    fn weighed(mut self, data: &Dataset, progress: &Progress) -> Result<Self> {
        let mut holdout =
            Holdout::new(data, self.latent.as_ref().map_or(&[], |own| own.model.left_out()), self.seed);
        // With few measured values the held-out rows are nearly all substitutes, which favour the members fitted to them.
        let is_scant =
            data.is_censored() && data.censoring.iter().filter(|side| **side == 0).count() < FEWEST_PLACES;
        if self.latent.is_none() || is_scant || holdout.place_count() < FEWEST_PLACES {
            return Ok(self);
        }
        holdout.thin(MOST_WEIGHED);
        let parts = self.held_out_parts(
            data,
            &holdout.rows,
            &|at, other| holdout.excludes(at, other),
            &progress.quiet(),
        )?;
        let (values, sizes) = (&self.plain.data().observations.values, &parts.sizes);
        let observed: Vec<f64> =
            holdout.rows.iter().zip(sizes).map(|(&row, size)| values[(row, 0)] * size).collect();
        let [none, even, all] =
            [0.0, 0.5, 1.0].map(|share| self.pool(share).losses(&parts, &observed, progress));
        let losses = [none?, even?, all?];
        let measured =
            holdout.rows.iter().filter(|&&row| data.censoring.get(row).is_none_or(|side| *side == 0));
        self.share = best_share(&losses, measured.count(), &holdout, LARGEST_SAY);
        self.scores = Some([0, 2].map(|at| losses[at].iter().sum::<f64>() / observed.len() as f64));
        Ok(self)
    }

    /// Fails unless the parts agree with each other and with the data, as stored ones might not.
    pub(crate) fn check(&self, data: &Dataset) -> Result<()> {
        let own = self.plain.data();
        ensure!(
            matches!(*self.plain.parameters, Parameters::Ensemble(_))
                && own.rows == data.rows
                && own.roles() == without(data, is_size).roles()
                && (0.0..=f64::from(self.latent.is_some())).contains(&self.share),
            "the members do not match their data"
        );
        self.latent.as_ref().map_or(Ok(()), |latent| latent.check(data, &self.codings))
    }

    fn link(&self) -> Option<&Link> {
        self.latent.as_ref().map(|latent| &latent.model.link)
    }

    fn bounds(&self) -> [f64; 2] {
        [0, 1].map(|end| self.plain.limits()[end].unwrap_or(QuantileTable::UNLIMITED[end]))
    }

    fn pool(&self, share: f64) -> Pool<'_> {
        Pool { link: self.link(), share, bounds: self.bounds(), detection: self.detection }
    }

    fn sizes(&self, data: &Dataset, targets: &Targets, include_noise: bool) -> Result<Vec<f64>> {
        match &self.latent {
            Some(latent) => latent.model.sizes(data, targets, include_noise),
            None => {
                let sizes = sizes(data, &targets.covariates);
                ensure!(
                    sizes.iter().all(|size| *size >= 0.0),
                    "the targets' exposure must not be negative or missing"
                );
                Ok(sizes)
            }
        }
    }

    fn parts(
        &self,
        data: &Dataset,
        targets: &Targets,
        include_noise: bool,
        progress: &Progress,
    ) -> Result<Parts> {
        let (own, sizes) = (latent_targets(data, targets)?, self.sizes(data, targets, include_noise)?);
        let plain = self.plain.predict_distribution(&own, include_noise, progress)?.at_knots(progress)?;
        let latent =
            self.latent.as_ref().map(|latent| latent.predict((data, &self.codings), targets, progress));
        Ok(Parts { plain, latent: latent.transpose()?, sizes, include_noise })
    }

    fn held_out_parts(
        &self,
        data: &Dataset,
        rows: &[usize],
        excluded: Exclusion,
        progress: &Progress,
    ) -> Result<Parts> {
        let targets = data.select(rows).targets();
        let held_out = |latent: &LatentMember| {
            latent.held_out((data, &self.codings), (rows, &targets), excluded, progress)
        };
        Ok(Parts {
            plain: self.plain.held_out(rows, excluded, progress)?.at_knots(progress)?,
            latent: self.latent.as_ref().map(held_out).transpose()?,
            sizes: self.sizes(data, &targets, true)?,
            include_noise: true,
        })
    }

    fn names(&self) -> [&'static str; 2] {
        match self.link() {
            Some(Link::Censored(_)) => ["average with substitutes", "censored field"],
            Some(Link::Count(CountLaw::Binomial)) => ["average of the rates", "binomial field"],
            _ => ["average of the rates", "Poisson field"],
        }
    }

    pub(super) fn members(&self) -> Vec<Member> {
        if self.latent.is_none() {
            return self.plain.members();
        }
        let member = |at: usize| Member {
            name: self.names()[at].into(),
            weight: [1.0 - self.share, self.share][at],
            crps: self.scores.map(|scores| scores[at]),
        };
        vec![member(0), member(1)]
    }

    /// Lines for the summary.
    fn describe(&self, data: &Dataset) -> Vec<(String, String)> {
        let mut lines = self.plain.details().notes.clone();
        if self.latent.is_none() {
            lines.insert(
                0,
                ("Response".into(), "y is not whole, so the members are those of y over its exposure".into()),
            );
            return lines;
        }
        let [plain, latent] = self.names();
        let mut text = format!("the {latent} has the weight {:.2}, and the {plain} the rest", self.share);
        if let Some([plain, latent]) = self.scores {
            text += &format!("; their held-out CRPS is {} and {}", rounded(latent, 4), rounded(plain, 4));
        }
        let censored = data.censoring.iter().filter(|side| **side != 0).count();
        let start =
            if censored > 0 { format!("{} values are censored; ", grouped(censored)) } else { String::new() };
        lines
            .insert(0, ("Response".into(), format!("{start}{text}. The lines below are about that average")));
        lines
    }
}

impl Composite for Blend {
    fn leading(&self) -> &FittedModel {
        &self.plain
    }

    fn is_of_counts(&self) -> bool {
        !matches!(self.link(), Some(Link::Censored(_)))
    }

    fn leading_targets(&self, data: &Dataset, targets: &Targets) -> Result<Targets> {
        latent_targets(data, targets)
    }

    fn distribution(
        &self,
        data: &Dataset,
        targets: &Targets,
        include_noise: bool,
        progress: &Progress,
    ) -> Result<PredictiveDistribution> {
        Ok(self.pool(self.share).of(&self.parts(data, targets, include_noise, progress)?, progress)?.into())
    }

    fn trend(&self, data: &Dataset, targets: &Targets, progress: &Progress) -> Result<Array2<f64>> {
        let trend = self.plain.predict_trend(&latent_targets(data, targets)?, progress)?;
        Ok(trend * ndarray::aview1(&self.sizes(data, targets, false)?).insert_axis(Axis(1)))
    }

    /// Each cell has the pooled distribution, and the cells have the latent field's dependence.
    fn simulate(
        &self,
        data: &Dataset,
        targets: &Targets,
        count: usize,
        seed: u64,
        include_noise: bool,
        progress: &Progress,
    ) -> Result<Array3<f64>> {
        let Some(member) = &self.latent else {
            let fields =
                self.plain.simulate(&latent_targets(data, targets)?, count, seed, include_noise, progress)?;
            return Ok(fields * ndarray::aview1(&self.sizes(data, targets, false)?).insert_axis(Axis(1)));
        };
        let parts = self.parts(data, targets, include_noise, progress)?;
        let own = LatentMember::own_targets(data, targets);
        let mut scores = member.model.latent.simulate(&own, count, seed, include_noise, progress)?;
        let (latent, effects) = (
            parts.latent.as_ref().expect("there is a latent member"),
            member.effects(&self.codings, targets),
        );
        let stds = if include_noise { latent.std() } else { latent.variance.sqrt() };
        for (at, mut draws) in scores.axis_iter_mut(Axis(1)).enumerate() {
            let (mean, std) = (latent.mean[(at, 0)] - effects[at], stds[(at, 0)]);
            draws.mapv_inplace(|draw| if std > 0.0 { (draw - mean) / std } else { 0.0 });
        }
        self.pool(self.share).of(&parts, progress)?.at_scores(scores, seed, progress)
    }

    fn held_out(
        &self,
        data: &Dataset,
        rows: &[usize],
        excluded: Exclusion,
        progress: &Progress,
    ) -> Result<PredictiveDistribution> {
        Ok(self.pool(self.share).of(&self.held_out_parts(data, rows, excluded, progress)?, progress)?.into())
    }

    fn with_data(&self, other: &Dataset, progress: &Progress) -> Result<Parameters> {
        let latent =
            self.latent.as_ref().map(|latent| latent.given(other, &self.codings, progress)).transpose()?;
        let plain = Nested(self.plain.with_data(plain_data(other, self.bounds(), progress)?, progress)?);
        Ok(Parameters::Blend(Self { plain, latent, codings: self.codings.clone(), ..*self }.into()))
    }
}
