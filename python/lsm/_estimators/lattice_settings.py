"""Checks the settings of `LatticeKriging`, and puts them in the native form."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from lsm._core import lattice as core
from lsm._inputs.data import Data
from lsm._models.parameters import Free, parameter
from lsm._runtime.checks import finite_or_missing, flag, floats, is_number, positive_number, whole_number
from lsm._runtime.errors import LsmError, check_choice
from lsm._runtime.typing import Floats, Table

CenterWeight: TypeAlias = float | Free | Sequence[Any] | Callable[[Floats, int], Any] | None
LevelWeights: TypeAlias = Sequence[Any] | Callable[[Floats, int], Any] | None

#: The named shapes that take plane coordinates, with how many of them.
PLANE_SHAPES = {"interval": 1, "rectangle": 2, "box": 3, "ring": 2, "cylinder": 3}
PERIODIC = ("ring", "cylinder")


def native_settings(given: Mapping[str, Any], data: Data) -> core.LatticeSettings:
    """`given` holds the estimator's arguments."""
    geometry, weight, scales = given["geometry"], given["center_weight"], given["axis_scales"]
    expected = PLANE_SHAPES.get(geometry, data.dimension)
    if data.dimension != expected:
        raise LsmError(
            f"geometry={geometry!r} takes {expected} coordinates, but X gives {data.dimension}; "
            "pick the columns with coordinates= and covariates="
        )
    check_choice("distance", given["distance"], ["great-circle", "chordal"])
    is_uniform = weight is None or is_number(weight) or isinstance(weight, Free)
    shares, ratio = given["level_weights"], given["noise_ratio"]
    if shares is not None and given["nu"] is not None:
        raise LsmError("level_weights and nu both set the levels' weights; give only one of them")
    shares_vary = callable(shares) or (
        np.iterable(shares) and not isinstance(shares, str) and any(map(np.iterable, shares))
    )
    if by_gcv := isinstance(ratio, str):
        check_choice("noise_ratio, unless it is a number, Free(...) or None,", ratio, ["gcv"])
    settings = core.LatticeSettings(
        periodic=geometry in PERIODIC,
        chordal=given["distance"] == "chordal",
        levels=whole_number("levels", given["levels"], high=20),
        nodes=None if given["nodes"] is None else whole_number("nodes", given["nodes"], low=2),
        domain=_domain(given["domain"], data.dimension),
        axis_scales=None if scales is None else floats("axis_scales", scales).ravel().tolist(),
        overlap=positive_number("overlap", given["overlap"]),
        buffer=None if given["buffer"] is None else whole_number("buffer", given["buffer"], low=0, high=1000),
        center_weight=parameter("center_weight", weight) if is_uniform else None,
        level_weights=None if shares is None or shares_vary else _level_weights(shares),
        nu=parameter("nu", given["nu"]),
        noise_ratio=None if by_gcv else parameter("noise_ratio", ratio),
        noise_criterion="gcv" if by_gcv else "likelihood",
        normalize=flag("normalize", given["normalize"]),
    )
    if shares_vary:
        settings = settings.with_level_weights(_by_node("level_weights", shares, settings, data))
    return (
        settings
        if is_uniform
        else settings.with_center_weights(_by_node("center_weight", weight, settings, data))
    )


def relative_variances(weights: Table, y: Table) -> Floats:
    given = finite_or_missing("weights", weights)
    if given.shape != np.shape(y)[:1]:
        raise LsmError(f"weights must have one number for each row of y, not shape {given.shape}")
    if (given < 1e-50).any():
        raise LsmError("weights must be positive; drop the rows that are to count for nothing")
    return 1 / given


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


def _level_weights(weights: Any) -> list[float]:
    given = floats("level_weights", weights)
    if given.ndim != 1:
        raise LsmError(f"level_weights must have a number for each level, not {weights!r}; or give nu")
    return list(given)


def _by_node(name: str, weight: Any, settings: core.LatticeSettings, data: Data) -> list[float]:
    if not callable(weight) and (isinstance(weight, str) or not np.iterable(weight)):
        raise LsmError(f"{name} must be a number, Free(...), a list by level or a function, not {weight!r}")
    levels = settings.plan_nodes(data.coordinates, data.geometry)
    given = [weight(nodes, level) for level, nodes in enumerate(levels)] if callable(weight) else list(weight)
    if len(given) != len(levels):
        raise LsmError(f"{name} has {len(given)} entries; give one for each of the {len(levels)} levels")
    by_node = []
    for level, (nodes, entry) in enumerate(zip(levels, given, strict=True)):
        values = floats(name, entry)
        if values.shape not in ((), (len(nodes),)):
            raise LsmError(
                f"{name} gives shape {values.shape} for level {level}; "
                f"give one number, or one for each of its {len(nodes)} nodes"
            )
        by_node.append(np.broadcast_to(values, len(nodes)))
    return list(np.concatenate(by_node).tolist())
