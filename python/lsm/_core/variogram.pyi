from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self

_Array: TypeAlias = NDArray[np.float64]
_Measured: TypeAlias = _Array | tuple[_Array, _Array | None]

@final
class Local:
    def __new__(cls, bytes: bytes) -> Self: ...
    def __getnewargs__(self) -> tuple[bytes]: ...
    def arrays(self) -> dict[str, Any]: ...

def sample_variogram(
    coordinates: _Array, geometry: str, values: _Measured, settings: dict[str, Any]
) -> dict[str, Any]: ...
def variogram_map(
    coordinates: _Array, geometry: str, values: _Measured, settings: dict[str, Any]
) -> dict[str, Any]: ...
def find_anchors(coordinates: _Array, geometry: str, tiles: int) -> _Array: ...
def local_variograms(
    coordinates: _Array,
    geometry: str,
    values: _Measured,
    anchors: _Array,
    bandwidth: float,
    settings: dict[str, Any],
) -> Local: ...
