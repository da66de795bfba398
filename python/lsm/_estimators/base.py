"""What every estimator can do, written once on top of a few hooks."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeVar, overload

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_html_repr

from lsm._core.job import require_memory
from lsm._distributions.base import Distribution, Pieced
from lsm._distributions.transforms import Transform
from lsm._estimators.settings import SharedSettings
from lsm._estimators.summary import Lines, Summary, describe, summarize
from lsm._estimators.validation import cross_validate
from lsm._grids.grid import Grid
from lsm._grids.lazy import BlockPredictor, by_one_model, lazy_layers
from lsm._inputs.data import Data, Places, read_data
from lsm._models.units import check_units
from lsm._runtime.checks import flag, floats, seed, whole_number
from lsm._runtime.errors import LsmError
from lsm._runtime.jobs import running
from lsm._runtime.typing import Floats, Indices, Table
from lsm._validation.scores import CrossValidation, r_squared

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from lsm.io import Samples

Self = TypeVar("Self", bound="Estimator")


class Estimator(SharedSettings):
    """The methods that all estimators share. Each is a scikit-learn regressor.

    With a 2-D `y` of k columns, every result gains a last axis of k.
    """

    _data: Data
    _transform: Transform = Transform()
    #: What a 2-D `y`'s columns are, as the name of a grid's extra dimension.
    _column_kind: ClassVar[str] = "replicate"

    # Hooks. Results are shaped by `Data.shaped`, and `_data` is set before `_fit` runs.

    def _fit(self, data: Data) -> None:
        raise NotImplementedError

    def _adopt(self, data: Data) -> None:
        """On a shallow copy of a fitted estimator: keep its parameters, and predict from `data`."""
        raise NotImplementedError

    def _distribution(self, places: Places, include_noise: bool) -> Distribution:
        raise NotImplementedError

    def _mean(self, places: Places) -> Floats:
        return self._distribution(places, True).mean

    def _trend(self, places: Places) -> Floats:
        raise NotImplementedError

    def _leave_one_out(self) -> Distribution | None:
        """In the order of `_data`, or `None` where there is no shortcut."""
        return None

    def _parameters(self, coordinates: Floats, structure: int) -> pd.DataFrame:
        """NaN where a coordinate is."""
        raise NotImplementedError

    def _simulate(self, places: Places, count: int, seed: int, include_noise: bool) -> Floats:
        raise NotImplementedError

    def _describe(self) -> Lines:
        """The summary's lines about the model."""
        raise NotImplementedError

    def _grid_attributes(self) -> dict[str, str]:
        """What a reader of a grid must know, such as that `mean` holds a median."""
        return self._transform.grid_attributes()

    def _row_counts(self) -> tuple[int, int]:
        """How many rows were fitted, and how many were given."""
        return len(self._data), self._data.given_rows

    def _read(self, X: Table, y: Table, error_variance: Table) -> Data:
        return read_data(
            X,
            y,
            coordinates=self.coordinates,
            covariates=self.covariates,
            geometry=self.geometry,
            error_variance=error_variance,
        )

    # The shared interface.

    def fit(self: Self, X: Table, y: Table, *, error_variance: Table = None) -> Self:
        """Fit to the values `y` at the places `X`. If it fails or is stopped, nothing changes.

        `error_variance` is the known variance of each row's measurement error, on top of the nugget.
        """
        with self._running():
            data = self._read(X, y, error_variance)
            check_units(getattr(self, "model", None), data)
            return self._become(self._fitted_to(data))

    def _become(self: Self, fitted: Self) -> Self:
        # scikit-learn's own private attributes stay; those of an earlier fit go.
        kept = {name: value for name, value in vars(self).items() if not name.endswith("_")}
        kept.pop("_transform", None)
        self.__dict__ = kept | vars(fitted)
        return self

    def _fitted_to(self: Self, data: Data) -> Self:
        fitted = self._holding(data)
        fitted._fit(data)
        return fitted

    def _holding(self: Self, data: Data) -> Self:
        """A new estimator with these settings, ready for `_fit`."""
        fitted = type(self)(**self.get_params(deep=False))
        fitted._data = data
        fitted.n_features_in_ = data.columns.width
        if data.columns.names is not None:
            fitted.feature_names_in_ = np.array(data.columns.names, dtype=object)
        return fitted

    def _refitted(self: Self, data: Data) -> Self:
        """A new fit to some of the rows of `_data`."""
        return self._fitted_to(data)

    def _as_given(self, data: Data) -> Data:
        """Rows of `_data` as another kind of estimator should take them."""
        return data

    def _adopting(self: Self, data: Data) -> Self:
        other = type(self).__new__(type(self))
        other.__dict__ = vars(self) | {"_data": data}
        other._adopt(data)
        return other

    @overload
    def predict(
        self,
        X: Table,
        *,
        return_std: Literal[False] = ...,
        include_noise: bool = ...,
        block: Any = ...,
        block_points: int = ...,
    ) -> Floats: ...

    @overload
    def predict(
        self,
        X: Table,
        *,
        return_std: Literal[True],
        include_noise: bool = ...,
        block: Any = ...,
        block_points: int = ...,
    ) -> tuple[Floats, Floats]: ...

    def predict(
        self,
        X: Table,
        *,
        return_std: bool = False,
        include_noise: bool = True,
        block: Any = None,
        block_points: int = 4,
    ) -> Floats | tuple[Floats, Floats]:
        """The mean at each place, and its standard deviation if asked. A missing coordinate gives NaN.

        The standard deviation is that of a new observation; `include_noise=False` leaves the nugget
        out. `block` is the side, or the sides, of a box around each place whose mean is wanted
        instead, taken over `block_points` points along each side. A block has no noise.
        """
        if flag("return_std", return_std):
            return self._moments(
                *self._places(*self._fitted().read_targets(X), block, block_points), include_noise
            )
        return self._at_places(self._mean, X, block, block_points)

    def predict_distribution(
        self, X: Table, *, include_noise: bool = True, block: Any = None, block_points: int = 4
    ) -> Distribution:
        """The whole forecast at each place: quantiles, intervals, exceedance. Options are `predict`'s."""
        return self._forecast(
            *self._places(*self._fitted().read_targets(X), block, block_points), include_noise
        )

    def predict_trend(self, X: Table) -> Floats:
        """The trend, or the local mean, at each place."""
        return self._at_places(self._trend, X)

    def grid(
        self,
        spacing: float | Sequence[float] | None = None,
        *,
        bounds: Sequence[float] | None = None,
        covariates: Mapping[Any, Any] | None = None,
        include_noise: bool = True,
        chunks: int | str | Mapping[str, int] | None = None,
    ) -> xr.Dataset:
        """`mean` and `std` at the centres of a regular grid's cells.

        `bounds` is `(xmin, ymin, xmax, ymax)`, by default the data's. With no `spacing`, the longer
        side has about 200 cells. On the sphere both are in degrees. `covariates` maps each
        covariate's name to an array of the grid's shape, a DataArray to interpolate, or a function
        of the cell centres.

        With `chunks` the result is lazy, and Dask computes it block by block. It is the number of cells
        along each side of a block, a mapping from the dimensions' names to such numbers, or `"auto"`.
        """
        data = self._fitted()
        grid = Grid.over(data.coordinates, data.columns, spacing, bounds)
        if chunks is None:
            return self._on_grid(grid, covariates, include_noise)
        layers = lazy_layers(grid, data, covariates, chunks, lambda: self._block_predictor(include_noise))
        return self._labelled(grid.dataset(layers, data.labels, self._column_kind))

    def _block_predictor(self, include_noise: bool) -> BlockPredictor:
        # A copy, so that a later fit changes no grid.
        return by_one_model(copy.copy(self)._on_grid, include_noise)

    def _on_grid(self, grid: Grid, covariates: Mapping[Any, Any] | None, include_noise: bool) -> xr.Dataset:
        data = self._fitted()
        points = grid.points(2 * data.values.shape[1])
        mean, std = self._moments(*self._places(points, grid.covariates(covariates, points)), include_noise)
        dataset = grid.dataset({"mean": mean, "std": std}, data.labels, self._column_kind)
        return self._labelled(dataset)

    def _labelled(self, dataset: xr.Dataset) -> xr.Dataset:
        dataset["mean"].attrs["long_name"] = self._data.name
        dataset["std"].attrs["long_name"] = f"standard deviation of {self._data.name}"
        return dataset.assign_attrs(self._grid_attributes())

    def parameters(self, X: Table, *, structure: int = 0) -> pd.DataFrame:
        """The covariance's parameters at each place, for one structure, with the whole nugget."""
        import pandas as pd

        coordinates = self._fitted().columns.read_coordinates(X)
        with self._running():
            table = self._parameters(coordinates, whole_number("structure", structure, low=0))
        return table.set_axis(X.index) if isinstance(X, pd.DataFrame) else table

    def simulate(
        self, X: Table, n: int = 1, *, include_noise: bool = False, random_state: Any = None
    ) -> Floats:
        """`n` fields that agree with the data, of shape (n, places).

        They are draws of the surface; `include_noise=True` adds the nugget, as in new observations.
        """
        places, known, count = self._places(*self._fitted().read_targets(X))
        size = 8.0 * whole_number("n", n) * count * self._data.values.shape[1]
        require_memory(2 * size, f"{n:,} fields at {count:,} places", "lower n, and draw in several calls")
        with self._running():
            fields = _computed(
                self._simulate(places, n, seed(random_state), flag("include_noise", include_noise))
            )
        return np.moveaxis(_spread(np.moveaxis(fields, 0, 1), known, count), 1, 0)

    def cross_validate(self, cv: Any = None, *, refit: bool = False, groups: Table = None) -> CrossValidation:
        """Predict each observation from the others, and score the forecasts.

        `cv` is `None` for leave-one-out, a number of shuffled folds, a scikit-learn splitter (which
        gets `groups`), or pairs of training and test rows. The fitted parameters are kept, which is
        fast and slightly optimistic; `refit=True` fits everything again in each fold.
        """
        self._fitted()
        with self._running():
            return cross_validate(self, cv, flag("refit", refit), groups)

    def score(self, X: Table, y: Table, sample_weight: Table = None) -> float:
        """R² of the predictions, leaving out blanks. With a 2-D `y` it is the mean over the columns."""
        return r_squared(y, self.predict(X), sample_weight)

    def summary(self) -> Summary:
        """The data, the fitted model and its accuracy, in words. Print it, or show it in a notebook."""
        self._fitted()
        with self._running():
            return summarize(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted estimator to a file that `lsm.load` opens."""
        from lsm._storage import save

        self._fitted()
        save(self, path)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        grid: xr.Dataset | None = None,
        samples: Samples | None = None,
        cv: Any = None,
        title: str | None = None,
    ) -> None:
        """Write one self-contained HTML page with the maps, the data and a cross-validation.

        `grid` is the result of `grid()` to show; with covariates and no `grid`, the maps show the
        data's places only. `samples`, from `lsm.io.read_samples`, adds how the file was read. `cv` is as
        in `cross_validate`, with everything refitted; by default 10 folds, or fewer for large data.
        """
        # The one import that goes against the order of the layers.
        from lsm._report import report

        report(self, path, grid=grid, samples=samples, cv=cv, title=title)

    def _repr_html_(self) -> str:
        """For notebooks: once fitted, what was found instead of scikit-learn's diagram of the settings."""
        if not self.__sklearn_is_fitted__():
            return str(estimator_html_repr(self))
        return Summary(type(self).__name__, describe(self))._repr_html_()

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}

    def _running(self) -> AbstractContextManager[None]:
        return running(self.n_jobs, self.progress)

    def _fitted(self) -> Data:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"this {type(self).__name__} is not fitted yet; call fit(X, y) first")
        return self._data

    def _places(
        self, coordinates: Floats, covariates: Floats, block: Any = None, block_points: int = 4
    ) -> tuple[Places, Indices, int]:
        """The targets with nothing missing, their rows, and the number of all rows."""
        known = np.flatnonzero(~np.isnan(coordinates).any(axis=1) & ~np.isnan(covariates).any(axis=1))
        support = None
        if block is not None:
            sides = floats("block", block)
            if sides.shape not in ((), (self._data.dimension,)):
                raise LsmError(f"block must be one side, or one for each coordinate, not {block!r}")
            support = (
                np.broadcast_to(sides, self._data.dimension).tolist(),
                whole_number("block_points", block_points, low=2),
            )
        rows = slice(None) if len(known) == len(coordinates) else known
        return (
            Places(coordinates[rows], covariates[rows], self._data.geometry, support),
            known,
            len(coordinates),
        )

    def _at_places(
        self, compute: Callable[[Places], Floats], X: Table, block: Any = None, block_points: int = 4
    ) -> Floats:
        """A row of results for each row of `X`, with NaN where that has a missing value."""
        places, known, count = self._places(*self._fitted().read_targets(X), block, block_points)
        with self._running():
            return _spread(_computed(compute(places)), known, count)

    def _moments(
        self, places: Places, known: Indices, count: int, include_noise: bool
    ) -> tuple[Floats, Floats]:
        with self._running():
            forecast = self._distribution(places, flag("include_noise", include_noise))
            return _spread(_computed(forecast.mean), known, count), _spread(
                _computed(forecast.std), known, count
            )

    def _forecast(self, places: Places, known: Indices, count: int, include_noise: bool) -> Distribution:
        with self._running():
            forecast = self._distribution(places, flag("include_noise", include_noise))
        return (
            forecast
            if len(known) == count
            else Pieced((count, *forecast.mean.shape[1:]), [(known, forecast)])
        )

    def __sklearn_is_fitted__(self) -> bool:
        return "_data" in vars(self)


def _computed(values: Floats) -> Floats:
    """Results at places with nothing missing, where a NaN would be unexplained."""
    if np.isnan(values).any():
        raise LsmError(
            "the computation overflowed at some of these places; rescale the coordinates and the values, "
            "and fit again"
        )
    return values


def _spread(values: Floats, known: Indices, count: int) -> Floats:
    """Put the rows in their places among `count`, with NaN between."""
    if len(known) == count:
        return values
    spread = np.full((count, *values.shape[1:]), np.nan)
    spread[known] = values
    return spread
