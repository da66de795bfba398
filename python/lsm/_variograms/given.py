"""An empirical variogram that was computed elsewhere."""

from __future__ import annotations

import numbers

import numpy as np
from numpy.typing import ArrayLike

from lsm._runtime.checks import floats, whole_number
from lsm._runtime.errors import LsmError, check_choice
from lsm._runtime.typing import Floats
from lsm._variograms.directions import DirectionChoice, read_directions
from lsm._variograms.results import SampleVariogram

# The sizes within which the fits' powers neither overflow nor vanish.
_SMALLEST, _LARGEST = 1e-60, 1e60
# A float holds every count up to here.
_MOST_PAIRS = 2**53


def variogram_from_lags(
    distance: ArrayLike,
    gamma: ArrayLike,
    *,
    pairs: ArrayLike | None = None,
    directions: DirectionChoice = None,
    dimension: int = 2,
    geometry: str = "plane",
) -> SampleVariogram:
    """An empirical variogram from given lags and semivariances, to plot or to fit.

    Parameters
    ----------
    distance, gamma : array (classes,)
        Each lag class's mean distance and semivariance.
    pairs : array (classes,), optional
        Each class's count of pairs, by which a fit weighs it. By default they are equal.
    directions : angles, Azimuth or vectors, optional
        Each class's direction, or one for all, given as in `variogram`. By default the classes pool all
        directions.
    dimension : int
        The number of coordinates of the data, in which a fitted model must be valid.
    geometry : "plane" or "sphere"
        On the sphere, distances are in kilometres.

    Returns
    -------
    SampleVariogram
        The classes by direction, then distance. Its `variance` is the largest semivariance.

    Examples
    --------
    >>> import lsm
    >>> gamma = [0.3672, 0.6875, 0.9141, 1.0]
    >>> sample = lsm.variogram_from_lags([10, 20, 30, 50], gamma, pairs=[40, 90, 120, 200])
    >>> round(sample.fit(lsm.Spherical()).practical_range)
    40
    """
    check_choice("geometry", geometry, ["plane", "sphere"])
    dimension = whole_number("dimension", dimension, high=3)
    if geometry == "sphere" and dimension != 2:
        raise LsmError(f"dimension must be 2 on the sphere, for east and north, not {dimension}")
    lengths = floats("distance", distance)
    if lengths.ndim != 1 or not lengths.size or not ((lengths >= _SMALLEST) & (lengths <= _LARGEST)).all():
        raise LsmError("distance must be a list of positive, finite lags; leave out a class at lag zero")
    values = _by_class("gamma", gamma, len(lengths), _LARGEST**2)
    counts = np.ones(len(lengths)) if pairs is None else _by_class("pairs", pairs, len(lengths), _MOST_PAIRS)
    if (counts < 1).any() or (counts % 1).any():
        raise LsmError("pairs must be whole numbers from 1 on; leave out the classes that hold no pair")
    # A whole number is one angle here, not a count of directions.
    along = read_directions(
        [directions] if isinstance(directions, numbers.Real) else directions, None, dimension
    )
    vectors, direction = None, np.zeros(len(lengths), np.int64)
    if along.vectors is not None:
        if len(along.vectors) not in (1, len(lengths)):
            raise LsmError(
                f"directions has {len(along.vectors)} entries; give one, or one for each of the "
                f"{len(lengths)} classes"
            )
        _, firsts, index = np.unique(along.vectors.round(12), axis=0, return_index=True, return_inverse=True)
        vectors = along.vectors[np.sort(firsts)]
        direction[:] = np.argsort(np.argsort(firsts))[index.ravel()]
    order = np.lexsort((lengths, direction))
    return SampleVariogram(
        distance=lengths[order],
        gamma=values[order],
        pairs=counts[order].astype(np.int64),
        variance=float(values.max()),
        dimension=dimension,
        geometry=geometry,
        names=None,
        share=1.0,
        directions=vectors,
        by_azimuth=along.by_azimuth,
        direction=direction[order],
        lags=None if vectors is None else (lengths[:, None] * vectors[direction])[order],
        # A little room, so that a plot shows the last marker whole.
        cutoff=1.05 * float(lengths.max()),
    )


def _by_class(name: str, given: ArrayLike, count: int, largest: float) -> Floats:
    values = floats(name, given)
    if values.shape != (count,) or not ((values >= 0) & (values <= largest)).all():
        raise LsmError(
            f"{name} must have a number for each of the {count} distances, none missing or negative"
        )
    return values
