//! Predictive mixtures for any number of targets. A mixture holds numbers for every draw at every target,
//! so it is made for one run of targets at a time, when a statistic is asked for.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use ndarray::{Array2, s};
use serde::{Deserialize, Serialize};

use super::{BayesSettings, BayesianModel, Mixture, Posterior, Quantity};
use crate::geometry::Points;
use crate::kriging::{Observations, Targets};
use crate::model::ModelSpec;
use crate::{Progress, Result};

/// A run holds this many pairs of a target and a draw, at 16 bytes each.
const MOST_PAIRS: usize = 20_000_000;

/// The data, the priors and the posterior's draws.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Inference {
    pub spec: ModelSpec,
    pub settings: BayesSettings,
    pub observations: Observations,
    pub posterior: Arc<Posterior>,
}

impl Inference {
    pub(crate) fn model(&self) -> Result<BayesianModel> {
        BayesianModel::new(&self.spec, &self.observations, self.settings.clone())
    }
}

#[derive(Debug, Serialize, Deserialize)]
enum MixtureRequest {
    At { points: Points, covariates: Array2<f64>, quantity: Quantity },
    LeaveOneOut,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct DeferredMixture {
    inference: Arc<Inference>,
    request: MixtureRequest,
    /// The most targets in one mixture.
    run: usize,
    /// The latest mixture, with its first row. Its lock is never waited for, so a fork cannot block on it.
    #[serde(skip)]
    latest: Mutex<Option<(usize, Arc<Mixture>)>>,
}

impl DeferredMixture {
    pub(crate) fn at(
        inference: Arc<Inference>,
        targets: &Targets,
        quantity: Quantity,
        progress: &Progress,
    ) -> Result<Self> {
        ensure!(
            targets.are_points(),
            "the Bayesian model predicts points, not blocks; average simulations instead"
        );
        let (points, covariates) = (targets.points.clone(), targets.covariates.clone());
        Self::new(inference, MixtureRequest::At { points, covariates, quantity }, progress)
    }

    pub(crate) fn leave_one_out(inference: Arc<Inference>, progress: &Progress) -> Result<Self> {
        Self::new(inference, MixtureRequest::LeaveOneOut, progress)
    }

    fn new(inference: Arc<Inference>, request: MixtureRequest, progress: &Progress) -> Result<Self> {
        let draws: usize = inference.posterior.weights.iter().map(Vec::len).sum();
        let run = match request {
            MixtureRequest::At { .. } => (MOST_PAIRS / draws).max(1),
            MixtureRequest::LeaveOneOut => inference.observations.len(),
        };
        let deferred = Self { inference, request, run, latest: Mutex::default() };
        // Bad targets fail at once.
        deferred.runs().first().map(|rows| deferred.mixture(rows, progress)).transpose()?;
        Ok(deferred)
    }

    pub(crate) fn len(&self) -> usize {
        match &self.request {
            MixtureRequest::At { points, .. } => points.len(),
            MixtureRequest::LeaveOneOut => self.inference.observations.len(),
        }
    }

    fn runs(&self) -> Vec<Range<usize>> {
        (0..self.len()).step_by(self.run).map(|start| start..self.len().min(start + self.run)).collect()
    }

    fn latest(&self) -> Option<(usize, Arc<Mixture>)> {
        self.latest.try_lock().ok()?.clone()
    }

    fn keep(&self, entry: Option<(usize, Arc<Mixture>)>) {
        if let Ok(mut latest) = self.latest.try_lock() {
            *latest = entry;
        }
    }

    fn mixture(&self, rows: &Range<usize>, progress: &Progress) -> Result<Arc<Mixture>> {
        if let Some((_, mixture)) = self.latest().filter(|(start, _)| *start == rows.start) {
            return Ok(mixture);
        }
        self.keep(None);
        let (model, posterior) = (self.inference.model()?, &self.inference.posterior);
        let mixture = Arc::new(match &self.request {
            MixtureRequest::LeaveOneOut => model.leave_one_out(posterior, progress)?,
            MixtureRequest::At { points, covariates, quantity } => {
                let targets = Targets::from(points.like(points[rows.clone()].to_vec()))
                    .with_covariates(covariates.slice(s![rows.clone(), ..]))?;
                model.predict(posterior, &targets, *quantity, progress)?
            }
        });
        self.keep(Some((rows.start, Arc::clone(&mixture))));
        Ok(mixture)
    }

    /// Targets by `width`. `work` gives the table's rows for one run.
    pub(crate) fn tabulate(
        &self,
        width: usize,
        progress: &Progress,
        work: impl Fn(&Mixture, Range<usize>) -> Result<Array2<f64>>,
    ) -> Result<Array2<f64>> {
        let (mut table, mut runs) = (Array2::zeros((self.len(), width)), self.runs());
        let held = self.latest().map(|(start, _)| start);
        runs.sort_by_key(|rows| Some(rows.start) != held);
        for rows in runs {
            let found = work(&*self.mixture(&rows, progress)?, rows.clone())?;
            table.slice_mut(s![rows, ..]).assign(&found);
        }
        Ok(table)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Geometry;
    use crate::model::Family;

    #[test]
    fn short_runs_give_what_one_mixture_does() -> Result<()> {
        let (places, progress) = (Array2::from_shape_fn((7, 1), |(row, _)| row as f64), &Progress::default());
        let observations =
            Observations::new(Points::new(places.view(), Geometry::Plane)?, places.sin().exp().view())?;
        let (spec, settings) =
            (Family::Exponential.into(), BayesSettings { draws: 20, ..Default::default() });
        let model = BayesianModel::new(&spec, &observations, settings.clone())?;
        let (posterior, targets) =
            (model.sample(progress)?, Points::new((places + 0.5).view(), Geometry::Plane)?.into());
        let whole =
            model.predict(&posterior, &targets, Quantity::Surface, progress)?.quantiles(&[0.3], progress)?;
        let inference = Arc::new(Inference { spec, settings, observations, posterior: posterior.into() });
        let deferred = DeferredMixture::at(inference, &targets, Quantity::Surface, progress)?;
        let in_runs = DeferredMixture { run: 3, latest: Mutex::default(), ..deferred };
        for _ in 0..2 {
            let found = in_runs.tabulate(1, progress, |mixture, _| mixture.quantiles(&[0.3], progress))?;
            assert!((found - &whole).iter().all(|gap| gap.abs() < 1e-9));
        }
        Ok(())
    }
}
