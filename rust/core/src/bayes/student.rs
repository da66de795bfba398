//! Student's distribution, tabulated for one number of degrees of freedom.

use std::f64::consts::PI;

use crate::numeric::table::{OctaveTable, Span};

/// A tail probability below this counts as zero.
const NEGLIGIBLE: f64 = 1e-30;

#[derive(Clone, Debug)]
pub(super) struct Student {
    freedom: f64,
    /// The upper tail at `t`, as a function of `1 + t`.
    table: OctaveTable,
    /// Whether there is mass beyond the table.
    is_heavy: bool,
}

impl Student {
    pub(super) fn new(freedom: usize) -> Self {
        let freedom = freedom as f64;
        let end = (4..=12).find(|power| upper_tail(freedom, f64::from((1 << power) - 1)) < NEGLIGIBLE);
        let span = Span { lowest_power: 0, highest_power: end.unwrap_or(12), bits: 5 };
        let values: Vec<f64> = span.nodes().map(|x| upper_tail(freedom, x - 1.0)).collect();
        Self { freedom, table: OctaveTable::new(span, &values), is_heavy: end.is_none() }
    }

    /// The probability of being below `t`, and the density there.
    #[inline(always)]
    pub(super) fn at(&self, t: f64) -> (f64, f64) {
        let (tail, slope) = self.table.get(1.0 + t.abs()).unwrap_or_else(|| self.far(t.abs()));
        // Without a branch, since near a median the processor cannot predict the sign.
        ((0.5 + 0.5f64.copysign(t)) - tail.copysign(t), -slope)
    }

    #[cold]
    fn far(&self, t: f64) -> (f64, f64) {
        if !self.is_heavy || t.is_nan() {
            return (0.0, 0.0);
        }
        let half = 0.5 * self.freedom;
        let log_density =
            libm::lgamma(half + 0.5) - libm::lgamma(half) - (half + 0.5) * (t * t / self.freedom).ln_1p();
        (upper_tail(self.freedom, t), -log_density.exp() / (PI * self.freedom).sqrt())
    }

    /// To about nine digits: a start for a mixture's search.
    pub(super) fn quantile(&self, probability: f64) -> f64 {
        let (mut low, mut high) = (-40.0f64, 40.0f64);
        for _ in 0..40 {
            let middle = 0.5 * (low + high);
            *(if self.at(middle.sinh()).0 < probability { &mut low } else { &mut high }) = middle;
        }
        low.sinh()
    }
}

fn upper_tail(freedom: f64, t: f64) -> f64 {
    let square = t * t;
    if t < 1.5 {
        0.5 - 0.5 * puruspe::betai(0.5, 0.5 * freedom, square / (freedom + square))
    } else {
        0.5 * puruspe::betai(0.5 * freedom, 0.5, freedom / (freedom + square))
    }
}
