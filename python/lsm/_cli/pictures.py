"""Writing the command's pictures."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from lsm._runtime.atomic import atomic_write
from lsm._runtime.errors import LsmError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ENDINGS = (".png", ".svg", ".pdf")


def picture_format(path: str) -> str:
    ending = Path(path).suffix.lower()
    if ending not in ENDINGS:
        raise LsmError(f"cannot write a picture to {path}; end the name in one of {', '.join(ENDINGS)}")
    return ending[1:]


def save_picture(figure: Figure, path: str) -> None:
    with atomic_write(path) as temporary:
        figure.savefig(temporary, format=picture_format(path), dpi=150)
