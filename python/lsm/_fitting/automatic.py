"""The automatic fit of a model to a variogram, and the choice of a model for kriging."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lsm._core import automatic as core
from lsm._core.kriging import Observations
from lsm._fitting.coregionalization import check_pairs
from lsm._models.coregionalization import Coregionalization
from lsm._models.families import FAMILIES
from lsm._models.model import Model, Nugget, Structure, check_model, combine
from lsm._runtime.checks import is_number, whole_number
from lsm._runtime.errors import LsmError, check_choice, warn
from lsm._runtime.typing import Floats
from lsm._variograms.results import LagClasses, VariogramMap, _Variogram

_WEIGHTS = {
    "pairs/distance": "pairs_over_distance",
    "pairs/distance^2": "pairs_over_distance_squared",
    "pairs": "pairs",
    "cressie": "cressie",
}
_PARSIMONY = 0.2
_STOPS = {
    "small_gradient": "the gradient is zero within the bounds",
    "small_decrease": "the cost stopped falling",
    "small_step": "the trust region shrank to nothing",
    "max_iterations": "max_iterations was reached",
}


@dataclass(frozen=True, kw_only=True)
class FitReport:
    """How a fit to a variogram went. Costs are `½ Σ w (γ − γ̂)²`, with weights that sum to one.

    Attributes
    ----------
    cost, unpruned_cost
        The cost of the model, and the cost before any structure was dropped.
    history
        The cost by iteration, from the winning start. It rises only where structures were dropped.
    converged, reason
        Whether the search ended by itself, and why it stopped.
    dropped
        The families of the structures that were pruned.
    on_bounds
        The parameters that ended on a bound, other than variances at their lowest.
    """

    cost: float
    unpruned_cost: float
    history: tuple[float, ...] = field(repr=False)
    converged: bool
    reason: str
    dropped: tuple[str, ...]
    on_bounds: tuple[str, ...]


def fit_variogram(
    sample: _Variogram,
    model: Model | None,
    *,
    weights: str | None,
    prune: float,
    keep: Any,
    algorithm: str,
    effort: int,
    max_iterations: int,
) -> Model | Coregionalization:
    """`_Variogram.fit`, which describes the settings."""
    if weights is None:
        weights = "pairs/distance^2" if isinstance(sample, VariogramMap) else "pairs/distance"
    check_choice("weights", weights, _WEIGHTS)
    check_choice("algorithm", algorithm, ["goulard-voltz", "cholesky"])
    if not is_number(prune):
        raise LsmError(f"prune must be a share of the variance such as 0.05, or 0 for none, not {prune!r}")
    candidates = _default_candidates() if model is None else check_model(model)
    settings = {
        "weighting": _WEIGHTS[weights],
        "prune": float(prune),
        "parsimony": _PARSIMONY if model is None and prune else 0.0,
        "effort": whole_number("effort", effort, low=0, high=1000),
        "max_iterations": whole_number("max_iterations", max_iterations),
        **_read_keep(keep, candidates),
    }
    classes, spec = sample._classes(), candidates._to_spec()
    if classes.names is None:
        found, report = _to_core(classes).fit(spec, settings)
        return Model._from_core(found)._with(fit_report=_read_report(report))
    check_pairs(classes.pairs.sum(axis=0), classes.names)
    found, report = _to_core(classes).fit_coregionalization(spec, algorithm.replace("-", "_"), settings)
    return Coregionalization._from_core(found, classes.names, _read_report(report))


def choose_model(
    coordinates: Floats,
    residuals: Floats,
    model: Model | None,
    geometry: str,
    *,
    error_variance: Floats | None = None,
    seed: int = 0,
) -> Model:
    """A model that kriges the residuals well. Their columns, if they have any, are replicates."""
    count = len(coordinates)
    errors = np.zeros(count) if error_variance is None else error_variance
    observations = Observations(
        coordinates, geometry, residuals.reshape(count, -1), np.empty((count, 0)), errors
    )
    return Model._from_core(
        core.choose_model(observations, None if model is None else model._to_spec(), seed)
    )


def _default_candidates() -> Model:
    families = [structure["family"] for structure in core.default_candidates()["structures"]]
    return combine(tuple(FAMILIES[family]() for family in families), None)


def _read_keep(keep: Any, model: Model) -> dict[str, Any]:
    positions: list[int] = []
    keep_nugget = False
    for term in keep if np.iterable(keep) and not isinstance(keep, str) else [keep]:
        if term is Nugget or isinstance(term, Nugget):
            keep_nugget = found = model.nugget != 0
        else:
            matches = [k for k, structure in enumerate(model.structures) if _names(term, k, structure)]
            positions, found = positions + matches, bool(matches)
        if not found:
            raise LsmError(
                f"keep names {getattr(term, '__name__', term)!r}, which is no term of {model!r}; "
                "give classes such as lsm.Nugget, or positions in the model's structures"
            )
    return {"keep": positions, "keep_nugget": keep_nugget}


def _names(term: Any, position: int, structure: Structure) -> bool:
    return bool(term == position) if is_number(term) else term is type(structure) or structure == term


def _to_core(classes: LagClasses) -> core.Classes:
    size = 1 if classes.names is None else len(classes.names)
    if np.shape(classes.gamma) != np.shape(classes.pairs):
        raise LsmError(
            f"gamma must have the shape of pairs, {classes.pairs.shape}, not {classes.gamma.shape}"
        )
    gamma, pairs = (
        np.asarray(table, float).reshape(-1, size, size) for table in (classes.gamma, classes.pairs)
    )
    lags = None if classes.lags is None else np.asarray(classes.lags, float)
    distance = np.asarray(classes.distance, float)
    return core.Classes(
        distance, gamma, pairs, classes.dimension, classes.geometry, lags, classes.group.tolist()
    )


def _read_report(report: dict[str, Any]) -> FitReport:
    converged = report["stop"] != "max_iterations"
    if not converged:
        warn("the fit reached max_iterations before it converged; raise it, or fit fewer structures")
    return FitReport(
        cost=report["cost"],
        unpruned_cost=report["unpruned_cost"],
        history=tuple(report["history"]),
        converged=converged,
        reason=_STOPS[report["stop"]],
        dropped=tuple(report["dropped"]),
        on_bounds=tuple(report["on_bounds"]),
    )
