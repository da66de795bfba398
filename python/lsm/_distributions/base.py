"""Predictive distributions, one for each target."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lsm._runtime.checks import floats, is_number
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats


class Distribution(ABC):
    """A predictive distribution for each target. Every result has the shape of `mean`.

    Examples
    --------
    >>> import lsm
    >>> fit = lsm.Kriging(lsm.Exponential(sill=1, scale=2)).fit([[0], [1], [3]], [1.0, 2.0, 4.0])
    >>> distribution = fit.predict_distribution([[2], [9]])
    >>> distribution.mean.round(2), distribution.std.round(2)
    (array([2.94, 2.57]), array([0.69, 1.24]))
    """

    @property
    @abstractmethod
    def mean(self) -> Floats:
        """The prediction."""

    @property
    @abstractmethod
    def std(self) -> Floats:
        """The standard deviation."""

    @abstractmethod
    def _quantile(self, probability: float) -> Floats: ...

    def _quantiles(self, probabilities: list[float]) -> Floats:
        found = [self._quantile(each) for each in probabilities]
        return np.reshape(found, (len(probabilities), *self.mean.shape))

    @abstractmethod
    def _cdf(self, values: Floats) -> Floats:
        """Here and below, `values` has the shape of `mean`."""

    @abstractmethod
    def _pdf(self, values: Floats) -> Floats: ...

    @abstractmethod
    def _exceedance(self, values: Floats) -> Floats: ...

    @abstractmethod
    def _crps(self, values: Floats) -> Floats: ...

    @property
    def median(self) -> Floats:
        """The value that each target is as likely to be above as below."""
        return self._quantile(0.5)

    def quantile(self, probability: float | Sequence[float]) -> Floats:
        """The value that each target stays below with a given probability.

        Parameters
        ----------
        probability
            A number from 0 to 1, or a list of them.

        Returns
        -------
        array
            The quantiles. A list adds a first axis.

        Examples
        --------
        >>> import lsm
        >>> fit = lsm.Kriging(lsm.Exponential(sill=1, scale=2)).fit([[0], [1], [3]], [1.0, 2.0, 4.0])
        >>> fit.predict_distribution([[2], [9]]).quantile(0.9).round(2)
        array([3.82, 4.15])
        """
        levels = floats("probability", probability)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise LsmError(f"probability must be from 0 to 1, not {probability!r}")
        found = self._quantiles(levels.ravel().tolist())
        return found.reshape(levels.shape + found.shape[1:])

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """The central prediction interval of each target.

        Parameters
        ----------
        level
            The probability that it holds.

        Returns
        -------
        pair of arrays
            The lower ends and the upper ends.

        Examples
        --------
        >>> import lsm
        >>> fit = lsm.Kriging(lsm.Exponential(sill=1, scale=2)).fit([[0], [1], [3]], [1.0, 2.0, 4.0])
        >>> low, high = fit.predict_distribution([[2]]).interval(0.9)
        >>> low.round(2), high.round(2)
        (array([1.82]), array([4.07]))
        """
        if not is_number(level) or not 0 < level < 1:
            raise LsmError(f"level must lie between 0 and 1, such as 0.95, not {level!r}")
        low, high = self._quantiles([0.5 - level / 2, 0.5 + level / 2])
        return low, high

    def cdf(self, values: Any) -> Floats:
        """The probability of being at most `values`.

        Parameters
        ----------
        values
            One number for all targets, or an array that broadcasts against the shape of `mean`.

        Returns
        -------
        array
            The probabilities.

        Examples
        --------
        >>> import lsm
        >>> fit = lsm.Kriging(lsm.Exponential(sill=1, scale=2)).fit([[0], [1], [3]], [1.0, 2.0, 4.0])
        >>> fit.predict_distribution([[2], [9]]).cdf(3).round(2)
        array([0.53, 0.64])
        """
        return self._at(self._cdf, values)

    def exceedance(self, values: Any) -> Floats:
        """The probability of being above `values`.

        Parameters
        ----------
        values
            One number for all targets, or an array that broadcasts against the shape of `mean`.

        Returns
        -------
        array
            The probabilities.

        Examples
        --------
        >>> import lsm
        >>> fit = lsm.Kriging(lsm.Exponential(sill=1, scale=2)).fit([[0], [1], [3]], [1.0, 2.0, 4.0])
        >>> fit.predict_distribution([[2], [9]]).exceedance(3).round(2)
        array([0.47, 0.36])
        """
        return self._at(self._exceedance, values)

    def pdf(self, values: Any) -> Floats:
        """The density at `values`.

        Parameters
        ----------
        values
            One number for all targets, or an array that broadcasts against the shape of `mean`.

        Returns
        -------
        array
            The densities.

        Examples
        --------
        >>> import lsm
        >>> fit = lsm.Kriging(lsm.Exponential(sill=1, scale=2)).fit([[0], [1], [3]], [1.0, 2.0, 4.0])
        >>> fit.predict_distribution([[2], [9]]).pdf(3).round(2)
        array([0.58, 0.3 ])
        """
        return self._at(self._pdf, values)

    def _at(self, function: Callable[[Floats], Floats], values: Any) -> Floats:
        given, own = floats("values", values), self.mean.shape
        try:
            shape = np.broadcast_shapes(given.shape, own)
        except ValueError:
            raise LsmError(f"values of shape {given.shape} do not fit distributions of shape {own}") from None
        if shape == own:
            return function(np.broadcast_to(given, own))
        # Move the axes that the values add or stretch to the front, and go through them.
        padded = (1,) * (len(shape) - len(own)) + own
        outer = [axis for axis, length in enumerate(padded) if length != shape[axis]]
        moved = np.moveaxis(np.broadcast_to(given, shape), outer, range(len(outer)))
        found = np.reshape([function(each) for each in moved.reshape(-1, *own)], moved.shape)
        return np.moveaxis(found, range(len(outer)), outer)

    def __repr__(self) -> str:
        return f"<predictive distribution of shape {self.mean.shape}>"


class Deferred(Distribution):
    """Distributions whose `mean` and `std` take work, and are found together."""

    _found: tuple[Floats, Floats] | None = None

    @abstractmethod
    def _find_moments(self) -> tuple[Floats, Floats]: ...

    @property
    def _moments(self) -> tuple[Floats, Floats]:
        # Before Python 3.12, cached_property holds one lock for a whole class, which a fork may copy.
        if self._found is None:
            self._found = self._find_moments()
        return self._found

    @property
    def mean(self) -> Floats:
        return self._moments[0]

    @property
    def std(self) -> Floats:
        return self._moments[1]


class Pieced(Distribution):
    """A distribution pieced together from several, each with the NumPy index of its entries.

    A later piece overrides an earlier one, and an entry in none of them is NaN.
    """

    def __init__(self, shape: tuple[int, ...], pieces: Sequence[tuple[Any, Distribution]]) -> None:
        self._shape, self._pieces = shape, pieces

    def _gather(self, evaluate: Callable[[Distribution, Any], Floats]) -> Floats:
        result = np.full(self._shape, np.nan)
        for rows, piece in self._pieces:
            result[rows] = evaluate(piece, rows)
        return result

    @property
    def mean(self) -> Floats:
        return self._gather(lambda piece, _: piece.mean)

    @property
    def std(self) -> Floats:
        return self._gather(lambda piece, _: piece.std)

    def _quantile(self, probability: float) -> Floats:
        return self._gather(lambda piece, _: piece._quantile(probability))

    def _cdf(self, values: Floats) -> Floats:
        return self._gather(lambda piece, rows: piece._cdf(values[rows]))

    def _exceedance(self, values: Floats) -> Floats:
        return self._gather(lambda piece, rows: piece._exceedance(values[rows]))

    def _pdf(self, values: Floats) -> Floats:
        return self._gather(lambda piece, rows: piece._pdf(values[rows]))

    def _crps(self, values: Floats) -> Floats:
        return self._gather(lambda piece, rows: piece._crps(values[rows]))


class Selected(Distribution):
    """The entries of another distribution at a NumPy index."""

    def __init__(self, whole: Distribution, index: Any) -> None:
        self._whole, self._index = whole, index

    def _padded(self, values: Floats) -> Floats:
        padded = self._whole.mean.copy()
        padded[self._index] = values
        return padded

    @property
    def mean(self) -> Floats:
        return np.asarray(self._whole.mean[self._index])

    @property
    def std(self) -> Floats:
        return np.asarray(self._whole.std[self._index])

    def _quantile(self, probability: float) -> Floats:
        return np.asarray(self._whole._quantile(probability)[self._index])

    def _cdf(self, values: Floats) -> Floats:
        return np.asarray(self._whole._cdf(self._padded(values))[self._index])

    def _exceedance(self, values: Floats) -> Floats:
        return np.asarray(self._whole._exceedance(self._padded(values))[self._index])

    def _pdf(self, values: Floats) -> Floats:
        return np.asarray(self._whole._pdf(self._padded(values))[self._index])

    def _crps(self, values: Floats) -> Floats:
        return np.asarray(self._whole._crps(self._padded(values))[self._index])
