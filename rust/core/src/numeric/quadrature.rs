//! Gauss-Legendre rules.

use std::f64::consts::PI;

/// The nodes and weights of the `N`-point rule from 0 to 1.
pub(crate) fn gauss_legendre<const N: usize>() -> [(f64, f64); N] {
    let order = N as f64;
    std::array::from_fn(|index| {
        let (mut x, mut slope) = (-(PI * (index as f64 + 0.75) / (order + 0.5)).cos(), 1.0);
        for _ in 0..8 {
            let (mut value, mut previous) = (x, 1.0);
            for k in (2..=N).map(|k| k as f64) {
                (value, previous) = (((2.0 * k - 1.0) * x * value - (k - 1.0) * previous) / k, value);
            }
            slope = order * (x * value - previous) / (x * x - 1.0);
            x -= value / slope;
        }
        (0.5 + 0.5 * x, 1.0 / ((1.0 - x * x) * slope * slope))
    })
}
