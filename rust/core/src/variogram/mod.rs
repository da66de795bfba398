//! Sample variograms, global and local.
