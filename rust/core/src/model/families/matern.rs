//! The Matérn family, with closed forms at ν = ½, 1½ and 2½.

use pulp::Simd;

use super::Exponential;
use crate::model::curve::Formula;
use crate::model::family::Form;
use crate::model::{Curve, Family, ShapeRange};
use crate::numeric::simd::Lanes;
use crate::numeric::special::{matern, matern_slope};

pub(crate) struct Matern;

impl Form for Matern {
    fn correlation(&self, h: f64, nu: f64) -> f64 {
        matern(nu, (2.0 * nu).sqrt() * h)
    }

    fn slope(&self, h: f64, nu: f64) -> f64 {
        let factor = (2.0 * nu).sqrt();
        factor * matern_slope(nu, factor * h)
    }

    fn shape_range(&self) -> Option<ShapeRange> {
        Some(ShapeRange { name: "nu", valid: (0.01, 50.0), fitted: (0.1, 5.0), start: 1.0 })
    }

    fn curve(&self, nu: f64) -> Option<Curve> {
        Some(match nu {
            0.5 => Curve::vector::<Exponential>(),
            1.5 => Curve::vector::<ThreeHalves>(),
            2.5 => Curve::vector::<FiveHalves>(),
            _ => Curve::tabulate(Family::Matern, nu),
        })
    }
}

struct ThreeHalves;

impl Formula for ThreeHalves {
    #[inline(always)]
    fn at<S: Simd>(squared: Lanes<S>) -> (Lanes<S>, Lanes<S>) {
        let t = (squared * 3.0).sqrt();
        let decay = (-t).exp();
        (t.mul_add(decay, decay), decay * -1.5)
    }
}

struct FiveHalves;

impl Formula for FiveHalves {
    #[inline(always)]
    fn at<S: Simd>(squared: Lanes<S>) -> (Lanes<S>, Lanes<S>) {
        let t = (squared * 5.0).sqrt();
        let decay = (-t).exp();
        (t.polynomial([1.0, 1.0, 1.0 / 3.0]) * decay, t.mul_add(decay, decay) * (-5.0 / 6.0))
    }
}
