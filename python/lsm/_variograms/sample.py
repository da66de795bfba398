"""Empirical (sample) variograms and variogram maps."""

from __future__ import annotations

from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from lsm._core import defaults, variogram as core
from lsm._core.space_time import TIME_LAG_CLASSES
from lsm._inputs.data import Data, read_data
from lsm._runtime.checks import floats, seed, whole_number
from lsm._runtime.errors import LsmError, check_choice
from lsm._runtime.jobs import running
from lsm._runtime.typing import ColumnChoice, Table
from lsm._variograms.directions import DirectionChoice, read_directions
from lsm._variograms.reading import measurements, optional_length, pair_limit
from lsm._variograms.results import SampleVariogram, VariogramMap
from lsm._variograms.space_time import SpaceTimeVariogram, space_time_variogram


@overload
def variogram(
    X: Table,
    y: Table,
    *,
    cutoff: float | None = ...,
    n_lags: int = ...,
    edges: ArrayLike | None = ...,
    min_pairs: int = ...,
    directions: DirectionChoice = ...,
    tolerance: float | None = ...,
    bandwidth: float | None = ...,
    estimator: str = ...,
    trend: str = ...,
    coordinates: ColumnChoice = ...,
    covariates: ColumnChoice = ...,
    time: None = ...,
    time_cutoff: float | None = ...,
    n_time_lags: int = ...,
    geometry: str = ...,
    curves: bool = ...,
    quadrature: ArrayLike | None = ...,
    max_pairs: float | None = ...,
    random_state: Any = ...,
    n_jobs: int | None = ...,
    progress: bool | str = ...,
) -> SampleVariogram: ...


@overload
def variogram(
    X: Table,
    y: Table,
    *,
    cutoff: float | None = ...,
    n_lags: int = ...,
    edges: ArrayLike | None = ...,
    min_pairs: int = ...,
    directions: DirectionChoice = ...,
    tolerance: float | None = ...,
    bandwidth: float | None = ...,
    estimator: str = ...,
    trend: str = ...,
    coordinates: ColumnChoice = ...,
    covariates: ColumnChoice = ...,
    time: str | int,
    time_cutoff: float | None = ...,
    n_time_lags: int = ...,
    geometry: str = ...,
    curves: bool = ...,
    quadrature: ArrayLike | None = ...,
    max_pairs: float | None = ...,
    random_state: Any = ...,
    n_jobs: int | None = ...,
    progress: bool | str = ...,
) -> SpaceTimeVariogram: ...


