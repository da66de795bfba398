"""A grid's classes, from every kind of source."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import lsm
from lsm._grids.grid import Grid
from lsm._grids.lazy import by_one_model, lazy_layers
from lsm._inputs.data import read_data
from reading_support import write_raster

NUMBERS = np.array([[7, 1], [7, 1]])
NAMES = np.array([["fine sand", "clay"]] * 2)
CENTRES = {"y": [25.0, 75.0], "x": [25.0, 75.0]}
LEGEND = {1: "clay", 7: "fine sand"}
EXPECTED = np.tile([1.0, 1, 0, 0], (4, 1))


def codes_on_grid(source, classes=("clay", "fine sand"), lazily=False):
    table = pd.DataFrame({"x": [0, 100], "y": [0, 100], "soil": pd.Categorical(classes), "n": 5})
    data = read_data(table, [1, 2], covariates="soil", exposure="n", takes_classes=True)
    grid = Grid.over(data.coordinates, data.columns, 25, None)

    def on_grid(part, covariates, _):
        soil, exposure = part.covariates(covariates, part.points()).T
        return part.dataset({"mean": soil, "std": exposure})

    if not lazily:
        return on_grid(grid, {"soil": source}, True)["mean"].to_numpy()
    layers = lazy_layers(grid, data, {"soil": source}, 3, lambda: by_one_model(on_grid, True))
    return layers["mean"].compute(scheduler="synchronous")


def cells(array):
    return array.repeat(2, 0).repeat(2, 1)


SOURCES = {
    "names": lambda: cells(NAMES),
    "numbers and a legend": lambda: (cells(NUMBERS), LEGEND),
    "lazy numbers": lambda: (dask.array.from_array(cells(NUMBERS), 2), LEGEND),
    "a function": lambda: lambda points: np.where(points[:, 0] < 50, "fine sand", "clay"),
    "a DataArray of names": lambda: xr.DataArray(NAMES, CENTRES),
    "CF flags": lambda: xr.DataArray(
        NUMBERS, CENTRES, attrs={"flag_values": [1, 7], "flag_meanings": "clay fine_sand"}
    ),
    "a file and a legend": lambda: (write_raster("soil.tif", NUMBERS.astype("uint8"), size=50), LEGEND),
}


@pytest.mark.parametrize("lazily", [False, True])
@pytest.mark.parametrize("kind", SOURCES)
def test_every_source_gives_the_same_classes(kind, lazily):
    assert_array_equal(codes_on_grid(SOURCES[kind](), lazily=lazily), EXPECTED)


def test_numbered_classes_need_no_legend_and_are_not_interpolated():
    assert_array_equal(codes_on_grid(xr.DataArray(NUMBERS, CENTRES), classes=(1, 7)), EXPECTED)
    assert_array_equal(codes_on_grid(cells(NUMBERS), classes=(1, 7), lazily=True), EXPECTED)


def test_one_class_everywhere():
    assert (codes_on_grid("fine sand") == 1).all()


def test_numbers_that_mean_no_class():
    with pytest.raises(lsm.LsmError, match="has no legend"):
        codes_on_grid(xr.DataArray(NUMBERS, CENTRES))
    with pytest.warns(lsm.LsmWarning, match="'code 7'"):
        assert_array_equal(codes_on_grid((cells(NUMBERS), {1: "clay"})), -EXPECTED)
