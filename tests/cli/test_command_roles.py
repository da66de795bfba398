"""The command with classes, times, counts, limits and zones, against the same calls in Python."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import lsm
from command_support import attempt, run
from reading_support import GIVEN, MODEL, kriging, survey, write_raster

SQUARE = ["--bounds", "0,0,100,100", "--spacing", 25]
BOUNDS = (0, 0, 100, 100)
IN_TIME = "Separable(space=Exponential(sill=1, scale=30) + Nugget(0.1), time=Exponential(sill=1, scale=3))"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(table, name="t.csv"):
    table.to_csv(name, index=False)
    return table


def bands(path):
    with rasterio.open(path) as file:
        return dict(zip(file.descriptions, file.read()[:, ::-1], strict=True))


def refusal(*words):
    result = attempt(*words)
    assert result.status == 2
    return result.err


@pytest.mark.parametrize(
    ("words", "estimator"),
    [
        ([], "AutoKriging"),
        (["--set", "limits=0,100"], "AutoKriging"),
        (["--set", "strength=0.1"], "Lsm"),
        (["--transform", "none"], "Lsm"),
        (["--neighbors", 12], "Lsm"),
    ],
)
def test_the_default_is_auto_unless_an_option_is_lsms(words, estimator):
    saved(survey(count=25))
    assert run("fit", "t.csv", "--json", *words).json["estimator"] == estimator


def test_auto_keeps_rows_and_points_that_lack_a_covariate():
    table = survey(count=40)
    table = saved(
        table.assign(soil=np.where(table.index % 9, np.where(table["y"] > 50, "clay", "sand"), None))
    )
    result = run("map", "t.csv", "--value", "v", "--covariate", "soil", "--at", "t.csv")
    fit = lsm.AutoKriging(covariates="soil").fit(table.drop(columns="v"), table["v"])
    assert_allclose(result.table["mean"], fit.predict(table), rtol=1e-6)
    assert "warning" not in result.err
    assert "takes no --trend" in refusal(
        "fit", "t.csv", "--value", "v", "--method", "auto", "--trend", "linear"
    )


def test_a_class_raster_needs_its_legend():
    table = survey()
    table = saved(table.assign(soil=np.where(table["x"] < 50, "fine sand", "clay")))
    write_raster("soil.tif", np.uint8([[7, 1]] * 2), size=50)
    words = ["map", "t.csv", *GIVEN, *SQUARE, "--covariate", "soil=soil.tif", "--out", "v.tif"]
    assert "--legend 'soil=1:clay,...'" in refusal(*words)
    run(*words, "--legend", "soil=1:clay,7:fine sand")
    fit = kriging(covariates="soil").fit(table.drop(columns="v"), table["v"])
    expected = fit.grid(25, bounds=BOUNDS, covariates={"soil": [["fine sand"] * 2 + ["clay"] * 2] * 4})
    assert_allclose(bands("v.tif")["mean"], expected["mean"])


@pytest.fixture
def stations():
    days = pd.date_range("2024-02-01", periods=4)
    table = pd.concat(
        [survey(count=15).assign(day=day, v=lambda t, i=i: t["v"] + i % 2) for i, day in enumerate(days)]
    )
    saved(table.assign(day=table["day"].dt.strftime("%d/%m/%Y")))
    assert "--date-order dmy" in refusal("fit", "t.csv", "--time", "day")
    run(
        "fit",
        "t.csv",
        "--time",
        "day",
        "--date-order",
        "dmy",
        "--method",
        "kriging",
        "--model",
        IN_TIME,
        "-o",
        "m.lsm",
    )
    return lsm.Kriging(eval(IN_TIME, {name: getattr(lsm, name) for name in lsm.__all__}), time="day").fit(
        table.drop(columns="v"), table["v"]
    )


def test_times_in_each_format(stations):
    dates = ["2024-02-02", "2024-02-04", "2024-02-06"]
    expected = stations.grid(25, bounds=BOUNDS, times=dates)
    words = ["predict", "m.lsm", *SQUARE, "--times"]
    assert (
        run(*words, "2 Feb 2024..2024-02-07", "--time-step", "2d", "-o", "v.nc", "--json").json["times"]
        == dates
    )
    with xr.open_dataset("v.nc") as found:
        xr.testing.assert_allclose(found[["mean", "std"]], expected)
    run(*words, *dates, "-o", "v.tif")
    assert_allclose([bands("v.tif")[f"std_{date}"] for date in dates], expected["std"])
    table = run(*words, ",".join(dates), "-o", "-").table
    assert_allclose(table["mean"], stations.predict(table))
    assert len(table) == 3 * 16
    assert len(run("predict", "m.lsm", *SQUARE, "-o", "v.nc", "--json").json["times"]) == 4


def test_the_variogram_in_time():
    table = saved(
        pd.concat([survey(count=20).assign(t=t, v=lambda each, t=t: each["v"] + t % 2) for t in range(6)])
    )
    found = run("variogram", "t.csv", "--time", "t", "--model", "separable", "--json", "-o", "v.png").json
    expected = lsm.variogram(table[["x", "y", "t"]], table["v"], time="t").table
    assert_allclose(pd.DataFrame(found["variogram"]), expected)
    assert found["model"].startswith("Separable(")


def test_a_range_follows_the_calendar_in_the_datas_zone():
    ends = pd.date_range("2024-01-31", periods=3, freq=pd.offsets.MonthEnd(), tz="Europe/Paris")
    pd.concat([survey(count=5).assign(day=day) for day in ends], ignore_index=True).to_parquet("t.parquet")
    words = ["--time", "day", "--method", "kriging", "--model", IN_TIME, "--times", "2024-02-29..2024-05-01"]
    run("map", "t.parquet", *words, *SQUARE, "-o", "v.tif")
    assert list(bands("v.tif"))[:4] == [
        "mean_2024-02-29",
        "mean_2024-03-31",
        "mean_2024-04-30",
        "std_2024-02-29",
    ]


def test_points_have_their_own_times_or_all_the_given_ones(stations):
    saved(pd.DataFrame({"x": [10, 60], "y": [20, 70], "when": ["13/02/2024", "02/02/2024"]}), "at.csv")
    assert "--at-time" in refusal("predict", "m.lsm", "--at", "at.csv")
    own = run("predict", "m.lsm", "--at", "at.csv", "--at-time", "when").table
    assert_allclose(own["mean"], stations.predict(own.assign(day=["2024-02-13", "2024-02-02"])))
    each = run("predict", "m.lsm", "--at", "at.csv", "--times", "2024-02-03..2024-02-05").table
    assert each["day"].str[-1].tolist() == list("334455")
    assert_allclose(each["mean"], stations.predict(each))
    totals = run("totals", "m.lsm", "--times", "2024-02-01,2024-02-02", "-n", 40, "-o", "-").table
    assert totals["mean"].diff().iloc[1] == pytest.approx(1, abs=0.2)


def test_limits_are_modelled_where_the_method_can():
    table = survey()
    below = table["v"] < 6.6
    saved(table.assign(v=table["v"].astype(str).mask(below, "<6.6")))
    found = run("map", "t.csv", *GIVEN, *SQUARE, "-o", "-").table
    fit = kriging().fit(table[["x", "y"]], table["v"].clip(lower=6.6), below_limit=below)
    assert_allclose(found["mean"], fit.predict(found), rtol=1e-6)
    assert "--censored half" in refusal("fit", "t.csv", "--method", "lattice")


def test_counts_give_a_map_of_the_rate():
    rng, table = np.random.default_rng(0), survey()
    table["hooks"] = rng.integers(20, 60, len(table))
    table = saved(table.assign(v=rng.poisson(table["hooks"] * np.exp(table["v"] - 8))))
    run("fit", "t.csv", *GIVEN, "--exposure", "hooks", "--response", "poisson", "-o", "m.lsm")
    fit = kriging(exposure="hooks").fit(table.drop(columns="v"), table["v"])
    rates = run("predict", "m.lsm", *SQUARE, "--above", 0.3, "-o", "-").table
    assert_allclose(
        rates["above_0.3"], fit.predict_distribution(rates, include_noise=False).exceedance(0.3), atol=1e-6
    )
    assert_allclose(
        run("predict", "m.lsm", "--at", "t.csv").table["std"], fit.predict_distribution(table).std, 1e-6
    )


def test_a_fits_error_names_the_files_row():
    saved(survey().assign(v=[3, 1, 2.5, *[4] * 57], hooks=10))
    assert "row 4 " in refusal("fit", "t.csv", *GIVEN, "--exposure", "hooks")


def test_a_value_of_words_gives_a_class_raster_with_its_legend():
    table = survey()
    table = saved(table.assign(v=np.where(table["x"] < 50, "red oak", "ash")))
    run("fit", "t.csv", "-o", "m.lsm")
    assert run("predict", "m.lsm", *SQUARE, "-o", "v.tif", "--json").json["classes"] == ["ash", "red oak"]
    found = bands("v.tif")
    assert list(found) == ["likeliest", "probability_ash", "probability_red oak", "entropy"]
    assert_array_equal(found["likeliest"][:, [0, 3]], [[1, 0]] * 4)
    with pytest.warns(lsm.LsmWarning, match="the first was used"):
        again = lsm.io.read_samples("t.csv", "v", rasters={"tree": "v.tif"}, classes=["tree"]).X["tree"]
    assert (again.to_numpy() == table["v"].to_numpy()).mean() > 0.9
    assert (run("predict", "m.lsm", "--at", "t.csv").table["likeliest"] == table["v"]).mean() > 0.9
    assert run("validate", "t.csv", "--folds", 2, "--no-refit", "--json").json["scores"][0]["accuracy"] > 0.8
    assert "no --above" in refusal("predict", "m.lsm", "--above", 1, "-o", "v.tif")
    assert "needs a value of numbers" in refusal("totals", "m.lsm")
    assert "--method classifier" in refusal("fit", "t.csv", "--value", "v", *GIVEN)


def test_totals():
    table = saved(survey())
    zones = geopandas.GeoDataFrame(
        {"owner": ["a", "b"]}, geometry=[shapely.box(0, 0, 50, 50), shapely.box(50, 0, 90, 99)], crs=3857
    )
    zones.to_file("zones.gpkg")
    words = [
        "totals",
        "t.csv",
        *GIVEN,
        "--crs",
        "EPSG:3857",
        "--zones",
        "zones.gpkg",
        "--threshold",
        "6.5,7",
        "-n",
        40,
    ]
    expected = kriging().fit(table[["x", "y"]], table["v"]).totals(list(zones.geometry), [6.5, 7], n=40)
    rows = run(*words, "-o", "totals.gpkg", "--json").json["totals"]
    for found in (pd.DataFrame(rows), geopandas.read_file("totals.gpkg")):
        assert_allclose(found[expected.columns].astype(float), expected, rtol=1e-6)
    assert "would overwrite an input" in refusal(*words, "-o", "zones.gpkg")


def test_like_takes_a_rasters_cells_and_mask():
    table = saved(survey())
    write_raster(
        "dem.tif", np.array([[1.5, np.nan, 3], [4, 5, 6]]), west=10, north=70, size=20, crs="EPSG:3857"
    )
    run("map", "t.csv", *GIVEN, "--like", "dem.tif", "--block", "cell", "-o", "v.tif")
    expected = kriging().fit(table[["x", "y"]], table["v"]).grid(like="dem.tif", block=True)
    assert_allclose(bands("v.tif")["std"], expected["std"])
    with rasterio.open("dem.tif") as given, rasterio.open("v.tif") as found:
        assert (found.transform, found.crs) == (given.transform, given.crs)
    assert "no --spacing" in refusal("map", "t.csv", "--like", "dem.tif", "--spacing", 5, "-o", "v.tif")


def test_a_search_neighbourhood_and_an_azimuth():
    table = saved(survey())
    model = "Exponential(sill=1, scale=(40, 10), angle=Azimuth(30))"
    search = ["--neighbors", 8, "--search-radius", 15, "--per-sector", 3, "--min-points", 3]
    result = run("map", "t.csv", "--method", "kriging", "--model", model, *search, *SQUARE, "-o", "-")
    near = lsm.Neighborhood(8, radius=15, per_sector=3, min_points=3)
    fit = lsm.Kriging(lsm.Exponential(sill=1, scale=(40, 10), angle=60), neighbors=near)
    with pytest.warns(lsm.LsmWarning, match="too few points"):
        expected = fit.fit(table[["x", "y"]], table["v"]).predict(result.table)
    assert_allclose(result.table["mean"], expected)
    assert f"{np.isnan(expected).sum()} targets have too few points" in result.err
    assert "--search-radius" in refusal("fit", "t.csv", "--model", repr(MODEL), "--search-radius", 0)
