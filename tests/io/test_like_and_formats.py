"""Grids like an existing raster, and ESRI ASCII and VTK files read back by other programs."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import lsm

pytestmark = pytest.mark.filterwarnings("error::lsm.LsmWarning")

MODEL = lsm.Exponential(sill=1, scale=300) + lsm.Nugget(0.1)
SOIL = lsm.datasets.meuse()[::4]
VALUES = np.log(SOIL["zinc"])
POINTS = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(SOIL["x"], SOIL["y"]), crs=28992)
NORTH_UP = rasterio.Affine(250, 0, 179_010, 0, -400, 333_020)


def template(path, transform=NORTH_UP, crs="EPSG:28992", nodata=-9999):
    cells = np.arange(1.5, 43.5).reshape(7, 6)
    cells[0, :2] = cells[5, 4] = -9999
    profile = {"width": 6, "height": 7, "count": 1, "dtype": "float32", "nodata": nodata}
    with rasterio.open(path, "w", transform=transform, crs=crs, **profile) as raster:
        raster.write(cells, 1)
    rows, columns = np.indices(cells.shape).reshape(2, -1)
    return np.column_stack(rasterio.transform.xy(transform, rows, columns)), (cells == -9999).ravel()


def assert_like(grid, path, expected, masked):
    lsm.io.write_grid(grid, path.with_name("map.tif"))
    with rasterio.open(path) as given, rasterio.open(path.with_name("map.tif")) as written:
        assert (written.shape, written.crs) == (given.shape, given.crs)
        assert_allclose(written.transform[:6], given.transform[:6], rtol=1e-10)
        assert_allclose(written.read(1).ravel(), np.where(masked, np.nan, expected))


@pytest.mark.parametrize("chunks", [None, 4])
@pytest.mark.parametrize("names", [["x", "y"], ["y", "x"]])
def test_the_cells_the_crs_and_the_mask_are_the_rasters(tmp_path, names, chunks):
    centres, masked = template(tmp_path / "dem.tif")
    fit = lsm.Kriging(MODEL, coordinates=names).fit(SOIL, VALUES)
    expected = fit.predict(pd.DataFrame(centres, columns=["x", "y"]))
    assert_like(fit.grid(like=tmp_path / "dem.tif", chunks=chunks), tmp_path / "dem.tif", expected, masked)


@pytest.mark.parametrize("make", [lsm.Kriging, lambda model: lsm.Tiled(lsm.Kriging(model))])
def test_a_raster_in_another_crs_keeps_its_own(tmp_path, make):
    path = tmp_path / "dem.tif"
    centres, masked = template(path, rasterio.Affine(0.005, 0, 5.73, 0, -0.004, 50.99), "EPSG:4326")
    fit = make(MODEL).fit(POINTS, VALUES)
    places = np.column_stack(pyproj.Transformer.from_crs(4326, 28992, always_xy=True).transform(*centres.T))
    for chunks in (None, 4):
        grid = fit.grid(like=path, chunks=chunks)
        assert grid["mean"].dims == ("lat", "lon")
        assert_like(grid, path, fit.predict(places), masked)


def test_a_raster_serves_as_template_and_covariate(tmp_path):
    path = tmp_path / "dem.tif"
    centres, masked = template(path)
    fit = lsm.Kriging(MODEL, covariates="elev").fit(SOIL[["x", "y", "elev"]], VALUES)
    expected = fit.predict(np.column_stack([centres, np.arange(1.5, 43.5)]))
    assert_like(fit.grid(like=path, covariates={"elev": path}), path, expected, masked)


def test_another_grid_or_array_is_a_template():
    fit = lsm.Kriging(MODEL).fit(POINTS, VALUES)
    grid = lsm.io.mask_grid(fit.grid(300), lsm.io.NearData(SOIL[["x", "y"]], 250))
    xr.testing.assert_allclose(fit.grid(like=grid), grid)
    xr.testing.assert_allclose(fit.grid(like=grid["std"][::-1].T), grid)
    X = np.random.default_rng(0).uniform(0, 900, (20, 3))
    solid = lsm.Kriging(MODEL).fit(X, X[:, 0])
    grid = solid.grid((200, 300, 450)).where(lambda cells: cells["x"] + cells["z"] < 1200)
    xr.testing.assert_allclose(solid.grid(like=grid), grid)


def test_templates_that_cannot_be_meant(tmp_path):
    fit, path = lsm.Kriging(MODEL).fit(SOIL[["x", "y"]], VALUES), tmp_path / "dem.tif"
    template(path, nodata=None)
    with pytest.warns(lsm.LsmWarning, match="its cells were left out"):
        assert fit.grid(like=path)["mean"].isnull().sum() == 3
    with pytest.raises(lsm.LsmError, match="no spacing or bounds"):
        fit.grid(10, like=path)
    with pytest.raises(lsm.LsmError, match="like must be"):
        fit.grid(like=np.ones((3, 3)))
    template(path, rasterio.Affine(250, 0, 9e5, 0, -400, 9e5))
    with pytest.warns(lsm.LsmWarning, match="far from all the data"):
        fit.grid(like=path)
    template(path, rasterio.Affine(250, 20, 179_010, 20, -400, 333_020))
    with pytest.raises(lsm.LsmError, match="rotated"):
        fit.grid(like=path)
    template(path, rasterio.Affine(0.005, 0, 5.73, 0, -0.004, 50.99), "EPSG:4326")
    with pytest.raises(lsm.LsmError, match="no CRS to convert"):
        fit.grid(like=path)


def in_strips(grid):
    axes = {name: grid[name].to_numpy() for name in grid["mean"].dims[::-1]}
    return lsm.io.GridBlocks(axes, lambda start, stop: grid.isel(y=slice(start, stop)), block_cells=15)


def test_gdal_reads_an_ascii_grid_for_each_band(tmp_path):
    grid = lsm.Kriging(MODEL).fit(POINTS, VALUES).grid(500, bounds=(179e3, 330e3, 181e3, 333e3))
    grid["mean"][0, 1], grid["mean"][2, 2] = np.nan, -9999
    lsm.io.write_grid(in_strips(grid), tmp_path / "map.asc")
    for name, file in {"mean": "map.asc", "std": "map_std.asc"}.items():
        with rasterio.open(tmp_path / file, DATATYPE="Float64") as raster:
            assert (raster.crs.to_epsg(), tuple(raster.bounds)) == (28992, (179e3, 330e3, 181e3, 333e3))
            cells = raster.read(1)
            assert_allclose(np.where(cells == raster.nodata, np.nan, cells)[::-1], grid[name], rtol=2e-7)
    del grid.attrs["crs"]
    lsm.io.write_grid(grid, tmp_path / "map.asc")
    assert sorted(file.name for file in tmp_path.iterdir()) == ["map.asc", "map_std.asc"]
    with pytest.raises(lsm.LsmError, match="square cells"):
        lsm.io.write_grid(grid.isel(y=slice(None, None, 2)), tmp_path / "map.asc")


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_meshio_reads_each_cell_of_a_vtk_file_in_its_place(tmp_path, dtype):
    meshio = pytest.importorskip("meshio")
    X = np.random.default_rng(0).uniform(0, 900, (20, 3))
    fit = lsm.Kriging(MODEL).fit(X, X[:, 0])
    grid = fit.grid((200, 150, 450))
    lsm.io.write_grid(in_strips(grid), tmp_path / "map.vtk", dtype=dtype)
    mesh = meshio.read(tmp_path / "map.vtk")
    mean, std = fit.predict(mesh.points[mesh.cells_dict["hexahedron"]].mean(axis=1), return_std=True)
    assert_array_equal(list(mesh.cell_data), ["mean", "std"])
    assert_allclose([each[0].ravel() for each in mesh.cell_data.values()], [mean, std], rtol=1e-6)
    with pytest.raises(lsm.LsmError, match=r"write VTK \(.vtk\)"):
        lsm.io.write_grid(grid, tmp_path / "map.asc")
