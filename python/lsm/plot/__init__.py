"""Plots, on matplotlib. Each takes `ax=` and returns the Axes that it drew on."""

from lsm.plot._maps import correlation, data, ellipses, parameter, prediction, uncertainty

__all__ = ["correlation", "data", "ellipses", "parameter", "prediction", "uncertainty"]
