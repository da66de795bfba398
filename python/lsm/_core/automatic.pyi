from collections.abc import Sequence
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from lsm._core.kriging import Observations

__all__ = ["Classes", "choose_coregionalization", "choose_model", "default_candidates"]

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
def choose_model(residuals: Observations, spec: _Plain | None, seed: int) -> _Plain: ...
def choose_coregionalization(residuals: Observations, spec: _Plain | None, seed: int) -> _Plain: ...
