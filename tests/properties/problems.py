"""Small data sets, and a quick form of each estimator."""

from functools import cache, partial

import numpy as np

import lsm
from support import exponential_field

MODEL = lsm.Exponential(sill=1, scale=0.3) + lsm.Nugget(0.05)
SPACES = ("plane", "line", "box", "sphere")
KINDS = {
    "Kriging": lsm.Kriging,
    "Kriging, given": partial(lsm.Kriging, model=MODEL),
    "Kriging, near": partial(lsm.Kriging, model=MODEL, neighbors=6, trend="linear"),
    "Kriging, reml": partial(lsm.Kriging, method="reml"),
    "Kriging, Box-Cox": partial(lsm.Kriging, model=lsm.Exponential() + lsm.Nugget(), transform=lsm.BoxCox()),
    "Lsm": lsm.Lsm,
    "Lsm, variograms": partial(lsm.Lsm, method=lsm.KernelVariogram(tiles=2, folds=2)),
    "Lsm, likelihoods": partial(lsm.Lsm, method=lsm.LocalLikelihood(tiles=2)),
    "Cokriging": lsm.Cokriging,
    "Cokriging, Box-Cox": partial(lsm.Cokriging, transform=lsm.BoxCox(0.5)),
    "FunctionalKriging": lsm.FunctionalKriging,
    "BayesianKriging": partial(lsm.BayesianKriging, model=lsm.Exponential() + lsm.Nugget(), draws=20),
    "LatticeKriging": partial(lsm.LatticeKriging, levels=1, nodes=3, buffer=1),
    "Tiled": partial(lsm.Tiled, estimator=lsm.Kriging(MODEL), tile_points=40),
}
ESTIMATORS = list(dict.fromkeys(kind.split(",")[0] for kind in KINDS))


def kinds_of(name):
    return [kind for kind in KINDS if kind.split(",")[0] == name.split(".")[0]]


def survey(space="plane", columns=None, count=30):
    """Places in the unit box, and positive values there."""
    dimension = {"line": 1, "box": 3}.get(space, 2)
    X, y = exponential_field(count, dimension=dimension, scale=0.4)
    if columns is not None:
        y = np.column_stack([y + np.sin(7 * column * X[:, 0]) for column in range(columns)])
    return X, np.exp(y / 2)


def targets(space="plane"):
    return survey(space)[0][:5] * 0.9 + 0.03


def problem(kind, space="plane"):
    columns = 2 if kind.startswith(("Cokriging", "FunctionalKriging")) else None
    return survey(space, columns, 100 if kind == "Tiled" else 30)


def settings_for(space, kind=None):
    own = {"geometry": "sphere"} if space == "sphere" else {}
    return {"estimator": lsm.Kriging(MODEL, **own)} if kind == "Tiled" else own


@cache
def fitted(kind, space="plane"):
    return KINDS[kind](**settings_for(space, kind)).fit(*problem(kind, space))


def any_fit(odd, name=None):
    """A fit of that estimator, or of any, and places for it."""
    kind, space = odd.pick(*(kinds_of(name) if name else KINDS)), odd.pick(*SPACES)
    return fitted(kind, space), targets(space)


# A spawned process cannot import a test file, so its work is here.


def answers(fit):
    parts = [*fit.predict(targets(), return_std=True), fit.cross_validate().std]
    if not isinstance(fit, lsm.Tiled):
        parts.append(fit.simulate(targets(), 2, random_state=0))
    return np.concatenate([np.ravel(part) for part in parts])


def fit_and_answer(kind, n_jobs=None):
    return answers(KINDS[kind]().set_params(n_jobs=n_jobs).fit(*problem(kind)))


def inherited(kind):
    """After a fork the parent's fit is in the cache, with its factorisation."""
    return answers(fitted(kind))
