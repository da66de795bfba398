"""The ways to fit a covariance."""
