//! How the first structure and the nugget depart from their constant values at one place.

use crate::geometry::{Matrix3, Symmetric};

/// Added to log σ, log τ, the logarithm of the scales' geometric mean, and then the free entries
/// of the traceless part of ½ log Σ: two on the plane and five in space or on the sphere.
pub(super) type Shift = [f64; CHANNELS];

pub(super) const CHANNELS: usize = 8;
pub(super) const STD: usize = 0;
pub(super) const NOISE: usize = 1;
pub(super) const SCALE: usize = 2;
pub(super) const ANISOTROPY: usize = 3;
/// The last channel of the anisotropy, which lengthens the first two axes against the third.
pub(super) const FLATNESS: usize = 7;

/// The number of anisotropy channels among this many Cartesian axes.
pub(super) fn anisotropy_channels(axes: usize) -> usize {
    axes * (axes + 1) / 2 - 1
}

/// What a shift adds to log Σ.
pub(super) fn matrix_of(shift: &Shift, axes: usize) -> Symmetric {
    let [_, _, scale, stretch, xy, xz, yz, flatten] = shift.map(|value| 2.0 * value);
    let on = |axis: usize| if axis < axes { scale } else { 0.0 };
    let flatten = flatten / 3f64.sqrt();
    Symmetric([scale + stretch + flatten, xy, on(1) - stretch + flatten, xz, yz, on(2) - 2.0 * flatten])
}

/// The inverse of [`matrix_of`].
pub(super) fn shift_of(matrix: &Symmetric, axes: usize) -> Shift {
    let [xx, xy, yy, xz, yz, zz] = matrix.0;
    let mean = [xx, yy, zz][..axes].iter().sum::<f64>() / axes as f64;
    let mut shift = [0.0, 0.0, mean, 0.5 * (xx - yy), xy, xz, yz, (xx + yy - 2.0 * zz) / 12f64.sqrt()];
    shift[ANISOTROPY + anisotropy_channels(axes)..].fill(0.0);
    shift.map(|value| 0.5 * value)
}

/// The shift of one in one channel.
pub(super) fn unit(channel: usize) -> Shift {
    std::array::from_fn(|other| f64::from(other == channel))
}

/// A matrix log Σ by its eigenvalues and eigenvectors.
pub(super) struct Spectrum {
    axes: Matrix3,
    roots: [f64; 3],
    /// For each pair of eigenvalues a gap `g` apart, `sinh(g/2) / (g/2)`.
    gains: Matrix3,
}

impl Spectrum {
    pub(super) fn of(logarithm: &Symmetric) -> Self {
        let (logarithms, axes) = logarithm.eigen();
        let roots = logarithms.map(|value| (0.5 * value).exp());
        let gain = |i: usize, j: usize| {
            let gap = logarithms[i] - logarithms[j];
            if gap.abs() < 1e-5 { 1.0 } else { (roots[i] / roots[j] - roots[j] / roots[i]) / gap }
        };
        Self { axes, roots, gains: std::array::from_fn(|i| std::array::from_fn(|j| gain(i, j))) }
    }

    /// `Σ^½`.
    pub(super) fn root(&self) -> Symmetric {
        Symmetric::from_eigen(self.roots, &self.axes)
    }

    /// `Σ^−½`.
    pub(super) fn whitening(&self) -> Matrix3 {
        Symmetric::from_eigen(self.roots.map(f64::recip), &self.axes).full()
    }

    /// What a small `change` of log Σ adds to Σ, in whitened coordinates.
    pub(super) fn whitened(&self, change: &Symmetric) -> Symmetric {
        change.through_function(&self.axes, |i, j| self.gains[i][j])
    }
}
