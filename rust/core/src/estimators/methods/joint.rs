//! The joint likelihood as a method of `Lsm`.

use crate::estimators::covariance::CovarianceFit;
use crate::estimators::options::Request;
use crate::estimators::{Dataset, PriorStd};
use crate::fit::joint::{self, JointSettings};
use crate::kriging::{KrigingSettings, Trend, TrendEstimate};
use crate::model::ModelSpec;
use crate::{Progress, Result};

pub(crate) fn fit(
    settings: &JointSettings,
    data: &Dataset,
    model: Option<&ModelSpec>,
    request: Request,
    progress: &Progress,
) -> Result<CovarianceFit> {
    let kriging = KrigingSettings {
        trend_estimate: TrendEstimate::Global,
        ..request.or_trend(Trend::Linear).kriging()
    };
    let settings = JointSettings { model: model.cloned(), seed: request.seed, ..settings.clone() };
    let found = joint::fit(&data.observations, &kriging, &settings, progress)?;
    let method = match found.levels {
        0 | 1 => "joint likelihood".into(),
        levels => format!("joint likelihood, on {levels} nested lattices"),
    };
    let [std, noise, scale, anisotropy] = found.strengths;
    let mut fit = CovarianceFit::new(found.field, kriging).noting("Method", method);
    fit.details.prior_std = Some(PriorStd { std, noise, scale, anisotropy });
    Ok(fit)
}
