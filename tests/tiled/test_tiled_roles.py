"""Tiles of data with classes, times, counts and censored values."""

import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lsm
from reading_support import MODEL, kriging, survey

pytestmark = pytest.mark.filterwarnings("error::lsm.LsmWarning")


def soils():
    """Peat lies only in the east, so some partitions and tiles lack it."""
    table = survey(count=240).sort_values("x", ignore_index=True)
    table["soil"] = np.where(table["x"] > 85, "peat", np.where(table.index % 2, "sand", "clay"))
    return table.assign(v=table["v"] + table["soil"].map({"clay": 0, "sand": 3, "peat": -4}))


def partitioned(table, how, folder):
    if how == "Dask":
        return dask.dataframe.from_pandas(table, npartitions=3)
    for number, rows in enumerate(np.array_split(table.index, 3)):
        table.loc[rows].to_parquet(folder / f"part{number}.parquet")
    return folder


@pytest.mark.parametrize("how", ["Dask", "Parquet"])
def test_all_partitions_share_the_classes(how, tmp_path):
    table = soils()
    X, tiled = table.drop(columns="v"), lsm.Tiled(kriging(covariates="soil"), tile_points=130)
    expected = tiled.fit(X, table["v"]).predict(X)
    assert len(tiled.tiles_) > 1
    assert np.abs(expected - table["v"]).max() < 0.2
    tiled.fit(partitioned(table, how, tmp_path), "v").save(tmp_path / "fit.lsm")
    assert_allclose(lsm.load(tmp_path / "fit.lsm").predict(X), expected)


@pytest.mark.parametrize("how", ["Dask", "Parquet"])
def test_partitions_carry_times_and_limits(how, tmp_path):
    table = survey(count=120)
    table["when"] = pd.date_range("2024-03-29", periods=4, tz="Europe/Paris").repeat(30)
    table["low"] = table["v"] < 6.4
    table["v"] = table["v"].clip(lower=6.4)
    tiled = lsm.Tiled(
        lsm.Kriging(lsm.Separable(space=MODEL, time=lsm.Exponential(sill=1, scale=2)), time="when")
    )
    whole = tiled.fit(table[["x", "y", "when"]], table["v"], below_limit=table["low"])._data
    parts = tiled.fit(partitioned(table, how, tmp_path), "v", below_limit="low")._data
    assert parts.columns == whole.columns
    assert_array_equal(parts.covariates, whole.covariates)
    assert_array_equal(parts.censoring, whole.censoring)


def test_auto_kriging_in_tiles_keeps_gaps_and_limits(tmp_path):
    table = soils()[::2].reset_index(drop=True)
    table = table.assign(v=(table["v"] - 6.4).clip(lower=0), soil=table["soil"].mask(table.index % 10 == 0))
    X = table.drop(columns="v")
    fit = lsm.Tiled(lsm.AutoKriging(covariates="soil"), tile_points=70).fit(X, table["v"])
    assert (len(fit.tiles_), fit._model.count) == (2, 120)
    assert fit.score(X, table["v"]) > 0.9
    assert fit.predict_distribution(X).quantile(0.01).min() == 0
    grid = fit.grid(25, covariates={"soil": "clay"})
    assert_allclose(fit.grid(25, covariates={"soil": "clay"}, chunks=3)["std"], grid["std"])
    fit.save(tmp_path / "fit.lsm")
    assert_allclose(lsm.load(tmp_path / "fit.lsm").predict(X), fit.predict(X))


def test_a_tile_takes_no_limit_that_the_others_pass():
    X = survey(count=100)[["x", "y"]]
    noise = np.random.default_rng(0).uniform(20, 99, 100)
    fit = lsm.Tiled(lsm.AutoKriging(), tile_points=60)
    fit.fit(X, np.where(X.sum(axis=1) > 170, 150, noise))
    assert fit.predict_distribution([[5, 5]]).exceedance(100) > 0


def test_counts_in_tiles_have_whole_quantiles():
    table = survey(count=160).assign(hooks=10)
    counts = np.random.default_rng(0).poisson(np.exp(table.pop("v") - 5))
    tiled = lsm.Tiled(kriging(exposure="hooks"), tile_points=90).fit(table, counts)
    found = tiled.predict_distribution(table)
    assert len(tiled.tiles_) > 1
    assert_array_equal(found.quantile(0.7), found.quantile(0.7).round())
    assert_allclose(found.mean, kriging(exposure="hooks").fit(table, counts).predict(table), rtol=0.15)


def test_tiles_in_space_and_time():
    table = pd.concat(
        [survey(count=60).assign(t=t, v=lambda each, t=t: each["v"] + np.sin(t)) for t in range(4)]
    )
    model = lsm.Separable(space=MODEL, time=lsm.Exponential(sill=1, scale=2))
    X, whole = table.drop(columns="v"), lsm.Kriging(model, time="t")
    tiled = lsm.Tiled(whole, tile_points=130).fit(X, table["v"])
    grid = tiled.grid(25, times=[1, 2.5])
    assert len(tiled.tiles_) > 1
    assert_allclose(grid["mean"], whole.fit(X, table["v"]).grid(25, times=[1, 2.5])["mean"], atol=0.15)
    assert_allclose(tiled.grid(25, times=[1, 2.5], chunks=3)["mean"], grid["mean"])
