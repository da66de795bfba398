"""Grids and tables are written so that other programs read them right, and no earlier file is lost."""

import csv
import io
import os
import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.image import imread

from lsm._runtime.atomic import atomic_write
from lsm._runtime.errors import LsmError
from lsm.io import GridBlocks, read_table, write_grid, write_table

RD = "EPSG:28992"
X, Y = 180020 + 40.0 * np.arange(7), 330010 + 20.0 * np.arange(5)
SUFFIXES = ["tif", "nc", "csv", "parquet", "png"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX limits, signals and permissions")


def surface(x, y):
    return (x - 180000) / 3 + 7 * (y - 330000)


def make_grid(x=X, y=Y):
    mean = surface(x, y[:, None])
    std = np.where(x == X[0], np.nan, mean / 10)
    variables = {"mean": (("north", "east"), mean), "std": (("north", "east"), std)}
    return xr.Dataset(
        variables, {"east": x, "north": y}, {"crs": RD, "geometry": "plane", "spacing": (40, 20)}
    )


def in_blocks(x=X, y=Y, cells=14):
    return GridBlocks(
        {"east": x, "north": y}, lambda start, stop: make_grid(x, y[start:stop]), block_cells=cells
    )


@pytest.mark.parametrize(("suffix", "opened"), [("tif", "{}"), ("nc", "netcdf:{}:mean")])
def test_gdal_reads_the_crs_and_the_values_in_their_places(tmp_path, suffix, opened):
    write_grid(make_grid(), tmp_path / f"map.{suffix}")
    with rasterio.open(opened.format(tmp_path / f"map.{suffix}")) as raster:
        assert raster.crs.to_epsg() == 28992
        assert raster.transform[:6] == (40, 0, 180000, 0, -20, 330100)
        assert np.isnan(raster.nodata)
        points = [(x, y) for x in X for y in Y]
        assert [cell[0] for cell in raster.sample(points)] == [surface(x, y) for x, y in points]


def test_geotiff_bands(tmp_path):
    grid = make_grid()
    layered = xr.concat([grid, 2 * grid], pd.Index(["Cd", "Zn"], name="variable")).transpose(..., "variable")
    write_grid(layered, tmp_path / "map.TIF", dtype="float32")
    with rasterio.open(tmp_path / "map.TIF") as raster:
        assert raster.descriptions == ("mean_Cd", "mean_Zn", "std_Cd", "std_Zn")
        np.testing.assert_array_equal(raster.read(4), 2 * grid["std"][::-1].astype("float32"))
        assert raster.read(4, masked=True).mask.sum() == len(Y)


def test_three_dimensions_with_realisations(tmp_path):
    values = np.random.default_rng(0).random((2, 3, 5, 7))
    grid = xr.Dataset(
        {"v": (("draw", "z", "y", "x"), values)}, {"draw": [0, 1], "z": [0.5, 1, 2], "y": Y, "x": X}
    )
    for suffix in SUFFIXES:
        write_grid(grid, tmp_path / f"cube.{suffix}")
    with rasterio.open(tmp_path / "cube.tif") as raster:
        assert raster.descriptions[3] == "v_draw_1_z_0.5"
        np.testing.assert_array_equal(raster.read(4)[::-1], values[1, 0])
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "cube.nc"), grid)
    table = pd.read_parquet(tmp_path / "cube.parquet").set_index(["z", "y", "x"])
    np.testing.assert_array_equal(table["v_draw_1"].to_xarray().sortby("y"), values[1])


def test_a_line(tmp_path):
    line = xr.Dataset({"mean": ("t", X**2)}, {"t": X})
    blocks = GridBlocks({"t": X}, lambda start, stop: line.isel(t=slice(start, stop)), block_cells=3)
    for suffix in SUFFIXES[1:]:
        write_grid(blocks, tmp_path / f"line.{suffix}")
    assert pd.read_csv(tmp_path / "line.csv").to_dict("list") == {"t": list(X), "mean": list(X**2)}
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "line.nc"), line)
    with pytest.raises(LsmError, match="x and y"):
        write_grid(line, tmp_path / "line.tif")


def test_one_cell_takes_its_size_from_the_spacing(tmp_path):
    write_grid(make_grid(X[:1], Y[:1]), tmp_path / "cell.tif")
    with rasterio.open(tmp_path / "cell.tif") as raster:
        assert raster.bounds == (180000, 330000, 180040, 330020)


