//! The crate's defaults, for the signatures of the Python package.

use lsm_core::estimators::{BayesianKriging, Cokriging, Kriging};
use lsm_core::fit::automatic;
use lsm_core::fit::kernel_variogram::KernelVariogram;
use lsm_core::lattice::LatticeSettings;
use lsm_core::validation::Scores;
use lsm_core::variogram::SampleSettings;
use pyo3::prelude::*;

use crate::convert::Plain;

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("KRIGING_METHOD", Plain(Kriging::default().method))?;
    module.add("COKRIGING_EXACT", Cokriging::default().options.exact)?;
    module.add("DRAWS", BayesianKriging::default().draws)?;
    module.add("LEVEL", Scores::LEVEL)?;

    let kernel = KernelVariogram::default();
    module.add("TILES", kernel.tiles)?;
    module.add("N_ANGLES", kernel.variograms.n_angles)?;
    module.add("N_LAGS", kernel.variograms.n_lags)?;
    module.add("KERNEL", Plain(kernel.variograms.kernel))?;
    module.add("AVERAGE", Plain(kernel.average))?;
    module.add("FOLDS", kernel.folds)?;
    module.add("SCORING", Plain(kernel.scoring))?;
    module.add("CALIBRATE", kernel.calibrate)?;

    let lattice = LatticeSettings::default();
    module.add("LEVELS", lattice.levels)?;
    module.add("NORMALIZE", lattice.normalize)?;
    module.add("OVERLAP", lattice.overlap)?;

    let sample = SampleSettings::default();
    module.add("LAG_CLASSES", sample.n_lags)?;
    module.add("TOLERANCE", sample.tolerance)?;
    module.add("ESTIMATOR", Plain(sample.estimator))?;
    module.add("MAX_PAIRS", sample.max_pairs as u64)?;

    let fit = automatic::Settings::default();
    module.add("PRUNE", fit.prune)?;
    module.add("EFFORT", fit.effort)?;
    module.add("MAX_ITERATIONS", fit.max_iterations)
}
