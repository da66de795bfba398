//! The Box-Cox transform as a setting, and the fit of its power by profile likelihood.

use faer::Mat;
use faer::prelude::Solve;
use ndarray::{Array2, Axis};
use serde::{Deserialize, Serialize};

use super::covariance::zero_variance_fit;
use super::details::{grouped, rounded};
use super::methods::likelihood::maximize;
use super::options::Request;
use super::transform::Transform;
use crate::kriging::Observations;
use crate::model::{BoxCoxPower, FittedBoxCox, ModelSpec, Parameter};
use crate::numeric::generator::Generator;
use crate::{Progress, Result};

/// As large as a value may be.
const LARGEST_SHIFT: f64 = 1e60;
/// λ is fitted to a sample of this many places, which determines it to within a few hundredths.
const MOST_PROFILED: usize = 1000;
/// The profile starts with this many even powers, and ends with at most that many in all.
const FIRST_POWERS: usize = 5;
const MOST_POWERS: usize = 16;

/// How a prediction is corrected for the transform's curvature. Quantiles are the same under both.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Bias {
    /// The mean and the standard deviation of the predictive distribution.
    #[default]
    Exact,
    /// Their expansions to second order, as in gstat. It needs a constant trend.
    Taylor,
}

/// Krige `((value + shift)^λ − 1) / λ`, which at λ = 0 is lognormal kriging. The default fits λ.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct BoxCox {
    /// From −5 to 5. If free, it is fitted with a stationary covariance, by default from 0 to 2. Below 0 the
    /// predictive distribution has no mean, and its median is reported instead.
    pub lambda: Parameter,
    /// Added to the values first, to make them positive.
    pub shift: f64,
    /// How the mean is corrected.
    pub bias: Bias,
}

impl Default for BoxCox {
    fn default() -> Self {
        Self { lambda: Parameter::FREE, shift: 0.0, bias: Bias::Exact }
    }
}

/// The stationary fit whose likelihood is profiled over λ.
#[derive(Clone, Copy)]
pub(super) struct Profiled<'a> {
    pub model: Option<&'a ModelSpec>,
    pub restricted: bool,
}

impl Default for Profiled<'_> {
    fn default() -> Self {
        Self { model: None, restricted: true }
    }
}

impl BoxCox {
    /// With this power.
    pub fn fixed(lambda: f64) -> Self {
        Self { lambda: Parameter::Fixed(lambda), ..Self::default() }
    }

    /// The lowest and the highest λ. A default bound gives way to the caller's other one.
    pub(super) fn range(&self) -> Result<(f64, f64)> {
        let ((usual_low, usual_high), (lowest, highest)) = (BoxCoxPower::FITTED, BoxCoxPower::VALID);
        let width = usual_high - usual_low;
        let (low, high) = match self.lambda {
            Parameter::Fixed(lambda) => (lambda, lambda),
            Parameter::Free { low, high, .. } => {
                let low = low
                    .unwrap_or(high.filter(|high| *high <= usual_low).map_or(usual_low, |high| high - width));
                (low, high.unwrap_or(if low < usual_high { usual_high } else { low + width }))
            }
        };
        ensure!(
            lowest <= low && low <= high && high <= highest,
            "lmbda must be None, or a number or Free(low=, high=) from −{highest} to {highest}, not {}",
            if self.lambda.fixed().is_some() { rounded(low, 6) } else { format!("from {low} to {high}") }
        );
        Ok((low, high))
    }

    pub(super) fn is_open(&self) -> Result<bool> {
        self.range().map(|(low, high)| low < high)
    }

