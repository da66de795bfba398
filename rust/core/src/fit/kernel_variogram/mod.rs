//! Locally stationary models from kernel variograms (Fouedjio, Desassis and Rivoirard 2016).
//!
//! [`KernelVariogram::fit`] does everything. Its steps are [`find_anchors`](crate::variogram::find_anchors),
//! [`local_variograms`](crate::variogram::local_variograms), [`fit_anchors`] and [`AnchorFits::smooth`].

mod anchor_fits;
pub(crate) mod folds;
mod method;
pub(crate) mod search;
mod separation;
mod smoothing;
mod steps;

pub use anchor_fits::{AnchorFit, AnchorFits, BoundHit, fit_anchors};
pub use method::{KernelVariogram, KernelVariogramFit, Scoring, Smoothing, TrendChoice};
