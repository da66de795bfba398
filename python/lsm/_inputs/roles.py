"""What each column beside the coordinates stands for. All of them travel as columns of floats."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lsm._inputs.classes import class_codes, find_classes, holds_classes, without_blanks
from lsm._inputs.times import as_dates, read_times, times_like
from lsm._runtime.checks import finite_or_missing, floats
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats, Table

if TYPE_CHECKING:
    import pandas as pd

#: The kinds that a setting of that name picks. They follow the covariates proper, in this order.
TRAILING = ("time", "exposure", "trials")
KINDS = ("number", "class", *TRAILING)
#: The exposure or the trials of targets that state none.
ABSENT_SIZE = 1.0


class Encoded(np.ndarray[Any, np.dtype[np.float64]]):
    """Floats that stand for classes or times already, as in `array.view(Encoded)`."""


@dataclass(frozen=True)
class Role:
    #: One of `KINDS`.
    kind: str = "number"
    #: Of a class column, which holds positions among these, and -1 for any other class.
    labels: tuple[str, ...] = ()
    #: Whether a time column holds days since 1970-01-01 UTC.
    dates: bool = False
    #: The dates' time zone, if they had one.
    zone: str | None = None

    @property
    def is_covariate(self) -> bool:
        """Whether the column is one of those in `covariates=`."""
        return self.kind not in TRAILING

    @property
    def is_size(self) -> bool:
        """Whether it is the exposure or the trials, which targets may lack."""
        return self.kind in ("exposure", "trials")

    def read(self, what: str, cells: Any, *, warns: bool = True) -> Floats:
        """Cells of any shape as the floats that stand for them in the data. `what` names them in messages."""
        if isinstance(cells, Encoded):
            return np.asarray(cells)
        if self.kind == "class":
            return class_codes(what, cells, self.labels, warns=warns)
        if self.kind == "time":
            return times_like(what, cells, self.dates, self.zone)
        return finite_or_missing(what, without_blanks(cells))

    def shown(self, values: Floats) -> pd.Index[Any]:
        """A flat column as users know it: classes by name, and dates as dates."""
        import pandas as pd

        if self.kind == "class":
            codes = np.nan_to_num(values, nan=-1).astype(np.int64)
            return pd.CategoricalIndex(pd.Categorical.from_codes(codes, pd.Index(self.labels)))
        return as_dates(values, self.zone) if self.dates else pd.Index(values)


def find_role(what: str, cells: Any, kind: str | None) -> tuple[Role, Floats]:
    """A fitted column's role and its floats. With no `kind`, its cells tell numbers from classes."""
    if kind == "time":
        values, dates, zone = read_times(what, cells)
        return Role(kind, dates=dates, zone=zone), values
    if kind is None and holds_classes(what, cells):
        labels, codes = find_classes(what, cells)
        return Role("class", labels), codes
    role = Role(kind or "number")
    return role, role.read(what, cells)


def without_unused_classes(roles: Sequence[Role], covariates: Floats) -> tuple[tuple[Role, ...], Floats]:
    """Forget the classes that none of these rows has, so that they count as unseen."""
    kept, covariates = list(roles), covariates.copy()
    for index, role in enumerate(roles):
        if role.kind == "class":
            known = ~np.isnan(covariates[:, index])
            used, covariates[known, index] = np.unique(covariates[known, index], return_inverse=True)
            kept[index] = replace(role, labels=tuple(role.labels[int(code)] for code in used))
    return tuple(kept), covariates


def read_censoring(below_limit: Table, above_limit: Table, values: Floats) -> NDArray[np.int8] | None:
    """-1 where the truth lies below the value, 1 where above, and else 0."""
    if below_limit is None and above_limit is None:
        return None
    below, above = _mask("below_limit", below_limit, values), _mask("above_limit", above_limit, values)
    if (both := below & above).any():
        raise LsmError(
            f"row {both.argmax()} is marked in both below_limit and above_limit; y holds one limit for each "
            "row, so mark it in one"
        )
    return np.asarray(above.astype(np.int8) - below.astype(np.int8))


def _mask(name: str, given: Table, values: Floats) -> NDArray[np.bool_]:
    if given is None:
        return np.zeros(len(values), bool)
    if values.shape[1] > 1:
        raise LsmError(f"{name} takes a y of one column, not {values.shape[1]}; fit each column by itself")
    wanted = f"{name} must be True or False for each of X's {len(values)} rows"
    try:
        flags = floats(name, given)
    except LsmError:
        raise LsmError(f"{wanted}, and y holds the limit in the rows that are True") from None
    if flags.shape not in ((len(values),), (len(values), 1)):
        raise LsmError(f"{wanted}, not shape {flags.shape}; y holds the limit in the rows that are True")
    # A row with no value is dropped, whatever its flag.
    flags = np.where(np.isnan(values[:, 0]), 0, flags.ravel())
    if (wrong := ~np.isin(flags, (0, 1))).any():
        raise LsmError(
            f"{wanted}, but row {wrong.argmax()} has {flags[wrong][0]:g}; y holds the limit in the rows that "
            "are True"
        )
    return np.asarray(flags == 1)
