"""Tiles of data with classes, times, counts and censored values."""

import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lsm
from reading_support import kriging, survey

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
    tiled = lsm.Tiled(lsm.Kriging(time="when"))
    whole = tiled.fit(table[["x", "y", "when"]], table["v"], below_limit=table["low"])._data
    parts = tiled.fit(partitioned(table, how, tmp_path), "v", below_limit="low")._data
    assert parts.columns == whole.columns
    assert_array_equal(parts.covariates, whole.covariates)
    assert_array_equal(parts.censoring, whole.censoring)
