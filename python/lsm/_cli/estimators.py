"""From options to an estimator."""

from __future__ import annotations

import ast
import math
from argparse import Namespace
from typing import Any

import lsm
from lsm._cli.parser import METHODS
from lsm._estimators.base import Estimator
from lsm._estimators.view import fitting_method
from lsm._models.families import FAMILIES
from lsm._models.model import Model, Nugget
from lsm._models.parameters import Free
from lsm._runtime.errors import LsmError
from lsm.io import Samples

_MODELS: dict[str, Any] = {name.lower(): family for name, family in FAMILIES.items()} | {"nugget": Nugget}
_WORDS = {"none": None, "true": True, "false": False, "inf": math.inf}
_POWERS = {"box-cox": None, "log": 0.0, "sqrt": 0.5}


def make_estimator(method: str, options: Namespace, samples: Samples) -> Estimator:
    kind, variant = METHODS[method]
    estimator: Estimator = getattr(lsm, kind)(**({} if variant is None else {"method": variant}))
    wishes = _wishes(options)
    if "model" in wishes and kind == "LatticeKriging":
        raise LsmError("--method lattice takes no --model; leave it out, or choose another method")
    estimator.set_params(
        coordinates=list(samples.coordinates),
        covariates=list(samples.covariates) or None,
        geometry=options.geometry or samples.geometry,
        random_state=options.seed or 0,
        **wishes,
    )
    for setting in options.set or ():
        _apply(estimator, method, setting)
    return estimator


def _wishes(options: Namespace) -> dict[str, Any]:
    wishes = {
        "model": read_model(options.model),
        "trend": None if options.trend is None else _word_or_value(options.trend),
        "neighbors": None if options.neighbors is None else _word_or_value(options.neighbors),
        "exact": options.exact,
    }
    if options.transform in _POWERS:
        wishes["transform"] = lsm.BoxCox(_POWERS[options.transform], shift=options.shift or 0.0)
    elif options.shift is not None:
        raise LsmError("--shift belongs to a transform; add --transform box-cox")
    return {name: value for name, value in wishes.items() if value is not None}


def _apply(estimator: Estimator, method: str, setting: str) -> None:
    """Set one of the estimator's settings, or else one of its fitting method's."""
    name, has_value, text = setting.partition("=")
    name = name.strip().replace("-", "_").removeprefix("method__")
    if not has_value:
        raise LsmError(f"--set takes NAME=VALUE, such as levels=4, not {setting!r}")
    own = list(estimator.get_params(deep=False))
    fitter = fitting_method(estimator)
    inner = [] if fitter is None else list(fitter.get_params(deep=False))
    if name not in own + inner:
        raise LsmError(f"--method {method} has no setting {name!r}; it has {', '.join(sorted(own + inner))}")
    value = read_model(text) if name == "model" else _word_or_value(text)
    estimator.set_params(**{name if name in own else f"method__{name}": value})


def _word_or_value(text: str) -> Any:
    word = text.strip()
    return word if word.replace("-", "").isalpha() and word.lower() not in _WORDS else _read(word)


def read_model(text: str | None) -> Model | None:
    """A model as Python writes it. A family's bare name gains a nugget."""
    if text is None:
        return None
    name = text.strip().lower()
    model = _MODELS[name]() + Nugget() if name in _MODELS and name != "nugget" else _read(text)
    if not isinstance(model, Model):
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
            make = (_MODELS | {"free": Free, "boxcox": lsm.BoxCox}).get(word.lower())
            if make is None:
                raise ValueError(f"the families are {', '.join(FAMILIES)} and Nugget")
            return make(*map(_value, arguments), **{str(each.arg): _value(each.value) for each in keywords})
    raise ValueError("it holds more than plain values")
