"""Plots, on matplotlib. Each takes `ax=` and returns the Axes that it drew on."""

from lsm.plot._lattice import lattice, lattice_correlation
from lsm.plot._maps import correlation, data, ellipses, parameter, prediction, uncertainty
from lsm.plot._validation import calibration, cross_validation, observed_predicted, standardized_errors

__all__ = [
    "calibration",
    "correlation",
    "cross_validation",
    "data",
    "ellipses",
    "lattice",
    "lattice_correlation",
    "observed_predicted",
    "parameter",
    "prediction",
    "standardized_errors",
    "uncertainty",
]
