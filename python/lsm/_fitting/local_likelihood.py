"""The local-likelihood method."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from lsm._core import estimators as core
from lsm._fitting.base import Method
from lsm._fitting.ellipses import read_ellipses
from lsm._inputs.data import Data
from lsm._runtime.checks import whole_number
from lsm._runtime.errors import check_choice
from lsm._runtime.typing import Table
from lsm._variograms.reading import optional_length, read_anchors


class LocalLikelihood(Method):
    """Fit a stationary model around each anchor by restricted likelihood, and average the fits.

    This is the method of Risser and Calder (2017). The ellipse always changes over space; the sill,
    the nugget and `nu` are then fitted to all the data, unless `vary` names them. The default model
    is `Exponential() + Nugget()`, and the estimator's `trend="auto"` means linear.

    The fitted estimator gains `radius_`, `smoothing_`, `anchor_fits_` (a table with a row for each
    anchor, and its count of `points`) and `cv_results_` (the radii that were tried, with their `crps`).

    Parameters
    ----------
    radius : float, optional
        An anchor's fit uses the points closer than this; kilometres on the sphere. By default it is
        chosen by cross-validation.
    tiles : int, optional
        Tiles along each axis, with an anchor in each that holds a point. By default a tile has about
        60 points, and there are at most 64.
    anchors : table, optional
        Anchors to use instead.
    smoothing : float, optional
        The width of the average between anchors; by default half the least distance between two.
    vary : sequence of str
        Any of `"sill"`, `"nugget"` and `"nu"`. With `"nu"`, the default model is a Matérn.
    ellipses : array or DataFrame, optional
        One for each of `anchors`, in place of fitted ones: an array of matrices Σ, or a table with
        the scale and angle columns that `parameters` returns.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> method = lsm.LocalLikelihood(radius=1500, tiles=2)
    >>> len(lsm.Lsm(method=method).fit(soil[["x", "y"]], soil["zinc"]).anchor_fits_)
    4
    """

    def __init__(
        self,
        *,
        radius: float | None = None,
        tiles: int | None = None,
        anchors: Table = None,
        smoothing: float | None = None,
        vary: Sequence[str] = (),
        ellipses: Table = None,
    ) -> None:
        self.radius = radius
        self.tiles = tiles
        self.anchors = anchors
        self.smoothing = smoothing
        self.vary = vary
        self.ellipses = ellipses

    def _to_core(self, data: Data) -> core.Method:
        vary: list[Any] = (
            list(self.vary) if np.iterable(self.vary) and not isinstance(self.vary, str) else [self.vary]
        )
        for name in vary:
            check_choice("each name in vary", name, ["sill", "nugget", "nu"])
        return core.Method.local_likelihood(
            radius=optional_length("radius", self.radius),
            tiles=None if self.tiles is None else whole_number("tiles", self.tiles),
            anchors=None if self.anchors is None else read_anchors(self.anchors, data),
            geometry=data.geometry,
            smoothing=optional_length("smoothing", self.smoothing),
            vary=vary,
            ellipses=None if self.ellipses is None else read_ellipses(self.ellipses, data.dimension),
        )
