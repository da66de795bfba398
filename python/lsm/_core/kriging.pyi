from typing import final

from lsm._runtime.typing import Floats, Indices

__all__ = ["Observations", "Targets"]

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
