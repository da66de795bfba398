//! Predictive distributions that are mixtures of transformed Student distributions.

use std::sync::LazyLock;

use ndarray::Array2;
use pulp::Simd;
use rayon::prelude::*;

use super::proposal::normalized;
use super::student::Student;
use crate::model::BoxCoxPower;
use crate::numeric::quadrature::gauss_legendre;
use crate::numeric::simd::{Aligned, Lanes, arch};
use crate::{Progress, Result};

/// Stands for the logarithm of infinity, and stays finite when multiplied by λ.
const ENDLESS: f64 = 1e300;

/// Past this logarithm, a value over the centre is zero or infinite in floating point.
const LARGEST_LOG: f64 = 1500.0;

/// Stands for a scale of zero, as at a datum with no nugget.
const SMALLEST_SCALE: f64 = 1e-13;

/// The probability at each end that the score leaves out.
const UNSCORED: f64 = 0.001;
static RULE: LazyLock<[(f64, f64); 16]> = LazyLock::new(gauss_legendre);

/// A target takes a pass over every draw, so a few make a task worth scheduling.
const TARGETS_PER_TASK: usize = 16;

/// One draw's predictions of the transformed values.
#[derive(Clone, Debug, Default)]
pub(super) struct Component {
    pub lambda: f64,
    /// One for all targets, or one for each.
    pub log_weights: Vec<f64>,
    pub centers: Vec<f64>,
    pub scales: Vec<f64>,
}

/// A distribution for each target, in the data's units. Mass below a transform's range lies on the lowest
/// possible value, which is minus the shift, and mass above it at infinity.
#[derive(Clone, Debug)]
pub struct Mixture {
    components: Vec<Component>,
    student: Student,
    center: f64,
    shift: f64,
}

impl Mixture {
    pub(super) fn new(components: Vec<Component>, freedom: usize, center: f64, shift: f64) -> Self {
        Self { components, student: Student::new(freedom), center, shift }
    }

    fn targets(&self) -> usize {
        self.components[0].centers.len()
    }

    /// Targets by probabilities.
    pub fn quantiles(&self, probabilities: &[f64], progress: &Progress) -> Result<Array2<f64>> {
        ensure!(probabilities.iter().all(|p| (0.0..=1.0).contains(p)), "probability must be from 0 to 1");
        let scores: Vec<f64> =
            probabilities.iter().map(|probability| self.student.quantile(*probability)).collect();
        self.table(probabilities.len(), progress, &|mixture, _, row| {
            let ends = mixture.ends();
            for ((value, probability), score) in row.iter_mut().zip(probabilities).zip(&scores) {
                *value = self.center * mixture.log_quantile(*probability, *score, ends).exp() - self.shift;
            }
        })
    }

    /// The probability of being at most each target's value.
    pub fn cdf(&self, values: &[f64], progress: &Progress) -> Result<Vec<f64>> {
        self.each(values, progress, &|mixture, value| match value {
            ..0.0 => 0.0,
            f64::INFINITY => 1.0,
            _ => mixture.at(value.ln().max(-ENDLESS), 1.0).0.min(1.0),
        })
    }

    /// The probability of being above each target's value, which keeps its digits far out.
    pub fn exceedance(&self, values: &[f64], progress: &Progress) -> Result<Vec<f64>> {
        self.each(values, progress, &|mixture, value| match value {
            ..0.0 => 1.0,
            f64::INFINITY => 0.0,
            _ => mixture.at(value.ln().max(-ENDLESS), -1.0).0.min(1.0),
        })
    }

    /// The density at each target's value, without the masses at the two ends.
    pub fn pdf(&self, values: &[f64], progress: &Progress) -> Result<Vec<f64>> {
        self.each(values, progress, &|mixture, value| {
            if value > 0.0 && value.is_finite() {
                mixture.at(value.ln(), 1.0).1.max(0.0) / (value * self.center)
            } else {
                0.0
            }
        })
    }

    /// Twice the quantile loss of each target's value, integrated from 0.1 to 99.9 %.
    pub fn crps(&self, values: &[f64], progress: &Progress) -> Result<Vec<f64>> {
        let score = self.student.quantile(UNSCORED);
        self.each(values, progress, &|mixture, value| self.center * mixture.crps(value, score))
    }

