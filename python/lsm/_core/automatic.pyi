from collections.abc import Sequence
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

__all__ = ["Classes", "check_pairs", "default_candidates"]

_Plain: TypeAlias = dict[str, Any]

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
    def fit(self, spec: _Plain, settings: _Plain) -> tuple[_Plain, _Plain]: ...
    def fit_coregionalization(
        self, spec: _Plain, algorithm: str, settings: _Plain
    ) -> tuple[_Plain, _Plain]: ...

def default_candidates() -> _Plain: ...
def check_pairs(pairs: NDArray[np.float64], names: list[str]) -> None: ...
