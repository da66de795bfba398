//! What kriging gives at each target.

use ndarray::{Array2, Zip};

use crate::{Progress, Result};

/// Normal predictions, targets by replicates. They are NaN at a target with too few points in its
/// [`Neighborhood`](super::Neighborhood).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Prediction {
    /// The best linear unbiased prediction.
    pub mean: Array2<f64>,
    /// The variance of the surface's error.
    pub variance: Array2<f64>,
    /// What a new observation's noise adds to it.
    pub noise: Array2<f64>,
    /// As in [`Estimates`](super::system::Estimates). Only a [`Predictor`](super::Predictor) finds it.
    pub(crate) multiplier: Array2<f64>,
}

impl Prediction {
    pub(crate) fn new(mean: Array2<f64>, variance: Array2<f64>, noise: Array2<f64>) -> Self {
        Self { multiplier: Array2::zeros(mean.dim()), mean, variance, noise }
    }

    pub(crate) fn filled(targets: usize, columns: usize, value: f64) -> Self {
        let filled = || Array2::from_elem((targets, columns), value);
        Self::new(filled(), filled(), filled())
    }

    /// The standard deviation of a new observation.
    pub fn std(&self) -> Array2<f64> {
        (&self.variance + &self.noise).sqrt()
    }

    /// Warns of the targets that had too few points. Only they have a variance of NaN.
    pub(super) fn report_gaps(&self, progress: &Progress) -> Result<()> {
        ensure!(
            Zip::from(&self.mean)
                .and(&self.variance)
                .all(|mean, variance| variance.is_nan() || !mean.is_nan()),
            "the computation overflowed at some of these places; rescale the coordinates and the values"
        );
        let lacking = self.variance.outer_iter().filter(|row| row.iter().any(|x| x.is_nan())).count();
        warn_of_gaps(lacking, self.variance.nrows(), progress);
        Ok(())
    }
}

pub(crate) fn warn_of_gaps(lacking: usize, total: usize, progress: &Progress) {
    if lacking > 0 {
        progress.warn(format!(
            "{lacking} of {total} targets have too few points in their neighbourhood, and get no value (NaN); \
             to fill them, widen the search radius or lower min_points"
        ));
    }
}
