"""Kriging of several variables together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lsm._core import cokriging as core
from lsm._distributions.base import Distribution
from lsm._distributions.transforms import FittedBoxCox
from lsm._estimators.coefficients import coefficient_table
from lsm._estimators.engine import EngineEstimator
from lsm._estimators.summary import _MOST_VALIDATED, Lines, Summary, describe
from lsm._estimators.variables import ByVariable, fit_transforms, one_variable, read_means
from lsm._estimators.variables_validation import VariablesValidation, leave_variables_out, with_each_variable
from lsm._inputs.data import Data, Places
from lsm._methods.base import Plan
from lsm._models.box_cox import BoxCox
from lsm._models.coregionalization import Coregionalization
from lsm._models.field import as_field
from lsm._models.model import Model, Nugget
from lsm._runtime.checks import flag
from lsm._runtime.errors import LsmError, check_choice, warn
from lsm._runtime.typing import ColumnChoice, Floats, Table

if TYPE_CHECKING:
    import pandas as pd

_LOCAL_NEIGHBORS = 32
_CORRELATIONS_SHOWN = 6


class Cokriging(EngineEstimator):
    """Kriging of several variables together, so that each borrows from the others. It needs no setting.

    `y` has a column for each variable, with NaN where it was not measured, and a row is one sample.
    The settings that are not listed are those of `Kriging`.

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
    transform
        One `BoxCox()` for all variables, each of which gets a λ of its own. Or a list with a `BoxCox`
        or `None` for each, or a mapping from the names of those to transform.
    neighbors
        `"all"`, the number of nearest values to use of each variable, or `"auto"`: all up to 2,000
        values, then 128 shared between the variables, but from 12 to 64 of each.
    exact
        A target on a data site is that very sample. It gets the values that were measured there,
        and they count in full for the other variables, noise and all.

    Attributes
    ----------
    model_
        The `Coregionalization`, with the variables' names.
    lmbda_
        With a transform: a dict of each transformed variable's power.
    """

    model_: Coregionalization
    lmbda_: dict[Any, float]
    _column_kind = "variable"
    #: Each variable's known mean, transformed.
    _means: list[float] | None

    def __init__(
        self,
        model: Coregionalization | Model | None = None,
        *,
        trend: str | float | Sequence[float] | Mapping[Any, float] = "auto",
        coordinates: ColumnChoice = None,
        covariates: ColumnChoice = None,
        transform: BoxCox | Sequence[BoxCox | None] | Mapping[Any, BoxCox | None] | None = None,
        geometry: str = "auto",
        neighbors: str | int = "auto",
        exact: bool = True,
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

    @property
    def _names(self) -> tuple[Any, ...]:
        return self._data.labels or (self._data.name,)

    def _fit(self, data: Data) -> None:
        names, is_named = self._names, isinstance(self.trend, str)
        if repeated := [name for name in names if names.count(name) > 1]:
            raise LsmError(f"y has more than one column named {repeated[0]!r}; give each its own name")
        self._means = None if is_named else read_means(self.trend, names)
        self._plan = _with_local_means(self._checked_plan(self.trend if is_named else 0.0))
        self._adopt(data)
        has_sills = isinstance(self.model, Coregionalization)
        self._transform = fit_transforms(self._transform_setting, data, names, self._plans(), has_sills)
        if self._means is not None:
            self._means = self._transform.forward(np.array(self._means)).tolist()
        if powers := {name: part.lmbda for name, part in self._box_coxes().items()}:
            self.lmbda_ = powers
        self.model_ = self._fit_model(self._transform.apply(data))
        self._native = self._build(quiet=False)

    def _plans(self) -> list[Plan]:
        if self._means is None:
            return [self._plan] * len(self._names)
        return [replace(self._plan, trend=mean) for mean in self._means]

    def _box_coxes(self) -> dict[Any, FittedBoxCox]:
        parts = {name: self._transform.of_column(column) for column, name in enumerate(self._names)}
        return {name: part for name, part in parts.items() if isinstance(part, FittedBoxCox)}

    def _fit_model(self, data: Data) -> Coregionalization:
        from lsm._fitting.coregionalization import choose_coregionalization

        model, names = self.model, self._names
        if isinstance(model, Coregionalization):
            is_lone = data.labels is None and len(model._labels) == 1
            return model._for_variables(model._labels if is_lone else names)
        residuals = np.column_stack([self._residuals(data, index) for index in range(len(names))])
        if len(data) > 1 and not np.nan_to_num(residuals).any():
            return Coregionalization([(Nugget(), np.zeros((len(names), len(names))))], names=names)
        return choose_coregionalization(
            data.coordinates, residuals, model, data.geometry, names, seed=self._plan.seed
        )

    def _residuals(self, data: Data, variable: int) -> Floats:
        """Less the variable's trend by ordinary least squares, with its blanks kept."""
        name, residuals = self._names[variable], data.values[:, variable].copy()
        known, own, plan = ~np.isnan(residuals), one_variable(data, variable), self._plans()[variable]
        try:
            found = plan.residuals(own)[:, 0]
        except LsmError as error:
            raise LsmError(f"for variable {name!r}, {error}") from None
        is_flat = len(own) > 1 and np.abs(found).max() <= 1e-13 * np.abs(own.values).max()
        if is_flat:
            warn(f"variable {name!r} is constant, or exactly its trend, so its std is zero everywhere")
        residuals[known] = 0.0 if is_flat else found
        return residuals

    def _adopt(self, data: Data) -> None:
        for name, is_blank in zip(self._names, map(np.all, np.isnan(data.values).T), strict=True):
            if is_blank:
                raise LsmError(f"a fold of cv leaves no value of variable {name!r} to predict from")
        super()._adopt(data)

    def _build(self, quiet: bool) -> core.Copredictor:
        settings = {
            "kriging": self._plan.to_core(),
            "means": self._means,
            "names": list(map(repr, self._names)),
        }
        observations = self._transform.apply(self._data).to_core()
        return core.Copredictor(self.model_._to_core(), observations, settings, quiet)

    def _distribution(self, places: Places, include_noise: bool) -> Distribution:
        forecast = self._predictor.predict(self._transform.check(places).to_core())
        return self._transform.distribution(self._normal(forecast, include_noise))

    def _leave_one_out(self, what: str = "site") -> Distribution:
        return self._transform.distribution(self._normal(self._predictor.leave_one_out(what), True))

    def _simulate(self, places: Places, count: int, seed: int, include_noise: bool) -> Floats:
        fields = self._predictor.simulate(places.to_core(), count, seed, bool(include_noise))
        return self._data.shaped(self._transform.inverse(fields))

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
        """The covariance between the variables' errors at each place, of shape (places, k, k).

        Its diagonal is the square of `predict`'s standard deviation, and the options are `predict`'s.
        """

        def covariance(places: Places) -> Floats:
            targets = self._transform.check(places).to_core()
            found: Floats = self._predictor.error_covariance(targets, flag("include_noise", include_noise))
            if isinstance(self._transform, ByVariable):
                return self._transform.covariance(self._predictor.predict_mean(targets), found)
            return found

        return self._at_places(covariance, X, block, block_points)

    def cross_validate(
        self, cv: Any = None, *, refit: bool = False, groups: Table = None, leave_out: str = "site"
    ) -> VariablesValidation:
        """Predict each observation from the others. The result's `by_variable` has each variable's scores.

        `leave_out="site"` holds out all the variables together, as for a place that was never
        sampled. `"variable"` holds out one at a time, and the others that were measured there stay.
        The other options are those of `Kriging.cross_validate`.
        """
        check_choice("leave_out", leave_out, ["site", "variable"])
        self._fitted()
        with self._running():
            if leave_out == "site":
                found = super().cross_validate(cv, refit=refit, groups=groups)
            else:
                found = leave_variables_out(self, cv, flag("refit", refit), groups)
            return with_each_variable(found, self._names)

    @property
    def coefficients_(self) -> pd.DataFrame:
        """The trend's `estimate` and `standard_error` for each variable and term, as in `Kriging`."""
        import pandas as pd

        data = self._fitted()
        with self._running():
            trends = self._predictor.coefficients()
        tables = [
            coefficient_table(replace(data, labels=None), trend, self._transform.of_column(column), "")
            for column, trend in enumerate(trends)
        ]
        return pd.concat(tables, keys=list(self._names), names=["variable", "term"])

    def _describe(self) -> Lines:
        model, data = self.model_, self._data
        trend = "constant" if self._plan.trend == "auto" else str(self._plan.trend)
        if self._means is not None:
            trend = "known means " + ", ".join(
                f"{mean:.6g}" for mean in self._transform.inverse(np.array(self._means))
            )
        elif not isinstance(self._plan.neighbors, str):
            trend += f" among the nearest {self._plan.neighbors} values of each variable"
        lines = [("Trend", ", plus ".join([trend, *data.columns.covariate_names]))]
        for name, part in self._box_coxes().items():
            lines += [(f"{label} of {name}", text) for label, text in part.describe()]
        counts = (~np.isnan(data.values)).sum(axis=0)
        for name, label, count in zip(self._names, model._labels, counts, strict=True):
            lines.append((str(name), f"{count:,} values; {model.variable(label)!r}"))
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

    def summary(self) -> Summary:
        """The data, the fitted model and each variable's accuracy, in words."""
        data, lines = self._fitted(), describe(self)
        try:
            found = self.cross_validate().by_variable if data.values.size <= _MOST_VALIDATED else None
        except LsmError as error:
            return Summary(type(self).__name__, [*lines, ("Leave-one-out", f"not possible: {error}")])
        if found is not None:
            lines.append(("Leave-one-out", "each site without any of its values"))
            for name, row in found.iterrows():
                inside = f"{100 * row['coverage']:.1f} % of the values fall in their 95 % interval"
                lines.append((f"  {name}", f"RMSE {row['rmse']:.4g}, CRPS {row['crps']:.4g}; {inside}"))
        return Summary(type(self).__name__, lines)


def _with_local_means(plan: Plan) -> Plan:
    """A constant that each neighbourhood estimates anew is a local mean."""
    if plan.trend != "local":
        return plan
    if plan.neighbors == "all":
        raise LsmError(
            "trend='local' finds the means among the neighbors, so give a count or 'auto', not 'all'"
        )
    return replace(
        plan, trend="constant", neighbors=_LOCAL_NEIGHBORS if plan.neighbors == "auto" else plan.neighbors
    )
