//! A distribution whose quantile is a broken line in the normal score. Its moments and its CRPS have closed forms.

use std::f64::consts::{FRAC_2_SQRT_PI, SQRT_2};

use super::normal;

/// A normal score, with the normal distribution's cdf and density there.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Knot {
    pub score: f64,
    cdf: f64,
    density: f64,
}

impl Knot {
    /// Beyond this score the normal density is zero in double precision.
    const FARTHEST: f64 = 40.0;
    const LOWEST: Self = Self { score: -Self::FARTHEST, cdf: 0.0, density: 0.0 };
    const HIGHEST: Self = Self { score: Self::FARTHEST, cdf: 1.0, density: 0.0 };

    pub(crate) fn new(score: f64) -> Self {
        Self { score, cdf: normal::cdf(score), density: normal::density(score) }
    }
}

/// Two or more rising knots with values that never fall. The end segments go on, up to the limits.
#[derive(Clone, Copy)]
pub(crate) struct ScoreCurve<'a> {
    pub knots: &'a [Knot],
    pub values: &'a [f64],
    pub limits: [f64; 2],
}

/// The line through two points, at `x`.
fn along((x0, y0): (f64, f64), (x1, y1): (f64, f64), x: f64) -> f64 {
    if y0 == y1 { y0 } else { y0 + (y1 - y0) * ((x - x0) / (x1 - x0)) }
}

impl ScoreCurve<'_> {
    /// The ends of the segment that serves just below the knot `after`.
    fn segment(&self, after: usize) -> [(f64, f64); 2] {
        let end = after.clamp(1, self.knots.len() - 1);
        [end - 1, end].map(|at| (self.knots[at].score, self.values[at]))
    }

    pub(crate) fn at_score(&self, score: f64) -> f64 {
        let [start, end] = self.segment(self.knots.partition_point(|knot| knot.score < score));
        along(start, end, score).clamp(self.limits[0], self.limits[1])
    }

    /// The highest score whose quantile is at most `value`, and the quantile's slope there.
    pub(crate) fn score_of(&self, value: f64) -> (f64, f64) {
        let [start, end] = self.segment(self.values.partition_point(|own| *own <= value));
        let slope = (end.1 - start.1) / (end.0 - start.0);
        match value {
            _ if value < self.limits[0] => (f64::NEG_INFINITY, 0.0),
            _ if value >= self.limits[1] => (f64::INFINITY, 0.0),
            _ if slope == 0.0 => (if value < start.1 { f64::NEG_INFINITY } else { f64::INFINITY }, 0.0),
            _ => (start.0 + (value - start.1) / slope, slope),
        }
    }

    /// Leaves out any probability that lies on one value.
    pub(crate) fn density(&self, value: f64) -> f64 {
        let (score, slope) = self.score_of(value);
        if slope > 0.0 { normal::density(score) / slope } else { 0.0 }
    }

    /// Calls `visit(start, end, a, b)` for each stretch on which the quantile less `origin` is `a + b · score`.
    /// No stretch passes through `origin`.
    fn stretches(&self, origin: f64, visit: &mut impl FnMut(&Knot, &Knot, f64, f64)) {
        let (last, [low, high]) = (self.knots.len() - 1, self.limits.map(|limit| limit - origin));
        for index in 1..=last {
            let [(x0, y0), (x1, y1)] = self.segment(index);
            let slope = (y1 - y0) / (x1 - x0);
            let intercept = y0 - origin - slope * x0;
            let mut start = if index == 1 { Knot::LOWEST } else { self.knots[index - 1] };
            let end = if index == last { Knot::HIGHEST } else { self.knots[index] };
            let mut piece =
                |start: &Knot, end: &Knot| match intercept + slope * 0.5 * (start.score + end.score) {
                    middle if middle < low => visit(start, end, low, 0.0),
                    middle if middle > high => visit(start, end, high, 0.0),
                    _ => visit(start, end, intercept, slope),
                };
            for level in [low, 0f64.clamp(low, high), high] {
                let crossing = (level - intercept) / slope;
                if start.score < crossing && crossing < end.score {
                    let knot = Knot::new(crossing);
                    piece(&start, &knot);
                    start = knot;
                }
            }
            piece(&start, &end);
        }
    }

    /// The mean and the standard deviation.
    pub(crate) fn moments(&self) -> (f64, f64) {
        let (median, mut first, mut second) = (self.at_score(0.0), 0.0, 0.0);
        self.stretches(median, &mut |start, end, a, b| {
            let (mass, moment) = (end.cdf - start.cdf, start.density - end.density);
            let square = mass + start.score * start.density - end.score * end.density;
            first += a * mass + b * moment;
            second += a * a * mass + 2.0 * a * b * moment + b * b * square;
        });
        ((median + first).clamp(self.limits[0], self.limits[1]), (second - first * first).max(0.0).sqrt())
    }

    /// Twice the quantile loss, integrated over all probabilities.
    pub(crate) fn crps(&self, observed: f64) -> f64 {
        if observed.is_infinite() {
            return f64::INFINITY;
        }
        // An antiderivative of z Φ(z) φ(z).
        let weighted =
            |knot: &Knot| 0.25 * FRAC_2_SQRT_PI * normal::cdf(SQRT_2 * knot.score) - knot.cdf * knot.density;
        let mut total = 0.0;
        self.stretches(observed, &mut |start, end, a, b| {
            let mass = end.cdf - start.cdf;
            if a + b * 0.5 * (start.score + end.score) > 0.0 {
                total += a * mass + b * (start.density - end.density);
            }
            total -= a * 0.5 * mass * (end.cdf + start.cdf) + b * (weighted(end) - weighted(start));
        });
        (2.0 * total).max(0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn closed_forms_match_a_sum_over_quantiles() {
        let knots = [-1.0, -0.2, 0.5, 1.0, 2.0].map(Knot::new);
        let curve = ScoreCurve { knots: &knots, values: &[-1.0, 1.0, 1.0, 3.0, 8.0], limits: [0.0, 9.0] };
        let levels = (0..200_000).map(|step| (f64::from(step) + 0.5) / 2e5);
        let average = |of: &dyn Fn(f64, f64) -> f64| {
            levels.clone().map(|level| of(level, curve.at_score(normal::quantile(level)))).sum::<f64>() / 2e5
        };
        let (mean, std) = curve.moments();
        assert!((mean - average(&|_, value| value)).abs() < 1e-5);
        assert!((std * std - average(&|_, value| (value - mean).powi(2))).abs() < 1e-5);
        for observed in [-2.0, 0.0, 0.4, 1.0, 5.0, 9.0, 11.0] {
            let loss =
                |level: f64, value: f64| 2.0 * (value - observed) * (f64::from(value > observed) - level);
            assert!((curve.crps(observed) - average(&loss)).abs() < 1e-5);
            let share = average(&|_, value| f64::from(value <= observed));
            assert!((normal::cdf(curve.score_of(observed).0) - share).abs() < 1e-4);
        }
    }
}
