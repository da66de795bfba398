from typing import TypeAlias, final

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self

from lsm._core.fitted import FittedModel
from lsm._core.kriging import Neighborhood
from lsm._core.lattice import LatticeSettings
from lsm._core.model import Coregionalization, Field, ModelSpec, _Parameter
from lsm._core.space_time import SpaceTimeSpec
from lsm._core.variogram import LocalSettings
from lsm._runtime.typing import Floats, Indices

__all__ = ["Dataset", "Estimator", "Method", "Options", "Transform"]

_Spec: TypeAlias = ModelSpec | None

@final
class Dataset:
    def __new__(
        cls,
        *,
        coordinates: Floats,
        geometry: str,
        values: Floats,
        covariates: Floats,
        noise: Floats,
        is_relative: bool,
        rows: Indices,
        row_count: int,
        inputs: list[str],
        variables: list[str],
        roles: list[dict[str, object]] | None = None,
        censoring: NDArray[np.int8] | None = None,
    ) -> Self: ...

@final
class Transform:
    @staticmethod
    def normal_score() -> Transform: ...
    @staticmethod
    def box_cox(lmbda: _Parameter, shift: float, bias: str) -> Transform: ...

@final
class Options:
    def __new__(
        cls,
        *,
        trend: str | float,
        neighbors: str | int | Neighborhood,
        exact: bool,
        transform: Transform | None,
        seed: int,
    ) -> Self: ...

@final
class Method:
    @staticmethod
    def joint(*, strength: float | None, neighbors: int | None, keep_outliers: bool) -> Method: ...
    @staticmethod
    def kernel_variogram(
        *,
        bandwidth: float | None,
        smoothing: str | float | None,
        tiles: int,
        anchors: Floats | None,
        geometry: str,
        variograms: LocalSettings,
        average: str,
        folds: int,
        scoring: str,
        calibrate: bool,
    ) -> Method: ...
    @staticmethod
    def local_likelihood(
        *,
        radius: float | None,
        tiles: int | None,
        anchors: Floats | None,
        geometry: str,
        smoothing: float | None,
        vary: list[str],
        ellipses: list[list[float]] | None,
    ) -> Method: ...
    @staticmethod
    def given(field: Field, sill_factor: _Parameter, nugget: _Parameter) -> Method: ...

@final
class Estimator:
    @staticmethod
    def classifier(seed: int) -> Estimator: ...
    @staticmethod
    def auto(finds_limits: bool, limits: tuple[float, float] | None, seed: int) -> Estimator: ...
    @staticmethod
    def lsm(
        options: Options, model: _Spec, space_time: SpaceTimeSpec | None, method: Method, response: str
    ) -> Estimator: ...
    @staticmethod
    def kriging(
        options: Options, model: _Spec, space_time: SpaceTimeSpec | None, method: str, response: str
    ) -> Estimator: ...
    @staticmethod
    def functional(
        options: Options, model: _Spec, method: Method | None, arguments: list[float] | None
    ) -> Estimator: ...
    @staticmethod
    def cokriging(
        options: Options,
        structures: _Spec,
        given: Coregionalization | None,
        means: list[float] | None,
        transforms: list[Transform | None],
    ) -> Estimator: ...
    @staticmethod
    def bayesian(options: Options, model: _Spec, priors: dict[str, list[float]], draws: int) -> Estimator: ...
    @staticmethod
    def lattice(options: Options, lattice: LatticeSettings) -> Estimator: ...
    def fit(self, data: Dataset) -> FittedModel: ...
