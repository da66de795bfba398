"""What each kind of estimator needs, besides the data, in order to predict. Rust reads the same fields."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from lsm._core import lattice
from lsm._core import storage as core
from lsm._estimators.lattice import _weighted
from lsm._methods.base import Plan
from lsm._models.field import ParameterField
from lsm._models.model import Model
from lsm._storage.layout import require
from lsm._storage.values import Decoder, Encoder, pack_field, unpack_coregionalization, unpack_field
from lsm._transforms import FittedBoxCox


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
            "box_cox": _write_box_cox(fit),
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
        _restore_box_cox(fit, stored["box_cox"])

    def covariance(self, fit: Any) -> Any:
        return fit._covariance

    def read_covariance(self, stored: dict[str, Any], fit_report: Any) -> Any:
        if "Field" in stored["covariance"]:
            return unpack_field(stored["covariance"]["Field"])
        return Model._from_core(stored["covariance"]["Stationary"])._with(fit_report=fit_report)


class _Cokriging(Part):
    key = "cokriging"

    def write(self, fit: Any) -> dict[str, Any]:
        return {
            "model": fit.model_._to_core(),
            "variables": Encoder(None).named("the variables' names", fit.model_.names),
            "settings": {"kriging": fit._plan.to_core(), "means": fit._means},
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

    def covariance(self, fit: Any) -> Any:
        return fit.model_

    def read_covariance(self, stored: dict[str, Any], fit_report: Any) -> Any:
        return unpack_coregionalization(stored["model"], Decoder().value(stored["variables"]), fit_report)


class _Bayesian(Part):
    key = "bayesian"

    def write(self, fit: Any) -> dict[str, Any]:
        return {"model": fit._spec, "settings": fit._settings, "posterior": fit._draws}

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
        fit.effective_sample_size_ = draws["effective_sample_size"]

    def plain_settings(self, fit: Any) -> dict[str, Any]:
        # A prior may be given as draws from it, and its evenly spaced quantiles are such.
        return {} if fit.priors is None else {"priors": fit._settings["priors"]}

    def seed(self, fit: Any) -> int:
        return int(fit._settings["seed"])


class _Lattice(Part):
    key = "lattice"

    def write(self, fit: Any) -> dict[str, Any]:
        return core.lattice_without_data(fit._native.to_bytes()) | {"box_cox": _write_box_cox(fit)}

    def restore(self, fit: Any, stored: dict[str, Any], covariance: Any) -> None:
        _restore_box_cox(fit, stored["box_cox"])
        data = fit._data
        if stored["box_cox"] is not None:
            data = replace(data, values=fit._transform.forward(data.values))
        fit._native = lattice.Lattice(core.lattice_with_data(stored, *_weighted(data)))
        found, weights = stored["parameters"], stored["parameters"]["level_weights"]
        fit.sill_, fit.noise_ratio_ = stored["process_variance"], found["noise_ratio"]
        fit.nugget_, fit.level_weights_ = fit.noise_ratio_ * fit.sill_, np.array(weights)
        fit.nu_, fit.log_likelihood_ = found["nu"], stored["log_likelihood"]

    def plain_settings(self, fit: Any) -> dict[str, Any]:
        return {"center_weight": fit.center_weight_} if callable(fit.center_weight) else {}


def _restore_box_cox(fit: Any, stored: dict[str, Any] | None) -> None:
    if stored is not None:
        fit._transform = FittedBoxCox(stored["lambda"], stored["shift"], stored["center"], stored["bias"])


def _write_box_cox(fit: Any) -> dict[str, Any] | None:
    transform = getattr(fit, "_transform", None)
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
}
