from collections.abc import Sequence
from typing import Any, final

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self

from .fitted import FittedModel
from .model import Field, Model, ModelSpec

__all__ = [
    "TIME_LAG_CLASSES",
    "SpaceTimeModel",
    "SpaceTimeSpec",
    "Variogram",
    "field_of",
    "fit_variogram",
    "model_of",
]

TIME_LAG_CLASSES: int

@final
class SpaceTimeSpec:
    @staticmethod
    def sum_metric(
        space: ModelSpec,
        time: ModelSpec,
        joint: ModelSpec,
        speeds: Sequence[Any],
        drifts: Sequence[Sequence[Any]],
    ) -> SpaceTimeSpec: ...
    @staticmethod
    def product_sum(space: ModelSpec, time: ModelSpec, k: Any) -> SpaceTimeSpec: ...
    @staticmethod
    def separable(space: ModelSpec, time: ModelSpec) -> SpaceTimeSpec: ...
    def complete(self) -> SpaceTimeModel | None: ...

@final
class SpaceTimeModel:
    @property
    def space(self) -> Model: ...
    @property
    def time(self) -> Model: ...
    @property
    def metric(self) -> tuple[Model, list[float], list[list[float]]] | None: ...
    @property
    def k(self) -> float | None: ...
    def variogram(self, distances: NDArray[np.float64], lags: NDArray[np.float64]) -> list[float]: ...

@final
class Variogram:
    def __new__(
        cls,
        coordinates: NDArray[np.float64],
        geometry: str,
        times: NDArray[np.float64],
        values: NDArray[np.float64],
        *,
        cutoff: float | None,
        n_lags: int,
        time_cutoff: float | None,
        n_time_lags: int,
        max_pairs: float,
        seed: int,
    ) -> Self: ...
    def tables(self) -> list[NDArray[np.float64]]: ...
    @property
    def variance(self) -> float: ...
    @property
    def share(self) -> float: ...

def model_of(fit: FittedModel) -> SpaceTimeModel | None: ...
def field_of(fit: FittedModel) -> Field | None: ...
def fit_variogram(
    classes: Sequence[Sequence[float]], geometry: str, dimension: int, spec: SpaceTimeSpec | None
) -> SpaceTimeModel: ...
