//! A member that is a field: the transformed values are the covariates' effects plus a non-stationary residual.

use ndarray::{Array2, Axis};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::effects::{Coding, Effects};
use super::warp::Warp;
use super::{FEWEST_PLACES, Scaling, for_rows};
use crate::estimators::Kriging;
use crate::estimators::Options;
use crate::estimators::composite::Nested;
use crate::estimators::covariance::{self, count_places};
use crate::estimators::fitted::Parameters;
use crate::estimators::{Dataset, Estimator, FittedModel, Lsm, LsmMethod, Role};
use crate::fit::joint::JointSettings;
use crate::fit::screening::Screening;
use crate::kriging::KrigingSettings;
use crate::kriging::Neighbors;
use crate::kriging::moving::Exclusion;
use crate::kriging::ordered::{sample, stable_sample};
use crate::kriging::{Prediction, Targets};
use crate::model::{Family, Model};
use crate::validation::gaps::Footprint;
use crate::validation::table::{KNOTS, LEVELS, QuantileTable};
use crate::{Progress, Result};

/// The effects are fitted to about this many rows, under the covariance of about the second many.
const MOST_REGRESSED: usize = 20_000;
const MOST_FOR_PILOT: usize = 1000;
const PILOT_NEIGHBORS: usize = 10;

/// A pilot's CRPS under normal scores counts this many times. They even out the variance, which helps a
/// stationary pilot more than the field that follows, and their rough table costs a smooth field more.
const RANK_COST: f64 = 1.03;

/// An error variance of this many times the values' leaves a row no weight.
const NO_WEIGHT: f64 = 1e6;

/// A row's pull on its own effect is undone up to this leverage.
const LARGEST_LEVERAGE: f64 = 0.7;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct FieldMember {
    pub warp: Warp,
    effects: Effects,
    /// Of the transformed values less the effects. It has the data's rows, and no covariate but the time.
    pub residual: Nested,
    /// The rows that have a leverage on their own effect, rising, each with that leverage.
    leverages: Vec<(usize, f32)>,
    /// The rows of the caller's table whose values no neighbour confirms, rising. They get no weight.
    pub wild: Vec<usize>,
}

/// A field's prediction of the transformed values.
#[derive(Clone)]
pub(super) struct FieldPrediction {
    /// The part of `mean` that the covariates give.
    pub effects: Vec<f64>,
    pub mean: Vec<f64>,
    /// With and without the noise.
    pub std: Vec<f64>,
    pub surface_std: Vec<f64>,
}

impl FieldPrediction {
    /// Targets by [`KNOTS`], in the data's units.
    pub(super) fn quantiles(&self, warp: &Warp) -> Array2<f64> {
        let mut table = Array2::zeros((self.mean.len(), LEVELS));
        for_rows(&mut table, |target, row| {
            row.iter_mut().zip(&*KNOTS).for_each(|(value, knot)| {
                *value = warp.inverse(self.mean[target] + self.std[target] * knot.score)
            })
        });
        table
    }

    fn widened(mut self, factor: f64) -> Self {
        self.std.iter_mut().chain(&mut self.surface_std).for_each(|std| *std *= factor);
        self
    }

    fn new(residual: &Prediction, effects: Vec<f64>) -> Self {
        Self {
            mean: residual.mean.iter().zip(&effects).map(|(mean, effect)| mean + effect).collect(),
            std: residual.std().into_iter().collect(),
            surface_std: residual.variance.sqrt().into_iter().collect(),
            effects,
        }
    }
}

/// The columns that are no numbers or classes.
fn trailing(data: &Dataset) -> Vec<usize> {
    data.roles().iter().enumerate().filter(|role| !role.1.is_covariate()).map(|role| role.0).collect()
}

fn without_covariates(data: &Dataset, kept: &[usize]) -> Dataset {
    let (names, roles) = (data.covariate_names(), data.roles());
    let described: Vec<(String, Role)> =
        kept.iter().map(|&at| (names[at].clone(), roles[at].clone())).collect();
    data.with_covariates(data.observations.covariates.select(Axis(1), kept), described)
}

/// The values that are not `wild`.
fn tame(data: &Dataset, wild: &[usize]) -> Vec<f64> {
    let rows = data.observations.values.iter().zip(&data.rows);
    rows.filter(|row| wild.binary_search(row.1).is_err()).map(|row| *row.0).collect()
}

