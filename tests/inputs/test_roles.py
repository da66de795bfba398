"""Classes, times, exposure, trials and censoring, from every kind of table."""

import datetime

import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import lsm
from lsm._core import storage
from lsm._inputs.data import read_data
from lsm._inputs.roles import Role
from lsm._storage import document

X, Y, VALUES = [0.0, 1, 2, 3], [5.0, 3, 8, 1], [1.0, 2, 3, 4]
SOIL = ["sand", "clay", None, "sand "]
PLAIN = {"x": X, "y": Y, "soil": SOIL}
FRAME = pd.DataFrame(PLAIN)
TABLES = {
    "dict": PLAIN,
    "pandas": FRAME,
    "pandas objects": FRAME.astype({"soil": object}),
    "pandas categories": FRAME.astype({"soil": pd.CategoricalDtype(["sand ", "peat", "sand", "clay"])}),
    "polars": pl.DataFrame(PLAIN),
    "polars categories": pl.DataFrame(PLAIN).cast({"soil": pl.Categorical}),
    "arrow": pa.table(PLAIN),
    "arrow dictionary": pa.table({**PLAIN, "soil": pa.array(SOIL).dictionary_encode()}),
    "layer": geopandas.GeoDataFrame({"soil": SOIL}, geometry=geopandas.points_from_xy(X, Y)),
    "objects": FRAME.to_numpy(),
    "lists": [[x, y, soil or ""] for x, y, soil in zip(X, Y, SOIL, strict=True)],
}


def with_column(cells, **settings):
    return read_data({"x": X, "y": Y, "c": cells}, VALUES, **settings)


def targets(data, cells):
    return data.read_targets({"x": X[: len(cells)], "y": Y[: len(cells)], "c": cells})[1][:, 0]


@pytest.mark.parametrize("kind", TABLES)
def test_every_table_gives_the_same_classes(kind):
    data = read_data(TABLES[kind], VALUES, covariates=2, takes_classes=True, keeps_gaps=True)
    assert data.columns.roles == (Role("class", ("clay", "sand")),)
    assert_array_equal(data.covariates[:, 0], [1, 0, np.nan, 1])
    assert_array_equal(data.read_targets(TABLES[kind])[1], data.covariates)


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        (pd.Categorical([10, 2, 10, 2]), ("2", "10")),
        (pa.array([10, 2, 10, 2]).dictionary_encode(), ("2", "10")),
        (["yes", "no", "no", "yes"], ("no", "yes")),
        (["1", "2", "2a", "1"], ("1", "2", "2a")),
        ([True, False, True, True], ()),
        (["1.5", "2", "3", "4"], ()),
    ],
)
def test_what_counts_as_classes(cells, labels):
    assert with_column(cells, covariates="c", takes_classes=True).columns.roles[0].labels == labels


def test_numbers_with_a_faulty_cell_are_no_classes():
    with pytest.raises(lsm.LsmError, match=r"looks like numbers, but has the text 'n\.d\.'"):
        with_column(["1.5", "2.5", "n.d.", "4"], covariates="c", takes_classes=True)


def test_targets_find_their_class_in_any_spelling():
    data = with_column(pd.Categorical([10, 2, 10, 2]), covariates="c", takes_classes=True)
    assert_array_equal(targets(data, [2.0, 10.0, np.nan]), [0, 1, np.nan])
    data = with_column(["TRUE", "FALSE", "TRUE", "TRUE"], covariates="c", takes_classes=True)
    assert_array_equal(targets(data, np.array([True, False])), [1, 0])


def test_a_class_of_dropped_rows_is_unseen():
    with pytest.warns(lsm.LsmWarning, match="2 of 4 rows"):
        data = read_data(PLAIN, [1, np.nan, 3, 4], covariates="soil", takes_classes=True)
    with pytest.warns(lsm.LsmWarning, match="has 'clay', but"):
        assert_array_equal(data.read_targets(PLAIN)[1][:, 0], [0, -1, np.nan, 0])
    with pytest.raises(lsm.LsmError, match="has numbers"):
        data.read_targets({**PLAIN, "soil": [0, 1, 0, 1]})


