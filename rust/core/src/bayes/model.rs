//! The data under one correlation: their likelihood for each λ, and their Student forecasts.

use std::collections::BTreeMap;

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::lambda::{Conditional, LambdaSampler};
use super::mixture::{Component, Mixture};
use super::prior::{LAMBDA, Prior, Space};
use super::sampling::Posterior;
use crate::geometry::Points;
use crate::kriging::dense::Dense;
use crate::kriging::design::Design;
use crate::kriging::system::Query;
use crate::kriging::{Observations, Targets, Trend};
use crate::model::{BoxCox, Kernel, Model, ModelSpec};
use crate::numeric::dense::{solve_lower, view};
use crate::numeric::require_memory;
use crate::{Progress, Result};

/// The most observations that the model takes: it factors their matrix once for each draw.
const MOST_POINTS: usize = 3000;

const MOST_DRAWS: usize = 100_000;
const LAMBDA_RANGE: (f64, f64) = (-5.0, 5.0);

/// Above this many points the threads share one matrix, instead of holding one each.
const SHARED_MATRIX: usize = 1000;

/// A sum of squares is at least this, so that constant values have a likelihood.
const SMALLEST_SQUARES: f64 = 1e-30;

/// The trend, the priors and the sampling of a [`BayesianModel`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct BayesSettings {
    /// A known mean is in the data's units: it is the value whose transform is the field's mean.
    pub trend: Trend,
    /// Leave out the trend's terms that the data cannot determine, instead of failing.
    pub drop_undetermined: bool,
    /// The ends of λ's uniform prior, by default 0 and 2. Equal ends fix it.
    pub lambda: (f64, f64),
    /// Added to the values, to make them positive.
    pub shift: f64,
    /// Priors in place of the defaults, under [`Posterior::names`] or `"lmbda"`. Each is its quantiles at
    /// evenly spaced probabilities from 0 to 1.
    pub priors: BTreeMap<String, Vec<f64>>,
    /// Of the correlation's parameters. Up to twice as many again are added, until the effective sample size
    /// is half this. Default 400.
    pub draws: usize,
    /// Seeds the draws.
    pub seed: u64,
}

impl Default for BayesSettings {
    fn default() -> Self {
        let (trend, priors) = (Trend::Constant, BTreeMap::new());
        Self { trend, drop_undetermined: false, lambda: (0.0, 2.0), shift: 0.0, priors, draws: 400, seed: 0 }
    }
}

/// What to forecast.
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

/// Data, of at most 3,000 points, and priors.
///
/// The spec's variances count only relative to the first sill, which is 1 unless it is fixed.
#[derive(Clone, Debug)]
pub struct BayesianModel {
    pub(super) settings: BayesSettings,
    pub(super) space: Space,
    pub(super) lambda: LambdaSampler,
    points: Points,
    design: Design,
    columns: Array2<f64>,
    center: f64,
    /// Of the shifted values over their centre.
    logs: Vec<f64>,
    log_total: f64,
    /// The transformed values at each of λ's nodes.
    at_nodes: Array2<f64>,
}

pub(super) struct Factored {
    kernel: Kernel,
    dense: Dense,
    /// `log |C| + log |XᵀC⁻¹X|`.
    log_determinant: f64,
}

impl Factored {
    /// `yᵀPy` for each column.
    pub(super) fn squares(&self, values: ArrayView2<f64>) -> Vec<f64> {
        let mut whitened = view(values).to_owned();
        solve_lower(self.dense.factor.as_ref(), whitened.as_mut());
        self.dense.regression.remove_from(&mut whitened);
        whitened.col_iter().map(|column| column.squared_norm_l2().max(SMALLEST_SQUARES)).collect()
    }
}

impl BayesianModel {
    /// What `spec` leaves free gets a prior. `observations` has one column of values, above minus the shift.
    pub fn new(spec: &ModelSpec, observations: &Observations, settings: BayesSettings) -> Result<Self> {
        check(observations, &settings)?;
        let (points, covariates) = (observations.points.clone(), observations.covariates.view());
        let design = Design::new(settings.trend, &points, covariates, settings.drop_undetermined)?;
        ensure!(
            points.len() >= design.len() + 2,
            "too few points: a trend of {} terms takes at least {} (n_samples = {})",
            design.len(),
            design.len() + 2,
            points.len()
        );
        let mut logs: Vec<f64> =
            observations.values.iter().map(|value| (value + settings.shift).ln()).collect();
        let log_center = match settings.trend {
            Trend::Known(mean) => (mean + settings.shift).ln(),
            _ => logs.iter().sum::<f64>() / logs.len() as f64,
        };
        ensure!(
            log_center.is_finite(),
            "a known mean is in the data's units, and must be positive after the shift"
        );
        logs.iter_mut().for_each(|log| *log -= log_center);
        let prior = match settings.priors.get(LAMBDA) {
            Some(quantiles) => Prior::given(LAMBDA, quantiles, LAMBDA_RANGE)?,
            None => Prior::uniform(settings.lambda.0, settings.lambda.1),
        };
        let lambda = LambdaSampler::new(prior);
        let at_nodes = transformed(&logs, &lambda.nodes);
        ensure!(
            at_nodes.iter().all(|value| value.abs() < 1e100),
            "the values span too many powers of ten for this range of lmbda; narrow it, or add a shift"
        );
        Ok(Self {
            space: Space::new(spec, &points, &settings.priors)?,
            columns: design.columns(&points, covariates)?,
            center: log_center.exp(),
            log_total: logs.iter().sum(),
            settings,
            lambda,
            points,
            design,
            logs,
            at_nodes,
        })
    }

