"""Names and geometries decide which axis is which."""

import sqlite3

import numpy as np
import pandas as pd
import polars
import pyarrow
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import lsm
from command_support import attempt, run
from lsm.io import NearData, read_samples, read_targets, write_grid
from reading_support import GIVEN, centre_of, kriging, points, survey

TABLE = survey(corner=(1000, 5000))
TILTED = lsm.Exponential(sill=0.25, scale=(60, 10), angle=20) + lsm.Nugget(0.01)
EXPECTED = lsm.Kriging(TILTED).fit(TABLE[["x", "y"]].to_numpy(), TABLE["v"])
PAIRS = [("x", "y"), ("Easting", "Northing"), ("E", "N"), ("Lon", "Lat"), ("x_utm32n", "y_utm32n")]
KINDS = {
    "pandas": lambda table: table,
    "polars": lambda table: polars.DataFrame(table.to_dict("list")),
    "arrow": pyarrow.table,
    "dict": lambda table: table.to_dict("list"),
    "records": lambda table: table.to_records(index=False),
}


@pytest.mark.parametrize(("east", "north"), PAIRS)
def test_the_order_of_the_columns_changes_nothing(east, north):
    table = survey(corner=(1000, 5000), names=(east, north))
    fit = lsm.Kriging(TILTED).fit(table[[north, east]], table["v"])
    bounds = (1000, 5000, 1100, 5050)
    assert_allclose(fit.grid(10, bounds=bounds)["mean"], EXPECTED.grid(10, bounds=bounds)["mean"])
    # An array is laid out as the fitted table was.
    for targets in (points([1020], [5070]), [[5070, 1020]]):
        assert_allclose(fit.predict(targets), EXPECTED.predict([[1020, 5070]]))


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_table_is_read_by_name(kind):
    fit = lsm.Kriging(TILTED).fit(KINDS[kind](TABLE[["y", "x"]]), TABLE["v"])
    assert_allclose(fit.predict(KINDS[kind](TABLE[["v", "x", "y"]])), EXPECTED.predict(TABLE[["x", "y"]]))


def test_columns_of_values_keep_their_labels_whatever_they_are_called():
    values = pd.DataFrame({"name": TABLE["v"], "crs": -TABLE["v"]})
    for y in (values, pyarrow.table(values)):
        assert list(kriging().fit(TABLE[["x", "y"]], y).grid(50)["replicate"]) == ["name", "crs"]


def test_a_depth_may_stand_first():
    table = TABLE.assign(depth=np.arange(60) % 7.0)
    fit = kriging().fit(table[["depth", "y", "x"]], table["v"])
    assert fit.grid(20)["mean"].dims == ("depth", "y", "x")


@pytest.mark.parametrize(("east", "north"), PAIRS[:2] + PAIRS[3:4])
def test_listed_coordinates_keep_their_order_and_the_map_still_lies_right(east, north):
    table = survey(corner=(1000, 5000), names=(east, north))
    fit = kriging(coordinates=[north, east]).fit(table, table["v"])
    assert_allclose(fit.predict([[5070, 1020]]), fit.predict(points([1020], [5070])))
    write_grid(fit.grid(10, bounds=(5000, 1000, 5100, 1100)), "map.tif")
    assert centre_of("map.tif") == (1050, 5050)


def test_the_command_maps_a_model_that_lists_latitude_first():
    table = survey(1, (10, 45), ("lon", "lat"))
    kriging(0.3, coordinates=["lat", "lon"], geometry="plane").fit(table, table["v"]).save("m.lsm")
    run(
        "predict", "m.lsm", "--crs", "EPSG:4326", "--bounds", 10, 45, 11, 46, "--spacing", 0.25, "-o", "m.tif"
    )
    assert centre_of("m.tif") == (10.5, 45.5)


def test_a_saved_model_remembers_that_its_y_runs_east():
    TABLE.to_csv("a.csv", index=False)
    run("fit", "a.csv", *GIVEN, "--x", "y", "--y", "x", "--out", "m.lsm")
    write_grid(lsm.load("m.lsm").grid(10, bounds=(5000, 1000, 5100, 1100)), "map.tif")
    assert centre_of("map.tif") == (5050, 1050)


def test_bounds_in_the_order_of_the_columns_still_serve():
    fit = kriging().fit(TABLE[["y", "x"]], TABLE["v"])
    with pytest.warns(lsm.LsmWarning, match="order of X's columns"):
        assert_allclose(fit.grid(50, bounds=(5000, 1000, 5100, 1100))["x"], [1025, 1075])


