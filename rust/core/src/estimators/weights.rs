//! What a fitted model tells of its kriging systems: the weights, the diagnostics, and the targets without a value.

use ndarray::{ArrayView2, aview1};

use super::FittedModel;
use super::engine::{Engine, Solver};
use crate::geometry::Geometry;
use crate::kriging::design::trend_frame;
use crate::kriging::{KrigingDiagnostics, Predictor, SparseRows, Targets};
use crate::validation::PredictiveDistribution;
use crate::{Error, Progress, Result};

impl FittedModel {
    /// The kriging weights for one `column` of the values: targets by the rows of the caller's table. Under a
    /// transform they weigh the transformed values. See [`Predictor::weights`].
    pub fn kriging_weights(
        &self,
        targets: &Targets,
        column: usize,
        progress: &Progress,
    ) -> Result<SparseRows> {
        let (engine, predictor) = self.predictor(progress)?;
        let mut rows = predictor.weight_rows(&engine.indicators.targets(targets), column, progress)?;
        for (position, _) in rows.iter_mut().flatten() {
            *position = self.data.rows[engine.left_out.kept.get(*position).copied().unwrap_or(*position)];
        }
        Ok(SparseRows::new(rows, self.data.layout.row_count))
    }

    /// Each target's Lagrange multiplier, slope of regression and kriging efficiency. Under a transform they
    /// are those of the transformed values. With `include_noise`, the variances are those of a new observation.
    pub fn kriging_diagnostics(
        &self,
        targets: &Targets,
        include_noise: bool,
        progress: &Progress,
    ) -> Result<KrigingDiagnostics> {
        let (engine, predictor) = self.predictor(progress)?;
        let mut found =
            predictor.diagnostics(&engine.indicators.targets(targets), include_noise, progress)?;
        if let Some(shares) = self.variance_shares() {
            found.variance *= &aview1(shares);
            found.lagrange_multiplier *= &aview1(shares);
        }
        Ok(found)
    }

    fn predictor(&self, progress: &Progress) -> Result<(&Engine, &Predictor)> {
        if self.parameters.composite().is_none()
            && let engine = self.engine(progress)?
            && let Solver::Kriging { predictor } = &engine.solver
        {
            return Ok((engine, predictor));
        }
        Err(Error::InvalidInput(format!(
            "this {} has no kriging weights to give; they are for Kriging and Lsm on measured values, without a \
             time, counts or detection limits",
            self.estimator()
        )))
    }

    /// Whether a target may get NaN, for having too few points in its
    /// [`Neighborhood`](crate::kriging::Neighborhood).
    pub fn leaves_gaps(&self) -> bool {
        self.kriging_settings().is_some_and(|settings| settings.neighbors.leaves_gaps())
    }

    /// What the first [factors](super::Coefficient::factors) of one `column`'s trend are called.
    ///
    /// On the plane they are the coordinates. On a region of the sphere they are kilometres east and north of
    /// its middle. Over more of the globe they are kilometres from the Earth's centre along its three axes.
    pub fn trend_axes(&self, column: usize) -> Vec<String> {
        let data = &self.data.observations;
        if data.points.geometry() == Geometry::Plane {
            return self.data.inputs()[..data.points.dimension()].to_vec();
        }
        // In cokriging each variable's trend is laid over its own places.
        let counts = |row: &usize| {
            self.coregionalization().is_none() || data.values.get((*row, column)).is_some_and(|x| !x.is_nan())
        };
        let places = data.points.select(&(0..data.len()).filter(counts).collect::<Vec<_>>());
        let names: &[&str] = match trend_frame(&places).1 {
            2 => &["km east", "km north"],
            _ => &["km toward 0°E", "km toward 90°E", "km toward north pole"],
        };
        names.iter().map(|&name| name.into()).collect()
    }
}

/// Warns of the `observed` rows that cross-validation could not predict.
pub(super) fn warn_of_unscored(
    observed: ArrayView2<f64>,
    distribution: &PredictiveDistribution,
    progress: &Progress,
) -> Result<()> {
    let mean = distribution.moments(progress)?.mean;
    let is_lacking = |row: &usize| {
        observed.row(*row).iter().zip(mean.row(*row)).any(|(value, mean)| mean.is_nan() && !value.is_nan())
    };
    let (lacking, total) = ((0..observed.nrows()).filter(is_lacking).count(), observed.nrows());
    if lacking > 0 {
        progress.warn(format!(
            "{lacking} of {total} held-out rows have too few points in their neighbourhood, so they get no value \
             (NaN) and the scores leave them out; to score them, widen the search radius or lower min_points"
        ));
    }
    Ok(())
}
