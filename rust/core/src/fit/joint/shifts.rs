//! How the first structure and the nugget depart from their constant values at one place.

use crate::geometry::{Anisotropy, Geometry, Matrix3, Point, Symmetric, tangent_frame};

/// Added to log σ, log τ, the logarithm of the scales' geometric mean, and then the free entries
/// of the traceless part of ½ log Σ: two on the plane and five in space or on the sphere.
pub(super) type Shift = [f64; CHANNELS];

pub(super) const CHANNELS: usize = 8;
pub(super) const STD: usize = 0;
pub(super) const NOISE: usize = 1;
pub(super) const SCALE: usize = 2;
pub(super) const ANISOTROPY: usize = 3;

const THIRD_ROOT: f64 = 0.577_350_269_189_625_8;

/// The number of anisotropy channels among this many Cartesian axes.
pub(super) fn anisotropy_channels(axes: usize) -> usize {
    axes * (axes + 1) / 2 - 1
}

/// What a shift adds to log Σ.
pub(super) fn matrix_of(shift: &Shift, axes: usize) -> Symmetric {
    let [_, _, scale, stretch, xy, xz, yz, flatten] = shift.map(|value| 2.0 * value);
    let on = |axis: usize| if axis < axes { scale } else { 0.0 };
    let flatten = THIRD_ROOT * flatten;
    Symmetric([scale + stretch + flatten, xy, on(1) - stretch + flatten, xz, yz, on(2) - 2.0 * flatten])
}

/// The transpose of [`matrix_of`].
pub(super) fn shift_of(gradient: &Symmetric, axes: usize) -> Shift {
    let [xx, xy, yy, xz, yz, zz] = gradient.0;
    let trace = [xx, yy, zz][..axes].iter().sum();
    [0.0, 0.0, trace, xx - yy, 2.0 * xy, 2.0 * xz, 2.0 * yz, THIRD_ROOT * (xx + yy - 2.0 * zz)]
        .map(|value| 2.0 * value)
}

/// A matrix logarithm by its eigenvalues and eigenvectors.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Spectrum {
    logarithms: [f64; 3],
    squares: [f64; 3],
    axes: Matrix3,
}

impl Spectrum {
    /// Of a structure's own log Σ, which is zero beyond `dimension`.
    pub(super) fn of(anisotropy: &Anisotropy, dimension: usize) -> Self {
        let scales = anisotropy.scales();
        let squares = [0, 1, 2]
            .map(|axis| if axis < dimension { scales[axis.min(scales.len() - 1)].powi(2) } else { 1.0 });
        Self { logarithms: squares.map(f64::ln), squares, axes: anisotropy.axes() }
    }

    /// On the sphere only the tangent part of `logarithm` counts, and the radial scale is the
    /// geometric mean of the other two.
    pub(super) fn at(logarithm: &Symmetric, point: &Point, geometry: Geometry) -> Self {
        if geometry == Geometry::Plane {
            let (logarithms, axes) = logarithm.eigen();
            return Self { logarithms, squares: logarithms.map(f64::exp), axes };
        }
        let frame = tangent_frame(point);
        let (logarithms, turn) = tangent_part(&logarithm.in_frame(&frame)).eigen();
        let axes = turn.map(|axis| [0, 1, 2].map(|entry| (0..3).map(|k| axis[k] * frame[k][entry]).sum()));
        Self { logarithms, squares: logarithms.map(f64::exp), axes }
    }

    pub(super) fn logarithm(&self) -> Symmetric {
        Symmetric::from_eigen(self.logarithms, &self.axes)
    }

    pub(super) fn half_matrix(&self) -> Symmetric {
        Symmetric::from_eigen(self.squares.map(|square| 0.5 * square), &self.axes)
    }

    pub(super) fn log_determinant(&self) -> f64 {
        self.logarithms.iter().sum()
    }

    /// The divided difference of `exp` between two eigenvalues.
    fn growth(&self, i: usize, j: usize) -> f64 {
        let gap = self.logarithms[i] - self.logarithms[j];
        if gap.abs() < 1e-5 {
            0.5 * (self.squares[i] + self.squares[j])
        } else {
            (self.squares[i] - self.squares[j]) / gap
        }
    }

    /// From the gradients in Σ/2 and in log |Σ| to that in the logarithm given to [`Self::at`].
    pub(super) fn pull_back(
        &self,
        by_half_matrix: &Symmetric,
        by_log_determinant: f64,
        geometry: Geometry,
    ) -> Symmetric {
        let mut turned = by_half_matrix.in_frame(&self.axes);
        for (entry, (i, j)) in turned.0.iter_mut().zip(Symmetric::ENTRIES) {
            *entry = 0.5 * self.growth(i, j) * *entry + if i == j { by_log_determinant } else { 0.0 };
        }
        if geometry == Geometry::Sphere {
            let [xx, xy, yy, _, _, zz] = turned.0;
            turned.0 = [xx + 0.5 * zz, xy, yy + 0.5 * zz, 0.0, 0.0, 0.0];
        }
        turned.out_of_frame(&self.axes)
    }

    /// From a gradient in log Σ to that in Σ⁻¹.
    pub(super) fn by_metric(&self, by_logarithm: &Symmetric) -> Symmetric {
        by_logarithm
            .through_function(&self.axes, |i, j| -self.squares[i] * self.squares[j] / self.growth(i, j))
    }
}

fn tangent_part(matrix: &Symmetric) -> Symmetric {
    let [xx, xy, yy, ..] = matrix.0;
    Symmetric([xx, xy, yy, 0.0, 0.0, 0.5 * (xx + yy)])
}
