"""Covariance models and parameter fields."""
