"""The settings that every estimator takes, and their place in scikit-learn."""

from __future__ import annotations

import inspect
from typing import Any, TypeVar

from sklearn.base import BaseEstimator, RegressorMixin

from lsm._models.neighborhood import Neighborhood
from lsm._runtime.typing import ColumnChoice

_Regressor = TypeVar("_Regressor", bound="SharedSettings")


class SharedSettings(RegressorMixin, BaseEstimator):
    """A scikit-learn regressor with the shared settings."""

    trend: Any
    coordinates: ColumnChoice
    covariates: ColumnChoice
    geometry: str
    neighbors: str | int | Neighborhood
    exact: bool
    n_jobs: int | None
    progress: bool | str
    random_state: Any
    _transform_setting: Any = None

    @property
    def transform(self) -> Any:
        """The setting. While it is `None` this is absent, so that scikit-learn sees no transformer."""
        if self._transform_setting is None:
            raise AttributeError('no transform is set; get_params()["transform"] is None')
        return self._transform_setting

    @transform.setter
    def transform(self, setting: Any) -> None:
        self._transform_setting = setting

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's settings.

        Parameters
        ----------
        deep
            Whether to add those of any setting that has settings of its own.

        Returns
        -------
        dict
            Values by name.

        Examples
        --------
        >>> import lsm
        >>> lsm.Kriging(transform=lsm.BoxCox(0)).get_params()["transform__lmbda"]
        0
        """
        found: dict[str, Any] = {}
        for name, parameter in sorted(inspect.signature(type(self)).parameters.items()):
            if parameter.kind == parameter.VAR_KEYWORD:
                continue
            value = getattr(self, "_transform_setting" if name == "transform" else name)
            if deep and isinstance(value, BaseEstimator):
                found |= {f"{name}__{key}": inner for key, inner in value.get_params().items()}
            found[name] = value
        return found

    def set_output(self: _Regressor, *, transform: str | None = None) -> _Regressor:
        """Changes nothing. A `Pipeline`'s `set_output` asks it of any step that has a `transform`.

        Parameters
        ----------
        transform
            Ignored.

        Returns
        -------
        self
            The estimator.

        Examples
        --------
        >>> import lsm
        >>> lsm.Kriging().set_output(transform="pandas")
        Kriging()
        """
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.multi_output = True
        return tags
