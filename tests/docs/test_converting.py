"""Runs the tables of docs/converting.md against the packages that they describe."""

import re

import gstools
import numpy as np
import pykrige
import pytest
from scipy.spatial.transform import Rotation
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import lsm
from support import ROOT

SYMBOLS = {"s": 1.7, "r": 4.3, "t": 0.2, "k": 1.3, "a": 25.0, "q": 0.4}
SYMBOLS |= {"sqrt": np.sqrt, "pi": np.pi, "radians": np.radians, "Rotation": Rotation}
RNG = np.random.default_rng(0)
X, y = RNG.uniform(0, 10, (40, 2)), RNG.normal(6, 1, 40)
# The last targets are data sites, where packages differ in what they return.
T = np.vstack([RNG.uniform(0, 10, (15, 2)), X[:3]])
MODEL = lsm.Spherical(sill=1.7, scale=4.3) + lsm.Nugget(0.2)
PYKRIGE_MODEL = "spherical", {"psill": 1.7, "range": 4.3, "nugget": 0.2}


def table(heading):
    text = (ROOT / "docs" / "converting.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| `(.*)` \| `(.*)` \|", text.split(f"| {heading} | lsm |\n")[1].split("\n\n")[0])
    assert rows
    return pytest.mark.parametrize(("theirs", "ours"), rows)


def value(source, package, **more):
    names = {
        name: getattr(package, name)
        for name in re.findall(r"[A-Z]\w+|krige", source)
        if hasattr(package, name)
    }
    return eval(source, names | SYMBOLS | {"X": X, "y": y} | more)


def assert_same(fit, mean, variance, targets=T):
    distribution = fit.predict_distribution(targets)
    np.testing.assert_allclose(distribution.mean, mean, atol=1e-8)
    np.testing.assert_allclose(distribution.std**2, variance, atol=1e-8)


@table("PyKrige model")
def test_pykrige_models(theirs, ours):
    wanted = pykrige.OrdinaryKriging(*X.T, y, *value(theirs, pykrige)).execute("points", *T.T)
    assert_same(lsm.Kriging(value(ours, lsm), exact=True).fit(X, y), *wanted)


@table("PyKrige call")
def test_pykrige_calls(theirs, ours):
    wanted = value(theirs, pykrige, m=PYKRIGE_MODEL).execute("points", *T.T)
    assert_same(value(ours, lsm, m=MODEL).fit(X, y), *wanted)


def test_pykrige_neighbourhoods_and_drifts():
    peer = pykrige.OrdinaryKriging(*X.T, y, *PYKRIGE_MODEL)
    wanted = peer.execute("points", *T.T, n_closest_points=20, backend="loop")
    assert_same(lsm.Kriging(MODEL, exact=True, neighbors=20).fit(X, y), *wanted)
    data, targets = (np.column_stack([places, np.sin(places[:, 0])]) for places in (X, T))
    peer = pykrige.UniversalKriging(
        *X.T, y, *PYKRIGE_MODEL, drift_terms=["specified"], specified_drift=[data[:, 2]]
    )
    wanted = peer.execute("points", *T.T, specified_drift_arrays=[targets[:, 2]])
    assert_same(lsm.Kriging(MODEL, exact=True, covariates=2).fit(data, y), *wanted, targets)


@table("GSTools model")
def test_gstools_models(theirs, ours):
    peer = value(theirs, gstools)
    lags = np.random.default_rng(1).normal(0, 2, (50, peer.dim))
    np.testing.assert_allclose(value(ours, lsm).variogram(lags), peer.vario_spatial(lags.T), rtol=1e-9)


@table("GSTools call")
def test_gstools_calls(theirs, ours):
    peer = value(theirs, gstools, m=gstools.Spherical(2, var=1.7, len_scale=4.3, nugget=0.2))
    assert_same(value(ours, lsm, m=MODEL).fit(X, y), *peer(T.T))


def test_gstools_variograms_and_grids():
    gamma = gstools.vario_estimate(X.T, y, np.linspace(0, 8, 11))[1]
    np.testing.assert_allclose(lsm.variogram(X, y, cutoff=8, n_lags=10).gamma, gamma)
    axes = np.arange(120.0), np.arange(80.0)
    theirs = gstools.SRF(gstools.Gaussian(2, len_scale=[6, 2]), mode_no=300, seed=0).structured(axes)
    ours = lsm.simulate(lsm.Gaussian(sill=1, scale=np.array([12, 4]) / np.sqrt(np.pi)), axes, random_state=0)[
        0
    ].T
    assert ours.shape == theirs.shape
    for axis in (0, 1):
        assert np.diff(ours, axis=axis).var() == pytest.approx(np.diff(theirs, axis=axis).var(), rel=0.3)


@table("scikit-learn kernel")
def test_scikit_learn_kernels(theirs, ours):
    peer = GaussianProcessRegressor(value(theirs, kernels), alpha=0.1, optimizer=None).fit(X, y)
    mean, std = peer.predict(T, return_std=True)
    assert_same(lsm.Kriging(value(ours, lsm), trend=0.0).fit(X, y, error_variance=0.1), mean, std**2)
