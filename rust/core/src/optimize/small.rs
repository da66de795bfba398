//! Vector sums and the symmetric systems, a few dozen rows at most, that the solvers meet at every step.

/// `a · b`, in eight running sums so that the compiler can use vector instructions.
#[inline(always)]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a_blocks, a_rest), (b_blocks, b_rest)) = (a.as_chunks::<8>(), b[..a.len()].as_chunks::<8>());
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    if a_blocks.is_empty() {
        return rest;
    }
    let mut sums = [0.0; 8];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        for lane in 0..8 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.iter().sum::<f64>() + rest
}

/// `sum += factor · term`.
#[inline(always)]
pub(crate) fn add_scaled(sum: &mut [f64], factor: f64, term: &[f64]) {
    for (sum, term) in sum.iter_mut().zip(term) {
        *sum += factor * term;
    }
}

/// `L D Lᵀ` without pivoting, in storage that is reused from one matrix to the next.
#[derive(Clone, Default)]
pub(crate) struct Ldl {
    size: usize,
    /// `L` below the diagonal and `1 / D` on it, by rows.
    entries: Vec<f64>,
}

impl Ldl {
    /// Factors the matrix whose lower triangle is `entry(row, column)`.
    ///
    /// Returns false unless the first `negative` pivots are negative and the others positive.
    pub(crate) fn factor(
        &mut self,
        size: usize,
        negative: usize,
        entry: impl Fn(usize, usize) -> f64,
    ) -> bool {
        self.size = size;
        self.entries.resize(size * size, 0.0);
        for i in 0..size {
            let (above, row) = self.entries.split_at_mut(i * size);
            for j in 0..i {
                row[j] = entry(i, j) - dot(&row[..j], &above[j * size..]);
            }
            let mut pivot = entry(i, i);
            for j in 0..i {
                let multiplier = row[j] * above[j * size + j];
                pivot -= multiplier * row[j];
                row[j] = multiplier;
            }
            if !pivot.is_normal() || (pivot < 0.0) != (i < negative) {
                return false;
            }
            row[i] = pivot.recip();
        }
        true
    }

    /// Of a positive definite matrix.
    pub(crate) fn log_determinant(&self) -> f64 {
        (0..self.size).map(|i| -self.entries[i * self.size + i].ln()).sum()
    }

    /// Replaces `vector` by the solution of the factored system.
    pub(crate) fn solve(&self, vector: &mut [f64]) {
        let size = self.size;
        for i in 0..size {
            vector[i] -= dot(&vector[..i], &self.entries[i * size..]);
        }
        for (i, value) in vector[..size].iter_mut().enumerate() {
            *value *= self.entries[i * size + i];
        }
        for i in (0..size).rev() {
            let solved = vector[i];
            add_scaled(&mut vector[..i], -solved, &self.entries[i * size..]);
        }
    }
}

/// An entry of a symmetric matrix that is given as its lower triangle, row by row.
#[inline(always)]
pub(crate) fn packed_entry(triangle: &[f64], i: usize, j: usize) -> f64 {
    triangle[crate::numeric::batch::row_start(i.max(j)) + i.min(j)]
}

/// The product of such a matrix with `vector`.
pub(crate) fn packed_times(triangle: &[f64], vector: &[f64]) -> Vec<f64> {
    let row =
        |i: usize| vector.iter().enumerate().map(|(j, value)| packed_entry(triangle, i, j) * value).sum();
    (0..vector.len()).map(row).collect()
}
