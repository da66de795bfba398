//! A count from a continuous value, rounded up with the probability of its fractional part.
//!
//! That keeps the mean however small it is. For a single trial, the value becomes the chance of a success.

use crate::numeric::score_curve::ScoreCurve;

/// Above this count, the fractional part is taken to be uniform.
const SMALL_COUNTS: u8 = 8;

/// The value's distribution, with limits that are whole numbers.
#[derive(Clone, Copy)]
pub(crate) struct Rounded<'a>(pub ScoreCurve<'a>);

impl Rounded<'_> {
    /// The mean and the standard deviation of the part of the value that lies between `count` and one more.
    fn part_above(self, count: f64) -> (f64, f64) {
        let (mean, std) = ScoreCurve { limits: [count, count + 1.0], ..self.0 }.moments();
        ((mean - count).clamp(0.0, 1.0), std)
    }

    /// The probability of more than `count`, which is below the upper limit.
    pub(super) fn exceedance(self, count: f64) -> f64 {
        self.part_above(count).0
    }

    /// The mean and the variance.
    pub(super) fn moments(self) -> (f64, f64) {
        let ((mean, std), most) = (self.0.moments(), self.0.limits[1]);
        let added = |count: f64| {
            let (mean, std) = self.part_above(count);
            (mean * (1.0 - mean) - std * std).max(0.0)
        };
        let small: f64 = (0..SMALL_COUNTS).map(f64::from).take_while(|count| *count < most).map(added).sum();
        let large =
            if most > f64::from(SMALL_COUNTS) { self.exceedance(f64::from(SMALL_COUNTS)) / 6.0 } else { 0.0 };
        (mean, std * std + small + large)
    }
}
