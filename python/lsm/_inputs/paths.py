"""The names of files that are to be read."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from lsm._runtime.checks import file_name
from lsm._runtime.errors import LsmError

PathLike: TypeAlias = str | os.PathLike[str]

#: pyogrio and rasterio take a path for an address, and cut it at these.
_ADDRESS_SIGNS = re.compile(r"[!?#;]")


def existing_file(path: PathLike) -> Path:
    """Check that `path` is a local file, since GDAL and pandas would also fetch an address."""
    file = file_name(path)
    if os.path.isdir(file):
        raise LsmError(f"{file} is a folder; give the name of a file")
    if not os.path.exists(file):
        raise LsmError(f"there is no file {os.fspath(path)}; check its name and folder")
    return file.absolute()


@contextmanager
def plainly_named(file: Path) -> Iterator[Path]:
    """The file under a path that GDAL's wrappers read whole, with its side files, such as a .dbf."""
    if not _ADDRESS_SIGNS.search(str(file)):
        yield file
        return
    with tempfile.TemporaryDirectory() as folder:
        for each in file.parent.iterdir():
            if each.is_file() and each.name.startswith(f"{file.stem}."):
                link = Path(folder, _ADDRESS_SIGNS.sub("_", each.name))
                try:
                    link.symlink_to(each)
                except OSError:
                    shutil.copyfile(each, link)
        yield Path(folder, _ADDRESS_SIGNS.sub("_", file.name))
