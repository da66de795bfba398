"""All the parts of a folder of Parquet files are checked."""

import decimal
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
from numpy.testing import assert_allclose

import lsm
from command_support import attempt, run
from lsm.io import write_table
from reading_support import GIVEN, kriging, points, survey

TABLE = survey().round(2)
TABLE.loc[:29, "x"] = TABLE["x"].round()
FIRST, SECOND = TABLE[:30], TABLE[30:]
EXPECTED = kriging().fit(TABLE[["x", "y"]], TABLE["v"]).grid(25)["mean"]
WORDS = ["map", "parts", *GIVEN, "--spacing", 25, "--quiet", "--out", "-"]


def write(parts):
    for name, table in parts.items():
        Path("parts", name).parent.mkdir(parents=True, exist_ok=True)
        table.to_parquet(Path("parts", name))


def fit(**settings):
    return lsm.Tiled(kriging(coordinates=["x", "y"], **settings)).fit("parts", "v")


@pytest.mark.parametrize(
    "parts",
    [
        {
            "a.parquet": FIRST.assign(v=[decimal.Decimal(str(each)) for each in FIRST["v"]]),
            "b.parquet": SECOND,
        },
        {"a.parquet": FIRST.astype({"x": int}), "b.parquet": SECOND[["v", "y", "x"]].assign(more=1)},
        {"a.parquet": FIRST, "b.parquet.gzip": SECOND[:10], "c.PARQUET": SECOND[10:20], "000_0": SECOND[20:]},
        {
            "0.parquet": pd.DataFrame(),
            "a/a.parquet": FIRST,
            "b/b.parquet": SECOND,
            "_temporary/c.parquet": FIRST,
        },
    ],
    ids=["decimals", "types and order", "endings", "folders"],
)
def test_parts_that_differ_make_one_table(parts):
    write(parts)
    Path("parts/README.md").write_text("A survey")
    done = run(*WORDS)
    assert done.err == ""
    assert_allclose(done.table["mean"], EXPECTED[::-1].to_numpy().ravel())
    assert_allclose(fit().grid(25)["mean"], EXPECTED)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (
            {"a.parquet": FIRST, "b.parquet": SECOND.rename(columns={"v": "w"})},
            "'b.parquet' has no column 'v'",
        ),
        ({"a.parquet": FIRST.drop(columns="v"), "b.parquet": SECOND}, "'a.parquet' has no column 'v'"),
        ({"a.parquet": FIRST, "b.parquet": SECOND.assign(v="<5")}, "b.parquet .*store it as numbers"),
    ],
)
def test_a_part_that_cannot_serve_is_named(parts, message):
    write(parts)
    with pytest.raises(lsm.LsmError, match=message) as caught:
        fit()
    assert str(caught.value) in attempt(*WORDS, "--value", "v").err


def test_the_crs_of_every_part_counts():
    write({"a.parquet": FIRST})
    write_table(SECOND, "parts/b.parquet", crs=3857)
    assert "Pseudo-Mercator" in run("fit", "parts", *GIVEN, "--json").json["crs"]
    write_table(FIRST, "parts/a.parquet", crs=32631)
    assert "convert all the parts to one CRS" in attempt(*WORDS).err
    with pytest.raises(lsm.LsmError, match="one CRS"):
        fit()


def test_a_table_of_another_format_is_not_passed_over_in_silence():
    write({"a.parquet": FIRST})
    SECOND.to_csv("parts/b.csv")
    assert "not 'b.csv'" in run(*WORDS).err


def test_parts_meet_the_guards_of_any_table(monkeypatch):
    monkeypatch.setattr("lsm._inputs.sampling._ROWS", 12)
    coded = SECOND.astype({"v": "float32"})
    coded.loc[[33, 47, 58], "v"] = np.float32(-777.7)
    write({"a.parquet": FIRST, "b.parquet": coded})
    assert "give --missing=-777.7" in run(*WORDS).err
    assert run(*WORDS, "--missing=-777.7").table["mean"].between(5, 9).all()
    with pytest.warns(lsm.LsmWarning, match=r"-777.7 looks like a code.*rows 33, 47, 58"):
        fit()


def test_dates_in_the_folders_names(monkeypatch):
    monkeypatch.setattr("lsm._inputs.sampling._ROWS", 12)
    write({f"date=2024-01-0{day}/a.parquet": TABLE.sample(frac=1, random_state=day) for day in (1, 2, 3)})
    assert "differ in 'date'" in run(*WORDS).err
    with pytest.warns(lsm.LsmWarning, match="differ in 'date'"):
        fit()


@pytest.mark.skipif(os.name != "posix", reason="uses resource limits")
def test_no_room_for_the_tiles(monkeypatch):
    import resource

    # Python would cache a cut-off copy of whatever is imported meanwhile.
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    write({"a.parquet": TABLE})
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        message = attempt(*WORDS).err
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "temporary files" in message
    assert "TMPDIR" in message


UTM = survey(corner=(500_000, 5_700_000))
LAYER = points(UTM["x"], UTM["y"], crs=32632, v=UTM["v"])


@pytest.mark.parametrize("kind", ["stated", "geometry", "copied"])
def test_a_fit_keeps_the_crs_of_the_parts(kind):
    table = {"stated": UTM.copy(), "geometry": LAYER, "copied": LAYER.assign(x=UTM["x"], y=UTM["y"])}[kind]
    if kind == "stated":
        table.attrs["crs"] = "EPSG:32632"
    write({"a.parquet": table[:30], "b.parquet": table[30:]})
    found, expected = lsm.Tiled(kriging()).fit("parts", "v"), kriging().fit(UTM[["x", "y"]], UTM["v"])
    assert pyproj.CRS(found.grid(25).attrs["crs"]).to_epsg() == 32632
    assert_allclose(found.predict(LAYER.to_crs(4326)), expected.predict(UTM[["x", "y"]]), rtol=1e-6)
    assert pyproj.CRS(run("fit", "parts", *GIVEN, "--json").json["crs"]).to_epsg() == 32632
    assert_allclose(run(*WORDS).table["mean"], expected.grid(25)["mean"][::-1].to_numpy().ravel())


def test_columns_that_differ_from_the_geometry_have_no_crs():
    write({"a.parquet": LAYER.assign(x=TABLE["x"], y=TABLE["y"])})
    assert "crs" not in fit().grid(25).attrs


def test_geoparquet_in_degrees_in_two_crss_and_with_other_shapes():
    write({"a.parquet": LAYER[:30].to_crs(4326)})
    assert lsm.Tiled(kriging()).fit("parts", "v").grid().attrs["geometry"] == "sphere"
    assert run("fit", "parts", *GIVEN, "--json").json["geometry"] == "sphere"
    write({"b.parquet": LAYER[30:]})
    assert "convert all the parts to one CRS" in attempt(*WORDS).err
    write({"a.parquet": LAYER[:30].set_geometry(LAYER[:30].buffer(1))})
    with pytest.raises(lsm.LsmError, match=r"a\.parquet holds shapes that are not single points"):
        fit()
