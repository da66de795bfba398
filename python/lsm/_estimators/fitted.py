"""The fitted model that an estimator holds. It never changes, so copies, grids and tiles can share it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from lsm._core import (
    distribution as predictive,
    estimators,
    fitted as core,
    model as models,
    space_time,
    storage,
)
from lsm._distributions.base import Distribution
from lsm._distributions.native import NativeDistribution
from lsm._inputs.data import Data, Places
from lsm._models.coregionalization import Coregionalization
from lsm._models.families import model_from_core
from lsm._models.field import ParameterField, as_field
from lsm._models.model import Model, Nugget
from lsm._models.space_time import SpaceTimeModel, space_time_from_core
from lsm._runtime.typing import Floats
from lsm._storage.document import write_data
from lsm._storage.values import Encoder

Covariance: TypeAlias = Model | SpaceTimeModel | ParameterField | Coregionalization | None

MEDIAN_NOTE = "mean holds the median, and std half the width of the 68.3 % interval"


class Weighted(Data):
    """A lattice's data whose `error_variance` is each row's noise over the nugget, so that weights follow
    their rows in any selection."""


@dataclass(frozen=True, eq=False)
class FittedModel(ABC):
    """Results are shaped by `Data.shaped`."""

    data: Data

    @abstractmethod
    def distribution(self, places: Places, include_noise: bool) -> Distribution: ...

    def moments(self, places: Places, include_noise: bool) -> tuple[Floats, Floats]:
        """The means and the standard deviations."""
        found = self.distribution(places, include_noise)
        return found.mean, found.std

    @abstractmethod
    def mean(self, places: Places) -> Floats: ...

    @abstractmethod
    def trend(self, places: Places) -> Floats: ...

    @abstractmethod
    def simulate(self, places: Places, count: int, seed: int, include_noise: bool) -> Floats: ...

    @abstractmethod
    def leave_one_out(self) -> Distribution | None:
        """In the order of `data`, or `None` where that takes a fit for each row."""

    @abstractmethod
    def with_data(self, data: Data) -> FittedModel:
        """The same parameters, given some of the rows of `data`."""

    @abstractmethod
    def stored(self) -> dict[str, Any]:
        """Its entries in a saved model."""

    @property
    @abstractmethod
    def grid_attributes(self) -> dict[str, str]:
        """What a reader of a grid must know, such as that `mean` holds a median."""

    @property
    def row_count(self) -> int:
        """How many rows were fitted, even if `data` is a sample of them."""
        return len(self.data)

    def native_part(self, places: Places) -> tuple[core.FittedModel, Places, Floats | None] | None:
        """If it is one of the crate's models plus known amounts: that model, its places, and any amounts."""
        return None

    def unprepared(self) -> FittedModel:
        """A copy without the factorisation, which may be far larger than the data and follows from them."""
        return self


@dataclass(frozen=True, eq=False)
class NativeModel(FittedModel):
    """The crate's fitted model, beside the labelled data and the covariance as users see it."""

    native: core.FittedModel
    covariance: Covariance

    def _labelled(self, found: predictive.Distribution) -> Distribution:
        return NativeDistribution(found, found.shape[:1] if self.data.labels is None else found.shape)

    def distribution(self, places: Places, include_noise: bool) -> Distribution:
        return self._labelled(self.native.predict_distribution(places.to_core(), include_noise))

    def moments(self, places: Places, include_noise: bool) -> tuple[Floats, Floats]:
        found = self.native.predict_moments(places.to_core(), include_noise)
        return self.data.shaped(found.mean), self.data.shaped(found.std)

    def mean(self, places: Places) -> Floats:
        return self.data.shaped(self.native.predict_mean(places.to_core()))

    def trend(self, places: Places) -> Floats:
        return self.data.shaped(self.native.predict_trend(places.to_core()))

    def simulate(self, places: Places, count: int, seed: int, include_noise: bool) -> Floats:
        return self.data.shaped(self.native.simulate(places.to_core(), count, seed, include_noise))

    def leave_one_out(self, each_value: bool = False) -> Distribution | None:
        """With `each_value`, cokriging keeps the other variables of a sample."""
        found = self.native.leave_one_out(each_value)
        return None if found is None else self._labelled(found)

    def with_data(self, data: Data) -> NativeModel:
        return replace(self, data=data, native=self.native.with_data(dataset(data)))

    def native_part(self, places: Places) -> tuple[core.FittedModel, Places, None]:
        return self.native, places, None

    def unprepared(self) -> NativeModel:
        return replace(self, native=self.native.unprepared())

    def stored(self) -> dict[str, Any]:
        if isinstance(self.covariance, ParameterField):
            self.covariance._require_plain()
        stored, encoder = storage.decode(self.native.to_bytes()), Encoder(None)
        if isinstance(self.covariance, Model | Coregionalization):
            stored["fit_report"] = encoder.named("fit_report", self.covariance.fit_report)
        if isinstance(self.covariance, Coregionalization):
            stored["predictor"]["cokriging"]["variables"] = encoder.named(
                "the variables' names", self.covariance.names
            )
        return {**write_data(self.data, self.native.stored_errors), **stored}

    @property
    def grid_attributes(self) -> dict[str, str]:
        scope = (
            "for a variable whose λ is below 0, " if isinstance(self.covariance, Coregionalization) else ""
        )
        return {"comment": scope + MEDIAN_NOTE} if self.native.predicts_median else {}

    @property
    def field(self) -> ParameterField | None:
        """The covariance as a field, if there is a single one; with a time, its joint part."""
        if (joint := space_time.field_of(self.native)) is not None:
            return ParameterField(joint)
        if not isinstance(self.covariance, Model | ParameterField):
            return None
        return as_field(self.covariance, self.data.geometry, self.data.dimension)

    def __reduce__(self) -> tuple[Any, ...]:
        # A field may hold a user's function, so it is pickled by itself.
        native, data = self.native, self.data
        if isinstance(self.covariance, ParameterField):
            native = native.with_covariance(as_field(Nugget(1), data.geometry, data.dimension)._to_core())
        return _restore, (data, native.to_bytes(), self.covariance)


def _restore(data: Data, stored: bytes, covariance: Covariance) -> NativeModel:
    native = core.FittedModel(dataset(data), stored)
    if isinstance(covariance, ParameterField):
        native = native.with_covariance(covariance._to_core())
    return NativeModel(data, native, covariance)


def variable_names(data: Data) -> tuple[Any, ...]:
    return data.labels or (data.name,)


def dataset(data: Data) -> estimators.Dataset:
    return estimators.Dataset(
        coordinates=data.coordinates,
        geometry=data.geometry,
        values=data.values,
        covariates=data.covariates,
        noise=data.error_variance,
        is_relative=isinstance(data, Weighted),
        rows=np.asarray(data.rows, np.int64),
        row_count=data.given_rows,
        inputs=[*data.columns.coordinate_names, *data.columns.covariate_names],
        variables=list(map(repr, variable_names(data))),
        roles=[asdict(role) for role in data.columns.roles],
        censoring=data.censoring,
    )


def covariance_of(native: core.FittedModel, names: tuple[Any, ...]) -> Covariance:
    """`names` are those of a coregionalisation's variables."""
    if (several := native.coregionalization) is not None:
        return Coregionalization._from_core(several, names)
    if (timed := space_time.model_of(native)) is not None:
        return space_time_from_core(timed)
    if (found := native.covariance) is None:
        return None
    return model_from_core(found) if isinstance(found, models.Model) else ParameterField(found)
