from typing import Any, final

from lsm._core.model import Field
from lsm._runtime.typing import Floats, Indices

__all__ = ["Observations", "Predictor", "Targets"]

@final
class Observations:
    def __new__(
        cls, coordinates: Floats, geometry: str, values: Floats, covariates: Floats, error_variance: Floats
    ) -> Observations: ...
    def canonical_order(self) -> Indices: ...
    def residuals(self, settings: dict[str, Any]) -> Floats: ...

@final
class Targets:
    def __new__(
        cls, coordinates: Floats, geometry: str, covariates: Floats, block: tuple[list[float], int] | None
    ) -> Targets: ...

@final
class Predictor:
    def __new__(
        cls,
        covariance: Field | dict[str, Any],
        observations: Observations,
        settings: dict[str, Any],
        quiet: bool,
    ) -> Predictor: ...
    def predict(self, targets: Targets) -> tuple[Floats, Floats, Floats]: ...
    def predict_mean(self, targets: Targets) -> Floats: ...
    def predict_trend(self, targets: Targets) -> Floats: ...
    def leave_one_out(self) -> tuple[Floats, Floats, Floats]: ...
    def coefficients(self) -> tuple[list[list[int]], Floats, Floats | None] | None: ...
