"""What each part of a saved model may hold, so that a damaged one is refused as it is opened.

A layout is a test of one value, a dict of the keys that must be there, a list with the layout of every
item, a tuple of alternatives, or else the value itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any


class DamagedError(ValueError):
    """The content is not what `save` writes."""


def require(condition: object, problem: str) -> None:
    if not condition:
        raise DamagedError(problem)


def check(value: Any, layout: Any, name: str) -> None:
    if isinstance(layout, dict) and isinstance(value, dict):
        for key, inner in layout.items():
            require(key in value, f"{name} lacks {key}")
            check(value[key], inner, key)
    else:
        require(_fits(value, layout), f"{name} cannot be {value!r:.60}")


def _fits(value: Any, layout: Any) -> bool:
    if callable(layout):
        return bool(layout(value))
    if isinstance(layout, tuple):
        return any(_fits(value, alternative) for alternative in layout)
    if isinstance(layout, list):
        return isinstance(value, list) and all(_fits(item, layout[0]) for item in value)
    if isinstance(layout, dict):
        return isinstance(value, dict) and all(k in value and _fits(value[k], v) for k, v in layout.items())
    return type(value) is type(layout) and bool(value == layout)


def _a(kind: type) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, kind)


def _within(low: float, high: float, kind: type[float] = float) -> Callable[[Any], bool]:
    return lambda value: type(value) is kind and low <= value <= high


def _is_finite_throughout(value: Any) -> bool:
    if isinstance(value, dict | list):
        return all(map(_is_finite_throughout, value.values() if isinstance(value, dict) else value))
    return not isinstance(value, float) or math.isfinite(value)


_LARGEST, _SMALLEST = math.nextafter(math.inf, 0), math.nextafter(0, 1)
_TEXT, _FLAG, _MAP = _a(str), _a(bool), _a(dict)
_NUMBER, _VARIANCE, _POSITIVE = (_within(low, _LARGEST) for low in (-_LARGEST, 0, _SMALLEST))
_POWER, _COUNT, _SEED = _within(-5, 5), _within(0, 2**40, int), _within(0, 2**64, int)
_FLOATS = {"shape": [_COUNT], "float64": _a(bytes)}

_FAMILY = (_TEXT, {"Custom": {"values": [_NUMBER], "highest_dimension": (None, _COUNT)}})
_STRUCTURE = {
    "family": _FAMILY,
    "sill": _VARIANCE,
    "anisotropy": {"scales": [_within(_SMALLEST, math.inf)], "angles": [_NUMBER]},
    "shape": _NUMBER,
}
_MODEL = {"structures": [_STRUCTURE], "nugget": _VARIANCE}
FIELD = {
    "geometry": ("plane", "sphere"),
    "dimension": (1, 2, 3),
    "varying": [{"sill_factor": _VARIANCE, "nugget_factor": _VARIANCE, "surface": _is_finite_throughout}],
    "constant": _MODEL,
}
COREGIONALIZATION = {"structures": [{"structure": _STRUCTURE, "sills": [[_NUMBER]]}], "nugget": [[_NUMBER]]}
_TREND = ("Constant", "Linear", "Quadratic", {"Known": _NUMBER})
_KRIGING = {
    "trend": (*_TREND, {"Local": {"radius": _POSITIVE}}),
    "drop_undetermined": _FLAG,
    "trend_estimate": _TEXT,
    "neighbors": ("Auto", "All", {"Nearest": _COUNT}),
    "exact": _FLAG,
}
_BOX_COX = (None, {"lambda": _POWER, "shift": _NUMBER, "center": _POSITIVE, "bias": ("exact", "taylor")})

DOCUMENT = {
    "estimator": _TEXT,
    "data": {
        "geometry": ("plane", "sphere"),
        "coordinates": _FLOATS,
        "values": _FLOATS,
        "covariates": _FLOATS,
        "error_variance": (None, _FLOATS),
    },
    "table": {
        "input_positions": [_COUNT],
        "column_count": _COUNT,
        "column_names": (None, [_TEXT]),
        "crs": (None, _TEXT),
        "value_name": _TEXT,
        "value_labels": (None, {"type": "tuple"}),
        "row_positions": {"shape": [_COUNT], "int64": _a(bytes)},
        "row_count": _COUNT,
    },
    "predictor": _MAP,
    "fit_report": (None, {"type": "FitReport"}),
    "settings": _MAP,
    "results": _MAP,
    "notes": [[_TEXT]],
}

#: What only the native module reads, it also checks.
PREDICTORS = {
    "kriging": {
        "covariance": ({"Stationary": _MODEL}, {"Field": FIELD}),
        "settings": _KRIGING,
        "box_cox": _BOX_COX,
        "variance_shares": (None, [_VARIANCE]),
        "seed": _SEED,
    },
    "cokriging": {
        "model": COREGIONALIZATION,
        "variables": {"type": "tuple"},
        "settings": {"kriging": _KRIGING, "means": (None, [_NUMBER])},
        "box_cox": (None, [_BOX_COX]),
        "seed": _SEED,
    },
    "bayesian": {
        "model": {"nugget": _MAP},
        "exact": _FLAG,
        "settings": {
            "trend": _TREND,
            "drop_undetermined": _FLAG,
            "shift": _NUMBER,
            "priors": _MAP,
            "seed": _SEED,
        },
        "posterior": {
            "names": [_TEXT],
            "parameters": [[_NUMBER]],
            "lambdas": [[_POWER]],
            "weights": [[_VARIANCE]],
            "variances": [[_VARIANCE]],
            "effective_sample_size": _VARIANCE,
            "log_ratios": [[_within(-math.inf, _LARGEST)]],
        },
    },
    "tiled": {
        "space": ("plane", "sphere", "ring"),
        "center": [_NUMBER],
        **dict.fromkeys(["low", "high", "reach", "band"], _FLOATS),
        "count": _COUNT,
        "tiles": [{"estimator": _TEXT}],
    },
    "lattice": {
        "exact": _FLAG,
        "known_errors": _FLAG,
        "seed": _SEED,
        "plan": _is_finite_throughout,
        "terms": {"trend": _TREND, "design": _is_finite_throughout},
        "parameters": {"center_weights": [_POSITIVE], "level_weights": [_VARIANCE], "noise_ratio": _POSITIVE},
        "process_variance": _VARIANCE,
        "coefficients": {"data": [_NUMBER]},
        "trend_roots": {"data": [_NUMBER]},
        "box_cox": _BOX_COX,
    },
}
