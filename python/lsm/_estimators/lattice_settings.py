"""Checks the settings of `LatticeKriging`, and puts them in the native form."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from lsm._core import lattice as core
from lsm._core.kriging import Observations
from lsm._methods.base import Plan
from lsm._models.parameters import Free, to_core
from lsm._runtime.checks import flag, floats, is_number, positive_number, whole_number
from lsm._runtime.errors import LsmError, check_choice
from lsm._runtime.typing import Floats

if TYPE_CHECKING:
    from lsm._estimators.lattice import LatticeKriging

CenterWeight: TypeAlias = float | Free | Sequence[Any] | Callable[[Floats, int], Any] | None

#: The named shapes that take plane coordinates, with how many of them.
PLANE_SHAPES = {"interval": 1, "rectangle": 2, "box": 3, "ring": 2, "cylinder": 3}
PERIODIC = ("ring", "cylinder")


def native_settings(
    estimator: LatticeKriging, data: Observations, dimension: int, plan: Plan
) -> dict[str, Any]:
    expected = PLANE_SHAPES.get(estimator.geometry, dimension)
    if dimension != expected:
        raise LsmError(
            f"geometry={estimator.geometry!r} takes {expected} coordinates, but X gives {dimension}; "
            "pick the columns with coordinates= and covariates="
        )
    check_choice("distance", estimator.distance, ["great-circle", "chordal"])
    scales = estimator.axis_scales
    settings = {
        "periodic": estimator.geometry in PERIODIC,
        "chordal": estimator.distance == "chordal",
        "levels": whole_number("levels", estimator.levels, high=20),
        "nodes": None if estimator.nodes is None else whole_number("nodes", estimator.nodes, low=2),
        "domain": _domain(estimator.domain, dimension),
        "axis_scales": None if scales is None else floats("axis_scales", scales).ravel().tolist(),
        "overlap": positive_number("overlap", estimator.overlap),
        "buffer": None
        if estimator.buffer is None
        else whole_number("buffer", estimator.buffer, low=0, high=1000),
        "level_weights": _level_weights(estimator.level_weights, estimator.nu),
        "noise_ratio": _parameter("noise_ratio", estimator.noise_ratio),
        "normalize": flag("normalize", estimator.normalize),
        "trend": plan.to_core()["trend"],
        "drop_undetermined": plan.drop_undetermined,
    }
    return settings | {"center_weight": _center_weight(estimator.center_weight, settings, data)}


def _parameter(name: str, value: Any) -> dict[str, Any]:
    if not (value is None or is_number(value) or isinstance(value, Free)):
        raise LsmError(f"{name} must be a number, Free(...) or None, not {value!r}")
    return to_core(float(value) if is_number(value) else value)


def _domain(domain: Any, dimension: int) -> list[list[float]] | None:
    if domain is None:
        return None
    corners = floats("domain", domain)
    if corners.shape == (2 * dimension,):
        corners = corners.reshape(2, dimension).T
    if corners.shape != (dimension, 2):
        raise LsmError(
            f"domain must be a (low, high) for each of the {dimension} coordinates, or all the lows and "
            f"then all the highs, not {domain!r}"
        )
    return [list(side) for side in corners.tolist()]


def _level_weights(weights: Any, nu: Any) -> dict[str, Any]:
    if weights is None:
        return {"Smoothness": _parameter("nu", 1.0 if nu is None else nu)}
    if nu is not None:
        raise LsmError("level_weights and nu both set the levels' weights; give only one of them")
    given = floats("level_weights", weights)
    if given.ndim != 1:
        raise LsmError(f"level_weights must have a number for each level, not {weights!r}; or give nu")
    return {"Given": given.tolist()}


def _center_weight(weight: Any, settings: dict[str, Any], data: Observations) -> Any:
    if weight is None:
        return "LongRange"
    if is_number(weight) or isinstance(weight, Free):
        return {"Uniform": _parameter("center_weight", weight)}
    if not callable(weight) and (isinstance(weight, str) or not np.iterable(weight)):
        raise LsmError(
            f"center_weight must be a number, Free(...), a list by level or a function, not {weight!r}"
        )
    levels = core.plan_nodes(settings, data)
    given = [weight(nodes, level) for level, nodes in enumerate(levels)] if callable(weight) else list(weight)
    if len(given) != len(levels):
        raise LsmError(
            f"center_weight has {len(given)} entries; give one for each of the {len(levels)} levels"
        )
    by_node = []
    for level, (nodes, entry) in enumerate(zip(levels, given, strict=True)):
        values = floats("center_weight", entry)
        if values.shape not in ((), (len(nodes),)):
            raise LsmError(
                f"center_weight gives shape {values.shape} for level {level}; "
                f"give one number, or one for each of its {len(nodes)} nodes"
            )
        by_node.append(np.broadcast_to(values, len(nodes)))
    return {"ByNode": np.concatenate(by_node).tolist()}
