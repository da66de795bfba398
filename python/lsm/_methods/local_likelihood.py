"""The local-likelihood method."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lsm._core import likelihood as core
from lsm._inputs.data import Data
from lsm._methods.base import Fit, Method, Plan
from lsm._methods.ellipses import read_ellipses
from lsm._methods.likelihood import default_model, limits
from lsm._models.families import Exponential, model_from_core
from lsm._models.field import ParameterField
from lsm._models.model import Model, Nugget
from lsm._models.tables import parameter_row
from lsm._runtime.checks import whole_number
from lsm._runtime.errors import check_choice
from lsm._runtime.typing import Floats, Table
from lsm._variograms.reading import optional_length, read_anchors

if TYPE_CHECKING:
    import pandas as pd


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

    def _fit(self, data: Data, model: Model | None, plan: Plan) -> Fit:
        vary = list(self.vary) if np.iterable(self.vary) and not isinstance(self.vary, str) else [self.vary]
        for name in vary:
            check_choice("each name in vary", name, ["sill", "nugget", "nu"])
        if model is None:
            model = default_model() if "nu" in vary else Exponential() + Nugget()
        plan = replace(plan, trend="linear" if plan.trend == "auto" else plan.trend, trend_estimate="Global")
        settings = {
            "radius": optional_length("radius", self.radius),
            "tiles": None if self.tiles is None else whole_number("tiles", self.tiles),
            "smoothing": optional_length("smoothing", self.smoothing),
            "ellipses": None if self.ellipses is None else read_ellipses(self.ellipses, data.dimension),
            "vary": vary,
            "seed": plan.seed,
        }
        given = None if self.anchors is None else read_anchors(self.anchors, data)
        field, anchors, (fits, radius, smoothing, trials) = core.fit_locally(
            data.to_core(), model._to_spec(), plan.to_core(), settings, given
        )
        attributes = {
            "radius_": radius,
            "smoothing_": smoothing,
            "anchor_fits_": _table(data, anchors if given is None else given, fits, radius is not None),
            "cv_results_": {name: [trial[name] for trial in trials] for name in ("radius", "crps")},
        }
        method = "local likelihood" if self.ellipses is None else "given ellipses"
        if radius is not None:
            method += f", radius {radius:.4g}" + (" (cross-validated)" if trials else "")
        method += f", smoothing {smoothing:.4g}" + (
            f"; varying {' and '.join(map(str, vary))}" if vary else ""
        )
        notes = [("Method", method), ("Anchors", _describe_anchors(fits))]
        return Fit(ParameterField(field), replace(plan, radius=radius), attributes, notes)


def _table(data: Data, anchors: Floats, fits: list[dict[str, Any]], has_radius: bool) -> pd.DataFrame:
    import pandas as pd

    def row(fit: dict[str, Any]) -> dict[str, Any]:
        model = fit["model"] and model_from_core(fit["model"])
        return ({"points": fit["points"]} if has_radius else {}) | parameter_row(model, data.dimension)

    parts = [pd.DataFrame(anchors, columns=list(data.columns.coordinate_names)), pd.DataFrame(map(row, fits))]
    if any(fit["model"] for fit in fits):
        outcomes = [(fit["log_likelihood"], fit["converged"], ", ".join(fit["bounds"])) for fit in fits]
        parts.append(pd.DataFrame(outcomes, columns=["log_likelihood", "converged", "on_bounds"]))
    return pd.concat(parts, axis=1)


def _describe_anchors(fits: list[dict[str, Any]]) -> str:
    counts = [fit["points"] for fit in fits if fit["model"]]
    if not counts:
        return f"{len(fits)}"
    text = f"{len(fits)}, with {min(counts):,} to {max(counts):,} points each"
    if held := sum(bool(limits(fit["bounds"])) for fit in fits):
        text += f"; {held} with a parameter on a bound (see anchor_fits_)"
    if len(counts) < len(fits):
        text += f"; {len(fits) - len(counts)} with no fit, left out of the field"
    return text
