from collections.abc import Sequence
from typing import final

from lsm._core.fitted import FittedModel
from lsm._core.kriging import Targets
from lsm._runtime.typing import Floats

__all__ = ["FIELDS", "Zone", "point_counts", "totals"]

FIELDS: int

@final
class Zone:
    @staticmethod
    def polygons(
        polygons: Sequence[Sequence[Floats]], geometry: str, vertical: tuple[float, float] | None
    ) -> Zone: ...
    @staticmethod
    def between(low: Sequence[float], high: Sequence[float], geometry: str) -> Zone: ...
    @property
    def area(self) -> float: ...
    def points(self, count: int) -> Floats: ...

def point_counts(model: FittedModel, areas: Sequence[float]) -> list[int]: ...
def totals(
    model: FittedModel,
    targets: Targets,
    offsets: Floats | None,
    zones: Sequence[tuple[float, int]],
    thresholds: Sequence[float],
    level: float,
    fields: int,
    include_noise: bool,
    seed: int,
) -> Floats: ...
