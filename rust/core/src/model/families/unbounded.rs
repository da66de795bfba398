//! Variograms that never level off, and so have no covariance.

use pulp::Simd;

use crate::model::curve::{Formula, TINY};
use crate::model::family::Form;
use crate::model::{Curve, ShapeRange};
use crate::numeric::simd::Lanes;

pub(crate) struct Linear;

impl Form for Linear {
    fn correlation(&self, h: f64, _: f64) -> f64 {
        1.0 - h
    }

    fn slope(&self, _: f64, _: f64) -> f64 {
        -1.0
    }

    fn has_covariance(&self) -> bool {
        false
    }

    fn curve(&self, _: f64) -> Option<Curve> {
        Some(Curve::vector::<Self>())
    }
}

impl Formula for Linear {
    #[inline(always)]
    fn at<S: Simd>(squared: Lanes<S>) -> (Lanes<S>, Lanes<S>) {
        let h = (squared + TINY).sqrt();
        (-h + 1.0, h.recip() * -0.5)
    }
}

pub(crate) struct Power;

impl Form for Power {
    fn correlation(&self, h: f64, power: f64) -> f64 {
        1.0 - h.powf(power)
    }

    fn slope(&self, h: f64, power: f64) -> f64 {
        -power * h.powf(power - 1.0)
    }

    fn shape_range(&self) -> Option<ShapeRange> {
        Some(ShapeRange { name: "power", valid: (0.01, 1.999), fitted: (0.1, 1.95), start: 1.0 })
    }

    fn has_covariance(&self) -> bool {
        false
    }
}
