"""Variograms of data: sample variograms, their maps and clouds, and local variograms."""

from lsm._variograms.cloud import variogram_cloud
from lsm._variograms.given import variogram_from_lags
from lsm._variograms.local import find_anchors, local_variograms
from lsm._variograms.sample import variogram, variogram_map

__all__ = [
    "find_anchors",
    "local_variograms",
    "variogram",
    "variogram_cloud",
    "variogram_from_lags",
    "variogram_map",
]
