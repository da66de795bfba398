//! Families with a hole effect.

use crate::model::ShapeRange;
use crate::model::family::Form;
use crate::numeric::special::bessel_j;

pub(crate) struct Wave;

impl Form for Wave {
    fn correlation(&self, h: f64, _: f64) -> f64 {
        if h > 0.0 { h.sin() / h } else { 1.0 }
    }

    fn slope(&self, h: f64, _: f64) -> f64 {
        // The closed form cancels near the origin.
        if h < 2.0 { Bessel.slope(h, 0.5) } else { (h.cos() - h.sin() / h) / h }
    }

    fn highest_dimension(&self, _: f64) -> Option<usize> {
        Some(3)
    }
}

pub(crate) struct Bessel;

impl Form for Bessel {
    fn correlation(&self, h: f64, order: f64) -> f64 {
        bessel_j(order, h)
    }

    fn slope(&self, h: f64, order: f64) -> f64 {
        -0.5 * h / (order + 1.0) * bessel_j(order + 1.0, h)
    }

    fn shape_range(&self) -> Option<ShapeRange> {
        Some(ShapeRange { name: "order", valid: (0.0, 20.0), fitted: (0.5, 10.0), start: 1.0 })
    }

    fn highest_dimension(&self, order: f64) -> Option<usize> {
        Some((2.0 * order + 2.0) as usize)
    }
}
