"""Tables that hold more than one map, and the files that they come in."""

import bz2
import lzma
import os
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lsm
from lsm.io import read_samples, sample_raster
from reading_support import kriging, points, survey, write_raster

TABLE = survey()


def stacked(name, labels, step=0.2):
    return pd.concat(
        [TABLE.assign(**{name: label}, v=TABLE["v"] + step * i) for i, label in enumerate(labels)]
    )


@pytest.mark.parametrize(
    ("name", "labels", "cure"),
    [
        ("date", ["2024-01-01", "2024-01-02"], "keep the rows of one"),
        ("visited", ["01.02.2024", "01.03.2024"], "keep the rows of one"),
        ("SurveyYear", [2019, 2020, 2021], "keep the rows of one"),
        ("Depth (cm)", [5, 15, 30], "--z"),
        ("horizon", ["A", "B"], "keep the rows of one"),
        ("element", ["Cu", "Zn"], "keep the rows of one"),
    ],
)
def test_maps_that_would_be_pooled(name, labels, cure):
    table = stacked(name, labels)
    table.to_csv("a.csv", index=False)
    with pytest.warns(lsm.LsmWarning, match=f"differ in '{name[:5]}.*{cure}"):
        read_samples("a.csv", "v")
    with pytest.warns(lsm.LsmWarning, match=f"differ in '{name[:5]}"):
        kriging(coordinates=["x", "y"]).fit(table, table["v"])


def test_surveys_of_one_area_at_different_places():
    table = survey(count=150).assign(year=2000 + np.arange(150) % 3)
    kriging(coordinates=["x", "y"]).fit(table, table["v"])
    with pytest.warns(lsm.LsmWarning, match="neighbouring values differ by 'year'"):
        kriging(coordinates=["x", "y"]).fit(table, table["v"] + 0.3 * table["year"])


def test_dates_in_a_frames_index():
    table = stacked("when", pd.date_range("2024-01-01", periods=3)).set_index("when")
    with pytest.warns(lsm.LsmWarning, match="differ in 'when'"):
        kriging().fit(table[["x", "y"]], table["v"])


def test_unused_columns_may_hold_anything():
    table = TABLE.assign(date=[None] + [{"a": 1}] * 59, layer=[[1, 2]] * 60, depth=pd.NA)
    assert len(kriging(coordinates=["x", "y"]).fit(table, table["v"]).predict(table)) == 60


def test_one_map_gets_no_warning():
    noise = np.random.default_rng(0).normal(0, 0.1, 120)
    replicates = stacked("replicate", ["a", "b"], step=0).assign(
        date="2024-01-01", id=[f"s{i}" for i in range(120)]
    )
    for table in (
        replicates.assign(v=replicates["v"] + noise),
        TABLE.assign(date=np.arange(60) // 20, depth=TABLE["x"]),
    ):
        table.to_csv("a.csv", index=False)
        notes = read_samples("a.csv", "v").notes
    assert any("all its dates make one map" in note for note in notes)
    stacked("depth", [5, 15]).to_csv("a.csv", index=False)
    read_samples("a.csv", "v", z="depth")
    read_samples("a.csv", "v", covariates=["depth"])


@pytest.mark.parametrize(
    ("name", "angles", "is_wrapped"),
    [
        ("wind_direction", np.linspace(-60, 60, 60) % 360, True),
        ("Aspect", np.linspace(0, 355, 60), True),
        ("azimuth", (np.linspace(120, 240, 60) + 180) % 360 - 180, True),
        ("v", np.linspace(-60, 60, 60) % 360, True),
        ("wind_direction", np.linspace(60, 290, 60), False),
        ("rain", np.linspace(0, 359, 60), False),
    ],
)
def test_directions_on_both_sides_of_their_seam(name, angles, is_wrapped):
    if is_wrapped:
        with pytest.warns(lsm.LsmWarning, match="directions in degrees.*sine"):
            kriging().fit(TABLE[["x", "y"]], pd.Series(angles, name=name))
    else:
        kriging().fit(TABLE[["x", "y"]], pd.Series(angles, name=name))


def test_hidden_rows():
    TABLE.to_excel("a.xlsx", index=False)
    book = openpyxl.load_workbook("a.xlsx")
    book.active.row_dimensions.group(4, 6, hidden=True)
    book.save("a.xlsx")
    with pytest.warns(lsm.LsmWarning, match="hidden.*--skip-rows 4,5,6"):
        assert len(read_samples("a.xlsx").X) == 60
    assert len(read_samples("a.xlsx", skip_rows=[4, 5, 6]).X) == 57


def zipped(**members):
    with zipfile.ZipFile("a.zip", "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return "a.zip"


def test_packed_tables():
    text = TABLE.to_csv(index=False).encode()
    TABLE.to_excel("a.xlsx", index=False)
    for members in (
        {"data/a.csv": text, "__MACOSX/data/._a.csv": "x", "README.txt": "x", "datapackage.json": "{}"},
        {"a.txt": text, "readme.txt": "x"},
        {"a.xlsx": Path("a.xlsx").read_bytes()},
    ):
        assert_allclose(read_samples(zipped(**members)).y, TABLE["v"])
    with pytest.raises(lsm.LsmError, match=r"--sheet a\.csv"):
        read_samples(zipped(**{"a.csv": "x,y,v\n1,2,3", "b.csv": text}))
    assert len(read_samples("a.zip", sheet="b.csv").y) == 60
    for module in (bz2, lzma):
        Path("a.packed").write_bytes(module.compress(text))
        assert_allclose(read_samples("a.packed").y, TABLE["v"])


@pytest.mark.parametrize("folder", ["!new", "plot #3", "a;b"])
def test_files_in_a_folder_with_a_sign_in_its_name(folder):
    os.mkdir("plain")
    for name in ("a.gpkg", "a.shp"):
        points(TABLE["x"], TABLE["y"], crs=3857, v=TABLE["v"]).to_file(f"plain/{name}")
    with zipfile.ZipFile("plain/a.zip", "w") as archive:
        for ending in ("shp", "shx", "dbf", "prj"):
            archive.write(f"plain/a.{ending}", f"a.{ending}")
    write_raster("plain/h.tif", np.full((100, 100), 2.5))
    os.rename("plain", folder)
    for name in ("a.gpkg", "a.shp", "a.zip"):
        assert_allclose(read_samples(f"{folder}/{name}").y, TABLE["v"])
    assert sample_raster(f"{folder}/h.tif", 5, 5) == 2.5


def test_maps_that_a_column_of_numbers_tells_apart():
    layers = pd.concat([TABLE.assign(top_cm=top, v=TABLE["v"] - top / 20) for top in (0, 15, 30)])
    with pytest.warns(lsm.LsmWarning, match="differ in 'top_cm'"):
        kriging(coordinates=["x", "y"]).fit(layers, layers["v"])
    noise = np.random.default_rng(1).normal(size=180)
    replicates = layers.assign(v=np.tile(TABLE["v"], 3) + noise, is_high=(noise > 0) * 1, other=noise)
    assert kriging(coordinates=["x", "y"]).fit(replicates, replicates["v"]).predict(TABLE).shape == (60,)
