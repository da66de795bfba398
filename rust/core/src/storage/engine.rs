//! Each kind of saved predictor, rebuilt from its parameters and the data.

use ndarray::{Array1, Array2, Axis, s};
use serde::Deserialize;

use super::box_cox::{ONE_SIGMA, StoredBoxCox, Transformed, half_width};
use super::container::damaged;
use super::lattice::StoredLattice;
use super::{Forecast, decode};
use crate::bayes::{BayesSettings, BayesianModel, Posterior, Quantity};
use crate::kriging::cokriging::{CokrigingSettings, Copredictor};
use crate::kriging::{KrigingSettings, Observations, Prediction, Predictor, Targets};
use crate::lattice::LatticeKriging;
use crate::model::{Coregionalization, Covariance, ModelSpec, Parameter};
use crate::{Progress, Result};

/// A Bayesian forecast holds numbers for every draw, so it takes this many targets at a time.
const BAYESIAN_TARGETS: usize = 2048;

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Recipe {
    Kriging {
        covariance: Covariance,
        settings: KrigingSettings,
        box_cox: Option<StoredBoxCox>,
        variance_shares: Option<Vec<f64>>,
    },
    Cokriging {
        model: Coregionalization,
        settings: CokrigingSettings,
    },
    Bayesian {
        model: ModelSpec,
        settings: BayesSettings,
        posterior: Box<Posterior>,
    },
    Lattice(Box<StoredLattice>),
}

pub(super) enum Engine {
    /// With a factor for each column's standard deviation, which is 1 except for curves.
    Kriging(Box<Predictor>, Array1<f64>),
    Transformed(Box<Transformed>, Array1<f64>),
    Cokriging(Box<Copredictor>),
    Bayesian(Box<BayesianModel>, Box<Posterior>),
    Lattice(Box<LatticeKriging>, Option<StoredBoxCox>),
}

impl Forecast {
    fn normal(prediction: Prediction) -> Self {
        Self { std: prediction.std(), mean: prediction.mean }
    }
}

impl Engine {
    pub(super) fn new(
        recipe: Recipe,
        data: Observations,
        errors: Vec<f64>,
        progress: &Progress,
    ) -> Result<Self> {
        Ok(match recipe {
            Recipe::Kriging { covariance, settings, box_cox, variance_shares } => {
                let shares = variance_shares.map_or_else(|| Array1::ones(data.values.ncols()), Array1::from);
                if shares.len() != data.values.ncols() {
                    return Err(damaged("the variance's shares do not match the columns"));
                }
                let (data, factors) = (data.with_error_variance(errors)?, shares.sqrt());
                match box_cox {
                    Some(box_cox) => {
                        let transformed = Transformed::new(box_cox, covariance, data, settings, progress)?;
                        Self::Transformed(Box::new(transformed), factors)
                    }
                    None => Self::Kriging(
                        Box::new(Predictor::new(covariance, data, settings, progress)?),
                        factors,
                    ),
                }
            }
            Recipe::Cokriging { model, settings } => {
                let data = data.with_error_variance(errors)?;
                Self::Cokriging(Box::new(Copredictor::new(&model, data, settings, progress)?))
            }
            Recipe::Bayesian { model, settings, posterior } => {
                let has_nugget = model.nugget != Parameter::Fixed(0.0);
                let data = if has_nugget { data } else { average_repeats(&data)? };
                Self::Bayesian(Box::new(BayesianModel::new(&model, &data, settings)?), posterior)
            }
            Recipe::Lattice(stored) => {
                let weights: Vec<f64> = errors.iter().map(|variance| variance.recip()).collect();
                let data = match &stored.box_cox {
                    Some(box_cox) => box_cox.apply(data)?,
                    None => data,
                };
                Self::Lattice(decode(&stored.with_data(&data, &weights)?)?, stored.box_cox)
            }
        })
    }

    pub(super) fn predict(&self, targets: &Targets, progress: &Progress) -> Result<Forecast> {
        Ok(match self {
            Self::Kriging(predictor, factors) => {
                let mut forecast = Forecast::normal(predictor.predict(targets, progress)?);
                forecast.std *= factors;
                forecast
            }
            Self::Transformed(transformed, factors) => transformed.predict(targets, factors, progress)?,
            Self::Cokriging(predictor) => Forecast::normal(predictor.predict(targets, progress)?),
            Self::Bayesian(model, posterior) => medians(model, posterior, targets, progress)?,
            Self::Lattice(lattice, box_cox) => {
                let Forecast { mut mean, mut std } = Forecast::normal(lattice.predict(targets, progress)?);
                if let Some(box_cox) = box_cox {
                    for (mean, std) in mean.iter_mut().zip(&mut std) {
                        (*mean, *std) = box_cox.moments(*mean, *std);
                    }
                }
                Forecast { mean, std }
            }
        })
    }
}

fn medians(
    model: &BayesianModel,
    draws: &Posterior,
    targets: &Targets,
    progress: &Progress,
) -> Result<Forecast> {
    let rows: Vec<usize> = (0..targets.points.len()).collect();
    let (mut mean, mut std) = (Array2::zeros((rows.len(), 1)), Array2::zeros((rows.len(), 1)));
    for run in rows.chunks(BAYESIAN_TARGETS) {
        let mixture = model.predict(draws, &targets.select(run), Quantity::Observation, progress)?;
        let found = mixture.quantiles(&[ONE_SIGMA, 0.5, 1.0 - ONE_SIGMA], progress)?;
        for (&row, found) in run.iter().zip(found.outer_iter()) {
            (mean[(row, 0)], std[(row, 0)]) = (found[1], half_width(found[0], found[2]));
        }
    }
    Ok(Forecast { mean, std })
}

/// One row for each site. A file's rows are sorted, so a site's rows lie together.
fn average_repeats(data: &Observations) -> Result<Observations> {
    let rows: Vec<usize> = (0..data.len()).collect();
    let sites: Vec<&[usize]> = rows.chunk_by(|&a, &b| data.points[a] == data.points[b]).collect();
    let averaged = |table: &Array2<f64>| {
        let mut means = Array2::zeros((sites.len(), table.ncols()));
        for (mut mean, site) in means.outer_iter_mut().zip(&sites) {
            let total = table.slice(s![site[0]..site[0] + site.len(), ..]).sum_axis(Axis(0));
            mean.assign(&(total / site.len() as f64));
        }
        means
    };
    let points = data.points.select(&sites.iter().map(|site| site[0]).collect::<Vec<_>>());
    Observations::new(points, averaged(&data.values).view())?
        .with_covariates(averaged(&data.covariates).view())
}
