"""The examples, and the Python and the commands in the README and the manual, run as written.

With `LSM_REDRAW=1` the pictures that they draw replace those in docs/pictures.
"""

import os
import re
import runpy
import shlex
import shutil
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import lsm
from command_support import run
from support import ROOT

PICTURES = ROOT / "docs" / "pictures"
# The comparison of methods for skewed data draws nothing, and test_bayes.py runs it.
EXAMPLES = [path for path in sorted(ROOT.glob("examples/*.py")) if path.stem != "skewed_comparison"]
WIDEST_PICTURE = 1400
REDRAW = bool(os.environ.get("LSM_REDRAW"))


def steps(page):
    """A page's Python blocks, and its calls of the command as lists of words, in order."""
    blocks = re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    for language, text in blocks:
        if language == "python":
            yield text
        else:
            for line in re.findall(r"^lsm (.+)", text.replace("\\\n", ""), re.MULTILINE):
                yield shlex.split(line, comments=True)


MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES = [path for path in MANUAL if any(steps(path))]
SHOWN = {name for path in MANUAL for name in re.findall(r"pictures/(\w+\.png)", path.read_text("utf-8"))}


@pytest.fixture(scope="module")
def readers_files(tmp_path_factory):
    """What the pages suppose that the reader has. A third of the Meuse samples keeps the fits quick."""
    folder, crs = tmp_path_factory.mktemp("files"), "EPSG:28992"
    meuse, cells = lsm.datasets.meuse(), lsm.datasets.meuse_grid()
    meuse[::3].to_csv(folder / "samples.csv", index=False)
    meuse[::3].to_parquet(folder / "samples.parquet")
    meuse[1::30][["x", "y", "dist"]].to_csv(folder / "wells.csv", index=False)
    days = [meuse[::8].assign(date=f"2024-01-0{day}", rain=meuse["elev"] + day % 3) for day in range(1, 6)]
    pd.concat(days)[["x", "y", "date", "rain"]].to_csv(folder / "gauges.csv", index=False)
    river = cells.astype(float).set_index(["y", "x"]).to_xarray()
    lsm.io.write_grid(river, folder / "river.tif", crs=crs)
    plain = geopandas.GeoSeries.from_xy(cells["x"], cells["y"]).union_all().convex_hull
    geopandas.GeoSeries([plain], crs=crs).to_file(folder / "plain.gpkg")
    return folder


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@contextmanager
def with_own_scheduler(words):
    if "--scheduler" not in words:
        yield words
        return
    from distributed import LocalCluster

    address = words.index("--scheduler") + 1
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, **loopback) as cluster:
        yield [*words[:address], cluster.scheduler_address, *words[address + 1 :]]


def check_picture(name):
    with Image.open(name) as file:
        picture = file.convert("RGB")
    assert np.asarray(picture).std() > 13
    if REDRAW:
        picture.thumbnail((WIDEST_PICTURE, WIDEST_PICTURE), Image.Resampling.LANCZOS)
        picture.quantize(kmeans=20_000).save(PICTURES / name, optimize=True)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_draws_its_picture(path):
    runpy.run_path(str(path), run_name="__main__")
    check_picture(f"{path.stem}.png")


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_a_pages_code_runs(path, readers_files):
    shutil.copytree(readers_files, ".", dirs_exist_ok=True)
    names = {}
    # The demo is slow, and test_command.py runs this very line and checks its picture.
    chosen = [step for step in steps(path) if REDRAW or step != ["demo", "--out", "demo.png"]]
    for step in chosen:
        if isinstance(step, str):
            exec(compile(step, path.name, "exec"), names)
            assert "lsm" in names
            continue
        with with_own_scheduler(step) as words:
            run(*words)
        for flag, name in pairwise(step):
            if flag in ("--out", "--report") and name != "-":
                assert Path(name).stat().st_size > 0
    for name in SHOWN:
        if any(name in step for step in chosen):
            check_picture(name)


def test_every_picture_is_small_and_drawn_by_that_code():
    code = [step for path in PAGES for step in steps(path)]
    assert {picture.name for picture in PICTURES.iterdir()} == SHOWN
    for picture in PICTURES.iterdir():
        is_an_examples = picture.stem in [path.stem for path in EXAMPLES]
        assert is_an_examples or any(picture.name in step for step in code), picture.name
        assert picture.stat().st_size < 250_000, picture.name


def test_the_gallery_shows_every_example():
    gallery = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    for path in EXAMPLES:
        assert f"(pictures/{path.stem}.png)" in gallery
        assert f"(../examples/{path.name})" in gallery
