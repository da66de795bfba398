//! The cost as a function of scales, angles and shapes alone, with the best sill matrices put in.

use super::moments::LagSums;
use super::sills::{GoulardVoltz, factor_terms, live_terms};
use crate::fit::automatic::search::Objective;
use crate::fit::layout::Layout;
use crate::model::Model;
use crate::optimize::small::{Ldl, dot};

#[derive(Clone)]
pub(super) struct ProfiledCost<'a> {
    pub moments: LagSums<'a>,
    /// The sills of the lowest cost so far, pairs by terms. Each evaluation starts from them.
    pub sills: Vec<f64>,
    lowest: f64,
    /// The share of the cost that a sweep must gain, and the most sweeps of one evaluation.
    accuracy: (f64, usize),
}

impl<'a> ProfiledCost<'a> {
    pub(super) fn new(moments: LagSums<'a>) -> Self {
        let sills = vec![0.0; moments.data.pairs.len() * moments.terms];
        Self { moments, sills, lowest: f64::INFINITY, accuracy: (1e-6, 40) }
    }

    /// Solves for the sills closely from now on. Until then it is enough to tell good starts from bad.
    pub(super) fn sharpen(&mut self) {
        self.accuracy = (1e-11, 300);
    }

    /// One over the number of entries in a sill matrix, which makes the cost a mean over them.
    pub(super) fn share(&self) -> f64 {
        (self.moments.data.spreads.len() as f64).powi(-2)
    }
}

impl Objective for ProfiledCost<'_> {
    const PRECISION: f64 = 1e-8;

    fn restart(&self) -> Self {
        Self { lowest: f64::INFINITY, ..self.clone() }
    }

    /// The sills are at a minimum, so the gradient ignores their change. The matrix allows for it as if they
    /// were free of constraints (Kaufman 1975).
    fn expand(&mut self, layout: &Layout, model: &Model, gradient: &mut [f64], hessian: &mut [f64]) -> f64 {
        self.moments.evaluate(layout, model);
        let mut sills = self.sills.clone();
        GoulardVoltz::new(&self.moments).solve(&mut sills, self.accuracy.0, self.accuracy.1);
        let cost = self.share() * self.moments.cost(&sills);

        let (moments, terms, size) = (&self.moments, self.moments.terms, gradient.len());
        let (live, mut factors) = (live_terms(&sills, terms), Ldl::default());
        let mut unexplained = vec![0.0; size * size];
        for (index, (pair, sills)) in moments.data.pairs.iter().zip(sills.chunks_exact(terms)).enumerate() {
            if !pair.repeats {
                let solvable = factor_terms(&mut factors, moments, index, &live);
                let overlap =
                    |i: usize| live.iter().map(|&term| moments.gram(index, terms + i)[term]).collect();
                let overlaps: Vec<Vec<f64>> = (0..size).map(overlap).collect();
                for i in (0..size).filter(|_| solvable) {
                    let mut solved = overlaps[i].clone();
                    factors.solve(&mut solved);
                    for j in 0..size {
                        let whole = moments.gram(index, terms + i)[terms + j];
                        let rounding = if i == j { 1e-10 * whole } else { 0.0 };
                        unexplained[i * size + j] = whole - dot(&solved, &overlaps[j]) + rounding;
                    }
                }
            }
            for (i, &owner) in moments.owners.iter().enumerate() {
                let factor = self.share() * pair.multiplicity() * sills[owner];
                gradient[i] += factor * moments.products(index)[terms + i];
                for (j, &other) in moments.owners.iter().enumerate() {
                    hessian[i * size + j] += factor * sills[other] * unexplained[i * size + j];
                }
            }
        }
        if cost <= self.lowest {
            (self.sills, self.lowest) = (sills, cost);
        }
        cost
    }
}
