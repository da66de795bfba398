//! Families that reach zero at `h = 1`.

use std::f64::consts::FRAC_2_PI;

use pulp::Simd;

use crate::model::Curve;
use crate::model::curve::{Formula, TINY};
use crate::model::family::Form;
use crate::numeric::simd::Lanes;

#[inline(always)]
fn root_up_to_one<S: Simd>(squared: Lanes<S>) -> Lanes<S> {
    let one = squared.constant(1.0);
    squared.if_less(one, squared + TINY, one).sqrt()
}

pub(crate) struct Spherical;

impl Form for Spherical {
    fn correlation(&self, h: f64, _: f64) -> f64 {
        if h < 1.0 { 1.0 - 1.5 * h + 0.5 * h.powi(3) } else { 0.0 }
    }

    fn slope(&self, h: f64, _: f64) -> f64 {
        1.5 * (h * h - 1.0).min(0.0)
    }

    fn highest_dimension(&self, _: f64) -> Option<usize> {
        Some(3)
    }

    fn curve(&self, _: f64) -> Option<Curve> {
        Some(Curve::vector::<Self>())
    }
}

impl Formula for Spherical {
    #[inline(always)]
    fn at<S: Simd>(squared: Lanes<S>) -> (Lanes<S>, Lanes<S>) {
        let h = root_up_to_one(squared);
        (h.polynomial([1.0, -1.5, 0.0, 0.5]), (h - h.recip()) * 0.75)
    }
}

pub(crate) struct Cubic;

impl Form for Cubic {
    fn correlation(&self, h: f64, _: f64) -> f64 {
        if h < 1.0 { 1.0 - 7.0 * h * h + 8.75 * h.powi(3) - 3.5 * h.powi(5) + 0.75 * h.powi(7) } else { 0.0 }
    }

    fn slope(&self, h: f64, _: f64) -> f64 {
        if h < 1.0 { -14.0 * h + 26.25 * h * h - 17.5 * h.powi(4) + 5.25 * h.powi(6) } else { 0.0 }
    }

    fn highest_dimension(&self, _: f64) -> Option<usize> {
        Some(3)
    }

    fn curve(&self, _: f64) -> Option<Curve> {
        Some(Curve::vector::<Self>())
    }
}

impl Formula for Cubic {
    #[inline(always)]
    fn at<S: Simd>(squared: Lanes<S>) -> (Lanes<S>, Lanes<S>) {
        let h = root_up_to_one(squared);
        let value = h.polynomial([1.0, 0.0, -7.0, 8.75, 0.0, -3.5, 0.0, 0.75]);
        (value, h.polynomial([-7.0, 13.125, 0.0, -8.75, 0.0, 2.625]))
    }
}

pub(crate) struct Circular;

impl Form for Circular {
    fn correlation(&self, h: f64, _: f64) -> f64 {
        if h < 1.0 { FRAC_2_PI * (h.acos() - h * (1.0 - h * h).sqrt()) } else { 0.0 }
    }

    fn slope(&self, h: f64, _: f64) -> f64 {
        -2.0 * FRAC_2_PI * (1.0 - h * h).max(0.0).sqrt()
    }

    fn highest_dimension(&self, _: f64) -> Option<usize> {
        Some(2)
    }
}