DAYS = ["1970-01-02", "1970-01-03", "1969-12-31", "2000-01-01"]
NAIVE = pd.Series(pd.to_datetime(DAYS))
TOKYO = NAIVE.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")


@pytest.mark.parametrize(
    ("cells", "zone"),
    [
        (DAYS, None),
        (NAIVE, None),
        (NAIVE.dt.to_period("D"), None),
        (np.array(DAYS, "M8[D]"), None),
        ([datetime.date.fromisoformat(day) for day in DAYS], None),
        (pl.Series(DAYS).str.to_date(), None),
        (pa.array(NAIVE.dt.date), None),
        (TOKYO, "Asia/Tokyo"),
        (list(TOKYO), "Asia/Tokyo"),
        (pl.from_pandas(TOKYO), "Asia/Tokyo"),
        (pa.chunked_array([pa.array(TOKYO)]), "Asia/Tokyo"),
        (TOKYO.astype("timestamp[us, tz=Asia/Tokyo][pyarrow]"), "Asia/Tokyo"),
        ([f"{day}T02:00+02:00" for day in DAYS], "UTC+02:00"),
        ([f"{day}T0{hour}:00+0{hour}:00" for hour, day in enumerate(DAYS)], "UTC"),
    ],
)
def test_dates_are_days_since_1970(cells, zone):
    data = with_column(cells, time="c")
    (role,) = data.columns.roles
    assert role == Role("time", dates=True, zone=zone)
    assert_array_equal(data.covariates[:, 0], [1, 2, -1, 10957])
    assert_array_equal(role.read("times", role.shown(data.covariates[:, 0])), [1, 2, -1, 10957])


def test_targets_times_must_be_comparable():
    assert_array_equal(targets(with_column(TOKYO, time="c"), ["1970-01-02 09:00", None]), [1, np.nan])
    for fitted, given, message in [
        (NAIVE, TOKYO, "the data's times have no zone"),
        (NAIVE, [1, 2], "has numbers, but the data's times are dates"),
        ([1, 2, 3, 4], DAYS, "has dates, but the data's times are numbers"),
        (NAIVE, ["01/02/2024"], "to_datetime"),
        (NAIVE, ["2024-02-30"], "no date"),
        (TOKYO, ["2024-02-03", "2024-02-03T00:00Z"], "a zone for all or for none"),
        (TOKYO.dt.tz_convert("Europe/Paris"), ["2024-10-27 02:30"], "give these times with their zone"),
    ]:
        with pytest.raises(lsm.LsmError, match=message):
            targets(with_column(fitted, time="c"), given)


def test_packed_dates_get_a_warning():
    with pytest.warns(lsm.LsmWarning, match="%Y%m%d"):
        with_column([20231230, 20231231, 20240101, 20240102], time="c")


def test_role_columns_come_last_and_targets_may_lack_the_exposure():
    table = pd.DataFrame({"hooks": [5, 6, 7, 8], "t": [1, 2, 3, 4], "x": X, "y": Y, "depth": [9, 7, 8, 6]})
    data = read_data(table, VALUES, covariates="depth", time="t", exposure="hooks")
    assert data.columns.covariate_names == ("depth", "t", "hooks")
    assert_array_equal(data.read_targets(table)[1][0], [9, 1, 5])
    for lacking in (table.drop(columns="hooks"), table[["x", "y", "depth", "t"]].to_numpy()):
        assert_array_equal(data.read_targets(lacking)[1][0], [9, 1, 1])
    with pytest.raises(lsm.LsmError, match="needs one column 't'"):
        data.read_targets(table.drop(columns="t"))
    with pytest.raises(lsm.LsmError, match="put the values in X"):
        read_data(table, VALUES, exposure=table["hooks"])
    with pytest.raises(lsm.LsmError, match="give it one role"):
        read_data(table, VALUES, coordinates=["x", "y", "t"], time="t")


