"""The values that the command's options take."""

from __future__ import annotations

import argparse
import math
import re

#: Each name that --method takes, with its estimator and that estimator's own `method`.
METHODS = {
    "auto": ("AutoKriging", None),
    "lsm": ("Lsm", None),
    "joint": ("Lsm", "joint"),
    "kernel-variogram": ("Lsm", "kernel-variogram"),
    "local-likelihood": ("Lsm", "local-likelihood"),
    "kriging": ("Kriging", None),
    "reml": ("Kriging", "reml"),
    "ml": ("Kriging", "ml"),
    "bayesian": ("BayesianKriging", None),
    "lattice": ("LatticeKriging", None),
    "cokriging": ("Cokriging", None),
    "functional": ("FunctionalKriging", None),
    "classifier": ("KrigingClassifier", None),
}


def number(text: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is no number; write it like 2.5")


def spacing(text: str) -> float | list[float]:
    steps = [number(word) for word in text.split()]
    return steps[0] if len(steps) == 1 else steps


def numbers(text: str) -> list[float]:
    return [number(word) for word in text.replace(",", " ").split()]


def block(text: str) -> str | float | list[float]:
    return "cell" if text.strip().lower() in ("cell", "cells") else spacing(text.replace(",", " "))


def rows(text: str) -> list[int]:
    if not re.fullmatch(r"\s*\d+(\s*,\s*\d+)*\s*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is no list of rows; write it like 2,17")
    return [int(word) for word in text.split(",")]


def separator(text: str) -> str:
    return "\t" if text in ("tab", r"\t") else text


def methods(text: str) -> list[str]:
    return [method(name) for name in text.split(",")]


def method(text: str) -> str:
    name = text.strip().lower().replace("_", "-")
    if name not in METHODS:
        raise argparse.ArgumentTypeError(f"there is no method {text!r}; there are {', '.join(METHODS)}")
    return name
