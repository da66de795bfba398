"""Opens a saved model as the estimator that wrote it."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

from sklearn.base import clone

from lsm._core import __version__, fitted, storage as core
from lsm._estimators.auto import AutoKriging
from lsm._estimators.base import Estimator
from lsm._estimators.bayesian import BayesianKriging
from lsm._estimators.classifier import KrigingClassifier
from lsm._estimators.cokriging import Cokriging
from lsm._estimators.fitted import FittedModel, NativeModel, Weighted, covariance_of
from lsm._estimators.functional import FunctionalKriging
from lsm._estimators.kriging import Kriging
from lsm._estimators.lattice import LatticeKriging
from lsm._estimators.lsm import Lsm
from lsm._inputs.data import Data
from lsm._models.coregionalization import Coregionalization
from lsm._models.fit_report import FitReport
from lsm._models.model import Model
from lsm._models.units import width_of, with_units
from lsm._runtime.checks import file_name
from lsm._runtime.errors import LsmError
from lsm._storage.document import read_data, read_file
from lsm._storage.values import DamagedError, Decoder, require
from lsm._tiled.estimator import Tiled
from lsm._tiled.model import TiledModel

#: The only classes that a file can hold.
_ESTIMATORS = {
    kind.__name__: kind
    for kind in (
        AutoKriging,
        Kriging,
        KrigingClassifier,
        Lsm,
        FunctionalKriging,
        Cokriging,
        BayesianKriging,
        LatticeKriging,
        Tiled,
    )
}


def load(path: str | os.PathLike[str]) -> Estimator:
    """Open a saved model. The file is plain data, so opening it runs no code.

    Parameters
    ----------
    path
        A file that an estimator's `save` wrote, in this version or an earlier one.

    Returns
    -------
    Estimator
        The fitted estimator.

    Examples
    --------
    >>> import lsm
    >>> fit = lsm.Kriging(lsm.Exponential(sill=1, scale=2)).fit([[0], [1], [3]], [1.0, 2.0, 4.0])
    >>> fit.save("model.lsm")
    >>> lsm.load("model.lsm").predict([[2]]).round(2)
    array([2.94])
    """
    failure = f"cannot open {os.fspath(file_name(path))}"
    try:
        return _from_content(read_file(path))
    except OSError as error:
        raise LsmError(f"{failure}: {error.strerror or error}") from error
    except LsmError as error:
        raise LsmError(f"{failure}: {error}") from None
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        cause = str(error) if isinstance(error, DamagedError) else repr(error)
        raise LsmError(f"{failure}: it is damaged ({cause}); fit and save the model anew") from error


def _from_content(content: bytes) -> Estimator:
    document, decoder = core.decode(content), Decoder()
    if (name := document["estimator"]) not in _ESTIMATORS:
        raise LsmError(f"it holds a {name!r}, which lsm {__version__} does not know; upgrade lsm")
    native, data, given = core.read(content), read_data(document), {}
    model: FittedModel
    if native is None:
        stored = document["predictor"]["tiled"]
        require(all(each["estimator"] != "Tiled" for each in stored["tiles"]), "a tile is tiled")
        tiles = [_from_content(core.encode(each)) for each in stored["tiles"]]
        model, given["estimator"] = TiledModel.restored(data, stored, tiles), clone(tiles[0])
    else:
        model = _native_model(native, data, document)
        decoder.covariance = model.covariance
    estimator: Estimator = decoder.construct(_ESTIMATORS[name], document["settings"])
    estimator.set_params(**given)
    estimator._model = model
    return estimator


def _native_model(native: fitted.FittedModel, data: Data, document: dict[str, Any]) -> NativeModel:
    variables = document["predictor"].get("cokriging", {}).get("variables")
    covariance = covariance_of(native, Decoder().value(variables))
    report = Decoder().value(document["fit_report"])
    require(isinstance(report, FitReport | None), "the fit's report is something else")
    if isinstance(covariance, Model | Coregionalization):
        covariance = covariance._with(fit_report=report)
    # A lattice's file holds relative noise in the place of the error variances.
    if (relative := native.relative_noise) is not None:
        return NativeModel(Weighted(**vars(replace(data, error_variance=relative))), native, covariance)
    covariance = with_units(covariance, data.geometry, width_of(data))
    return NativeModel(replace(data, error_variance=native.error_variance), native, covariance)
