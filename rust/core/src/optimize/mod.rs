//! Bounded optimisers, as argmin solvers.
