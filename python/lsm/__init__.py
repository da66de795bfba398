"""Maps with honest uncertainty from scattered measurements.

    fit = lsm.Lsm().fit(X, y)
    mean, std = fit.predict(targets, return_std=True)

Each name is imported when it is first used, so `import lsm` is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

# Not on first use: while one thread loads it, another would find its submodules missing.
importlib.import_module("lsm._core")

if TYPE_CHECKING:
    from lsm import datasets, io, plot
    from lsm._core import __version__
    from lsm._distributions.base import Distribution
    from lsm._estimators.bayesian import BayesianKriging
    from lsm._estimators.cokriging import Cokriging
    from lsm._estimators.functional import FunctionalKriging
    from lsm._estimators.kriging import Kriging
    from lsm._estimators.lattice import LatticeKriging
    from lsm._estimators.lsm import Lsm
    from lsm._methods.joint import JointLikelihood
    from lsm._methods.kernel_variogram import KernelVariogram
    from lsm._methods.local_likelihood import LocalLikelihood
    from lsm._models.box_cox import BoxCox
    from lsm._models.coregionalization import Coregionalization
    from lsm._models.families import (
        Bessel,
        Cauchy,
        Circular,
        Cubic,
        Custom,
        Exponential,
        Gaussian,
        Linear,
        Matern,
        Power,
        Spherical,
        Stable,
        Wave,
    )
    from lsm._models.field import ParameterField
    from lsm._models.model import Model, Nugget
    from lsm._models.parameters import Free
    from lsm._models.simulation import simulate
    from lsm._runtime.errors import LsmError, LsmWarning
    from lsm._storage import load
    from lsm._tiled.estimator import Tiled
    from lsm._validation.scores import CrossValidation, Scores, scores
    from lsm._validation.splitting import BlockKFold
    from lsm._variograms import find_anchors, local_variograms, variogram, variogram_map

__all__ = [
    "BayesianKriging",
    "Bessel",
    "BlockKFold",
    "BoxCox",
    "Cauchy",
    "Circular",
    "Cokriging",
    "Coregionalization",
    "CrossValidation",
    "Cubic",
    "Custom",
    "Distribution",
    "Exponential",
    "Free",
    "FunctionalKriging",
    "Gaussian",
    "JointLikelihood",
    "KernelVariogram",
    "Kriging",
    "LatticeKriging",
    "Linear",
    "LocalLikelihood",
    "Lsm",
    "LsmError",
    "LsmWarning",
    "Matern",
    "Model",
    "Nugget",
    "ParameterField",
    "Power",
    "Scores",
    "Spherical",
    "Stable",
    "Tiled",
    "Wave",
    "__version__",
    "datasets",
    "find_anchors",
    "io",
    "load",
    "local_variograms",
    "plot",
    "scores",
    "simulate",
    "variogram",
    "variogram_map",
]

_SUBMODULES = ("datasets", "io", "plot")
_HOMES = {
    "_core": "__version__",
    "_models.box_cox": "BoxCox",
    "_distributions.base": "Distribution",
    "_runtime.errors": "LsmError LsmWarning",
    "_estimators.bayesian": "BayesianKriging",
    "_estimators.cokriging": "Cokriging",
    "_estimators.functional": "FunctionalKriging",
    "_estimators.kriging": "Kriging",
    "_estimators.lattice": "LatticeKriging",
    "_estimators.lsm": "Lsm",
    "_methods.joint": "JointLikelihood",
    "_methods.kernel_variogram": "KernelVariogram",
    "_methods.local_likelihood": "LocalLikelihood",
    "_models.coregionalization": "Coregionalization",
    "_models.families": (
        "Bessel Cauchy Circular Cubic Custom Exponential Gaussian Linear Matern Power Spherical Stable Wave"
    ),
    "_models.field": "ParameterField",
    "_models.model": "Model Nugget",
    "_models.parameters": "Free",
    "_validation.scores": "CrossValidation Scores scores",
    "_models.simulation": "simulate",
    "_validation.splitting": "BlockKFold",
    "_storage": "load",
    "_tiled.estimator": "Tiled",
    "_variograms": "find_anchors local_variograms variogram variogram_map",
}


def _import(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"lsm.{name}")
    for home, names in _HOMES.items():
        if name in names.split():
            return globals().setdefault(name, getattr(importlib.import_module(f"lsm.{home}"), name))
    raise AttributeError(f"module 'lsm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)


# Hidden from type checkers, so that they still catch a misspelt name.
if not TYPE_CHECKING:
    __getattr__ = _import
