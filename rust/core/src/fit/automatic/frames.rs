//! Coordinates in which an anisotropic field is isotropic, so that all directions can be pooled.

use crate::geometry::{Anisotropy, Matrix3, Points, Symmetric, difference, transform};
use crate::model::{ModelSpec, Parameter, ScaleSpec, Structure, StructureSpec};

/// The places, and the map back from them to the user's coordinates.
#[derive(Clone)]
pub(crate) struct Frame {
    pub points: Points,
    /// `None` for the user's own coordinates.
    stretch: Option<Anisotropy>,
}

impl Frame {
    pub(crate) fn plain(points: &Points) -> Self {
        Self { points: points.clone(), stretch: None }
    }

    /// The frame in which `stretch` is a sphere of radius one.
    pub(crate) fn new(points: &Points, stretch: Anisotropy) -> Self {
        let (centre, whitening) = (points.center(), stretch.whitening());
        let moved = points.iter().map(|point| transform(&whitening, &difference(point, &centre)));
        Self { points: points.like(moved.collect()), stretch: Some(stretch) }
    }

    /// The numbers that were fitted to make this frame.
    pub(crate) fn parameters(&self) -> usize {
        let dimension = self.points.dimension();
        self.stretch.map_or(0, |_| dimension * (dimension + 1) / 2 - 1)
    }

    /// Turns a structure that was fitted in this frame into the same one in the user's coordinates.
    pub(crate) fn restore(&self, structure: &mut Structure) {
        let Some(stretch) = &self.stretch else { return };
        let (dimension, axes) = (self.points.dimension(), stretch.axes());
        let scale = |axis: usize| stretch.scales().get(axis).copied().unwrap_or(1.0);
        let back: Matrix3 =
            std::array::from_fn(|row| std::array::from_fn(|axis| axes[axis][row] * scale(axis)));
        let matrix: Symmetric = structure.anisotropy.matrix(dimension).in_frame(&back);
        structure.anisotropy = Anisotropy::from_matrix(&matrix, dimension);
    }
}

/// `spec` with automatic scales, if it leaves every scale and angle wholly to the data. Such a model is the same in
/// any frame.
pub(crate) fn frame_free(spec: &ModelSpec, dimension: usize) -> Option<ModelSpec> {
    let is_free = |part: &StructureSpec| {
        let has_free_scales = match &part.scales {
            ScaleSpec::Axes(scales) => {
                scales.len() == dimension && scales.iter().all(|scale| *scale == Parameter::FREE)
            }
            scales => *scales == ScaleSpec::Auto,
        };
        has_free_scales && part.angles == [Parameter::FREE; 3] && part.family.has_covariance()
    };
    let automatic = |part: &StructureSpec| StructureSpec { scales: ScaleSpec::Auto, ..part.clone() };
    (!spec.structures.is_empty() && spec.structures.iter().all(is_free))
        .then(|| ModelSpec::new(spec.structures.iter().map(automatic).collect(), spec.nugget))
}
