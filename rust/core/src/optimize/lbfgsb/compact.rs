//! The limited-memory matrix in compact form, `B = θI − W M Wᵀ`, for problems with many parameters.
//!
//! `W = [Y S]` holds the changes of gradient and the steps, and `M⁻¹ = [[−I, Lᵀ/θ], [L/θ, SᵀS/θ]]`, with `L`
//! the part of `SᵀY` below the diagonal (Byrd, Nocedal and Schnabel 1994).

use super::direction::LimitedMemoryHessian;
use crate::optimize::small::{Ldl, add_scaled, dot};

/// Entries per block of a pass over `W`, so that the other operand stays in the first-level cache.
const BLOCK: usize = 1024;
/// Up to this many free parameters their Gram matrix is summed afresh, which is free of cancellation.
const FEW_FREE: usize = 64;

pub(super) struct CompactHessian {
    size: usize,
    memory: usize,
    theta: f64,
    /// The columns of `W`: every change of gradient, then every step, oldest first.
    columns: Vec<Vec<f64>>,
    /// `WᵀW`.
    gram: Vec<Vec<f64>>,
    middle: Ldl,
    reduced: Ldl,
    /// `Wᵀ heading` and `Wᵀ displacement` along the path to the Cauchy point.
    heading: Vec<f64>,
    displacement: Vec<f64>,
    turned: bool,
}

impl CompactHessian {
    pub(super) fn new(size: usize, memory: usize) -> Self {
        Self {
            size,
            memory,
            theta: 1.0,
            columns: Vec::new(),
            gram: Vec::new(),
            middle: Ldl::default(),
            reduced: Ldl::default(),
            heading: Vec::new(),
            displacement: Vec::new(),
            turned: false,
        }
    }

    /// `Wᵀv` for each of `vectors`, in one pass over `W`.
    fn project<const N: usize>(&self, vectors: [&[f64]; N]) -> [Vec<f64>; N] {
        let mut products = [(); N].map(|()| vec![0.0; self.columns.len()]);
        for start in (0..self.size).step_by(BLOCK) {
            let block = start..self.size.min(start + BLOCK);
            for (k, column) in self.columns.iter().enumerate() {
                for (product, vector) in products.iter_mut().zip(vectors) {
                    product[k] += dot(&column[block.clone()], &vector[block.clone()]);
                }
            }
        }
        products
    }

    fn row(&self, index: usize) -> Vec<f64> {
        self.columns.iter().map(|column| column[index]).collect()
    }

    /// An entry of the lower triangle of `M⁻¹`.
    fn middle_entry(&self, i: usize, j: usize) -> f64 {
        let pairs = self.columns.len() / 2;
        if i < pairs {
            -f64::from(i == j)
        } else if j >= pairs || i - pairs > j {
            self.gram[i][j] / self.theta
        } else {
            0.0
        }
    }

    /// `WᵀW` over the free parameters alone, by way of the held ones when those are fewer.
    fn free_gram(&self, held: &[bool]) -> Vec<Vec<f64>> {
        let free = held.iter().filter(|held| !**held).count();
        let subtract = free == self.size || free > FEW_FREE.max(self.size / 2);
        let rows: Vec<usize> = (0..self.size).filter(|&i| held[i] == subtract).collect();
        let part: Vec<Vec<f64>> =
            self.columns.iter().map(|column| rows.iter().map(|&i| column[i]).collect()).collect();
        let mut gram = self.gram.clone();
        for i in 0..part.len() {
            for j in 0..=i {
                let sum = dot(&part[i], &part[j]);
                gram[i][j] = if subtract { self.gram[i][j] - sum } else { sum };
                gram[j][i] = gram[i][j];
            }
        }
        gram
    }

    /// Takes a column out of `W` and `WᵀW`, and returns its storage.
    fn remove(&mut self, index: usize) -> Vec<f64> {
        self.gram.remove(index);
        for row in &mut self.gram {
            row.remove(index);
        }
        self.columns.remove(index)
    }
}

