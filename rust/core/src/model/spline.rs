//! Cubic B-splines on a regular lattice. A node's weight is close to a Gaussian of 0.58 spacings,
//! the weights sum to one, and a coarse spline is exactly a finer one.

use serde::{Deserialize, Serialize};

use crate::geometry::{Matrix3, Point, Points, dot, transform};

/// A lattice over a box, level beyond it. Node values are stored with the last axis fastest.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Spline {
    frame: Matrix3,
    low: Point,
    sides: Point,
    /// Zero along an axis that is not used.
    cells: [usize; 3],
}

impl Spline {
    /// Two cells along the longest of the first `axes` axes of `frame`.
    pub(crate) fn coarsest(points: &Points, frame: Matrix3, axes: usize) -> Self {
        let (low, high) = points.like(points.iter().map(|point| transform(&frame, point)).collect()).bounds();
        let sides = [0, 1, 2].map(|axis| if axis < axes { high[axis] - low[axis] } else { 0.0 });
        let longest = sides.iter().copied().fold(0.0, f64::max);
        // No ratio of whole numbers, so that rounding decides nothing on a grid.
        let cells = sides.map(|side| {
            usize::from(side > 1e-6 * longest) + usize::from(side > std::f64::consts::FRAC_1_SQRT_2 * longest)
        });
        Self { frame, low, sides, cells }
    }

    /// Whether a stored lattice could have come from [`Self::coarsest`] and [`Self::finer`].
    pub(crate) fn is_sound(&self) -> bool {
        let has_cells =
            |axis: usize| self.cells[axis] == 0 || (self.cells[axis] < 1 << 20 && self.sides[axis] > 0.0);
        self.frame.iter().chain([&self.low, &self.sides]).flatten().all(|number| number.is_finite())
            && (0..3).all(has_cells)
    }

    pub(crate) fn finer(&self) -> Self {
        Self { cells: self.cells.map(|cells| 2 * cells), ..*self }
    }

    /// The lattice of a constant.
    pub(crate) const CONSTANT: Self =
        Self { frame: [[0.0; 3]; 3], low: [0.0; 3], sides: [0.0; 3], cells: [0; 3] };

    fn shape(&self) -> [usize; 3] {
        self.cells.map(|cells| if cells == 0 { 1 } else { cells + 3 })
    }

    pub(crate) fn node_count(&self) -> usize {
        self.shape().into_iter().fold(1, usize::saturating_mul)
    }

    /// The number of axes in use.
    pub(crate) fn axes(&self) -> i32 {
        self.cells.iter().map(|&cells| i32::from(cells > 0)).sum()
    }

    /// The variance of a spline with independent standard normal nodes, in the frequencies that a
    /// lattice with so many `halvings` of the cells can still hold.
    pub(crate) fn share_below(&self, halvings: usize) -> f64 {
        // Along one axis the squared gain at frequency ω is close to exp(−ω²/3).
        let highest = std::f64::consts::PI / 2f64.powi(halvings as i32);
        (libm::erf(highest / 3f64.sqrt()) * (0.75 / std::f64::consts::PI).sqrt()).powi(self.axes())
    }

    /// The number of the cell that holds `point`.
    pub(crate) fn cell(&self, point: &Point) -> usize {
        (0..3).filter(|&axis| self.cells[axis] > 0).fold(0, |number, axis| {
            // Off a whole number, so that rounding decides nothing on a grid.
            let cell = (self.position(axis, point) + 1e-4) as usize;
            number * self.cells[axis] + cell.min(self.cells[axis] - 1)
        })
    }

    /// In cells from the low side.
    #[inline(always)]
    fn position(&self, axis: usize, point: &Point) -> f64 {
        ((dot(&self.frame[axis], point) - self.low[axis]) / self.sides[axis]).clamp(0.0, 1.0)
            * self.cells[axis] as f64
    }

    /// Calls `visit` with each node that has weight at `point`, and that weight.
    #[inline(always)]
    pub(crate) fn visit(&self, point: &Point, mut visit: impl FnMut(usize, f64)) {
        let along = |axis: usize| {
            if self.cells[axis] == 0 {
                return (0, [1.0; 4], 1);
            }
            let position = self.position(axis, point);
            let cell = (position as usize).min(self.cells[axis] - 1);
            let t = position - cell as f64;
            let u = 1.0 - t;
            let inner = |t: f64| 4.0 + t * t * (3.0 * t - 6.0);
            (cell, [u * u * u, inner(t), inner(u), t * t * t].map(|weight| weight * (1.0 / 6.0)), 4)
        };
        let (x, y, z, shape) = (along(0), along(1), along(2), self.shape());
        for (k, z_weight) in z.1[..z.2].iter().enumerate() {
            for (i, x_weight) in x.1[..x.2].iter().enumerate() {
                for (j, y_weight) in y.1[..y.2].iter().enumerate() {
                    visit(
                        ((x.0 + i) * shape[1] + y.0 + j) * shape[2] + z.0 + k,
                        x_weight * z_weight * y_weight,
                    );
                }
            }
        }
    }

    pub(crate) fn at<const N: usize>(&self, values: &[[f64; N]], point: &Point) -> [f64; N] {
        let mut total = [0.0; N];
        self.visit(point, |node, weight| add_weighted(&mut total, weight, &values[node]));
        total
    }

    /// The values on [`Self::finer`] that give the same function.
    pub(crate) fn refine<const N: usize>(&self, values: Vec<[f64; N]>) -> Vec<[f64; N]> {
        self.transfer(values, true)
    }

    /// The transpose of [`Self::refine`], which brings a gradient down from the finer lattice.
    pub(crate) fn coarsen<const N: usize>(&self, gradient: Vec<[f64; N]>) -> Vec<[f64; N]> {
        self.transfer(gradient, false)
    }

    fn transfer<const N: usize>(&self, mut values: Vec<[f64; N]>, to_finer: bool) -> Vec<[f64; N]> {
        let (coarse, fine) = (self.shape(), self.finer().shape());
        let (mut shape, goal) = if to_finer { (coarse, fine) } else { (fine, coarse) };
        for axis in (0..3).filter(|&axis| self.cells[axis] > 0) {
            let (outer, inner): (usize, usize) =
                (shape[..axis].iter().product(), shape[axis + 1..].iter().product());
            let mut next = vec![[0.0; N]; outer * goal[axis] * inner];
            for (from, to) in
                values.chunks_exact(shape[axis] * inner).zip(next.chunks_exact_mut(goal[axis] * inner))
            {
                for child in 0..fine[axis] {
                    let weights: &[f64] = if child % 2 == 0 { &[0.5, 0.5] } else { &[0.125, 0.75, 0.125] };
                    for (parent, &weight) in (child / 2..).zip(weights) {
                        let (source, target) = if to_finer { (parent, child) } else { (child, parent) };
                        for (total, value) in
                            to[target * inner..][..inner].iter_mut().zip(&from[source * inner..])
                        {
                            add_weighted(total, weight, value);
                        }
                    }
                }
            }
            (values, shape[axis]) = (next, goal[axis]);
        }
        values
    }
}

#[inline(always)]
pub(crate) fn add_weighted<const N: usize>(total: &mut [f64; N], weight: f64, values: &[f64; N]) {
    total.iter_mut().zip(values).for_each(|(total, value)| *total += weight * value);
}
