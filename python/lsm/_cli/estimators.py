"""From options to an estimator."""

from __future__ import annotations

import ast
import math
import re
from argparse import Namespace
from typing import Any

import lsm
from lsm._cli.parser import flag
from lsm._cli.words import METHODS
from lsm._estimators.base import Estimator
from lsm._estimators.view import fitting_method
from lsm._inputs.roles import TRAILING
from lsm._models.families import FAMILIES
from lsm._models.model import Model, Nugget
from lsm._runtime.errors import LsmError
from lsm.io import Samples

_MODELS: dict[str, Any] = {name.lower(): family for name, family in FAMILIES.items()} | {"nugget": Nugget}
_WORDS = {"none": None, "true": True, "false": False, "inf": math.inf}
_POWERS = {"box-cox": None, "log": 0.0, "sqrt": 0.5}
#: The options of a search neighbourhood, each with its name in `Neighborhood`.
_SEARCH = {"search_radius": "radius", "per_sector": "per_sector", "min_points": "min_points"}
_SPACE_TIME = ("SumMetric", "ProductSum", "Separable")
#: What else a model or a setting may call.
_CLASSES = {
    name.lower(): name for name in ("Free", "BoxCox", "NormalScore", "Azimuth", "Neighborhood", *_SPACE_TIME)
}


def default_method(options: Namespace) -> str:
    """For one column of numbers: `auto`, unless an option is one that only `lsm` takes."""
    return "auto" if takes_options("auto", options) else "lsm"


def takes_options(method: str, options: Namespace) -> bool:
    estimator = _plain_estimator(method)
    own, inner = _setting_names(estimator)
    return set(_wishes(options)) <= own and set(map(_setting_name, options.set or ())) <= own | inner


def _plain_estimator(method: str) -> Any:
    kind, variant = METHODS[method]
    return getattr(lsm, kind)(**({} if variant is None else {"method": variant}))


def _setting_names(estimator: Estimator) -> tuple[set[str], set[str]]:
    """The estimator's own, and its fitting method's."""
    fitter = fitting_method(estimator)
    return set(estimator.get_params(deep=False)), set(() if fitter is None else fitter.get_params(deep=False))


def make_estimator(method: str, options: Namespace, samples: Samples) -> Any:
    estimator = _plain_estimator(method)
    roles = {name: column for name in TRAILING if (column := getattr(samples, name)) is not None}
    wishes, known = _wishes(options) | roles, estimator.get_params(deep=False)
    for name in wishes:
        if name not in known:
            flags = [name, *_SEARCH] if name == "neighbors" else [name]
            typed = next(flag(each) for each in flags if getattr(options, each) is not None)
            other = ": the value holds classes" if method == "classifier" else ", or use --method lsm"
            raise LsmError(f"--method {method} takes no {typed}; leave it out{other}")
    estimator.set_params(
        coordinates=list(samples.coordinates),
        covariates=list(samples.covariates) or None,
        geometry=options.geometry or samples.geometry,
        random_state=options.seed or 0,
        **wishes,
    )
    for setting in options.set or ():
        _apply(estimator, method, setting, is_default=not options.method)
    return estimator


def _wishes(options: Namespace) -> dict[str, Any]:
    wishes = {
        "model": read_model(options.model),
        "trend": None if options.trend is None else _word_or_value(options.trend),
        "neighbors": _neighbors(options),
        "exact": options.exact,
        "response": None if options.response == "auto" else options.response,
    }
    wishes = {name: value for name, value in wishes.items() if value is not None}
    if options.transform in _POWERS:
        wishes["transform"] = lsm.BoxCox(_POWERS[options.transform], shift=options.shift or 0.0)
    elif options.shift is not None:
        raise LsmError("--shift belongs to a transform; add --transform box-cox")
    elif options.transform is not None:
        wishes["transform"] = lsm.NormalScore() if options.transform == "normal-score" else None
    return wishes


