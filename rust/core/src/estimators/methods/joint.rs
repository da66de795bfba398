//! The joint likelihood as a method of `Lsm`.

use crate::estimators::covariance::CovarianceFit;
use crate::estimators::options::Request;
use crate::estimators::{Dataset, PriorStd};
use crate::fit::joint::{self, JointSettings};
use crate::fit::screening::Screening;
use crate::kriging::{KrigingSettings, Neighbors, Trend, TrendEstimate};
use crate::model::ModelSpec;
use crate::{Progress, Result};

pub(crate) fn fit(
    settings: &JointSettings,
    data: &Dataset,
    model: Option<&ModelSpec>,
    request: Request,
    progress: &Progress,
) -> Result<CovarianceFit> {
    let mut kriging = KrigingSettings {
        trend_estimate: TrendEstimate::Global,
        ..request.or_trend(Trend::Linear).kriging()
    };
    let settings = JointSettings { model: model.cloned(), seed: request.seed, ..settings.clone() };
    let mut screening = Screening::default();
    screening.find_measured_copies(&data.observations, &kriging);
    let found = joint::fit_screened(&data.observations, &kriging, &settings, Some(&mut screening), progress)?;
    // Even among few rows, so that the readings of a station are left out together.
    if kriging.neighbors == Neighbors::Auto && !request.is_local() {
        kriging.neighbors = Neighbors::Multiscale;
    }
    let method = match found.levels {
        0 | 1 => "joint likelihood".into(),
        levels => format!("joint likelihood, on {levels} nested lattices"),
    };
    let [std, noise, scale, anisotropy] = found.strengths;
    let mut fit = CovarianceFit::new(found.field, kriging).noting("Method", method);
    fit.details.prior_std = Some(PriorStd { std, noise, scale, anisotropy });
    fit.details.parameter_count = Some(found.parameter_count);
    fit.screening = Some(screening);
    Ok(fit)
}
