//! Forecasts whose Box-Cox transforms are normal, in the data's units.

use lsm_core::unstable::FittedBoxCox;
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use rayon::prelude::*;

use crate::convert::{Vector, to_python};
use crate::job;

type Given<'py> = PyReadonlyArray1<'py, f64>;

/// The means and the standard deviations.
type Moments<'py> = (Vector<'py>, Vector<'py>);

fn unzip(py: Python<'_>, pairs: impl ParallelIterator<Item = (f64, f64)>) -> PyResult<Moments<'_>> {
    let (mean, std): (Vec<f64>, Vec<f64>) = job::run(py, |_| Ok(pairs.unzip()))?;
    Ok((mean.into_pyarray(py), std.into_pyarray(py)))
}

#[pyclass(frozen, module = "lsm._core.box_cox")]
struct BoxCox(FittedBoxCox);

#[pymethods]
impl BoxCox {
    #[new]
    fn new(lmbda: f64, shift: f64, center: f64) -> PyResult<Self> {
        FittedBoxCox::new(lmbda, shift, center).map(Self).map_err(to_python)
    }

    fn moments<'py>(&self, mean: Given<'py>, std: Given) -> PyResult<Moments<'py>> {
        let given = (mean.as_slice()?, std.as_slice()?).into_par_iter();
        unzip(mean.py(), given.map(|(mean, std)| self.0.moments(*mean, *std)))
    }

    fn expanded<'py>(
        &self,
        mean: Given<'py>,
        std: Given,
        trend: Given,
        multiplier: Given,
    ) -> PyResult<Moments<'py>> {
        let given = (mean.as_slice()?, std.as_slice()?, trend.as_slice()?, multiplier.as_slice()?);
        let expand = |(mean, std, trend, multiplier): (&f64, &f64, &f64, &f64)| {
            self.0.expanded(*mean, *std, *trend, *multiplier)
        };
        unzip(mean.py(), given.into_par_iter().map(expand))
    }

    fn crps<'py>(&self, mean: Given<'py>, std: Given, observed: Given) -> PyResult<Vector<'py>> {
        let given = (mean.as_slice()?, std.as_slice()?, observed.as_slice()?);
        let score = |(mean, std, observed): (&f64, &f64, &f64)| self.0.crps(*mean, *std, *observed);
        job::array(mean.py(), |_| Ok(given.into_par_iter().map(score).collect::<Vec<_>>()))
    }
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<BoxCox>()
}
