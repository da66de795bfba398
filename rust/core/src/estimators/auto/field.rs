//! A member that is a field: the transformed values are the covariates' effects plus a non-stationary residual.

use ndarray::{Array2, Axis};
use serde::{Deserialize, Serialize};

use super::effects::{Coding, Effects};
use super::knob;
use super::warp::Warp;
use crate::estimators::composite::Nested;
use crate::estimators::fitted::Parameters;
use crate::estimators::{Dataset, Estimator, FittedModel, Lsm, LsmMethod, Role};
use crate::fit::joint::JointSettings;
use crate::kriging::moving::Exclusion;
use crate::kriging::ordered::stable_sample;
use crate::kriging::{Prediction, Targets};
use crate::model::{Covariance, Family};
use crate::{Progress, Result};

/// The effects are fitted to about this many rows, under the covariance of about the second many.
const MOST_REGRESSED: usize = 20_000;
const MOST_FOR_PILOT: usize = 2000;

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

fn transformed(data: &Dataset, warp: &Warp) -> Dataset {
    let mut data = data.clone();
    for (value, variance) in data.observations.values.iter_mut().zip(&mut data.observations.error_variance) {
        *variance *= if *variance > 0.0 { warp.slope(*value).powi(2).min(f64::MAX.sqrt()) } else { 0.0 };
        *value = warp.forward(*value);
    }
    data
}

/// A quick stationary covariance, under which to fit the effects.
fn pilot(data: &Dataset, seed: u64, progress: &Progress) -> Result<Covariance> {
    let method = LsmMethod::Joint(JointSettings {
        strength: Some(0.0),
        neighbors: Some(12),
        ..JointSettings::default()
    });
    let mut stationary = Lsm { model: Some(Family::Exponential.into()), method, ..Lsm::default() };
    stationary.options.seed = seed;
    stationary.options.neighbors = crate::kriging::Neighbors::Nearest(1);
    let sample = data.select(&stable_sample(data.points(), MOST_FOR_PILOT, seed));
    let fitted = stationary.fit(&without_covariates(&sample, &[]), &progress.quiet())?;
    Ok(fitted.covariance().expect("Lsm fits a covariance").clone())
}

impl FieldMember {
    pub(super) fn fit(
        data: &Dataset,
        codings: &[Coding],
        warp: Warp,
        seed: u64,
        progress: &Progress,
    ) -> Result<Self> {
        let mut field = Lsm::default();
        field.options.seed = seed;
        if knob("STATIONARY", 0.0) > 0.0 {
            field.method =
                LsmMethod::Joint(JointSettings { strength: Some(0.0), ..JointSettings::default() });
        }
        Self::with_residual(data, codings, warp, seed, &|residual| field.fit(&residual, progress), progress)
    }

    /// The same covariance, given other data. The effects are fitted anew, as a trend's coefficients are.
    pub(super) fn given(
        &self,
        data: &Dataset,
        codings: &[Coding],
        seed: u64,
        progress: &Progress,
    ) -> Result<Self> {
        let field = |residual| self.residual.with_data(residual, progress);
        Self::with_residual(data, codings, self.warp.clone(), seed, &field, progress)
    }

    fn with_residual(
        data: &Dataset,
        codings: &[Coding],
        warp: Warp,
        seed: u64,
        field: &dyn Fn(Dataset) -> Result<FittedModel>,
        progress: &Progress,
    ) -> Result<Self> {
        let data = transformed(data, &warp);
        let less = |data: &Dataset, effects: &Effects| {
            let mut residual = without_covariates(data, &trailing(data));
            let found = effects.at(codings, data.observations.covariates.view());
            residual.observations.values.iter_mut().zip(found).for_each(|(value, effect)| *value -= effect);
            residual
        };
        let (mut effects, mut leverages) = (Effects::default(), Vec::new());
        if !codings.is_empty() {
            let rows = crate::kriging::ordered::sample(data.len(), MOST_REGRESSED, seed);
            let (sample, mut own) = (data.select(&rows), Vec::new());
            // The first covariance holds the effects too, and the second is that of what they leave.
            for _ in 0..knob("PILOTS", 2.0) as usize {
                (effects, own) = Effects::fit(
                    codings,
                    &sample,
                    &pilot(&less(&sample, &effects), seed, progress)?,
                    progress,
                )?;
            }
            leverages = rows
                .into_iter()
                .zip(own)
                .map(|(row, leverage)| (row, leverage.min(LARGEST_LEVERAGE) as f32))
                .collect();
        }
        Ok(Self { residual: Nested(field(less(&data, &effects))?), warp, effects, leverages })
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
    pub(super) fn left_out(&self) -> &[usize] {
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
        self.effects.at(codings, targets.covariates.view())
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
        ))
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
        Ok(FieldPrediction::new(&residual, effects))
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
