//! The trend's columns. On a ring they leave out the angle, in which a polynomial would break at the seam.

use faer::Mat;
use ndarray::{Array2, ArrayView2, s};
use serde::{Deserialize, Serialize};

use super::settings::LatticeSettings;
use crate::Result;
use crate::geometry::{Geometry, Points};
use crate::kriging::design::Design;
use crate::kriging::{Coefficients, Observations, Trend};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct TrendColumns {
    design: Design,
    pub trend: Trend,
    drop_undetermined: bool,
    periodic: bool,
}

fn trend_places(points: &Points, periodic: bool) -> Result<Points> {
    if periodic {
        Points::new(points.coordinates().slice(s![.., 1..]), Geometry::Plane)
    } else {
        Ok(points.clone())
    }
}

impl TrendColumns {
    pub(super) fn new(settings: &LatticeSettings, data: &Observations) -> Result<Self> {
        let LatticeSettings { trend, periodic, drop_undetermined, .. } = *settings;
        ensure!(
            !matches!(trend, Trend::Local { .. }),
            "a lattice is one global model and has no local trend; use trend=\"auto\""
        );
        Self::chosen(trend, drop_undetermined, periodic, data)
    }

    /// The same kind of trend for other data.
    pub(super) fn like(&self, data: &Observations) -> Result<Self> {
        Self::chosen(self.trend, self.drop_undetermined, self.periodic, data)
    }

    fn chosen(trend: Trend, drop_undetermined: bool, periodic: bool, data: &Observations) -> Result<Self> {
        let places = trend_places(&data.points, periodic)?;
        let design = Design::new(trend, &places, data.covariates.view(), drop_undetermined)?;
        Ok(Self { design, trend, drop_undetermined, periodic })
    }

    /// The known mean, or else zero.
    pub(super) fn offset(&self) -> f64 {
        if let Trend::Known(mean) = self.trend { mean } else { 0.0 }
    }

    pub(super) fn len(&self) -> usize {
        self.design.len()
    }

    pub(super) fn at(&self, points: &Points, covariates: ArrayView2<f64>) -> Result<Array2<f64>> {
        self.design.columns(&trend_places(points, self.periodic)?, covariates)
    }

    /// In the data's units, from the columns' coefficients and the roots of their covariances.
    pub(super) fn coefficients(&self, estimates: &Array2<f64>, roots: &[&Mat<f64>]) -> Coefficients {
        let mut coefficients = self.design.coefficients(estimates, Some(roots));
        let coordinates = coefficients.terms.iter_mut().flatten().filter(|factor| **factor < 3);
        coordinates.for_each(|axis| *axis += usize::from(self.periodic));
        coefficients
    }
}
