from lsm._core.model import _Covariance
from lsm._runtime.typing import Floats

__all__ = ["at_points", "on_grid"]

def at_points(covariance: _Covariance, places: Floats, geometry: str, count: int, seed: int) -> Floats: ...
def on_grid(covariance: _Covariance, axes: list[Floats], geometry: str, count: int, seed: int) -> Floats: ...
