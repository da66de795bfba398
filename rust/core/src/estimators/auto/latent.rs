//! A member for counts, censored values or a class: the latent value is the covariates' effects plus a field.

use serde::{Deserialize, Serialize};

use super::effects::{Coding, Effects};
use super::holdout::Holdout;
use crate::estimators::responses::{LatentFitter, ResponseModel, fit_model, without};
use crate::estimators::{Dataset, Role};
use crate::kriging::moving::Exclusion;
use crate::kriging::ordered::sample;
use crate::kriging::{Prediction, Targets};
use crate::model::Covariance;
use crate::response::Site;
use crate::{Progress, Result};

/// The effects are fitted to about this many rows.
const MOST_REGRESSED: usize = 20_000;

/// A row's pull on its own effect is undone up to this leverage.
const LARGEST_LEVERAGE: f64 = 0.7;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct LatentMember {
    effects: Effects,
    /// Rows of the caller's table that have a leverage on their own effect, rising, each with that leverage.
    leverages: Vec<(usize, f32)>,
    /// Its field is what the effects leave, and has no covariate but the time.
    pub model: ResponseModel,
}

impl LatentMember {
    pub(super) fn fit(
        fitter: LatentFitter,
        data: &Dataset,
        codings: &[Coding],
        seed: u64,
        progress: &Progress,
    ) -> Result<Self> {
        let (mut effects, mut leverages, rows) =
            (Effects::default(), Vec::new(), sample(data.len(), MOST_REGRESSED, seed));
        let mut regression = |sites: &[Site], covariance: &Covariance| {
            let mut pseudo_values = data.select(&rows);
            let own = &mut pseudo_values.observations;
            for ((value, variance), &row) in own.values.iter_mut().zip(&mut own.error_variance).zip(&rows) {
                (*value, *variance) = (sites[row].value, sites[row].variance);
            }
            (effects, leverages) = Effects::fit(codings, &pseudo_values, covariance, progress)?;
            Ok(effects.at(codings, data.points(), data.observations.covariates.view()))
        };
        let regression =
            (!codings.is_empty() || data.points().dimension() == 3).then_some(&mut regression as _);
        let model = fit_model(fitter, &without(data, Role::is_covariate), regression, progress)?.0;
        let leverage =
            |(&row, leverage): (&usize, f64)| (data.rows[row], leverage.min(LARGEST_LEVERAGE) as f32);
        let mut leverages: Vec<_> = rows.iter().zip(leverages).map(leverage).collect();
        leverages.sort_unstable_by_key(|own| own.0);
        Ok(Self { effects, leverages, model })
    }

    /// The same effects and covariance, given other data.
    pub(super) fn given(&self, other: &Dataset, codings: &[Coding], progress: &Progress) -> Result<Self> {
        let offsets = self.effects.at(codings, other.points(), other.observations.covariates.view());
        let model = self.model.given(&without(other, Role::is_covariate), offsets, progress)?;
        Ok(Self { model, effects: self.effects.clone(), leverages: self.leverages.clone() })
    }

    /// Fails unless it belongs to these data and codings, as a stored one might not.
    pub(super) fn check(&self, data: &Dataset, codings: &[Coding]) -> Result<()> {
        ensure!(
            codings.len() == data.roles().iter().filter(|role| role.is_covariate()).count()
                && self.effects.fits(codings)
                && self.leverages.iter().all(|own| own.1 < 1.0),
            "the covariates' effects do not match the data"
        );
        self.model.check(&without(data, Role::is_covariate))
    }

    /// `targets`, which have the columns of `data`, as the field takes them.
    pub(super) fn own_targets(data: &Dataset, targets: &Targets) -> Targets {
        let time = data.roles().iter().position(Role::is_time);
        Targets {
            covariates: targets.covariates.select(ndarray::Axis(1), time.as_slice()),
            ..targets.clone()
        }
    }

    pub(super) fn effects(&self, codings: &[Coding], targets: &Targets) -> Vec<f64> {
        self.effects.at(codings, &targets.points, targets.covariates.view())
    }

    /// The latent values at `targets`, which have the columns of `data`.
    pub(super) fn predict(
        &self,
        (data, codings): (&Dataset, &[Coding]),
        targets: &Targets,
        progress: &Progress,
    ) -> Result<Prediction> {
        let mut found = self.model.latent.gaussian(&Self::own_targets(data, targets), progress)?;
        found.mean.iter_mut().zip(self.effects(codings, targets)).for_each(|(mean, effect)| *mean += effect);
        Ok(found)
    }

    /// The latent values at `rows`, as in [`FittedModel::held_out`](crate::estimators::FittedModel::held_out).
    /// `targets` are those rows.
    pub(super) fn held_out(
        &self,
        (data, codings): (&Dataset, &[Coding]),
        (rows, targets): (&[usize], &Targets),
        excluded: Exclusion,
        progress: &Progress,
    ) -> Result<Prediction> {
        let mut found = self.model.latent_held_out(data, rows, excluded, progress)?;
        let residuals = &self.model.latent.data().observations.values;
        for ((mean, effect), &row) in found.mean.iter_mut().zip(self.effects(codings, targets)).zip(rows) {
            let at = self.leverages.binary_search_by_key(&data.rows[row], |own| own.0);
            let leverage = at.map_or(0.0, |at| f64::from(self.leverages[at].1));
            // Takes from the effect what the row's own value gave it.
            *mean += effect - (residuals[(row, 0)] - *mean) * leverage / (1.0 - leverage);
        }
        Ok(found)
    }
}

/// How often a row is held out, on average.
pub(super) fn repeats(holdout: &Holdout) -> f64 {
    holdout.rows.len() as f64 / holdout.distinct_rows() as f64
}

/// The weight of the first of two members, from each held-out row's loss where that weight is 0, ½ and 1. It is
/// pulled toward a half as far as the `informative` rows are few. No row's loss counts for more than
/// `largest_say` times the total over that many rows.
pub(super) fn best_share(
    losses: &[Vec<f64>; 3],
    informative: usize,
    holdout: &Holdout,
    largest_say: f64,
) -> f64 {
    /// What a weight of 0 or 1 costs, in mean losses of a row.
    const PULL: f64 = 3.0;
    let largest = largest_say * losses[1].iter().sum::<f64>() / informative.max(1) as f64;
    let total = |own: &Vec<f64>| {
        own.iter().zip(&losses[1]).map(|(loss, even)| loss * (largest / even).min(1.0)).sum()
    };
    let [none, even, all]: [f64; 3] = losses.each_ref().map(total);
    let bend =
        (none + all - 2.0 * even).max(0.0) + 2.0 * PULL * repeats(holdout) * even / informative.max(1) as f64;
    Some(0.5 + 0.25 * (none - all) / bend)
        .filter(|share| share.is_finite())
        .map_or(0.5, |share| share.clamp(0.0, 1.0))
}
