"""Kriging of several variables together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lsm._core import defaults, estimators as core, fitted
from lsm._estimators.fitted import Covariance, variable_names
from lsm._estimators.native import NativeEstimator
from lsm._estimators.ranges import describe_ranges
from lsm._estimators.summary import MOST_VALIDATED, Lines, describe_scores
from lsm._estimators.variables_validation import VariablesValidation, leave_variables_out, with_each_variable
from lsm._inputs.data import Data, Places
from lsm._models.box_cox import ValueTransform, check_transform
from lsm._models.coregionalization import Coregionalization
from lsm._models.field import as_field
from lsm._models.model import Model, optional_spec
from lsm._models.neighborhood import Neighborhood
from lsm._runtime.checks import flag, floats
from lsm._runtime.errors import LsmError, check_choice
from lsm._runtime.typing import ColumnChoice, Floats, Table

if TYPE_CHECKING:
    import pandas as pd

_CORRELATIONS_SHOWN = 6


class Cokriging(NativeEstimator):
    """Kriging of several variables together, so that each borrows from the others. It needs no setting.

    `y` has a column for each variable, with NaN where it was not measured, and a row is one sample.

    Parameters
    ----------
    model
        A `Coregionalization` is used as it is. A model with no sills gives the structures, and their
        sill matrices and whatever else it leaves open are fitted. With `None` all is chosen.
    trend
        `"constant"` (ordinary cokriging, and what `"auto"` means), `"linear"` or `"quadratic"`: each
        variable has coefficients of its own. For simple cokriging give the known means: a list, a
        mapping from the variables' names, or one number for all. `"local"` finds each variable's mean
        anew from a target's `neighbors`, by default 32 values of each.
    coordinates, covariates, geometry, n_jobs, progress, random_state
        As in `Kriging`.
    transform
        One `BoxCox()` for all variables, each of which gets a λ of its own. Or a list with a `BoxCox`
        or `None` for each, or a mapping from the names of those to transform.
    neighbors
        `"all"`, the number of nearest values to use of each variable, or `"auto"`: all up to 2,000
        values, then 128 shared between the variables, but from 12 to 64 of each.
    exact
        A target on a data site is that very sample. It gets the values that were measured there,
        and they count in full for the other variables, noise and all.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.Cokriging().fit(soil[["x", "y"]], soil[["zinc", "lead"]])
    >>> fit.predict([[180_000, 331_000]]).shape
    (1, 2)
    """

    _column_kind = "variable"

    def __init__(
        self,
        model: Coregionalization | Model | None = None,
        *,
        trend: str | float | Sequence[float] | Mapping[Any, float] = "auto",
        coordinates: ColumnChoice = None,
        covariates: ColumnChoice = None,
        transform: ValueTransform
        | Sequence[ValueTransform | None]
        | Mapping[Any, ValueTransform | None]
        | None = None,
        geometry: str = "auto",
        neighbors: str | int | Neighborhood = "auto",
        exact: bool = defaults.COKRIGING_EXACT,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        random_state: Any = 0,
    ) -> None:
        self.model = model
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

    def _to_core(self, data: Data) -> core.Estimator:
        names, is_named = variable_names(data), isinstance(self.trend, str)
        if repeated := [name for name in names if names.count(name) > 1]:
            raise LsmError(f"y has more than one column named {repeated[0]!r}; give each its own name")
        means, given = None if is_named else _read_means(self.trend, names), self._given_model(data)
        transforms = _read_transforms(self._transform_setting, names)
        return core.Estimator.cokriging(
            self._options(self.trend if is_named else "constant", None),
            optional_spec(self.model) if given is None else None,
            None if given is None else given._to_core(),
            means,
            [None if each is None else check_transform(each) for each in transforms],
        )

    def _given_model(self, data: Data) -> Coregionalization | None:
        """A whole model, with its variables in the order of `y`'s columns."""
        if not isinstance(self.model, Coregionalization):
            return None
        is_lone = data.labels is None and len(self.model._labels) == 1
        return self.model._for_variables(self.model._labels if is_lone else variable_names(data))

    def _covariance_of(self, native: fitted.FittedModel, data: Data) -> Covariance:
        return self._given_model(data) or super()._covariance_of(native, data)

    @property
    def _names(self) -> tuple[Any, ...]:
        return variable_names(self._fitted())

    @property
    def model_(self) -> Coregionalization:
        """The fitted `Coregionalization`, with the variables' names."""
        return self._covariance("model_", Coregionalization)

    @property
    def lmbda_(self) -> dict[Any, float]:
        """With a transform: each transformed variable's power."""
        transforms = zip(self._names, self._native.transforms, strict=True)
        return self._found(
            "lmbda_",
            {name: each.lmbda for name, each in transforms if each and each.lmbda is not None} or None,
        )

    def _parameters(self, coordinates: Floats, structure: int) -> pd.DataFrame:
        """The structure's shape, then `sill_` and `nugget_` with each variable's name."""
        model, data = self.model_, self._data
        if structure >= len(model.structures):
            raise LsmError(f"structure must be below {len(model.structures)}, the number that the model has")
        table = as_field(model.structures[structure], data.geometry, data.dimension).parameters(coordinates)
        matrices = {"sill": model.sills[structure], "nugget": model.nugget}
        own = {
            f"{kind}_{name}": table["sill"] * variance
            for kind, matrix in matrices.items()
            for name, variance in zip(self._names, np.diag(matrix), strict=True)
        }
        return table.drop(columns=list(matrices)).assign(**own)

    def predict_covariance(
        self, X: Table, *, include_noise: bool = True, block: Any = None, block_points: int = 4
    ) -> Floats:
        """The covariance between the variables' prediction errors at each place.

        Parameters
        ----------
        X, include_noise, block, block_points
            As in `predict`.

        Returns
        -------
        array of shape (places, k, k)
            Each matrix's diagonal is the square of `predict`'s standard error.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> fit = lsm.Cokriging().fit(soil[["x", "y"]], soil[["zinc", "lead"]])
        >>> fit.predict_covariance([[180_000, 331_000]]).shape
        (1, 2, 2)
        """

        def covariance(places: Places) -> Floats:
            return self._native.predict_covariance(places.to_core(), flag("include_noise", include_noise))

        return self._at_places(covariance, X, block, block_points)

    def cross_validate(
        self, cv: Any = None, *, refit: bool = False, groups: Table = None, leave_out: str = "site"
    ) -> VariablesValidation:
        """Predict each observation from the others, and score the predictions.

        Parameters
        ----------
        cv, refit, groups
            As in `Kriging.cross_validate`.
        leave_out
            `"site"` holds out all the variables together, as for a place that was never sampled. `"variable"`
            holds out one at a time, and the others that were measured there stay.

        Returns
        -------
        VariablesValidation
            Its `by_variable` has each variable's scores.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> fit = lsm.Cokriging().fit(soil[["x", "y"]], soil[["zinc", "lead"]])
        >>> fit.cross_validate(leave_out="variable").scores.rmse < fit.cross_validate().scores.rmse
        True
        """
        check_choice("leave_out", leave_out, ["site", "variable"])
        self._fitted()
        with self._running():
            if leave_out == "site":
                found = super().cross_validate(cv, refit=refit, groups=groups)
            else:
                found = leave_variables_out(
                    self._model, cv, groups, self._fit_model if flag("refit", refit) else None
                )
            return with_each_variable(found, self._names)

    @property
    def coefficients_(self) -> pd.DataFrame:
        """The trend's `estimate` and `standard_error` for each variable and term, as in `Kriging`."""
        return self._coefficients(self._names)

    def _describe(self) -> Lines:
        model, data, resolved = self.model_, self._data, self._found("trend", self._native.resolved)
        trend = str(resolved.trend)
        if resolved.known_means is not None:
            trend = "known means " + ", ".join(f"{mean:.6g}" for mean in resolved.known_means)
        elif resolved.nearest is not None:
            trend += f" among the nearest {resolved.nearest} values of each variable"
        lines = [("Trend", ", plus ".join([trend, *data.columns.covariate_names]))]
        for column, name in enumerate(self._names):
            lines += self._describe_transform(column, f"Transform of {name}")
        counts = (~np.isnan(data.values)).sum(axis=0)
        for name, label, count in zip(self._names, model._labels, counts, strict=True):
            lines.append((str(name), f"{count:,} values; {model.variable(label)!r}"))
        lines += describe_ranges(model, data)
        total = model.sills.sum(axis=0) + model.nugget
        spreads = np.sqrt(np.diag(total))
        pairs = [
            (total[a, b] / spreads[a] / spreads[b], f"{self._names[a]} and {self._names[b]}")
            for a, b in np.argwhere(np.triu(np.outer(spreads, spreads), 1))
        ]
        strongest = sorted(pairs, key=lambda pair: -abs(pair[0]))[:_CORRELATIONS_SHOWN]
        if strongest:
            label = "Correlations" if len(pairs) == len(strongest) else "Strongest correlations"
            lines.append((label, "; ".join(f"{names} {value:.2f}" for value, names in strongest)))
        return lines

    def _accuracy(self) -> Lines:
        if self._data.values.size > MOST_VALIDATED:
            return []
        try:
            found = self.cross_validate().by_variable
        except LsmError as error:
            return [("Leave-one-out", f"not possible: {error}")]
        lines = [(f"  {name}", describe_scores(dict(row))) for name, row in found.iterrows()]
        return [("Leave-one-out", "each site without any of its values"), *lines]


def _read_means(trend: Any, names: tuple[Any, ...]) -> list[float]:
    if hasattr(trend, "keys"):
        if missing := [name for name in names if name not in trend]:
            raise LsmError(f"trend has no known mean for variable {missing[0]!r}; give one for each")
        trend = [trend[name] for name in names]
    means = floats("trend", trend)
    if means.shape not in ((), (len(names),)) or not np.isfinite(means).all():
        raise LsmError(
            f"trend must be a name, or a known mean for each of the {len(names)} variables, not {trend!r}"
        )
    return [float(mean) for mean in np.broadcast_to(means, len(names))]


def _read_transforms(setting: Any, names: tuple[Any, ...]) -> list[Any]:
    if hasattr(setting, "keys"):
        if unknown := [name for name in setting if name not in names]:
            raise LsmError(f"transform names {unknown[0]!r}, but the variables are {list(names)}")
        return [setting.get(name) for name in names]
    return list(setting) if isinstance(setting, list | tuple) else [setting] * len(names)
