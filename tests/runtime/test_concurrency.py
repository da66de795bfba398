"""Threads at once, and processes by fork and by spawn, get what one thread alone gets."""

import multiprocessing
import pickle
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import lsm
from properties.problems import KINDS, MODEL, answers, fit_and_answer, fitted, inherited, survey

#: Only so that a deadlock fails the test instead of stopping the suite.
PATIENCE = 120

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*effective sample size", "ignore:.*multi-threaded.*fork:DeprecationWarning"
)
with_fork = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")


@cache
def expected(kind):
    return answers(fitted(kind))


def at_once(jobs):
    start = threading.Barrier(len(jobs))

    def run(job):
        start.wait(PATIENCE)
        return job()

    with ThreadPoolExecutor(len(jobs)) as pool:
        return list(pool.map(run, jobs, timeout=PATIENCE))


def test_fits_in_several_threads_at_once():
    jobs = [partial(fit_and_answer, kind, 1 + number % 3) for number, kind in enumerate(KINDS)]
    for kind, found in zip(KINDS, at_once(jobs), strict=True):
        assert_array_equal(found, expected(kind), kind)


@pytest.mark.parametrize("kind", KINDS)
def test_threads_share_one_fit(kind):
    # A copy has no factorisation yet, so the threads also race to build it.
    shared = pickle.loads(pickle.dumps(fitted(kind)))
    for found in at_once([partial(answers, shared)] * 4):
        assert_array_equal(found, expected(kind))


def rising_sill(places):
    return {"sill": 1 + places[:, 0] ** 2}


def test_threads_share_a_field_that_calls_back_into_python():
    field = lsm.ParameterField.from_function(rising_sill, MODEL)
    fit = lsm.Lsm(method=field, n_jobs=1).fit(*survey())
    for found in at_once([partial(answers, fit)] * 4):
        assert_array_equal(found, answers(fit))


def test_threads_may_be_the_first_to_import_each_part():
    script = """
import threading, numpy as np, lsm
from concurrent.futures import ThreadPoolExecutor
X = np.random.default_rng(0).uniform(size=(30, 2))
names = ["Lsm", "Kriging", "Cokriging", "FunctionalKriging", "LatticeKriging", "BayesianKriging"]
start = threading.Barrier(len(names))
def work(name):
    start.wait()
    return getattr(lsm, name)().fit(X, 2 + np.sin(4 * X[:, 0])).predict(X)
for found in ThreadPoolExecutor(len(names)).map(work, names):
    np.testing.assert_allclose(found, 2 + np.sin(4 * X[:, 0]), atol=0.1)
"""
    subprocess.run([sys.executable, "-W", "ignore", "-c", script], check=True, timeout=PATIENCE)


class Pausing:
    """A splitter that keeps its thread inside `cross_validate` until it is let go."""

    def __init__(self):
        self.inside, self.release = threading.Event(), threading.Event()

    def split(self, X, y, groups):
        self.inside.set()
        self.release.wait(PATIENCE)
        yield np.arange(20), np.arange(20, 30)


def test_one_thread_does_not_silence_the_warnings_of_another():
    cv, (X, y) = Pausing(), survey()
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(1) as pool:
        warnings.simplefilter("always")
        work = pool.submit(fitted("Kriging").cross_validate, cv)
        cv.inside.wait(PATIENCE)
        lsm.Kriging(MODEL).fit(X, np.append(y[1:], np.nan))
        cv.release.set()
        work.result()
    assert [warning.category for warning in caught] == [lsm.LsmWarning]


@pytest.mark.parametrize("method", [pytest.param("fork", marks=with_fork), "spawn"])
def test_a_process_started_after_a_fit(method):
    wanted = [expected(kind) for kind in KINDS]
    with multiprocessing.get_context(method).Pool(1) as pool:
        works = [pool.map_async(answers, map(fitted, KINDS)), pool.map_async(fit_and_answer, KINDS)]
        if method == "fork":
            works.append(pool.map_async(inherited, KINDS))
        for work in works:
            assert_array_equal(np.concatenate(work.get(PATIENCE)), np.concatenate(wanted))
    assert_array_equal(fit_and_answer("Lsm"), expected("Lsm"))


def in_a_fork(kinds):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        for kind, found in zip(kinds, pool.map_async(inherited, kinds).get(PATIENCE), strict=True):
            assert_array_equal(found, expected(kind))


@with_fork
def test_a_fork_while_another_thread_is_held_in_native_code():
    inside, release = threading.Event(), threading.Event()

    def held(places):
        if len(places):
            inside.set()
            release.wait(PATIENCE)
        return rising_sill(places)

    def work(function):
        return answers(lsm.Lsm(method=lsm.ParameterField.from_function(function, MODEL)).fit(*survey()))

    list(map(expected, KINDS))
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(work, held)
        try:
            assert inside.wait(PATIENCE)
            in_a_fork(list(KINDS))
        finally:
            release.set()
        assert_array_equal(waiting.result(), work(rising_sill))


@with_fork
@pytest.mark.parametrize("kind", ["BayesianKriging", "Kriging, Box-Cox", "LatticeKriging"])
def test_forks_while_another_thread_keeps_predicting(kind):
    wanted, done = expected(kind), threading.Event()

    def keep_busy():
        while not done.is_set():
            assert_array_equal(inherited(kind), wanted)

    with ThreadPoolExecutor(1) as pool:
        busy = pool.submit(keep_busy)
        try:
            for _ in range(3):
                in_a_fork([kind])
        finally:
            done.set()
        busy.result()
