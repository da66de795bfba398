"""Writing a file so that an earlier one stays whole until the new one is complete."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lsm._runtime.errors import LsmError


class WriteError(LsmError, OSError):
    """A file could not be written."""


def check_destination(path: str | os.PathLike[str]) -> Path:
    """Return the file that `path` leads to, or refuse it if it cannot be written."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if not os.path.isdir(target.parent):
        problem = f"the folder {target.parent} does not exist; create it first"
    elif os.path.exists(target) and not target.is_file():
        problem = "it is a folder or a device; give the name of a file"
    elif not os.access(target.parent, os.W_OK) or (os.path.exists(target) and not os.access(target, os.W_OK)):
        problem = "it is write-protected; choose another place"
    else:
        return target
    raise WriteError(f"cannot write {os.fspath(path)}: {problem}")


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary file beside `path`, and rename it to `path` if the block succeeds.

    Close the temporary file within the block. Its name ends in `.part`, so tell the writer the format.
    """
    target = check_destination(path)
    temporary = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
    try:
        # Unlike mkstemp, this gives the permissions of any other new file.
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        # There may be no earlier file, and some file systems have no permissions.
        with suppress(OSError):
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except LsmError:
        raise
    except OSError as error:
        kept = "; the earlier file is unchanged" if os.path.exists(target) else ""
        raise WriteError(f"cannot write {os.fspath(path)}: {error.strerror or error}{kept}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()
