"""Spoils the arguments of a good call, and says what a sound result is."""

import inspect
import math
import os

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, Phase, settings, strategies as st

#: For each entry point. Some 200 make a deep search.
EXAMPLES = int(os.environ.get("LSM_EXAMPLES", "4"))

#: For each test: the entry points that it covers, its driver, and what one example costs.
DRIVERS = {}

EXTREMES = [
    math.nan,
    math.inf,
    -math.inf,
    0.0,
    -1.0,
    1e-12,
    1e12,
    1e-35,
    1e35,
    1e-170,
    1e170,
    5e-324,
    -1.7e308,
]
_SINGLE = [*EXTREMES, 0, 1, 2, 3, -1, 0.5, 2**31, 10**12, 10**30, 10**400, "odd"]
_SHAPED = [[], [[]], [1.0], [1.0, 2.0], [math.nan, 1.0], [1e-300, 1e300], [[1.0, 2.0]], np.ones((2, 2, 2))]
_FACTORS = [1e-320, 1e-170, 1e-100, 1e-35, 1e-12, 1e12, 1e35, 1e55, 1e100, 1e170, 1e305, 0.0, -1.0]
_RESHAPES = {
    "no rows": lambda a: a[:0],
    "one row": lambda a: a[:1],
    "two rows": lambda a: a[:2],
    "a row short": lambda a: a[:-1],
    "no columns": lambda a: a.reshape(len(a), -1)[:, :0],
    "one column": lambda a: a.reshape(len(a), -1)[:, :1],
    "columns twice": lambda a: np.c_[a, a],
    "an axis more": lambda a: a[..., None],
    "an axis before": lambda a: a[None],
    "turned": lambda a: a.T,
    "flat": np.ravel,
    "one number": lambda a: a.flat[0],
    "ragged": lambda a: [*a.tolist(), [1.0] * 7],
    "all alike": lambda a: a[[0] * len(a)],
    "reversed": lambda a: a[::-1],
    "far off": lambda a: a + 1e15,
    "all missing": lambda a: a * math.nan,
}


def examples(cost=1):
    return settings(
        max_examples=max(EXAMPLES // cost, 1),
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate, Phase.shrink],
    )


def drives(*names, cost=1, together=False):
    """Registers `driver(odd, name)`: as a test for each name, or as one for them `together`."""

    def register(driver):
        for group in [names] if together else [[name] for name in names]:
            DRIVERS[group[0]] = (group, driver, cost)
        return driver

    return register


class Odd:
    """Makes one example's choices. With no `draw` they are all the plain ones, and nothing may fail."""

    def __init__(self, folder, draw=None):
        self.folder, self._draw = folder, draw
        self.story, self.called = [], set()

    def pick(self, *options):
        chosen = options[self._draw(st.integers(0, len(options) - 1))] if self._draw else options[0]
        self.story.append(f"{chosen!r:.60}".replace("\n", " "))
        return chosen

    def spoil(self, good):
        if self._draw is None:
            return good
        if isinstance(good, pd.DataFrame):
            spoiled = self.spoil(good.to_numpy(float))
            fits = isinstance(spoiled, np.ndarray) and spoiled.shape[1:] == good.shape[1:]
            return pd.DataFrame(spoiled, columns=good.columns) if fits else spoiled
        if not isinstance(good, np.ndarray) or not good.size:
            return self.pick(*_SINGLE, *_SHAPED)
        how, array = self.pick("one entry", "times", "shape"), good.astype(float)
        if how == "shape":
            return _RESHAPES[self.pick(*_RESHAPES)](array)
        if how == "times":
            return array * self.pick(*_FACTORS)
        array.flat[self.pick(0, array.size // 2, -1)] = self.pick(*EXTREMES)
        return array

    def call(self, function, /, keep="", **good):
        """Calls it with up to two arguments spoiled, given or not. Those named in `keep` stay good."""
        self.called.add(function.__name__)
        parameters = inspect.signature(function).parameters
        named = [name for name, each in parameters.items() if not str(each).startswith("*")]
        # Arrays can be odd in the most ways, so they are picked more often.
        arrays = [name for name, value in good.items() if isinstance(value, np.ndarray | pd.DataFrame)]
        names = [name for name in named + 3 * arrays if name not in [*keep.split(), "ax"]]
        self.given = dict(good)
        for _ in range(self.pick(1, 1, 1, 2, 0) if self._draw and names else 0):
            name = self.pick(*names)
            self.given[name] = self.spoil(good.get(name))
        return function(**self.given)


def assert_finite(*arrays):
    for array in arrays:
        assert np.isfinite(np.asarray(array, float)).all(), "not finite"


def missing_rows(table):
    array = np.asarray(table, float)
    return np.isnan(array).any(axis=tuple(range(1, array.ndim)))


def assert_rows(result, places, *, endless=False):
    """A row for each place, with NaN just where the place is missing."""
    result, missing = np.asarray(result, float), missing_rows(places)
    assert len(result) == len(missing), "not a row for each place"
    assert np.isnan(result[missing]).all(), "a number for a missing place"
    assert not np.isnan(result[~missing]).any(), "NaN"
    assert endless or not np.isinf(result).any(), "infinite"


def assert_covariance(matrix):
    assert_finite(matrix)
    unit = matrix / (np.abs(matrix).max(initial=0) or 1)
    assert np.allclose(unit, unit.T), "not symmetric"
    assert np.linalg.eigvalsh(unit).min(initial=0) > -1e-6, "not positive semi-definite"
