//! What every predictor of a Gaussian field can do.

use ndarray::{Array2, Array3, Axis};

use crate::kriging::cokriging::{Copredictor, LeaveOut};
use crate::kriging::moving::Exclusion;
use crate::kriging::{Coefficients, Prediction, Predictor, Targets};
use crate::lattice::LatticeKriging;
use crate::{Error, Progress, Result};

/// A Gaussian field given data, with no transform. A [`FittedModel`](super::FittedModel) is built on one.
///
/// Every table is targets by columns of values.
pub trait Predict: Send + Sync {
    /// The means, the kriging variances, and what a new observation's noise adds.
    fn predict(&self, targets: &Targets, progress: &Progress) -> Result<Prediction>;

    /// The means alone, which may be far quicker.
    fn predict_mean(&self, targets: &Targets, progress: &Progress) -> Result<Array2<f64>>;

    /// The trend, or the local mean.
    fn predict_trend(&self, targets: &Targets, progress: &Progress) -> Result<Array2<f64>>;

    /// Each observation from those at other sites, with the covariance held fixed.
    fn leave_one_out(&self, progress: &Progress) -> Result<Prediction>;

    /// Each of `rows`, without itself and the rows that `excluded(its index in rows, their row)` names. The
    /// covariance and the trend are held fixed.
    fn held_out(
        &self,
        _rows: &[usize],
        _excluded: &(dyn Fn(usize, usize) -> bool + Sync),
        _progress: &Progress,
    ) -> Result<Prediction> {
        Err(Error::InvalidInput("this model cannot hold out groups of rows without a fit for each".into()))
    }

    /// Conditional simulation of `count` fields: fields by targets by columns.
    fn simulate(
        &self,
        targets: &Targets,
        count: usize,
        seed: u64,
        include_noise: bool,
        progress: &Progress,
    ) -> Result<Array3<f64>>;

    /// The trend's coefficients, for consecutive columns that share their terms. A local trend has none.
    fn coefficients(&self, progress: &Progress) -> Result<Option<Vec<Coefficients>>>;
}

/// The methods that each predictor has under the same name.
macro_rules! inherent_methods {
    () => {
        fn predict(&self, targets: &Targets, progress: &Progress) -> Result<Prediction> {
            Self::predict(self, targets, progress)
        }

        fn predict_mean(&self, targets: &Targets, progress: &Progress) -> Result<Array2<f64>> {
            Self::predict_mean(self, targets, progress)
        }

        fn simulate(
            &self,
            targets: &Targets,
            count: usize,
            seed: u64,
            include_noise: bool,
            progress: &Progress,
        ) -> Result<Array3<f64>> {
            Self::simulate(self, targets, count, seed, include_noise, progress)
        }
    };
}

impl Predict for Predictor {
    inherent_methods!();

    fn held_out(&self, rows: &[usize], excluded: Exclusion, progress: &Progress) -> Result<Prediction> {
        Self::held_out(self, rows, excluded, progress)
    }

    fn predict_trend(&self, targets: &Targets, progress: &Progress) -> Result<Array2<f64>> {
        Self::predict_trend(self, targets, progress)
    }

    fn leave_one_out(&self, progress: &Progress) -> Result<Prediction> {
        Self::leave_one_out(self, progress)
    }

    fn coefficients(&self, _: &Progress) -> Result<Option<Vec<Coefficients>>> {
        Ok(Self::coefficients(self).map(|found| vec![found]))
    }
}

impl Predict for Copredictor {
    inherent_methods!();

    fn predict_trend(&self, targets: &Targets, progress: &Progress) -> Result<Array2<f64>> {
        Self::predict_trend(self, targets, progress)
    }

    fn leave_one_out(&self, progress: &Progress) -> Result<Prediction> {
        Self::leave_one_out(self, LeaveOut::Site, progress)
    }

    fn coefficients(&self, _: &Progress) -> Result<Option<Vec<Coefficients>>> {
        Ok(Some(Self::coefficients(self)))
    }
}

impl Predict for LatticeKriging {
    inherent_methods!();

    fn predict_trend(&self, targets: &Targets, progress: &Progress) -> Result<Array2<f64>> {
        Ok(self.components(targets, progress)?.index_axis(Axis(1), 0).to_owned())
    }

    /// The variance includes the noise.
    fn leave_one_out(&self, progress: &Progress) -> Result<Prediction> {
        let found = self.leverage(progress)?;
        let noise = Array2::zeros(found.left_out_mean.dim());
        Ok(Prediction::new(found.left_out_mean, found.left_out_variance, noise))
    }

    fn coefficients(&self, progress: &Progress) -> Result<Option<Vec<Coefficients>>> {
        Ok(Some(vec![Self::coefficients(self, progress)?]))
    }
}
