"""The package's error and warning."""

import os
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_HELD_BACK: ContextVar[list[str] | None] = ContextVar("held_back", default=None)


class LsmError(ValueError):
    """Input that lsm cannot use. The message names the argument, the cause and the cure.

    Examples
    --------
    >>> import lsm
    >>> try:
    ...     lsm.Exponential(scale=0)
    ... except lsm.LsmError as error:
    ...     print(error)
    scale must be positive (at least 1e-100), None or Free(...), not 0
    """


class LsmWarning(UserWarning):
    """lsm went on, but did something that you should know about.

    Examples
    --------
    >>> import warnings
    >>> import lsm
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", lsm.LsmWarning)
    ...     anchors = lsm.find_anchors([[0], [1], [None]])
    >>> caught[0].category.__name__
    'LsmWarning'
    """


@contextmanager
def quietly() -> Iterator[list[str]]:
    """`warn` only adds to the list, in this thread alone: the warning filters belong to all threads."""
    messages: list[str] = []
    token = _HELD_BACK.set(messages)
    try:
        yield messages
    finally:
        _HELD_BACK.reset(token)


def warn(message: str) -> None:
    """Issue an `LsmWarning` that points at the caller's own line."""
    if (messages := _HELD_BACK.get()) is not None:
        messages.append(message)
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