def test_netcdf_on_the_sphere_with_awkward_names(tmp_path):
    variables = {"Zn mg/kg": (("lat", "lon", "metal"), np.arange(12.0).reshape(2, 3, 2))}
    coordinates = {"lon": [4.0, 5, 6], "lat": [50.0, 51], "metal": ["=a", "b"]}
    write_grid(xr.Dataset(variables, coordinates, {"geometry": "sphere", "none": None}), tmp_path / "map.nc")
    read = xr.load_dataset(tmp_path / "map.nc")
    assert read.attrs["Conventions"] == "CF-1.8"
    assert (read["lon"].units, read["lat"].standard_name) == ("degrees_east", "latitude")
    assert read["crs"].grid_mapping_name == "latitude_longitude"
    assert read["Zn_mg_kg"].long_name == "Zn mg/kg"
    assert read["Zn_mg_kg"].sel(lon=6, lat=50, metal="b") == 5


@pytest.mark.parametrize("suffix", ["csv", "tsv", "parquet"])
def test_grid_as_a_table(tmp_path, suffix):
    write_grid(make_grid(), tmp_path / f"map.{suffix}")
    table = read_table(tmp_path / f"map.{suffix}")
    assert list(table) == ["east", "north", "mean", "std"]
    assert (len(table), table["std"].isna().sum()) == (35, 5)
    np.testing.assert_array_equal(table["mean"], surface(table["east"], table["north"]))
    assert table.attrs.get("crs") == (RD if suffix == "parquet" else None)


def content(path):
    if path.suffix == ".tif":
        with rasterio.open(path) as raster:
            return raster.read()
    readers = {".nc": lambda p: xr.load_dataset(p)[["mean", "std"]].to_array(), ".png": imread}
    return readers.get(path.suffix, read_table)(path)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_blocks_give_the_same_file(tmp_path, suffix):
    write_grid(make_grid(), tmp_path / f"whole.{suffix}")
    write_grid(in_blocks(), tmp_path / f"blocks.{suffix}")
    np.testing.assert_array_equal(
        content(tmp_path / f"blocks.{suffix}"), content(tmp_path / f"whole.{suffix}")
    )


@pytest.mark.parametrize("suffix", ["tif", "nc", "parquet"])
def test_a_large_grid_is_never_held_whole(tmp_path, suffix):
    write_grid(make_grid(), tmp_path / f"imports.{suffix}")
    axis = np.arange(1000.0)
    tracemalloc.start()
    try:
        write_grid(in_blocks(axis, axis, 25_000), tmp_path / f"large.{suffix}")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * axis.size**2


def test_png_is_north_up_and_draws_names_as_text(tmp_path, monkeypatch):
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda self, *a, **k: (figures.append(self), save(self, *a, **k)))
    # As mathtext, these would not parse.
    names = {"mean": r"$\cost$ <script>", "east": "$x^^$"}
    write_grid(make_grid().rename(names), tmp_path / "map.png")
    ax = figures[0].axes[0]
    assert (ax.get_title(), ax.get_xlabel()) == tuple(names.values())
    assert ax.get_ylim() == (330000, 330100)
    picture = imread(tmp_path / "map.png")
    column, row = ax.transAxes.transform((0.95, 0.9)).astype(int)
    np.testing.assert_allclose(picture[-row, column], ax.images[0].cmap(1.0), atol=0.01)


def test_formulas_stay_text(tmp_path, capsys):
    cells = ["=1+1", "@SUM(A1)", "-2+3", " +cmd", "a\r=1", "<script>", "-1.5", None]
    table = pd.DataFrame({"=1+1": cells, "v": [-0.1, np.nan, *range(6)]})
    stream = io.StringIO()
    for destination in (stream, "-", tmp_path / "t.csv", tmp_path / "t.parquet"):
        write_table(table, destination)
    assert stream.getvalue() == capsys.readouterr().out == (tmp_path / "t.csv").read_text()
    rows = list(csv.reader(io.StringIO(stream.getvalue())))
    assert rows[:3] == [["'=1+1", "v"], ["'=1+1", "-0.1"], ["'@SUM(A1)", ""]]
    assert [row[0] for row in rows[3:]] == ["'-2+3", "' +cmd", "a\n=1", "<script>", "-1.5", ""]
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "t.parquet"), table)