def _neighbors(options: Namespace) -> Any:
    count = None if options.neighbors is None else _word_or_value(options.neighbors)
    search = {key: value for name, key in _SEARCH.items() if (value := getattr(options, name)) is not None}
    if not search:
        return count
    try:
        return lsm.Neighborhood(None if count in ("all", "auto") else count, **search)
    except LsmError as error:
        flags = {"count": "--neighbors", **{key: flag(name) for name, key in _SEARCH.items()}}
        raise LsmError(
            re.sub(rf"\b({'|'.join(flags)})\b=?", lambda word: flags[word[1]], str(error))
        ) from None


def _setting_name(setting: str) -> str:
    return setting.partition("=")[0].strip().replace("-", "_").removeprefix("method__")


def _apply(estimator: Estimator, method: str, setting: str, *, is_default: bool) -> None:
    """Set one of the estimator's settings, or else one of its fitting method's."""
    name, (_, has_value, text) = _setting_name(setting), setting.partition("=")
    if not has_value:
        raise LsmError(f"--set takes NAME=VALUE, such as levels=4, not {setting!r}")
    own, inner = _setting_names(estimator)
    if name not in (known := own | inner):
        problem = f"--method {method} has no setting {name!r}; it has {', '.join(sorted(known))}"
        if is_default and method == "lsm":
            further = ", ".join(sorted(_setting_names(_plain_estimator("auto"))[0] - known))
            problem += f". An option that auto lacks selects lsm; auto also has {further}"
        raise LsmError(problem)
    value = read_model(text) if name == "model" else _word_or_value(text)
    estimator.set_params(**{name if name in own else f"method__{name}": value})


def _word_or_value(text: str) -> Any:
    word = text.strip()
    return word if word.replace("-", "").isalpha() and word.lower() not in _WORDS else _read(word)


def read_model(text: str | None) -> Any:
    """A model as Python writes it. A family's bare name gains a nugget."""
    if text is None:
        return None
    name = text.strip().lower()
    if kind := next((each for each in _SPACE_TIME if each.lower() == name.replace("-", "")), None):
        return getattr(lsm, kind)()
    model = _MODELS[name]() + Nugget() if name in _MODELS and name != "nugget" else _read(text)
    if not isinstance(model, Model) and type(model).__name__ not in _SPACE_TIME:
        raise LsmError(f"{text!r} is no model; give a sum of {', '.join(FAMILIES)} or Nugget")
    return model


def _read(text: str) -> Any:
    """Numbers, lists, `Free` and models, from Python's syntax but without running it."""
    try:
        return _value(ast.parse(text.strip(), mode="eval").body)
    except LsmError:
        raise
    except (SyntaxError, TypeError, ValueError, RecursionError) as error:
        reason = error.msg if isinstance(error, SyntaxError) else str(error).replace(".__init__", "")
        raise LsmError(
            f"cannot read {text!r} ({reason}); write a number, a list, or a model such as "
            "'Spherical(sill=0.6, scale=900) + Nugget(0.05)'"
        ) from None


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value):
            return value
        case ast.Name(word) if word.lower() in _WORDS:
            return _WORDS[word.lower()]
        case ast.Name(word):
            return _MODELS[word.lower()]() if word.lower() in _MODELS else word
        case ast.UnaryOp(ast.USub(), operand):
            return -_value(operand)
        case ast.Tuple(items) | ast.List(items):
            return tuple(map(_value, items))
        case ast.BinOp(left, ast.Add(), right):
            return _value(left) + _value(right)
        case ast.Call(ast.Name(word), arguments, keywords):
            make = (
                getattr(lsm, _CLASSES[word.lower()])
                if word.lower() in _CLASSES
                else _MODELS.get(word.lower())
            )
            if make is None:
                raise ValueError(f"the families are {', '.join(FAMILIES)} and Nugget")
            return make(*map(_value, arguments), **{str(each.arg): _value(each.value) for each in keywords})
    raise ValueError("it holds more than plain values")
