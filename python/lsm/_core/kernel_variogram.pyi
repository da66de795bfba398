from typing import Any

from lsm._core.kriging import Observations
from lsm._core.model import Field
from lsm._core.variogram import Local
from lsm._runtime.typing import Floats

__all__ = ["fit", "fit_anchors", "smooth", "smoothing_from_anchors"]

def fit_anchors(local: Local, spec: dict[str, Any]) -> dict[str, Any]: ...
def smoothing_from_anchors(fits: dict[str, Any]) -> float: ...
def smooth(fits: dict[str, Any], smoothing: float, average: str) -> Field: ...
def fit(
    observations: Observations, spec: dict[str, Any], method: dict[str, Any], anchors: Floats | None
) -> dict[str, Any]: ...
