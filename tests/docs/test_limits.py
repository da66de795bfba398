"""Each figure under "What is refused" in the manual is where the code refuses."""

import re

import numpy as np
import pandas as pd
import pytest

import lsm
from support import ROOT

GIVEN = lsm.Exponential(sill=1, scale=0.2) + lsm.Nugget(0.1)


def stated(column):
    """The rows of the table with this heading, as numbers."""
    text = (ROOT / "docs" / "limits.md").read_text("utf-8")
    table = text.split(f"| what | {column} |\n|---|---|\n")[1].split("\n\n")[0]
    return {what: number(figure) for what, figure in re.findall(r"\| (.+) \| (.+) \|", table)}


def number(figure):
    figure = re.sub("(?: × )?10(?=[⁻⁰¹²³⁴-⁹])", "e", figure.replace(",", ""))
    figure = figure.translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789"))
    return float("1" + figure if figure.startswith("e") else figure)


def points(count=30, dimension=2):
    rng = np.random.default_rng(0)
    return rng.random((count, dimension)), 1 + rng.random(count)


def past(limit):
    return int(limit) + 1


def side(cells):
    return past(cells**0.5) + 1


def many_sills(limit):
    X, y = points()
    variables = past((2 * limit) ** 0.5)
    sample = lsm.variogram(X, np.random.default_rng(1).random((len(y), variables)))
    sample.fit(lsm.Spherical(), algorithm="cholesky")


def many_structures(limit):
    lsm.variogram(*points()).fit(sum([lsm.Spherical()] * int(limit), lsm.Exponential()))


def large_file(limit):
    axis = np.arange(float(side(limit)))
    lsm.io.write_grid(lsm.io.GridBlocks({"x": axis, "y": axis}, lambda *_: None), "grid.csv")


def kriging(*data, **settings):
    return lsm.Kriging(GIVEN, **settings).fit(*data or points())


def joint(**settings):
    return lsm.Lsm(method=lsm.JointLikelihood(**settings)).fit(*points())


TOO_MUCH = {
    "covariates of `AutoKriging`": lambda n: lsm.AutoKriging(covariates=slice(2, None)).fit(
        *points(dimension=2 + past(n))
    ),
    "classes of a covariate in `Kriging` and `Lsm`": lambda n: lsm.Kriging(GIVEN, covariates="c").fit(
        pd.DataFrame({"x": np.arange(2 * past(n)), "c": [f"c{i // 2}" for i in range(2 * past(n))]}),
        np.ones(2 * past(n)),
    ),
    "coordinates of a place": lambda n: kriging(*points(dimension=past(n))),
    "the size of a coordinate": lambda n: kriging(2 * n * points()[0], points()[1]),
    "the size of a value": lambda n: kriging(points()[0], n * points()[1]),
    "the size of a Box-Cox `shift`": lambda n: kriging(transform=lsm.BoxCox(1, shift=2 * n)),
    "`neighbors`, as a count": lambda n: kriging(*points(2 * past(n)), neighbors=past(n)).predict([[0, 0]]),
    "`n_jobs`": lambda n: kriging(n_jobs=past(n)),
    "cells of a grid": lambda n: kriging().grid(1, bounds=(0, 0, side(n), side(n))),
    "cells along one side of a grid": lambda n: kriging().grid(1, bounds=(0, 0, past(n) + 99, 1)),
    "blocks of a lazy grid": lambda n: kriging().grid(1, bounds=(0, 0, past(n), 1), chunks=1),
    "cells of a grid in a file": large_file,
    "Matérn's `nu`": lambda n: lsm.Matern(sill=1, scale=1, nu=past(n)).variogram([1]),
    "`directions` of a variogram, as a count": lambda n: lsm.variogram(*points(), directions=past(n)),
    "classes of a variogram, times its variables squared": lambda n: lsm.variogram(*points(), n_lags=past(n)),
    "structures in a fit to a variogram": many_structures,
    'sills under `algorithm="cholesky"`': many_sills,
    "anchors times cells of local variograms": lambda n: lsm.local_variograms(
        *points(), points(past(n / 64))[0], bandwidth=1
    ),
    "`JointLikelihood`'s `neighbors`": lambda n: joint(neighbors=past(n)),
    "`JointLikelihood`'s `strength`": lambda n: joint(strength=past(n)),
    "rows left out one at a time with `refit=True`": lambda n: kriging(*points(past(n))).cross_validate(
        refit=True
    ),
    "points of `BayesianKriging`": lambda n: lsm.BayesianKriging().fit(*points(past(n))),
    "`draws` of `BayesianKriging`": lambda n: lsm.BayesianKriging(draws=past(n)).fit(*points()),
    "`levels` of a lattice": lambda n: lsm.LatticeKriging(levels=past(n)).fit(*points()),
    "`buffer` of a lattice": lambda n: lsm.LatticeKriging(buffer=past(n)).fit(*points()),
}
TOO_LITTLE = {
    "places to fit a covariance to": lambda n: lsm.Kriging().fit(*points(int(n) - 1)),
    "points of `LocalLikelihood`": lambda n: lsm.Lsm(method="local-likelihood").fit(*points(int(n) - 1)),
    "points of a variogram": lambda n: lsm.variogram(*points(int(n) - 1)),
    "the size of the largest value, unless it is 0": lambda n: kriging(points()[0], n / 4 * points()[1]),
    "a model's `scale`": lambda n: lsm.Exponential(sill=1, scale=n / 2).variogram([1]),
}


@pytest.mark.parametrize(("what", "limit"), (stated("at most") | stated("at least")).items())
def test_input_past_a_limit_is_refused_with_that_limit(what, limit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(lsm.LsmError) as refusal:
        (TOO_MUCH | TOO_LITTLE)[what](limit)
    figures = re.findall(r"\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]?\d+)?", str(refusal.value))
    assert limit in [float(figure.replace(",", "")) for figure in figures], refusal.value


def test_the_page_states_all_of_these():
    assert stated("at most").keys() == TOO_MUCH.keys()
    assert stated("at least").keys() == TOO_LITTLE.keys()
