//! The limited-memory matrix written out, for problems with few parameters.

use super::DENSE_LIMIT;
use super::direction::LimitedMemoryHessian;
use crate::optimize::small::{Ldl, add_scaled, dot};

type Row = [f64; DENSE_LIMIT];

pub(super) struct DenseHessian {
    size: usize,
    memory: usize,
    /// Steps and their changes of gradient, oldest first.
    pairs: Vec<(Row, Row)>,
    matrix: [Row; DENSE_LIMIT],
    heading: Row,
    displacement: Row,
    factors: Ldl,
}

impl DenseHessian {
    pub(super) fn new(size: usize, memory: usize) -> Self {
        let zeros = Row::default();
        Self {
            size,
            memory,
            pairs: Vec::with_capacity(memory),
            matrix: [zeros; DENSE_LIMIT],
            heading: zeros,
            displacement: zeros,
            factors: Ldl::default(),
        }
    }

    fn set_diagonal(&mut self, theta: f64) {
        for (i, row) in self.matrix[..self.size].iter_mut().enumerate() {
            row.fill(0.0);
            row[i] = theta;
        }
    }

    fn times(&self, vector: &[f64]) -> Row {
        let mut product = Row::default();
        for (entry, row) in product.iter_mut().zip(&self.matrix[..self.size]) {
            *entry = dot(&vector[..self.size], row);
        }
        product
    }
}

fn padded(values: &[f64]) -> Row {
    let mut row = Row::default();
    row[..values.len()].copy_from_slice(values);
    row
}

impl LimitedMemoryHessian for DenseHessian {
    fn reset(&mut self, theta: f64) {
        self.pairs.clear();
        self.set_diagonal(theta);
    }

    fn learn(&mut self, step: &[f64], change: &[f64]) -> bool {
        if self.pairs.len() == self.memory {
            self.pairs.remove(0);
        }
        self.pairs.push((padded(step), padded(change)));
        self.set_diagonal(dot(change, change));
        let size = self.size;
        for (step, change) in &self.pairs {
            let image = self.times(step);
            let bend = dot(&step[..size], &image);
            if !(bend > 0.0 && bend.is_finite()) {
                return false;
            }
            let inverse = bend.recip();
            for (i, row) in self.matrix[..size].iter_mut().enumerate() {
                for j in 0..size {
                    row[j] += change[i] * change[j] - image[i] * image[j] * inverse;
                }
            }
        }
        true
    }

    fn start_path(&mut self, heading: &[f64]) -> f64 {
        self.heading = padded(heading);
        self.displacement.fill(0.0);
        dot(heading, &self.times(heading))
    }

    fn turn(&mut self, duration: f64, index: usize, _speed: f64, _travel: f64) -> [f64; 3] {
        add_scaled(&mut self.displacement, duration, &self.heading);
        let row = &self.matrix[index][..self.size];
        let entries = [dot(row, &self.displacement), dot(row, &self.heading), row[index]];
        self.heading[index] = 0.0;
        entries
    }

    fn minimize_free(&mut self, gradient: &[f64], held: &[bool], step: &mut [f64]) -> bool {
        // Rows and columns of the identity take the place of the held parameters'.
        let entry =
            |i: usize, j: usize| if held[i] || held[j] { f64::from(i == j) } else { self.matrix[i][j] };
        if !self.factors.factor(self.size, 0, entry) {
            return false;
        }
        step.iter_mut().zip(held).filter(|(_, held)| !**held).for_each(|(step, _)| *step = 0.0);
        let pull = self.times(step);
        for i in (0..self.size).filter(|&i| !held[i]) {
            step[i] = -gradient[i] - pull[i];
        }
        self.factors.solve(step);
        true
    }
}
