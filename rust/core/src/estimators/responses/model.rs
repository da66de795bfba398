//! Predicts counts and censored values from their latent field.

use ndarray::{Array2, Array3, Axis};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::link::{Link, is_size, is_whole, latent_targets, sizes, without};
use super::propagation::Propagation;
use crate::estimators::composite::{Composite, Nested};
use crate::estimators::details::rounded;
use crate::estimators::fitted::Parameters;
use crate::estimators::{Dataset, FittedModel};
use crate::kriging::moving::Exclusion;
use crate::kriging::{Prediction, Targets};
use crate::response::CountLaw;
use crate::validation::counts::CountPredictions;
use crate::validation::{Moments, PredictiveDistribution};
use crate::{Progress, Result};

/// Simulated values between two looks at whether the work was cancelled. Each such run has a random stream of its own.
const DRAWS_PER_TASK: usize = 4096;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ResponseModel {
    /// A Gaussian field whose data are the pseudo-values, row for row.
    pub latent: Nested,
    pub link: Link,
}

impl ResponseModel {
    /// Fails unless the parts agree with `data`, as stored ones might not.
    pub(crate) fn check(&self, data: &Dataset) -> Result<()> {
        self.link.check(data)?;
        let (latent, expected) = (self.latent.data(), without(data, is_size));
        ensure!(
            self.latent.parameters.composite().is_none()
                && self.latent.transform.is_identity()
                && latent.rows == data.rows
                && latent.roles() == expected.roles()
                && latent.observations.values.ncols() == 1
                && latent.points().geometry() == data.points().geometry()
                && latent.points().dimension() == data.points().dimension(),
            "the latent field does not match the data"
        );
        if let Link::Count(CountLaw::NegativeBinomial { dispersion }) = self.link {
            ensure!((1e-8..=1e4).contains(&dispersion), "the dispersion is out of range");
        }
        Ok(())
    }

    /// The rows of the caller's table that it leaves out as copies or as wild values, rising.
    pub(crate) fn left_out(&self) -> &[usize] {
        if let Parameters::Kriging(kriging) = &*self.latent.parameters { &kriging.left_out } else { &[] }
    }

    /// The exposures or the trials of `targets`, which are checked.
    pub(crate) fn sizes(&self, data: &Dataset, targets: &Targets, include_noise: bool) -> Result<Vec<f64>> {
        let mut sizes = sizes(data, &targets.covariates);
        let Link::Count(law) = self.link else { return Ok(sizes) };
        let (name, must_be_whole) = match law {
            CountLaw::Binomial => ("trials", include_noise),
            _ => ("exposure", false),
        };
        for size in &mut sizes {
            ensure!(
                *size >= 0.0,
                "the targets' {name} must not be negative or missing, but one is {}",
                rounded(*size, 6)
            );
            if must_be_whole {
                ensure!(
                    is_whole(*size),
                    "the targets' trials must be whole numbers, but one is {}; round them, or use include_noise=False",
                    rounded(*size, 10)
                );
                *size = size.round();
            }
        }
        Ok(sizes)
    }

    /// The distributions of the values, given those of the latent field.
    fn through_link(
        &self,
        latent: Prediction,
        size: Vec<f64>,
        include_noise: bool,
    ) -> PredictiveDistribution {
        match &self.link {
            Link::Count(law) => {
                PredictiveDistribution::counts(CountPredictions::new(*law, &latent, size, include_noise))
            }
            Link::Censored(transform) => {
                let std = if include_noise { latent.std() } else { latent.variance.sqrt() };
                PredictiveDistribution::transformed(
                    Moments { mean: latent.mean, std },
                    vec![transform.clone()],
                    None,
                )
            }
        }
    }

    /// Takes the pseudo-values' own variances out of the noise at `rows`.
    fn without_sites(&self, data: &Dataset, rows: &[usize], mut latent: Prediction) -> Prediction {
        let errors = &self.latent.data().observations.error_variance;
        for (noise, &row) in latent.noise.iter_mut().zip(rows) {
            if matches!(self.link, Link::Count(_)) || data.censoring.get(row).is_some_and(|side| *side != 0) {
                *noise = (*noise - errors[row]).max(0.0);
            }
        }
        latent
    }

    /// The latent field at `rows`, as in [`FittedModel::held_out`].
    pub(crate) fn latent_held_out(
        &self,
        data: &Dataset,
        rows: &[usize],
        excluded: Exclusion,
        progress: &Progress,
    ) -> Result<Prediction> {
        Ok(self.without_sites(data, rows, self.latent.gaussian_held_out(rows, excluded, progress)?))
    }

