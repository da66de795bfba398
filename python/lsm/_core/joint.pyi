from typing import Any

from lsm._core.kriging import Observations
from lsm._core.model import Field

__all__ = ["fit"]

def fit(
    observations: Observations, kriging: dict[str, Any], settings: dict[str, Any]
) -> tuple[Field, list[float], int]: ...
