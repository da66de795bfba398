//! The width of smoothing that best predicts each anchor's standard deviation from the other anchors'.

use rayon::prelude::*;

use super::AnchorFits;
use crate::geometry::{Points, squared_distance};
use crate::numeric::simd::exp_in_place;
use crate::{Progress, Result};

/// The widths tried are this many even steps apart, from 0.1 to 10 bandwidths.
const STEPS: usize = 1000;

impl AnchorFits {
    /// The smoothing with the least leave-one-anchor-out error of σ (Fouedjio, Desassis and Rivoirard 2016).
    ///
    /// Neighbouring anchors share their data, so this often smooths less than is best for prediction.
    pub fn smoothing_from_anchors(&self, progress: &Progress) -> Result<f64> {
        let (anchors, models) = self.usable()?;
        if models.len() < 3 {
            return Ok(self.bandwidth);
        }
        let sigma: Vec<_> = models.iter().map(|model| model.variance().sqrt()).collect();
        let width = |step: usize| self.bandwidth * (0.1 + 9.9 * step as f64 / STEPS as f64);
        let best_of = |steps: &[usize]| -> Result<usize> {
            let error = |&step: &usize| left_out_error(&anchors, &sigma, width(step), progress);
            let errors = steps.par_iter().map(error).collect::<Result<Vec<_>>>()?;
            // Narrow widths all give the nearest anchor, and rounding must not choose among them.
            let least = errors.iter().copied().fold(f64::INFINITY, f64::min);
            Ok(errors.iter().position(|&error| error <= least * (1.0 + 1e-9)).unwrap_or(0))
        };
        // The error changes fastest at narrow widths, so a first pass is densest there.
        let coarse: Vec<_> = (0..=45).map(|k: usize| (k * (k + 1) / 2).min(STEPS)).collect();
        let best = best_of(&coarse)?;
        let fine: Vec<_> = (coarse[best.saturating_sub(1)]..=coarse[(best + 1).min(45)]).collect();
        Ok(width(fine[best_of(&fine)?]))
    }
}

fn left_out_error(anchors: &Points, sigma: &[f64], width: f64, progress: &Progress) -> Result<f64> {
    let (mut weights, mut error) = (vec![0.0; anchors.len()], 0.0);
    for (own, anchor) in anchors.iter().enumerate() {
        weights
            .iter_mut()
            .zip(anchors.iter())
            .for_each(|(square, other)| *square = squared_distance(anchor, other));
        weights[own] = f64::INFINITY;
        let nearest = weights.iter().copied().fold(f64::INFINITY, f64::min);
        weights.iter_mut().for_each(|square| *square = (nearest - *square) * (0.5 / (width * width)));
        exp_in_place(&mut weights);
        let weighted: f64 = weights.iter().zip(sigma).map(|(weight, sigma)| weight * sigma).sum();
        error += (sigma[own] - weighted / weights.iter().sum::<f64>()).powi(2);
        progress.check()?;
    }
    Ok(error)
}
