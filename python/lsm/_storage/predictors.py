"""What each kind of estimator needs, besides the data, in order to predict. Rust reads the same fields."""

from __future__ import annotations

from typing import Any

from lsm._core import lattice
from lsm._core import storage as core
from lsm._estimators.lattice import _weighted
from lsm._methods.base import Plan
from lsm._models.model import Model
from lsm._storage.values import pack_field, unpack_field


class Part:
    """Writes and reads one kind of predictor. `fit` is an estimator of that kind."""

    key: str

    def write(self, fit: Any) -> dict[str, Any]:
        raise NotImplementedError

    def restore(self, fit: Any, stored: dict[str, Any], covariance: Any) -> None:
        """`fit` already has its settings, its data and its public results."""
        raise NotImplementedError

    def covariance(self, fit: Any) -> Any:
        """The fitted model that `write` includes, if there is one."""
        return None

    def read_covariance(self, stored: dict[str, Any], fit_report: Any) -> Any:
        return None

    def plain_settings(self, fit: Any) -> dict[str, Any]:
        """Tables to stand in for settings that are functions."""
        return {}


class _Kriging(Part):
    key = "kriging"

    def write(self, fit: Any) -> dict[str, Any]:
        found, shares = fit._covariance, getattr(fit, "relative_variance_", None)
        return {
            "covariance": {"Stationary": found._to_core()} if isinstance(found, Model) else {"Field": pack_field(found)},
            "settings": fit._plan.to_core(),
            "variance_shares": None if shares is None else shares.tolist(),
            "seed": fit._plan.seed,
        }

    def restore(self, fit: Any, stored: dict[str, Any], covariance: Any) -> None:
        fit._covariance, fit._plan, fit._native = covariance, _plan(stored["settings"], stored["seed"]), None

    def covariance(self, fit: Any) -> Any:
        return fit._covariance

    def read_covariance(self, stored: dict[str, Any], fit_report: Any) -> Any:
        if "Field" in stored["covariance"]:
            return unpack_field(stored["covariance"]["Field"])
        return Model._from_core(stored["covariance"]["Stationary"])._with(fit_report=fit_report)


class _Lattice(Part):
    key = "lattice"

    def write(self, fit: Any) -> dict[str, Any]:
        return core.lattice_without_data(fit._native.to_bytes())

    def restore(self, fit: Any, stored: dict[str, Any], covariance: Any) -> None:
        fit._native = lattice.Lattice(core.lattice_with_data(stored, *_weighted(fit._data)))

    def plain_settings(self, fit: Any) -> dict[str, Any]:
        return {"center_weight": fit.center_weight_} if callable(fit.center_weight) else {}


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
    "Kriging": _Kriging(),
    "Lsm": _Kriging(),
    "FunctionalKriging": _Kriging(),
    "LatticeKriging": _Lattice(),
}