    /// Calls `work` with each target's mixture and its shifted value over the centre.
    fn each(
        &self,
        values: &[f64],
        progress: &Progress,
        work: &(dyn Fn(&mut TargetMixture, f64) -> f64 + Sync),
    ) -> Result<Vec<f64>> {
        ensure!(
            values.len() == self.targets(),
            "there are {} targets but {} values",
            self.targets(),
            values.len()
        );
        let table = self.table(1, progress, &|mixture, target, row| {
            let value = (values[target] + self.shift) / self.center;
            row[0] = if value.is_nan() { value } else { work(mixture, value) };
        })?;
        Ok(table.into_raw_vec_and_offset().0)
    }

    fn table(
        &self,
        width: usize,
        progress: &Progress,
        work: &(dyn Fn(&mut TargetMixture, usize, &mut [f64]) + Sync),
    ) -> Result<Array2<f64>> {
        let mut table = Array2::zeros((self.targets(), width));
        let cells = table.as_slice_mut().expect("a new array is contiguous");
        progress.stage("mixing the draws", self.targets());
        cells.par_chunks_mut(TARGETS_PER_TASK * width.max(1)).enumerate().try_for_each_init(
            || TargetMixture::new(self),
            |mixture, (task, rows)| {
                for (target, row) in (task * TARGETS_PER_TASK..).zip(rows.chunks_mut(width)) {
                    mixture.load(&self.components, target);
                    work(mixture, target, row);
                    progress.advance(1)?;
                }
                Ok(())
            },
        )?;
        Ok(table)
    }
}

/// One target's mixture, of the value over the centre. The runs are padded to whole vectors.
struct TargetMixture<'a> {
    student: &'a Student,
    weights: Vec<f64>,
    lambdas: Aligned,
    centers: Aligned,
    inverse_scales: Aligned,
    scores: Aligned,
    slopes: Aligned,
}

impl<'a> TargetMixture<'a> {
    fn new(mixture: &'a Mixture) -> Self {
        let run = || Aligned::zeros(mixture.components.len().next_multiple_of(8));
        let mut lambdas = run();
        lambdas
            .iter_mut()
            .zip(&mixture.components)
            .for_each(|(lambda, component)| *lambda = component.lambda);
        let (student, weights) = (&mixture.student, Vec::new());
        Self {
            student,
            weights,
            lambdas,
            centers: run(),
            inverse_scales: run(),
            scores: run(),
            slopes: run(),
        }
    }

    fn load(&mut self, components: &[Component], target: usize) {
        let last = components[0].log_weights.len() - 1;
        if last > 0 || self.weights.is_empty() {
            let log_weights: Vec<f64> =
                components.iter().map(|component| component.log_weights[target.min(last)]).collect();
            self.weights = normalized(&log_weights, 1.0);
        }
        for ((center, inverse_scale), component) in
            self.centers.iter_mut().zip(&mut *self.inverse_scales).zip(components)
        {
            *center = component.centers[target];
            *inverse_scale = component.scales[target].max(SMALLEST_SCALE).recip();
        }
    }

    /// The probability below the value with this logarithm, or above it for a `side` of −1, and the
    /// logarithm's density.
    fn at(&mut self, log: f64, side: f64) -> (f64, f64) {
        evaluate(self, log, side)
    }

    /// The masses at zero and at infinity.
    fn ends(&mut self) -> (f64, f64) {
        let is_bounded = self.lambdas.iter().all(|lambda| *lambda >= 0.0);
        (self.at(-ENDLESS, 1.0).0, if is_bounded { 0.0 } else { self.at(ENDLESS, -1.0).0 })
    }

    /// The mean of a few components' log quantiles at this Student score, and of their log scales.
    fn guess(&self, score: f64) -> (f64, f64) {
        let (mut total, mut log, mut scale) = (0.0, 0.0, 0.0);
        for (index, weight) in self.weights.iter().enumerate().step_by((self.weights.len() / 16) | 1) {
            let (lambda, own) = (self.lambdas[index], self.inverse_scales[index].recip());
            let transformed = self.centers[index] + own * score;
            let quantile = BoxCoxPower(lambda).log_inverse(transformed);
            if quantile.is_finite() {
                total += weight;
                log += weight * quantile;
                scale += weight * own / (1.0 + lambda * transformed);
            }
        }
        if total > 0.0 { (log / total, (scale / total).min(1.0)) } else { (0.0, 1.0) }
    }

