"""All that the plots, the report and the command may know of a fit, beyond its public interface.

They touch no private part of an estimator, so only this file changes when those parts do.
"""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lsm._distributions.base import Distribution
from lsm._estimators.base import Estimator
from lsm._estimators.criteria import stationary_twin
from lsm._estimators.fitted import NativeModel, Weighted
from lsm._estimators.kriging import Kriging
from lsm._estimators.lattice import LatticeKriging
from lsm._estimators.lattice_settings import PERIODIC
from lsm._estimators.native import CovarianceEstimator, FieldEstimator
from lsm._estimators.summary import Lines
from lsm._estimators.validation import folds
from lsm._fitting.base import Method
from lsm._inputs.data import Data
from lsm._models.field import ParameterField
from lsm._models.standard_errors import standard_errors
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats, Indices

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class FitView:
    """A fitted estimator as its readers see it. One that is not fitted raises `NotFittedError`."""

    estimator: Estimator

    def __post_init__(self) -> None:
        # A classifier is seen as the regressor of its classes' indicators.
        if hasattr(type(self.estimator), "_indicators"):
            object.__setattr__(self, "estimator", self.estimator._indicators)
        if not isinstance(self.estimator, Estimator):
            raise LsmError(f"fit must be one of lsm's estimators, fitted, not a {self.name}")
        self.estimator._fitted()

    @property
    def name(self) -> str:
        """The estimator's class."""
        return type(self.estimator).__name__

    @property
    def data(self) -> Data:
        """The observations, in their own units. A `Tiled` of partitioned data holds only a sample."""
        return self.estimator._data

    @property
    def row_count(self) -> int:
        """How many rows were fitted, even if `data` is a sample."""
        return self.estimator._model.row_count

    @property
    def column_kind(self) -> str:
        """What a 2-D `y`'s columns are, as the name of a grid's extra dimension."""
        return self.estimator._column_kind

    @property
    def grid_attributes(self) -> dict[str, str]:
        """What a reader of a grid must know, such as that `mean` holds a median."""
        return self.estimator._model.grid_attributes

    @property
    def keeps_gaps(self) -> bool:
        """Whether it predicts at places that lack a covariate."""
        return self.estimator._keeps_gaps

    @property
    def is_transformed(self) -> bool:
        """Whether the model is one of transformed values."""
        model = self.estimator._model
        return isinstance(model, NativeModel) and any(model.native.transforms)

    @property
    def description(self) -> Lines:
        """The summary's lines that take no computing."""
        return self.estimator._description()

    @property
    def field(self) -> ParameterField | None:
        """The covariance, stationary or not, if the fit has a single one."""
        model = self.estimator._model
        return model.field if isinstance(model, NativeModel) else None

    @property
    def structure_count(self) -> int:
        """How many structures `field` has besides the nugget."""
        return 0 if (field := self.field) is None else len(field._native.families)

    @property
    def is_periodic(self) -> bool:
        """Whether the first coordinate is the angle round a lattice's ring or cylinder."""
        return self.estimator.geometry in PERIODIC

    def running(self) -> AbstractContextManager[None]:
        """The context in which native work uses the estimator's threads and progress bar."""
        return self.estimator._running()

    def parameters(self, coordinates: Floats, structure: int = 0) -> pd.DataFrame:
        """As the estimator's method, from bare coordinates."""
        return self.estimator._parameters(coordinates, structure)

    def departure_errors(
        self, coordinates: Floats, table: pd.DataFrame, structure: int
    ) -> pd.DataFrame | None:
        """For a joint fit: the standard errors of the departures of `table` from its level over the map."""
        field = self.field
        return None if field is None else standard_errors(field, coordinates, table, structure, whole=False)

    def distribution(
        self, coordinates: Floats, covariates: Floats, *, include_noise: bool = True
    ) -> Distribution:
        """As `predict_distribution`, from bare arrays."""
        return self.estimator._distribution_at(
            *self.estimator._places(coordinates, covariates), include_noise
        )

    def trend(self, coordinates: Floats) -> Floats:
        """As `predict_trend`, from bare coordinates, for a fit without covariates."""
        with self.running():
            return self.estimator._model.trend(self.estimator._places(coordinates, coordinates[:, :0])[0])

    def stationary_twin(self) -> FitView:
        """For a fit with anchors: the same model with one ellipse for the whole map."""
        assert isinstance(self.estimator, FieldEstimator)
        return FitView(stationary_twin(self.estimator))

    def lattice_covariance(self, first: Floats, second: Floats) -> Floats:
        """The covariances that a `LatticeKriging` implies between two sets of places."""
        assert isinstance(self.estimator, LatticeKriging)
        with self.running():
            return self.estimator._lattice.covariance(self.data.geometry, first, second)

    def folds(self, cv: Any) -> list[tuple[Indices, Indices]]:
        """The training and test rows that `cv` stands for, as positions in the caller's table."""
        rows = self.data.rows
        return [(rows[train], rows[test]) for train, test in folds(self.data, cv, None)]

    def plain_data(self, column: int | None = None) -> Data:
        """The observations for another kind of estimator: all, or one column as a flat `y`."""
        data = self.data
        if isinstance(data, Weighted):
            data = Data(**vars(replace(data, error_variance=np.zeros(len(data)))))
        if column is None:
            return data
        values = data.values[:, [column]]
        return replace(data, values=values, labels=None).select(~np.isnan(values[:, 0]))


def stationary_kriging(data: Data) -> Kriging:
    """The default `Kriging`, fitted to observations that have been read already."""
    estimator = Kriging()
    return estimator._with_model(estimator._fit_model(data))


def set_crs(fit: Estimator, crs: str | None) -> None:
    """Name the reference system of a fit's coordinates, for its grids and its saved file."""
    data = fit._model.data
    fit._model = replace(fit._model, data=replace(data, columns=replace(data.columns, crs=crs)))


def fitting_method(estimator: Estimator) -> Method | None:
    """The method object that an estimator, fitted or not, would use, even if it was given by a short name."""
    method = estimator._method() if isinstance(estimator, CovarianceEstimator) else None
    return method if isinstance(method, Method) else None
