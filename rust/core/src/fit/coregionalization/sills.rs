//! The best positive semi-definite sill matrices for given structures (Goulard and Voltz 1992).
//!
//! Sills are stored pairs by terms, and a matrix as its lower triangle by rows.

use faer::diag::Diag;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::{Mat, Par};

use super::moments::{LagSums, VariablePair};
use crate::optimize::small::{Ldl, dot};

/// The place of an entry in a lower triangle stored by rows.
pub(super) fn packed(a: usize, b: usize) -> usize {
    a.max(b) * (a.max(b) + 1) / 2 + a.min(b)
}

/// Workspace for finding the nearest positive semi-definite matrix.
pub(super) struct Clipper {
    matrix: Mat<f64>,
    vectors: Mat<f64>,
    values: Diag<f64>,
    scratch: MemBuffer,
    factors: Ldl,
}

impl Clipper {
    pub(super) fn new(size: usize) -> Self {
        let scratch =
            self_adjoint_evd_scratch::<f64>(size, ComputeEigenvectors::Yes, Par::Seq, Default::default());
        Self {
            matrix: Mat::zeros(size, size),
            vectors: Mat::zeros(size, size),
            values: Diag::zeros(size),
            scratch: MemBuffer::new(scratch),
            factors: Ldl::default(),
        }
    }

    /// Sets the negative eigenvalues to zero.
    pub(super) fn clip(&mut self, triangle: &mut [f64]) {
        let size = self.matrix.nrows();
        if self.factors.factor(size, 0, |a, b| triangle[packed(a, b)]) {
            return;
        }
        if self.factors.factor(size, size, |a, b| triangle[packed(a, b)]) {
            return triangle.fill(0.0);
        }
        for (a, b) in (0..size).flat_map(|a| (0..=a).map(move |b| (a, b))) {
            self.matrix[(a, b)] = triangle[packed(a, b)];
        }
        triangle.fill(0.0);
        let (values, vectors, stack) =
            (self.values.as_mut(), self.vectors.as_mut(), MemStack::new(&mut self.scratch));
        if self_adjoint_evd(self.matrix.as_ref(), values, Some(vectors), Par::Seq, stack, Default::default())
            .is_err()
        {
            return;
        }
        for k in (0..size).filter(|&k| self.values[k] > 0.0) {
            let vector = self.vectors.col_as_slice(k);
            for a in 0..size {
                let (row, factor) = (&mut triangle[packed(a, 0)..=packed(a, a)], self.values[k] * vector[a]);
                row.iter_mut().zip(vector).for_each(|(entry, other)| *entry += factor * other);
            }
        }
    }
}

/// Factors one pair's normal equations over the `live` terms, with a ridge at the level of rounding.
pub(super) fn factor_terms(factors: &mut Ldl, moments: &LagSums, pair: usize, live: &[usize]) -> bool {
    factors.factor(live.len(), 0, |r, s| {
        let entry = moments.gram(pair, live[r])[live[s]];
        if r == s { entry * (1.0 + 1e-13) + 1e-100 } else { entry }
    })
}

/// The terms whose matrix is not zero.
pub(super) fn live_terms(sills: &[f64], terms: usize) -> Vec<usize> {
    (0..terms).filter(|&term| sills.iter().skip(term).step_by(terms).any(|sill| *sill != 0.0)).collect()
}

pub(super) struct GoulardVoltz<'a> {
    moments: &'a LagSums<'a>,
    clipper: Clipper,
    triangle: Vec<f64>,
    /// For each term, the largest second derivative over the pairs.
    curvatures: Vec<f64>,
}

impl<'a> GoulardVoltz<'a> {
    pub(super) fn new(moments: &'a LagSums<'a>) -> Self {
        let pairs = moments.data.pairs.len();
        let curvature = |term| (0..pairs).map(|pair| moments.gram(pair, term)[term]).fold(1e-100, f64::max);
        Self {
            moments,
            clipper: Clipper::new(moments.data.spreads.len()),
            triangle: vec![0.0; pairs],
            curvatures: (0..moments.terms).map(curvature).collect(),
        }
    }

