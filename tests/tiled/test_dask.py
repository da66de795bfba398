"""Lazy grids, partitioned data and the command, alone and on a cluster of two worker processes."""

import os
import pickle
import signal
import socket
import time
from collections import Counter
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster, WorkerPlugin
from numpy.testing import assert_allclose, assert_array_equal

import lsm
from command_support import attempt, run
from lsm._core import job
from lsm._inputs.parquet import ParquetTable
from lsm._runtime.jobs import running
from support import exponential_field

MODEL = lsm.Exponential(sill=1, scale=0.2) + lsm.Nugget(0.05)
GIVEN = ["--method", "kriging", "--model", repr(MODEL)]
X, Y = exponential_field(600)
TABLE = pd.DataFrame(
    {
        "site": "a",
        "height": np.sin(9 * X[:, 0]),
        "x": X[:, 0],
        "y": X[:, 1],
        "a": Y,
        "b": -Y,
        "error": X[:, 1],
    }
)


def tiled(**settings):
    return lsm.Tiled(lsm.Kriging(MODEL, **settings), tile_points=100)


def assert_same(found, expected):
    xr.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-10)
    xr.testing.assert_identical(found * 0, expected * 0)
    assert (found.attrs, found["std"].attrs) == (expected.attrs, expected["std"].attrs)


@pytest.fixture(scope="module")
def cluster():
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as started,
    ):
        yield started


@pytest.fixture
def client(cluster):
    connected = Client(cluster)
    connected.wait_for_workers(2)
    yield connected
    connected.close()


@pytest.fixture
def folder(tmp_path):
    dd.from_pandas(TABLE, npartitions=4).to_parquet(tmp_path / "points")
    return tmp_path / "points"


@pytest.fixture(scope="module")
def expected():
    return tiled().fit(TABLE[["x", "y"]], TABLE["a"]).grid(0.05)


@pytest.mark.parametrize(
    "make", [lambda **settings: lsm.Kriging(MODEL, **settings), tiled], ids=["whole", "tiled"]
)
def test_a_lazy_grid_equals_the_eager_one(make):
    fit = make(covariates="height").fit(TABLE[["x", "y", "height"]][:300], TABLE[["a", "b"]][:300])
    values = np.random.default_rng(0).normal(size=(10, 10))
    values[2, 3] = np.nan
    raster = xr.DataArray(values, {"x": np.linspace(0, 0.9, 10), "y": np.linspace(1, 0, 10)})
    for source in (
        0.5,
        values,
        values.ravel(),
        da.from_array(values, 3),
        raster,
        raster.chunk(4),
        lambda p: p[:, 0],
    ):
        options = {"covariates": {"height": source}, "include_noise": False}
        lazy = fit.grid(0.1, chunks={"x": 6, "y": 7}, **options)
        assert lazy["mean"].chunks == ((7, 3), (6, 4), (2,))
        assert_same(lazy.compute(), fit.grid(0.1, **options))


@pytest.mark.parametrize(
    ("places", "geometry"),
    [(X[:, :1], "plane"), (np.c_[X, X[::-1, 0]], "plane"), (X * [360, 170] - [180, 85], "sphere")],
)
def test_lazy_tiles_in_every_space(places, geometry):
    model = lsm.Exponential(sill=1, scale=3000) + lsm.Nugget(0.05) if geometry == "sphere" else MODEL
    fit = lsm.Tiled(lsm.Kriging(model, geometry=geometry, neighbors=8), tile_points=100).fit(places, Y)
    spacing = np.ptp(places) / 9
    assert_same(fit.grid(spacing, chunks=3).compute(), fit.grid(spacing))


def test_a_lazy_grid_is_lazy_and_outlives_a_later_fit():
    fit = lsm.Kriging(MODEL).fit(X[:50], Y[:50])
    assert fit.grid(2e-5, chunks=10_000)["mean"].size > 2e9
    lazy, eager = fit.grid(chunks="auto"), fit.grid()
    fit.fit(X[:50], -Y[:50])
    assert_same(lazy.compute(), eager)
    for chunks, message in [(0, "whole number"), ("large", "'auto'"), ({"z": 3}, "only along"), (1, "limit")]:
        with pytest.raises(lsm.LsmError, match=message):
            fit.grid(1e-3, chunks=chunks)


