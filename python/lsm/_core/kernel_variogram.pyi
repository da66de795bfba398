from typing import Final, final

from typing_extensions import Self

from lsm._core.fitted import _Columns
from lsm._core.model import Field, Model, ModelSpec
from lsm._core.variogram import Local

__all__ = ["AnchorFits", "fit_anchors"]

@final
class AnchorFits:
    models: Final[list[Model | None]]
    cost: Final[list[float]]
    converged: Final[list[bool]]
    on_bounds: Final[list[str]]
    def __new__(cls, stored: bytes) -> Self: ...
    def __getnewargs__(self) -> tuple[bytes]: ...
    def edited(self, models: list[Model | None], converged: list[bool]) -> AnchorFits: ...
    def table(self) -> _Columns: ...
    def smoothing_from_anchors(self) -> float: ...
    def smooth(self, smoothing: float, average: str) -> Field: ...

def fit_anchors(local: Local, spec: ModelSpec | None) -> AnchorFits: ...
