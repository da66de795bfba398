"""The default method of `Lsm`."""

from __future__ import annotations

from dataclasses import replace

from lsm._core import joint as core
from lsm._inputs.data import Data
from lsm._methods.base import Fit, Method, Plan
from lsm._models.field import ParameterField
from lsm._models.model import Model
from lsm._runtime.checks import is_number, whole_number
from lsm._runtime.errors import LsmError


class JointLikelihood(Method):
    """Fits every place's parameters at once, under a prior that pulls them toward a stationary model.

    The model's first structure and its nugget vary, in each parameter that is neither fixed nor
    bounded. With no model it is a Matérn, whose smoothness is chosen from the data, as is whether
    to add a stationary long-range structure. `trend="auto"` is linear.

    The fitted `Lsm` has `strength_`, the prior's standard deviation for each kind of parameter.

    Parameters
    ----------
    strength
        How far the parameters may vary: the prior standard deviation of each node, on the scale of
        their logarithms. 0 is stationary. By default it is found from the data.
    neighbors
        How many earlier points each point is conditioned on in the likelihood: by default 30, or 14
        for more than 4,000 values.
    """

    def __init__(self, *, strength: float | None = None, neighbors: int | None = None) -> None:
        self.strength = strength
        self.neighbors = neighbors

    def _fit(self, data: Data, model: Model | None, plan: Plan) -> Fit:
        if self.strength is not None and not is_number(self.strength):
            raise LsmError(f"strength must be a number or None, not {self.strength!r}")
        plan = replace(plan, trend="linear" if plan.trend == "auto" else plan.trend, trend_estimate="Global")
        settings = {
            "model": None if model is None else model._to_spec(),
            "strength": None if self.strength is None else float(self.strength),
            "neighbors": None if self.neighbors is None else whole_number("neighbors", self.neighbors),
            "seed": plan.seed,
        }
        native, strengths, levels = core.fit(data.to_core(), plan.to_core(), settings)
        strength = dict(zip(("std", "noise", "scale", "anisotropy"), strengths, strict=True))
        note = f"joint likelihood, on {levels} nested lattices" if levels > 1 else "joint likelihood"
        return Fit(ParameterField(native), plan, {"strength_": strength}, [("Method", note)])