    /// `n − p`.
    pub(crate) fn degrees_of_freedom(&self) -> usize {
        self.logs.len() - self.design.len()
    }

    /// What the shifted values are divided by: their geometric mean, or the known mean.
    pub(crate) fn center(&self) -> f64 {
        self.center
    }

    /// The covariance, up to a factor, for a row of [`Posterior::parameters`].
    pub(crate) fn correlation(&self, parameters: &[f64]) -> Model {
        self.space.model(parameters)
    }

    pub(super) fn for_each<T: Send>(
        &self,
        count: usize,
        work: impl Fn(usize) -> Result<T> + Sync + Send,
    ) -> Result<Vec<T>> {
        if self.logs.len() > SHARED_MATRIX {
            (0..count).map(work).collect()
        } else {
            (0..count).into_par_iter().map(work).collect()
        }
    }

    pub(super) fn transformed(&self, lambdas: &[f64]) -> Array2<f64> {
        transformed(&self.logs, lambdas)
    }

    pub(super) fn factor(&self, parameters: &[f64], progress: &Progress) -> Result<Factored> {
        let kernel = Kernel::new(&self.space.model(parameters).into(), &self.points)?;
        let sites = kernel.sites(&self.points)?;
        let dense = Dense::new(&sites, self.columns.view(), progress)?;
        let pivots: f64 = (0..self.logs.len()).map(|row| dense.factor[(row, row)].ln()).sum();
        Ok(Factored { log_determinant: 2.0 * pivots + dense.regression.log_determinant(), kernel, dense })
    }

    /// The log-likelihood with the trend and the variance integrated out, for the data less `left_out`.
    fn log_likelihood(
        &self,
        log_determinant: f64,
        lambda: f64,
        squares: f64,
        left_out: Option<usize>,
    ) -> f64 {
        let count = (self.logs.len() - usize::from(left_out.is_some())) as f64;
        let log_jacobian = (lambda - 1.0) * (self.log_total - left_out.map_or(0.0, |row| self.logs[row]));
        (count - self.design.len() as f64) * (log_jacobian / count - 0.5 * squares.ln())
            - 0.5 * log_determinant
    }

    pub(super) fn log_weights(
        &self,
        factored: &Factored,
        lambdas: &[f64],
        squares: &[f64],
        log_ratios: &[f64],
    ) -> Vec<f64> {
        let weight = |j: usize| {
            log_ratios[j] + self.log_likelihood(factored.log_determinant, lambdas[j], squares[j], None)
        };
        (0..lambdas.len()).map(weight).collect()
    }

    pub(super) fn conditional(&self, factored: &Factored) -> Conditional<'_> {
        let (nodes, squares) = (&self.lambda.nodes, factored.squares(self.at_nodes.view()));
        self.lambda.conditional(&self.log_weights(factored, nodes, &squares, &vec![0.0; nodes.len()]))
    }

    /// The forecasts at `targets`. The draws may come from a model of other data, such as more of the same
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
            "the Bayesian model forecasts points, not blocks; average simulations instead"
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
    /// own forecast's parameters.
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

    /// Gathers the components that `forecast` makes from each draw's factorisation, λs and log ratios.
    fn mix(
        &self,
        posterior: &Posterior,
        targets: usize,
        freedom: usize,
        progress: &Progress,
        forecast: impl Fn(&Factored, &[f64], &[f64]) -> Result<Vec<Component>> + Sync + Send,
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
        require_memory(size, "the Bayesian forecast", "predict fewer targets at a time, or lower draws")?;
        progress.stage("predicting", targets * parameters.len());
        let quiet = progress.quiet();
        let components = self.for_each(parameters.len(), |draw| {
            forecast(&self.factor(&parameters[draw], &quiet)?, &lambdas[draw], &log_ratios[draw])
        })?;
        Ok(Mixture::new(
            components.into_iter().flatten().collect(),
            freedom,
            self.center,
            self.settings.shift,
        ))
    }
}

fn transformed(logs: &[f64], lambdas: &[f64]) -> Array2<f64> {
    Array2::from_shape_fn((logs.len(), lambdas.len()), |(row, column)| {
        BoxCox(lambdas[column]).transform_log(logs[row])
    })
}

fn check(observations: &Observations, settings: &BayesSettings) -> Result<()> {
    let (count, (low, high)) = (observations.len(), settings.lambda);
    ensure!(
        count <= MOST_POINTS,
        "the Bayesian model takes at most {MOST_POINTS} points, not {count}; use Lsm(transform=BoxCox())"
    );
    ensure!(
        observations.values.ncols() == 1,
        "the Bayesian model takes one column of values; fit each alone, or use Lsm(transform=BoxCox())"
    );
    ensure!(
        observations.error_variance.iter().all(|variance| *variance == 0.0),
        "the Bayesian model takes no error_variance; give it a Nugget, or use Lsm(transform=BoxCox())"
    );
    ensure!(
        !matches!(settings.trend, Trend::Local { .. }),
        "the Bayesian model has no local trend; use trend=\"constant\", \"linear\" or \"quadratic\""
    );
    ensure!(
        LAMBDA_RANGE.0 <= low && low <= high && high <= LAMBDA_RANGE.1,
        "lmbda must lie from {} to {}, not from {low} to {high}",
        LAMBDA_RANGE.0,
        LAMBDA_RANGE.1
    );
    ensure!(
        (1..=MOST_DRAWS).contains(&settings.draws),
        "draws must be from 1 to {MOST_DRAWS}, not {}",
        settings.draws
    );
    let unfit =
        observations.values.iter().filter(|value| !(*value + settings.shift).ln().is_finite()).count();
    ensure!(unfit == 0, "{unfit} values are not positive after the shift; raise it");
    Ok(())
}
