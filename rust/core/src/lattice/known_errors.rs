//! A lattice whose noise is the nugget plus each observation's known error variance.
//!
//! The usual fit finds σ² in closed form, which would scale the known errors too. So σ² and λ are
//! searched here, with the other parameters held at the values of a first, weighted fit.

use super::{CenterWeight, LatticeKriging, LatticeSettings, LevelWeights, NoiseCriterion};
use crate::kriging::Observations;
use crate::model::Parameter;
use crate::optimize::{Bounds, Settings, minimize};
use crate::{Progress, Result};

/// How far the search may go from the first fit, as a factor.
const SEARCH_FACTOR: f64 = 1e4;
/// The lowest noise ratio that is searched, unless the first fit has a lower one.
const SMALLEST_RATIO: f64 = 1e-6;
/// The step of the forward differences, in the logarithms of σ² and λ.
const STEP: f64 = 1e-6;

impl LatticeKriging {
    /// Also returns each observation's noise variance over the nugget.
    pub(crate) fn fit_with_errors(
        settings: &LatticeSettings,
        data: &Observations,
        progress: &Progress,
    ) -> Result<(Self, Vec<f64>)> {
        ensure!(
            settings.noise_criterion == NoiseCriterion::Likelihood,
            "noise_ratio='gcv' knows only how noisy the rows are beside each other, and not their error_variance; \
             give weights instead, or leave noise_ratio to the likelihood"
        );
        let (errors, plain) =
            (&data.error_variance, data.clone().with_error_variance(vec![0.0; data.len()])?);
        let weighted = |settings: &LatticeSettings, nugget: f64| {
            let relative: Vec<f64> = errors.iter().map(|error| 1.0 + error / nugget).collect();
            let weights = relative.iter().map(|variance| variance.recip()).collect();
            Ok((Self::fit(settings, plain.clone(), Some(weights), progress)?, relative))
        };
        let (first, relative) = weighted(settings, errors.iter().sum::<f64>() / errors.len() as f64)?;
        if data.is_rounding(first.process_variance.sqrt()) {
            return Ok((first, relative));
        }
        let (held, count) = (first.held(settings), data.values.iter().filter(|x| !x.is_nan()).count() as f64);
        let fit = |logs: &[f64]| -> Result<(Self, Vec<f64>)> {
            let (sill, ratio) =
                (first.process_variance * logs[0].exp(), first.parameters.noise_ratio * logs[1].exp());
            let settings = LatticeSettings { noise_ratio: Parameter::Fixed(ratio), ..held.clone() };
            let (mut lattice, relative) = weighted(&settings, sill * ratio)?;
            let excess = lattice.process_variance / sill;
            lattice.log_likelihood += 0.5 * count * (1.0 + excess.ln() - excess);
            lattice.process_variance = sill;
            Ok((lattice, relative))
        };
        let cost =
            |logs: &[f64]| fit(logs).map(|found| (first.log_likelihood - found.0.log_likelihood) / count);
        let bounds = search_bounds(settings.noise_ratio, first.parameters.noise_ratio);
        let with_gradient = |logs: &[f64], gradient: &mut [f64]| {
            let here = cost(logs)?;
            for index in (0..2).filter(|&index| bounds.lower[index] < bounds.upper[index]) {
                let step = if logs[index] + STEP > bounds.upper[index] { -STEP } else { STEP };
                let mut moved = logs.to_vec();
                moved[index] += step;
                gradient[index] = (cost(&moved)? - here) / step;
            }
            Ok(here)
        };
        let stop = Settings { gradient_tolerance: 1e-5, cost_tolerance: 1e-9, ..Settings::default() };
        fit(&minimize(with_gradient, [0.0; 2], &bounds, &stop)?.point)
    }

    /// With a free centre weight or ν at its fitted value.
    fn held(&self, settings: &LatticeSettings) -> LatticeSettings {
        let mut held = settings.clone();
        if let CenterWeight::Uniform(weight) = &mut held.center_weight {
            *weight = Parameter::Fixed(self.parameters.center_weights[0]);
        }
        if let (LevelWeights::Smoothness(nu), Some(fitted)) = (&mut held.level_weights, self.parameters.nu) {
            *nu = Parameter::Fixed(fitted);
        }
        held
    }
}

/// Of the logarithms of σ² and λ over those of the first fit, whose λ is `start`.
fn search_bounds(noise_ratio: Parameter, start: f64) -> Bounds {
    let (low, high) = match noise_ratio {
        Parameter::Fixed(_) => (start, start),
        Parameter::Free { low, high, .. } => (
            low.filter(|low| *low > 0.0).unwrap_or((start / SEARCH_FACTOR).max(start.min(SMALLEST_RATIO))),
            high.unwrap_or(start * SEARCH_FACTOR),
        ),
    };
    let mut bounds = Bounds::none(0);
    bounds.push(-SEARCH_FACTOR.ln(), SEARCH_FACTOR.ln());
    bounds.push((low / start).ln(), (high / start).ln());
    bounds
}
