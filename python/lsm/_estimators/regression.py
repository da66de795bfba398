"""Regression kriging around any of scikit-learn's regressors."""

from __future__ import annotations

import numbers
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import clone, is_classifier

from lsm._estimators.base import Estimator
from lsm._estimators.lsm import Lsm
from lsm._estimators.regression_model import (
    Features,
    RegressionModel,
    fit_regressor,
    out_of_fold,
    residual_data,
)
from lsm._estimators.summary import Lines
from lsm._estimators.validation import folds
from lsm._inputs.data import Data
from lsm._runtime.checks import flag, seed, whole_number
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats, Indices, Table

if TYPE_CHECKING:
    import pandas as pd

#: Settings that are about the values themselves, each with the choices that leave them alone.
_NOT_FOR_RESIDUALS: dict[str, tuple[Any, ...]] = {
    "transform": (None,),
    "exact": (False,),
    "limits": (None, "auto"),
    "response": ("auto", "gaussian"),
    "exposure": (None,),
    "trials": (None,),
}


class RegressionKriging(Estimator):
    """A regressor on the covariates, plus kriging of what it leaves.

    The residuals are out of fold: each comes from a regressor that has not seen that place. A flexible
    regressor's residuals at its own rows are too small, and would give intervals that are too narrow. It
    can be pickled, but not saved.

    Parameters
    ----------
    regressor
        Any scikit-learn regressor or pipeline. It gets the covariates and any time, as a DataFrame if `X`
        has names. Where its `random_state` is `None`, it is given one.
    kriging
        The estimator for the residuals, by default `Lsm()`. Its `coordinates`, `covariates`, `time` and
        `geometry` say what the columns of `X` are, but its trend does not use the covariates.
    cv
        The folds for the residuals: a number of them, which keep a place's rows together, or a splitter.
    use_coordinates
        Whether the regressor gets the coordinates too. By default it does only if there is no covariate.
    encode_classes
        Whether a covariate of classes becomes a column of 0 and 1 for each class. `False` passes it on as a
        categorical column, for a regressor that encodes it itself.
    n_jobs, progress
        As in `Kriging`. The regressor has its own settings for threads.
    random_state
        Seeds the folds and the regressor.

    Examples
    --------
    >>> from sklearn.ensemble import RandomForestRegressor
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.RegressionKriging(RandomForestRegressor(10), lsm.Kriging(covariates=["dist"]), cv=3)
    >>> fit.fit(soil[["x", "y", "dist"]], soil["zinc"]).regressor_.feature_names_in_.tolist()
    ['dist']
    """

    _model: RegressionModel

    def __init__(
        self,
        regressor: Any,
        kriging: Estimator | None = None,
        *,
        cv: Any = 10,
        use_coordinates: bool | None = None,
        encode_classes: bool = True,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        random_state: Any = 0,
    ) -> None:
        self.regressor = regressor
        self.kriging = kriging
        self.cv = cv
        self.use_coordinates = use_coordinates
        self.encode_classes = encode_classes
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state

    @property
    def regressor_(self) -> Any:
        """The regressor, fitted to all the rows. With a 2-D `y`, a list with one for each column."""
        is_flat = self._fitted().labels is None
        return self._model.regressors[0] if is_flat else list(self._model.regressors)

    @property
    def kriging_(self) -> Estimator:
        """The estimator that was fitted to the out-of-fold residuals."""
        self._fitted()
        return self._model.kriging

    def _inner(self) -> Estimator:
        kriging = Lsm() if self.kriging is None else self.kriging
        if not isinstance(kriging, Estimator) or "covariates" not in kriging.get_params(deep=False):
            raise LsmError(f"kriging must be one of lsm's estimators, such as lsm.Lsm(), not {kriging!r}")
        return kriging

    @property
    def _column_kind(self) -> str:  # type: ignore[override]
        return self._inner()._column_kind

    @property
    def _orders_by_name(self) -> bool:
        return self._inner()._orders_by_name

    @property
    def _keeps_gaps(self) -> bool:  # type: ignore[override]
        return self._inner()._keeps_gaps

    @property
    def _leaves_gaps(self) -> bool:
        return self.kriging_._leaves_gaps

    def _read(self, X: Table, y: Table, error_variance: Table, **limits: Table) -> Data:
        return self._inner()._read(X, y, error_variance, **limits)

    def _fit_model(self, data: Data) -> RegressionModel:
        kriging, number = clone(self._inner()), seed(self.random_state)
        _check_for_residuals(kriging, data)
        regressor, has_covariates = self._seeded_regressor(number), bool(data.columns.trend_names)
        uses_coordinates = not has_covariates if self.use_coordinates is None else self.use_coordinates
        if not flag("use_coordinates", uses_coordinates) and not data.columns.covariates:
            raise LsmError("the regressor has no column to learn from; name the covariates in kriging")
        features = Features.of(data, regressor, uses_coordinates, flag("encode_classes", self.encode_classes))
        held_out = out_of_fold(regressor, features, data, self._folds(data, number))
        model = kriging._fit_model(residual_data(data, held_out))
        regressors = tuple(fit_regressor(regressor, features, data, i) for i in range(data.values.shape[1]))
        return RegressionModel(data, features, regressors, held_out, kriging._with_model(model))

    def _seeded_regressor(self, number: int) -> Any:
        regressor = self.regressor
        is_estimator = all(hasattr(regressor, name) for name in ("fit", "predict", "get_params"))
        if isinstance(regressor, type) or not is_estimator or is_classifier(regressor):
            raise LsmError(f"regressor must be a scikit-learn regressor, such as Ridge(), not {regressor!r}")
        unseeded = [
            name
            for name, value in regressor.get_params().items()
            if name.rpartition("__")[2] == "random_state" and value is None
        ]
        return clone(regressor).set_params(**dict.fromkeys(unseeded, number % 2**32))

    def _folds(self, data: Data, number: int) -> list[tuple[Indices, Indices]]:
        if not isinstance(self.cv, numbers.Integral):
            if not hasattr(self.cv, "split"):
                raise LsmError(f"cv must be a number of folds or a splitter, not {self.cv!r}")
            found = list(folds(data, self.cv, None))
            if (np.bincount(np.concatenate([test for _, test in found]), minlength=len(data)) != 1).any():
                raise LsmError("cv must hold out each row exactly once, as KFold and BlockKFold do")
            return found
        # The rows are sorted by place.
        places = np.append(0, np.cumsum(np.diff(data.coordinates, axis=0).any(axis=1)))
        count = min(whole_number("cv", self.cv, low=2), places[-1] + 1)
        if count < 2:
            raise LsmError("regression kriging needs two places or more, but X has 1 sample of them")
        fold = (np.random.default_rng(number).permutation(places[-1] + 1) % count)[places]
        return [(np.flatnonzero(fold != each), np.flatnonzero(fold == each)) for each in range(count)]

    def _parameters(self, coordinates: Floats, structure: int) -> pd.DataFrame:
        return self._model.kriging._parameters(coordinates, structure)

    def _describe(self) -> Lines:
        model = self._model
        errors, spread = (
            np.nanmean((model.data.values - model.held_out) ** 2),
            np.nanvar(model.data.values, 0),
        )
        explained = f"; out of fold, R² is {1 - errors / spread.mean():.2f}" if spread.any() else ""
        return [
            ("Regressor", " ".join(repr(model.regressors[0]).split()) + explained),
            ("Residuals", f"kriged by {type(model.kriging).__name__}"),
            *model.kriging._describe(),
        ]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if isinstance(self.kriging, Estimator):
            tags.target_tags = self.kriging.__sklearn_tags__().target_tags
        return tags


def _check_for_residuals(kriging: Estimator, data: Data) -> None:
    settings = kriging.get_params(deep=False)
    for name, neutral in _NOT_FOR_RESIDUALS.items():
        if name in settings and not any(np.array_equal(settings[name], each) for each in neutral):
            cure = "transform y before the fit" if name == "transform" else "leave it out"
            raise LsmError(f"kriging's {name} would apply to the residuals, not to the values; {cure}")
    if data.censoring is not None:
        raise LsmError("a regressor cannot use censored values; fit AutoKriging, which can")