fn transformed(data: &Dataset, warp: &Warp, wild: &[usize]) -> Dataset {
    let mut data = data.clone();
    for (value, variance) in data.observations.values.iter_mut().zip(&mut data.observations.error_variance) {
        *variance *= if *variance > 0.0 { warp.slope(*value).powi(2).min(f64::MAX.sqrt()) } else { 0.0 };
        *value = warp.forward(*value);
    }
    if !wild.is_empty() {
        let usual = Scaling::of(tame(&data, wild));
        for at in (0..data.len()).filter(|&at| wild.binary_search(&data.rows[at]).is_ok()) {
            data.observations.values[(at, 0)] = usual.center;
            data.observations.error_variance[at] = NO_WEIGHT * usual.spread * usual.spread;
        }
    }
    data
}

/// A quick stationary fit, with no covariates.
fn pilot(data: &Dataset, seed: u64, progress: &Progress) -> Result<FittedModel> {
    if count_places(&data.observations) < covariance::FEWEST_PLACES {
        // A model in time can do with so few.
        let noise =
            Model::new(Vec::new(), Scaling::of(data.observations.values.iter().copied()).spread.powi(2));
        let independent = Kriging { model: Some((&noise).into()), ..Kriging::default() };
        return independent.fit(&without_covariates(data, &[]), &progress.quiet());
    }
    let joint = JointSettings {
        strength: Some(0.0),
        neighbors: Some(PILOT_NEIGHBORS),
        keep_outliers: true,
        ..JointSettings::default()
    };
    let options = Options { neighbors: Neighbors::Nearest(PILOT_NEIGHBORS), seed, ..Options::default() };
    let stationary = Lsm {
        model: Some(Family::Exponential.into()),
        method: LsmMethod::Joint(joint),
        options,
        ..Lsm::default()
    };
    stationary.fit(&without_covariates(data, &[]), &progress.quiet())
}

/// Whole places where they are many, since their rows belong together.
fn pilot_sample(data: &Dataset, seed: u64) -> Dataset {
    let places = data.select(&stable_sample(data.points(), MOST_FOR_PILOT, seed));
    if count_places(&places.observations) >= MOST_FOR_PILOT / 10 || places.len() == data.len() {
        places
    } else {
        data.select(&sample(data.len(), MOST_FOR_PILOT, seed))
    }
}

/// `data` less the `effects`, with no covariate but the time.
fn residuals(data: &Dataset, codings: &[Coding], effects: &Effects) -> Dataset {
    let mut residuals = without_covariates(data, &trailing(data));
    let found = effects.at(codings, data.points(), data.observations.covariates.view());
    residuals.observations.values.iter_mut().zip(found).for_each(|(value, effect)| *value -= effect);
    residuals
}

fn has_effects(data: &Dataset, codings: &[Coding]) -> bool {
    !codings.is_empty() || data.points().dimension() == 3
}

impl FieldMember {
    /// Pilot fits find wild values, and choose the transform if `may_warp`. The effects and the covariance are
    /// then fitted in turn.
    pub(super) fn fit(
        data: &Dataset,
        codings: &[Coding],
        (limits, may_warp): ([f64; 2], bool),
        seed: u64,
        progress: &Progress,
    ) -> Result<Self> {
        let (sample, quiet) = (pilot_sample(data, seed), &progress.quiet());
        let sample = without_covariates(&sample, &(0..codings.len()).collect::<Vec<_>>());
        let pilots = |wild: &[usize]| {
            let mut warps = Warp::candidates(tame(data, wild))?;
            warps.truncate(if may_warp && count_places(&sample.observations) >= FEWEST_PLACES {
                usize::MAX
            } else {
                1
            });
            warps
                .into_par_iter()
                .map(|warp| Self::pilot(&sample, codings, warp, wild, seed, quiet))
                .collect::<Result<Vec<_>>>()
        };
        let mut tried = pilots(&[])?;
        // The first has no transform, which could hide a wild value.
        let wild = tried[0].wild_rows(data, codings, quiet)?;
        if !wild.is_empty() {
            tried = pilots(&wild)?;
        }
        let scored = tried.par_iter().map(|member| {
            Ok((
                member.crps(&sample, codings, limits, quiet)?
                    * if member.warp.is_by_rank() { RANK_COST } else { 1.0 },
                member,
            ))
        });
        let best = scored
            .collect::<Result<Vec<_>>>()?
            .into_iter()
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .expect("there is a pilot")
            .1;
        let method = LsmMethod::Joint(JointSettings { keep_outliers: true, ..JointSettings::default() });
        let field = Lsm { method, options: Options { seed, ..Options::default() }, ..Lsm::default() };
        let fitted =
            best.refitted(data, codings, seed, &|residuals| field.fit(&residuals, progress), progress)?;
        if has_effects(data, codings) { fitted.given(data, codings, seed, progress) } else { Ok(fitted) }
    }

