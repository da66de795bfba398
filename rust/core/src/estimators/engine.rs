//! What a fitted model predicts with. It follows from the parameters and the data, so it is never stored.

use std::sync::Arc;

use ndarray::{Array2, Zip};

use super::fitted::Parameters;
use super::left_out::LeftOut;
use super::roles::Indicators;
use super::sites::SiteMeans;
use super::{Bias, FittedModel, Predict};
use crate::bayes::Inference;
use crate::kriging::cokriging::{CokrigingSettings, Copredictor};
use crate::kriging::{Prediction, Predictor, Targets};
use crate::lattice::LatticeKriging;
use crate::model::FittedTransform;
use crate::spacetime::SpaceTimePredictor;
use crate::validation::{Moments, PredictiveDistribution};
use crate::{Error, Progress, Result};

pub(super) struct Engine {
    pub solver: Solver,
    /// For `exact`, where the solver does not return the data by itself.
    pub sites: Option<SiteMeans>,
    pub left_out: LeftOut,
    pub indicators: Indicators,
}

pub(super) enum Solver {
    Kriging { predictor: Box<Predictor> },
    Cokriging(Box<Copredictor>),
    Lattice(Arc<LatticeKriging>),
    Bayesian(Arc<Inference>),
    SpaceTime(Box<SpaceTimePredictor>),
}

/// The two kinds of model that predict in different ways.
pub(super) enum Field<'a> {
    /// Gaussian once the values are transformed.
    Gaussian(&'a dyn Predict),
    Bayesian(&'a Arc<Inference>),
}

impl Engine {
    pub(super) fn new(model: &FittedModel, progress: &Progress) -> Result<Self> {
        let indicators = Indicators::new(&model.data)?;
        let encoded = indicators.dataset(&model.data);
        let data = &encoded.observations;
        let mut left_out = LeftOut::default();
        let (solver, restores_data) = match &*model.parameters {
            Parameters::Kriging(kriging) => {
                let (covariance, settings) = (kriging.covariance.clone(), kriging.settings.clone());
                let mut data = model.transform.apply(data)?;
                if !kriging.left_out.is_empty() {
                    left_out = LeftOut::new(&encoded, &kriging.left_out);
                    data = data.select(&left_out.kept).checked()?;
                }
                let predictor = Box::new(Predictor::new(covariance, data, settings, progress)?);
                (Solver::Kriging { predictor }, false)
            }
            Parameters::Cokriging { model: coregionalization, settings } => {
                let settings = CokrigingSettings { names: model.data.variables.clone(), ..settings.clone() };
                let predictor =
                    Copredictor::new(coregionalization, model.transform.apply(data)?, settings, progress)?;
                (Solver::Cokriging(Box::new(predictor)), false)
            }
            Parameters::SpaceTime(own) => {
                let readings = super::space_time::readings(&encoded, &model.transform.apply(data)?)?;
                (Solver::SpaceTime(SpaceTimePredictor::new(own, readings, progress)?.into()), false)
            }

            Parameters::Lattice(lattice) => (Solver::Lattice(Arc::clone(&lattice.lattice)), lattice.exact),
            Parameters::Bayesian(bayesian) => {
                (Solver::Bayesian(Arc::new(bayesian.given(&model.transform.apply(data)?)?)), bayesian.exact)
            }
            _ => return Err(Error::InvalidInput("this model is no single field".into())),
        };
        Ok(Self { solver, left_out, indicators, sites: restores_data.then(|| SiteMeans::new(data)) })
    }

    pub(super) fn field(&self) -> Field<'_> {
        Field::Gaussian(match &self.solver {
            Solver::Kriging { predictor, .. } => &**predictor,
            Solver::Cokriging(predictor) => &**predictor,
            Solver::SpaceTime(predictor) => &**predictor,
            Solver::Lattice(lattice) => &**lattice,
            Solver::Bayesian(inference) => return Field::Bayesian(inference),
        })
    }

    pub(super) fn gaussian(&self) -> Result<&dyn Predict> {
        match self.field() {
            Field::Gaussian(field) => Ok(field),
            Field::Bayesian(_) => Err(Error::InvalidInput("the Bayesian model is no Gaussian field".into())),
        }
    }

    /// The values that `exact` puts in place of the solver's, and NaN elsewhere.
    pub(super) fn measured(&self, targets: &Targets) -> Option<Array2<f64>> {
        self.sites.as_ref()?.at(targets)
    }

    /// Brings a prediction of the transformed values back to the data's units. It was made at `targets`, or
    /// with none by leaving one out.
    pub(super) fn back_transform(
        &self,
        model: &FittedModel,
        prediction: Prediction,
        targets: Option<&Targets>,
        include_noise: bool,
        progress: &Progress,
    ) -> Result<PredictiveDistribution> {
        let Prediction { mean, variance, noise, multiplier } = prediction;
        let mut std = if include_noise { noise + &variance } else { variance };
        if let Some(shares) = model.variance_shares() {
            std *= &ndarray::aview1(shares);
        }
        std.mapv_inplace(f64::sqrt);
        let (normal, mut corrected) = (Moments { mean, std }, None);
        if let (Solver::Kriging { predictor }, Bias::Taylor) = (&self.solver, model.transform.bias)
            && let Some(box_cox) = model.transform.columns[0].as_ref().and_then(FittedTransform::box_cox)
        {
            let trend = match targets {
                Some(targets) => predictor.predict_trend(targets, &progress.quiet()),
                None => predictor.predict_trend(&model.data.targets(), &progress.quiet()),
            }?;
            let Moments { mean, std } = corrected.insert(normal.clone());
            Zip::indexed(mean).and(std).for_each(|at, mean, std| {
                (*mean, *std) = box_cox.expanded(*mean, *std, trend[at], multiplier[at]);
            });
        }
        Ok(PredictiveDistribution::transformed(normal, model.transform.columns.clone(), corrected))
    }
}