@pytest.mark.parametrize(("code", "corner"), [(31467, (8.5, 50)), (6677, (140.2, 35.3)), (3006, (15, 59))])
def test_a_crs_whose_first_axis_is_the_northing(code, corner):
    table = survey(0.1, corner)
    east, north = pyproj.Transformer.from_crs(4326, code, always_xy=True).transform(table["x"], table["y"])
    pd.DataFrame({"X": north, "Y": east, "v": table["v"]}).to_csv("surveyor.csv", index=False)
    pd.DataFrame({"X": east, "Y": north, "v": table["v"]}).to_csv("gis.csv", index=False)
    if code == 31467:
        for name in ("surveyor.csv", "gis.csv"):
            assert_allclose(read_samples(name, crs=code).X, np.c_[east, north])
            assert_allclose(read_targets(name, ["X", "Y"], data_crs=code).X, np.c_[east, north])
    else:
        # Around Japan's origin both orders are possible, and Sweden's axes are called N and E.
        with pytest.warns(lsm.LsmWarning, match="--x Y .*--y X"):
            read_samples("surveyor.csv", crs=code)
    samples = read_samples("surveyor.csv", crs=code, x="Y", y="X")
    write_grid(kriging(3000).fit(samples.X, samples.y).grid(500), "map.tif", crs=code)
    assert_allclose(centre_of("map.tif"), [east.mean(), north.mean()], atol=1500)


@pytest.mark.parametrize(
    ("east", "north", "geometry"),
    [
        ("Xlocation in meter", "Ylocation in meter", "plane"),
        ("coord_x_l93", "coord_y_l93", "plane"),
        ("Collar Easting MGA94", "Collar Northing MGA94", "plane"),
        ("VL_LONGITUDE", "VL_LATITUDE", "sphere"),
        ("ActivityLocation/LongitudeMeasure", "ActivityLocation/LatitudeMeasure", "sphere"),
    ],
)
def test_coordinates_with_longer_names(east, north, geometry):
    table = survey(10, names=(east, north))
    table[[north, "v", east]].assign(latitude_error=1, velocity_x=2, velocity_y=3).to_csv(
        "a.csv", index=False
    )
    samples = read_samples("a.csv", "v")
    assert (samples.coordinates, samples.geometry) == ((east, north), geometry)


def test_a_dataset_stored_as_lon_lat_is_written_north_up():
    lon, lat = np.arange(10, 14), np.array([45.0, 46])
    write_grid(xr.Dataset({"t": (("lon", "lat"), np.zeros((4, 2)))}, {"lon": lon, "lat": lat}), "map.tif")
    assert centre_of("map.tif") == (11.5, 45.5)


def test_named_columns_of_a_layer_are_not_its_geometry():
    table = survey(1000, (180_000, 330_000), ("E", "N"))
    layer = points(table["E"], table["N"], crs=28992, E=table["E"], N=table["N"])
    expected = kriging(300).fit(table[["E", "N"]], table["v"]).predict(table)
    in_degrees = layer.to_crs(4326)
    assert_allclose(
        kriging(300, coordinates=["E", "N"]).fit(in_degrees, table["v"]).predict(in_degrees), expected
    )
    # Columns that copy the geometry share its CRS, to which other points are converted.
    fit = kriging(300, coordinates=["E", "N"]).fit(layer, table["v"])
    assert_allclose(fit.predict(in_degrees.geometry), expected, atol=1e-4)


def test_points_at_one_depth():
    places = np.c_[TABLE[["x", "y"]], np.arange(60) % 7.0]
    fit = kriging().fit(points(*places.T), TABLE["v"])
    assert_allclose(fit.predict(points([1010], [5020], [3])), fit.predict([[1010, 5020, 3]]))


def test_projected_points_for_a_fit_on_the_sphere():
    table = survey(1, (10, 45), ("lon", "lat"))
    fit = kriging(geometry="sphere").fit(table[["lon", "lat"]].to_numpy(), table["v"])
    for targets in (
        points([10.2], [45.7], crs=4326).to_crs(32632),
        pd.DataFrame({"lat": [45.7], "lon": [10.2]}),
    ):
        assert_allclose(fit.predict(targets), fit.predict([[10.2, 45.7]]))


def test_the_distance_mask_reads_a_frame_by_name():
    assert NearData(TABLE[["y", "x"]], 30).contains([[1050, 5050], [5050, 1050]]).tolist() == [True, False]


@pytest.mark.parametrize("identifier", [0, -1])
def test_an_undefined_crs_is_none(identifier):
    table = survey(80)
    points(table["x"], table["y"], crs=4326, v=table["v"]).to_file("a.gpkg")
    with sqlite3.connect("a.gpkg") as database:
        for name in ("gpkg_contents", "gpkg_geometry_columns"):
            database.execute(f"update {name} set srs_id = {identifier}")
    database.close()
    samples = read_samples("a.gpkg")
    assert (samples.geometry, samples.crs) == ("plane", None)
    layer = pytest.importorskip("geopandas").read_file("a.gpkg")
    assert kriging().fit(layer.geometry, layer["v"]).grid(40).attrs == {"geometry": "plane", "spacing": 40}


