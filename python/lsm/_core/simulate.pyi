from typing import Any

from lsm._core.model import Field
from lsm._runtime.typing import Floats

__all__ = ["at_points", "on_grid"]

def at_points(
    covariance: Field | dict[str, Any], places: Floats, geometry: str, count: int, seed: int
) -> Floats: ...
def on_grid(
    covariance: Field | dict[str, Any], axes: list[Floats], geometry: str, count: int, seed: int
) -> Floats: ...
