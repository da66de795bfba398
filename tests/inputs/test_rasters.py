"""A raster gives the same values as a GeoTIFF, a netCDF file or a DataArray."""

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RegularGridInterpolator

import lsm
from command_support import attempt, run
from lsm.io import read_samples, sample_raster, write_grid
from reading_support import GIVEN, kriging, survey, write_raster

CENTRES = np.arange(5.0, 100, 10)
CELLS = np.random.default_rng(0).normal(100, 10, (10, 10))
X, Y = np.random.default_rng(1).uniform(-2, 102, (2, 300))
TABLE = survey().assign(h=np.random.default_rng(2).normal(100, 10, 60))
FIT = kriging(covariates="h").fit(TABLE[["x", "y", "h"]], TABLE["v"])


def labelled(cells, **attributes):
    return xr.DataArray(cells, {"y": CENTRES[::-1], "x": CENTRES}, name="h", attrs=attributes)


def mean(source, spacing=4, **options):
    return FIT.grid(spacing, bounds=(0, 0, 100, 100), covariates={"h": source}, **options)["mean"]


def test_every_form_is_bilinear_inside_and_level_to_the_edge():
    expected = RegularGridInterpolator((CENTRES, CENTRES), CELLS[::-1])(np.clip(np.c_[Y, X], 5, 95))
    expected[(np.abs(np.c_[X, Y] - 50) > 50).any(axis=1)] = np.nan
    array = labelled(CELLS)
    array.T.to_netcdf("h.nc")
    shuffled = array.isel(x=[3, 1, 0, 2, 9, 8, 7, 4, 5, 6]).expand_dims("band")
    for source in (write_raster("h.tif", CELLS, size=10), "h.nc", array, array.T, array[::-1], shuffled):
        assert_allclose(sample_raster(source, X, Y), expected)
        assert_allclose(mean(source), mean(array))
        assert_allclose(mean(source, chunks=9), mean(array))
    assert mean(array).notnull().all()


def test_a_large_raster_is_read_in_tiles_with_the_same_result(monkeypatch):
    cells = np.add.outer(np.arange(100), np.arange(100)).astype("int16")
    cells[20:22, 20:22] = -32768
    x, y = np.append(X, 21), np.append(Y, 79)
    with pytest.warns(lsm.LsmWarning, match="-32768"):
        expected = sample_raster(write_raster("h.tif", cells), x, y)
    monkeypatch.setattr("lsm._inputs.rasters._TILE_CELLS", 2500)
    with pytest.warns(lsm.LsmWarning, match="-32768"):
        assert_array_equal(sample_raster("h.tif", x, y), expected)
    assert np.isnan(expected[-1])


@pytest.mark.parametrize("attributes", [{}, {"_FillValue": 95.5}, {"missing_value": 95.5}, {"nodata": 95.5}])
def test_a_masked_raster_on_the_maps_own_cells_loses_none(attributes):
    is_void = CELLS < 92
    found = mean(labelled(np.where(is_void, 95.5 if attributes else np.nan, CELLS), **attributes), 10)
    assert_allclose(found, mean(np.where(is_void, np.nan, CELLS)[::-1], 10))
    assert found.count() == (~is_void).sum()


@pytest.mark.parametrize("code", [-32768, -9999, 65535, 9.969209968386869e36, -3.4028235e38])
def test_a_void_without_a_tag_is_missing(code):
    is_void = CELLS < 92
    expected = sample_raster(labelled(np.where(is_void, np.nan, CELLS.astype("f4"))), X, Y)
    cells = np.where(is_void, code, CELLS).astype("f4")
    for source in (labelled(cells), write_raster("h.tif", cells, size=10)):
        with pytest.warns(lsm.LsmWarning, match="code for a missing value.*was taken as one"):
            assert_allclose(sample_raster(source, X, Y), expected)
        assert_allclose(sample_raster(source, X, Y, missing=code), expected)
        assert np.nanmax(np.abs(sample_raster(source, X, Y, keep_codes=True))) > 5000


