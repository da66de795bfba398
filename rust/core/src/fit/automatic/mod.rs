//! The automatic variogram fit.