    /// Fails unless the shift makes the values, and any known mean, positive.
    pub(super) fn check_shift(&self, values: &Array2<f64>, request: Request) -> Result<()> {
        let shift = self.shift;
        ensure!(
            shift.abs() <= LARGEST_SHIFT,
            "shift must be a number within ±1e+60, not {}",
            rounded(shift, 6)
        );
        let count =
            |is_counted: fn(f64) -> bool| values.iter().filter(|value| is_counted(*value + shift)).count();
        let unfit: Vec<String> = [(count(|x| x == 0.0), "zero"), (count(|x| x < 0.0), "negative value")]
            .into_iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, kind)| format!("{} {kind}{}", grouped(count), if count > 1 { "s" } else { "" }))
            .collect();
        ensure!(
            unfit.is_empty(),
            "a Box-Cox transform needs positive values, but y has {} among {}{}; pass transform=BoxCox(shift={:?})",
            unfit.join(" and "),
            grouped(count(|x| !x.is_nan())),
            if shift == 0.0 { String::new() } else { format!(" after the shift of {}", rounded(shift, 6)) },
            Self::suggested_shift(values.iter().copied())
        );
        if let Some(mean) = request.known_mean() {
            ensure!(
                mean + shift > 0.0,
                "trend={} is in the data's units, so it must be positive after the shift",
                rounded(mean, 6)
            );
        }
        Ok(())
    }

    /// A round shift that makes the values positive without leaving the lowest far out; 0 if they are.
    pub fn suggested_shift(values: impl IntoIterator<Item = f64>) -> f64 {
        let mut values: Vec<f64> = values.into_iter().filter(|value| value.is_finite()).collect();
        values.sort_by(f64::total_cmp);
        let Some(&lowest) = values.first().filter(|lowest| **lowest <= 0.0) else { return 0.0 };
        let above = &values[values.partition_point(|value| *value <= lowest)..];
        let margin = match above.len() {
            0 if lowest == 0.0 => 1.0,
            0 => -lowest,
            count => {
                // The lowest tenth of the gaps above the lowest value.
                let at = 0.1 * (count - 1) as f64;
                let (below, next) = (above[at as usize] - lowest, above[at.ceil() as usize] - lowest);
                below + at.fract() * (next - below)
            }
        };
        let exponent = margin.log10().floor();
        let digits = ((margin - lowest) / 10f64.powf(exponent)).round_ties_even();
        format!("{digits}e{exponent}").parse().unwrap_or(margin - lowest)
    }

    /// Also returns the profile, if λ was fitted.
    pub(super) fn fit(
        &self,
        data: &Observations,
        request: Request,
        profiled: Profiled,
        progress: &Progress,
    ) -> Result<(FittedBoxCox, Option<Array2<f64>>)> {
        let (low, high) = self.range()?;
        self.check_shift(&data.values, request)?;
        let mut known = data.values.iter().filter(|value| !value.is_nan());
        let first = known.next();
        let (lambda, profile) = if low == high || known.all(|value| Some(value) == first) {
            (1f64.clamp(low, high), None)
        } else {
            // The fit that follows gives the same warnings.
            let profile = progress.without_warnings(|| self.profile(data, request, profiled, progress))?;
            (highest(&profile), Some(profile.into()))
        };
        self.warn_of_no_mean(lambda, progress);
        Ok((FittedBoxCox::new(lambda, self.shift, self.geometric_mean(data))?, profile))
    }

    pub(super) fn warn_of_no_mean(&self, lambda: f64, progress: &Progress) {
        if lambda < 0.0 && self.bias == Bias::Exact {
            progress.warn(format!(
                "with lmbda = {}, below 0, predictive distributions have no mean: mean is the median, and std \
                 half the width of the 68.3 % interval",
                rounded(lambda, 3)
            ));
        }
    }

    fn geometric_mean(&self, data: &Observations) -> f64 {
        let logs = data.values.iter().filter(|value| !value.is_nan()).map(|value| (value + self.shift).ln());
        let logs = ndarray::Array1::from_iter(logs);
        (logs.sum() / logs.len() as f64).exp()
    }

    /// The log-likelihood is that of the values over their geometric mean, whose Jacobian is one.
    fn profile(
        &self,
        data: &Observations,
        request: Request,
        profiled: Profiled,
        progress: &Progress,
    ) -> Result<Vec<[f64; 2]>> {
        let mut data = sample(data, request.seed);
        let center = self.geometric_mean(&data);
        let relative = |value: f64| (value + self.shift) / center;
        data.values.mapv_inplace(relative);
        data.error_variance.iter_mut().for_each(|variance| *variance /= center * center);
        let request = request.global().map_mean(relative);
        let likelihood = |lambda: f64| {
            let power = Some(FittedBoxCox::new(lambda, 0.0, 1.0)?.into());
            let (data, request) =
                (Transform::shared(power.clone(), &data).apply(&data)?, request.transformed(power.as_ref()));
            if zero_variance_fit(&data, request, progress)?.is_some() {
                return Ok(f64::INFINITY);
            }
            let model = profiled.model.map(|model| model.clone().scaled(center.powf(-2.0 * lambda)));
            Ok(maximize(&data, model.as_ref(), request, profiled.restricted, progress)?.1.log_likelihood)
        };
        search(&likelihood, self.range()?)
    }
}

