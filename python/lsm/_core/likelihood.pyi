from typing import Any, TypeAlias

from lsm._core.kriging import Observations
from lsm._core.model import Field
from lsm._runtime.typing import Floats

__all__ = ["fit_locally", "fit_model", "fit_variances", "likelihood_of"]

_Plain: TypeAlias = dict[str, Any]

def likelihood_of(
    covariance: Field | _Plain, observations: Observations, kriging: _Plain, settings: _Plain
) -> _Plain: ...
def fit_model(
    observations: Observations, spec: _Plain, kriging: _Plain, settings: _Plain
) -> tuple[_Plain, _Plain]: ...
def fit_locally(
    observations: Observations, spec: _Plain, kriging: _Plain, method: _Plain, anchors: Floats | None
) -> tuple[Field, Floats, tuple[list[_Plain], float | None, float, list[_Plain]]]: ...
def fit_variances(
    observations: Observations,
    field: Field,
    sill_factor: _Plain,
    nugget: _Plain,
    kriging: _Plain,
    settings: _Plain,
) -> tuple[float, float]: ...
