//! Each value from the others, with the model held fixed.

use faer::Mat;
use ndarray::ArrayView2;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::Copredictor;
use crate::kriging::Prediction;
use crate::kriging::dense::Dense;
use crate::kriging::system::{Estimates, System};
use crate::numeric::dense::{add_product, cholesky, product, solve_lower};
use crate::{Progress, Result};

/// About this many data share one triangular solve.
const DATA_PER_TASK: usize = 128;

/// What is left out when a value is predicted.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum LeaveOut {
    /// That value alone. The other variables of its sample count in full.
    Variable,
    /// Every value at its site.
    Site,
}

impl Copredictor {
    /// Rows by variables, NaN where missing. The variance includes the nugget, and the noise is the
    /// row's error variance.
    pub fn leave_one_out(&self, what: LeaveOut, progress: &Progress) -> Result<Prediction> {
        let (stack, observations) = (&self.stack, &self.observations);
        for (variable, run) in stack.runs.iter().enumerate() {
            ensure!(
                stack.data[run.start].site != stack.data[run.end - 1].site,
                "leaving one out needs each variable at two sites or more, and {} is at one",
                self.settings.name(variable)
            );
        }
        progress.stage("leaving one out", stack.data.len());
        let values = stack.standardized(&self.loadings, &self.trends);
        let estimates = match (what, &self.system) {
            (LeaveOut::Variable, system) => system.leave_one_out(&self.solution, values.view(), progress)?,
            (LeaveOut::Site, System::Dense(dense)) => self.leave_sites_out(dense, values.view(), progress)?,
            (LeaveOut::Site, System::Moving(moving)) => {
                let shares_site = |a: usize, b: usize| stack.data[a].site == stack.data[b].site;
                moving.leave_out(&self.solution, &shares_site, progress)?
            }
        };
        let mut prediction = Prediction::filled(observations.len(), self.variables(), f64::NAN);
        for &(row, datum) in &stack.members {
            let variable = stack.data[datum].variable;
            prediction.mean[(row, variable)] = self.restore(variable, estimates.mean[(datum, 0)]);
            prediction.variance[(row, variable)] =
                self.loadings.spreads[variable].powi(2) * estimates.variance[datum];
            prediction.noise[(row, variable)] = observations.error_variance[row];
        }
        Ok(prediction)
    }

    /// A site's errors are `Q⁻¹ (P z)` with covariance `Q⁻¹`, where `Q` is its block of `P` (Dubrule 1983).
    fn leave_sites_out(
        &self,
        dense: &Dense,
        values: ArrayView2<f64>,
        progress: &Progress,
    ) -> Result<Estimates> {
        let (trend, count) = (dense.trend_weights(), values.nrows());
        let tasks = self.stack.sites.par_chunks(DATA_PER_TASK.div_ceil(self.variables())).map(|sites| {
            let data: Vec<usize> = sites.iter().flat_map(|site| site.1.iter().copied()).collect();
            let mut whitened = Mat::from_fn(count, data.len(), |row, column| f64::from(row == data[column]));
            solve_lower(dense.factor.as_ref(), whitened.as_mut());
            let mut found = Vec::with_capacity(data.len());
            for (_, own) in sites {
                let (size, columns) = (own.len(), whitened.subcols(found.len(), own.len()));
                let trend = Mat::from_fn(size, trend.ncols(), |row, term| trend[(own[row], term)]);
                let mut precision = product(columns.transpose(), columns);
                add_product(precision.as_mut(), -1.0, trend.as_ref(), trend.transpose());
                let is_left = |row: usize| precision[(row, row)] > 1e-11 * columns.col(row).squared_norm_l2();
                ensure!(
                    (0..size).all(is_left) && cholesky(precision.as_mut(), progress)?,
                    "with one site left out, the others cannot determine the trend; use a simpler trend or more points"
                );
                let mut root = Mat::<f64>::identity(size, size);
                solve_lower(precision.as_ref(), root.as_mut());
                let covariance = product(root.transpose(), root.as_ref());
                found.extend((0..size).map(|a| {
                    let error: f64 = (0..size).map(|b| covariance[(a, b)] * self.solution.weights[(own[b], 0)]).sum();
                    (own[a], error, covariance[(a, a)])
                }));
            }
            progress.advance(data.len()).map(|()| found)
        });
        let mut estimates = Estimates::zeros(count, 1);
        for (index, error, variance) in tasks.collect::<Result<Vec<_>>>()?.into_iter().flatten() {
            estimates.mean[(index, 0)] = values[(index, 0)] - error;
            estimates.variance[index] = (variance - self.stack.data[index].error).max(0.0);
        }
        Ok(estimates)
    }
}
