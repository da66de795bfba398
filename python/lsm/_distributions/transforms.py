"""The way from the data's units to those in which kriging works, and back."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lsm._core import box_cox as core
from lsm._distributions.base import Distribution, Skewed
from lsm._inputs.data import Data, Places
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats


@dataclass(frozen=True)
class Transform:
    """No transform. An estimator sends its data through `apply`, and its results through the rest."""

    @property
    def is_identity(self) -> bool:
        return type(self) is Transform

    def of_column(self, column: int) -> Transform:
        return self

    def forward(self, values: Floats) -> Floats:
        return values

    def inverse(self, values: Floats) -> Floats:
        return values

    def apply(self, data: Data) -> Data:
        return data

    def trend(self, trend: str | float) -> str | float:
        """A known mean is given in the data's units."""
        return trend if isinstance(trend, str) else float(self.forward(np.array(trend)))

    def check(self, places: Places) -> Places:
        return places

    def distribution(self, forecast: Distribution) -> Distribution:
        return forecast

    @property
    def offset(self) -> float:
        """What the trend's constant lacks."""
        return 0.0

    def describe(self) -> list[tuple[str, str]]:
        return []

    def grid_attributes(self) -> dict[str, str]:
        return {}


@dataclass(frozen=True)
class FittedBoxCox(Transform):
    """`g(z + shift) − g(center)`, which has the covariance of `g(z + shift)` and keeps its digits."""

    lmbda: float
    shift: float
    center: float
    bias: str = "exact"

    @property
    def unit(self) -> float:
        """`forward` is this times the transform of `(z + shift) / center`."""
        return float(self.center**self.lmbda)

    def forward(self, values: Floats) -> Floats:
        from scipy.special import boxcox

        return np.asarray(self.unit * boxcox((values + self.shift) / self.center, self.lmbda))

    def inverse(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            logs = values / self.unit
            if self.lmbda != 0:
                logs = np.log1p(np.maximum(self.lmbda * logs, -1.0)) / self.lmbda
            return np.asarray(self.center * np.exp(logs) - self.shift)

    def slope(self, values: Floats) -> Floats:
        """The derivative of `forward`."""
        return np.asarray((values + self.shift) ** (self.lmbda - 1))

    def apply(self, data: Data) -> Data:
        errors = data.error_variance
        if errors.any():
            # To first order; the columns of a 2-D y share one error variance.
            errors = errors * np.nanmean(self.slope(data.values) ** 2, axis=1)
        return replace(data, values=self.forward(data.values), error_variance=errors)

    def check(self, places: Places) -> Places:
        if places.block is not None:
            raise LsmError(
                "block does not go with a transform, since the mean of transformed values is not the "
                "transform of their mean; average the fields from simulate over each block instead"
            )
        return places

    def distribution(self, forecast: Distribution) -> Distribution:
        return TransformedNormal(forecast, self)

    def corrected(self, forecast: Distribution, trend: Floats, multiplier: Floats) -> Distribution:
        """With the mean and the standard deviation to second order about the trend (Cressie 1993, 3.2.2)."""
        corrected = TransformedNormal(forecast, self)
        mean, std = self.native().expanded(*_flat(forecast.mean, forecast.std, trend, multiplier))
        corrected._found = mean.reshape(forecast.mean.shape), std.reshape(forecast.mean.shape)
        return corrected

    def native(self) -> core.BoxCox:
        return core.BoxCox(self.lmbda, self.shift, self.center)

    @property
    def offset(self) -> float:
        from scipy.special import boxcox

        return float(boxcox(self.center, self.lmbda))

    def describe(self) -> list[tuple[str, str]]:
        text = f"Box-Cox with λ = {self.lmbda:.3g}" + (
            f" after a shift of {self.shift:.6g}" if self.shift else ""
        )
        text += "; the model and the trend's coefficients are those of the transformed values"
        return [("Transform", text + "".join(f"; {note}" for note in self.grid_attributes().values()))]

    def grid_attributes(self) -> dict[str, str]:
        return dict(MEDIAN_NOTE) if self.lmbda < 0 and self.bias == "exact" else {}


MEDIAN_NOTE = {"comment": "mean holds the median, and std half the width of the 68.3 % interval"}


class TransformedNormal(Skewed):
    """Forecasts whose Box-Cox transforms are normal. What lies beyond the transform's range is at its end."""

    def __init__(self, normal: Distribution, transform: FittedBoxCox) -> None:
        self._normal, self._transform = normal, transform

    def _find_moments(self) -> tuple[Floats, Floats]:
        normal = self._normal
        mean, std = self._transform.native().moments(*_flat(normal.mean, normal.std))
        return mean.reshape(normal.mean.shape), std.reshape(normal.mean.shape)

    def _quantile(self, probability: float) -> Floats:
        return self._transform.inverse(self._normal._quantile(probability))

    def _transformed(self, values: Floats) -> Floats:
        """Infinite for values that are certainly below or above the outcome."""
        transformed = np.where(values == np.inf, np.inf, self._transform.forward(values))
        return np.where(values < -self._transform.shift, -np.inf, transformed)

    def _cdf(self, values: Floats) -> Floats:
        return self._normal._cdf(self._transformed(values))

    def _exceedance(self, values: Floats) -> Floats:
        return self._normal._exceedance(self._transformed(values))

    def _pdf(self, values: Floats) -> Floats:
        outside = (values <= -self._transform.shift) | (values == np.inf)
        inside = np.where(outside, self._transform.center - self._transform.shift, values)
        bell = self._normal._pdf(self._transform.forward(inside))
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(outside | (bell == 0), 0.0, bell * self._transform.slope(inside))

    def _crps(self, values: Floats) -> Floats:
        if self._transform.lmbda < 0:
            return super()._crps(values)
        scores = self._transform.native().crps(*_flat(self._normal.mean, self._normal.std, values))
        return scores.reshape(values.shape)


def _flat(*arrays: Floats) -> list[Floats]:
    return [np.array(each, dtype=np.float64).ravel() for each in np.broadcast_arrays(*arrays)]