def test_partitioned_data_give_what_arrays_do(folder):
    table = TABLE.copy()
    table.loc[:149, "b"] = table.loc[150:299, "x"] = np.nan
    frame, inputs = dd.from_pandas(table, npartitions=4), ["height", "x", "y"]
    frame.to_parquet(folder, overwrite=True)
    found = []
    for arguments, errors in [
        ((table[inputs], table[["a", "b"]]), table["error"]),
        ((frame[inputs], frame[["a", "b"]]), frame["error"]),
        ((frame, ["a", "b"]), "error"),
        ((folder, ["a", "b"]), "error"),
    ]:
        with pytest.warns(lsm.LsmWarning, match="150 of 600 rows"):
            fit = tiled(coordinates=["x", "y"], covariates="height").fit(*arguments, error_variance=errors)
        validated = fit.cross_validate()
        found.append((fit.grid(0.1, covariates={"height": 0}, chunks=6).compute(), validated))
        assert_same(found[-1][0], found[0][0])
        assert_array_equal(validated.rows, found[0][1].rows)
        assert_allclose(validated.mean, found[0][1].mean)


def test_large_partitioned_data_leave_only_a_sample_in_memory(folder, expected, monkeypatch, tmp_path):
    monkeypatch.setattr("lsm._tiled.partitions.SAMPLED_VALUES", 60)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    fit = tiled(coordinates=["x", "y"]).fit(folder, "a")
    assert len(fit._data) < 100
    assert len(list(tmp_path.glob("lsm-tiles-*/*"))) == len(fit.tiles_) == 6
    assert_same(fit.grid(0.05), expected)
    assert "600 places" in fit.summary()
    validated = fit.cross_validate()
    assert_allclose(validated.mean, tiled().fit(X, Y).cross_validate().mean[validated.rows])
    for refused in (lambda: fit.cross_validate(5), lambda: fit.report(tmp_path / "report.html")):
        with pytest.raises(lsm.LsmError, match="needs all 600 points"):
            refused()
    fit.save(tmp_path / "tiled.lsm")
    assert_same(lsm.load(tmp_path / "tiled.lsm").grid(0.05), expected)
    fit.fit(TABLE[["x", "y"]], Y)
    assert not list(tmp_path.glob("lsm-tiles-*"))


def test_a_stored_index_is_no_coordinate_and_one_file_is_read_in_parts(expected, tmp_path, monkeypatch):
    monkeypatch.setattr("lsm._inputs.parquet.PARTITION_BYTES", 4096)
    TABLE[["x", "y", "a"]].sample(frac=1, random_state=0).to_parquet(
        tmp_path / "one.parquet", row_group_size=100
    )
    assert ParquetTable(tmp_path / "one.parquet").frame().npartitions > 2
    assert_same(tiled().fit(tmp_path / "one.parquet", "a").grid(0.05), expected)


def test_mistakes_with_partitioned_data(folder):
    frame = dd.from_pandas(TABLE[["x", "y", "a"]], npartitions=4)
    (folder / "empty").mkdir()
    for table, values, message in [
        (folder / "nothing", "a", "cannot read .*nothing as Parquet"),
        (folder / "empty", "a", "cannot read .*empty as Parquet"),
        (Path(__file__), "a", "cannot read .* as Parquet"),
        (frame, "zinc", "name columns of X"),
        (frame, Y, "name columns of X"),
        (frame[["x", "y"]], frame["a"].repartition(npartitions=2), "X's partitions"),
        (frame.assign(a=np.nan), "a", "nothing to fit"),
        (frame.assign(x=np.inf), "a", "infinite"),
    ]:
        with pytest.raises(lsm.LsmError, match=message):
            tiled().fit(table, values)


def test_the_command_reads_parquet_in_parts(folder, expected, tmp_path):
    out, words = tmp_path / "map.nc", ["--value", "a", *GIVEN, "--tile-points", 100, "--spacing", 0.05]
    coded = pd.concat([TABLE, TABLE[:1].assign(a=-9999.0)])
    coded.attrs["crs"] = "EPSG:28992"
    lsm.io.write_table(coded, tmp_path / "coded.parquet")
    for table, more in [(folder, []), (tmp_path / "coded.parquet", ["--missing", -9999])]:
        done = run("map", table, *words, *more, "--out", out, "--json")
        assert "in parts" in done.err
        assert (done.json["estimator"], done.json["rows"]) == ("Tiled", 600)
        assert_allclose(xr.load_dataset(out)["mean"], expected["mean"], atol=1e-9)
    assert "28992" in done.json["crs"]
    for table, more, message in [
        (tmp_path / "coded.parquet", [], "coded.parquet, column 'a': -9999 looks like a code"),
        (folder, ["--max-distance", 1], "does not go with --max-distance"),
        (folder, ["--tile-points", 1], "--tile-points must be"),
        (folder, ["--out", folder / "part.0.parquet"], "would overwrite an input"),
    ]:
        assert message in attempt("map", table, *words, "--out", out, *more).err


