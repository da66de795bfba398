//! Large positive definite systems that are known only by their products with vectors.

use super::small::{add_scaled, dot};

/// Approaches the `x` with `product(x) = residual` in a fixed number of steps from zero, so that the
/// answer is a smooth function of the problem. `precondition` is a rough inverse of `product`.
pub(crate) fn conjugate_gradients(
    product: impl Fn(&[f64]) -> Vec<f64>,
    precondition: impl Fn(&[f64]) -> Vec<f64>,
    mut residual: Vec<f64>,
    steps: usize,
) -> Vec<f64> {
    let (mut solution, mut direction, mut last) = (vec![0.0; residual.len()], vec![0.0; residual.len()], 1.0);
    for _ in 0..steps {
        let mut next = precondition(&residual);
        let size = dot(&next, &residual);
        add_scaled(&mut next, size / last, &direction);
        (direction, last) = (next, size);
        let image = product(&direction);
        let length = size / dot(&direction, &image);
        if !(length.is_finite() && length > 0.0) {
            break;
        }
        add_scaled(&mut solution, length, &direction);
        add_scaled(&mut residual, -length, &image);
    }
    solution
}
