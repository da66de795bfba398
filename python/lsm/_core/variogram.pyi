from typing import Final, TypeAlias, final

from typing_extensions import Self

from lsm._runtime.typing import Floats, Indices

__all__ = [
    "CLOUD_PAIRS",
    "Cloud",
    "Empirical",
    "Local",
    "LocalSettings",
    "find_anchors",
    "local_variograms",
    "sample_variogram",
    "variogram_cloud",
    "variogram_map",
]

_Measured: TypeAlias = Floats | tuple[Floats, Floats | None]

CLOUD_PAIRS: Final[float]

@final
class Cloud:
    first: Final[Indices]
    second: Final[Indices]
    direction: Final[Indices]
    distance: Final[Floats]
    gamma: Final[Floats]
    cutoff: Final[float]
    share: Final[float]

@final
class Empirical:
    distance: Final[Floats]
    lags: Final[Floats | None]
    gamma: Final[Floats]
    pairs: Final[Indices]
    variance: Final[Floats]
    share: Final[float]
    direction: Final[list[int]]
    cutoff: Final[float]
    axes: Final[list[list[float]]]

@final
class Local:
    gamma: Final[Floats]
    weights: Final[Floats]
    lags: Final[Floats]
    distance: Final[Floats]
    pairs: Final[Indices]
    effective_points: Final[Floats]
    cutoff: Final[float]
    share: Final[float]
    def __new__(cls, bytes: bytes) -> Self: ...
    def __getnewargs__(self) -> tuple[bytes]: ...

@final
class LocalSettings:
    def __new__(
        cls,
        *,
        kernel: str,
        cutoff: float | None,
        n_angles: int,
        n_lags: int,
        max_pairs: float | None,
        seed: int,
    ) -> Self: ...

def sample_variogram(
    coordinates: Floats,
    geometry: str,
    values: _Measured,
    *,
    cutoff: float | None,
    n_lags: int,
    edges: list[float],
    min_pairs: int,
    directions: list[tuple[float, ...]],
    tolerance: float,
    bandwidth: float | None,
    estimator: str,
    max_pairs: float,
    seed: int,
) -> Empirical: ...
def variogram_cloud(
    coordinates: Floats,
    geometry: str,
    values: Floats,
    *,
    cutoff: float | None,
    directions: list[tuple[float, ...]],
    tolerance: float,
    bandwidth: float | None,
    max_pairs: float,
    seed: int,
) -> Cloud: ...
def variogram_map(
    coordinates: Floats,
    geometry: str,
    values: _Measured,
    *,
    cutoff: float | None,
    n_lags: int | None,
    max_pairs: float,
    seed: int,
) -> Empirical: ...
def find_anchors(coordinates: Floats, geometry: str, tiles: int) -> Floats: ...
def local_variograms(
    coordinates: Floats,
    geometry: str,
    values: _Measured,
    anchors: Floats,
    bandwidth: float,
    settings: LocalSettings,
) -> Local: ...
