"""What every plot shares."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from lsm._runtime.errors import LsmError

# Tick labels of five digits or more need room.
_LONG_NUMBERS = 10_000


def axes_or_new(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def literal(text: Any) -> str:
    """A user's text, with dollar signs that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def as_map(ax: Axes, names: tuple[Any, ...]) -> Axes:
    """Equal axes, labelled by the coordinates' names."""
    ax.set_aspect("equal")
    ax.set(xlabel=literal(names[0]), ylabel=literal(names[1]))
    if max(map(abs, ax.get_xlim())) >= _LONG_NUMBERS:
        # Projected coordinates read best in full, and so many digits would run together.
        ax.locator_params(axis="x", nbins=3)
        ax.ticklabel_format(useOffset=False, scilimits=(-5, 8))
    return ax


def add_color_bar(ax: Axes, colors: ScalarMappable, label: Any) -> None:
    """A labelled bar as tall as the map itself."""
    ax.figure.colorbar(colors, cax=ax.inset_axes((1.03, 0.0, 0.04, 1.0)), label=literal(label))


def require(name: str, value: object, kind: type, maker: str) -> None:
    if not isinstance(value, kind):
        raise LsmError(f"{name} must be a result of {maker}, not {type(value).__name__}")
