"""What every estimator can do, written once on top of a few hooks."""

from __future__ import annotations

import copy
import functools
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeVar, overload

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_html_repr

from lsm._core import __version__
from lsm._core.job import require_memory
from lsm._core.kriging import leaves_gaps
from lsm._distributions.base import Distribution, Pieced
from lsm._estimators.fitted import FittedModel, NativeModel
from lsm._estimators.settings import SharedSettings
from lsm._estimators.summary import Lines, Summary, describe_accuracy, describe_data
from lsm._estimators.totals import TotalsMixin
from lsm._estimators.validation import cross_validate
from lsm._grids.grid import Grid, bounds_east_first, in_column_order
from lsm._grids.lazy import BlockPredictor, by_one_model, lazy_layers
from lsm._grids.like import grid_like
from lsm._grids.times import at_times
from lsm._inputs.data import Data, Places, read_data
from lsm._inputs.roles import TRAILING
from lsm._models.units import check_units
from lsm._runtime.atomic import check_destination
from lsm._runtime.checks import file_name, flag, floats, seed, whole_number
from lsm._runtime.errors import LsmError
from lsm._runtime.jobs import running
from lsm._runtime.typing import Floats, Indices, Table
from lsm._storage.document import write_file
from lsm._storage.values import Encoder
from lsm._validation.scores import CrossValidation, r_squared

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from lsm.io import Samples

Self = TypeVar("Self", bound="Estimator")


