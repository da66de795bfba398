"""The estimators that the crate fits. Each checks its arguments, and labels what the fit found."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from lsm._core import estimators as core, fitted
from lsm._core.kriging import trend_axes
from lsm._estimators.base import Estimator
from lsm._estimators.fitted import (
    MEDIAN_NOTE,
    Covariance,
    NativeModel,
    covariance_of,
    dataset,
    variable_names,
)
from lsm._estimators.ranges import describe_ranges
from lsm._estimators.summary import Lines
from lsm._estimators.weights import WeightedEstimator
from lsm._inputs.data import Data
from lsm._models.box_cox import check_transform
from lsm._models.coregionalization import Coregionalization
from lsm._models.field import ParameterField
from lsm._models.model import Model, optional_model
from lsm._models.neighborhood import native_neighbors
from lsm._models.space_time import SpaceTimeModel
from lsm._models.units import width_of, with_units
from lsm._runtime.checks import flag, is_number, seed
from lsm._runtime.errors import check_choice
from lsm._runtime.typing import Floats

if TYPE_CHECKING:
    import pandas as pd

_Found = TypeVar("_Found")
_Self = TypeVar("_Self", bound="CovarianceEstimator")


class NativeEstimator(Estimator):
    """Subclasses give `_to_core`, and declare their fitted attributes as properties."""

    _model: NativeModel

    def _to_core(self, data: Data) -> core.Estimator:
        raise NotImplementedError

    def _covariance_of(self, native: fitted.FittedModel, data: Data) -> Covariance:
        """The fitted covariance as users see it. One that was given whole stays the same object."""
        return with_units(covariance_of(native, variable_names(data)), data.geometry, width_of(data))

    def _fit_model(self, data: Data) -> NativeModel:
        native = self._to_core(data).fit(dataset(data))
        return NativeModel(data, native, self._covariance_of(native, data))

    def _options(self, trend: Any, transform: Any) -> core.Options:
        if not is_number(trend):
            check_choice(
                "trend, unless it is a known mean,",
                trend,
                ["auto", "constant", "linear", "quadratic", "local"],
            )
        return core.Options(
            trend=trend if isinstance(trend, str) else float(trend),
            neighbors=native_neighbors(self.neighbors),
            exact=flag("exact", self.exact),
            transform=None if transform is None else check_transform(transform),
            seed=seed(self.random_state),
        )

    def _plain_settings(self) -> dict[str, Any]:
        # A generator is saved as the seed that it gave.
        is_plain = self.random_state is None or is_number(self.random_state)
        return {} if is_plain else {"random_state": self._native.seed}

    @property
    def _native(self) -> fitted.FittedModel:
        self._fitted()
        return self._model.native

    def _found(self, name: str, value: _Found | None) -> _Found:
        """A fitted attribute that only some fits have, so that `hasattr` tells."""
        if value is None:
            raise AttributeError(f"this {type(self).__name__} has no {name}, since its fit did not find one")
        return value

    def _covariance(self, name: str, kind: type[_Found]) -> _Found:
        self._fitted()
        found = self._model.covariance
        return self._found(name, found if isinstance(found, kind) else None)

    def _prior_std(self) -> dict[str, float]:
        found = self._found("strength_", self._native.prior_std)
        return {"std": found.std, "noise": found.noise, "scale": found.scale, "anisotropy": found.anisotropy}

    def _parameters(self, coordinates: Floats, structure: int) -> pd.DataFrame:
        return self._found("field", self._model.field).parameters(coordinates, structure=structure)

    def _coefficients(self, labels: tuple[Any, ...] | None) -> pd.DataFrame:
        """With `labels`, the index has a first level for the columns of `y`."""
        import pandas as pd

        with self._running():
            found = self._native.coefficients()
        if found is None:
            raise AttributeError("a local trend has no coefficients; use predict_trend")
        covariates = dict(enumerate(self._native.trend_covariates, start=3))
        axes = {column: trend_axes(self._native, column) for column in {each.column for each in found}}
        names = [dict(enumerate(axes[each.column])) | covariates for each in found]
        terms = [
            "*".join(map(own.__getitem__, each.factors)) or "constant"
            for own, each in zip(names, found, strict=True)
        ]
        index = pd.Index(terms, name="term")
        if labels is not None:
            columns = pd.Index(list(labels), tupleize_cols=False)[[each.column for each in found]]
            index = pd.MultiIndex.from_arrays([columns, index], names=[self._column_kind, "term"])
        numbers = np.array([(each.estimate, each.standard_error) for each in found], float).reshape(-1, 2)
        return pd.DataFrame(numbers, index=index, columns=["estimate", "standard_error"])

    def _describe_transform(self, column: int = 0, label: str = "Transform") -> Lines:
        if (found := self._native.transforms[column]) is None:
            return []
        text = "normal scores" if found.lmbda is None else f"Box-Cox with λ = {found.lmbda:.3g}"
        text += f" after a shift of {found.shift:.6g}" if found.shift else ""
        text += "; the model and the trend's coefficients are those of the transformed values"
        return [
            (
                label,
                f"{text}; {MEDIAN_NOTE}" if (found.lmbda or 0) < 0 and self._native.predicts_median else text,
            )
        ]


class OneTransformEstimator(NativeEstimator):
    """An estimator with a trend, and one transform for all the columns of `y`."""

    @property
    def lmbda_(self) -> float:
        """With a transform: its power."""
        return self._found("lmbda_", self._found("lmbda_", self._native.transforms[0]).lmbda)

    @property
    def lmbda_profile_(self) -> Floats:
        """If the transform's power was fitted: rows of a power and its log-likelihood."""
        return self._found("lmbda_profile_", self._native.lambda_profile)

    @property
    def coefficients_(self) -> pd.DataFrame:
        """The trend's `estimate` and `standard_error` for each term, in the data's own units.

        With a 2-D `y` the index has a first level for its columns. The standard error is NaN where
        each neighbourhood estimates the trend anew; the estimate is then by ordinary least squares.
        """
        return self._coefficients(self._fitted().labels)


