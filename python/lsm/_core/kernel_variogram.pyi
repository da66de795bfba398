from typing import Any

from lsm._core.kriging import Observations
from lsm._core.variogram import Local
from lsm._typing import Floats

def fit_anchors(local: Local, spec: dict[str, Any]) -> dict[str, Any]: ...
def smoothing_from_anchors(fits: dict[str, Any]) -> float: ...
def fit(
    observations: Observations, spec: dict[str, Any], method: dict[str, Any], anchors: Floats | None
) -> dict[str, Any]: ...
