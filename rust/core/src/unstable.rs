//! What only the Python package needs. Any of it may change or go in any release.

use ndarray::Array2;

use crate::bayes::BayesianModel;
use crate::fit::joint::JointFit;
use crate::fit::kernel_variogram::{AnchorFits, KernelVariogramFit};
use crate::fit::local_likelihood::LocalLikelihoodFit;
use crate::kriging::{Observations, Targets};
use crate::lattice::LatticeKriging;
use crate::model::{Family, Model};
use crate::variogram::LocalVariograms;
use crate::{Progress, Result};

pub use crate::fit::automatic::classes::LagClasses;
pub use crate::fit::automatic::nested::fit_variogram;
pub use crate::fit::coregionalization::nested::{Algorithm, fit_coregionalization};
pub use crate::fit::kernel_variogram::search::Trial;
pub use crate::fit::likelihood::variances::fit_variances;
pub use crate::fit::local_likelihood::anchors::LocalFit;
pub use crate::fit::local_likelihood::radius::RadiusTrial;
pub use crate::model::family::ShapeRange;
pub use crate::model::fitted_box_cox::FittedBoxCox;
pub use crate::numeric::memory::require_memory;
pub use crate::numeric::simd::instruction_set;
pub use crate::optimize::lbfgsb::minimize;
pub use crate::optimize::trust_region::least_squares;
pub use crate::optimize::{Bounds, Minimum, Settings as MinimizerSettings, Stop};
pub use crate::storage::container::{SIGNATURE, header, unwrap};
pub use crate::storage::lattice::StoredLattice;

pub fn shape_range(family: &Family) -> Option<ShapeRange> {
    family.shape_range()
}

pub fn canonical_order(observations: &Observations) -> Vec<usize> {
    observations.canonical_order()
}

/// The degrees of freedom of the forecasts, and what the shifted values are divided by.
pub fn bayesian_scaling(model: &BayesianModel) -> (usize, f64) {
    (model.degrees_of_freedom(), model.center())
}

/// The covariance, up to a factor, for a row of the posterior's parameters.
pub fn bayesian_correlation(model: &BayesianModel, parameters: &[f64]) -> Model {
    model.correlation(parameters)
}

/// The prior's strengths, and the number of lattices.
pub fn joint_prior(fit: &JointFit) -> ([f64; 4], usize) {
    (fit.strengths, fit.levels)
}

pub fn kernel_variogram_steps(
    fit: &KernelVariogramFit,
) -> (Option<&(LocalVariograms, AnchorFits)>, &[Trial]) {
    (fit.steps.as_ref(), &fit.trials)
}

pub fn local_likelihood_steps(fit: &LocalLikelihoodFit) -> (&[LocalFit], &[RadiusTrial]) {
    (&fit.fits, &fit.trials)
}

pub fn lattice_variance(
    lattice: &LatticeKriging,
    targets: &Targets,
    progress: &Progress,
) -> Result<Array2<f64>> {
    lattice.variance(targets, progress)
}
