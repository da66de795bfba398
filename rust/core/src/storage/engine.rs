//! Each kind of saved predictor, rebuilt from its parameters and the data.

use ndarray::{Array1, Array2};
use serde::Deserialize;

use super::box_cox::{Bias, StoredBoxCox, Taylor, Transforms};
use super::container::damaged;
use super::lattice::StoredLattice;
use super::sites::SiteMeans;
use super::{Forecast, decode};
use crate::bayes::{BayesSettings, BayesianModel, Posterior, Quantity};
use crate::kriging::cokriging::{CokrigingSettings, Copredictor};
use crate::kriging::{KrigingSettings, Observations, Prediction, Predictor, Targets};
use crate::lattice::LatticeKriging;
use crate::model::fitted_box_cox::{ONE_SIGMA, half_width};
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
        box_cox: Option<Vec<Option<StoredBoxCox>>>,
    },
    Bayesian {
        model: ModelSpec,
        settings: BayesSettings,
        posterior: Box<Posterior>,
        #[serde(default)]
        exact: bool,
    },
    Lattice(Box<StoredLattice>),
}

impl Recipe {
    fn transforms(&self, columns: usize) -> Result<Transforms> {
        let stored = match self {
            Self::Kriging { box_cox, .. } => vec![*box_cox; columns],
            Self::Cokriging { box_cox: Some(each), .. } => each.clone(),
            Self::Lattice(stored) => vec![stored.box_cox; columns],
            Self::Cokriging { .. } | Self::Bayesian { .. } => vec![None; columns],
        };
        Transforms::new(&stored, columns)
    }

    /// Whether data must be put back at their sites, which kriging and cokriging do by themselves.
    fn restores_data(&self) -> bool {
        match self {
            Self::Bayesian { exact, .. } => *exact,
            Self::Lattice(stored) => stored.exact,
            Self::Kriging { .. } | Self::Cokriging { .. } => false,
        }
    }
}

enum Core {
    Kriging {
        predictor: Box<Predictor>,
        /// For each column's standard deviation: 1, except for curves.
        factors: Array1<f64>,
        taylor: Option<Box<Taylor>>,
    },
    Cokriging(Box<Copredictor>),
    Bayesian(Box<BayesianModel>, Box<Posterior>),
    Lattice(Box<LatticeKriging>),
}

pub(super) struct Engine {
    core: Core,
    transforms: Transforms,
    exact: Option<SiteMeans>,
}

impl Engine {
    pub(super) fn new(
        recipe: Recipe,
        data: Observations,
        errors: Vec<f64>,
        progress: &Progress,
    ) -> Result<Self> {
        let transforms = recipe.transforms(data.values.ncols())?;
        let exact = recipe.restores_data().then(|| SiteMeans::new(&data)).transpose()?;
        let core = match recipe {
            Recipe::Kriging { covariance, settings, box_cox, variance_shares } => {
                let shares = variance_shares.map_or_else(|| Array1::ones(data.values.ncols()), Array1::from);
                let factors = shares.sqrt();
                if factors.len() != data.values.ncols() || !factors.iter().all(|factor| factor.is_finite()) {
                    return Err(damaged("some column has no share of the variance"));
                }
                let data = transforms.apply(data.with_error_variance(errors)?)?;
                let predictor = Box::new(Predictor::new(covariance, data, settings, progress)?);
                let expands = box_cox.is_some_and(|stored| stored.bias == Bias::Taylor);
                let taylor = expands.then(|| Taylor::new(&predictor, progress).map(Box::new)).transpose()?;
                Core::Kriging { predictor, factors, taylor }
            }
            Recipe::Cokriging { model, settings, .. } => {
                let data = transforms.apply(data.with_error_variance(errors)?)?;
                Core::Cokriging(Box::new(Copredictor::new(&model, data, settings, progress)?))
            }
            Recipe::Bayesian { model, settings, posterior, .. } => {
                let has_nugget = model.nugget != Parameter::Fixed(0.0);
                let data = if has_nugget { data } else { SiteMeans::new(&data)?.0 };
                Core::Bayesian(Box::new(BayesianModel::new(&model, &data, settings)?), posterior)
            }
            Recipe::Lattice(stored) => {
                let weights: Vec<f64> = errors.iter().map(|variance| variance.recip()).collect();
                Core::Lattice(decode(&stored.with_data(&transforms.apply(data)?, &weights)?)?)
            }
        };
        Ok(Self { core, transforms, exact })
    }

    pub(super) fn predict(&self, targets: &Targets, progress: &Progress) -> Result<Forecast> {
        let normal = |prediction: Prediction| Forecast { std: prediction.std(), mean: prediction.mean };
        let mut expansion = None;
        let mut forecast = match &self.core {
            Core::Kriging { predictor, factors, taylor } => {
                let prediction = predictor.predict(targets, progress)?;
                if let Some(taylor) = taylor {
                    expansion = Some(taylor.expansion(predictor, &prediction, targets, progress)?);
                }
                Forecast { std: prediction.std() * factors, mean: prediction.mean }
            }
            Core::Cokriging(predictor) => normal(predictor.predict(targets, progress)?),
            Core::Bayesian(model, posterior) => medians(model, posterior, targets, progress)?,
            Core::Lattice(lattice) => normal(lattice.predict(targets, progress)?),
        };
        self.transforms.undo(&mut forecast, expansion);
        if let Some(sites) = &self.exact {
            sites.overwrite(&mut forecast, &targets.points);
        }
        Ok(forecast)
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
