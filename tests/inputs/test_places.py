"""Places that cannot be meant get a message, and places that can get none."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import lsm
from command_support import attempt, run
from lsm.io import PolygonMask, mask_grid, read_samples
from reading_support import GIVEN, kriging, points, survey

UTM = survey(10_000, (500_000, 5_700_000))
FIT = kriging(3000).fit(UTM[["x", "y"]], UTM["v"])
GLOBE = survey(5, (10, 60), ("lon", "lat"))


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ((9.05, 51.5), "look like degrees"),
        ((505, 5705), "in kilometres, and the data in metres"),
        ((5_705_000, 505_000), "exchanged"),
        ((505_000 / 0.3048, 5_705_000 / 0.3048), "in feet"),
        ((920_000, 5_720_000), "only the trend"),
    ],
)
def test_targets_and_bounds_far_from_the_data(target, cause):
    with pytest.warns(lsm.LsmWarning, match=cause):
        FIT.predict([target])
    with pytest.warns(lsm.LsmWarning, match=f"the bounds lie far.*{cause}"):
        FIT.grid(0.01, bounds=(*target, *np.add(target, 0.05)))


def test_extrapolation_is_no_mistake():
    FIT.predict([[540_000, 5_730_000]])
    FIT.predict([[505_000, 5_705_000], [1e9, 1e9]])
    FIT.grid(20_000, bounds=(400_000, 5_600_000, 600_000, 5_800_000))


def test_a_target_at_the_origin_and_exchanged_degrees():
    with pytest.warns(lsm.LsmWarning, match=r"\(0, 0\) \(row 1\)"):
        FIT.predict([[505_000, 5_705_000], [0, 0], [506_000, 5_705_000]])
    fit = kriging(100, geometry="sphere").fit(GLOBE[["lon", "lat"]].to_numpy(), GLOBE["v"])
    with pytest.warns(lsm.LsmWarning, match="exchanged"):
        fit.predict([[62, 12]])
    fit.predict([[372, 62]])


def test_a_layer_in_degrees_needs_the_datas_crs():
    with pytest.raises(lsm.LsmError, match="to_crs"):
        FIT.predict(points([9.05], [51.5], crs=4326))
    table = GLOBE.rename(columns={"lon": "x", "lat": "y"})
    fit = kriging(2).fit(table[["x", "y"]], table["v"])
    assert_allclose(fit.predict(points([12], [62], crs=4326)), fit.predict([[12, 62]]))


def test_the_command_names_a_cure_for_points_and_masks_in_degrees():
    UTM.to_csv("a.csv", index=False)
    pd.DataFrame({"x": [9.05], "y": [51.5]}).to_csv("p.csv", index=False)
    geopandas.GeoSeries([shapely.box(9.02, 51.47, 9.1, 51.5)], crs=4326).to_file("m.gpkg")
    words, crs = ["map", "a.csv", *GIVEN, "--quiet", "-o", "-"], ["--crs", "EPSG:32632"]
    assert "--at-crs" in run(*words, *crs, "--at", "p.csv").err
    assert run(*words, *crs, "--at", "p.csv", "--at-crs", "EPSG:4326").err == ""
    assert "give the data's with --crs" in attempt(*words, "--mask", "m.gpkg").err
    assert run(*words, *crs, "--mask", "m.gpkg", "--spacing", 1000).err == ""
    assert (
        "polygons of --mask lie far"
        in run(*words, "--crs", "EPSG:32631", "--mask", "m.gpkg", "--spacing", 1000).err
    )


def test_a_mask_is_converted_to_the_grids_crs():
    geopandas.GeoSeries([shapely.box(9.02, 51.47, 9.1, 51.5)], crs=4326).to_file("m.gpkg")
    grid = FIT.grid(500)
    expected = mask_grid(grid, PolygonMask("m.gpkg", crs=32632))["mean"]
    assert expected.count() > 50
    assert_allclose(mask_grid(grid.assign_attrs(crs="EPSG:32632"), PolygonMask("m.gpkg"))["mean"], expected)
    with pytest.warns(lsm.LsmWarning, match="different CRSs"):
        mask_grid(grid, PolygonMask("m.gpkg"))


@pytest.mark.parametrize(
    ("table", "place", "cause"),
    [
        (UTM, (0, 0), "GPS"),
        (UTM, (5_705_000, 505_000), "exchanged"),
        (UTM, (50_500, 5_705_000), "far from the other places"),
        (GLOBE, (0, 0), "GPS"),
        (survey(2, (-100, 40), ("lon", "lat")), (99, 41), "wrong sign"),
    ],
)
def test_a_stray_row_is_named(table, place, cause):
    table = table.copy()
    table.iloc[[3, 9], :2] = place
    table.to_csv("a.csv", index=False)
    with pytest.warns(lsm.LsmWarning, match=f"{cause}.*rows 5, 11.*--skip-rows 5,11"):
        read_samples("a.csv")
    assert len(read_samples("a.csv", skip_rows=[5, 11]).X) == 58
    with pytest.warns(lsm.LsmWarning, match=f"{cause}.*rows 3, 9"):
        kriging(100, geometry="sphere" if "lon" in table else "plane").fit(table.iloc[:, :2], table["v"])


def test_a_corner_at_the_origin_and_a_second_site_are_no_strays():
    corner = survey()
    corner.iloc[0, :2] = 0
    for table in (corner, pd.concat([survey(), survey(corner=(1e5, 0), count=20)])):
        kriging().fit(table[["x", "y"]], table["v"])


def test_degrees_that_are_labelled_as_projected():
    survey(1, (9, 51)).to_csv("a.csv", index=False)
    with pytest.warns(lsm.LsmWarning, match="looks like degrees"):
        read_samples("a.csv", crs=32632)


def test_a_spacing_wider_than_the_map():
    fit = kriging(100, geometry="sphere").fit(GLOBE[["lon", "lat"]], GLOBE["v"])
    with pytest.warns(lsm.LsmWarning, match="spacing in degrees, such as 0.05"):
        fit.grid(10)
    assert fit.grid(5, bounds=(10, 60, 15, 65))["mean"].size == 1


def test_bounds_in_metres_on_the_sphere():
    fit = kriging(100, geometry="sphere").fit(GLOBE[["lon", "lat"]], GLOBE["v"])
    with pytest.raises(lsm.LsmError, match="give the bounds in degrees"):
        fit.grid(bounds=(5e5, 66e5, 6e5, 67e5))


def test_degrees_on_the_plane_get_a_warning_where_they_distort():
    X, y = GLOBE[["lon", "lat"]], GLOBE["v"]
    with pytest.warns(lsm.LsmWarning, match='only 0.4. of a degree north; pass geometry="sphere"'):
        kriging(2).fit(X, y)
    with pytest.warns(lsm.LsmWarning, match="seam"):
        lsm.variogram((X + np.array([348, 120])) % 360 - 180, y)
    kriging(2, geometry="plane").fit(X, y)
    kriging(2).fit(X - [0, 60], y)


@pytest.mark.parametrize(("fitted", "used"), [("sphere", "plane"), ("plane", "sphere")])
def test_a_model_keeps_the_units_of_its_fit(fitted, used):
    X, y = GLOBE[["lon", "lat"]].to_numpy(), GLOBE["v"]
    model = lsm.variogram(X, y, geometry=fitted).fit(lsm.Exponential()) + lsm.Nugget(0.01)
    with pytest.warns(lsm.LsmWarning, match=f'fitted on the {fitted}.*pass geometry="{fitted}"'):
        lsm.Kriging(model, geometry=used).fit(X, y)
    lsm.Kriging(model, geometry=fitted).fit(X, y)
    if fitted == "sphere":
        lsm.Kriging(model).fit(X * [52, 111], y)


def test_the_model_of_a_saved_fit_keeps_its_units():
    X, y = GLOBE[["lon", "lat"]].to_numpy(), GLOBE["v"]
    lsm.Kriging(lsm.Exponential(), geometry="sphere").fit(X, y).save("m.lsm")
    with pytest.warns(lsm.LsmWarning, match="fitted on the sphere"):
        lsm.Kriging(lsm.load("m.lsm").model_).fit(X, y)


def test_a_typed_model_in_the_wrong_units():
    X, y = GLOBE[["lon", "lat"]] - [0, 60], GLOBE["v"]
    with pytest.warns(lsm.LsmWarning, match="seems to be in kilometres"):
        kriging(150).fit(X, y)
    with pytest.warns(lsm.LsmWarning, match="seems to be in degrees"):
        kriging(1.5, geometry="sphere").fit(X, y)


def test_heights_are_not_their_own_coordinate():
    table = survey()
    layer = points(table["x"], table["y"], table["v"])
    expected = kriging().fit(table[["x", "y"]], table["v"]).predict(table)
    assert_allclose(kriging().fit(layer, layer.geometry.z).predict(layer), expected)
    for X, y in [(layer, -np.log(table["v"])), (table.rename(columns={"v": "z"}), table["v"])]:
        with pytest.warns(lsm.LsmWarning, match=r"coordinate 'z' alone.*coordinates=\['x', 'y'\]"):
            kriging().fit(X, y)
        kriging(coordinates=["x", "y"]).fit(X, y)


def test_layers_that_only_claim_to_be_in_degrees():
    """As GeoJSON with no CRS does."""
    assert_allclose(FIT.predict(points(UTM["x"], UTM["y"], crs=4326)), FIT.predict(UTM[["x", "y"]]))
    plot = survey(120)
    fit = kriging().fit(plot[["x", "y"]], plot["v"])
    assert_allclose(fit.predict(points([20], [70], crs=4326)), fit.predict([[20, 70]]))
    geopandas.GeoSeries([shapely.box(10, 10, 70, 50)], crs=4326).to_file("m.geojson")
    assert mask_grid(fit.grid(10), PolygonMask("m.geojson"))["mean"].count() == 24
    plot.to_csv("a.csv", index=False)
    assert len(run("map", "a.csv", *GIVEN, "--mask", "m.geojson", "--spacing", 10, "--out", "-").table) == 24
    wide = survey(50_000, (-25_000, -25_000))
    with pytest.raises(lsm.LsmError, match="longitudes and latitudes"):
        kriging(9000).fit(wide[["x", "y"]], wide["v"]).predict(points([20], [70], crs=4326))


@pytest.mark.parametrize("count", [15, 30])
def test_two_surveys_that_were_joined(count):
    places = UTM[["x", "y"]].to_numpy()
    for second, cause in ((places[:count] / 1000, "kilometres"), (places[:count, ::-1], "exchanged")):
        with pytest.warns(lsm.LsmWarning, match=cause):
            kriging(3000).fit(np.vstack([second, places[count:]]), UTM["v"])
    for real in (places[:count] + 900_000, places[:count] * [-1, 1], places[:count] % 50):
        assert len(kriging(3000).fit(np.vstack([real, places[count:]]), UTM["v"]).predict(real)) == count
