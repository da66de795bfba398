"""What the command says: results on standard output, and everything else on standard error."""

from __future__ import annotations

import io
import json
import math
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from lsm._runtime.errors import LsmWarning

_PYTHON_ASIDE = re.compile(r""" \(in Python, (?:'[^']*'|"[^"]*"|[^()])*\)""")
_PYTHON_SETTING = re.compile(
    r"""(?:transform=BoxCox\(|BoxCox\()?\b(shift|trend|neighbors|geometry|response)=["']?([-+.\w]*\w)["']?(\)?)"""
)
#: Settings that a message names with no value. In quotes, they are a column's name.
_PYTHON_NAME = re.compile(
    r"(?<= )(?:(?:exposure|trials)=(?=$|[ ;,])|(?:min_points|min_pairs|error_variance)(?=$|[ ;=]))"
)


def prepare_streams() -> None:
    """A pipe gets UTF-8, and no terminal fails on a letter that it lacks."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


class Console:
    def __init__(self) -> None:
        self.warnings: list[str] = []
        self._quiet = False

    @contextmanager
    def listening(self, *, quiet: bool) -> Iterator[None]:
        """Show each warning once, on one line."""
        self._quiet = quiet
        with warnings.catch_warnings():
            warnings.simplefilter("always", LsmWarning)
            warnings.showwarning = lambda message, *_, **__: self.warn(str(message))
            yield

    def note(self, text: str) -> None:
        line = for_the_command(text)
        # The readers repeat their warnings among their notes.
        if not self._quiet and line.removesuffix(".") not in self.warnings:
            print(line, file=sys.stderr, flush=True)

    def warn(self, text: str) -> None:
        line = for_the_command(text)
        if line not in self.warnings:
            self.warnings.append(line)
            print(f"lsm: warning: {line}", file=sys.stderr, flush=True)

    def error(self, text: str) -> None:
        print(f"lsm: error: {for_the_command(text)}", file=sys.stderr, flush=True)

    def print_json(self, result: Mapping[str, Any]) -> None:
        print(json.dumps(_plain({**result, "warnings": self.warnings}), indent=2, allow_nan=False))


@contextmanager
def counting(label: str, total: int, *, shown: bool) -> Iterator[Callable[[int], object]]:
    """On a terminal, one bar over many native calls, in place of theirs. Yields the way to advance it."""
    if not (shown and sys.stderr.isatty()):
        yield lambda _: None
        return
    from tqdm import tqdm

    from lsm._runtime.jobs import running

    with running(progress=False), tqdm(desc=label, total=total, leave=False, delay=1, unit_scale=True) as bar:
        yield bar.update


def for_the_command(text: str) -> str:
    """A message of the library's on one line, with flags in place of Python's keywords."""

    def flag(match: re.Match[str]) -> str:
        return f"--{match[1]} {match[2]}" + ("" if "BoxCox(" in match[0] else match[3])

    line = " ".join(_PYTHON_SETTING.sub(flag, _PYTHON_ASIDE.sub("", text)).split())
    line = re.sub(r"\btile_(size|points)\b", r"--tile-\1", line)
    line = _PYTHON_NAME.sub(lambda name: "--" + name[0].replace("_", "-").rstrip("="), line)
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in line)


def print_table(rows: Sequence[Mapping[str, Any]]) -> None:
    """Aligned columns: text to the left and numbers to the right."""
    columns = []
    for name, first in rows[0].items():
        cells = [name, *(f"{row[name]:.5g}" if isinstance(first, float) else str(row[name]) for row in rows)]
        width = max(map(len, cells))
        columns.append([cell.ljust(width) if isinstance(first, str) else cell.rjust(width) for cell in cells])
    for line in zip(*columns, strict=True):
        print("  ".join(line).rstrip())


def _plain(value: Any) -> Any:
    """JSON has no NaN and no infinity, so they become null."""
    if isinstance(value, Mapping):
        return {str(name): _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    return _plain(value.tolist()) if hasattr(value, "tolist") else str(value)
