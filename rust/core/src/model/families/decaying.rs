//! Families that decay without reaching zero, and are valid in every dimension.

use pulp::Simd;

use crate::model::curve::{Formula, TINY};
use crate::model::family::Form;
use crate::model::{Curve, Family, ShapeRange};
use crate::numeric::simd::Lanes;

pub(crate) struct Exponential;

impl Form for Exponential {
    fn correlation(&self, h: f64, _: f64) -> f64 {
        (-h).exp()
    }

    fn slope(&self, h: f64, _: f64) -> f64 {
        -(-h).exp()
    }

    fn curve(&self, _: f64) -> Option<Curve> {
        Some(Curve::vector::<Self>())
    }
}

impl Formula for Exponential {
    #[inline(always)]
    fn at<S: Simd>(squared: Lanes<S>) -> (Lanes<S>, Lanes<S>) {
        let h = (squared + TINY).sqrt();
        let value = (-h).exp();
        (value, value * -0.5 / h)
    }
}

pub(crate) struct Gaussian;

impl Form for Gaussian {
    fn correlation(&self, h: f64, _: f64) -> f64 {
        (-h * h).exp()
    }

    fn slope(&self, h: f64, _: f64) -> f64 {
        -2.0 * h * (-h * h).exp()
    }

    fn curve(&self, _: f64) -> Option<Curve> {
        Some(Curve::vector::<Self>())
    }
}

impl Formula for Gaussian {
    #[inline(always)]
    fn at<S: Simd>(squared: Lanes<S>) -> (Lanes<S>, Lanes<S>) {
        let value = (-squared).exp();
        (value, -value)
    }
}

pub(crate) struct Stable;

impl Form for Stable {
    fn correlation(&self, h: f64, power: f64) -> f64 {
        (-h.powf(power)).exp()
    }

    fn slope(&self, h: f64, power: f64) -> f64 {
        -power * h.powf(power - 1.0) * self.correlation(h, power)
    }

    fn shape_range(&self) -> Option<ShapeRange> {
        Some(ShapeRange { name: "power", valid: (0.01, 2.0), fitted: (0.2, 2.0), start: 1.0 })
    }

    fn curve(&self, power: f64) -> Option<Curve> {
        Some(Curve::tabulate(Family::Stable, power))
    }
}

pub(crate) struct Cauchy;

impl Form for Cauchy {
    fn correlation(&self, h: f64, decay: f64) -> f64 {
        (1.0 + h * h).powf(-decay)
    }

    fn slope(&self, h: f64, decay: f64) -> f64 {
        -2.0 * decay * h * self.correlation(h, decay + 1.0)
    }

    fn shape_range(&self) -> Option<ShapeRange> {
        Some(ShapeRange { name: "decay", valid: (0.01, 100.0), fitted: (0.1, 10.0), start: 1.0 })
    }

    fn curve(&self, decay: f64) -> Option<Curve> {
        Some(Curve::tabulate(Family::Cauchy, decay))
    }
}