    fn pilot(
        sample: &Dataset,
        codings: &[Coding],
        warp: Warp,
        wild: &[usize],
        seed: u64,
        progress: &Progress,
    ) -> Result<Self> {
        let residual = Nested(pilot(&transformed(sample, &warp, wild), seed, progress)?);
        let member =
            Self { warp, effects: Effects::default(), residual, leverages: Vec::new(), wild: wild.to_vec() };
        if !has_effects(sample, codings) {
            return Ok(member);
        }
        member.refitted(sample, codings, seed, &|residuals| pilot(&residuals, seed, progress), progress)
    }

    /// For a pilot: the rows of the caller's table that it finds wild, rising.
    fn wild_rows(&self, data: &Dataset, codings: &[Coding], progress: &Progress) -> Result<Vec<usize>> {
        let residuals =
            without_covariates(&residuals(&transformed(data, &self.warp, &[]), codings, &self.effects), &[]);
        let (mut screening, covariance) =
            (Screening::default(), self.residual.covariance().expect("a pilot has one"));
        screening.find_outliers(
            &residuals.observations,
            covariance,
            &KrigingSettings::default(),
            progress,
        )?;
        let mut wild: Vec<usize> = screening.outliers.iter().map(|&at| data.rows[at]).collect();
        wild.sort_unstable();
        Ok(wild)
    }

    /// For a pilot: the total CRPS of its `sample`, in the data's units, with each place held out.
    fn crps(
        &self,
        sample: &Dataset,
        codings: &[Coding],
        limits: [f64; 2],
        progress: &Progress,
    ) -> Result<f64> {
        let rows: Vec<usize> =
            (0..sample.len()).filter(|&at| self.wild.binary_search(&sample.rows[at]).is_err()).collect();
        let (held, places) = (sample.select(&rows), Footprint::new(sample.points()).places);
        let found = self.held_out(
            codings,
            (&rows, &held.targets()),
            &|at, other| places[rows[at]] == places[other],
            progress,
        )?;
        let table = QuantileTable { quantiles: found.quantiles(&self.warp), limits };
        Ok(held
            .observations
            .values
            .iter()
            .enumerate()
            .map(|(row, value)| table.curve(row).crps(*value))
            .sum())
    }

    /// The same covariance, given other data. The effects are fitted anew, as a trend's coefficients are.
    pub(super) fn given(
        &self,
        data: &Dataset,
        codings: &[Coding],
        seed: u64,
        progress: &Progress,
    ) -> Result<Self> {
        let wild = self.residual.data().rows_shared_with(data, &self.wild);
        Self { wild, ..self.clone() }.refitted(
            data,
            codings,
            seed,
            &|residuals| self.residual.with_data(residuals, progress),
            progress,
        )
    }

