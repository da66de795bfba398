//! Multi-resolution lattice kriging.
