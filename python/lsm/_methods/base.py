"""What a fitting method receives and returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from sklearn.base import BaseEstimator

from lsm._inputs.data import Data
from lsm._models.field import ParameterField
from lsm._models.model import Model
from lsm._runtime.checks import flag, is_number, whole_number
from lsm._runtime.errors import check_choice
from lsm._runtime.typing import Floats

_TRENDS = {
    "auto": "Constant",
    "constant": "Constant",
    "linear": "Linear",
    "quadratic": "Quadratic",
    "local": None,
}


@dataclass(frozen=True)
class Plan:
    """How to krige. A method gets the user's wishes, and returns them with its own choices made."""

    #: A name, or a known mean. `"auto"` that is left standing means constant.
    trend: str | float = "auto"
    #: Whether the user left the trend to us, so that terms which cannot be determined may go.
    drop_undetermined: bool = True
    neighbors: str | int = "auto"
    exact: bool = False
    #: `"EachNeighborhood"`, `"LocalConstant"` or `"Global"`, as in the native `TrendEstimate`.
    trend_estimate: str = "EachNeighborhood"
    #: Of the local trend.
    radius: float | None = None
    seed: int = 0

    @classmethod
    def checked(cls, trend: Any, neighbors: Any, exact: Any, seed: int) -> Plan:
        if not is_number(trend):
            check_choice("trend, unless it is a known mean,", trend, _TRENDS)
        if isinstance(neighbors, str):
            check_choice("neighbors, unless it is a count,", neighbors, ["auto", "all"])
        else:
            neighbors = whole_number("neighbors", neighbors)
        return cls(
            float(trend) if is_number(trend) else trend,
            trend == "auto",
            neighbors,
            flag("exact", exact),
            seed=seed,
        )

    def to_core(self) -> dict[str, Any]:
        """The native `KrigingSettings`."""
        if isinstance(self.trend, str):
            trend: Any = _TRENDS[self.trend] or {"Local": {"radius": self.radius or 0.0}}
        else:
            trend = {"Known": self.trend}
        return {
            "trend": trend,
            "drop_undetermined": self.drop_undetermined,
            "trend_estimate": self.trend_estimate,
            "neighbors": self.neighbors.title()
            if isinstance(self.neighbors, str)
            else {"Nearest": self.neighbors},
            "exact": self.exact,
        }

    def residuals(self, data: Data) -> Floats:
        """Places by columns: the values less their trend by ordinary least squares."""
        return data.to_core().residuals(self.to_core())


@dataclass(frozen=True)
class Fit:
    """A method's result."""

    covariance: Model | ParameterField
    plan: Plan
    #: Set on the estimator, so each name ends in an underscore. Keep the values plain.
    attributes: dict[str, Any] = field(default_factory=dict)
    #: Lines for the summary: labels, each with its text.
    notes: list[tuple[str, str]] = field(default_factory=list)


class Method(BaseEstimator):
    """A way for `Lsm` to fit a parameter field. The constructor only stores settings."""

    def _fit(self, data: Data, model: Model | None, plan: Plan) -> Fit:
        """`data` has at least five places, and values that vary."""
        raise NotImplementedError
