"""Reports of AutoKriging, of fits in time, of counts, censored values and classes, and of maps with gaps."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import to_rgba
from sklearn.linear_model import Ridge

import lsm
from command_support import run
from lsm._estimators.view import FitView
from lsm._report.page import number
from lsm._report.splits import split
from report_support import numbers_in, readouts, text_of

BOX = {"spacing": 20, "bounds": (0, 0, 100, 100)}
MODEL = lsm.Exponential(sill=1, scale=30) + lsm.Nugget(0.05)
IN_TIME = lsm.SumMetric(space=MODEL, time=lsm.Exponential(sill=1, scale=3), joint=MODEL, speed=10)


def survey(count=80):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(0, 100, (count, 2)), columns=["x", "y"])
    return X, (np.sin(X.x / 15) + np.cos(X.y / 20)).rename("level"), rng


def stations(count=10, days=8, zone=None):
    places, level, rng = survey(count)
    dates = pd.date_range("2024-03-01", periods=days, tz=zone)
    X = pd.concat([places.assign(date=date) for date in dates], ignore_index=True)
    y = np.tile(level, days) + np.sin(np.arange(days)).repeat(count) + rng.normal(0, 0.2, len(X))
    return X, pd.Series(y, name="ozone")


@pytest.fixture
def page(tmp_path, plotted):
    """Writes a report, and gives its text."""

    def write(fit, **options):
        fit.report(write.path, **{"cv": 2, **options})
        text = text_of(write.path)
        assert not re.search(r"\bnan\b|could not be|no variogram", text)
        return text

    write.path = tmp_path / "r.html"
    return write


def test_automatic_kriging_shows_its_members_limits_and_covariates(page, plotted):
    X, level, rng = survey()
    X = X.assign(wet=rng.normal(size=80), noise=rng.normal(size=80), rock=rng.choice(["<b>clay", "sand"], 80))
    y = np.exp(0.3 * level + X.wet).rename("zinc")
    X.loc[:4, "noise"], X.loc[4:6, "rock"] = np.nan, None
    fit = lsm.AutoKriging(covariates=["noise", "wet", "rock"]).fit(X, y)
    text = page(fit)
    for member, weight, crps in fit.members_.itertuples(index=False):
        assert re.search(rf"{member.capitalize()} \D+ {100 * weight:.0f} % {number(crps)} ", text)
    for words in ("never to lie below 0", "matters most is wet", "were kept; there are 7", "; 3 empty"):
        assert words in text
    assert f"<b>clay ({(X.rock == '<b>clay').sum()})" in text
    assert "Stationary kriging" in text
    assert not re.search("skewed|Try", text)
    [bars] = (ax for name, ax in plotted.items() if "importance" in name)
    np.testing.assert_allclose([bar.get_width() for bar in bars.patches], fit.covariate_importance())


def test_automatic_krigings_variogram_is_drawn_with_a_model_of_the_raw_values(page, plotted):
    X, level, _ = survey(60)
    fit = lsm.AutoKriging().fit(X, (1000 * np.exp(level)).rename("zinc"))
    assert "gap-matched" not in page(fit, grid=fit.grid(**BOX))
    measured, model = (line.get_ydata() for line in plotted["Variogram of zinc: all pairs"].lines)
    assert 0.2 < model[-1] / measured[-1] < 5


@pytest.mark.parametrize(("places", "folds"), [(60, 5), (1500, 1)])
def test_dear_fits_are_refitted_few_times(places, folds):
    X, _ = stations(places, 2)
    fit = lsm.Kriging(IN_TIME, time="date").fit(X, X.x)
    pairs = split(FitView(fit), None).pairs
    assert len(pairs) == folds
    assert all(len(test) and not set(X.x[train]) & set(X.x[test]) for train, test in pairs)


def test_a_fit_in_time_has_maps_at_a_few_times_and_hidden_stations(page, plotted):
    X, y = stations(zone="Asia/Tokyo")
    fit = lsm.Kriging(IN_TIME, time="date").fit(X, y)
    text = page(fit, grid=fit.grid(times=X.date.unique(), **BOX))
    assert "80 measurements at 10 places, from 2024-03-01 to 2024-03-08" in text
    assert "by station" in text
    assert "The space-time variogram of ozone" in plotted
    for day, table in zip((1, 3, 6, 8), readouts(page.path), strict=True):
        wanted = fit.predict_distribution(table[["x", "y"]].assign(date=pd.Timestamp(2024, 3, day)))
        drawn = plotted[f"Map of predicted ozone 2024-03-0{day}"].collections[0].get_array()
        np.testing.assert_allclose(drawn.ravel(), wanted.mean)
        ends = list(table["95 % prediction interval"].map(numbers_in))
        np.testing.assert_allclose(ends, np.transpose(wanted.interval()), atol=0.06)

    series = [ax for name, ax in plotted.items() if "over time" in name]
    assert len(series) == 3
    for ax in series:
        own = np.flatnonzero(np.isclose(X.x, numbers_in(ax.get_title())[0], atol=1e-3))
        [train] = (train for train, test in split(FitView(fit), 2).pairs if own[0] in test)
        without = lsm.Kriging(IN_TIME, time="date").fit(X.iloc[train], y[train])
        np.testing.assert_allclose(ax.lines[0].get_ydata(), without.predict(X.iloc[own]), atol=1e-6)
        np.testing.assert_allclose(ax.collections[-1].get_offsets()[:, 1], y[own])


def test_one_time_a_covariate_in_time_and_a_track_have_pages(page, plotted):
    X, y = stations()
    fit = lsm.Kriging(IN_TIME, time="date").fit(X, y)
    page(fit, grid=fit.grid(times="2024-03-02 06:00", **BOX))
    assert "Map of predicted ozone 2024-03-02 06:00" in plotted
    assert "needs wind," in page(
        lsm.Kriging(IN_TIME, time="date", covariates="wind").fit(X.assign(wind=np.cos(X.index)), y)
    )
    assert [len(table) for table in readouts(page.path)] == [10] * 4
    X, y, _ = survey(60)
    track = lsm.Kriging(IN_TIME, time="t").fit(X.assign(t=X.index), y)
    assert "Stations over time" not in page(track, grid=track.grid(times=[5], **BOX))


@pytest.mark.parametrize(
    ("role", "name"), [("exposure", "fish per unit of n"), ("trials", "fish as a share of n")]
)
def test_counts_are_mapped_as_rates(role, name, page, plotted):
    X, level, rng = survey()
    X["n"] = rng.integers(5, 60, 80)
    y = pd.Series(rng.binomial(X.n, 0.03 * np.exp(level)), name="fish")
    fit = lsm.Kriging(**{role: "n"}).fit(X, y)
    text = page(fit, grid=fit.grid(**BOX))
    drawn = plotted[f"Map of the standard error of {name}"].collections[0].get_array()
    np.testing.assert_allclose(drawn, fit.grid(**BOX, include_noise=False)["std"])
    assert f"against {number(np.sqrt(np.mean((y - X.n * y.sum() / X.n.sum()) ** 2)))} for" in text
    assert not re.search("skewed|cautious|extrapolation", text)
    assert "stationary model" not in plotted.labels


def test_censored_values_are_scored_as_such(page, plotted):
    X, level, rng = survey(120)
    y = level + rng.normal(0, 0.3, 120)
    fit = lsm.Kriging().fit(X, y.clip(lower=0), below_limit=y < 0)
    text, scores = page(fit, grid=fit.grid(**BOX)), fit.cross_validate(2, refit=True).scores
    assert f"(censored values): {(y < 0).sum()} below" in text
    assert f"This map {number(scores.rmse)} {number(scores.crps)}" in text
    assert "extrapolation" not in text
    assert plotted["Map of predicted level"].collections[0].norm.vmin < -0.5
    levels, shares = plotted["The calibration of the prediction intervals of level"].lines[-1].get_data()
    assert np.abs(shares - levels).max() < 0.15


def test_regression_kriging_shows_the_pattern_of_its_residuals(page):
    X, y, rng = survey()
    fit = lsm.RegressionKriging(Ridge(), lsm.Lsm(covariates="wet")).fit(
        X.assign(wet=y + rng.normal(size=80)), y
    )
    assert re.search("by regression kriging.*its residuals", page(fit))


def test_a_map_with_gaps_is_compared_on_the_rows_that_it_predicts(page):
    X, level, rng = survey()
    y = level + rng.normal(0, 0.2, 80)
    fit = lsm.Kriging(transform=lsm.NormalScore(), neighbors=lsm.Neighborhood(radius=12)).fit(X, y)
    with pytest.warns(lsm.LsmWarning, match="too few points"):
        is_lacking = np.isnan(fit.cross_validate(2, refit=True).mean)
    with pytest.warns(lsm.LsmWarning, match="too few points"):
        grid = fit.grid(5)
    text = page(fit, grid=grid)
    assert f"{is_lacking.sum()} of the hidden measurements had too few" in text
    assert "is left empty" in text
    errors = (lsm.Kriging().fit(X, y).cross_validate(2, refit=True).mean - y)[~is_lacking]
    assert f"Stationary kriging {number(np.sqrt(np.mean(errors**2)))}" in text


def test_a_classifier_has_a_legend_the_entropy_and_its_scores(page, plotted):
    X, level, _ = survey()
    fit = lsm.KrigingClassifier().fit(
        X, pd.cut(level, 3, labels=["_clay", "$loam", "sand"]).astype(str).rename("soil")
    )
    grid = fit.grid(**BOX)
    text, result = page(fit, grid=grid), fit.cross_validate(2, refit=True)
    assert f"This map {result.brier:.3f} {result.log_loss:.3f} {100 * result.accuracy:.0f} %" in text
    assert "KrigingClassifier(" in text
    assert "The reliability of the probabilities" in plotted
    ax = plotted["Map of the likeliest soil"]
    mesh, legend = ax.collections[0], ax.get_legend()
    np.testing.assert_array_equal(mesh.get_array(), grid["likeliest"])
    assert [each.get_text().replace("\\", "") for each in legend.get_texts()] == list(fit.classes_)
    assert [each.get_facecolor() for each in legend.get_patches()] == [
        to_rgba(mesh.to_rgba(code)) for code in range(3)
    ]
    np.testing.assert_allclose(
        plotted["Map of the entropy of soil"].collections[0].get_array(), grid["entropy"]
    )
    [table] = readouts(page.path)
    assert list(table["likeliest soil"].str.split().str[0]) == list(fit.predict(table[["x", "y"]]))


@pytest.mark.usefixtures("plotted")
def test_the_command_reports_classes(tmp_path):
    X, level, _ = survey(60)
    X.assign(soil=np.where(level > 0, "clay", "sand")).to_csv(tmp_path / "soil.csv", index=False)
    run("fit", tmp_path / "soil.csv", "--value", "soil", "--report", tmp_path / "r.html")
    assert "Brier score" in text_of(tmp_path / "r.html")


@pytest.mark.usefixtures("plotted")
def test_the_command_gives_the_intervals_of_a_rate_over_a_covariates_raster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, level, rng = survey(60)
    table = X.assign(depth=X.x / 50, n=rng.integers(5, 60, 60))
    table.assign(fish=rng.poisson(table.n * np.exp(level - table.depth))).to_csv("fish.csv", index=False)
    axis = np.arange(-5.0, 110, 5)
    xr.DataArray(np.tile(axis / 50, (len(axis), 1)), {"y": axis, "x": axis}, name="depth").to_netcdf(
        "depth.nc"
    )
    roles = ["--value", "fish", "--exposure", "n", "--covariate", "depth=depth.nc"]
    run("fit", "fish.csv", *roles, "--method", "kriging", "--out", "fish.lsm", "--report", "r.html")
    cells = readouts(tmp_path / "r.html")[0][::97]
    targets = cells[["x", "y"]].assign(depth=cells.x / 50)
    wanted = lsm.load("fish.lsm").predict_distribution(targets, include_noise=False).interval()
    np.testing.assert_allclose(list(cells["95 % interval"].map(numbers_in)), np.transpose(wanted), rtol=0.06)
