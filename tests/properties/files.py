"""Drivers for `lsm.io`. The files' contents are the business of fuzz/tables.py."""

import json

import numpy as np
import pandas as pd
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import lsm
from properties.odd import assert_finite, drives
from properties.problems import survey, targets

AXIS = np.array([0.125, 0.375, 0.625, 0.875])


def plane(x=AXIS, y=AXIS, values=None):
    values = np.add.outer(AXIS, 2 * AXIS) if values is None else values
    return xr.Dataset({"mean": (("y", "x"), values)}, coords={"x": x, "y": y})


def odd_plane(odd):
    parts = {"values": plane()["mean"].to_numpy(), "x": AXIS}
    name = odd.pick(*parts, None)
    spoiled = name and odd.spoil(parts[name])
    if isinstance(spoiled, np.ndarray) and spoiled.shape == parts[name].shape:
        return plane(**{name: spoiled})
    return plane().isel(x=slice(odd.pick(4, 1, 0)))


def square(odd):
    path = odd.folder / "square.geojson"
    corners = [[0.25, 0.25], [0.75, 0.25], [0.75, 0.75], [0.25, 0.75], [0.25, 0.25]]
    path.write_text(json.dumps({"type": "Polygon", "coordinates": [corners]}))
    return path


@drives("io.read_table", "io.read_samples", "io.read_targets")
def read(odd, name):
    X, y = survey()
    path, written = odd.folder / "table.csv", np.c_[X, y]
    pd.DataFrame(written, columns=["x", "y", "zinc"]).to_csv(path, index=False)
    options = dict.fromkeys(["sheet", "encoding", "separator", "decimal", "header_row", "censored"])
    options |= {"skip_rows": (), "missing": (), "keep_codes": False}
    # These functions take the options as **options, so one is spoiled here.
    option = odd.pick(None, *options)
    given = {"path": path} | ({option: odd.spoil(options[option])} if option else {})
    if name.endswith("table"):
        assert odd.call(lsm.io.read_table, **given).size
    elif name.endswith("samples"):
        samples = odd.call(lsm.io.read_samples, **given)
        assert_finite(samples.X, samples.y)
        assert np.isin(np.c_[samples.X, samples.y], written).all()
    else:
        found = odd.call(lsm.io.read_targets, coordinates=["x", "y"], **given).X.to_numpy()
        assert np.isin(found[~np.isnan(found)], written).all()


@drives("io.write_table")
def write_table(odd, name):
    table = odd.spoil(pd.DataFrame(targets(), columns=["x", "y"]))
    path = odd.folder / odd.pick("table.csv", "table.parquet")
    odd.call(lsm.io.write_table, keep="table", table=table, path=path)
    found = pd.read_csv(path, dtype=str) if path.suffix == ".csv" else pd.read_parquet(path)
    assert_array_equal(found.to_numpy(object).astype(float), table)


@drives("io.write_totals")
def write_totals(odd, name):
    table, path = (
        pd.DataFrame({"area": [1.0], "total": [2.0]}),
        odd.folder / odd.pick("sums.csv", "sums.gpkg"),
    )
    odd.call(lsm.io.write_totals, keep="path", table=table, path=path, zones=np.array([[0.0, 0, 1, 1]]))
    assert path.stat().st_size


@drives("io.write_grid")
def write_grid(odd, name):
    grid, path = (
        odd_plane(odd),
        odd.folder / f"grid.{odd.pick('csv', 'nc', 'tif', 'parquet', 'png', 'asc', 'vtk')}",
    )
    odd.call(lsm.io.write_grid, grid=grid, path=path)
    assert path.stat().st_size
    if path.suffix == ".csv":
        found = pd.read_csv(path, dtype=str)["mean"].to_numpy(object).astype(float)
        assert_array_equal(np.sort(found), np.sort(grid["mean"], axis=None))


@drives("io.GridBlocks")
def blocks(odd, name):
    grid, axes = plane(), {"x": odd.spoil(AXIS) if odd.pick(0, 1) else AXIS, "y": AXIS}
    made = odd.call(lsm.io.GridBlocks, axes=axes, compute=lambda start, stop: grid.isel(y=slice(start, stop)))
    lsm.io.write_grid(made, odd.folder / "grid.csv")
    assert_allclose(pd.read_csv(odd.folder / "grid.csv")["mean"], grid["mean"][::-1].to_numpy().ravel())


@drives("io.sample_raster")
def sample_raster(odd, name):
    lsm.io.write_grid(plane(), odd.folder / "plane.tif")
    inner = np.linspace(0.2, 0.8, 5)
    found = odd.call(lsm.io.sample_raster, path=odd.folder / "plane.tif", x=inner, y=inner[::-1])
    x, y = np.broadcast_arrays(*(np.asarray(odd.given[axis], float) for axis in "xy"))
    inside = (np.abs(x - 0.5) < 0.5001) & (np.abs(y - 0.5) < 0.5001)
    assert_allclose(found, np.where(inside, 2 * x.clip(*AXIS[::3]) + y.clip(*AXIS[::3]), np.nan))


@drives("io.NearData", "io.NearData.contains")
def near_data(odd, name):
    points, distance, places = targets(), 0.2, survey()[0]
    if name.endswith("contains"):
        found, places = odd.call(lsm.io.NearData(points, 0.2).contains, points=places), odd.given["points"]
    else:
        found = odd.call(lsm.io.NearData, points=points, distance=distance).contains(places)
        points, distance = odd.given["points"], odd.given["distance"]
    assert_array_equal(found, (cdist(places, points) <= distance).any(axis=1))


@drives("io.PolygonMask", "io.PolygonMask.contains")
def polygon_mask(odd, name):
    places = survey()[0]
    if name.endswith("contains"):
        found = odd.call(lsm.io.PolygonMask(square(odd)).contains, points=places)
        places = np.asarray(odd.given["points"])[:, :2]
    else:
        found = odd.call(lsm.io.PolygonMask, path=square(odd)).contains(places)
    # GeoJSON is in degrees, and so comes round again.
    near = np.abs(places[:, 0]) < 180
    assert_array_equal(found[near], (np.abs(places[near] - 0.5) <= 0.25).all(axis=1))


@drives("io.mask_grid")
def mask_grid(odd, name):
    grid, region = odd_plane(odd), lsm.io.NearData([[0.5, 0.5]], 0.3)
    odd.called.add("mask_grid")
    masked = lsm.io.mask_grid(*odd.pick((grid, region), (odd.spoil(1), region), (grid, odd.spoil(1))))
    assert_array_equal(masked["mean"], grid["mean"].where(np.hypot(grid.y - 0.5, grid.x - 0.5) <= 0.3))
