//! What a fitted model holds, for those who ask: its coefficients, its covariance and the rest.

use super::engine::Field;
use super::fitted::{Origin, Parameters};
use super::{Bias, Dataset, FitDetails, FittedModel};
use crate::bayes::Posterior;
use crate::kriging::KrigingSettings;
use crate::lattice::LatticeKriging;
use crate::model::{Coregionalization, Covariance, FittedTransform};
use crate::{Progress, Result};

/// One coefficient of the trend, for the transformed values and in the units of the coordinates and covariates.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Coefficient {
    /// The column of the values that it belongs to.
    pub column: usize,
    /// The term's factors, as in [`Coefficients::terms`](crate::kriging::Coefficients::terms).
    pub factors: Vec<usize>,
    /// Its value.
    pub estimate: f64,
    /// `None` where each neighbourhood estimates the trend anew.
    pub standard_error: Option<f64>,
}

impl FittedModel {
    /// The trend's coefficients, column after column. A local trend and the Bayesian model have none.
    pub fn coefficients(&self, progress: &Progress) -> Result<Option<Vec<Coefficient>>> {
        if let Some(composite) = self.parameters.composite().filter(|_| self.latent().is_none()) {
            return composite.leading().coefficients(progress);
        }
        let Field::Gaussian(field) = self.latent().unwrap_or(self).engine(progress)?.field() else {
            return Ok(None);
        };
        let Some(groups) = field.coefficients(progress)? else { return Ok(None) };
        let columns =
            groups.iter().flat_map(|group| (0..group.estimates.ncols()).map(move |index| (group, index)));
        let mut found = Vec::new();
        for (column, (group, index)) in columns.enumerate() {
            let offset = self.transform.columns[column]
                .as_ref()
                .and_then(FittedTransform::box_cox)
                .map_or(0.0, |box_cox| box_cox.offset());
            found.extend(group.terms.iter().enumerate().map(|(term, factors)| Coefficient {
                column,
                factors: factors.clone(),
                estimate: group.estimates[(term, index)] + if factors.is_empty() { offset } else { 0.0 },
                standard_error: group.standard_errors.as_ref().map(|errors| errors[(term, index)]),
            }));
        }
        Ok(Some(found))
    }

    /// The name of the Python class that gives such a model, such as `"Lsm"`.
    pub fn estimator(&self) -> &str {
        match &*self.origin {
            Origin::Classifier(_) => "KrigingClassifier",
            Origin::Auto(_) => "AutoKriging",
            Origin::Lsm(_) => "Lsm",
            Origin::Kriging(_) => "Kriging",
            Origin::Functional(_) => "FunctionalKriging",
            Origin::Cokriging(_) => "Cokriging",
            Origin::Bayesian(_) => "BayesianKriging",
            Origin::Lattice(_) => "LatticeKriging",
            Origin::File { estimator, .. } => estimator,
        }
    }

    /// What it was fitted to.
    pub fn data(&self) -> &Dataset {
        &self.data
    }

    /// What the fit found besides the model.
    pub fn details(&self) -> &FitDetails {
        &self.details
    }

    /// The transform of each column of the values. The Bayesian model has none, since it averages over many.
    pub fn transforms(&self) -> &[Option<FittedTransform>] {
        &self.transform.columns
    }

    /// Whether some predictions are medians, because their distributions have no mean.
    pub fn predicts_median(&self) -> bool {
        let has_no_mean = self
            .transforms()
            .iter()
            .flatten()
            .filter_map(FittedTransform::box_cox)
            .any(|box_cox| box_cox.lambda() < 0.0);
        (self.posterior().is_some() && self.transform.is_identity())
            || (has_no_mean && self.transform.bias == Bias::Exact)
    }

    /// The covariance of the transformed values; for the Bayesian model, that at the posterior's medians.
    /// Cokriging has a [`Self::coregionalization`] instead, and a lattice a [`Self::lattice`].
    pub fn covariance(&self) -> Option<&Covariance> {
        match &*self.leading().parameters {
            Parameters::Kriging(kriging) => Some(&kriging.covariance),
            Parameters::Bayesian(bayesian) => Some(&bayesian.at_medians),
            _ => None,
        }
    }

    /// The trend and the neighbourhood as the fit settled them, for the transformed values.
    pub fn kriging_settings(&self) -> Option<&KrigingSettings> {
        match &*self.leading().parameters {
            Parameters::Kriging(kriging) => Some(&kriging.settings),
            Parameters::Cokriging { settings, .. } => Some(&settings.kriging),
            Parameters::SpaceTime(own) => Some(&own.settings),
            _ => None,
        }
    }

    /// For curves, each column's variance over that of the covariance.
    pub fn variance_shares(&self) -> Option<&[f64]> {
        if let Parameters::Kriging(kriging) = &*self.parameters {
            kriging.variance_shares.as_deref()
        } else {
            None
        }
    }

    /// Cokriging's model of the transformed values.
    pub fn coregionalization(&self) -> Option<&Coregionalization> {
        if let Parameters::Cokriging { model, .. } = &*self.parameters { Some(model) } else { None }
    }

    /// The Bayesian model's weighted draws.
    pub fn posterior(&self) -> Option<&Posterior> {
        if let Parameters::Bayesian(bayesian) = &*self.parameters { Some(&bayesian.posterior) } else { None }
    }

    /// The lattice of the transformed values, with its levels, components and leverage.
    pub fn lattice(&self) -> Option<&LatticeKriging> {
        if let Parameters::Lattice(lattice) = &*self.parameters { Some(&lattice.lattice) } else { None }
    }
}