    /// Fits the effects under this member's covariance, and has `field` model what they leave.
    fn refitted(
        &self,
        data: &Dataset,
        codings: &[Coding],
        seed: u64,
        field: &dyn Fn(Dataset) -> Result<FittedModel>,
        progress: &Progress,
    ) -> Result<Self> {
        let (data, warp) = (transformed(data, &self.warp, &self.wild), self.warp.clone());
        let (mut effects, mut leverages) = (Effects::default(), Vec::new());
        if has_effects(&data, codings) {
            let rows = sample(data.len(), MOST_REGRESSED, seed);
            let regressed = without_covariates(&data.select(&rows), &(0..codings.len()).collect::<Vec<_>>());
            // A model in time has no covariance of places alone.
            let in_space = match self.residual.covariance() {
                Some(_) => self.residual.0.clone(),
                None => pilot(
                    &residuals(&pilot_sample(&regressed, seed), codings, &Effects::default()),
                    seed,
                    progress,
                )?,
            };
            let own;
            (effects, own) =
                Effects::fit(codings, &regressed, in_space.covariance().expect("Lsm fits one"), progress)?;
            leverages = rows
                .into_iter()
                .zip(own)
                .map(|(row, leverage)| (row, leverage.min(LARGEST_LEVERAGE) as f32))
                .collect();
        }
        Ok(Self {
            residual: Nested(field(residuals(&data, codings, &effects))?),
            warp,
            effects,
            leverages,
            wild: self.wild.clone(),
        })
    }

    /// Fitting the effects makes the residuals smaller than the noise, and new errors larger.
    pub(super) fn widening(&self) -> f64 {
        let total: f64 = self.leverages.iter().map(|own| f64::from(own.1)).sum();
        (1.0 - total / self.leverages.len().max(1) as f64).recip()
    }

    /// Whether it belongs to these data and codings, as a stored one might not.
    pub(super) fn fits(&self, data: &Dataset, codings: &[Coding]) -> bool {
        let own = self.residual.data();
        self.effects.fits(codings)
            && own.points().len() == data.len()
            && own.observations.values.ncols() == 1
            && own.observations.covariates.ncols() == trailing(data).len()
            && self.leverages.iter().all(|own| f64::from(own.1) < 1.0)
    }

    /// The rows of the caller's table that it leaves out as copies or as wild values, rising.
    pub(super) fn left_out(&self) -> Vec<usize> {
        let mut rows = [&self.wild[..], self.copies()].concat();
        rows.sort_unstable();
        rows
    }

    pub(super) fn copies(&self) -> &[usize] {
        if let Parameters::Kriging(kriging) = &*self.residual.parameters { &kriging.left_out } else { &[] }
    }

    pub(super) fn own_targets(&self, targets: &Targets) -> Targets {
        let first = targets.covariates.ncols() - self.residual.data().observations.covariates.ncols();
        Targets {
            covariates: targets.covariates.slice(ndarray::s![.., first..]).to_owned(),
            ..targets.clone()
        }
    }

    pub(super) fn effects(&self, codings: &[Coding], targets: &Targets) -> Vec<f64> {
        self.effects.at(codings, &targets.points, targets.covariates.view())
    }

    pub(super) fn predict(
        &self,
        codings: &[Coding],
        targets: &Targets,
        progress: &Progress,
    ) -> Result<FieldPrediction> {
        Ok(FieldPrediction::new(
            &self.residual.gaussian(&self.own_targets(targets), progress)?,
            self.effects(codings, targets),
        )
        .widened(self.widening()))
    }

    /// As [`FittedModel::held_out`]. `targets` are those rows.
    pub(super) fn held_out(
        &self,
        codings: &[Coding],
        (rows, targets): (&[usize], &Targets),
        excluded: Exclusion,
        progress: &Progress,
    ) -> Result<FieldPrediction> {
        let (residual, mut effects) =
            (self.residual.gaussian_held_out(rows, excluded, progress)?, self.effects(codings, targets));
        let observed = &self.residual.data().observations.values;
        // Takes from each effect what the row's own value gave it.
        for ((effect, &row), mean) in effects.iter_mut().zip(rows).zip(&residual.mean) {
            let leverage = self
                .leverages
                .binary_search_by_key(&row, |own| own.0)
                .map_or(0.0, |at| f64::from(self.leverages[at].1));
            *effect -= (observed[(row, 0)] - mean) * leverage / (1.0 - leverage);
        }
        Ok(FieldPrediction::new(&residual, effects).widened(self.widening()))
    }

    /// In the data's units.
    pub(super) fn trend(
        &self,
        codings: &[Coding],
        targets: &Targets,
        progress: &Progress,
    ) -> Result<Array2<f64>> {
        let mut trend = self.residual.predict_trend(&self.own_targets(targets), progress)?;
        trend
            .iter_mut()
            .zip(self.effects(codings, targets))
            .for_each(|(value, effect)| *value = self.warp.inverse(*value + effect));
        Ok(trend)
    }
}