def variogram(
    X: Table,
    y: Table,
    *,
    cutoff: float | None = None,
    n_lags: int = defaults.LAG_CLASSES,
    edges: ArrayLike | None = None,
    min_pairs: int = 1,
    directions: DirectionChoice = None,
    tolerance: float | None = None,
    bandwidth: float | None = None,
    estimator: str = defaults.ESTIMATOR,
    trend: str = "constant",
    coordinates: ColumnChoice = None,
    covariates: ColumnChoice = None,
    time: ColumnChoice = None,
    time_cutoff: float | None = None,
    n_time_lags: int = TIME_LAG_CLASSES,
    geometry: str = "auto",
    curves: bool = False,
    quadrature: ArrayLike | None = None,
    max_pairs: float | None = defaults.MAX_PAIRS,
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> SampleVariogram | SpaceTimeVariogram:
    """The empirical variogram (semivariogram): half the mean squared difference of `y`, by distance.

    Parameters
    ----------
    X : table (n, 1 to 3)
        The coordinates, and any covariates.
    y : array (n,) or (n, k)
        The values. With k columns, which may have missing values, it gives every simple and
        cross variogram.
    cutoff : float, optional
        The longest distance. By default a third of the diagonal of the data's bounding box.
    n_lags : int
        Classes of distance, each without its lower edge and with its upper one.
    edges : array, optional
        The rising edges of the classes, in place of `cutoff` and `n_lags`.
    min_pairs : int
        Leave out the classes with fewer pairs.
    directions : int, angles, Azimuth or vectors, optional
        A count of level directions spread evenly from the x axis (in 3-D the vertical is added), a list of
        angles in degrees counter-clockwise from x or east, one or more `Azimuth`, or a vector in each row.
        By default, all at once.
    tolerance : float, optional
        The widest angle between a pair and a direction, in degrees. By default 90 over the count of
        directions, or 22.5 where they are listed.
    bandwidth : float, optional
        The farthest that one point of a pair may lie from the line through the other along a direction, as
        in GSLIB. It keeps the cone from widening at long lags.
    estimator : "matheron" or "cressie-hawkins"
        The second resists outliers.
    trend : "constant", "linear" or "quadratic"
        Use the residuals from a least-squares fit of this trend and the covariates.
    coordinates, covariates : lists of column names or indices, optional
        The roles of the columns of `X`.
    time : column name or index, optional
        The column of times or dates. The result is then a `SpaceTimeVariogram`, by distance and time lag.
    time_cutoff : float, optional
        The longest time lag, in days for dates. By default `n_time_lags` steps between dates.
    n_time_lags : int
        The most classes of time lag, besides that of zero.
    geometry : "auto", "plane" or "sphere"
        On the sphere, `X` is longitude and latitude, and distances are chords in kilometres. "auto" is the
        plane, unless `X` is a GeoDataFrame in degrees.
    curves : bool
        Take each row of `y` as one curve, or as replicates, and give the trace variogram.
    quadrature : array (k,), optional
        The weights of the curves' columns. By default they are equal.
    max_pairs : float or None
        With more pairs than this within the cutoff, use a sample of the points that has about this many.
        The result's `sampled` and `share` say so. None uses every pair.
    random_state : int
        The seed of that sample.
    n_jobs : int, optional
        The number of threads. By default all cores.
    progress : bool or "auto"
        Whether to show a progress bar. By default on a terminal or in a notebook.

    Returns
    -------
    SampleVariogram
        The semivariance in each lag class. Its `fit` gives a model.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> sample = lsm.variogram(soil[["x", "y"]], soil["zinc"], cutoff=900, n_lags=3)
    >>> sample.gamma.round()
    array([ 73967., 119800., 155007.])
    """
    check_choice("estimator", estimator, ("matheron", "cressie-hawkins"))
    n_lags = whole_number("n_lags", n_lags)
    if edges is not None and (cutoff is not None or n_lags != defaults.LAG_CLASSES):
        raise LsmError("edges sets the classes by itself; leave out cutoff and n_lags")
    with running(n_jobs, progress):
        data = read_data(X, y, coordinates=coordinates, covariates=covariates, time=time, geometry=geometry)
        if time is not None:
            spatial = {
                "edges": edges,
                "directions": directions,
                "tolerance": tolerance,
                "bandwidth": bandwidth,
                "quadrature": quadrature,
            }
            changed = {
                "estimator": estimator != defaults.ESTIMATOR,
                "curves": curves is not False,
                "min_pairs": min_pairs != 1,
            }
            return space_time_variogram(
                data,
                trend=trend,
                cutoff=cutoff,
                n_lags=n_lags,
                time_cutoff=time_cutoff,
                n_time_lags=n_time_lags,
                max_pairs=max_pairs,
                random_state=random_state,
                spatial={name: value is not None for name, value in spatial.items()} | changed,
            )
        if time_cutoff is not None or n_time_lags != TIME_LAG_CLASSES:
            raise LsmError("time_cutoff and n_time_lags need a time; name its column with time=")
        values = measurements(data, trend, curves, quadrature)
        along = read_directions(directions, tolerance, data.dimension)
        found = core.sample_variogram(
            data.coordinates,
            data.geometry,
            values,
            cutoff=optional_length("cutoff", cutoff),
            n_lags=n_lags,
            edges=[] if edges is None else _read_edges(edges),
            min_pairs=whole_number("min_pairs", min_pairs, low=0),
            directions=along.triples,
            tolerance=along.tolerance,
            bandwidth=optional_length("bandwidth", bandwidth),
            estimator=estimator,
            max_pairs=pair_limit(max_pairs),
            seed=seed(random_state),
        )
    return SampleVariogram(
        **_shared_fields(found, data, curves, (-1,)),
        directions=along.vectors,
        by_azimuth=along.by_azimuth,
        direction=np.array(found.direction, np.int64),
        lags=found.lags,
        cutoff=found.cutoff,
    )


def variogram_map(
    X: Table,
    y: Table,
    *,
    cutoff: float | None = None,
    n_lags: int | None = None,
    trend: str = "constant",
    coordinates: ColumnChoice = None,
    covariates: ColumnChoice = None,
    geometry: str = "auto",
    curves: bool = False,
    quadrature: ArrayLike | None = None,
    max_pairs: float | None = defaults.MAX_PAIRS,
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> VariogramMap:
    """The empirical variogram on a grid of lag vectors, which shows anisotropy at a glance.

    Points on a regular grid, with or without gaps, are recognised and done by FFT, with every pair.

    Parameters
    ----------
    X, y, trend, coordinates, covariates, geometry, curves, quadrature
        The data and their roles, as in `variogram`.
    cutoff : float, optional
        The centre of the last cell along each axis. By default a third of the data's diagonal.
    n_lags : int, optional
        Cells on each side of the centre. By default 10; for gridded data, cells are whole steps of the grid,
        up to 50 on each side (10 in 3-D).
    max_pairs, random_state, n_jobs, progress
        As in `variogram`.

    Returns
    -------
    VariogramMap
        The semivariance in each cell. Its `fit` gives an anisotropic model.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> lsm.variogram_map(soil[["x", "y"]], soil["zinc"], n_lags=5)
    <VariogramMap: 11 × 11 cells>
    """
    with running(n_jobs, progress):
        data = read_data(X, y, coordinates=coordinates, covariates=covariates, geometry=geometry)
        values = measurements(data, trend, curves, quadrature)
        found = core.variogram_map(
            data.coordinates,
            data.geometry,
            values,
            cutoff=optional_length("cutoff", cutoff),
            n_lags=None if n_lags is None else whole_number("n_lags", n_lags),
            max_pairs=pair_limit(max_pairs),
            seed=seed(random_state),
        )
    assert found.lags is not None
    shape = tuple(len(axis) for axis in reversed(found.axes))
    return VariogramMap(
        **_shared_fields(found, data, curves, shape),
        axes=tuple(np.array(axis) for axis in found.axes),
        lags=found.lags.reshape(*shape, -1),
    )


def _read_edges(edges: ArrayLike) -> list[float]:
    given = floats("edges", edges)
    if given.ndim != 1 or len(given) < 2:
        raise LsmError(
            f"edges must be a list of rising distances, such as [0, 50, 120, 300], not {edges!r:.60}"
        )
    return list(given.tolist())


def _shared_fields(found: core.Empirical, data: Data, curves: bool, shape: tuple[int, ...]) -> dict[str, Any]:
    names = None if curves else data.labels
    matrix = () if names is None else found.variance.shape
    return {
        "distance": found.distance.reshape(shape),
        "gamma": found.gamma.reshape(shape + matrix),
        "pairs": found.pairs.reshape(shape + matrix),
        "variance": found.variance if matrix else found.variance.item(),
        "dimension": data.dimension,
        "geometry": data.geometry,
        "names": names,
        "share": found.share,
    }