def test_a_scheduler_that_does_not_answer(folder):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "100ms"}):
        deaf.bind(("127.0.0.1", 0))
        done = attempt("fit", folder, "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert done.status == 2
    assert "no Dask scheduler answers" in done.err


def test_each_worker_unpickles_the_model_once(client, tmp_path):
    log, caller = tmp_path / "log", os.getpid()

    class Counted(lsm.Kriging):
        def __setstate__(self, state):
            if os.getpid() != caller:
                with log.open("a") as file:
                    print(os.getpid(), file=file)
            self.__dict__.update(state)

        def _on_grid(self, *arguments):
            # So that neither worker can finish alone while the other is still importing.
            while os.getpid() != caller and len(set(log.read_text().split())) < 2 and time.time() < deadline:
                time.sleep(0.05)
            return super()._on_grid(*arguments)

    deadline, fit = time.time() + 120, Counted(MODEL).fit(X, Y)
    assert_same(fit.grid(0.05, chunks=4).compute(), fit.grid(0.05))
    assert list(Counter(log.read_text().split()).values()) == [1, 1]


def test_rayon_keeps_to_the_workers_share(client):
    def threads(n_jobs):
        with running(n_jobs):
            settings = job.swap_settings(0, None)
            job.swap_settings(*settings)
        before = len(os.listdir("/proc/self/task")) if os.path.isdir("/proc/self/task") else 0
        lsm.Kriging(MODEL, n_jobs=n_jobs).fit(X, Y).predict(X)
        return settings[0], (len(os.listdir("/proc/self/task")) if before else 0) - before

    for n_jobs in (None, 16):
        asked, started = client.submit(threads, n_jobs).result()
        assert asked == 1
        assert started <= 2
    assert threads(None)[0] == 0


def test_tiles_stay_on_the_workers(client, folder, expected, tmp_path):
    for arguments in [(TABLE[["x", "y"]], TABLE["a"]), (folder, "a")]:
        fit = tiled(coordinates=["x", "y"]).fit(*arguments)
        assert all(client.who_has(fit._model.handles).values())
        assert_same(fit.grid(0.05), expected)
    assert_same(fit.grid(0.05, chunks=10).compute(), expected)
    with pytest.raises(lsm.LsmError, match=r"in the tile of .*positive"):
        tiled(transform=lsm.BoxCox(0.0)).fit(X, Y)
    fit.save(tmp_path / "tiled.lsm")
    pickled = pickle.dumps(fit)
    client.close()
    with pytest.raises(lsm.LsmError, match="now closed"):
        fit.predict(X)
    for again in (lsm.load(tmp_path / "tiled.lsm"), pickle.loads(pickled)):
        assert_same(again.grid(0.05), expected)


def test_the_command_uses_a_running_cluster(cluster, folder, expected, tmp_path):
    out, before = tmp_path / "map.nc", cluster.scheduler.n_tasks
    words = ["--value", "a", *GIVEN, "--tile-points", 100, "--spacing", 0.05, "--out", out]
    assert "Using 2 Dask workers" in run("map", folder, *words, "--scheduler", cluster.scheduler_address).err
    assert cluster.scheduler.n_tasks > before + 12
    assert_allclose(xr.load_dataset(out)["mean"], expected["mean"], atol=1e-9)


@pytest.mark.parametrize("stage", ["fit_tile", "predict_share", "predict_block"])
def test_killing_a_worker_mid_run_gives_the_same_grid(client, folder, expected, tmp_path, stage):
    mark = tmp_path / "killed"

    class Killer(WorkerPlugin):
        """The first worker to start on a second task of the stage dies, with all that it holds."""

        started = 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing" and stage in str(key)
            if self.started == 2 and not mark.exists():
                mark.touch()
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    processes = set(client.run(os.getpid).values())
    client.register_plugin(Killer(), name="killer")
    if stage == "predict_block":
        fit = lsm.Kriging(MODEL).fit(X, Y)
        expected = fit.grid(0.05)
    else:
        fit = tiled(coordinates=["x", "y"]).fit(folder, "a")
    assert_same(fit.grid(0.05, chunks=10).compute(), expected)
    assert mark.exists()
    client.wait_for_workers(2)
    assert set(client.run(os.getpid).values()) != processes


def test_a_lazy_grid_says_that_its_client_has_closed(cluster):
    with Client(cluster):
        lazy = tiled().fit(X, Y).grid(0.25, chunks=2)
    with pytest.raises(lsm.LsmError, match="now closed"):
        lazy.compute()
    with Client(cluster), pytest.raises(lsm.LsmError, match="now closed"):
        lazy["mean"].mean().compute()
