from typing import Final, final

from typing_extensions import Self

from lsm._core.kriging import Sparse, Targets
from lsm._core.model import _Parameter
from lsm._runtime.typing import Floats

__all__ = ["Lattice", "LatticeSettings", "Level", "Leverage"]

@final
class LatticeSettings:
    def __new__(
        cls,
        *,
        periodic: bool,
        chordal: bool,
        levels: int,
        nodes: int | None,
        domain: list[list[float]] | None,
        axis_scales: list[float] | None,
        overlap: float,
        buffer: int | None,
        center_weight: _Parameter,
        level_weights: list[float] | None,
        nu: _Parameter,
        noise_ratio: _Parameter,
        noise_criterion: str,
        normalize: bool,
    ) -> Self: ...
    def plan_nodes(self, places: Floats, geometry: str) -> list[Floats]: ...
    def with_center_weights(self, weights: list[float]) -> LatticeSettings: ...
    def with_level_weights(self, weights: list[float]) -> LatticeSettings: ...

@final
class Level:
    nodes: Final[Floats]
    shape: Final[list[int]]
    spacing: Final[float]
    center_weights: Final[Floats]
    weights: Final[Floats]

@final
class Leverage:
    degrees_of_freedom: Final[Floats]
    generalized_cross_validation: Final[Floats]

@final
class Lattice:
    sill: Final[float]
    noise_ratio: Final[float]
    level_weights: Final[list[float]]
    nu: Final[float | None]
    log_likelihood: Final[float]
    evaluations: Final[int]
    def levels(self) -> list[Level]: ...
    def components(self, targets: Targets) -> Floats: ...
    def covariance(self, geometry: str, first: Floats, second: Floats) -> Floats: ...
    def basis(self, geometry: str, places: Floats) -> Sparse: ...
    def basis_coefficients(self) -> Floats: ...
    def leverage(self) -> Leverage: ...
