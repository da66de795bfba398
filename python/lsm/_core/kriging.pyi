from typing import Final, final

from lsm._core.fitted import FittedModel
from lsm._runtime.typing import Floats, Indices

__all__ = [
    "Diagnostics",
    "Neighborhood",
    "Observations",
    "Sparse",
    "Targets",
    "diagnostics",
    "leaves_gaps",
    "trend_axes",
    "weights",
]

@final
class Observations:
    def __new__(
        cls, coordinates: Floats, geometry: str, values: Floats, covariates: Floats, error_variance: Floats
    ) -> Observations: ...
    def canonical_order(self) -> Indices: ...
    def residuals(self, trend: str) -> Floats: ...

@final
class Targets:
    def __new__(
        cls, coordinates: Floats, geometry: str, covariates: Floats, block: tuple[list[float], int] | None
    ) -> Targets: ...

@final
class Neighborhood:
    def __new__(
        cls, count: int | None, radius: float | None, per_sector: int | None, min_points: int
    ) -> Neighborhood: ...

@final
class Sparse:
    starts: Final[Indices]
    columns: Final[Indices]
    values: Final[Floats]
    width: Final[int]

@final
class Diagnostics:
    variance: Final[Floats]
    lagrange_multiplier: Final[Floats]
    slope_of_regression: Final[Floats]
    efficiency: Final[Floats]

def weights(model: FittedModel, targets: Targets, column: int) -> Sparse: ...
def diagnostics(model: FittedModel, targets: Targets, include_noise: bool) -> Diagnostics: ...
def leaves_gaps(model: FittedModel) -> bool: ...
def trend_axes(model: FittedModel, column: int) -> list[str]: ...