class CovarianceEstimator(OneTransformEstimator, WeightedEstimator):
    """An estimator whose `method` fits one covariance, with which it then kriges."""

    model: Model | SpaceTimeModel | Coregionalization | None
    method: Any

    def _method(self) -> Any:
        """What `method` stands for, which may be an object with settings of its own."""
        return self.method

    def set_params(self: _Self, **params: Any) -> _Self:
        """Change settings, as in scikit-learn.

        Parameters
        ----------
        **params
            Values by name. `method__name` also reaches a method that was given by its short name.

        Returns
        -------
        self
            The estimator.

        Examples
        --------
        >>> import lsm
        >>> lsm.Lsm(method="kernel-variogram").set_params(method__bandwidth=50).method
        KernelVariogram(bandwidth=50)
        """
        if any(name.startswith("method__") for name in params):
            self.method = params.pop("method", self.method)
            self.method = self._method()
        super().set_params(**params)
        return self

    def _covariance_of(self, native: fitted.FittedModel, data: Data) -> Covariance:
        if isinstance(self.model, SpaceTimeModel):
            return self.model if self.model._is_complete else super()._covariance_of(native, data)
        found, given = super()._covariance_of(native, data), optional_model(self.model)
        return given if isinstance(found, Model) and given is not None and given._is_complete else found

    def _describe(self) -> Lines:
        resolved, covariates = self._found("trend", self._native.resolved), self._data.columns.trend_names
        text = str(resolved.trend) if resolved.radius is None else f"local means within {resolved.radius:.4g}"
        if resolved.known_means is not None:
            text = f"known mean {resolved.known_means[0]:.6g}"
        lines = [("Model", repr(self._model.covariance).strip("<>"))]
        lines += [*describe_ranges(self._model.covariance, self._data), *self._describe_transform()]
        lines.append(("Trend", ", plus ".join([text, *covariates])))
        if covariates and self._data.labels is None:
            table = self.coefficients_
            lines += [
                (f"  {name}", _describe_coefficient(table, name)) for name in self._native.trend_covariates
            ]
        return lines + self._native.notes


class FieldEstimator(CovarianceEstimator):
    """An estimator whose method may fit a parameter field from fits at anchors."""

    @property
    def field_(self) -> ParameterField:
        """The fitted `ParameterField`."""
        if self._fitted().columns.index_of("time") is not None:
            return self._found("field_", self._model.field)
        return self._covariance("field_", ParameterField)

    @property
    def bandwidth_(self) -> float:
        """With `KernelVariogram`: the width of the kernel, as given or chosen."""
        return self._found("bandwidth_", self._native.bandwidth)

    @property
    def trend_(self) -> str | float:
        """With `KernelVariogram`: the trend, as given or chosen."""
        return self._found("trend_", None if self._native.bandwidth is None else self._native.resolved).trend

    @property
    def smoothing_(self) -> float:
        """With anchors: the width of the average between them, as given or chosen."""
        return self._found("smoothing_", self._native.smoothing)

    @property
    def anchor_fits_(self) -> pd.DataFrame:
        """With anchors: a row for each, with its place, its parameters and how its fit went."""
        import pandas as pd

        names, columns = zip(*self._found("anchor_fits_", self._native.anchor_fits), strict=True)
        return pd.DataFrame(dict(enumerate(columns))).set_axis(list(names), axis=1)

    @property
    def cv_results_(self) -> dict[str, list[Any]]:
        """With anchors: the settings that were cross-validated, and their scores."""
        return dict(self._found("cv_results_", self._native.cv_results))


def _describe_coefficient(table: pd.DataFrame, name: str) -> str:
    if name not in table.index:
        return "dropped: constant, or it follows from the other terms"
    estimate, error = table.loc[[name]].to_numpy()[0]
    return f"{estimate:.4g}" + ("" if np.isnan(error) else f" ± {error:.2g}")
