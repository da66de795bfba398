//! Fields that agree with the data: the prediction, plus the error of kriging an unconditional draw.

use ndarray::{Array3, Axis, s};

use super::noise::{Noise, Purpose};
use super::{VALUES_PER_CHUNK, copies_of_mean, sampler_for};
use crate::kriging::{Predictor, Targets, Trend};
use crate::model::Kernel;
use crate::{Error, Progress, Result};

const NO_GLOBAL_COVARIANCE: &str = "simulation needs one covariance for the whole map, and this family has none \
    when its scales change over space; use Exponential, Matern, Gaussian, Stable or Cauchy";

impl Predictor {
    /// `count` fields given the data, of shape (fields, targets, replicates), with the mean and the
    /// variance of [`Self::predict`]. They are draws of the surface, or with `include_noise` of new
    /// observations.
    ///
    /// Under [`Trend::Local`] the variance is the predictor's true one under the whole parameter
    /// field, of which `predict` gives a local approximation.
    pub fn simulate(
        &self,
        targets: &Targets,
        count: usize,
        seed: u64,
        include_noise: bool,
        progress: &Progress,
    ) -> Result<Array3<f64>> {
        let observations = self.observations();
        let (data, places, columns) = (observations.len(), targets.points.len(), observations.values.ncols());
        let mut fields = copies_of_mean(count, targets, columns, || self.predict_mean(targets, progress))?;
        if fields.is_empty() {
            return Ok(fields);
        }

        let everywhere = targets.points.like([&observations.points[..], &targets.points[..]].concat());
        let explain = |error| match self.settings().trend {
            Trend::Local { .. } => Error::InvalidInput(NO_GLOBAL_COVARIANCE.into()),
            _ => error,
        };
        let kernel = Kernel::new(self.covariance(), &everywhere).map_err(explain)?;
        let (sampler, mut noise) = sampler_for(&kernel, &everywhere, progress)?;
        noise.iter_mut().zip(&observations.error_variance).for_each(|(noise, error)| *noise += error);
        if !include_noise {
            noise[data..].fill(0.0);
        }

        let random_trend = self.random_trend(targets)?;
        progress.stage("simulating", count * columns);
        let (chunk, mut drawn) = ((VALUES_PER_CHUNK / everywhere.len()).max(1), 0);
        for replicates in self.replicate_groups() {
            let is_free = |target: &usize| !self.returns_datum(replicates[0], &targets.points[*target]);
            let free: Vec<usize> = (0..places).filter(is_free).collect();
            let first_rows = self.first_rows(replicates[0]);
            let wanted = count * replicates.len();
            for start in (0..wanted).step_by(chunk) {
                let numbers = drawn..drawn + chunk.min(wanted - start);
                let mut draws = sampler.draw(seed, numbers.clone(), progress)?;
                sampler.add_noise(&mut draws, &noise, seed, drawn, progress)?;
                for (field, mut draw) in numbers.clone().zip(draws.outer_iter_mut()) {
                    let mut normal = Noise::new(seed, Purpose::Trend).stream(field, 0);
                    random_trend.columns().into_iter().for_each(|term| draw.scaled_add(normal(), &term));
                }
                // Rows that became one datum count as one observation, with one draw of the noise.
                let at_data = draws.t().select(Axis(0), &first_rows);
                let kriged = self.krige_other(replicates[0], at_data.view(), targets, &progress.quiet())?;
                for (index, (draw, kriged)) in (start..).zip(draws.outer_iter().zip(kriged.columns())) {
                    let mut field = fields.slice_mut(s![
                        index / replicates.len(),
                        ..,
                        replicates[index % replicates.len()]
                    ]);
                    free.iter().for_each(|&target| field[target] += draw[data + target] - kriged[target]);
                }
                drawn = numbers.end;
            }
        }
        Ok(fields)
    }
}
