"""Several variables, each with a known mean or a transform of its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lsm._distributions.base import Distribution, Normal, Pieced
from lsm._distributions.transforms import MEDIAN_NOTE, Transform
from lsm._fitting.box_cox import fit_transform
from lsm._inputs.data import Data, Places
from lsm._methods.base import Plan
from lsm._models.box_cox import check_transform
from lsm._runtime.checks import floats
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats

_HERMITE_TERMS = 16


def one_variable(data: Data, column: int) -> Data:
    """As a flat `y`, without the rows where it is blank."""
    values = data.values[:, [column]]
    return replace(data, values=values, labels=None).select(~np.isnan(values[:, 0]))


def read_means(trend: Any, names: tuple[Any, ...]) -> list[float]:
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


def fit_transforms(
    setting: Any, data: Data, names: tuple[Any, ...], plans: Sequence[Plan], has_sills: bool
) -> Transform:
    """Each variable's λ is fitted to that variable alone."""
    settings = _read_transforms(setting, names)
    given = [check_transform(each) for each in settings if each is not None]
    if not given:
        return Transform()
    if any(each.bias == "taylor" for each in given):
        raise LsmError("bias='taylor' is for Kriging and Lsm; Cokriging takes bias='exact'")
    if has_sills and any(each._is_open for each in given):
        raise LsmError(
            "the model's sills are those of given transforms, so give each power: BoxCox(lmbda=...)"
        )
    if data.error_variance.any():
        raise LsmError(
            "error_variance is one for all of a row's variables, which their transforms would not keep; "
            "leave out error_variance or transform"
        )
    parts = []
    for column, (name, own, plan) in enumerate(zip(names, settings, plans, strict=True)):
        try:
            parts.append(fit_transform(own, one_variable(data, column), plan)[0])
        except LsmError as error:
            raise LsmError(f"for variable {name!r}, {error}") from None
    return ByVariable(tuple(parts))


def _read_transforms(setting: Any, names: tuple[Any, ...]) -> list[Any]:
    if hasattr(setting, "keys"):
        if unknown := [name for name in setting if name not in names]:
            raise LsmError(f"transform names {unknown[0]!r}, but the variables are {list(names)}")
        return [setting.get(name) for name in names]
    if not isinstance(setting, list | tuple):
        return [setting] * len(names)
    if len(setting) != len(names):
        raise LsmError(f"transform needs a BoxCox or None for each of the {len(names)} variables")
    return list(setting)


@dataclass(frozen=True)
class ByVariable(Transform):
    """A transform, or none, for each column of the values."""

    parts: tuple[Transform, ...]

    def of_column(self, column: int) -> Transform:
        return self.parts[column]

    def forward(self, values: Floats) -> Floats:
        return np.stack([part.forward(values[..., index]) for index, part in enumerate(self.parts)], axis=-1)

    def inverse(self, values: Floats) -> Floats:
        return np.stack([part.inverse(values[..., index]) for index, part in enumerate(self.parts)], axis=-1)

    def apply(self, data: Data) -> Data:
        return replace(data, values=self.forward(data.values))

    def check(self, places: Places) -> Places:
        for part in self.parts:
            part.check(places)
        return places

    def distribution(self, forecast: Distribution) -> Distribution:
        mean, std = forecast.mean, forecast.std
        if mean.ndim == 1:
            return self.parts[0].distribution(forecast)
        pieces = [
            (np.s_[:, index], part.distribution(Normal(mean[:, index], std[:, index])))
            for index, part in enumerate(self.parts)
        ]
        return Pieced(mean.shape, pieces)

    def covariance(self, mean: Floats, covariance: Floats) -> Floats:
        """From that of normal forecasts, of shape (places, k, k), to that in the data's units.

        By Mehler's formula it is `Σ aₙ bₙ ρⁿ`, where a and b expand two inverses in Hermite polynomials.
        """
        from scipy.special import factorial

        if self.grid_attributes():
            raise LsmError("with lmbda below 0 a forecast has no covariance; use the fields from simulate")
        std = np.sqrt(np.einsum("pkk->pk", covariance))
        nodes, weights = np.polynomial.hermite_e.hermegauss(2 * _HERMITE_TERMS)
        orders = np.arange(1, _HERMITE_TERMS + 1)
        polynomials = np.polynomial.hermite_e.hermevander(nodes, _HERMITE_TERMS)[:, 1:]
        series = np.zeros((_HERMITE_TERMS, *mean.shape))
        for node, row in zip(nodes, weights[:, None] * polynomials / np.sqrt(factorial(orders)), strict=True):
            series += row[:, None, None] * (self.inverse(mean + node * std) - self.inverse(mean))
        # The series is cut short, so it is scaled to the exact variances.
        series *= self.distribution(Normal(mean, std)).std / _or_one(np.linalg.norm(series, axis=0))
        correlation = covariance / _or_one(std[:, :, None] * std[:, None, :])
        total = np.zeros(covariance.shape)
        for order, terms in zip(orders, series, strict=True):
            total += terms[:, :, None] * terms[:, None, :] * correlation**order
        return total

    def grid_attributes(self) -> dict[str, str]:
        if not any(part.grid_attributes() for part in self.parts):
            return {}
        return {"comment": f"for a variable whose λ is below 0, {MEDIAN_NOTE['comment']}"}


def _or_one(divisors: Floats) -> Floats:
    return np.where(divisors > 0, divisors, 1.0)