class Estimator(TotalsMixin, SharedSettings):
    """The methods that all estimators share. Each is a scikit-learn regressor.

    With a 2-D `y` of k columns, every result gains a last axis of k.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> cross_val_score(lsm.Kriging(), soil[["x", "y"]], soil["zinc"], cv=lsm.BlockKFold(3)).shape
    (3,)
    """

    #: Set by `fit`, and by nothing else that a user calls.
    _model: FittedModel
    #: What a 2-D `y`'s columns are, as the name of a grid's extra dimension.
    _column_kind: ClassVar[str] = "replicate"
    #: How tables are read: whether covariates may be classes, whether they may have empty cells, and
    #: whether columns named as longitude and latitude mean the sphere.
    _takes_classes: ClassVar[bool] = False
    _keeps_gaps: ClassVar[bool] = False
    _sphere_by_names: ClassVar[bool] = False

    # Hooks.

    def _fit_model(self, data: Data) -> FittedModel:
        """Checks the settings and fits them to `data`. It leaves the estimator as it is."""
        raise NotImplementedError

    def _parameters(self, coordinates: Floats, structure: int) -> pd.DataFrame:
        """NaN where a coordinate is."""
        raise NotImplementedError

    def _describe(self) -> Lines:
        """The summary's lines about the model."""
        raise NotImplementedError

    def _plain_settings(self) -> dict[str, Any]:
        """For a file: tables to stand in for settings that are functions."""
        return {}

    def _read(self, X: Table, y: Table, error_variance: Table, **limits: Table) -> Data:
        return read_data(
            X,
            y,
            coordinates=self.coordinates,
            covariates=self.covariates,
            geometry=self.geometry,
            error_variance=error_variance,
            takes_classes=self._takes_classes,
            keeps_gaps=self._keeps_gaps,
            sphere_by_names=self._sphere_by_names,
            **{kind: getattr(self, kind, None) for kind in TRAILING},
            **limits,
        )

    # The shared interface.

    def fit(
        self: Self,
        X: Table,
        y: Table,
        *,
        error_variance: Table = None,
        below_limit: Table = None,
        above_limit: Table = None,
    ) -> Self:
        """Fit to values at places. If the fit fails or is stopped, nothing changes.

        Parameters
        ----------
        X
            A row for each place, with its 1 to 3 coordinates and any covariates: an array or a data frame.
        y
            A value for each place, or a row of values. Rows with a missing value are dropped, with a warning.
        error_variance
            The known variance of the measurement error, on top of the nugget: one number, or one for each
            row.
        below_limit, above_limit
            For censored values: whether the truth lies below, or above, the limit that `y` holds in each row.

        Returns
        -------
        self
            The estimator, fitted.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> fit = lsm.Kriging().fit(soil[["x", "y"]], soil["zinc"], error_variance=400)
        """
        with self._running():
            data = self._read(X, y, error_variance, below_limit=below_limit, above_limit=above_limit)
            check_units(getattr(self, "model", None), data)
            self._model = self._fit_model(data)
        return self

    @property
    def n_features_in_(self) -> int:
        """The number of columns of the `X` that was fitted."""
        return self._fitted().columns.width

    @property
    def feature_names_in_(self) -> NDArray[np.object_]:
        """Their names, if they had any."""
        if (names := self._fitted().columns.names) is None:
            raise AttributeError("the X that was fitted had no names for its columns")
        return np.array(names, dtype=object)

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
        """The prediction at each place, and its standard error if asked.

        Parameters
        ----------
        X
            The targets, with the columns of the fitted table. A row with a missing value gives NaN.
        return_std
            Whether to return the standard error too.
        include_noise
            Whether the standard error is that of a new observation. `False` leaves the nugget out.
        block
            For block kriging, the side or the sides of a box around each place, whose mean is predicted
            instead. The nugget averages out in a block, but under a transform it counts in the mean.
        block_points
            The points along each side of a block, over which its mean is taken.

        Returns
        -------
        array, or a pair of arrays
            The mean, or with `return_std` the mean and the standard error.

        Examples
        --------
        >>> import lsm
        >>> fit = lsm.Kriging(lsm.Exponential(sill=1, scale=2)).fit([[0], [1], [3]], [1.0, 2.0, 4.0])
        >>> mean, std = fit.predict([[2], [9]], return_std=True)
        >>> mean.round(2), std.round(2)
        (array([2.94, 2.57]), array([0.69, 1.24]))
        """
        if flag("return_std", return_std):
            return self._moments(
                *self._places(*self._fitted().read_targets(X), block, block_points), include_noise
            )
        return self._at_places(lambda places: self._model.mean(places), X, block, block_points)

    def predict_distribution(
        self, X: Table, *, include_noise: bool = True, block: Any = None, block_points: int = 4
    ) -> Distribution:
        """The predictive distribution at each place.

        Parameters
        ----------
        X, include_noise, block, block_points
            As in `predict`.

        Returns
        -------
        Distribution
            It gives quantiles, prediction intervals and probabilities of exceedance.

        Examples
        --------
        >>> import lsm
        >>> fit = lsm.Kriging(lsm.Exponential(sill=1, scale=2)).fit([[0], [1], [3]], [1.0, 2.0, 4.0])
        >>> fit.predict_distribution([[2]]).exceedance(3.5).round(2)
        array([0.21])
        """
        return self._distribution_at(
            *self._places(*self._fitted().read_targets(X), block, block_points), include_noise
        )

    def predict_trend(self, X: Table) -> Floats:
        """The trend, or the local mean, at each place.

        Parameters
        ----------
        X
            The targets, as in `predict`.

        Returns
        -------
        array
            A value for each place.

        Examples
        --------
        >>> import lsm
        >>> fit = lsm.Kriging(lsm.Exponential(sill=1, scale=2)).fit([[0], [1], [3]], [1.0, 2.0, 4.0])
        >>> fit.predict_trend([[2], [9]]).round(2)
        array([2.49, 2.49])
        """
        return self._at_places(lambda places: self._model.trend(places), X)

    def grid(
        self,
        spacing: float | Sequence[float] | None = None,
        *,
        bounds: Sequence[float] | None = None,
        times: Any = None,
        covariates: Mapping[Any, Any] | None = None,
        include_noise: bool = True,
        chunks: int | str | Mapping[str, int] | None = None,
        like: Any = None,
        block: Any = None,
        block_points: int = 4,
    ) -> xr.Dataset:
        """Predict at the centres of a regular grid's cells.

        Parameters
        ----------
        spacing
            A cell's side, or one for each coordinate; on the sphere, in degrees. By default the longer side
            of the grid has about 200 cells.
        bounds
            `(xmin, ymin, xmax, ymax)`, by default the data's.
        times
            For a model with a time: one time, or a list of them, which becomes the first dimension. A
            covariate that changes has that dimension too.
        covariates
            Maps each covariate's name to an array of the grid's shape, a DataArray to interpolate, or a
            function of the cell centres, whose columns are ordered as `coordinates` or else as in `X`.
        include_noise
            As in `predict`.
        chunks
            Makes the result lazy, so that Dask computes it chunk by chunk. It is the number of cells along
            each side of a chunk, a mapping from the dimensions' names to such numbers, or `"auto"`.
        like
            In place of `spacing` and `bounds`, a raster whose cells, CRS and nodata mask to take: a file's
            name, a DataArray or another grid. The result's axes ascend, as always.
        block, block_points
            As in `predict`. `block=True` gives the mean over each cell.

        Returns
        -------
        xarray.Dataset
            `mean` and `std` in each cell.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> fit = lsm.Kriging().fit(soil[["x", "y"]], soil["zinc"])
        >>> fit.grid(100, bounds=(179_000, 330_000, 181_000, 333_000))["mean"].shape
        (30, 20)
        """
        data = self._fitted()
        if self._orders_by_name and data.geometry == "plane":
            bounds = bounds_east_first(bounds, data.coordinates, data.columns)
            covariates = in_column_order(covariates, data.columns)
        if like is None:
            grid = Grid.over(data.coordinates, data.columns, spacing, bounds)
        elif spacing is None and bounds is None:
            grid = grid_like(like, data.coordinates, data.columns)
        else:
            raise LsmError("like sets the cells, so it takes no spacing or bounds; give one or the other")
        grid = grid.of_blocks(block, block_points)
        predictor = functools.cache(lambda: self._block_predictor(include_noise))

        def at_one_time(covariates: Mapping[Any, Any] | None) -> xr.Dataset:
            if chunks is None:
                return self._on_grid(grid, covariates, include_noise)
            layers = lazy_layers(grid, data, covariates, chunks, predictor)
            return self._labelled(grid.dataset(layers, data.labels, self._column_kind))

        return at_times(grid, times, covariates, at_one_time, is_lazy=chunks is not None)

    @property
    def _orders_by_name(self) -> bool:
        """Whether the columns' names, and no list in `coordinates`, set the order of the axes."""
        return self.coordinates is None

    def _block_predictor(self, include_noise: bool) -> BlockPredictor:
        # A copy of the estimator, so that a later fit changes no grid.
        return by_one_model(self._with_model(self._model.unprepared())._on_grid, include_noise)

    def _on_grid(self, grid: Grid, covariates: Mapping[Any, Any] | None, include_noise: bool) -> xr.Dataset:
        data = self._fitted()
        points = grid.points(2 * data.values.shape[1])
        places = self._places(grid.masked(points), grid.covariates(covariates, points), *grid.block)
        mean, std = self._moments(*places, include_noise)
        dataset = grid.dataset({"mean": mean, "std": std}, data.labels, self._column_kind)
        return self._labelled(dataset)

    def _labelled(self, dataset: xr.Dataset) -> xr.Dataset:
        dataset["mean"].attrs["long_name"] = self._data.name
        dataset["std"].attrs["long_name"] = f"standard deviation of {self._data.name}"
        return dataset.assign_attrs(self._model.grid_attributes)

    def parameters(self, X: Table, *, structure: int = 0) -> pd.DataFrame:
        """The covariance's parameters at each place, for one structure, with the whole nugget.

        Parameters
        ----------
        X
            The places. They need no covariates.
        structure
            The structure's position in the model.

        Returns
        -------
        DataFrame
            A row for each place.

        Examples
        --------
        >>> import lsm
        >>> fit = lsm.Kriging(lsm.Exponential(sill=1, scale=2)).fit([[0], [1], [3]], [1.0, 2.0, 4.0])
        >>> fit.parameters([[2]])
           sill  scale  nugget
        0   1.0    2.0     0.0
        """
        import pandas as pd

        coordinates = self._fitted().columns.read_coordinates(X)
        with self._running():
            table = self._parameters(coordinates, whole_number("structure", structure, low=0))
        return table.set_axis(X.index) if isinstance(X, pd.DataFrame) else table

    def simulate(
        self, X: Table, n: int = 1, *, include_noise: bool = False, random_state: Any = None
    ) -> Floats:
        """Conditional simulation: random fields that agree with the data.

        Parameters
        ----------
        X
            The targets, as in `predict`.
        n
            The number of fields.
        include_noise
            `True` adds the nugget, as in new observations. By default the fields are draws of the surface.
        random_state
            The same seed gives the same fields. `None` draws afresh.

        Returns
        -------
        array of shape (n, places)
            The fields.

        Examples
        --------
        >>> import lsm
        >>> fit = lsm.Kriging(lsm.Exponential(sill=1, scale=2)).fit([[0], [1], [3]], [1.0, 2.0, 4.0])
        >>> fit.simulate([[1], [2]], 3, random_state=0)[:, 0].round(3)
        array([2., 2., 2.])
        """
        places, known, count = self._places(*self._fitted().read_targets(X))
        size = 8.0 * whole_number("n", n) * count * self._data.values.shape[1]
        require_memory(2 * size, f"{n:,} fields at {count:,} places", "lower n, and draw in several calls")
        with self._running():
            fields = self._computed(
                self._model.simulate(places, n, seed(random_state), flag("include_noise", include_noise))
            )
        return np.moveaxis(_spread(np.moveaxis(fields, 0, 1), known, count), 1, 0)

    def cross_validate(self, cv: Any = None, *, refit: bool = False, groups: Table = None) -> CrossValidation:
        """Predict each observation from the others, and score the predictions.

        Parameters
        ----------
        cv
            `None` for leave-one-out, a number of shuffled folds, a scikit-learn splitter, or pairs of
            training and test rows.
        refit
            `True` fits everything again in each fold. By default the fitted parameters are kept, which is
            fast and slightly optimistic.
        groups
            A group for each row, for a splitter that takes them.

        Returns
        -------
        CrossValidation
            The held-out values, their predictive distributions and the scores.

        Examples
        --------
        >>> import lsm
        >>> fit = lsm.Kriging(lsm.Exponential(sill=1, scale=2)).fit([[0], [1], [3]], [1.0, 2.0, 4.0])
        >>> round(fit.cross_validate().scores.rmse, 2)
        1.56
        """
        self._fitted()
        with self._running():
            return cross_validate(self._model, cv, groups, self._fit_model if flag("refit", refit) else None)

    def score(self, X: Table, y: Table, sample_weight: Table = None) -> float:
        """R² of the predictions, leaving out missing values.

        Parameters
        ----------
        X, y
            The targets, and the values observed there.
        sample_weight
            A weight for each row.

        Returns
        -------
        float
            With a 2-D `y`, the mean over the columns.

        Examples
        --------
        >>> import lsm
        >>> fit = lsm.Kriging(lsm.Exponential(sill=1, scale=2)).fit([[0], [1], [3]], [1.0, 2.0, 4.0])
        >>> round(fit.score([[0.5], [2], [4]], [1.5, 3, 3.5]), 2)
        0.99
        """
        return r_squared(y, self.predict(X), sample_weight)

    def summary(self) -> Summary:
        """The data, the fitted model and its accuracy, in words.

        Returns
        -------
        Summary
            Text, which shows as a table in a notebook.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> fit = lsm.Kriging().fit(soil[["x", "y"]], soil["zinc"])
        >>> fit.summary().lines[0]
        ('Data', 'zinc at 155 places in 2-D (x, y)')
        """
        self._fitted()
        with self._running():
            return Summary(type(self).__name__, [*self._description(), *self._accuracy()])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted estimator to a file that `lsm.load` opens.

        Parameters
        ----------
        path
            The file's name, usually ending in `.lsm`.

        Examples
        --------
        >>> import lsm
        >>> fit = lsm.Kriging(lsm.Exponential(sill=1, scale=2)).fit([[0], [1], [3]], [1.0, 2.0, 4.0])
        >>> fit.save("model.lsm")
        """
        self._fitted()
        check_destination(file_name(path))
        write_file(self._document(), path)

    def _document(self) -> dict[str, Any]:
        name, model = type(self).__name__, self._model
        if not type(self).__module__.startswith("lsm._"):
            raise LsmError(
                f"a file holds only lsm's own estimators, and {name} is your own class; use pickle"
            )
        stored, settings = model.stored(), self.get_params(deep=False) | self._plain_settings()
        encoder = Encoder(model.covariance if isinstance(model, NativeModel) else None)
        stored["settings"] = {key: encoder.named(key, value) for key, value in settings.items()}
        return {"written_by": f"lsm {__version__}", **stored, "estimator": name}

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

        Parameters
        ----------
        path
            The page's file name.
        grid
            The result of `grid()` to show. With covariates and no `grid`, the maps show the data's places
            only.
        samples
            A result of `lsm.io.read_samples`, to add how the file was read.
        cv
            As in `cross_validate`, with everything refitted. By default 10 folds, or fewer for large data and
            costly fits. With a time, a number of folds holds out whole stations.
        title
            The page's heading.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> fit = lsm.Kriging().fit(soil[["x", "y"]], soil["zinc"])
        >>> fit.report("zinc.html", grid=fit.grid(100), cv=3, title="Zinc by the Meuse")
        """
        # The one import that goes against the order of the layers.
        from lsm._report import report

        report(self, path, grid=grid, samples=samples, cv=cv, title=title)

    def _description(self) -> Lines:
        """The summary's lines that take no computing."""
        return [describe_data(self._model, self._column_kind), *self._describe()]

    def _accuracy(self) -> Lines:
        return describe_accuracy(self._model)

    def _repr_html_(self) -> str:
        """For notebooks: once fitted, what was found instead of scikit-learn's diagram of the settings."""
        if not self.__sklearn_is_fitted__():
            return str(estimator_html_repr(self))
        return Summary(type(self).__name__, self._description())._repr_html_()

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}

    def _with_model(self: Self, model: FittedModel) -> Self:
        """A copy of the estimator that holds `model`."""
        other = copy.copy(self)
        other._model = model
        return other

    def _running(self) -> AbstractContextManager[None]:
        return running(self.n_jobs, self.progress)

    def _fitted(self) -> Data:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"this {type(self).__name__} is not fitted yet; call fit(X, y) first")
        return self._model.data

    @property
    def _data(self) -> Data:
        return self._model.data

    def _places(
        self, coordinates: Floats, covariates: Floats, block: Any = None, block_points: int = 4
    ) -> tuple[Places, Indices, int]:
        """The targets with nothing missing, their rows, and the number of all rows."""
        known = np.flatnonzero(self._data.columns.complete(coordinates, covariates, self._keeps_gaps))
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
            return _spread(self._computed(compute(places)), known, count)

    def _moments(
        self, places: Places, known: Indices, count: int, include_noise: bool
    ) -> tuple[Floats, Floats]:
        with self._running():
            mean, std = self._model.moments(places, flag("include_noise", include_noise))
        return _spread(self._computed(mean), known, count), _spread(self._computed(std), known, count)

    def _distribution_at(
        self, places: Places, known: Indices, count: int, include_noise: bool
    ) -> Distribution:
        with self._running():
            distribution = self._model.distribution(places, flag("include_noise", include_noise))
        return (
            distribution
            if len(known) == count
            else Pieced((count, *distribution.mean.shape[1:]), [(known, distribution)])
        )

    @property
    def _leaves_gaps(self) -> bool:
        """Whether a target may get NaN, for having too few points in its `Neighborhood`."""
        return isinstance(self._model, NativeModel) and leaves_gaps(self._model.native)

    def _computed(self, values: Floats) -> Floats:
        """Results at places with nothing missing, where only too few neighbours explain a NaN."""
        if not self._leaves_gaps and np.isnan(values).any():
            raise LsmError(
                "the computation overflowed at some of these places; rescale the coordinates and the values, "
                "and fit again"
            )
        return values

    def __sklearn_is_fitted__(self) -> bool:
        return "_model" in vars(self)


def _spread(values: Floats, known: Indices, count: int) -> Floats:
    """Put the rows in their places among `count`, with NaN between."""
    if len(known) == count:
        return values
    spread = np.full((count, *values.shape[1:]), np.nan)
    spread[known] = values
    return spread
