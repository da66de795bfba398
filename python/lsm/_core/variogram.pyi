from typing import Any, TypeAlias, final

from typing_extensions import Self

from lsm._runtime.typing import Floats

__all__ = ["Local", "find_anchors", "local_variograms", "sample_variogram", "variogram_map"]

_Measured: TypeAlias = Floats | tuple[Floats, Floats | None]

@final
class Local:
    def __new__(cls, bytes: bytes) -> Self: ...
    def __getnewargs__(self) -> tuple[bytes]: ...
    def arrays(self) -> dict[str, Any]: ...

def sample_variogram(
    coordinates: Floats, geometry: str, values: _Measured, settings: dict[str, Any]
) -> dict[str, Any]: ...
def variogram_map(
    coordinates: Floats, geometry: str, values: _Measured, settings: dict[str, Any]
) -> dict[str, Any]: ...
def find_anchors(coordinates: Floats, geometry: str, tiles: int) -> Floats: ...
def local_variograms(
    coordinates: Floats,
    geometry: str,
    values: _Measured,
    anchors: Floats,
    bandwidth: float,
    settings: dict[str, Any],
) -> Local: ...