def test_the_plane_overrides_the_names():
    survey(100, (1000, 1000), ("Lon", "Lat")).to_csv("local.csv", index=False)
    assert "--geometry plane" in attempt("map", "local.csv", *GIVEN, "-o", "-").err
    done = run("map", "local.csv", *GIVEN, "--geometry", "plane", "--at", "local.csv", "--json")
    assert (done.json["geometry"], done.json["crs"], done.json["warnings"]) == ("plane", None, [])
    assert_allclose(pd.DataFrame(done.json["predictions"])["mean"], survey()["v"], atol=0.1)
    survey(50, (0, 0), ("lon", "lat")).assign(depth=np.arange(60) % 6).to_csv("deep.csv", index=False)
    words = ["--value", "v", "--z", "depth", "--geometry", "plane", "--at", "deep.csv"]
    assert len(run("map", "deep.csv", *GIVEN, *words).table) == 60


def test_bounds_of_a_corner_or_a_plot_may_follow_the_columns():
    with pytest.warns(lsm.LsmWarning, match="order of X's columns"):
        corner = kriging().fit(TABLE[["y", "x"]], TABLE["v"]).grid(10, bounds=(5000, 1000, 5010, 1020))
    assert_allclose(corner["x"], [1005, 1015])
    plot = survey((200, 50))
    fit = kriging().fit(plot[["y", "x"]], plot["v"])
    assert fit.grid(50, bounds=(0, 0, 200, 50))["mean"].shape == (1, 4)
    with pytest.warns(lsm.LsmWarning, match="order of X's columns"):
        assert fit.grid(50, bounds=(0, 0, 50, 200))["mean"].shape == (1, 4)
    listed = kriging(coordinates=["x", "y"]).fit(plot[["y", "x"]], plot["v"])
    assert listed.grid(50, bounds=(0, 0, 50, 200))["mean"].shape == (4, 1)


@pytest.mark.parametrize("chunks", [None, 3])
def test_a_covariates_function_or_array_follows_the_columns(chunks):
    table = survey((200, 50)).assign(wave=lambda t: np.sin(t["x"] / 9))
    where = {"spacing": 10, "bounds": (0, 0, 200, 50), "chunks": chunks}
    east_first = kriging(covariates="wave").fit(table[["x", "y", "wave"]], table["v"])
    expected = east_first.grid(covariates={"wave": lambda p: np.sin(p[:, 0] / 9)}, **where)["mean"]
    cells = np.sin(expected["x"] / 9).broadcast_like(expected).to_numpy()
    for estimator in (kriging(covariates="wave"), lsm.Tiled(kriging(covariates="wave"))):
        fit = estimator.fit(table[["y", "x", "wave"]], table["v"])
        for wave in (lambda p: np.sin(p[:, 1] / 9), cells, cells.T):
            assert_allclose(fit.grid(covariates={"wave": wave}, **where)["mean"], expected)


def test_points_to_be_near_in_another_order_or_unit():
    grid, places = kriging().fit(TABLE[["y", "x"]], TABLE["v"]).grid(10), TABLE[["x", "y"]].to_numpy()
    expected = lsm.io.mask_grid(grid, NearData(places, 6))["mean"]
    assert 0 < expected.count() < expected.size
    with pytest.warns(lsm.LsmWarning, match="north first"):
        assert_allclose(lsm.io.mask_grid(grid, NearData(places[:, ::-1], 6))["mean"], expected)
    with pytest.warns(lsm.LsmWarning, match="kilometres"):
        lsm.io.mask_grid(grid, NearData(places / 1000, 6))


def test_targets_under_other_names():
    fit, x, y = kriging().fit(TABLE[["x", "y"]], TABLE["v"]), TABLE["x"], TABLE["y"]
    expected = fit.predict(TABLE[["x", "y"]])
    for kind in (pyarrow.table, pd.DataFrame):
        assert_allclose(fit.predict(kind({"Northing": y, "Easting": x})), expected)
    with pytest.warns(lsm.LsmWarning, match="'a', 'b' were taken as 'x', 'y'"):
        assert_allclose(fit.predict(pyarrow.table({"a": x, "b": y})), expected)
    for wrong in (pyarrow.table({"y": y, "b": x}), pd.DataFrame({"lon": x, "lat": y})):
        with pytest.raises(lsm.LsmError, match="needs one column 'x'"):
            fit.predict(wrong)


def test_the_third_column_of_an_arrow_table_stays_a_coordinate():
    table = TABLE[["x", "y"]].assign(level=np.arange(60.0))
    with pytest.warns(lsm.LsmWarning, match="taken as a coordinate"):
        fit = kriging().fit(pyarrow.table(table), TABLE["v"])
    assert_allclose(fit.predict(table), kriging().fit(table.to_numpy(), TABLE["v"]).predict(table.to_numpy()))


def test_the_command_says_how_it_takes_a_saved_model_that_lists_y_first():
    kriging(coordinates=["y", "x"]).fit(TABLE, TABLE["v"]).save("m.lsm")
    assert "'y', is taken to run east" in run("predict", "m.lsm", "--spacing", 50, "--out", "-").err
    TABLE.to_csv("a.csv", index=False)
    run("fit", "a.csv", *GIVEN, "--x", "y", "--y", "x", "--out", "m.lsm")
    for words in (["predict", "m.lsm"], ["map", "a.csv", *GIVEN, "--x", "y", "--y", "x"]):
        assert "warning" not in run(*words, "--spacing", 50, "--out", "-").err
