"""The kernel-variogram method."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from lsm._core import kernel_variogram as core
from lsm._inputs.data import Data
from lsm._methods.base import Fit, Method, Plan
from lsm._models.field import ParameterField
from lsm._models.model import Model
from lsm._runtime.checks import flag, positive_number, whole_number
from lsm._runtime.errors import check_choice
from lsm._runtime.typing import Table
from lsm._variograms.anchor_fits import AnchorFits, model_spec
from lsm._variograms.reading import (
    lag_grid_settings,
    optional_length,
    pair_limit,
    read_anchors,
    read_quadrature,
)

_TRIAL_FIELDS = ("bandwidth", "smoothing", "isotropic", "trend", "nugget_floor", "rmse", "crps")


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
        leaves them wholly open. Without this, intervals tend to be too narrow.
    max_pairs : float, "auto" or None
        With more near pairs than this, the variograms use a sample of the points. "auto" is 50 pairs for
        each point, or 10 million if that is more. None uses every pair.
    """

    def __init__(
        self,
        *,
        bandwidth: float | None = None,
        smoothing: float | str | None = None,
        tiles: int = 12,
        anchors: Table = None,
        n_angles: int = 8,
        n_lags: int = 8,
        kernel: str = "gaussian",
        cutoff: float | None = None,
        average: str = "log",
        folds: int = 5,
        scoring: str = "crps",
        calibrate: bool = True,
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

    def _fit(self, data: Data, model: Model | None, plan: Plan, quadrature: Table = None) -> Fit:
        """`quadrature` weighs the columns of curves."""
        anchors = None if self.anchors is None else read_anchors(self.anchors, data)
        weights = read_quadrature(quadrature, data)
        settings = self._to_core(plan) | {"quadrature": None if weights is None else weights.tolist()}
        found = core.fit(data.to_core(), model_spec(model), settings, anchors)
        plan = replace(
            plan,
            trend=_trend_name(found["kriging"]["trend"]),
            trend_estimate=found["kriging"]["trend_estimate"],
            radius=found["bandwidth"],
        )
        fits = AnchorFits._from_core(found["fits"], found["anchors"], data.columns.coordinate_names)
        trials = [trial | {"trend": _trend_name(trial["trend"])} for trial in found["trials"]]
        attributes = {
            "bandwidth_": found["bandwidth"],
            "smoothing_": found["smoothing"],
            "trend_": plan.trend,
            "anchor_fits_": fits.table,
            "cv_results_": {name: [trial[name] for trial in trials] for name in _TRIAL_FIELDS},
        }
        return Fit(ParameterField(found["field"]), plan, attributes, self._describe(found, fits))

    def _to_core(self, plan: Plan) -> dict[str, Any]:
        check_choice("average", self.average, ["log", "matrix"])
        check_choice("scoring", self.scoring, ["crps", "rmse"])
        smoothing: Any = "Auto"
        if isinstance(self.smoothing, str):
            check_choice("smoothing, unless it is a length,", self.smoothing, ["anchors"])
            smoothing = "Anchors"
        elif self.smoothing is not None:
            smoothing = {"Width": positive_number("smoothing", self.smoothing)}
        variograms = lag_grid_settings(self.kernel, self.cutoff, self.n_angles, self.n_lags)
        is_auto = isinstance(self.max_pairs, str) and self.max_pairs == "auto"
        pairs = {"max_pairs": None, "seed": plan.seed} if is_auto else pair_limit(self.max_pairs, plan.seed)
        return {
            "bandwidth": optional_length("bandwidth", self.bandwidth),
            "smoothing": smoothing,
            "average": self.average,
            "trend": {"auto": "Auto", "local": "Local"}.get(str(plan.trend))
            or {"Given": plan.to_core()["trend"]},
            "tiles": whole_number("tiles", self.tiles),
            "variograms": variograms | pairs,
            "folds": whole_number("folds", self.folds, low=2),
            "scoring": self.scoring,
            "calibrate": flag("calibrate", self.calibrate),
        }

    def _describe(self, found: dict[str, Any], fits: AnchorFits) -> list[tuple[str, str]]:
        def length(name: str) -> str:
            is_chosen = getattr(self, name) is None and found["trials"]
            return f"{name} {found[name]:.4g}" + (" (cross-validated)" if is_chosen else "")

        method = f"kernel variograms with {length('bandwidth')} and {length('smoothing')}"
        if found["isotropic"]:
            method += "; isotropic, which predicted better"
        if found["share"] < 1:
            method += f"; from a sample of {100 * found['share']:.3g} % of the pairs"
        anchors = f"{len(fits.anchors)}"
        # A nugget of zero is an answer, not a limit.
        if held := sum(bounds not in ("", "nugget low") for bounds in fits.on_bounds):
            anchors += f"; {held} with a parameter on a bound (see anchor_fits_)"
        if failed := np.count_nonzero(~fits.converged):
            anchors += f"; {failed} with no fit, left out of the field"
        lines = [("Method", method), ("Anchors", anchors)]
        factor, floor = found["variance_factor"], found["nugget_floor"]
        changes = [f"nugget at least {100 * floor:.0f} % of the variance"] if floor else []
        changes += [f"variances multiplied by {factor:.3g}"] if factor != 1 else []
        return lines + ([("Calibration", "; ".join(changes))] if changes else [])


def _trend_name(trend: str | dict[str, Any]) -> str | float:
    """From the native `Trend` to the name, or the known mean, that `trend=` takes."""
    return trend.lower() if isinstance(trend, str) else trend.get("Known", "local")
