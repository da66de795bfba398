"""Plots, on matplotlib. Each takes `ax=` and returns the Axes that it drew on."""

from lsm.plot._classes import reliability
from lsm.plot._lattice import lattice, lattice_correlation
from lsm.plot._local import anchors, lag_grid, local_variogram
from lsm.plot._maps import correlation, data, ellipses, parameter, prediction, uncertainty
from lsm.plot._skewed import box_cox_profile, density, posterior
from lsm.plot._totals import grade_tonnage
from lsm.plot._validation import calibration, cross_validation, observed_predicted, standardized_errors
from lsm.plot._variograms import variogram, variogram_cloud, variogram_map

__all__ = [
    "anchors",
    "box_cox_profile",
    "calibration",
    "correlation",
    "cross_validation",
    "data",
    "density",
    "ellipses",
    "grade_tonnage",
    "lag_grid",
    "lattice",
    "lattice_correlation",
    "local_variogram",
    "observed_predicted",
    "parameter",
    "posterior",
    "prediction",
    "reliability",
    "standardized_errors",
    "uncertainty",
    "variogram",
    "variogram_cloud",
    "variogram_map",
]