@pytest.mark.parametrize(
    ("grid", "name", "message"),
    [
        (make_grid(), "map.jpg", r"\.tif"),
        (make_grid(), "absent/map.tif", "folder"),
        (make_grid(x=X**4), "map.tif", "uneven"),
        (
            make_grid().rename(std="mean_a").assign(mean=make_grid()["mean"].expand_dims(k=["a"])),
            "map.csv",
            "several columns",
        ),
        (xr.Dataset(), "map.nc", "dimensions"),
        (np.ones((2, 2)), "map.nc", "Dataset"),
        (
            GridBlocks({"east": X, "north": Y}, lambda start, stop: make_grid(y=Y[:2]), block_cells=14),
            "map.nc",
            "other cells",
        ),
        (GridBlocks(dict.fromkeys("xy", np.arange(1e6)), pytest.fail), "map.tif", r"1e\+12 cells.*spacing"),
    ],
)
def test_bad_requests_leave_nothing(tmp_path, grid, name, message):
    with pytest.raises(LsmError, match=message):
        write_grid(grid, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("module", "suffix", "extra"),
    [("rasterio", "tif", "geo"), ("netCDF4", "nc", "geo"), ("pyarrow", "parquet", "tables")],
)
def test_a_missing_extra_is_named_before_any_work(tmp_path, monkeypatch, module, suffix, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(LsmError, match=rf'{module}.*pip install "\.\[{extra}\]"'):
        write_grid(GridBlocks({"x": X}, pytest.fail), tmp_path / f"map.{suffix}")


def test_overviews_of_the_earlier_raster_are_removed(tmp_path):
    (tmp_path / "map.tif.ovr").write_text("the earlier map")
    write_grid(make_grid(), tmp_path / "map.tif")
    assert [path.name for path in tmp_path.iterdir()] == ["map.tif"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_interruption_leaves_the_earlier_file(tmp_path, suffix):
    def compute(start, stop):
        if start == 0:
            raise KeyboardInterrupt
        return make_grid(y=Y[start:stop])

    path = tmp_path / f"map.{suffix}"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        write_grid(GridBlocks({"east": X, "north": Y}, compute, block_cells=14), path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "earlier")


KILLED = """
import os, signal, sys
from lsm._runtime.atomic import atomic_write
with atomic_write(sys.argv[1]) as temporary:
    temporary.write_text("half")
    os.kill(os.getpid(), signal.SIGKILL)
"""


@posix_only
def test_a_killed_run_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "map.tif"
    path.write_text("earlier")
    assert subprocess.run([sys.executable, "-c", KILLED, path], check=False).returncode == -signal.SIGKILL
    assert path.read_text() == "earlier"


# A limit on file size fails writes as a full disk does.
# The last bytes are written on closing, where GDAL is silent.
DISK_FULL = """
import resource, sys
from pathlib import Path
import numpy as np, xarray as xr
import lsm.io
axis = np.arange(60.0)
grid = xr.Dataset({"mean": (("y", "x"), np.random.default_rng(0).random((60, 60)))}, {"x": axis, "y": axis})
_, most = resource.getrlimit(resource.RLIMIT_FSIZE)
for path in map(Path, sys.argv[1:]):
    lsm.io.write_grid(grid, path)
    size = path.stat().st_size
    path.write_text("earlier")
    for room in (0, size // 2, size - 100):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, most))
        try:
            lsm.io.write_grid(grid, path)
        except ValueError as error:
            print(error)
        resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
"""


@posix_only
def test_a_full_disk_leaves_the_earlier_file(tmp_path):
    paths = [tmp_path / f"map.{suffix}" for suffix in SUFFIXES]
    run = subprocess.run(
        [sys.executable, "-c", DISK_FULL, *paths], capture_output=True, text=True, check=True
    )
    assert run.stdout.count("the earlier file is unchanged") == 3 * len(paths)
    assert {path: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(paths, "earlier")


@posix_only
def test_links_and_permissions_survive_and_devices_are_refused(tmp_path):
    real, link, pipe = tmp_path / "real", tmp_path / "link", tmp_path / "pipe"
    real.touch(mode=0o600)
    link.symlink_to(real)
    with atomic_write(link) as temporary:
        temporary.write_text("new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (True, "new", 0o600)
    os.mkfifo(pipe)
    with pytest.raises(LsmError, match="device"), atomic_write(pipe):
        pass
