"""What each kind of estimator needs, besides the data, in order to predict. Rust reads the same fields."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from lsm._core import lattice, storage as core
from lsm._distributions.transforms import FittedBoxCox, Transform
from lsm._estimators.lattice_noise import weighted
from lsm._estimators.variables import ByVariable
from lsm._methods.base import Plan
from lsm._models.families import model_from_core
from lsm._models.field import ParameterField
from lsm._models.model import Model
from lsm._storage.layout import require
from lsm._storage.values import Decoder, Encoder, pack_field, unpack_coregionalization, unpack_field
from lsm._tiled import saving as tiled


class Part:
    """Writes and reads one kind of predictor. `fit` is an estimator of that kind."""

    key: str

    def write(self, fit: Any) -> dict[str, Any]:
        raise NotImplementedError

    def restore(self, fit: Any, stored: dict[str, Any], covariance: Any) -> None:
        """`fit` has its settings, data and results. Those that `stored` also holds are taken from there."""
        raise NotImplementedError

    def covariance(self, fit: Any) -> Any:
        """The fitted model that `write` includes, if there is one."""
        return None

    def read_covariance(self, stored: dict[str, Any], fit_report: Any) -> Any:
        return None

    def plain_settings(self, fit: Any) -> dict[str, Any]:
        """Tables to stand in for settings that are functions."""
        return {}

    def seed(self, fit: Any) -> int:
        """What the fit drew from `random_state`."""
        return int(fit._plan.seed)


class _Kriging(Part):
    key = "kriging"

    def __init__(self, *kinds: type, has_shares: bool = False) -> None:
        self._kinds, self._has_shares = kinds, has_shares

    def write(self, fit: Any) -> dict[str, Any]:
        found, shares = fit._covariance, getattr(fit, "relative_variance_", None)
        return {
            "covariance": {"Stationary": found._to_core()}
            if isinstance(found, Model)
            else {"Field": pack_field(found)},
            "settings": fit._plan.to_core(),
            "box_cox": _write_box_cox(fit._transform),
            "variance_shares": None if shares is None else shares.tolist(),
            "seed": fit._plan.seed,
        }

    def restore(self, fit: Any, stored: dict[str, Any], covariance: Any) -> None:
        fit._covariance, fit._plan, fit._native = covariance, _plan(stored["settings"], stored["seed"]), None
        require(isinstance(covariance, self._kinds), "the covariance is another estimator's")
        setattr(fit, "model_" if isinstance(covariance, Model) else "field_", covariance)
        if self._has_shares:
            fit.relative_variance_ = np.array(stored["variance_shares"])
            require(fit.relative_variance_.shape == fit._data.values.shape[1:], "a column has no variance")
        fit._transform = _read_box_cox(stored["box_cox"])

    def covariance(self, fit: Any) -> Any:
        return fit._covariance

    def read_covariance(self, stored: dict[str, Any], fit_report: Any) -> Any:
        if "Field" in stored["covariance"]:
            return unpack_field(stored["covariance"]["Field"])
        return model_from_core(stored["covariance"]["Stationary"])._with(fit_report=fit_report)


class _Cokriging(Part):
    key = "cokriging"

    def write(self, fit: Any) -> dict[str, Any]:
        return {
            "model": fit.model_._to_core(),
            "variables": Encoder(None).named("the variables' names", fit.model_.names),
            "settings": {"kriging": fit._plan.to_core(), "means": fit._means},
            "box_cox": None
            if fit._transform.is_identity
            else list(map(_write_box_cox, fit._transform.parts)),
            "seed": fit._plan.seed,
        }

    def restore(self, fit: Any, stored: dict[str, Any], covariance: Any) -> None:
        settings, fit.model_, size = stored["settings"], covariance, fit._data.values.shape[1]
        require(len(covariance._labels) == size, "the model is for other variables")
        require(settings["means"] is None or len(settings["means"]) == size, "a variable has no mean")
        fit._plan, fit._means, fit._native = (
            _plan(settings["kriging"], stored["seed"]),
            settings["means"],
            None,
        )
        parts = tuple(map(_read_box_cox, stored["box_cox"] or ()))
        require(len(parts) in (0, fit._data.values.shape[1]), "the transforms do not match the variables")
        fit._transform = ByVariable(parts) if parts else Transform()

    def covariance(self, fit: Any) -> Any:
        return fit.model_

    def read_covariance(self, stored: dict[str, Any], fit_report: Any) -> Any:
        return unpack_coregionalization(stored["model"], Decoder().value(stored["variables"]), fit_report)


class _Bayesian(Part):
    key = "bayesian"

    def write(self, fit: Any) -> dict[str, Any]:
        return {"model": fit._spec, "settings": fit._settings, "posterior": fit._draws, "exact": fit._exact}

    def restore(self, fit: Any, stored: dict[str, Any], covariance: Any) -> None:
        fit._spec, fit._settings, fit._draws = stored["model"], stored["settings"], stored["posterior"]
        draws = stored["posterior"]
        count, width = np.shape(draws["weights"])
        require(
            np.shape(draws["parameters"]) == (count, len(draws["names"]))
            and all(np.shape(draws[key]) == (count, width) for key in ("lambdas", "variances", "log_ratios"))
            and len({"lmbda", "weight", *draws["names"]}) == len(draws["names"]) + 2
            and abs(np.sum(draws["weights"]) - 1) < 1e-9,
            "the posterior's draws do not agree",
        )
        require(isinstance(fit.model_, Model), "the fitted model is missing")
        fit.effective_sample_size_, fit._exact = draws["effective_sample_size"], stored["exact"]

    def plain_settings(self, fit: Any) -> dict[str, Any]:
        # A prior may be given as draws from it, and its evenly spaced quantiles are such.
        return {} if fit.priors is None else {"priors": fit._settings["priors"]}

    def seed(self, fit: Any) -> int:
        return int(fit._settings["seed"])


class _Lattice(Part):
    key = "lattice"

    def write(self, fit: Any) -> dict[str, Any]:
        own = {
            "box_cox": _write_box_cox(fit._transform),
            "exact": fit._exact,
            "known_errors": fit._has_errors,
            "seed": fit._seed,
        }
        return core.lattice_without_data(fit._native.to_bytes()) | own

    def restore(self, fit: Any, stored: dict[str, Any], covariance: Any) -> None:
        fit._transform = _read_box_cox(stored["box_cox"])
        fit._exact, fit._has_errors, fit._seed = stored["exact"], stored["known_errors"], stored["seed"]
        data = replace(fit._data, values=fit._transform.forward(fit._data.values))
        fit._native = lattice.Lattice(core.lattice_with_data(stored, *weighted(data)))
        found, weights = stored["parameters"], stored["parameters"]["level_weights"]
        fit.sill_, fit.noise_ratio_ = stored["process_variance"], found["noise_ratio"]
        fit.nugget_, fit.level_weights_ = fit.noise_ratio_ * fit.sill_, np.array(weights)
        fit.nu_, fit.log_likelihood_ = found["nu"], stored["log_likelihood"]

    def plain_settings(self, fit: Any) -> dict[str, Any]:
        return {"center_weight": fit.center_weight_} if callable(fit.center_weight) else {}

    def seed(self, fit: Any) -> int:
        return int(fit._seed)


class _Tiled(Part):
    key = "tiled"

    def write(self, fit: Any) -> dict[str, Any]:
        return tiled.write(fit)

    def restore(self, fit: Any, stored: dict[str, Any], covariance: Any) -> None:
        tiled.restore(fit, stored)

    def plain_settings(self, fit: Any) -> dict[str, Any]:
        # Each tile has the estimator's settings.
        return {"estimator": None}


def _read_box_cox(stored: dict[str, Any] | None) -> Transform:
    if stored is None:
        return Transform()
    return FittedBoxCox(stored["lambda"], stored["shift"], stored["center"], stored["bias"])


def _write_box_cox(transform: Transform) -> dict[str, Any] | None:
    if not isinstance(transform, FittedBoxCox):
        return None
    numbers = {"lambda": transform.lmbda, "shift": transform.shift, "center": transform.center}
    return {name: float(value) for name, value in numbers.items()} | {"bias": transform.bias}


def _plan(settings: dict[str, Any], seed: int) -> Plan:
    """The inverse of `Plan.to_core`."""
    trend, neighbors = settings["trend"], settings["neighbors"]
    return Plan(
        trend=trend.lower() if isinstance(trend, str) else trend.get("Known", "local"),
        drop_undetermined=settings["drop_undetermined"],
        neighbors=neighbors.lower() if isinstance(neighbors, str) else neighbors["Nearest"],
        exact=settings["exact"],
        trend_estimate=settings["trend_estimate"],
        radius=trend["Local"]["radius"] if isinstance(trend, dict) and "Local" in trend else None,
        seed=seed,
    )


#: The only classes that a file can hold.
ESTIMATORS: dict[str, Part] = {
    "Kriging": _Kriging(Model),
    "Lsm": _Kriging(ParameterField),
    "FunctionalKriging": _Kriging(Model, ParameterField, has_shares=True),
    "Cokriging": _Cokriging(),
    "BayesianKriging": _Bayesian(),
    "LatticeKriging": _Lattice(),
    "Tiled": _Tiled(),
}