    /// By Newton's method on the nearer tail, kept inside a bracket.
    fn log_quantile(&mut self, probability: f64, score: f64, (at_zero, at_infinity): (f64, f64)) -> f64 {
        if probability <= at_zero {
            return f64::NEG_INFINITY;
        }
        if 1.0 - probability <= at_infinity {
            return f64::INFINITY;
        }
        let (side, wanted) = if probability > 0.5 { (-1.0, 1.0 - probability) } else { (1.0, probability) };
        let (start, scale) = self.guess(score);
        let (mut low, mut high, mut stride) = (-LARGEST_LOG, LARGEST_LOG, 2.0 * scale);
        let mut log = start.max(low).min(high);
        for _ in 0..200 {
            let (tail, density) = self.at(log, side);
            *(if side * (tail - wanted) < 0.0 { &mut low } else { &mut high }) = log;
            let step = side * (wanted - tail) / density;
            if (tail - wanted).abs() < 1e-6 * wanted && step.abs() < 1e-6 * scale {
                return log + step;
            }
            if high - low < 1e-15 * (1.0 + log.abs()) {
                break;
            }
            let next =
                log + if step.abs() <= stride { step } else { stride.copysign(side * (wanted - tail)) };
            stride *= 2.0;
            log = if low < next && next < high { next } else { 0.5 * (low + high) };
        }
        log
    }

    /// The quantile loss as an integral over values, of the squared gap between two distribution functions.
    fn crps(&mut self, observed: f64, score: f64) -> f64 {
        let ends = self.ends();
        let (low, high) = (
            self.log_quantile(UNSCORED, score, ends).exp(),
            self.log_quantile(1.0 - UNSCORED, -score, ends).exp(),
        );
        if !high.is_finite() {
            return f64::INFINITY;
        }
        let split = observed.max(low).min(high);
        let mut total = (observed - split).abs() * (1.0 - 2.0 * UNSCORED);
        // The integrand is smoothest on about the scale that the draws agree on.
        let lambda =
            self.weights.iter().zip(&*self.lambdas).map(|(weight, lambda)| weight * lambda).sum::<f64>();
        let transform = BoxCoxPower(lambda.clamp(if low > 0.0 { 0.0 } else { 0.1 }, 0.5));
        for (from, to, side) in
            [(low, split, 1.0), (split, high, -1.0)].into_iter().filter(|part| part.0 < part.1)
        {
            let (from, to) = (transform.transform(from), transform.transform(to));
            for (node, weight) in *RULE {
                let log = transform.log_inverse(from + (to - from) * node).max(-ENDLESS);
                let gap = self.at(log, side).0.powi(2) - UNSCORED * UNSCORED;
                total += weight * (to - from) * gap * ((1.0 - transform.0) * log).exp();
            }
        }
        total
    }
}

#[pulp::with_simd(evaluate = arch())]
#[inline(always)]
fn evaluate_with<S: Simd>(simd: S, mixture: &mut TargetMixture<'_>, log: f64, side: f64) -> (f64, f64) {
    let TargetMixture { student, weights, lambdas, centers, inverse_scales, scores, slopes } = mixture;
    let (lambdas, centers) = (Lanes::view(simd, lambdas), Lanes::view(simd, centers));
    let inverse_scales = Lanes::view(simd, inverse_scales);
    let (score_lanes, slope_lanes) = (Lanes::view_mut(simd, scores), Lanes::view_mut(simd, slopes));
    let (ceiling, small) = (Lanes::splat(simd, 300.0), Lanes::splat(simd, 1e-6));
    for index in 0..lambdas.len() {
        let exponent = lambdas[index] * log;
        let power = exponent.if_less(ceiling, exponent, ceiling).exp();
        let series = exponent.polynomial([1.0, 0.5, 1.0 / 6.0, 1.0 / 24.0]) * log;
        let transformed = (exponent * exponent).if_less(small, series, (power - 1.0) / lambdas[index]);
        score_lanes[index] = (transformed - centers[index]) * inverse_scales[index] * side;
        slope_lanes[index] = power * inverse_scales[index];
    }
    let (mut probability, mut density) = (0.0, 0.0);
    for ((weight, score), slope) in weights.iter().zip(&**scores).zip(&**slopes) {
        let (below, height) = student.at(*score);
        probability += weight * below;
        density += weight * slope * height;
    }
    (probability, density)
}