fn sample(data: &Observations, seed: u64) -> Observations {
    if data.len() <= MOST_PROFILED {
        return data.clone();
    }
    let mut rows = Generator::new(seed).permutation(data.len());
    rows.truncate(MOST_PROFILED);
    rows.sort_unstable();
    let mut sample = data.select(&rows);
    let has_values = |column: &usize| sample.values.column(*column).iter().any(|value| !value.is_nan());
    let columns: Vec<usize> = (0..sample.values.ncols()).filter(has_values).collect();
    sample.values = sample.values.select(Axis(1), &columns);
    sample
}

/// The position of the first highest point.
pub(super) fn highest(points: &[[f64; 2]]) -> f64 {
    points.iter().fold(points[0], |best, point| if point[1] > best[1] { *point } else { best })[0]
}

/// Rising powers with their likelihoods: across the range, and then at the top of a spline through those known.
pub(super) fn search(
    likelihood: &dyn Fn(f64) -> Result<f64>,
    (low, high): (f64, f64),
) -> Result<Vec<[f64; 2]>> {
    let width = high - low;
    let even = |count: usize| {
        (0..count).map(move |step| {
            if step + 1 == count { high } else { low + step as f64 * (width / (count - 1) as f64) }
        })
    };
    let mut known =
        even(FIRST_POWERS).map(|lambda| Ok([lambda, likelihood(lambda)?])).collect::<Result<Vec<_>>>()?;
    while known.len() < MOST_POWERS && known.iter().all(|point| point[1].is_finite()) {
        let spline = cubic_spline(&known);
        let mut top = highest(&even(1001).map(|lambda| [lambda, spline(lambda)]).collect::<Vec<_>>());
        let mut gaps: Vec<f64> = known.iter().map(|point| (point[0] - top).abs() / width).collect();
        gaps.sort_by(f64::total_cmp);
        if gaps[0] < 1.5e-3 {
            if gaps[1] < 0.015 {
                break;
            }
            // The spline's slope at a known power is reliable only once that has a close neighbour.
            top += (0.01 * width).copysign(0.5 * (low + high) - top);
        }
        known.insert(known.partition_point(|point| point[0] < top), [top, likelihood(top)?]);
    }
    Ok(known)
}

/// Through four or more rising points, with one cubic over the first two and over the last two intervals.
fn cubic_spline(points: &[[f64; 2]]) -> impl Fn(f64) -> f64 + use<> {
    let (points, last) = (points.to_vec(), points.len() - 1);
    let gap = |index: usize| points[index + 1][0] - points[index][0];
    let slope = |index: usize| (points[index + 1][1] - points[index][1]) / gap(index);
    let (mut system, mut right) = (Mat::<f64>::zeros(last + 1, last + 1), Mat::<f64>::zeros(last + 1, 1));
    for row in 0..=last {
        let knot = row.clamp(1, last - 1);
        let (before, after) = (gap(knot - 1), gap(knot));
        let entries = if row == knot {
            right[(row, 0)] = 6.0 * (slope(knot) - slope(knot - 1));
            [before, 2.0 * (before + after), after]
        } else {
            [after, -before - after, before]
        };
        (0..3).for_each(|index| system[(row, knot - 1 + index)] = entries[index]);
    }
    let curvatures = system.partial_piv_lu().solve(&right);
    move |x| {
        let index = points.partition_point(|point| point[0] <= x).clamp(1, last) - 1;
        let gap = points[index + 1][0] - points[index][0];
        let end = |at: usize, share: f64| {
            share * points[at][1] + (share.powi(3) - share) * curvatures[(at, 0)] * gap * gap / 6.0
        };
        let share = (x - points[index][0]) / gap;
        end(index, 1.0 - share) + end(index + 1, share)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_spline_reproduces_a_cubic() {
        let cubic = |x: f64| 1.0 - x + 3.0 * x * x - x.powi(3);
        let spline = super::cubic_spline(&[0.0, 0.3, 1.0, 1.1, 2.5].map(|x| [x, cubic(x)]));
        assert!([0.0, 0.1, 0.7, 2.0, 2.5].iter().all(|&x| (spline(x) - cubic(x)).abs() < 1e-12));
    }
}
