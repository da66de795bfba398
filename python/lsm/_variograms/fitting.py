"""The automatic fit of a model to a variogram."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from lsm._core import automatic as core
from lsm._models.coregionalization import Coregionalization
from lsm._models.families import model_from_core, structure_of
from lsm._models.fit_report import FitReport
from lsm._models.model import Model, Nugget, Structure, combine, optional_spec
from lsm._runtime.checks import is_number, whole_number
from lsm._runtime.errors import LsmError, check_choice, warn
from lsm._runtime.typing import Floats, Indices

_WEIGHTS = {
    "pairs/distance": "pairs_over_distance",
    "pairs/distance^2": "pairs_over_distance_squared",
    "pairs": "pairs",
    "cressie": "cressie",
}


@dataclass(frozen=True, eq=False)
class LagClasses:
    """What a fit needs of a variogram or a map: flat arrays over the classes that hold a pair."""

    distance: Floats
    lags: Floats | None
    gamma: Floats
    pairs: Indices
    group: Indices
    variance: float | Floats
    dimension: int
    geometry: str
    names: tuple[Any, ...] | None


def fit_variogram(
    classes: LagClasses,
    model: Model | None,
    *,
    weights: str,
    prune: float,
    keep: Any,
    algorithm: str,
    effort: int,
    max_iterations: int,
) -> Model | Coregionalization:
    """`_Variogram.fit`, which describes the settings."""
    check_choice("weights", weights, _WEIGHTS)
    check_choice("algorithm", algorithm, ["goulard-voltz", "cholesky"])
    if not is_number(prune):
        raise LsmError(f"prune must be a share of the variance such as 0.05, or 0 for none, not {prune!r}")
    spec = optional_spec(model)
    positions, keep_nugget = _read_keep(keep, _default_candidates() if model is None else model)
    settings = core.FitSettings(
        weighting=_WEIGHTS[weights],
        prune=float(prune),
        keep=positions,
        keep_nugget=keep_nugget,
        effort=whole_number("effort", effort, low=0, high=1000),
        max_iterations=whole_number("max_iterations", max_iterations),
    )
    if classes.names is None:
        found, report = _to_core(classes).fit(spec, settings)
        return model_from_core(found)._with(fit_report=_read_report(report))
    core.check_pairs(classes.pairs.sum(axis=0, dtype=np.float64), list(map(repr, classes.names)))
    several, report = _to_core(classes).fit_coregionalization(spec, algorithm.replace("-", "_"), settings)
    return Coregionalization._from_core(several, classes.names, _read_report(report))


def _default_candidates() -> Model:
    return combine(tuple(map(structure_of, core.default_families())), None)


def _read_keep(keep: Any, model: Model) -> tuple[list[int], bool]:
    """The positions of the structures to keep, and whether to keep the nugget."""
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
    return positions, keep_nugget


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


def _read_report(report: core.FitReport) -> FitReport:
    if not report.converged:
        warn("the fit reached max_iterations before it converged; raise it, or fit fewer structures")
    return FitReport(
        cost=report.cost,
        unpruned_cost=report.unpruned_cost,
        history=tuple(report.history),
        converged=report.converged,
        reason=report.reason,
        dropped=tuple(report.dropped),
        on_bounds=tuple(report.on_bounds),
    )
