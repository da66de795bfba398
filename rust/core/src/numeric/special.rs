//! Bessel functions, scaled to be 1 at the origin.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4, PI};

/// `2^(1−ν)/Γ(ν) · t^ν K_ν(t)`, for `ν > 0` and `t ≥ 0`.
pub(crate) fn matern(nu: f64, t: f64) -> f64 {
    if t < 1e-100 {
        return 1.0;
    }
    if t.is_nan() || t > 690.0 {
        return 0.0;
    }
    // K overflows for a large order, so recur upward from the lowest orders; every term is positive.
    let steps = nu.ceil() - 1.0;
    let mut order = nu - steps;
    let (_, k, _, k_slope) = puruspe::besselik(order, t);
    let factor = 2.0 * (0.5 * t).powf(order) / libm::tgamma(order);
    let mut value = factor * k;
    let mut next = factor * (order * k - t * k_slope) / (2.0 * order);
    for _ in 0..steps as usize {
        order += 1.0;
        (value, next) = (next, next + t * t / (4.0 * order * (order - 1.0)) * value);
    }
    value.min(1.0)
}

/// The derivative of [`matern`] in `t`, for `t > 0`.
pub(crate) fn matern_slope(nu: f64, t: f64) -> f64 {
    if nu > 1.0 {
        -t / (2.0 * (nu - 1.0)) * matern(nu - 1.0, t)
    } else if t > 1e-100 && t <= 690.0 {
        -2.0 * (0.5 * t).powf(nu) / libm::tgamma(nu) * puruspe::besselik(1.0 - nu, t).1
    } else {
        0.0
    }
}

/// `2^α Γ(α+1) J_α(x) / x^α`, for `α ≥ 0` and `x ≥ 0`.
pub(crate) fn bessel_j(order: f64, x: f64) -> f64 {
    if x < 2.0 {
        let (mut sum, mut term) = (1.0, 1.0);
        for k in (1..14).map(f64::from) {
            term *= -0.25 * x * x / (k * (order + k));
            sum += term;
        }
        return sum;
    }
    // The continued fraction takes about x steps, so far out use Hankel's expansion.
    let j = if x < 40.0 + order * order { puruspe::besseljy(order, x).0 } else { hankel(order, x) };
    libm::tgamma(order + 1.0) * (2.0 / x).powf(order) * j
}

/// Abramowitz and Stegun (1964), 9.2.5.
fn hankel(order: f64, x: f64) -> f64 {
    let (sine, cosine) = (x - FRAC_PI_2 * order - FRAC_PI_4).sin_cos();
    let (mut sum, mut term) = (cosine, 1.0);
    for k in 1..20u8 {
        let odd = f64::from(2 * k - 1);
        term *= (4.0 * order * order - odd * odd) / (8.0 * f64::from(k) * x);
        sum += term * [cosine, -sine, -cosine, sine][usize::from(k % 4)];
    }
    sum * (2.0 / (PI * x)).sqrt()
}
