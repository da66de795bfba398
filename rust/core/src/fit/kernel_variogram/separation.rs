//! Tells a change of sill from a change of scale.
//!
//! Close pairs determine the variogram's slope at the origin, and predictions among dense data depend on little else
//! (Zhang 2004). So cross-validation cannot tell whether a steep slope comes from a large sill or a short scale. Only
//! a window many ranges wide can, and such a window blurs the slope. Here each comes from its own source: the split
//! from wide windows, and the slope from leave-one-out errors.

use std::f64::consts::E;

use ndarray::Array1;
use rayon::prelude::*;

use super::folds::narrowed;
use crate::fit::automatic::deviance::subsample;
use crate::fit::automatic::fit_variogram;
use crate::fit::automatic::log_bins::{self, LogVariogram};
use crate::geometry::{Anisotropy, Points, Search, Tree, squared_distance};
use crate::kriging::{KrigingSettings, Neighbors, Observations, Predictor};
use crate::model::{
    Average, LocalParameters, Model, ModelSpec, Parameter, ParameterField, ScaleSpec, Structure,
};
use crate::numeric::simd::exp_in_place;
use crate::variogram::Values;
use crate::{Progress, Result};

/// The width, in ranges, of the window that tells a sill from a scale. In the plane, it leaves the logarithm of an
/// exponential model's sill a standard error of 0.07. A range here is the distance of a correlation of 1/e.
pub(super) const WINDOW: f64 = 7.0;
/// The variance over the map that a constant log sill seldom shows after that smoothing: eight times the square of
/// that standard error, as twicing and the map's edges triple the usual one.
const CHANCE_VARIANCE: f64 = 0.04;
/// The scaled lag at which the variogram's power of the distance is read.
const SHORT_LAG: f64 = 0.1;
/// The width of the last average between anchors, in their spacings: the narrowest that leaves no steps.
const INTERPOLATION: f64 = 0.6;
/// The widths tried for the local mean of the squared errors, in anchor spacings. The first makes it global.
const ERROR_WIDTHS: [f64; 6] = [1e3, 4.0, 2.5, 1.6, 1.0, 0.6];
/// A leave-one-out error depends little on any but the nearest few points.
const NEIGHBORS: usize = 12;
/// No standardised error counts as more than four standard deviations, as in the common factor of the variances.
const LARGEST_SQUARE: f64 = 16.0;
/// Each local mean of squared errors is shrunk towards 1 as if by this many more errors.
const PRIOR_ERRORS: f64 = 5.0;

/// Whether `spec` has one structure, and leaves its sill, its scales and any nugget free and unbounded.
pub(super) fn is_separable(spec: &ModelSpec) -> bool {
    let is_open = |parameter: &Parameter| matches!(parameter, Parameter::Free { low: None, high: None, .. });
    let [structure] = &spec.structures[..] else { return false };
    is_open(&structure.sill)
        && (is_open(&spec.nugget) || spec.nugget == Parameter::Fixed(0.0))
        && match &structure.scales {
            ScaleSpec::Auto => true,
            ScaleSpec::Isotropic(scale) => is_open(scale),
            ScaleSpec::Axes(scales) => scales.iter().all(is_open),
        }
}

/// The range of the one structure of `spec`, fitted to the isotropic variogram of all the `residuals`.
pub(super) fn pooled_range(
    residuals: &Observations,
    spec: &ModelSpec,
    seed: u64,
    progress: &Progress,
) -> Result<f64> {
    let (data, mut spec) = (subsample(residuals, seed), spec.clone());
    spec.structures[0].scales = ScaleSpec::Isotropic(Parameter::FREE);
    let values = match data.values.ncols() {
        1 => data.values.column(0).into(),
        _ => Values::Curves { values: data.values.view(), weights: None },
    };
    let noise = mean(&data.error_variance);
    let views = LogVariogram::new(&data.points, values, false, seed, progress)?.views(noise)?;
    let model = fit_variogram(&views[0], &spec, &log_bins::settings(), progress)?.0;
    let Structure { family, anisotropy, shape, .. } = &model.structures[0];
    let mut lags = (-100..100).map(|step| 1.05f64.powi(step));
    let lag = lags.find(|&lag| family.correlation(lag, *shape) <= E.recip()).unwrap_or(f64::INFINITY);
    Ok(lag * anisotropy.scales()[0])
}

