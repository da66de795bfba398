"""Anchors, and the local variograms around them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lsm._core import defaults, kernel_variogram as fitting, variogram as core
from lsm._inputs.columns import find_columns
from lsm._inputs.data import read_data
from lsm._models.model import Model, optional_spec
from lsm._runtime.checks import positive_number, seed, whole_number
from lsm._runtime.errors import warn
from lsm._runtime.jobs import running
from lsm._runtime.typing import ColumnChoice, Floats, Indices, Table
from lsm._variograms.anchor_fits import AnchorFits
from lsm._variograms.reading import local_settings, measurements, pair_limit, read_anchors


def find_anchors(
    X: Table, *, tiles: int = defaults.TILES, coordinates: ColumnChoice = None, geometry: str = "auto"
) -> Floats:
    """Cut the bounding box of `X` into tiles, and return the centres of those that hold a point.

    On the sphere the box lies about the data's own centre, so neither the date line nor a pole matters.

    Parameters
    ----------
    X
        A table of places.
    tiles
        The number of tiles along each axis.
    coordinates, geometry
        As in `variogram`.

    Returns
    -------
    array of shape (anchors, dimension)
        The anchors' coordinates.

    Examples
    --------
    >>> import lsm
    >>> lsm.find_anchors([[0, 0], [1, 1], [4, 4]], tiles=2)
    array([[1., 1.],
           [3., 3.]])
    """
    columns, places, _ = find_columns(X, coordinates, None, geometry)
    missing = np.isnan(places).any(axis=1)
    with running():
        anchors = core.find_anchors(places[~missing], columns.geometry, whole_number("tiles", tiles))
    if missing.any():
        warn(f"{missing.sum()} of {len(places)} rows have a missing value and were dropped")
    # An array as wide as X is read back in the order of X's columns.
    return anchors[:, np.argsort(columns.coordinates)] if columns.width == anchors.shape[1] else anchors


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LocalVariograms:
    """A directional variogram for each anchor, on cells numbered `ring + n_lags * sector`.

    Attributes
    ----------
    anchors : array (anchors, dimension)
        Their places.
    bandwidth, cutoff, n_angles, n_lags, geometry
        The settings that were used.
    gamma : array (anchors, cells)
        Half the kernel-weighted mean squared difference; 0 in a cell with no weight.
    weights : array (anchors, cells)
        The pairs' total kernel weight over their mean distance.
    lags : array (cells, dimension)
        The pairs' mean lag. On the sphere each anchor has its own, along its east and north, so this and
        the next two have a first axis of anchors.
    distance, pairs : array (cells,)
        The pairs' mean distance and their count.
    effective_points : array (anchors,)
        How many equally weighted points each anchor's kernel is worth.
    share : float
        The share of the pairs that was used: 1, unless there were more than `max_pairs`.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> local = lsm.local_variograms(soil[["x", "y"]], soil["zinc"], bandwidth=800, tiles=2)
    >>> local.gamma.shape
    (4, 64)
    """

    anchors: Floats
    gamma: Floats
    weights: Floats
    lags: Floats
    distance: Floats
    pairs: Indices
    effective_points: Floats
    bandwidth: float
    cutoff: float
    n_angles: int
    n_lags: int
    share: float
    geometry: str
    _coordinate_names: tuple[str, ...]
    _native: core.Local = field(repr=False)

    def fit(
        self, model: Model | None = None, *, n_jobs: int | None = None, progress: bool | str = "auto"
    ) -> AnchorFits:
        """Fit a stationary model to each anchor's variogram.

        Parameters
        ----------
        model
            What it leaves open is fitted. The default is `Exponential() + Nugget()`.
        n_jobs, progress
            The number of threads and the progress bar, as in `Kriging`.

        Returns
        -------
        AnchorFits
            The models. Their `smooth` gives a `ParameterField`.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> local = lsm.local_variograms(soil[["x", "y"]], soil["zinc"], bandwidth=800, tiles=2)
        >>> len(local.fit(lsm.Spherical() + lsm.Nugget()).models)
        4
        """
        with running(n_jobs, progress):
            fits = fitting.fit_anchors(self._native, optional_spec(model))
        return AnchorFits._from_core(fits, self.anchors, self.bandwidth, self._coordinate_names)

    def __repr__(self) -> str:
        anchors, cells = self.gamma.shape
        sampled = f", from a sample of {100 * self.share:.3g} % of the pairs" if self.share < 1 else ""
        return (
            f"<LocalVariograms: {anchors} anchors by {cells} cells, bandwidth {self.bandwidth:.6g}{sampled}>"
        )


def local_variograms(
    X: Table,
    y: Table,
    anchors: Table = None,
    *,
    bandwidth: float,
    tiles: int = defaults.TILES,
    kernel: str = defaults.KERNEL,
    cutoff: float | None = None,
    n_angles: int = defaults.N_ANGLES,
    n_lags: int = defaults.N_LAGS,
    trend: str = "constant",
    coordinates: ColumnChoice = None,
    covariates: ColumnChoice = None,
    geometry: str = "auto",
    quadrature: Table = None,
    max_pairs: float | None = None,
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> LocalVariograms:
    """An empirical variogram around each anchor, in which a pair counts by the kernel weights of its ends.

    Parameters
    ----------
    X
        The coordinates, and any covariates.
    y
        The values. With k columns each row is a curve, or replicates, and may have missing values.
    anchors
        A table of places. By default those of `find_anchors`.
    bandwidth
        The width of the kernel; kilometres on the sphere.
    tiles
        The number of tiles along each axis, for the default anchors.
    kernel
        `"gaussian"`, `"box"`, `"epanechnikov"` or `"constant"`.
    cutoff
        Pairs closer than this are used. By default two bandwidths.
    n_angles, n_lags
        Sectors in a half turn (an even number), and rings of distance.
    trend, coordinates, covariates, geometry, quadrature
        As in `variogram`.
    max_pairs, random_state, n_jobs, progress
        As in `variogram`, but by default every pair is used.

    Returns
    -------
    LocalVariograms
        The variograms. Their `fit` gives a model at each anchor.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> lsm.local_variograms(soil[["x", "y"]], soil["zinc"], bandwidth=800, tiles=2)
    <LocalVariograms: 4 anchors by 64 cells, bandwidth 800>
    """
    settings = local_settings(kernel, cutoff, n_angles, n_lags, pair_limit(max_pairs), seed(random_state))
    bandwidth, tiles = positive_number("bandwidth", bandwidth), whole_number("tiles", tiles)
    with running(n_jobs, progress):
        data = read_data(X, y, coordinates=coordinates, covariates=covariates, geometry=geometry)
        if anchors is None:
            places = core.find_anchors(data.coordinates, data.geometry, tiles)
        else:
            places = read_anchors(anchors, data)
        values = measurements(data, trend, True, quadrature)
        native = core.local_variograms(data.coordinates, data.geometry, values, places, bandwidth, settings)
    # The plane has one grid of lags for all the anchors.
    grids = 0 if data.geometry == "plane" else slice(None)
    found = LocalVariograms(
        anchors=places,
        gamma=native.gamma,
        weights=native.weights,
        lags=native.lags[grids],
        distance=native.distance[grids],
        pairs=native.pairs[grids],
        effective_points=native.effective_points,
        bandwidth=bandwidth,
        cutoff=native.cutoff,
        n_angles=int(n_angles),
        n_lags=int(n_lags),
        share=native.share,
        geometry=data.geometry,
        _coordinate_names=data.columns.coordinate_names,
        _native=native,
    )
    # The fit reads the native copy, so a change to these would go unseen.
    for array in (found.gamma, found.weights, found.lags):
        array.flags.writeable = False
    return found
