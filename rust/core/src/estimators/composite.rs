//! Models that are built of other fitted models.

use ndarray::{Array2, Array3};

use super::fitted::Parameters;
use super::{Dataset, FittedModel};
use crate::kriging::Targets;
use crate::kriging::moving::Exclusion;
use crate::validation::PredictiveDistribution;
use crate::{Progress, Result};

/// A fitted model inside another. It is stored with its own data.
#[derive(Clone, Debug)]
pub(crate) struct Nested(pub FittedModel);

impl std::ops::Deref for Nested {
    type Target = FittedModel;
    fn deref(&self) -> &FittedModel {
        &self.0
    }
}

/// What a [`FittedModel`] hands on. `data` are that model's, and results are in their units.
pub(crate) trait Composite {
    /// The Gaussian field whose covariance and coefficients stand for the whole.
    fn leading(&self) -> &FittedModel;

    /// The targets as the leading field takes them.
    fn leading_targets(&self, _data: &Dataset, targets: &Targets) -> Result<Targets> {
        Ok(targets.clone())
    }

    /// Whether its noise is that of counting, which blocks and totals leave out.
    fn is_of_counts(&self) -> bool {
        self.leading().is_of_counts()
    }

    fn distribution(
        &self,
        data: &Dataset,
        targets: &Targets,
        include_noise: bool,
        progress: &Progress,
    ) -> Result<PredictiveDistribution>;

    fn trend(&self, data: &Dataset, targets: &Targets, progress: &Progress) -> Result<Array2<f64>>;

    fn simulate(
        &self,
        data: &Dataset,
        targets: &Targets,
        count: usize,
        seed: u64,
        include_noise: bool,
        progress: &Progress,
    ) -> Result<Array3<f64>>;

    /// As [`FittedModel::held_out`].
    fn held_out(
        &self,
        data: &Dataset,
        rows: &[usize],
        excluded: Exclusion,
        progress: &Progress,
    ) -> Result<PredictiveDistribution>;

    /// Each row from those at other places or times.
    fn leave_one_out(&self, data: &Dataset, progress: &Progress) -> Result<PredictiveDistribution> {
        let (places, times) = (data.points(), data.column_of(super::Role::is_time));
        let is_same =
            |a: usize, b: usize| places[a] == places[b] && times.is_none_or(|times| times[a] == times[b]);
        self.held_out(data, &(0..data.len()).collect::<Vec<_>>(), &is_same, progress)
    }

    /// The same covariances, given `other` data.
    fn with_data(&self, other: &Dataset, progress: &Progress) -> Result<Parameters>;
}
