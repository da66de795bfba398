//! The covariance of values whose transforms are jointly normal.
//!
//! By Mehler's formula it is `Σ aₙ bₙ ρⁿ`, where a and b expand the two inverse transforms in Hermite
//! polynomials, and ρ is the correlation of the transformed values.

use std::sync::LazyLock;

use faer::{Mat, Side};
use ndarray::{ArrayView1, ArrayViewMut2};

use crate::model::FittedTransform;

/// The terms that are kept of each Hermite series.
const TERMS: usize = 16;
const NODES: usize = 2 * TERMS;

/// The Gauss-Hermite nodes, each with its weight times the orthonormal polynomials of degree 1 to `TERMS`.
static RULE: LazyLock<Vec<(f64, [f64; TERMS])>> = LazyLock::new(|| {
    // The nodes are the eigenvalues of the polynomials' recurrence (Golub and Welsch 1969).
    let recurrence = Mat::from_fn(NODES, NODES, |i, j| if i == j + 1 { (i as f64).sqrt() } else { 0.0 });
    let nodes = recurrence.self_adjoint_eigenvalues(Side::Lower).expect("a small, fixed matrix");
    let with_weights = |node: f64| {
        let mut values = vec![1.0, node];
        for n in 1..NODES - 1 {
            values.push((node * values[n] - (n as f64).sqrt() * values[n - 1]) / (n as f64 + 1.0).sqrt());
        }
        let weight = values.iter().map(|value| value * value).sum::<f64>().recip();
        (node, std::array::from_fn(|index| weight * values[index + 1]))
    };
    nodes.into_iter().map(with_weights).collect()
});

fn expansion(mean: f64, std: f64, transform: Option<&FittedTransform>) -> [f64; TERMS] {
    let mut series = [0.0; TERMS];
    let Some(transform) = transform else {
        series[0] = std;
        return series;
    };
    let median = transform.inverse(mean);
    for (node, weights) in RULE.iter() {
        let excess = transform.inverse(mean + node * std) - median;
        series.iter_mut().zip(weights).for_each(|(term, weight)| *term += weight * excess);
    }
    // The series is cut short, so it is scaled to the exact variance.
    let length = series.iter().map(|term| term * term).sum::<f64>().sqrt();
    let factor = if length > 0.0 { transform.moments(mean, std).1 / length } else { 0.0 };
    series.map(|term| factor * term)
}

/// Turns the covariance matrix of transformed values with these `means` into that of the values.
pub(crate) fn transformed_covariance(
    mut covariance: ArrayViewMut2<f64>,
    means: ArrayView1<f64>,
    transforms: &[Option<FittedTransform>],
) {
    let stds = covariance.diag().sqrt();
    let series: Vec<_> =
        (0..means.len()).map(|at| expansion(means[at], stds[at], transforms[at].as_ref())).collect();
    for ((a, b), entry) in covariance.indexed_iter_mut() {
        let correlation = if stds[a] * stds[b] > 0.0 { *entry / (stds[a] * stds[b]) } else { 0.0 };
        *entry = series[a].iter().zip(&series[b]).rev().fold(0.0, |sum, (x, y)| correlation * (sum + x * y));
    }
}
