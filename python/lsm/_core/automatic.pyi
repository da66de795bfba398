from collections.abc import Sequence
from typing import Final, final

import numpy as np
from numpy.typing import NDArray

from lsm._core.model import Coregionalization, Family, Model, ModelSpec

__all__ = ["Classes", "FitReport", "FitSettings", "check_pairs", "default_families"]

@final
class Classes:
    def __new__(
        cls,
        distance: NDArray[np.float64],
        gamma: NDArray[np.float64],
        pairs: NDArray[np.float64],
        dimension: int,
        geometry: str,
        lags: NDArray[np.float64] | None,
        group: Sequence[int],
    ) -> Classes: ...
    def fit(self, spec: ModelSpec | None, settings: FitSettings) -> tuple[Model, FitReport]: ...
    def fit_coregionalization(
        self, spec: ModelSpec | None, algorithm: str, settings: FitSettings
    ) -> tuple[Coregionalization, FitReport]: ...

@final
class FitSettings:
    def __new__(
        cls,
        *,
        weighting: str,
        prune: float,
        keep: list[int],
        keep_nugget: bool,
        effort: int,
        max_iterations: int,
    ) -> FitSettings: ...

@final
class FitReport:
    cost: Final[float]
    unpruned_cost: Final[float]
    history: Final[list[float]]
    converged: Final[bool]
    reason: Final[str]
    dropped: Final[list[str]]
    on_bounds: Final[list[str]]

def default_families() -> list[Family]: ...
def check_pairs(pairs: NDArray[np.float64], names: list[str]) -> None: ...
