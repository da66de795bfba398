//! Locally stationary models from kernel variograms (Fouedjio, Desassis and Rivoirard 2016).

mod anchor_fits;
mod smoothing;

pub use anchor_fits::{AnchorFit, AnchorFits, BoundHit, fit_anchors};
