"""Masks across the date line, round a pole and on several continents."""

import geopandas
import numpy as np
import pytest
import shapely

import lsm
from command_support import run
from lsm.io import PolygonMask
from reading_support import GIVEN, survey


def mask(shapes, crs=4326, stored=None):
    layer = geopandas.GeoSeries(shapes, crs=crs)
    layer.to_crs(stored or crs).to_file("m.gpkg")
    return PolygonMask("m.gpkg", crs=4326)


@pytest.mark.parametrize("stored", [4326, 3857, 3832])
def test_islands_that_are_split_at_the_date_line(stored):
    area = mask([shapely.box(178, -19, 180, -17), shapely.box(-180, -19, -179, -17)], stored=stored)
    np.testing.assert_allclose(area.bounds, (178, -19, 181, -17))
    places = [[179, -18], [-179.5, -18], [180.5, -18], [-178, -18], [0, -18]]
    assert area.contains(places).tolist() == [True, True, True, False, False]


def test_the_map_of_such_islands_is_as_fine_as_any():
    table = survey(4, (177.5, -20), ("lon", "lat"))
    table.assign(lon=(table["lon"] + 180) % 360 - 180).to_csv("a.csv", index=False)
    mask([shapely.box(178, -19, 180, -17), shapely.box(-180, -19, -179, -17)])
    done = run("map", "a.csv", *GIVEN, "--mask", "m.gpkg", "--spacing", 0.5, "-o", "m.nc", "--json").json
    assert (done["grid"]["shape"], done["grid"]["nodata"], done["warnings"]) == ([4, 6], 0, [])


def test_a_polygon_that_is_not_split():
    with pytest.warns(lsm.LsmWarning, match="taken to cross the date line"):
        assert mask([shapely.box(178, -19, -179, -17)]).contains([[180, -18], [0, -18]]).tolist() == [
            True,
            False,
        ]
    island = shapely.Point(3_340_000, -2_000_000).buffer(200_000)
    assert mask([island], 3832, 4326).contains([[180, -18], [0, -18]]).tolist() == [True, False]


@pytest.mark.parametrize(
    "box", [(-180, -90, 180, 90), (-180, -5, 180, 5), (-170, -60, 179, 75), (0, -5, 360, 5)]
)
def test_a_wide_polygon_stays_wide(box):
    area = mask([shapely.box(*box)])
    assert area.bounds == box
    assert area.contains([[-100, 0], [0, 0], [260, 0], [170, 0]]).all()


@pytest.mark.parametrize(("crs", "pole"), [(3031, -1), (3413, 1)])
@pytest.mark.parametrize("stored", [None, 4326])
def test_a_ring_round_a_pole(crs, pole, stored):
    ring = shapely.Point(200_000, 100_000).buffer(2_000_000) - shapely.Point(0, 0).buffer(500_000)
    lon, lat = (
        each.ravel() for each in np.meshgrid(np.arange(-180, 360, 7.0), pole * np.array([60, 80, 88, 90]))
    )
    np.testing.assert_array_equal(mask([ring], crs, stored).contains(np.c_[lon, lat]), np.abs(lat) == 80)


def test_polygons_on_five_continents():
    boxes = np.array(
        [(-110, 30, -90, 45), (0, 40, 20, 55), (125, -30, 145, -20), (-70, -30, -50, -10), (15, -30, 30, -10)]
    )
    area = mask(shapely.box(*boxes.T), stored=3857)
    assert area.contains((boxes[:, :2] + boxes[:, 2:]) / 2).all()
    assert not area.contains([[-30, 0], [80, -25], [180, 40]]).any()
    np.testing.assert_allclose(area.bounds, (-110, -30, 145, 55))


def test_projected_points_in_polygons_from_all_over_the_globe():
    # The second lies across the equator on the far side, which a transverse Mercator tears from end to end.
    shapes = [shapely.box(8, 50, 10, 52), shapely.box(-175, -5, -165, 5), shapely.box(95, -5, 105, 5)]
    geopandas.GeoSeries(shapes, crs=4326).to_file("m.gpkg")
    inside = PolygonMask("m.gpkg", crs=32632).contains([[500_000, 5_650_000], [500_000, 4_000_000]])
    assert inside.tolist() == [True, False]
    geopandas.GeoSeries([shapely.box(-180, -90, 180, -70)], crs=4326).to_file("m.gpkg")
    cap = PolygonMask("m.gpkg", crs=3031)
    assert cap.contains([[0, 0], [0, -1e6], [1e6, 1e6], [2e6, 2e6]]).tolist() == [True, True, True, False]
    np.testing.assert_allclose(np.abs(cap.bounds), 2_194_494, rtol=1e-4)
