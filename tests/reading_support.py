"""A small survey, and models that leave nothing to fit, for the tests of the reader."""

import geopandas
import numpy as np
import pandas as pd
import rasterio

import lsm

MODEL = lsm.Exponential(sill=0.25, scale=30) + lsm.Nugget(0.01)
GIVEN = ["--method", "kriging", "--model", repr(MODEL)]


def survey(side=100.0, corner=(0, 0), names=("x", "y"), count=60):
    """Places in a square, and values `v` near 6.5 that differ along the two axes."""
    unit = np.random.default_rng(0).random((count, 2))
    table = pd.DataFrame(unit * side + corner, columns=list(names))
    return table.assign(v=6.5 + np.sin(5 * unit[:, 0]) / 2 + unit[:, 1] ** 2)


def kriging(scale=30, **settings):
    return lsm.Kriging(lsm.Exponential(sill=0.25, scale=scale) + lsm.Nugget(0.01), **settings)


def points(*axes, crs=None, **columns):
    return geopandas.GeoDataFrame(columns, geometry=geopandas.points_from_xy(*axes), crs=crs)


def write_raster(path, cells, *, west=0, north=100, size=1, crs=None, **profile):
    transform = rasterio.Affine(size, 0, west, 0, -size, north)
    height, width = cells.shape
    with rasterio.open(path, "w", "GTiff", width, height, 1, crs, transform, cells.dtype, **profile) as file:
        file.write(cells, 1)
    return path


def centre_of(path):
    with rasterio.open(path) as file:
        return (file.bounds.left + file.bounds.right) / 2, (file.bounds.bottom + file.bounds.top) / 2
