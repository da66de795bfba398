"""Ellipses that a user gives, as a table or as matrices."""

from __future__ import annotations

import numpy as np

from lsm._models.azimuth import with_plain_angles
from lsm._models.tables import AXES_COLUMNS
from lsm._runtime.checks import finite_or_missing
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats, Table


def read_ellipses(ellipses: Table, dimension: int) -> list[list[float]]:
    """A row for each: its scales, and then three angles."""
    names = list(AXES_COLUMNS[dimension])
    if hasattr(ellipses, "columns") or hasattr(ellipses, "keys"):
        ellipses = with_plain_angles(ellipses, dimension)
        if missing := [name for name in names if name not in ellipses]:
            raise LsmError(f"ellipses needs the columns {', '.join(names)}, and has no {missing[0]}")
        table = finite_or_missing("ellipses", [list(np.ravel(ellipses[name])) for name in names]).T
        scales, angles = table[:, :dimension], table[:, dimension:]
    else:
        scales, angles = _axes(finite_or_missing("ellipses", ellipses), dimension)
    if not (scales > 0).all() or np.isnan(angles).any():
        raise LsmError("ellipses must have positive scales, and no missing value")
    return [
        [*lengths.tolist(), *turns.tolist(), 0.0, 0.0, 0.0][: dimension + 3]
        for lengths, turns in zip(scales, angles, strict=True)
    ]


def _axes(matrices: Floats, dimension: int) -> tuple[Floats, Floats]:
    """The scales and the angles of each matrix Σ."""
    if matrices.shape[1:] != (dimension, dimension):
        raise LsmError(
            f"ellipses must be a table, or an array of shape (anchors, {dimension}, {dimension}), "
            f"not {matrices.shape}"
        )
    size = np.abs(matrices).max(axis=(1, 2), keepdims=True)
    is_symmetric = (np.abs(matrices - matrices.transpose(0, 2, 1)) <= 1e-8 * size).all()
    if not is_symmetric or not (np.linalg.eigvalsh(matrices) > 0).all():
        raise LsmError(
            "each matrix in ellipses must be symmetric and positive definite, with no missing value"
        )
    squares, vectors = np.linalg.eigh(matrices)
    frames = np.tile(np.eye(3), (len(matrices), 1, 1))
    frames[:, :dimension, :dimension] = vectors
    first, second = frames[:, :, 0], frames[:, :, 1]
    angle = np.arctan2(first[:, 1], first[:, 0])
    dip = np.arctan2(-first[:, 2], np.hypot(first[:, 0], first[:, 1]))
    level = np.column_stack([-np.sin(angle), np.cos(angle), np.zeros(len(angle))])
    roll = np.arctan2((second * np.cross(first, level)).sum(axis=1), (second * level).sum(axis=1))
    return np.sqrt(squares), np.degrees(np.column_stack([angle, dip, roll]))
