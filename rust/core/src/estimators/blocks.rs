//! Block kriging where the values are not Gaussian, by the discrete Gaussian model of change of support.
//!
//! Given the data, the value at each point of a block is a rising function `Q` of a normal score: its quantile
//! function. The scores share a part `r U`, where `r` comes from block kriging of the underlying Gaussian field,
//! and the rest averages out within the block. So the block's quantile at the score `U` is
//!
//! ```text
//! E[ Q̄(r U + √(1 − r²) W) ],   with W standard normal and Q̄ the mean of the points' Q.
//! ```
//!
//! Its mean is exactly that of the points' predictions. Nothing is drawn, and no block depends on another.

use std::sync::LazyLock;

use ndarray::{Array2, Array3, ArrayView2, Axis, s};
use rayon::prelude::*;

use super::FittedModel;
use crate::kriging::observations::select_rows;
use crate::kriging::{Prediction, Targets};
use crate::numeric::{normal, require_memory};
use crate::validation::table::{KNOTS, LEVELS, QuantileTable};
use crate::validation::{Moments, PredictiveDistribution};
use crate::{Progress, Result};

/// The curves reach twice as far as a [`QuantileTable`] does, since the far tail counts in a skewed variance.
const SCORES: usize = 2 * LEVELS - 1;
type Curve = [f64; SCORES];

/// The trapezoid rule over `W`: its nodes and weights.
static RULE: LazyLock<[(f64, f64); 21]> = LazyLock::new(|| {
    let nodes: [f64; 21] = std::array::from_fn(|node| 0.5 * (node as f64 - 10.0));
    let total: f64 = nodes.iter().copied().map(normal::density).sum();
    nodes.map(|node| (node, normal::density(node) / total))
});

/// Points times columns whose quantiles are held at a time.
const CURVES_PER_CHUNK: usize = 1 << 15;

fn score_step() -> f64 {
    KNOTS[1].score - KNOTS[0].score
}

fn scores() -> Curve {
    std::array::from_fn(|index| score_step() * (index as f64 - (SCORES / 2) as f64))
}

impl FittedModel {
    /// Whether a block's mean is not itself Gaussian, so that [`Self::block_distribution`] must find it.
    pub(super) fn needs_change_of_support(&self) -> bool {
        self.parameters.composite().is_some() || (!self.transform.is_identity() && self.posterior().is_none())
    }

    /// With `include_noise` the nugget is variation within the block. It adds no variance, but under a
    /// transform it changes the mean.
    pub(super) fn block_distribution(
        &self,
        blocks: &Targets,
        include_noise: bool,
        progress: &Progress,
    ) -> Result<PredictiveDistribution> {
        ensure!(
            !self
                .transforms()
                .iter()
                .flatten()
                .any(|each| each.box_cox().is_some_and(|own| own.lambda() < 0.0)),
            "with lmbda below 0 a value may be infinite, so a block has no mean; use BoxCox(0) or a higher power"
        );
        let include_noise = include_noise && !self.is_of_counts();
        let (count, size) = (blocks.points.len(), blocks.offsets.len());
        let columns = self.data.observations.values.ncols();
        require_memory(
            8.0 * (LEVELS + 8) as f64 * count as f64 * columns as f64,
            &format!("kriging {count} blocks"),
            "predict fewer blocks at a time",
        )?;
        let block_variances = self.underlying(blocks, progress)?.variance;

        progress.stage("averaging over the blocks", count);
        let mut moments =
            Moments { mean: Array2::zeros((count, columns)), std: Array2::zeros((count, columns)) };
        let empty = QuantileTable { quantiles: Array2::zeros((count, LEVELS)), limits: [f64::NAN; 2] };
        let (mut tables, together) = (vec![empty; columns], (CURVES_PER_CHUNK / (size * columns)).max(1));
        for start in (0..count).step_by(together) {
            let rows: Vec<usize> = (start..count.min(start + together)).collect();
            let points =
                PointPredictions::new(self, &blocks.select(&rows), include_noise, &progress.quiet())?;
            for (column, table) in tables.iter_mut().enumerate() {
                let of_block = |(index, &row): (usize, &usize)| {
                    points.averaged(index * size..(index + 1) * size, column, block_variances[(row, column)])
                };
                let found: Vec<(f64, Curve)> = rows.par_iter().enumerate().map(of_block).collect();
                for (&row, (mean, curve)) in rows.iter().zip(&found) {
                    (moments.mean[(row, column)], moments.std[(row, column)]) = (*mean, deviation(curve));
                    table.quantiles.row_mut(row).assign(&ndarray::aview1(&curve[LEVELS / 2..][..LEVELS]));
                }
                let ends =
                    |end: usize| points.quantiles.slice(s![SCORES + end, .., column]).into_iter().copied();
                table.limits =
                    [ends(0).fold(table.limits[0], f64::min), ends(1).fold(table.limits[1], f64::max)];
            }
            progress.advance(rows.len())?;
        }
        tables
            .iter_mut()
            .filter(|table| table.limits[0].is_nan())
            .for_each(|table| table.limits = QuantileTable::UNLIMITED);
        Ok(PredictiveDistribution::of_blocks(tables, moments))
    }