    /// The same covariance and dispersion, with pseudo-values for `other`, less each row's offset.
    pub(crate) fn given(&self, other: &Dataset, offsets: Vec<f64>, progress: &Progress) -> Result<Self> {
        other.require_no_weights()?;
        self.link.check(other)?;
        let mut propagation = Propagation::new(self.link.clone(), other, progress)?;
        propagation.offsets = offsets;
        propagation.settle(&self.latent, progress)?;
        let latent = self.latent.with_data(propagation.pseudo_values()?, progress)?;
        Ok(Self { latent: Nested(latent), link: self.link.clone() })
    }

    fn of_rows(&self, data: &Dataset, rows: &[usize], latent: Prediction) -> Result<PredictiveDistribution> {
        Ok(self.through_link(latent, self.sizes(data, &data.select(rows).targets(), true)?, true))
    }
}

impl Composite for ResponseModel {
    fn leading(&self) -> &FittedModel {
        &self.latent
    }

    fn leading_targets(&self, data: &Dataset, targets: &Targets) -> Result<Targets> {
        latent_targets(data, targets)
    }

    fn is_of_counts(&self) -> bool {
        matches!(self.link, Link::Count(_))
    }

    fn distribution(
        &self,
        data: &Dataset,
        targets: &Targets,
        include_noise: bool,
        progress: &Progress,
    ) -> Result<PredictiveDistribution> {
        let (own, sizes) = (latent_targets(data, targets)?, self.sizes(data, targets, include_noise)?);
        Ok(self.through_link(self.latent.gaussian(&own, progress)?, sizes, include_noise))
    }

    fn trend(&self, data: &Dataset, targets: &Targets, progress: &Progress) -> Result<Array2<f64>> {
        let mut trend = self.latent.predict_trend(&latent_targets(data, targets)?, progress)?;
        let sizes = self.sizes(data, targets, false)?;
        trend.iter_mut().zip(sizes).for_each(|(value, size)| *value = size * self.link.inverse(*value));
        Ok(trend)
    }

    fn simulate(
        &self,
        data: &Dataset,
        targets: &Targets,
        count: usize,
        seed: u64,
        include_noise: bool,
        progress: &Progress,
    ) -> Result<Array3<f64>> {
        let (own, sizes) = (latent_targets(data, targets)?, self.sizes(data, targets, include_noise)?);
        let fields = self.latent.simulate(&own, count, seed, include_noise, progress)?;
        let Link::Count(law) = self.link else {
            return Ok(fields.mapv_into(|value| self.link.inverse(value)));
        };
        let nuggets =
            if include_noise { None } else { Some(self.latent.gaussian(&own, &progress.quiet())?.noise) };
        let mut fields =
            if fields.is_standard_layout() { fields } else { fields.as_standard_layout().into_owned() };
        let places = fields.len_of(Axis(1)).max(1);
        let tasks = fields.as_slice_mut().expect("the fields are contiguous").par_chunks_mut(DRAWS_PER_TASK);
        tasks.enumerate().try_for_each(|(task, values)| {
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            random.set_stream(task as u64);
            for (index, value) in (task * DRAWS_PER_TASK..).zip(values) {
                let place = index % places;
                *value = match &nuggets {
                    Some(nuggets) => sizes[place] * law.mean_rate(*value, nuggets[(place, 0)]),
                    None => law.draw(*value, sizes[place], &mut random),
                };
            }
            progress.check()
        })?;
        Ok(fields)
    }

    fn held_out(
        &self,
        data: &Dataset,
        rows: &[usize],
        excluded: Exclusion,
        progress: &Progress,
    ) -> Result<PredictiveDistribution> {
        self.of_rows(data, rows, self.latent_held_out(data, rows, excluded, progress)?)
    }

    fn leave_one_out(&self, data: &Dataset, progress: &Progress) -> Result<PredictiveDistribution> {
        let (engine, rows) = (self.latent.engine(progress)?, (0..data.len()).collect::<Vec<_>>());
        let latent = engine.left_out.leave_one_out(engine.gaussian()?, progress)?;
        self.of_rows(data, &rows, self.without_sites(data, &rows, latent))
    }

    fn with_data(&self, other: &Dataset, progress: &Progress) -> Result<Parameters> {
        self.given(other, vec![0.0; other.len()], progress).map(Parameters::Response)
    }
}
