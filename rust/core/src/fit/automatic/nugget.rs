//! The largest nugget that the shortest lags allow beside a smooth structure.
//!
//! Least squares over a whole variogram hardly sees a small nugget, and often puts it at zero. Beside a structure
//! that is parabolic at the origin, kriging then claims a precision that it does not have. Too large a nugget costs
//! far less than too small a one.

use super::classes::LagClasses;
use crate::geometry::Point;
use crate::model::Model;

/// Halving a short lag leaves ¼ of a parabolic variogram, and ½ of a linear one. Below this share it is smooth.
const SMOOTH: f64 = 0.4;
/// The shortest lags are this share of the classes, and at least `FEWEST_CLASSES`.
const SHORT_SHARE: f64 = 0.2;
const FEWEST_CLASSES: usize = 3;

/// The intercept of the shortest classes, regressed on the structures of `model`, plus its standard error. `None`
/// unless those structures are smooth.
pub(super) fn plausible_nugget(classes: &LagClasses, model: &Model) -> Option<f64> {
    let structured = |lag: &Point| -> f64 {
        let parts = model.structures.iter();
        parts
            .map(|part| {
                part.sill * (1.0 - part.family.correlation(part.anisotropy.distance(lag), part.shape))
            })
            .sum()
    };
    let (gamma, pairs) = (classes.gamma(0, 0), classes.pairs(0, 0));
    let heights: Vec<f64> = classes.lags.iter().map(structured).collect();
    let mut short: Vec<usize> = (0..gamma.len()).filter(|&j| pairs[j] > 0.0 && gamma[j] > 0.0).collect();
    short.sort_by(|&a, &b| heights[a].total_cmp(&heights[b]));
    short.truncate(FEWEST_CLASSES.max((SHORT_SHARE * short.len() as f64) as usize));
    let first = *short.iter().find(|&&j| heights[j] > 0.0)?;
    if structured(&classes.lags[first].map(|x| 0.5 * x)) > SMOOTH * heights[first] {
        return None;
    }
    // A mean of N independent squares has a variance of 2γ²/N.
    let sum = |term: &dyn Fn(f64, f64) -> f64| -> f64 {
        let precision = |j: usize| 0.5 * pairs[j] / (gamma[j] / gamma[first]).powi(2);
        short.iter().map(|&j| precision(j) * term(heights[j] / heights[first], gamma[j] / gamma[first])).sum()
    };
    let (total, x, xx) = (sum(&|_, _| 1.0), sum(&|x, _| x), sum(&|x, _| x * x));
    let determinant = total * xx - x * x;
    let intercept = (xx * sum(&|_, y| y) - x * sum(&|x, y| x * y)) / determinant;
    let nugget = (intercept.max(0.0) + (xx / determinant).sqrt()).min(1.0) * gamma[first];
    (determinant > 0.0).then_some(nugget)
}
