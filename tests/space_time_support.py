"""Space-time fields and kriging in plain NumPy."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import lsm

MODEL = lsm.SumMetric(
    space=lsm.Exponential(sill=0.5, scale=30) + lsm.Nugget(0.3),
    time=lsm.Exponential(sill=0.4, scale=4) + lsm.Nugget(0.2),
    joint=lsm.Exponential(sill=1, scale=25) + lsm.Nugget(0.1),
    speed=8,
)
NOISE = 0.1


def covariance(a, b, drift=0.0):
    """That of `MODEL`'s surface, between rows of coordinates and then a time."""
    h, u = cdist(a[:, :-1], b[:, :-1]), np.abs(a[:, -1:] - b[:, -1])
    moved = cdist(a[:, :-1] - a[:, -1:] * drift, b[:, :-1] - b[:, -1:] * drift)
    lasting, shared = 0.5 * np.exp(-h / 30) + 0.3 * (h == 0), 0.4 * np.exp(-u / 4) + 0.2 * (u == 0)
    return lasting + shared + np.exp(-np.hypot(moved, 8 * u) / 25)


def krige(matrix, across, prior, y, design=None, wanted=None):
    """Universal kriging's means and variances; by default ordinary."""
    design = np.ones((len(y), 1)) if design is None else design
    wanted = np.ones((across.shape[1], 1)) if wanted is None else wanted
    terms = design.shape[1]
    system = np.block([[matrix, design], [design.T, np.zeros((terms, terms))]])
    sides = np.vstack([across, wanted.T])
    weights = np.linalg.solve(system, sides)
    return y @ weights[:-terms], prior - (weights * sides).sum(axis=0)


def stations(count, dates, seed=0, dimension=2):
    """Each station at each date, station by station."""
    places = np.random.default_rng(seed).uniform(0, 100, (count, dimension))
    return np.column_stack([np.repeat(places, dates, axis=0), np.tile(np.arange(dates), count)])


def drawn(X, seed=0, drift=0.0):
    matrix = covariance(X, X, drift) + NOISE * np.eye(len(X))
    return 10 + np.linalg.cholesky(matrix) @ np.random.default_rng(seed).normal(size=len(X))


def autoregressive(count, dates, seed=0):
    """A table of stations by days, from a model that no sum-metric one equals, and its rows' stations."""
    X, random = stations(count, dates, seed), np.random.default_rng(seed)
    h = cdist(X[::dates, :2], X[::dates, :2])

    def series(matrix, memory):
        steps = np.linalg.cholesky(matrix) @ random.normal(size=(len(matrix), dates))
        for day in range(1, dates):
            steps[:, day] = memory * steps[:, day - 1] + np.sqrt(1 - memory**2) * steps[:, day]
        return steps

    value = series(0.5 * np.exp(-h / 40) + 0.3 * np.eye(count), 1) + series(np.eye(1) * 0.4, 0.3)
    value += series(np.exp(-h / 30), 0.7) + series(0.1 * np.eye(count), 0.9) + series(0.1 * np.eye(count), 0)
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(X[:, 2], "D")
    table = pd.DataFrame({"x": X[:, 0], "y": X[:, 1], "date": days, "value": 10 + value.ravel()})
    return table, np.repeat(np.arange(count), dates)
