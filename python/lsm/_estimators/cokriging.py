"""Kriging of several variables together."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lsm._checks import floats, seed
from lsm._core import cokriging as core
from lsm._data import Data, Places
from lsm._distributions import Distribution, Normal
from lsm._errors import LsmError, LsmWarning, check_choice, warn
from lsm._estimators.base import Estimator, _spread
from lsm._estimators.engine import coefficient_table
from lsm._estimators.summary import _MOST_VALIDATED, Lines, Summary, describe
from lsm._estimators.validation import _folds, assemble
from lsm._methods.base import Plan
from lsm._models.coregionalization import Coregionalization
from lsm._models.field import as_field
from lsm._models.model import Model, Nugget
from lsm._scores import CrossValidation, scores
from lsm._typing import ColumnChoice, Floats, Indices, Table

if TYPE_CHECKING:
    import pandas as pd

_TRENDS = ["auto", "constant", "linear", "quadratic"]
_CORRELATIONS_SHOWN = 6


@dataclass(frozen=True, repr=False, eq=False)
class VariablesValidation(CrossValidation):
    """A cross-validation of several variables. `scores` pools them, whatever their units."""

    #: The scores in columns, with a row for each variable.
    by_variable: pd.DataFrame

    def __repr__(self) -> str:
        return f"<cross-validation of {len(self.rows)} rows>\n{self.by_variable}"


class Cokriging(Estimator):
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
        mapping from the variables' names, or one number for all.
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
    """

    model_: Coregionalization
    _column_kind = "variable"
    _plan: Plan
    #: Each variable's known mean.
    _means: list[float] | None
    _native: core.Copredictor | None

    def __init__(
        self,
        model: Coregionalization | Model | None = None,
        *,
        trend: str | float | Sequence[float] | Mapping[Any, float] = "auto",
        coordinates: ColumnChoice = None,
        covariates: ColumnChoice = None,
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
        names = self._names
        if repeated := [name for name in names if names.count(name) > 1]:
            raise LsmError(f"y has more than one column named {repeated[0]!r}; give each its own name")
        if isinstance(self.trend, str):
            check_choice("trend, unless it gives known means,", self.trend, _TRENDS)
        self._means = None if isinstance(self.trend, str) else _read_means(self.trend, names)
        trend = self.trend if self._means is None else 0.0
        self._plan = Plan.checked(trend, self.neighbors, self.exact, seed(self.random_state))
        self._adopt(data)
        self.model_ = self._fit_model(data)
        self._native = self._build(quiet=False)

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
        known = ~np.isnan(residuals)
        own = replace(data.select(known), values=residuals[known, None])
        plan = self._plan if self._means is None else replace(self._plan, trend=self._means[variable])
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
        self._native = None

    def _build(self, quiet: bool) -> core.Copredictor:
        settings = {
            "kriging": self._plan.to_core(),
            "means": self._means,
            "names": list(map(repr, self._names)),
        }
        return core.Copredictor(self.model_._to_core(), self._data.to_core(), settings, quiet)

    @property
    def _predictor(self) -> core.Copredictor:
        if self._native is None:
            self._native = self._build(quiet=True)
        return self._native

    def __getstate__(self) -> dict[str, Any]:
        state: dict[str, Any] = super().__getstate__()
        return state | {"_native": None} if "_native" in state else state

    def _normal(self, forecast: tuple[Floats, Floats, Floats], include_noise: bool) -> Distribution:
        mean, variance, noise = map(self._data.shaped, forecast)
        return Normal(mean, np.sqrt(variance + noise if include_noise else variance))

    def _distribution(self, places: Places, include_noise: bool) -> Distribution:
        return self._normal(self._predictor.predict(places.to_core()), include_noise)

    def _mean(self, places: Places) -> Floats:
        return self._data.shaped(self._predictor.predict_mean(places.to_core()))

    def _trend(self, places: Places) -> Floats:
        return self._data.shaped(self._predictor.predict_trend(places.to_core()))

    def _leave_one_out(self) -> Distribution:
        return self._normal(self._predictor.leave_one_out("site"), True)

    def _simulate(self, places: Places, count: int, seed: int, include_noise: bool) -> Floats:
        return self._data.shaped(self._predictor.simulate(places.to_core(), count, seed, bool(include_noise)))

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
        places, known, count = self._places(*self._fitted().columns.read(X), block, block_points)
        with self._running():
            return _spread(
                self._predictor.error_covariance(places.to_core(), bool(include_noise)), known, count
            )

    def cross_validate(
        self, cv: Any = None, *, refit: bool = False, groups: Table = None, leave_out: str = "site"
    ) -> VariablesValidation:
        """Predict each observation from the others. The result's `by_variable` has each variable's scores.

        `leave_out="site"` holds out all the variables together, as for a place that was never
        sampled. `"variable"` holds out one at a time, and the others that were measured there stay.
        The other options are those of `Kriging.cross_validate`.
        """
        import pandas as pd

        check_choice("leave_out", leave_out, ["site", "variable"])
        data = self._fitted()
        with self._running():
            if leave_out == "site":
                found = super().cross_validate(cv, refit=refit, groups=groups)
            elif cv is None and not refit:
                forecast = self._normal(self._predictor.leave_one_out("variable"), True)
                found = assemble(data, [(np.arange(len(data), dtype=np.int64), forecast)])
            else:
                folds = _folds(data, cv, groups)
                found = assemble(data, [(test, self._hold_out(train, test, refit)) for train, test in folds])
        shape = (len(found.rows), len(self._names))
        columns = (table.reshape(shape).T for table in (found.observed, found.mean, found.std))
        rows = [
            dict.fromkeys(found.scores, np.nan) if np.isnan(truth).all() else dict(scores(truth, (mean, std)))
            for truth, mean, std in zip(*columns, strict=True)
        ]
        table = pd.DataFrame(rows, index=pd.Index(list(self._names), name="variable"))
        return VariablesValidation(**vars(found), by_variable=table)

    def _hold_out(self, train: Indices, test: Indices, refit: bool) -> Distribution:
        """Each variable at the test rows, from the training rows and the test rows' other variables."""
        data, rows = self._data, np.union1d(train, test)
        mean, std = np.empty((2, len(test), len(self._names)))
        for variable in range(len(self._names)):
            kept = data.select(rows)
            kept.values[np.isin(rows, test), variable] = np.nan
            kept = kept.select(~np.isnan(kept.values).all(axis=1))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", LsmWarning)
                fitted = self._fitted_to(kept) if refit else self._adopting(kept)
                means, variances, noise = fitted._predictor.predict(data.select(test).places.to_core())
            mean[:, variable], std[:, variable] = means[:, variable], np.sqrt(variances + noise)[:, variable]
        return Normal(data.shaped(mean), data.shaped(std))

    @property
    def coefficients_(self) -> pd.DataFrame:
        """The trend's `estimate` and `standard_error` for each variable and term, as in `Kriging`."""
        import pandas as pd

        data = self._fitted()
        with self._running():
            trends = self._predictor.coefficients()
        tables = [coefficient_table(replace(data, labels=None), trend, "") for trend in trends]
        return pd.concat(tables, keys=list(self._names), names=["variable", "term"])

    def _describe(self) -> Lines:
        model, data = self.model_, self._data
        trend = "constant" if self._plan.trend == "auto" else str(self._plan.trend)
        if self._means is not None:
            trend = "known means " + ", ".join(f"{mean:.6g}" for mean in self._means)
        lines = [("Trend", ", plus ".join([trend, *data.columns.covariate_names]))]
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


def _read_means(trend: Any, names: tuple[Any, ...]) -> list[float]:
    if hasattr(trend, "keys"):
        if missing := [name for name in names if name not in trend]:
            raise LsmError(f"trend has no known mean for variable {missing[0]!r}; give one for each")
        trend = [trend[name] for name in names]
    means = floats("trend", trend)
    if means.shape not in ((), (len(names),)) or not np.isfinite(means).all():
        raise LsmError(
            f"trend must be one of {_TRENDS}, or a known mean for each of the {len(names)} variables, "
            f"not {trend!r}"
        )
    return [float(mean) for mean in np.broadcast_to(means, len(names))]
