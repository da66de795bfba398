"""Kriging of whole curves."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from lsm._core import estimators as core
from lsm._estimators.native import FieldEstimator
from lsm._estimators.summary import Lines
from lsm._fitting.kernel_variogram import KernelVariogram
from lsm._inputs.data import Data
from lsm._models.box_cox import ValueTransform
from lsm._models.model import Model, optional_spec
from lsm._models.neighborhood import Neighborhood
from lsm._runtime.checks import floats, is_number
from lsm._runtime.errors import LsmError, check_choice
from lsm._runtime.typing import ColumnChoice, Floats, Table


class FunctionalKriging(FieldEstimator):
    """Kriging of whole curves, such as a time series at each station. It needs no setting.

    `y` has a row for each site and a column for each value of the argument, with NaN in the gaps. One model
    is fitted to the trace variogram, and its weights combine whole curves; in a gap the other sites' weights
    are found anew. The kriging variance is that of the mean squared error over a curve, and `std` shares it
    out between the arguments by `relative_variance_`.

    Parameters
    ----------
    model
        What it leaves open is fitted. With `None` the structures are chosen too.
    method
        `"variogram"` (the default) for one model everywhere. `KernelVariogram()`, or its short name
        `"kernel-variogram"`, for a locally stationary one.
    arguments
        The argument at each column, as numbers or dates, which need not be evenly spaced. By default
        the columns' labels if they are such, and otherwise even steps.
    trend, transform
        As in `Kriging`. Each argument has a trend of its own, and one transform serves them all.
    coordinates, covariates, geometry, neighbors, exact, n_jobs, progress, random_state
        As in `Kriging`.

    Examples
    --------
    >>> import lsm
    >>> ozone = lsm.datasets.ozone().dropna()
    >>> fit = lsm.FunctionalKriging(geometry="sphere").fit(ozone[["lon", "lat"]], ozone.iloc[:, 2:12])
    >>> fit.predict([[-87.6, 41.9]]).shape
    (1, 10)
    """

    _column_kind = "argument"

    def __init__(
        self,
        model: Model | None = None,
        method: KernelVariogram | str | None = None,
        *,
        arguments: Table = None,
        trend: str | float = "auto",
        coordinates: ColumnChoice = None,
        covariates: ColumnChoice = None,
        transform: ValueTransform | None = None,
        geometry: str = "auto",
        neighbors: str | int | Neighborhood = "auto",
        exact: bool = False,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        random_state: Any = 0,
    ) -> None:
        self.model = model
        self.method = method
        self.arguments = arguments
        self.trend = trend
        self.coordinates = coordinates
        self.covariates = covariates
        self.transform = transform
        self.geometry = geometry
        self.neighbors = neighbors
        self.exact = exact
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state

    def _method(self) -> KernelVariogram | None:
        if self.method is None or isinstance(self.method, KernelVariogram):
            return self.method
        check_choice(
            "method, unless it is a KernelVariogram,", self.method, ["variogram", "kernel-variogram"]
        )
        return None if self.method == "variogram" else KernelVariogram()

    def _read(self, X: Table, y: Table, error_variance: Table, **limits: Table) -> Data:
        data = super()._read(X, y, error_variance, **limits)
        if self.arguments is None:
            return data
        if np.shape(self.arguments) != data.values.shape[1:]:
            raise LsmError(
                f"arguments needs a value for each of y's {data.values.shape[1]} columns, "
                f"not shape {np.shape(self.arguments)}"
            )
        # Columns with no names of their own are labelled by the argument.
        is_bare = data.labels is not None and not hasattr(y, "columns")
        return replace(data, labels=_as_labels(self.arguments)) if is_bare else data

    def _to_core(self, data: Data) -> core.Estimator:
        method = self._method()
        return core.Estimator.functional(
            self._options(self.trend, self._transform_setting),
            optional_spec(self.model),
            None if method is None else method._to_core(data),
            _positions(self.arguments, data.labels or (0,)),
        )

    @property
    def model_(self) -> Model:
        """The fitted model, unless the method gives a `field_`."""
        return self._covariance("model_", Model)

    @property
    def quadrature_(self) -> Floats:
        """Each column's share of the argument's axis. They sum to one."""
        return np.array(self._found("quadrature_", self._native.quadrature))

    @property
    def relative_variance_(self) -> Floats:
        """Each column's mean squared difference between near sites, over their weighted mean."""
        return np.array(self._found("relative_variance_", self._native.variance_shares))

    def _describe(self) -> Lines:
        gaps = np.isnan(self._data.values).mean()
        return ([("Gaps", f"{100 * gaps:.2g} % of the values")] if gaps else []) + super()._describe()


def _as_labels(arguments: Table) -> tuple[Any, ...]:
    import pandas as pd

    return tuple(pd.Index(list(arguments)).tolist())


def _positions(arguments: Table, labels: tuple[Any, ...]) -> list[float] | None:
    """The arguments, or else the labels, as numbers. `None` for labels that are neither numbers nor times."""
    import pandas as pd

    index = pd.Index(list(labels if arguments is None else arguments))
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type in ("date", "datetime"):
        index = pd.to_datetime(index)
    if index.dtype.kind in "mM":
        return list((index - index[0]).total_seconds())
    return None if arguments is None and not all(map(is_number, labels)) else list(floats("arguments", index))