/// Models of one structure at the anchors.
pub(super) struct Separation<'a> {
    pub anchors: &'a Points,
    /// The typical distance from an anchor to the next.
    pub spacing: f64,
    /// The typical distance from a point to its nearest few.
    pub point_spacing: f64,
    /// From [`pooled_range`].
    pub range: f64,
    /// The standard deviation of the weights by which the kernel and the smoothing have averaged the data.
    pub blur: f64,
}

impl Separation<'_> {
    /// Corrects `field`, which was fitted to `data`.
    ///
    /// Of the sill and the scale, the one that explains less of the change in the variogram at the points' spacing
    /// is smoothed over [`WINDOW`] ranges. The other takes up the
    /// slope at the origin, which is then adjusted until the leave-one-out errors have unit variance everywhere.
    pub(super) fn correct(
        &self,
        field: &ParameterField,
        data: &Observations,
        kriging: KrigingSettings,
        average: Average,
        progress: &Progress,
    ) -> Result<ParameterField> {
        let family = field.families().next().expect("the field has one structure");
        let locals = field.parameters(self.anchors, 0)?;
        let rise = |lag: f64, shape: f64| 1.0 - family.correlation(lag, shape);
        let power = |shape: f64| (rise(SHORT_LAG, shape) / rise(0.5 * SHORT_LAG, shape)).log2();
        let power = mean(&locals.iter().map(|local| power(local.shape)).collect::<Vec<_>>());
        // Near the origin the variogram is `sill · (h / scale)^power`, so the logarithm of its slope is their sum.
        let log_scale =
            |anisotropy: &Anisotropy| mean(&anisotropy.scales().iter().map(|s| s.ln()).collect::<Vec<_>>());
        let terms: [Vec<f64>; 2] = [
            locals.iter().map(|local| local.sill.ln()).collect(),
            locals.iter().map(|local| -power * log_scale(&local.anisotropy)).collect(),
        ];
        // The variance regressed on that height has a slope of 1 if only the sill changes, and of 0 if only the scale
        // does. The height includes the nugget, since the fits trade one for the other.
        let log_height = |local: &LocalParameters| {
            let lag = self.point_spacing / log_scale(&local.anisotropy).exp();
            (local.nugget + local.sill * rise(lag, local.shape)).ln()
        };
        let heights: Vec<f64> = locals.iter().map(log_height).collect();
        let center = mean(&heights);
        let excess = |(local, height): (&LocalParameters, &f64)| {
            (height - center) * ((local.sill + local.nugget).ln() - 0.5 * height)
        };
        let steadier = usize::from(locals.iter().zip(&heights).map(excess).sum::<f64>() > 0.0);
        // Twicing (Tukey 1977): adding back what a smoother removes cancels its bias to first order.
        let window = (WINDOW * self.range).max(self.spacing);
        let smooth = self.average(&terms[steadier], window);
        let again = self.average(&smooth, window.hypot(self.blur));
        let mut steady: Array1<f64> =
            smooth.iter().zip(again).map(|(once, twice)| 2.0 * once - twice).collect();
        // What is left is shrunk to a constant, unless it varies by more than chance.
        let (level, variance) = (steady.sum() / steady.len() as f64, steady.var(0.0));
        let kept = variance.powi(2) / (variance.powi(2) + CHANCE_VARIANCE.powi(2));
        steady.mapv_inplace(|value| level + kept * (value - level));

        let with_factors = |factors: &[f64]| {
            let model = |anchor: usize| {
                let (local, slope) =
                    (&locals[anchor], terms[0][anchor] + terms[1][anchor] + factors[anchor].ln());
                let mut corrected = [slope - steady[anchor]; 2];
                corrected[steadier] = steady[anchor];
                let stretch = ((terms[1][anchor] - corrected[1]) / power).exp();
                let scales: Vec<f64> =
                    local.anisotropy.scales().iter().map(|scale| stretch * scale).collect();
                let anisotropy = Anisotropy::unchecked(&scales, local.anisotropy.angles());
                let structure = Structure {
                    family: family.clone(),
                    sill: corrected[0].exp(),
                    anisotropy,
                    shape: local.shape,
                };
                Model::new(vec![structure], local.nugget * factors[anchor])
            };
            let models: Vec<Model> = (0..locals.len()).map(model).collect();
            ParameterField::from_models(self.anchors, &models, INTERPOLATION * self.spacing, average)
        };
        let first = with_factors(&vec![1.0; locals.len()])?;
        with_factors(&self.variance_factors(first, data, kriging, progress)?)
    }

    /// Around each anchor, the mean square of the standardised leave-one-out errors under `field`.
    fn variance_factors(
        &self,
        field: ParameterField,
        data: &Observations,
        kriging: KrigingSettings,
        progress: &Progress,
    ) -> Result<Vec<f64>> {
        let data = narrowed(&data.select(&data.canonical_order()));
        let kriging =
            KrigingSettings { neighbors: Neighbors::Nearest(NEIGHBORS), drop_undetermined: true, ..kriging };
        let found = Predictor::new(field, data.clone(), kriging, progress)?.leave_one_out(progress)?;
        let squares = (&found.mean - &data.values).pow2() / (found.variance + found.noise);
        let (tree, mut search) = (Tree::new(self.anchors, data.points.rounding()), Search::default());
        let mut errors = Vec::new();
        for (place, squares) in data.points.iter().zip(squares.rows()) {
            let anchor = tree.nearest(place, 1, &mut search)[0] as usize;
            errors.extend(squares.iter().filter(|square| square.is_finite()).map(|&square| (anchor, square)));
        }
        let overall = errors.iter().map(|error| error.1).sum::<f64>() / errors.len() as f64;
        ensure!(overall.is_normal(), "the leave-one-out errors are all zero");
        let (mut counts, mut sums) = (vec![0.0; self.anchors.len()], vec![0.0; self.anchors.len()]);
        for (anchor, square) in errors {
            counts[anchor] += 1.0;
            sums[anchor] += (square / overall).min(LARGEST_SQUARE);
        }

        let ratio = |sum: f64, count: f64| (sum + PRIOR_ERRORS) / (count + PRIOR_ERRORS);
        // The width under which each anchor's errors are likeliest, given those of the others.
        let deviance = |width: f64| -> f64 {
            let (near_sums, near_counts) = (self.sum(&sums, width), self.sum(&counts, width));
            let of_anchor = |a: usize| {
                let factor = ratio(near_sums[a] - sums[a], near_counts[a] - counts[a]);
                counts[a] * factor.ln() + sums[a] / factor
            };
            (0..sums.len()).map(of_anchor).sum()
        };
        let widths = ERROR_WIDTHS.map(|width| (width * self.spacing, deviance(width * self.spacing)));
        let width = widths.into_iter().reduce(|best, next| if next.1 < best.1 - 1.0 { next } else { best });
        let width = width.expect("there are widths").0;
        // The second pass is twicing again.
        let (near_counts, mut factors) = (self.sum(&counts, width), vec![1.0; sums.len()]);
        for _ in 0..2 {
            let left: Vec<f64> = sums.iter().zip(&factors).map(|(sum, factor)| sum / factor).collect();
            for ((factor, sum), count) in factors.iter_mut().zip(self.sum(&left, width)).zip(&near_counts) {
                *factor *= ratio(sum, *count);
            }
        }
        Ok(factors.into_iter().map(|factor| overall * factor).collect())
    }

    /// At each anchor, the sum of `values` under Gaussian weights whose peak is 1.
    fn sum(&self, values: &[f64], width: f64) -> Vec<f64> {
        let at = |weights: &mut Vec<f64>, anchor| {
            weights.clear();
            weights.extend(
                self.anchors.iter().map(|other| -0.5 * squared_distance(anchor, other) / (width * width)),
            );
            exp_in_place(weights);
            weights.iter().zip(values).map(|(weight, value)| weight * value).sum::<f64>()
        };
        self.anchors.par_iter().with_min_len(64).map_init(Vec::new, at).collect()
    }

    fn average(&self, values: &[f64], width: f64) -> Vec<f64> {
        let totals = self.sum(&vec![1.0; values.len()], width);
        self.sum(values, width).into_iter().zip(totals).map(|(sum, total)| sum / total).collect()
    }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}
