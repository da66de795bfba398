"""Variograms of data: sample variograms, their maps, and local variograms."""

from lsm._variograms.local import find_anchors, local_variograms
from lsm._variograms.sample import variogram, variogram_map

__all__ = ["find_anchors", "local_variograms", "variogram", "variogram_map"]
