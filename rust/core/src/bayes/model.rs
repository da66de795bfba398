//! The data under one correlation, and their likelihood for each λ.

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;

use super::lambda::{Conditional, LambdaSampler};
use super::prior::{CorrelationPrior, LAMBDA, Space};
use super::settings::{BayesSettings, LAMBDA_RANGE, check};
use crate::geometry::Points;
use crate::kriging::dense::Dense;
use crate::kriging::design::Design;
use crate::kriging::{Observations, Trend};
use crate::model::{BoxCoxPower, Kernel, Model, ModelSpec};
use crate::numeric::dense::{solve_lower, view};
use crate::{Progress, Result};

/// Above this many points the threads share one matrix, instead of holding one each.
const SHARED_MATRIX: usize = 1000;

/// A sum of squares is at least this, so that constant values have a likelihood.
const SMALLEST_SQUARES: f64 = 1e-30;

/// Data, of at most 3,000 points, and priors.
///
/// The spec's variances count only relative to the first sill, which is 1 unless it is fixed.
#[derive(Clone, Debug)]
pub struct BayesianModel {
    pub(super) settings: BayesSettings,
    pub(super) space: Space,
    pub(super) lambda: LambdaSampler,
    pub(super) points: Points,
    pub(super) design: Design,
    columns: Array2<f64>,
    center: f64,
    /// Of the shifted values over their centre.
    pub(super) logs: Vec<f64>,
    log_total: f64,
    /// The transformed values at each of λ's nodes.
    at_nodes: Array2<f64>,
}

pub(super) struct Factored {
    pub(super) kernel: Kernel,
    pub(super) dense: Dense,
    /// `log |C| + log |XᵀC⁻¹X|`.
    pub(super) log_determinant: f64,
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
            Some(quantiles) => CorrelationPrior::given(LAMBDA, quantiles, LAMBDA_RANGE)?,
            None => CorrelationPrior::uniform(settings.lambda.0, settings.lambda.1),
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

    /// The covariance, up to a factor, for a row of the posterior's parameters.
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
    pub(super) fn log_likelihood(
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
}

fn transformed(logs: &[f64], lambdas: &[f64]) -> Array2<f64> {
    Array2::from_shape_fn((logs.len(), lambdas.len()), |(row, column)| {
        BoxCoxPower(lambdas[column]).transform_log(logs[row])
    })
}
