//! `Q⁻¹` and `log|Q|` for a regular level with one centre weight, from the sine transform.
//!
//! Along an axis of n nodes the eigenvectors are sines, and a product of two sines is a difference of
//! cosines. So an entry of `Q⁻¹` is `g(i − j) − g(i + j + 2)` along each axis, where g is the covariance
//! on a circle of 2(n + 1) nodes. On a periodic axis it is just `g(i − j)`.

use std::f64::consts::TAU;

use faer::Mat;
use ndarray::{Array3, Axis};
use rustfft::FftPlanner;
use rustfft::num_complex::Complex;

/// The frequencies along one axis. They and the lags are even, so only half a circle is kept, and then
/// one more place that holds zero.
struct Circle {
    nodes: usize,
    period: usize,
    has_ends: bool,
    is_used: bool,
}

impl Circle {
    fn half(&self) -> usize {
        self.period / 2
    }

    fn fold(&self, lag: usize) -> usize {
        lag.min(self.period - lag)
    }

    /// How many eigenvectors have frequency `k`.
    fn multiplicity(&self, k: usize) -> f64 {
        let is_extreme = k == 0 || 2 * k == self.period;
        if k > self.half() { 0.0 } else { f64::from(1 + u8::from(!is_extreme) - u8::from(self.has_ends)) }
    }

    /// The eigenvalue of the sum over a node's neighbours along this axis.
    fn eigenvalue(&self, k: usize) -> f64 {
        if self.is_used { 2.0 * (TAU * k as f64 / self.period as f64).cos() } else { 0.0 }
    }
}

pub(super) struct SineSpectrum {
    pub log_determinant: f64,
    shape: [usize; 3],
    axes: usize,
    covariance: Vec<f64>,
    /// For each axis, the offset in `covariance` by `|i − j|`.
    direct: [Vec<usize>; 3],
    /// The same by `i + j`.
    mirrored: [Vec<usize>; 3],
}

impl SineSpectrum {
    /// For a lattice of `shape` along its first `axes` axes, of which the first may be `periodic`.
    pub(super) fn new(shape: [usize; 3], axes: usize, periodic: bool, center_weight: f64) -> Self {
        let circles: [Circle; 3] = std::array::from_fn(|axis| {
            let (nodes, is_used) = (shape[axis], axis < axes);
            let has_ends = is_used && !(periodic && axis == 0);
            Circle { nodes, period: if has_ends { 2 * (nodes + 1) } else { nodes }, has_ends, is_used }
        });
        let sizes = circles.each_ref().map(|circle| circle.half() + 2);
        let [xs, ys, zs] = circles.each_ref().map(|circle| {
            (0..circle.half() + 2).map(|k| (circle.multiplicity(k), circle.eigenvalue(k))).collect::<Vec<_>>()
        });
        let mut log_determinant = 0.0;
        let mut table = Array3::from_shape_fn(sizes, |(i, j, k)| {
            let count = xs[i].0 * ys[j].0 * zs[k].0;
            if count == 0.0 {
                return 0.0;
            }
            let eigenvalue = center_weight - xs[i].1 - ys[j].1 - zs[k].1;
            log_determinant += 2.0 * count * eigenvalue.ln();
            eigenvalue.powi(-2)
        });
        let mut planner = FftPlanner::new();
        for (axis, circle) in circles.iter().enumerate().take(axes) {
            let transform = planner.plan_fft_forward(circle.period);
            let mut line = vec![Complex::default(); circle.period];
            for mut lane in table.lanes_mut(Axis(axis)) {
                line.iter_mut().enumerate().for_each(|(k, x)| *x = lane[circle.fold(k)].into());
                transform.process(&mut line);
                (0..=circle.half()).for_each(|lag| lane[lag] = line[lag].re / circle.period as f64);
            }
        }
        let strides = [sizes[1] * sizes[2], sizes[2], 1];
        let direct = std::array::from_fn(|axis| {
            (0..shape[axis]).map(|lag| circles[axis].fold(lag) * strides[axis]).collect()
        });
        let mirrored = std::array::from_fn(|axis| {
            let circle = &circles[axis];
            let place = |sum: usize| if circle.has_ends { circle.fold(sum + 2) } else { circle.half() + 1 };
            (0..2 * circle.nodes - 1).map(|sum| place(sum) * strides[axis]).collect()
        });
        Self { log_determinant, shape, axes, covariance: table.into_iter().collect(), direct, mirrored }
    }

    /// The lower triangle of `Q⁻¹` on `nodes`, numbered within the level, with half its diagonal.
    pub(super) fn halved(&self, nodes: impl Iterator<Item = usize>) -> Mat<f64> {
        let [width, height, _] = self.shape;
        let places: Vec<_> = nodes.map(|i| [i % width, i / width % height, i / (width * height)]).collect();
        let mut block = Mat::zeros(places.len(), places.len());
        for (j, a) in places.iter().enumerate() {
            for (entry, b) in block.col_as_slice_mut(j)[j..].iter_mut().zip(&places[j..]) {
                let images = |axis: usize| {
                    (self.direct[axis][a[axis].abs_diff(b[axis])], self.mirrored[axis][a[axis] + b[axis]])
                };
                let (x, y) = (images(0), images(1));
                let line = |at: usize| self.covariance[at + x.0] - self.covariance[at + x.1];
                let plane = |at: usize| line(at + y.0) - line(at + y.1);
                *entry = if self.axes < 3 {
                    plane(0)
                } else {
                    let z = images(2);
                    plane(z.0) - plane(z.1)
                };
            }
            block[(j, j)] *= 0.5;
        }
        block
    }
}
