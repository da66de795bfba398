//! The Bayesian transformed Gaussian model.
