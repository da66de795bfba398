//! The scales of a structure and the directions that they lie along.

use serde::{Deserialize, Serialize};

use super::{Matrix3, Point, Symmetric, dot, transform};
use crate::{Error, Result};

/// Keeps the square of every scaled distance finite.
const SHORTEST_SCALE: f64 = 1e-100;

/// Turns a lag `d` into the distance `h = sqrt(dᵀ Σ⁻¹ d)`, with `Σ = R diag(scale²) Rᵀ`.
///
/// `R` turns counter-clockwise by the three angles, in degrees: about z, then the new y, then the
/// new x. An infinite scale gives zonal anisotropy.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "StoredAnisotropy", into = "StoredAnisotropy")]
pub struct Anisotropy {
    /// The last of the `count` scales fills the rest.
    scales: [f64; 3],
    count: usize,
    angles: [f64; 3],
}

#[derive(Serialize, Deserialize)]
struct StoredAnisotropy {
    scales: Vec<f64>,
    angles: [f64; 3],
}

impl TryFrom<StoredAnisotropy> for Anisotropy {
    type Error = Error;
    fn try_from(stored: StoredAnisotropy) -> Result<Self> {
        Self::new(&stored.scales, stored.angles)
    }
}

impl From<Anisotropy> for StoredAnisotropy {
    fn from(anisotropy: Anisotropy) -> Self {
        Self { scales: anisotropy.scales().to_vec(), angles: anisotropy.angles }
    }
}

impl Anisotropy {
    /// One scale for isotropy in any dimension, or one for each axis. Angles that the number of
    /// scales has no use for are dropped.
    pub fn new(scales: &[f64], angles: [f64; 3]) -> Result<Self> {
        ensure!((1..=3).contains(&scales.len()), "scale needs 1 to 3 numbers, not {}", scales.len());
        ensure!(scales.iter().all(|&scale| scale > 0.0), "scale must be positive, not {scales:?}");
        ensure!(
            scales.iter().all(|&scale| scale >= SHORTEST_SCALE),
            "scale must be at least {SHORTEST_SCALE:e}, not {scales:?}; change the coordinates' units"
        );
        ensure!(scales.iter().any(|scale| scale.is_finite()), "at least one scale must be finite");
        ensure!(angles.iter().all(|angle| angle.is_finite()), "angle must be finite, not {angles:?}");
        Ok(Self::unchecked(scales, angles))
    }

    pub(crate) fn unchecked(scales: &[f64], angles: [f64; 3]) -> Self {
        let count = scales.len();
        let angles = match count {
            1 => [0.0; 3],
            2 => [angles[0], 0.0, 0.0],
            _ => angles,
        };
        Self { scales: std::array::from_fn(|axis| scales[axis.min(count - 1)]), count, angles }
    }

    /// The scales, as given.
    pub fn scales(&self) -> &[f64] {
        &self.scales[..self.count]
    }

    /// The angle, the dip and the roll, in degrees.
    pub fn angles(&self) -> [f64; 3] {
        self.angles
    }

    pub(crate) fn is_isotropic(&self) -> bool {
        self.scales.iter().all(|&scale| scale == self.scales[0])
    }

    /// The direction of each scale, as rows: `Rᵀ`.
    pub(crate) fn axes(&self) -> Matrix3 {
        let [(sa, ca), (sb, cb), (sc, cc)] = self.angles.map(|angle| angle.to_radians().sin_cos());
        [
            [ca * cb, sa * cb, -sb],
            [ca * sb * sc - sa * cc, sa * sb * sc + ca * cc, cb * sc],
            [ca * sb * cc + sa * sc, sa * sb * cc - ca * sc, cb * cc],
        ]
    }

    /// The map after which distance is Euclidean.
    pub(crate) fn whitening(&self) -> Matrix3 {
        let axes = self.axes();
        std::array::from_fn(|axis| axes[axis].map(|entry| entry / self.scales[axis]))
    }

    /// The scaled distance `h` of a lag.
    pub fn distance(&self, lag: &Point) -> f64 {
        let whitened = transform(&self.whitening(), lag);
        dot(&whitened, &whitened).sqrt()
    }

    /// Σ, with 1 on the diagonal beyond `dimension`.
    pub(crate) fn matrix(&self, dimension: usize) -> Symmetric {
        let squares =
            std::array::from_fn(|axis| if axis < dimension { self.scales[axis].powi(2) } else { 1.0 });
        Symmetric::from_eigen(squares, &self.axes())
    }

    /// The canonical form of Σ's first `dimension` axes.
    pub(crate) fn from_matrix(matrix: &Symmetric, dimension: usize) -> Self {
        let (squares, axes) = matrix.eigen();
        Self::from_axes(&squares.map(f64::sqrt)[..dimension], &axes)
    }

    /// The same metric with the longest scale first, the angle and the roll in [0, 180), and the
    /// dip in [−90, 90].
    pub fn canonical(&self) -> Self {
        Self::from_axes(self.scales(), &self.axes())
    }

    fn from_axes(scales: &[f64], axes: &Matrix3) -> Self {
        let mut order = [0, 1, 2];
        order[..scales.len()].sort_by(|&a, &b| scales[b].total_cmp(&scales[a]));
        let half_turn = |radians: f64| {
            let degrees = radians.to_degrees().rem_euclid(180.0);
            if degrees > 180.0 - 1e-9 { 0.0 } else { degrees + 0.0 }
        };
        let (first, second) = (axes[order[0]], axes[order[1]]);
        let angle = half_turn(first[1].atan2(first[0]));
        let (sine, cosine) = angle.to_radians().sin_cos();
        let forward = first[0] * cosine + first[1] * sine;
        let dip = (-first[2] * forward.signum()).atan2(forward.abs()).to_degrees() + 0.0;
        let unrolled = Self::unchecked(&[1.0; 3], [angle, dip, 0.0]).axes();
        let roll = half_turn(dot(&second, &unrolled[2]).atan2(dot(&second, &unrolled[1])));
        let sorted = order.map(|axis| scales[axis.min(scales.len() - 1)]);
        Self::unchecked(&sorted[..scales.len()], [angle, dip, roll])
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn the_canonical_form_keeps_every_distance(
            scales in prop::collection::vec(0.1..10.0, 2..=3),
            angles in prop::array::uniform3(-400.0..400.0),
            mut lag in prop::array::uniform3(-1.0..1.0),
        ) {
            lag[scales.len()..].fill(0.0);
            let given = Anisotropy::new(&scales, angles).unwrap();
            for same in [given.canonical(), Anisotropy::from_matrix(&given.matrix(scales.len()), scales.len())] {
                prop_assert!((same.distance(&lag) - given.distance(&lag)).abs() < 1e-9);
                prop_assert!(same.scales().is_sorted_by(|a, b| a >= b));
                prop_assert!((0.0..180.0).contains(&same.angles()[0]));
            }
        }
    }
}
