"""The package's error and warning."""

import os
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep
_QUIET = ContextVar("quiet", default=False)


class LsmError(ValueError):
    """Input that lsm cannot use. The message names the argument, the cause and the cure."""


class LsmWarning(UserWarning):
    """lsm went on, but did something that you should know about."""


@contextmanager
def quietly() -> Iterator[None]:
    """No `warn` in the block, for this thread alone: the warning filters belong to all threads."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def warn(message: str) -> None:
    """Issue an `LsmWarning` that points at the caller's own line."""
    if _QUIET.get():
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LsmWarning, stacklevel=level)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Fail, with the valid names, unless `value` is one of them."""
    if not isinstance(value, str) or value not in choices:
        raise LsmError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
