"""Totals over zones, against closed forms, dense kriging and simulated truths."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.stats import norm

import lsm

pytestmark = pytest.mark.filterwarnings("error::lsm.LsmWarning")

MODEL = lsm.Exponential(sill=0.8, scale=25) + lsm.Nugget(0.2)
EARTH = 6371.0088
BOX = shapely.box(20, 30, 60, 50)


def survey(dimension=2, count=60):
    X = np.random.default_rng(3).uniform(0, 100, (count, dimension))
    X[:2] = [[0], [100]]
    return X, lsm.simulate(MODEL, X, random_state=4)[0]


def midpoints(low, high, count):
    axes = [a + (b - a) * (np.arange(count) + 0.5) / count for a, b in zip(low, high, strict=True)]
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(low))


def exact(function, X, **settings):
    """A fit that has next to no uncertainty about a linear function."""
    model = lsm.Exponential(sill=1e-12, scale=10)
    return lsm.Kriging(model, **{"trend": "linear"} | settings).fit(X, function(np.asarray(X)))


@pytest.fixture(scope="module")
def fit():
    return lsm.Kriging(MODEL).fit(*survey())


@pytest.fixture(scope="module")
def lognormal():
    X, y = survey()
    return lsm.Kriging(MODEL, transform=lsm.BoxCox(0)).fit(X, np.exp(y))


def test_a_boxs_mean_and_interval_are_those_of_dense_block_kriging():
    (X, y), cells = survey(), midpoints((20, 30), (60, 50), 30)
    covariance = lambda a, b: 0.8 * np.exp(-cdist(a, b) / 25)  # noqa: E731
    cross = covariance(X, cells).mean(axis=1)
    weights = np.linalg.solve(covariance(X, X) + 0.2 * np.eye(len(X)), cross)
    mean, std = weights @ y, np.sqrt(covariance(cells, cells).mean() - weights @ cross)
    row = lsm.Kriging(MODEL, trend=0.0).fit(X, y).totals([BOX], level=0.8, n=600).iloc[0]
    assert row["area"] == 800
    assert_allclose(row["mean"], mean, atol=1e-3)
    assert_allclose(row[["mean_lower", "mean_upper"]], norm.interval(0.8, mean, std), atol=0.2 * std)
    assert_allclose(
        row[["total", "total_lower", "total_upper"]], 800 * row[["mean", "mean_lower", "mean_upper"]]
    )


@pytest.mark.parametrize("include_noise", [True, False])
def test_a_lognormal_grade_tonnage_curve_follows_the_closed_form(fit, lognormal, include_noise):
    limits = np.array([2.0, 0.0, 0.7, 1e9])
    cells = midpoints((20, 30), (60, 50), 60)
    mean, std = fit.predict(cells, return_std=True, include_noise=include_noise)
    table = lognormal.totals(BOX, limits, include_noise=include_noise, n=200)
    grades = np.exp(mean + std**2 / 2)
    scores = (mean - np.log(limits[[0, 2], None])) / std
    shares, metal = norm.cdf(scores).mean(axis=1), (grades * norm.cdf(scores + std)).mean(axis=1)
    assert list(table["threshold"]) == list(limits)
    assert_allclose(table["mean"], grades.mean(), rtol=1e-3)
    assert_allclose(table["area_above"].iloc[[0, 2]], 800 * shares, rtol=2e-3)
    assert_allclose(table["mean_above"].iloc[[0, 2]], metal / shares, rtol=0.02)
    everything, nothing = table.iloc[1], table.iloc[3]
    for end in ("", "_lower", "_upper"):
        assert_allclose(everything[[f"area_above{end}", f"mean_above{end}"]], [800, everything[f"mean{end}"]])
        assert nothing[f"area_above{end}"] < 1e-50
        assert np.isnan(nothing[f"mean_above{end}"])


def test_intervals_cover_simulated_lognormal_fields():
    # Each column of y is a field of its own.
    X, cells = survey()[0], midpoints((0, 0), (100, 100), 66)
    fields = np.exp(lsm.simulate(MODEL, np.vstack([X, cells]), 16, random_state=8))
    zones = [(x, y, x + 50, y + 50) for x in (0, 50) for y in (0, 50)]
    fit = lsm.Kriging(MODEL, transform=lsm.BoxCox(0)).fit(X, fields[:, : len(X)].T)
    table = fit.totals(zones, 1.5, n=39, level=0.9)
    assert list(table["replicate"][:17]) == [*range(16), 0]
    inside = [((cells > zone[:2]) & (cells < zone[2:])).all(axis=1) for zone in zones]
    values = np.vstack([fields[:, len(X) :][:, rows] for rows in inside])
    truths = {"mean": values.mean(axis=1), "area_above": 2500 * (values > 1.5).mean(axis=1)}
    truths["mean_above"] = np.ma.masked_less(values, 1.5).mean(axis=1).data
    for name, truth in truths.items():
        assert 0.8 <= ((table[f"{name}_lower"] <= truth) & (truth <= table[f"{name}_upper"])).mean() < 0.99, (
            name
        )


def test_odd_shapes_have_their_own_area_and_centroid():
    shapes = {
        "frame": shapely.box(5, 5, 95, 75).difference(shapely.box(5.2, 5.5, 94.9, 74.9)),
        "sliver": shapely.Polygon([(1, 1), (99, 90), (99, 90.0001)]),
        "islands": shapely.MultiPolygon([shapely.box(0, 0, 1, 1), shapely.Point(90, 80).buffer(1)]),
        "speck": shapely.Point(40, 60).buffer(1e-5),
        "clockwise": shapely.Polygon([(10, 10), (10, 80), (40, 20), (90, 70), (70, 0)]),
    }
    table = exact(lambda X: 2 * X[:, 0] + X[:, 1], survey()[0]).totals(shapes, n=39)
    assert list(table.index) == list(shapes)
    assert_allclose(table["area"], [shape.area for shape in shapes.values()], rtol=1e-8)
    assert_allclose(table["mean"], [2 * s.centroid.x + s.centroid.y for s in shapes.values()], rtol=1e-3)


def test_overlapping_zones_add_up_and_their_order_and_units_change_nothing(fit):
    zones = geopandas.GeoSeries(
        [BOX, shapely.box(20, 30, 30, 50), shapely.box(30, 30, 60, 50)], index=[7, 8, 9]
    )
    table = fit.totals(zones, 0.0, n=39)
    assert_allclose(
        table.loc[7, ["total", "area_above"]], table.loc[[8, 9], ["total", "area_above"]].sum(), rtol=5e-3
    )
    pd.testing.assert_frame_equal(fit.totals(zones[::-1], 0.0, n=39)[::-1], table)
    X, y = survey()
    in_metres = lsm.Kriging(lsm.Exponential(sill=0.8, scale=25_000) + lsm.Nugget(0.2), n_jobs=1).fit(
        1000 * X, y
    )
    scaled = in_metres.totals(zones.scale(1000, 1000, origin=(0, 0)), 0.0, n=39)
    assert_allclose(scaled.filter(like="mean"), table.filter(like="mean"), rtol=1e-6)


def test_many_zones_are_summed_in_batches(lognormal):
    corners = midpoints((0, 0), (100, 100), 24)
    table = lognormal.totals(np.hstack([corners - 0.01, corners + 0.01]), level=0.5, n=9)
    assert_allclose(table["mean"], lognormal.predict(corners), rtol=1e-3)
    assert (table["mean_lower"] < table["mean_upper"]).all()


def test_areas_on_the_sphere_are_true_across_the_date_line_and_round_a_pole():
    X = np.random.default_rng(0).uniform((-180, -80), (180, 89), (80, 2))
    fit = lsm.Kriging(lsm.Exponential(sill=1e-12, scale=500), trend="linear", geometry="sphere")
    fit.fit(X, np.sin(np.radians(X[:, 1])))
    across = shapely.MultiPolygon([shapely.box(170, 0, 180, 60), shapely.box(-180, 0, -170, 60)])
    table = fit.totals([across, (170, 0, 190, 60), shapely.Polygon([(0, 0), (90, 0), (0, 60)])], 0.5, n=39)
    band = EARTH**2 * np.radians(20) * np.sin(np.radians(60))
    assert_allclose(table["area"], [band, band, EARTH**2 * 1.5 * 0.5], rtol=1e-6)
    assert_allclose(table["mean"][:2], np.sin(np.radians(60)) / 2, rtol=1e-4)
    assert_allclose(table["area_above"][:2], band * (1 - 0.5 / np.sin(np.radians(60))), rtol=1e-3)
    # An equal-area projection of the same sphere.
    cap = geopandas.GeoSeries([shapely.Point(0, 0).buffer(2e6, 64)], crs="+proj=laea +lat_0=90 +R=6371008.8")
    assert_allclose(fit.totals(cap, n=39)["area"], cap.area / 1e6, rtol=1e-4)


def test_zones_are_converted_to_the_datas_crs(tmp_path):
    X, y = survey()
    points = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(*(X + (180e3, 330e3)).T), crs=28992)  # noqa: RUF005
    zones = geopandas.GeoSeries([BOX], crs=28992).translate(180e3, 330e3)
    zones.to_crs(4326).to_file(tmp_path / "zones.gpkg")
    fit = lsm.Kriging(MODEL).fit(points, y)
    own, converted = (fit.totals(each, n=39)[["area", "mean"]] for each in (zones, tmp_path / "zones.gpkg"))
    assert_allclose(converted, own, rtol=2e-3)
    with pytest.raises(lsm.LsmError, match="no CRS to convert"):
        lsm.Kriging(MODEL).fit(points.get_coordinates(), y).totals(zones.to_crs(4326))


def test_volumes_and_lengths():
    fit = exact(lambda X: X[:, 2], 50.0 * np.indices((3, 3, 3)).reshape(3, -1).T)
    whole = fit.totals(thresholds=[25, 60], n=39)
    assert_allclose(
        whole[["area", "mean", "area_above", "mean_above"]],
        [[1e6, 50, 75e4, 62.5], [1e6, 50, 4e5, 80]],
        rtol=2e-3,
    )
    prism = fit.totals([BOX, (0, 0, 0, 10, 10, 40)], bounds=(0, 0, 20, 50, 100, 30), n=39)
    assert_allclose(prism[["area", "mean"]], [[6000, 25], [1000, 25]])
    assert_allclose(exact(lambda X: X[:, 0], survey(1)[0]).totals([(10, 30)], n=39)["total"], 400)


def test_polygons_are_east_first_whatever_the_order_of_the_coordinates():
    X = pd.DataFrame(survey()[0], columns=["north", "east"])
    fit = exact(lambda X: X[:, 1], X, coordinates=["north", "east"])
    assert_allclose(fit.totals(BOX, n=39)["mean"], 40)


def test_covariates_come_as_for_a_grid():
    X = pd.DataFrame(survey(3)[0], columns=["x", "y", "wet"])
    fit = exact(lambda X: 3 * X[:, 2], X, covariates="wet", trend="constant")
    centres = np.arange(5.0, 100, 10)
    cells = np.tile(centres, (10, 1))
    for source in (lambda points: points[:, 0], cells, xr.DataArray(cells, {"y": centres, "x": centres}), 40):
        assert_allclose(fit.totals(BOX, covariates={"wet": source}, spacing=10, n=39)["mean"], 120, rtol=1e-3)
    half = {"wet": np.where(cells < 40, cells, np.nan)}
    with pytest.warns(lsm.LsmWarning, match="up to 50 % of zone 0 has no prediction"):
        assert_allclose(
            fit.totals(BOX, covariates=half, spacing=10, n=39)[["area", "mean"]], [[400, 90]], rtol=1e-3
        )
    assert_allclose(fit.totals(covariates=half, spacing=10, n=39)["area"], 4000, rtol=1e-3)
    with pytest.raises(lsm.LsmError, match="pass covariates="):
        fit.totals(BOX)


def test_a_model_without_a_mean_gives_the_fields_median():
    X, y = survey()
    with pytest.warns(lsm.LsmWarning, match="no mean"):
        fit = lsm.Kriging(lsm.Exponential(sill=0.02, scale=25), transform=lsm.BoxCox(-0.5)).fit(
            X, np.exp(y / 5)
        )
    row = fit.totals(BOX, 1.0, n=39).iloc[0]
    assert row["mean_lower"] < row["mean"] < row["mean_upper"] < 2


@pytest.mark.parametrize(
    ("zone", "message", "area"),
    [
        (shapely.box(300, 300, 310, 310), "most of zone 'odd' lies outside the data", 100),
        (shapely.Polygon([(0, 0), (10, 10), (10, 0), (0, 10)]), "zone 'odd' crosses itself", 50),
        (shapely.Polygon(), "no area in zone 'odd'", 0),
        (None, "no area in zone 'odd'", 0),
    ],
)
def test_a_doubtful_zone_is_named(fit, zone, message, area):
    with pytest.warns(lsm.LsmWarning, match=message):
        table = fit.totals({"odd": zone, "plain": BOX}, 0.0, n=39)
    assert_allclose(table["area"], [area, 800])
    assert list(table["total"].isna()) == [area == 0, False]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"zones": []}, "zones is empty"),
        ({"zones": 3}, "zones must be"),
        ({"zones": [0, 0, 5, 5]}, "even a single zone in a list"),
        ({"zones": [(0, 5)]}, "a box in these coordinates has 4"),
        ({"zones": [shapely.Point(1, 1)]}, "is a Point"),
        ({"zones": pd.DataFrame({"a": [1]})}, "no geometry"),
        ({"thresholds": [np.nan]}, "thresholds must be"),
        ({"level": 95}, "level must lie"),
        ({"n": 38}, "at least 39 fields"),
        ({"spacing": 0.002}, "larger spacing"),
    ],
)
def test_bad_arguments(fit, arguments, message):
    with pytest.raises(lsm.LsmError, match=message):
        fit.totals(**arguments)


def test_totals_are_written_beside_their_zones(fit, tmp_path):
    columns = {"name": ["=a", "b"], "AREA": [1, 2], "fid": [5, 5]}
    zones = geopandas.GeoDataFrame(columns, geometry=[BOX, shapely.box(0, 0, 9, 9)], index=[4, 4], crs=28992)
    table = fit.totals(zones, [0, 1], n=39)
    for name in ("totals.gpkg", "totals.csv"):
        lsm.io.write_totals(table, tmp_path / name, zones)
    layer, text = geopandas.read_file(tmp_path / "totals.gpkg"), pd.read_csv(tmp_path / "totals.csv")
    assert list(layer.columns[:5]) == ["zone", "name", "zone_AREA", "zone_fid", "area"]
    assert layer.crs == zones.crs
    assert_allclose(layer.geometry.area, table["area"])
    assert list(text["name"]) == ["'=a", "'=a", "b", "b"]
    for found in (layer, text):
        assert_allclose(found[table.columns], table)
    with pytest.raises(lsm.LsmError, match="pass the zones too"):
        lsm.io.write_totals(table, tmp_path / "bare.gpkg")


def test_the_grade_tonnage_plot_draws_one_zone(fit):
    table = fit.totals({"a": BOX, "b": (0, 0, 9, 9)}, [1, -1, 0], n=39)
    ax = lsm.plot.grade_tonnage(table, zone="b")
    own = table.loc["b"].sort_values("threshold")
    for axes, name in zip(ax.figure.axes, ("area_above", "mean_above"), strict=True):
        assert_allclose(axes.lines[0].get_xydata(), own[["threshold", name]])
    with pytest.raises(lsm.LsmError, match="one of 'a', 'b'"):
        lsm.plot.grade_tonnage(table)
