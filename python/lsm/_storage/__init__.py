"""Saved models. The format, which later versions must keep reading, is in docs/saved-models.md."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from lsm._core import storage as core
from lsm._runtime.atomic import atomic_write, check_destination
from lsm._runtime.checks import file_name
from lsm._runtime.errors import LsmError
from lsm._storage.document import from_document, to_document
from lsm._storage.layout import DamagedError

if TYPE_CHECKING:
    from lsm._estimators.base import Estimator


def save(estimator: Estimator, path: str | os.PathLike[str]) -> None:
    check_destination(file_name(path))
    content = core.encode(to_document(estimator))
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        file.write(core.header(content))
        file.write(content)


def load(path: str | os.PathLike[str]) -> Estimator:
    """The fitted estimator that its `save` wrote. The file is plain data, so opening it runs no code."""
    failure = f"cannot open {os.fspath(file_name(path))}"
    try:
        with file_name(path).open("rb") as file:
            start = file.read(len(core.SIGNATURE))
            # A foreign file, which may be huge, is read no further.
            content = core.unwrap(start + file.read() if start == core.SIGNATURE else start)
        return from_document(core.decode(content))
    except OSError as error:
        raise LsmError(f"{failure}: {error.strerror or error}") from error
    except LsmError as error:
        raise LsmError(f"{failure}: {error}") from None
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        cause = str(error) if isinstance(error, DamagedError) else repr(error)
        raise LsmError(f"{failure}: it is damaged ({cause}); fit and save the model anew") from error


def is_saved_model(path: str) -> bool:
    """By its name or its first bytes. Only a plain file is looked into, since a pipe can be read but once."""
    file = file_name(path)
    if file.suffix.lower() == ".lsm":
        return True
    if not os.path.isfile(file) or not os.access(file, os.R_OK):
        return False
    with file.open("rb") as stream:
        return stream.read(len(core.SIGNATURE)) == core.SIGNATURE
