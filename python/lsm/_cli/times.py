"""The times that --times asks for."""

from __future__ import annotations

import re
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from lsm._cli.inputs import Layout
from lsm._inputs.roles import Role
from lsm._inputs.times import as_dates
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats
from lsm.io._dates import is_date, read_dates

#: With no --times, a grid is made for each of the data's times if there are no more than this.
_FEW = 50
_MOST = 100_000
_UNITS = {
    "s|secs?|seconds?": "seconds",
    "mins?|minutes?": "minutes",
    "h|hrs?|hours?": "hours",
    "|d|days?": "days",
    "w|weeks?": "weeks",
    "mo|months?": "months",
    "y|yrs?|years?": "years",
}


def wanted_times(options: Namespace, layout: Layout) -> Floats | None:
    """Those of --times, rising and on the data's scale, or `None` if it was not given."""
    given, step = getattr(options, "times", None), getattr(options, "time_step", None)
    if step is not None and not any(".." in text for text in given or ()):
        raise LsmError("--time-step is the step of a range; add --times FIRST..LAST")
    if given is None:
        return None
    if (index := layout.columns.index_of("time")) is None:
        raise LsmError("--times needs a model with a time; name the table's column of times with --time")
    role, own, found = layout.columns.roles[index], data_times(layout), []
    items = [each.strip() for text in given for each in ([text] if is_date(text) else text.split(","))]
    ends = [item.split("..") for item in items if item and item.lower() != "all"]
    # One date that shows the order of day and month settles it for all.
    moments = iter(_read([text for each in ends for text in each], role, options.date_order))
    for each in ends:
        first, *rest = (next(moments) for _ in each)
        found.append(_range(first, rest[-1], step, role, own) if rest else np.array([first]))
    found += [own] * any(item.lower() == "all" for item in items)
    if not found:
        raise LsmError("--times is empty; give one time or several, FIRST..LAST, or all")
    return np.unique(np.concatenate(found))


def data_times(layout: Layout) -> Floats:
    return np.unique(layout.covariates[:, layout.columns.index_of("time")])


def default_times(layout: Layout) -> Floats | None:
    """The data's own, or `None` for a model with no time."""
    if layout.columns.index_of("time") is None:
        return None
    if len(times := data_times(layout)) > _FEW:
        raise LsmError(
            f"the data have {len(times):,} different times; say which you want with --times, as a list, as "
            "FIRST..LAST with a --time-step, or as all"
        )
    return times


def _read(texts: list[str], role: Role, order: str | None) -> Floats:
    if role.dates:
        moments = (
            read_dates(texts, order, lambda _, problem: LsmError(f"--times: {problem}")) if texts else []
        )
        return np.array([float(role.read("--times", moment)) for moment in moments])
    try:
        if np.isfinite(numbers := np.array(texts, np.float64)).all():
            return numbers
    except ValueError:
        pass
    raise LsmError(f"the data's times are numbers, so --times takes numbers too, not {','.join(texts)!r}")


def _range(first: float, last: float, typed: str | None, role: Role, own: Floats) -> Floats:
    if last < first:
        raise LsmError("a range in --times runs backwards; write it as FIRST..LAST")
    size, unit = _usual_step(own, role) if typed is None else _step(typed, role)
    days = {
        "seconds": 1 / 86_400,
        "minutes": 1 / 1440,
        "hours": 1 / 24,
        "weeks": 7,
        "months": 28,
        "years": 365,
    }
    if (count := (last - first) / (size * days.get(unit, 1))) > _MOST:
        raise LsmError(
            f"--times asks for about {count:.3g} times, past the limit of {_MOST:,}; raise --time-step"
        )
    if not role.dates:
        return first + size * np.arange(np.floor(count + 1e-9) + 1)
    start = as_dates(np.array([first]), role.zone)[0]
    steps: list[dict[str, Any]] = [{unit: size * index} for index in range(int(count) + 2)]
    if unit in ("seconds", "minutes", "hours"):
        moments = pd.DatetimeIndex([start + pd.Timedelta(**each) for each in steps])
    else:
        # By the calendar and the clock, across months of any length and changes to summer time.
        keeps_end = unit in ("months", "years") and start.is_month_end and _are_month_ends(own, role)
        steps = [each | {"day": 31} for each in steps] if keeps_end else steps
        clock = pd.DatetimeIndex([start.tz_localize(None) + pd.DateOffset(**each) for each in steps])
        moments = clock.tz_localize(
            role.zone, ambiguous=np.ones(len(clock), bool), nonexistent="shift_forward"
        )
    times = role.read("--times", moments)
    return times[times <= last]


def _step(typed: str, role: Role) -> tuple[float, str]:
    number, word = re.findall(r"([\d.]*) ?(.*)", typed.strip().lower())[0]
    unit = next((name for pattern, name in _UNITS.items() if re.fullmatch(pattern, word)), None)
    size = float(number or 1) if re.fullmatch(r"(\d+\.?\d*|\.\d+)?", number) else 0.0
    is_whole = unit not in ("months", "years") or size.is_integer()
    if unit is None or not size or not is_whole or (word and not role.dates):
        examples = "30min, 6h, 7d, 1mo or 1y" if role.dates else "0.5, in the units of the data's times"
        raise LsmError(f"--time-step takes a positive step such as {examples}, not {typed!r}")
    return size, unit


def _usual_step(own: Floats, role: Role) -> tuple[float, str]:
    if len(own) < 2:
        raise LsmError("the data have only one time, so a range needs --time-step")
    step = float(np.quantile(np.diff(own), 0.5, method="lower"))
    if not role.dates:
        return step, "days"
    months = round(step / 30.44)
    is_on_one_day = np.ptp(as_dates(own, role.zone).day) == 0 or _are_month_ends(own, role)
    if months and abs(step - 30.44 * months) < 2.5 and is_on_one_day:
        return months, "months"
    seconds = max(round(step * 86_400), 1)
    return (seconds // 86_400, "days") if seconds % 86_400 == 0 else (seconds, "seconds")


def _are_month_ends(times: Floats, role: Role) -> bool:
    return bool(as_dates(times, role.zone).is_month_end.all())