impl LimitedMemoryHessian for CompactHessian {
    fn reset(&mut self, theta: f64) {
        self.theta = theta;
        self.columns.clear();
        self.gram.clear();
        self.middle = Ldl::default();
    }

    fn learn(&mut self, step: &[f64], change: &[f64]) -> bool {
        let full = self.columns.len() == 2 * self.memory;
        let storage = if full { [self.remove(self.memory), self.remove(0)] } else { Default::default() };
        let pairs = self.columns.len() / 2 + 1;
        let places = [pairs - 1, 2 * pairs - 1];
        for ((mut column, values), place) in storage.into_iter().zip([change, step]).zip(places) {
            column.clear();
            column.extend_from_slice(values);
            self.columns.insert(place, column);
            self.gram.iter_mut().for_each(|row| row.insert(place, 0.0));
            self.gram.insert(place, vec![0.0; self.columns.len()]);
        }
        for (products, place) in self.project([change, step]).into_iter().zip(places) {
            self.gram.iter_mut().zip(&products).for_each(|(row, product)| row[place] = *product);
            self.gram[place] = products;
        }
        self.theta = self.gram[pairs - 1][pairs - 1];
        let mut middle = std::mem::take(&mut self.middle);
        let usable = middle.factor(2 * pairs, pairs, |i, j| self.middle_entry(i, j));
        self.middle = middle;
        usable
    }

    fn start_path(&mut self, heading: &[f64]) -> f64 {
        [self.heading] = self.project([heading]);
        self.displacement = vec![0.0; self.columns.len()];
        self.turned = false;
        let mut weighted = self.heading.clone();
        self.middle.solve(&mut weighted);
        self.theta * dot(heading, heading) - dot(&self.heading, &weighted)
    }

    fn turn(&mut self, duration: f64, index: usize, speed: f64, travel: f64) -> [f64; 3] {
        add_scaled(&mut self.displacement, duration, &self.heading);
        let row = self.row(index);
        let mut weighted = row.clone();
        self.middle.solve(&mut weighted);
        let entries = [
            self.theta * travel - dot(&weighted, &self.displacement),
            self.theta * speed - dot(&weighted, &self.heading),
            self.theta - dot(&weighted, &row),
        ];
        add_scaled(&mut self.heading, -speed, &row);
        self.turned = true;
        entries
    }

    fn minimize_free(&mut self, gradient: &[f64], held: &[bool], step: &mut [f64]) -> bool {
        let (width, theta) = (self.columns.len(), self.theta);
        let gram = self.free_gram(held);
        let mut reduced = std::mem::take(&mut self.reduced);
        if !reduced.factor(width, width / 2, |i, j| self.middle_entry(i, j) - gram[i][j] / theta) {
            return false;
        }

        // The held parameters' moves change the free ones' descent from `−g` to `−g + W pull`.
        let mut pull = vec![0.0; width];
        let mut descent = vec![0.0; self.size];
        for i in 0..self.size {
            if !held[i] {
                descent[i] = -gradient[i];
            } else if step[i] != 0.0 {
                add_scaled(&mut pull, step[i], &self.row(i));
            }
        }
        self.middle.solve(&mut pull);

        // Woodbury's identity inverts the free block of `B`.
        let [mut weights] = if self.turned { self.project([&descent]) } else { [self.heading.clone()] };
        weights.iter_mut().zip(&gram).for_each(|(weight, row)| *weight += dot(row, &pull));
        reduced.solve(&mut weights);
        self.reduced = reduced;
        for (block, descent) in descent.chunks_mut(BLOCK).enumerate() {
            for (k, column) in self.columns.iter().enumerate() {
                add_scaled(descent, pull[k] + weights[k] / theta, &column[block * BLOCK..]);
            }
        }
        for i in (0..self.size).filter(|&i| !held[i]) {
            step[i] = descent[i] / theta;
        }
        true
    }
}
