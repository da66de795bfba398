//! Each draw's Student predictive distributions, at new places or leaving one out.

use serde::{Deserialize, Serialize};

use super::mixture::{Component, Mixture};
use super::model::{BayesianModel, Factored};
use super::sampling::Posterior;
use super::settings::LAMBDA_RANGE;
use crate::kriging::Targets;
use crate::kriging::system::Query;
use crate::numeric::require_memory;
use crate::{Progress, Result};

/// What to predict.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Quantity {
    /// A new measurement, with its noise.
    Observation,
    /// The field, without noise.
    Surface,
    /// The value whose transform is the field's mean.
    Trend,
}

impl BayesianModel {
    /// The predictions at `targets`. The draws may come from a model of other data, such as more of the same
    /// field: they are weighed anew.
    pub fn predict(
        &self,
        posterior: &Posterior,
        targets: &Targets,
        quantity: Quantity,
        progress: &Progress,
    ) -> Result<Mixture> {
        targets.points.require_space(self.points.geometry(), self.points.dimension())?;
        ensure!(
            targets.are_points(),
            "the Bayesian model predicts points, not blocks; average simulations instead"
        );
        let design = self.design.columns(&targets.points, targets.covariates.view())?;
        let freedom = self.degrees_of_freedom();
        self.mix(posterior, targets.points.len(), freedom, progress, |factored, lambdas, log_ratios| {
            let values = self.transformed(lambdas);
            let (sites, squares) = (factored.kernel.sites(&targets.points)?, factored.squares(values.view()));
            let (dense, design, support) =
                (&factored.dense, design.view(), usize::from(quantity != Quantity::Trend));
            let query = Query { sites: &sites, support, design, places: &[], with_variance: true };
            let estimates = dense.predict(&dense.solve(values.view()), &query, progress)?;
            let noise = f64::from(quantity == Quantity::Observation);
            let log_weights = self.log_weights(factored, lambdas, &squares, log_ratios);
            let component = |j: usize| {
                let scale = |(variance, own): (&f64, &f64)| {
                    ((variance + noise * own) * squares[j] / freedom as f64).sqrt()
                };
                Component {
                    lambda: lambdas[j],
                    log_weights: vec![log_weights[j]],
                    centers: estimates.mean.column(j).to_vec(),
                    scales: estimates.variance.iter().zip(&sites.noise).map(scale).collect(),
                }
            };
            Ok((0..lambdas.len()).map(component).collect())
        })
    }

    /// Each observation from the others. The draws are weighed anew for each, so it plays no part in its
    /// own prediction's parameters.
    pub fn leave_one_out(&self, posterior: &Posterior, progress: &Progress) -> Result<Mixture> {
        let (count, freedom) = (self.logs.len(), self.degrees_of_freedom() - 1);
        self.mix(posterior, count, freedom, progress, |factored, lambdas, log_ratios| {
            let values = self.transformed(lambdas);
            let (squares, weights) =
                (factored.squares(values.view()), factored.dense.solve(values.view()).weights);
            let precisions = factored.dense.precisions(progress)?;
            let component = |j: usize| {
                let mut component = Component { lambda: lambdas[j], ..Component::default() };
                for (row, precision) in precisions.iter().enumerate() {
                    let error = weights[(row, j)] / precision;
                    let left = (squares[j] - error * error * precision).max(f64::EPSILON * squares[j]);
                    let log_determinant = factored.log_determinant + precision.ln();
                    component.log_weights.push(
                        log_ratios[j] + self.log_likelihood(log_determinant, lambdas[j], left, Some(row)),
                    );
                    component.centers.push(values[(row, j)] - error);
                    component.scales.push((left / (freedom as f64 * precision)).sqrt());
                }
                component
            };
            Ok((0..lambdas.len()).map(component).collect())
        })
    }

    /// Gathers the components that `predict` makes from each draw's factorisation, λs and log ratios.
    fn mix(
        &self,
        posterior: &Posterior,
        targets: usize,
        freedom: usize,
        progress: &Progress,
        predict: impl Fn(&Factored, &[f64], &[f64]) -> Result<Vec<Component>> + Sync + Send,
    ) -> Result<Mixture> {
        let Posterior { names, parameters, lambdas, log_ratios, .. } = posterior;
        ensure!(
            *names == self.space.names
                && !parameters.is_empty()
                && parameters.len() == lambdas.len()
                && parameters.iter().all(|row| row.len() == names.len())
                && parameters.iter().flatten().all(|value| value.is_finite())
                && lambdas.iter().all(|row| !row.is_empty())
                && lambdas.iter().flatten().all(|lambda| (LAMBDA_RANGE.0..=LAMBDA_RANGE.1).contains(lambda))
                && log_ratios.iter().flatten().all(|ratio| *ratio < f64::INFINITY)
                && log_ratios.iter().flatten().any(|ratio| ratio.is_finite())
                && lambdas.iter().map(Vec::len).eq(log_ratios.iter().map(Vec::len)),
            "the posterior's draws do not belong to this model; fit it again"
        );
        let size = 24.0 * targets as f64 * lambdas.iter().map(Vec::len).sum::<usize>() as f64;
        require_memory(size, "the Bayesian prediction", "predict fewer targets at a time, or lower draws")?;
        progress.stage("predicting", targets * parameters.len());
        let quiet = progress.quiet();
        let components = self.for_each(parameters.len(), |draw| {
            predict(&self.factor(&parameters[draw], &quiet)?, &lambdas[draw], &log_ratios[draw])
        })?;
        Ok(Mixture::new(
            components.into_iter().flatten().collect(),
            freedom,
            self.center(),
            self.settings.shift,
        ))
    }
}
