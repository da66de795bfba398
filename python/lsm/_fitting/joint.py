"""The default method of `Lsm`."""

from __future__ import annotations

from lsm._core import estimators as core
from lsm._fitting.base import Method
from lsm._inputs.data import Data
from lsm._runtime.checks import flag, is_number, whole_number
from lsm._runtime.errors import LsmError


class JointLikelihood(Method):
    """Fits every place's parameters at once, under a prior that pulls them toward a stationary model.

    The model's first structure and its nugget vary, in each parameter that is neither fixed nor
    bounded. With no model it is a Matérn, whose smoothness is chosen from the data, as is whether
    to add a stationary long-range structure. `trend="auto"` is linear, shrunk by the evidence for it
    and level beyond the data.

    The fitted `Lsm` has `strength_`, the prior's standard deviation for each kind of parameter.

    Parameters
    ----------
    strength
        How far the parameters may vary: the prior standard deviation of each node, on the scale of
        their logarithms. 0 is stationary. By default it is found from the data.
    neighbors
        How many earlier points each point is conditioned on in the likelihood. By default 24.
    keep_outliers
        Keep an extreme value that no neighbour confirms. By default it is left out, with a warning.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.Lsm(method=lsm.JointLikelihood(strength=0.2)).fit(soil[["x", "y"]], soil["zinc"])
    """

    def __init__(
        self, *, strength: float | None = None, neighbors: int | None = None, keep_outliers: bool = False
    ) -> None:
        self.strength = strength
        self.neighbors = neighbors
        self.keep_outliers = keep_outliers

    def _to_core(self, data: Data) -> core.Method:
        if self.strength is not None and not is_number(self.strength):
            raise LsmError(f"strength must be a number or None, not {self.strength!r}")
        return core.Method.joint(
            strength=None if self.strength is None else float(self.strength),
            neighbors=None if self.neighbors is None else whole_number("neighbors", self.neighbors),
            keep_outliers=flag("keep_outliers", self.keep_outliers),
        )
