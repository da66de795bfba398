"""Maps of classes."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_html_repr

from lsm._estimators.fitted import NativeModel
from lsm._estimators.indicators import Indicators
from lsm._estimators.summary import MOST_VALIDATED, Summary
from lsm._estimators.validation import folds
from lsm._inputs.legends import legend_attributes
from lsm._runtime.atomic import check_destination
from lsm._runtime.checks import file_name
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import ColumnChoice, Floats, Table
from lsm._storage.document import write_file
from lsm._validation.classes import ClassValidation, likeliest_and_entropy

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from lsm.io import Samples

_Self = TypeVar("_Self", bound="KrigingClassifier")


class KrigingClassifier(ClassifierMixin, BaseEstimator):
    """The probability of each class at each place: presence and absence, or rock, soil or habitat types.

    It averages a latent field for each class against the rest with a classification forest, by their Brier
    scores on held-out rows. It is a scikit-learn classifier, and needs no setting.

    Parameters
    ----------
    coordinates, covariates, time, geometry, n_jobs, progress, random_state
        As in `AutoKriging`.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.KrigingClassifier().fit(soil[["x", "y"]], soil["zinc"] > 500)
    >>> fit.classes_, fit.predict([[180_000, 331_000]])
    (array([False,  True]), array([False]))
    """

    #: Set by `fit` and by `lsm.load`.
    _model: NativeModel

    def __init__(
        self,
        *,
        coordinates: ColumnChoice = None,
        covariates: ColumnChoice = None,
        time: ColumnChoice = None,
        geometry: str = "auto",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        random_state: Any = 0,
    ) -> None:
        self.coordinates = coordinates
        self.covariates = covariates
        self.time = time
        self.geometry = geometry
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state

    def fit(self: _Self, X: Table, y: Table) -> _Self:
        """Fit to classes at places. If the fit fails or is stopped, nothing changes.

        Parameters
        ----------
        X
            A row for each place, with its coordinates and any covariates: an array or a data frame.
        y
            Each place's class: text, whole numbers, booleans or other labels. Rows with none are dropped.

        Returns
        -------
        self
            The classifier, fitted.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> fit = lsm.KrigingClassifier(covariates="dist").fit(soil[["x", "y", "dist"]], soil["zinc"] > 500)
        """
        self._model = Indicators(**self.get_params(deep=False)).fit(X, y)._model
        return self

    @property
    def _indicators(self) -> Indicators:
        """The fit as a regressor, whose predictions are the probabilities."""
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"this {type(self).__name__} is not fitted yet; call fit(X, y) first")
        return Indicators(**self.get_params(deep=False))._with_model(self._model)

    @property
    def classes_(self) -> NDArray[Any]:
        """The classes, sorted, in the order of the probabilities' columns."""
        labels = self._indicators._data.labels or ()
        is_plain = any(all(type(label) is kind for label in labels) for kind in (bool, int, float, str))
        return np.array(labels) if is_plain else np.fromiter(labels, object)

    @property
    def n_features_in_(self) -> int:
        """The number of columns of the `X` that was fitted."""
        return self._indicators.n_features_in_

    @property
    def feature_names_in_(self) -> NDArray[np.object_]:
        """Their names, if they had any."""
        return self._indicators.feature_names_in_

    @property
    def members_(self) -> pd.DataFrame:
        """A row for each `member`, with its `weight` and its own `brier` score on the held-out rows."""
        import pandas as pd

        rows = [(each.name, each.weight, each.crps) for each in self._indicators._native.members]
        return pd.DataFrame(rows, columns=["member", "weight", "brier"]).astype({"brier": float})

    def predict_proba(self, X: Table) -> Floats:
        """The probability of each class at each place.

        Parameters
        ----------
        X
            The targets, with the columns of the fitted table. A row that lacks a coordinate gives NaN.

        Returns
        -------
        array of shape (places, classes)
            In the order of `classes_`. Each row sums to 1.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> fit = lsm.KrigingClassifier().fit(soil[["x", "y"]], soil["zinc"] > 500)
        >>> fit.predict_proba([[180_000, 331_000]]).shape
        (1, 2)
        """
        return self._indicators.predict(X)

    def predict(self, X: Table) -> NDArray[Any]:
        """The likeliest class at each place.

        Parameters
        ----------
        X
            The targets, as in `predict_proba`. A row that lacks a coordinate gives NaN among numbers, and
            else `None`.

        Returns
        -------
        array
            One of `classes_` for each place.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> fit = lsm.KrigingClassifier().fit(soil[["x", "y"]], soil["zinc"] > 500)
        >>> fit.predict([[180_000, 331_000]])
        array([False])
        """
        probabilities = self.predict_proba(X)
        found, is_missing = self.classes_[probabilities.argmax(axis=1)], np.isnan(probabilities[:, 0])
        if is_missing.any():
            is_number = found.dtype.kind in "if"
            found = found.astype(float if is_number else object)
            found[is_missing] = np.nan if is_number else None
        return np.asarray(found)

    def grid(
        self,
        spacing: float | Sequence[float] | None = None,
        *,
        bounds: Sequence[float] | None = None,
        times: Any = None,
        covariates: Mapping[Any, Any] | None = None,
        chunks: int | str | Mapping[str, int] | None = None,
        like: Any = None,
    ) -> xr.Dataset:
        """Predict at the centres of a regular grid's cells.

        Parameters
        ----------
        spacing, bounds, times, covariates, chunks, like
            As in the other estimators' `grid`.

        Returns
        -------
        xarray.Dataset
            `probability`, with a last dimension `class`; `likeliest`, a position along that dimension, with
            the legend in its attributes; and `entropy`, from 0 where one class is certain to the natural
            logarithm of the number of classes where all are equally likely.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> fit = lsm.KrigingClassifier().fit(soil[["x", "y"]], soil["zinc"] > 500)
        >>> list(fit.grid(200))
        ['probability', 'likeliest', 'entropy']
        """
        import xarray as xr

        inner, classes, name = self._indicators, self.classes_, self._model.data.name
        if classes.dtype == object:
            # A coordinate that files can hold.
            named = replace(self._model.data, labels=tuple(map(str, classes)))
            inner = inner._with_model(replace(self._model, data=named))
        found = inner.grid(
            spacing, bounds=bounds, times=times, covariates=covariates, chunks=chunks, like=like
        )
        probability = found["mean"].assign_attrs(long_name=f"probability of each {name}")
        likeliest, entropy = xr.apply_ufunc(
            likeliest_and_entropy,
            probability,
            input_core_dims=[["class"]],
            output_core_dims=[[], []],
            dask="parallelized",
            output_dtypes=[float, float],
        )
        return found.drop_vars(["mean", "std"]).assign(
            probability=probability,
            likeliest=(
                likeliest.dims,
                likeliest.data,
                {"long_name": f"likeliest {name}", **legend_attributes(classes)},
            ),
            entropy=(entropy.dims, entropy.data, {"long_name": f"entropy of {name}"}),
        )

    def cross_validate(self, cv: Any = None, *, refit: bool = False, groups: Table = None) -> ClassValidation:
        """Predict each row's class from the other rows, and score the probabilities.

        Parameters
        ----------
        cv, refit, groups
            As in the other estimators' `cross_validate`. By default each place is left out in turn.

        Returns
        -------
        ClassValidation
            The held-out classes, their probabilities, and the Brier score.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> fit = lsm.KrigingClassifier().fit(soil[["x", "y"]], soil["zinc"] > 500)
        >>> fit.cross_validate(5).accuracy > 0.7
        True
        """
        inner, data = self._indicators, self._model.data
        if cv is not None:
            # A stratified splitter needs the classes in one column.
            flat = replace(data, values=data.values.argmax(axis=1)[:, None].astype(float), labels=None)
            cv = [(data.rows[train], data.rows[test]) for train, test in folds(flat, cv, groups)]
        found = inner.cross_validate(cv, refit=refit)
        return ClassValidation(
            rows=found.rows,
            coordinates=found.coordinates,
            classes=self.classes_,
            indicators=found.observed == 1,
            probabilities=found.mean,
        )

    def summary(self) -> Summary:
        """The data, the members and their accuracy, in words.

        Returns
        -------
        Summary
            Text, which shows as a table in a notebook.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> fit = lsm.KrigingClassifier().fit(soil[["x", "y"]], soil["zinc"] > 500)
        >>> fit.summary().lines[1]
        ('Classes', 'False (98), True (57)')
        """
        lines = self._indicators._description()
        if self._model.row_count <= MOST_VALIDATED:
            found, shares = self.cross_validate(), self._model.data.values.mean(axis=0)
            text = (
                f"Brier score {found.brier:.3f}, against {1 - shares @ shares:.3f} from the classes' shares "
                f"alone; the likeliest class is right in {100 * found.accuracy:.1f} % of the rows"
            )
            lines.append(("Leave-one-out", text))
        return Summary(type(self).__name__, lines)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted classifier to a file that `lsm.load` opens.

        Parameters
        ----------
        path
            The file's name, usually ending in `.lsm`.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> lsm.KrigingClassifier().fit(soil[["x", "y"]], soil["zinc"] > 500).save("classes.lsm")
        """
        inner, name = self._indicators, type(self).__name__
        if type(self) is not KrigingClassifier:
            raise LsmError(
                f"a file holds only lsm's own estimators, and {name} is your own class; use pickle"
            )
        check_destination(file_name(path))
        write_file(inner._document() | {"estimator": name}, path)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        grid: xr.Dataset | None = None,
        samples: Samples | None = None,
        cv: Any = None,
        title: str | None = None,
    ) -> None:
        """Write one self-contained HTML page with the map of classes, its entropy and a cross-validation.

        Parameters
        ----------
        path, grid, samples, cv, title
            As in the other estimators' `report`.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> fit = lsm.KrigingClassifier().fit(soil[["x", "y"]], soil["zinc"] > 500)
        >>> fit.report("classes.html", grid=fit.grid(100), cv=3)
        """
        self._indicators.report(path, grid=grid, samples=samples, cv=cv, title=title)

    def _repr_html_(self) -> str:
        """For notebooks: once fitted, what was found instead of scikit-learn's diagram of the settings."""
        if not self.__sklearn_is_fitted__():
            return str(estimator_html_repr(self))
        return Summary(type(self).__name__, self._indicators._description())._repr_html_()

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}

    def __sklearn_is_fitted__(self) -> bool:
        return "_model" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
