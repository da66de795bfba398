"""How messages name a table's rows, columns and options."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from lsm._runtime.errors import LsmError, warn


class Origin:
    """Where a table came from, which decides how a guard names a cell and what cure it offers.

    This one is a table in memory, whose rows count from 0.
    """

    #: Whether numbers such as -9999 are to be taken as measurements.
    keeps_codes = False

    def error(self, message: str, *, row: int | None = None, column: str | None = None) -> LsmError:
        return LsmError(self._placed(message, row, column))

    def caution(self, message: str, *, row: int | None = None, column: str | None = None) -> None:
        """Warn of a reading that could be wrong."""
        warn(self._placed(message, row, column))

    def note(self, sentence: str) -> None:
        """Record what deserves no warning, if there is anywhere to show it."""

    def naming(self, rows: Collection[int]) -> str:
        return listed_rows(rows)

    def report_code(self, finding: str, code: float, is_certain: bool, rows: list[int], column: str) -> None:
        self.caution(
            f"{finding} ({listed_rows(rows)}). It was read as a measurement; if it is none, make it NaN",
            column=column,
        )

    def leaving_out(self, rows: Collection[int]) -> str:
        return f"drop {'it' if len(rows) == 1 else 'them'}"

    def third_coordinate(self, column: str) -> str:
        return f"add {quoted(column)} to the coordinates"

    def as_time(self, column: str) -> str:
        return f"map in space and time with time={quoted(column)} in AutoKriging, Lsm or Kriging"

    def two_coordinates(self, names: list[str]) -> str:
        return f"pass coordinates={names}"

    def exchanging(self, names: list[str]) -> str:
        return "exchange them"

    def _placed(self, message: str, row: int | None, column: str | None) -> str:
        return message if column is None else f"column {quoted(column)}: {message}"


def option(name: str, value: object) -> str:
    """Spell an option for both the command and Python."""
    flag = "--" + name.replace("_", "-")
    if value is True:
        return f"{flag} (in Python, {name}=True)"
    typed = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    if not typed.replace(".", "").replace(",", "").replace("+", "").replace("-", "").isalnum():
        typed = repr(typed)
    return f"{flag}{'=' if typed.startswith('-') else ' '}{typed} (in Python, {name}={value!r})"


def quoted(cell: object) -> str:
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Iterable[object], limit: int = 20) -> str:
    shown = [quoted(item) if isinstance(item, str) else str(item) for item in items]
    more = f" and {len(shown) - limit:,} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + more


def listed_rows(numbers: Collection[object]) -> str:
    return f"row{'s' * (len(numbers) > 1)} {listed(numbers, 8)}"


def point_text(point: Iterable[float]) -> str:
    return f"({', '.join(f'{each:.7g}' for each in point)})"


def one_line(error: BaseException) -> str:
    return " ".join(str(error).split()) or type(error).__name__
