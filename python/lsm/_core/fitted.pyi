from typing import Final, TypeAlias, final

from typing_extensions import Self

from lsm._core.distribution import Distribution, Moments
from lsm._core.estimators import Dataset
from lsm._core.kriging import Targets
from lsm._core.lattice import Lattice
from lsm._core.model import Coregionalization, _Covariance
from lsm._runtime.typing import Floats

__all__ = [
    "Coefficient",
    "FittedModel",
    "InformationCriteria",
    "Member",
    "Posterior",
    "PriorStd",
    "Resolved",
    "Transform",
]

#: Each column's name, with its entries.
_Columns: TypeAlias = list[tuple[str, list[float | str | None]]]

@final
class Coefficient:
    column: Final[int]
    factors: Final[list[int]]
    estimate: Final[float]
    standard_error: Final[float | None]

@final
class Member:
    name: Final[str]
    weight: Final[float]
    crps: Final[float | None]

@final
class Transform:
    lmbda: Final[float | None]
    shift: Final[float]

@final
class InformationCriteria:
    log_likelihood: Final[float]
    aic: Final[float]
    bic: Final[float]

@final
class PriorStd:
    std: Final[float]
    noise: Final[float]
    scale: Final[float]
    anisotropy: Final[float]

@final
class Resolved:
    trend: Final[str | float]
    radius: Final[float | None]
    known_means: Final[list[float] | None]
    nearest: Final[int | None]

@final
class Posterior:
    names: Final[list[str]]
    effective_sample_size: Final[float]
    shift: Final[float]
    priors: Final[dict[str, list[float]]]
    def table(self) -> list[list[float]]: ...
    def quantiles(self, probability: float) -> list[float]: ...

@final
class FittedModel:
    covariance: Final[_Covariance | None]
    coregionalization: Final[Coregionalization | None]
    posterior: Final[Posterior | None]
    lattice: Final[Lattice | None]
    resolved: Final[Resolved | None]
    transforms: Final[list[Transform | None]]
    predicts_median: Final[bool]
    members: Final[list[Member]]
    limits: Final[list[float | None]]
    def covariate_importance(self) -> list[tuple[str, float]]: ...
    trend_covariates: Final[list[str]]
    variance_shares: Final[list[float] | None]
    dispersion: Final[float | None]
    seed: Final[int]
    error_variance: Final[Floats]
    relative_noise: Final[Floats | None]
    stored_errors: Final[Floats | None]
    notes: Final[list[tuple[str, str]]]
    likelihood: Final[InformationCriteria | None]
    lambda_profile: Final[Floats | None]
    prior_std: Final[PriorStd | None]
    bandwidth: Final[float | None]
    radius: Final[float | None]
    smoothing: Final[float | None]
    anchor_fits: Final[_Columns | None]
    cv_results: Final[_Columns | None]
    quadrature: Final[list[float] | None]
    def __new__(cls, data: Dataset, stored: bytes) -> Self: ...
    def to_bytes(self) -> bytes: ...
    def with_data(self, data: Dataset) -> FittedModel: ...
    def with_covariance(self, covariance: _Covariance) -> FittedModel: ...
    def unprepared(self) -> FittedModel: ...
    def predict_mean(self, targets: Targets) -> Floats: ...
    def predict_moments(self, targets: Targets, include_noise: bool) -> Moments: ...
    def predict_distribution(self, targets: Targets, include_noise: bool) -> Distribution: ...
    def predict_trend(self, targets: Targets) -> Floats: ...
    def predict_covariance(self, targets: Targets, include_noise: bool) -> Floats: ...
    def simulate(self, targets: Targets, count: int, seed: int, include_noise: bool) -> Floats: ...
    def leave_one_out(self, each_value: bool) -> Distribution | None: ...
    def information_criteria(self) -> InformationCriteria | None: ...
    def coefficients(self) -> list[Coefficient] | None: ...
