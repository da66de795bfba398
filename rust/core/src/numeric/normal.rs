//! The standard normal distribution.

use std::f64::consts::{FRAC_1_SQRT_2, PI, TAU};

/// The probability of lying more than one standard deviation below the mean.
pub(crate) const ONE_SIGMA: f64 = 0.158_655_253_931_457_07;

pub(crate) fn density(score: f64) -> f64 {
    (-0.5 * score * score).exp() / TAU.sqrt()
}

pub(crate) fn cdf(score: f64) -> f64 {
    0.5 * libm::erfc(-score * FRAC_1_SQRT_2)
}

/// The inverse of [`cdf`].
pub(crate) fn quantile(probability: f64) -> f64 {
    if probability >= 0.5 {
        return if probability == 0.5 { 0.0 } else { -quantile(1.0 - probability) };
    }
    if probability == 0.0 {
        return f64::NEG_INFINITY;
    }
    // Abramowitz and Stegun (1964), 26.2.22, is within 0.003. Each of Halley's steps triples the digits.
    let t = (-2.0 * probability.ln()).sqrt();
    let start = (2.30753 + 0.27061 * t) / (1.0 + t * (0.99229 + 0.04481 * t)) - t;
    (0..4).fold(start, |score, _| {
        let step = (cdf(score) - probability) / density(score);
        if step.is_finite() { score - step / (1.0 + 0.5 * score * step) } else { score }
    })
}

/// The continuous ranked probability score of a normal distribution whose mean is `error` off.
pub(crate) fn crps(error: f64, std: f64) -> f64 {
    if std == 0.0 {
        return error.abs();
    }
    let score = error / std;
    error * libm::erf(score * FRAC_1_SQRT_2) + std * (2.0 * density(score) - PI.sqrt().recip())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quantile_inverts_the_distribution_function() {
        assert!((quantile(0.975) - 1.959_963_984_540_054).abs() < 1e-14);
        for score in [-37.0, -20.0, -5.0, -1.0, -1e-3, 2.0] {
            assert!((quantile(cdf(score)) - score).abs() < 1e-13, "{score}");
        }
    }

    #[test]
    fn the_crps_is_the_integrated_squared_gap_between_the_distribution_function_and_a_step() {
        let (error, std, step) = (0.7, 1.3, 1e-3);
        let gap = |x: f64| cdf(x / std) - f64::from(x > error);
        let integral: f64 = (-10_000..10_000).map(|k| step * gap((f64::from(k) + 0.5) * step).powi(2)).sum();
        assert!((crps(error, std) - integral).abs() < 1e-6);
    }
}
