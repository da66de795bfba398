from collections.abc import Callable, Sequence
from typing import Final, Protocol, TypeAlias, final

from typing_extensions import Self

from lsm._runtime.typing import Floats

__all__ = [
    "Coregionalization",
    "Family",
    "Field",
    "Model",
    "ModelSpec",
    "ShapeRange",
    "Structure",
    "StructureSpec",
    "cartesian",
    "covariance_between",
    "covariance_matrix",
    "custom_nodes",
    "variogram",
]

class _Free(Protocol):
    @property
    def start(self) -> float | None: ...
    @property
    def low(self) -> float | None: ...
    @property
    def high(self) -> float | None: ...

_Parameter: TypeAlias = float | _Free | None
_Covariance: TypeAlias = Field | Model
_Sills: TypeAlias = list[list[float]]

@final
class ShapeRange:
    name: Final[str]
    low: Final[float]
    high: Final[float]

@final
class Family:
    name: Final[str]
    shape_range: Final[ShapeRange | None]
    table: Final[list[float] | None]
    highest_dimension: Final[int | None]
    def __new__(cls, name: str) -> Self: ...
    @staticmethod
    def custom(values: Floats, highest_dimension: int | None) -> Family: ...
    @staticmethod
    def from_bytes(stored: bytes) -> Family: ...
    def to_bytes(self) -> bytes: ...

@final
class Structure:
    family: Final[Family]
    sill: Final[float]
    scales: Final[list[float]]
    angles: Final[list[float]]
    shape: Final[float]
    def __new__(
        cls, family: Family, sill: float, scales: list[float], angles: list[float], shape: float
    ) -> Self: ...

@final
class Model:
    structures: Final[list[Structure]]
    nugget: Final[float]
    variance: Final[float]
    def __new__(cls, structures: list[Structure], nugget: float) -> Self: ...

@final
class StructureSpec:
    def __new__(
        cls,
        family: Family,
        sill: _Parameter,
        scales: Sequence[_Parameter],
        angles: Sequence[_Parameter],
        shape: _Parameter,
    ) -> Self: ...

@final
class ModelSpec:
    def __new__(cls, structures: list[StructureSpec], nugget: _Parameter) -> Self: ...

@final
class Coregionalization:
    structures: Final[list[Structure]]
    sills: Final[list[_Sills]]
    nugget: Final[_Sills]
    def __new__(cls, structures: list[Structure], sills: list[_Sills], nugget: _Sills) -> Self: ...
    @staticmethod
    def from_bytes(stored: bytes) -> Coregionalization: ...
    def to_bytes(self) -> bytes: ...

@final
class Field:
    @staticmethod
    def from_anchors(
        anchors: Floats, geometry: str, family: Family, parameters: Floats, smoothing: float, average: str
    ) -> Field: ...
    @staticmethod
    def from_models(
        anchors: Floats, geometry: str, models: list[Model], smoothing: float, average: str
    ) -> Field: ...
    @staticmethod
    def from_grid(
        axes: list[list[float]], geometry: str, family: Family, parameters: Floats, average: str
    ) -> Field: ...
    @staticmethod
    def from_function(
        function: Callable[[Floats], Floats],
        geometry: str,
        dimension: int,
        family: Family,
        shape: float | None,
    ) -> Field: ...
    @staticmethod
    def stationary(model: Model, geometry: str, dimension: int) -> Field: ...
    @staticmethod
    def from_bytes(stored: bytes) -> Field: ...
    def to_bytes(self) -> bytes: ...
    def plus(self, other: Field) -> Field: ...
    def with_variances(self, sill_factor: float, nugget: float) -> Field: ...
    def variances_over(self, given: Field) -> tuple[float, float] | None: ...
    @property
    def geometry(self) -> str: ...
    @property
    def dimension(self) -> int: ...
    @property
    def families(self) -> list[Family]: ...
    def parameters(self, places: Floats, structure: int) -> Floats: ...
    def errors(self, places: Floats, structure: int, whole: bool) -> Floats | None: ...

def covariance_between(covariance: _Covariance, first: Floats, second: Floats, geometry: str) -> Floats: ...
def covariance_matrix(covariance: _Covariance, places: Floats, geometry: str) -> Floats: ...
def variogram(model: Model, lags: Floats) -> Floats: ...
def custom_nodes() -> Floats: ...
def cartesian(places: Floats, geometry: str) -> Floats: ...
