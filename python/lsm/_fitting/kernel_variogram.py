"""The kernel-variogram method."""

from __future__ import annotations

from lsm._core import defaults, estimators as core
from lsm._fitting.base import Method
from lsm._inputs.data import Data
from lsm._runtime.checks import flag, whole_number
from lsm._runtime.errors import check_choice
from lsm._runtime.typing import Table
from lsm._variograms.reading import (
    local_settings,
    optional_length,
    pair_limit,
    read_anchors,
)


class KernelVariogram(Method):
    """Fit a variogram around each anchor, and smooth the parameters into a field.

    This is the method of Fouedjio, Desassis and Rivoirard (2016). The bandwidth, the smoothing and the
    estimator's `trend`, where left open, are chosen by cross-validation, and so is isotropy where the model
    has `scale=None`. The default model is `Exponential() + Nugget()`.

    The fitted estimator gains `bandwidth_`, `smoothing_`, `trend_`, `anchor_fits_` (a table with a row for
    each anchor) and `cv_results_` (the settings that were tried, with their `rmse` and `crps`).

    Parameters
    ----------
    bandwidth : float, optional
        The width of the kernel around an anchor; kilometres on the sphere.
    smoothing : float or "anchors", optional
        The width of the average between anchors. "anchors" takes the one that best predicts each anchor's
        standard deviation from the others'.
    tiles : int
        Tiles along each axis, with an anchor in each that holds a point.
    anchors : table, optional
        Anchors to use instead.
    n_angles, n_lags, kernel, cutoff
        As in `local_variograms`.
    average : "log" or "matrix"
        As in `ParameterField.from_anchors`.
    folds : int
        Folds of the cross-validation, each of which refits everything. With as many as there are points, it
        leaves one out at a time. No more than 3,000 points are held out in all.
    scoring : "crps" or "rmse"
        What it minimises. The squared error is nearly blind to a variance that changes over space.
    calibrate : bool
        Whether it also sets a floor for the nugget and a common factor of the variances, where the model
        leaves them wholly open. Without this, intervals tend to be too narrow. With no bandwidth, smoothing
        or cutoff given, it also tells a change of sill from a change of scale where the data allow.
    max_pairs : float, "auto" or None
        With more near pairs than this, the variograms use a sample of the points. "auto" is 50 pairs for
        each point, or 10 million if that is more. None uses every pair.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> method = lsm.KernelVariogram(bandwidth=800, smoothing=500, tiles=3)
    >>> lsm.Lsm(method=method).fit(soil[["x", "y"]], soil["zinc"]).bandwidth_
    800.0
    """

    def __init__(
        self,
        *,
        bandwidth: float | None = None,
        smoothing: float | str | None = None,
        tiles: int = defaults.TILES,
        anchors: Table = None,
        n_angles: int = defaults.N_ANGLES,
        n_lags: int = defaults.N_LAGS,
        kernel: str = defaults.KERNEL,
        cutoff: float | None = None,
        average: str = defaults.AVERAGE,
        folds: int = defaults.FOLDS,
        scoring: str = defaults.SCORING,
        calibrate: bool = defaults.CALIBRATE,
        max_pairs: float | str | None = "auto",
    ) -> None:
        self.bandwidth = bandwidth
        self.smoothing = smoothing
        self.tiles = tiles
        self.anchors = anchors
        self.n_angles = n_angles
        self.n_lags = n_lags
        self.kernel = kernel
        self.cutoff = cutoff
        self.average = average
        self.folds = folds
        self.scoring = scoring
        self.calibrate = calibrate
        self.max_pairs = max_pairs

    def _to_core(self, data: Data) -> core.Method:
        check_choice("average", self.average, ["log", "matrix"])
        check_choice("scoring", self.scoring, ["crps", "rmse"])
        smoothing = self.smoothing
        if isinstance(smoothing, str):
            check_choice("smoothing, unless it is a length,", smoothing, ["anchors"])
        is_auto = isinstance(self.max_pairs, str) and self.max_pairs == "auto"
        max_pairs = None if is_auto else pair_limit(self.max_pairs)
        return core.Method.kernel_variogram(
            bandwidth=optional_length("bandwidth", self.bandwidth),
            smoothing=smoothing if isinstance(smoothing, str) else optional_length("smoothing", smoothing),
            tiles=whole_number("tiles", self.tiles),
            anchors=None if self.anchors is None else read_anchors(self.anchors, data),
            geometry=data.geometry,
            variograms=local_settings(self.kernel, self.cutoff, self.n_angles, self.n_lags, max_pairs),
            average=self.average,
            folds=whole_number("folds", self.folds, low=2),
            scoring=self.scoring,
            calibrate=flag("calibrate", self.calibrate),
        )
