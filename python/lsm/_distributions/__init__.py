"""Predictive distributions, and the transforms that skew them."""