    /// The prediction of the Gaussian field that gives the model its spatial dependence.
    fn underlying(&self, targets: &Targets, progress: &Progress) -> Result<Prediction> {
        match self.parameters.composite() {
            Some(composite) => {
                composite.leading().underlying(&composite.leading_targets(&self.data, targets)?, progress)
            }
            None => self.gaussian(targets, progress),
        }
    }
}

/// The predictions at the points of some blocks, block after block.
struct PointPredictions {
    mean: Array2<f64>,
    /// At each of the [`scores`] and then at the probabilities 0 and 1, by points by columns.
    quantiles: Array3<f64>,
    /// The standard deviation of the underlying field's error.
    underlying_std: Array2<f64>,
}

impl PointPredictions {
    fn new(model: &FittedModel, blocks: &Targets, include_noise: bool, progress: &Progress) -> Result<Self> {
        let support = blocks.support()?;
        let owners: Vec<usize> = (0..support.len()).map(|point| point / blocks.offsets.len()).collect();
        let points = &Targets { covariates: select_rows(&blocks.covariates, &owners), ..support.into() };
        let underlying = model.underlying(points, progress)?;
        let underlying_std = if include_noise { underlying.std() } else { underlying.variance.sqrt() };
        let distribution = if model.parameters.composite().is_some() {
            model.predict_distribution(points, include_noise, progress)?
        } else {
            let engine = model.engine(progress)?;
            engine.back_transform(
                model,
                underlying,
                Some(&engine.indicators.targets(points)),
                include_noise,
                progress,
            )?
        };
        let probabilities = [&scores().map(normal::cdf)[..], &[0.0, 1.0]].concat();
        let quantiles = distribution.quantiles(&probabilities, progress)?;
        Ok(Self { mean: distribution.moments(progress)?.mean, quantiles, underlying_std })
    }

    /// One block's mean, and its quantiles at the [`scores`]. `variance` is that of the underlying field's mean.
    fn averaged(&self, points: std::ops::Range<usize>, column: usize, variance: f64) -> (f64, Curve) {
        // A search neighbourhood may leave some of the points, or the block, without a prediction.
        let known: Vec<usize> = points.filter(|&point| !self.mean[(point, column)].is_nan()).collect();
        if known.is_empty() || variance.is_nan() {
            return (f64::NAN, [f64::NAN; SCORES]);
        }
        let average = |table: ArrayView2<f64>| {
            known.iter().map(|&point| table[(point, column)]).sum::<f64>() / known.len() as f64
        };
        let curve = std::array::from_fn(|index| average(self.quantiles.index_axis(Axis(0), index)));
        let std = average(self.underlying_std.view());
        let shared = if std > 0.0 { (variance.max(0.0).sqrt() / std).min(1.0) } else { 1.0 };
        (average(self.mean.view()), smoothed(&curve, shared))
    }
}

/// The curve's expected value at `shared · score + √(1 − shared²) · W`.
fn smoothed(curve: &Curve, shared: f64) -> Curve {
    let (own, step, mut highest) = ((1.0 - shared * shared).sqrt(), score_step(), f64::NEG_INFINITY);
    let [lowest, median] = [curve[0], curve[SCORES / 2]];
    scores().map(|score| {
        let at = |node: f64| interpolated(curve, (shared * score + own * node) / step + (SCORES / 2) as f64);
        // About the median, so that a flat curve stays exactly as it is.
        let expected = median + RULE.iter().map(|(node, weight)| weight * (at(*node) - median)).sum::<f64>();
        highest = highest.max(expected).max(lowest);
        highest
    })
}

/// The cubic through the four nearest entries, held between the nearest two.
fn interpolated(curve: &Curve, position: f64) -> f64 {
    let position = position.clamp(0.0, (SCORES - 1) as f64);
    let index = (position as usize).min(SCORES - 2);
    let (low, high, share) = (curve[index], curve[index + 1], position - index as f64);
    let bend = |at: usize| {
        if (1..SCORES - 1).contains(&at) { curve[at - 1] - 2.0 * curve[at] + curve[at + 1] } else { 0.0 }
    };
    let sag = share * (1.0 - share) * ((2.0 - share) * bend(index) + (1.0 + share) * bend(index + 1)) / 6.0;
    (low + share * (high - low) - sag).max(low).min(high)
}

/// The standard deviation of a value with these quantiles.
fn deviation(curve: &Curve) -> f64 {
    static WEIGHTS: LazyLock<Curve> =
        LazyLock::new(|| scores().map(|score| score_step() * normal::density(score)));
    let moment = |power: i32| -> f64 {
        curve
            .iter()
            .zip(&*WEIGHTS)
            .map(|(value, weight)| weight * (value - curve[SCORES / 2]).powi(power))
            .sum()
    };
    (moment(2) - moment(1).powi(2)).abs().sqrt()
}