    /// Improves `sills` until a sweep gains less than `tolerance` of the cost. The cost never rises.
    pub(super) fn solve(&mut self, sills: &mut Vec<f64>, tolerance: f64, sweeps: usize) {
        let (terms, pairs) = (self.moments.terms, &self.moments.data.pairs);
        let squares =
            |pair: &VariablePair| pair.gamma.iter().zip(&pair.weights).map(|(g, w)| w * g * g).sum::<f64>();
        let at_zero: f64 = pairs.iter().map(|pair| 0.5 * pair.multiplicity() * squares(pair)).sum();
        let mut cost = at_zero + self.change(&vec![0.0; sills.len()], sills);
        for live in [live_terms(sills, terms), (0..terms).collect()] {
            let direct = self.clipped_least_squares(&live);
            let change = self.change(sills, &direct);
            if change < 0.0 {
                (*sills, cost) = (direct, cost + change);
            }
        }

        // Similar structures make plain sweeps slow, so each starts from an extrapolation of the last two
        // (Nesterov's), which is given up whenever it does harm.
        let (mut before, mut trial, mut streak) = (sills.clone(), sills.clone(), 0.0);
        for _ in 0..sweeps {
            let momentum = streak / (streak + 3.0);
            for ((trial, now), before) in trial.iter_mut().zip(sills.iter()).zip(&before) {
                *trial = now + momentum * (now - before);
            }
            self.sweep(&mut trial);
            let gain = -self.change(sills, &trial);
            if gain > 0.0 {
                std::mem::swap(&mut before, sills);
                std::mem::swap(sills, &mut trial);
                cost -= gain;
            }
            let stalled = gain <= tolerance * cost.max(1e-14 * at_zero);
            if stalled && (gain > 0.0 || streak == 0.0) {
                return;
            }
            streak = if gain > 0.0 { streak + 1.0 } else { 0.0 };
        }
    }

    /// One projected gradient step for each term in turn. With equal weights, each is the exact minimum.
    fn sweep(&mut self, sills: &mut [f64]) {
        let terms = self.moments.terms;
        for term in 0..terms {
            for (pair, (entry, sills)) in self.triangle.iter_mut().zip(sills.chunks_exact(terms)).enumerate()
            {
                let slope = dot(sills, self.moments.gram(pair, term)) - self.moments.products(pair)[term];
                *entry = sills[term] - slope / self.curvatures[term];
            }
            self.clip_into(sills, term);
        }
    }

    fn clip_into(&mut self, sills: &mut [f64], term: usize) {
        self.clipper.clip(&mut self.triangle);
        sills
            .iter_mut()
            .skip(term)
            .step_by(self.moments.terms)
            .zip(&self.triangle)
            .for_each(|(sill, entry)| *sill = *entry);
    }

    /// Each variogram fitted alone by the `live` terms, and each matrix clipped once. If none needs it, this is the answer.
    fn clipped_least_squares(&mut self, live: &[usize]) -> Vec<f64> {
        let (terms, mut factors) = (self.moments.terms, Ldl::default());
        let mut sills = vec![0.0; self.triangle.len() * terms];
        for (pair, sills) in sills.chunks_exact_mut(terms).enumerate() {
            let mut solution: Vec<f64> = live.iter().map(|&term| self.moments.products(pair)[term]).collect();
            if factor_terms(&mut factors, self.moments, pair, live) {
                factors.solve(&mut solution);
                live.iter().zip(solution).for_each(|(&term, sill)| sills[term] = sill);
            }
        }
        for &term in live {
            self.triangle
                .iter_mut()
                .zip(sills.chunks_exact(terms))
                .for_each(|(entry, sills)| *entry = sills[term]);
            self.clip_into(&mut sills, term);
        }
        sills
    }

    /// The rise in cost from one set of sills to another, free of the cancellation in a difference of costs.
    fn change(&self, from: &[f64], to: &[f64]) -> f64 {
        let (moments, terms) = (self.moments, self.moments.terms);
        let mut change = 0.0;
        for (pair, (from, to)) in from.chunks_exact(terms).zip(to.chunks_exact(terms)).enumerate() {
            for term in 0..terms {
                let gram = moments.gram(pair, term);
                let midway_slope = 0.5 * (dot(from, gram) + dot(to, gram)) - moments.products(pair)[term];
                change += moments.data.pairs[pair].multiplicity() * (to[term] - from[term]) * midway_slope;
            }
        }
        change
    }
}