def test_the_order_of_rows_changes_nothing():
    table = pd.DataFrame({"x": 0.0, "y": 0.0, "c": ["b", "a", None, "a", "a", None]})
    below, above = np.array([0, 1, 0, 0, 0, 1], bool), np.array([0, 0, 0, 1, 0, 0], bool)
    for seed in range(5):
        rows = np.random.default_rng(seed).permutation(6)
        limits = {"below_limit": below[rows], "above_limit": above[rows]}
        data = read_data(
            table.iloc[rows], np.ones(6), covariates="c", takes_classes=True, keeps_gaps=True, **limits
        )
        assert_array_equal(rows[data.rows], [1, 4, 3, 0, 5, 2])
        assert_array_equal(data.censoring, [-1, 0, 1, 0, -1, 0])


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"below_limit": 0.5}, "True or False for each"),
        ({"below_limit": [0.5, 0, 0, 0]}, "row 0 has 0.5"),
        ({"below_limit": [True, None, False, False]}, "row 1 has nan"),
        ({"below_limit": [0, 1, 0, 0], "above_limit": [0, 1, 0, 0]}, "row 1 is marked in both"),
    ],
)
def test_wrong_masks(limits, message):
    with pytest.raises(lsm.LsmError, match=message):
        read_data(np.c_[X, Y], VALUES, **limits)


def test_guards_know_the_roles():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(np.tile(rng.uniform(0, 100, (20, 2)), (3, 1)), columns=["x", "y"])
    table["date"] = np.repeat(pd.to_datetime(["2020-01-01", "2021-01-01", "2022-01-01"]), 20)
    table["year"] = table["date"].dt.year
    values = np.where(np.arange(60) % 10, rng.normal(size=60), 9999)
    read_data(table, values, coordinates=["x", "y"], time="date", above_limit=values == 9999)
    with pytest.warns(lsm.LsmWarning, match="time='date'"):
        read_data(table, rng.normal(size=60), coordinates=["x", "y"])
    with pytest.raises(lsm.LsmError, match="holds times, not coordinates; pass time='date'"):
        read_data(table[["x", "y", "date"]], values)
    with pytest.raises(lsm.LsmError, match="holds classes, not coordinates; pass covariates='soil'"):
        read_data(FRAME, VALUES)
    named = table[["x", "y"]].assign(name=[f"s{i}" for i in range(60)])
    with pytest.warns(lsm.LsmWarning, match="look like the rows' names"):
        read_data(named, rng.normal(size=60), covariates="name", takes_classes=True)


def test_names_can_mean_the_sphere():
    table = pd.DataFrame({"lat": Y, "lon": X})
    data = read_data(table, VALUES, sphere_by_names=True)
    assert (data.geometry, data.columns.coordinate_names) == ("sphere", ("lon", "lat"))
    assert read_data(table, VALUES, geometry="plane", sphere_by_names=True).geometry == "plane"
    assert read_data(table + 1e5, VALUES, sphere_by_names=True).geometry == "plane"
    with pytest.warns(lsm.LsmWarning, match="no longitude and latitude"):
        assert read_data(table * 12, VALUES, sphere_by_names=True).geometry == "plane"


def test_roles_and_censoring_are_saved():
    settings = {"covariates": "soil", "time": "t", "takes_classes": True, "keeps_gaps": True}
    data = read_data(FRAME.assign(t=TOKYO), VALUES, below_limit=[1, 0, 0, 0], **settings)
    again = document.read_data(storage.decode(storage.encode(document.write_data(data, None))))
    assert again.columns == data.columns
    assert_array_equal(again.censoring, data.censoring, strict=True)
