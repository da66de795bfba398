from typing import Any

from lsm._core.kriging import Predictor, Targets
from lsm._core.model import Field
from lsm._runtime.typing import Floats

__all__ = ["at_points", "conditional", "on_grid"]

def at_points(
    covariance: Field | dict[str, Any], places: Floats, geometry: str, count: int, seed: int
) -> Floats: ...
def on_grid(
    covariance: Field | dict[str, Any], axes: list[Floats], geometry: str, count: int, seed: int
) -> Floats: ...
def conditional(
    predictor: Predictor, targets: Targets, count: int, seed: int, include_noise: bool
) -> Floats: ...
