//! Locally stationary models from kernel variograms.