def test_the_commands_codes_apply_to_rasters():
    TABLE.to_csv("a.csv", index=False)
    write_raster("h.tif", np.where(CELLS < 92, -500, CELLS), size=10)
    words = [
        "map",
        "a.csv",
        "--value",
        "v",
        *GIVEN,
        "--covariate",
        "h=h.tif",
        "--spacing",
        10,
        "-q",
        "-o",
        "-",
    ]
    assert "give --missing=-500" in run(*words).err
    done = run(*words, "--missing", -500, "--bounds", 0, 0, 100, 100)
    assert (done.err, done.table["mean"].isna().sum()) == ("", (CELLS < 92).sum())


@pytest.mark.parametrize(
    ("classes", "patch"), [([10, 30, 80], 4), ([1, 2, 3, 4], 1), ([0, 1], 2), (range(111, 523, 9), 4)]
)
def test_classes_are_never_interpolated(classes, patch):
    cells = np.kron(
        np.random.default_rng(0).choice(classes, (100 // patch,) * 2), np.ones((patch, patch), int)
    )
    path = write_raster("cover.tif", cells.astype("int16"))
    array = xr.DataArray(cells.astype(float), {"y": np.arange(99.5, 0, -1), "x": np.arange(0.5, 100)})
    x, y = TABLE["x"], TABLE["y"]
    expected = cells[(100 - y).astype(int), x.astype(int)]
    TABLE.to_csv("a.csv", index=False)
    assert_array_equal(read_samples("a.csv", "v", rasters={"cover": path}).X["cover"], expected)
    assert_array_equal(sample_raster(array, x, y), expected)
    assert (sample_raster(path, x, y, method="bilinear") != expected).any()


def test_whole_heights_are_interpolated():
    for side in (10, 100):
        path = write_raster("h.tif", np.add.outer(np.arange(side), 2 * np.arange(side)).astype("int16"))
        assert sample_raster(path, 3.75, 96.25) == 3.25 + 2 * 3.25


def test_a_data_array_without_coordinates():
    bare = xr.DataArray(CELLS, dims=("y", "x"))
    assert_allclose(mean(bare.T, 10), mean(CELLS, 10))
    with pytest.raises(lsm.LsmError, match="assign_coords"):
        mean(bare)


def test_a_raster_that_lies_elsewhere_or_has_several_maps():
    with pytest.warns(lsm.LsmWarning, match="covariate 'h' lies outside the grid"):
        assert mean(labelled(CELLS).assign_coords(x=CENTRES + 5000)).isnull().all()
    with pytest.raises(lsm.LsmError, match=r"\.isel\(time=0\)"):
        mean(labelled(CELLS).expand_dims(time=2))


def world(lon):
    lat = np.arange(90.0, -91, -2)
    axes = {"b": ("b", lat, {"units": "degrees_north"}), "a": ("a", lon, {"units": "degrees_east"})}
    return xr.DataArray(np.add.outer(np.sin(np.radians(lon)), lat), axes, ("a", "b"), "t")


@pytest.mark.parametrize("lon", [np.arange(360.0), np.arange(-179.5, 180), np.r_[170:180, -180:20.0]])
def test_longitudes_are_counted_either_way_and_projected_points_are_converted(lon):
    x, y = np.array([-0.4, 179.9, 3, 359.8, -175]), np.array([45.5, -20, 44, 0, 60])
    world(lon).to_netcdf("t.nc")
    for source in (world(lon), "t.nc"):
        assert_allclose(sample_raster(source, x, y), y + np.sin(np.radians(x)), atol=1e-4)
        projected = pyproj.Transformer.from_crs(4326, 32631, always_xy=True).transform(3, 44)
        assert_allclose(sample_raster(source, *projected, crs=32631), 44 + np.sin(np.radians(3)), atol=1e-4)


def test_a_world_raster_serves_a_grid_across_its_seam():
    table = survey(10, (-5, 45), ("lon", "lat")).assign(t=TABLE["h"])
    fit = kriging(300, covariates="t", geometry="sphere").fit(table[["lon", "lat", "t"]], table["v"])
    expected = fit.grid(1, covariates={"t": lambda p: p[:, 1] + np.sin(np.radians(p[:, 0]))})["mean"]
    for chunks in (None, 4):
        assert_allclose(
            fit.grid(1, covariates={"t": world(np.arange(360.0))}, chunks=chunks)["mean"], expected, atol=1e-5
        )


def test_a_netcdf_file_of_several_variables():
    steps = xr.concat([labelled(CELLS + 5), labelled(CELLS)], "time")
    xr.Dataset({"g": -labelled(CELLS), "h": labelled(CELLS), "steps": steps}).to_netcdf("c.nc")
    expected = sample_raster(labelled(CELLS), X, Y)
    for path, band in [("c.nc", "h"), ("c.nc", 2), ("c.nc:h", None), ("c.nc:steps:2", None)]:
        assert_allclose(sample_raster(path, X, Y, band=band), expected)
    with pytest.warns(lsm.LsmWarning, match="choose one as in c.nc:steps:1"):
        sample_raster("c.nc:steps", X, Y)
    survey().to_csv("a.csv", index=False)
    words = ["map", "a.csv", *GIVEN, "--spacing", 50, "-o", "-", "--covariate"]
    assert "choose one, as in c.nc:g" in attempt(*words, "k=c.nc").err
    assert run(*words, "k=c.nc:h").out == run(*words, "h=c.nc").out


def test_lsms_own_netcdf_follows_cf_and_keeps_its_crs():
    table = survey(1000, (180_000, 330_000)).assign(zinc=1.0)
    grid = (
        kriging(300).fit(table[["x", "y"]], table[["v", "zinc"]].rename(columns={"zinc": "Zn µg"})).grid(250)
    )
    write_grid(grid, "m.nc", crs=28992)
    with netCDF4.Dataset("m.nc") as file:
        axes = [name for name, variable in file.variables.items() if variable.dimensions == (name,)]
        assert {name: file[name].dtype.kind for name in axes} == {"y": "f", "x": "f"}
        assert file["mean"].coordinates == "replicate"
    for decode in (True, "all"):
        write_grid(xr.load_dataset("m.nc", decode_coords=decode), "m.tif")
        with rasterio.open("m.tif") as file:
            assert (file.crs.to_epsg(), file.descriptions[:2]) == (28992, ("mean_v", "mean_Zn µg"))
    write_grid(xr.load_dataset("m.nc")[["mean"]], "m.tif")
    with rasterio.open("m.tif") as file:
        assert file.crs.to_epsg() == 28992
    lon, lat = pyproj.Transformer.from_crs(28992, 4326, always_xy=True).transform(grid["x"][1], grid["y"][2])
    assert_allclose(sample_raster("m.nc:mean:1", lon, lat, crs=4326), grid["mean"][2, 1, 0], atol=1e-4)
    with rasterio.open("netcdf:m.nc:mean") as file:
        assert_allclose(file.read(1)[::-1], grid["mean"][..., 0])


def test_a_raster_in_other_units_that_covers_a_corner():
    with pytest.warns(lsm.LsmWarning, match="outside nearly all of the grid"):
        mean(labelled(CELLS).assign_coords(x=5 + CENTRES / 100, y=50 + CENTRES / 100))


def test_codes_in_arrays_in_targets_and_among_classes():
    with pytest.warns(lsm.LsmWarning, match="covariate 'h': -9999 looks like a code"):
        mean(np.where(CELLS < 92, -9999, CELLS), 10)
    with pytest.warns(lsm.LsmWarning, match=r"column 'h': -9999 looks like a code.*row 0"):
        FIT.predict([[50, 50, -9999]])
    with pytest.warns(lsm.LsmWarning, match="255 looks like a code"):
        sample_raster(labelled(np.digitize(CELLS, [92, 100, 108]).choose([255, 10, 30, 80])), X, Y)
