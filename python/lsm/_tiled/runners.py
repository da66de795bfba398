"""Where tiles are fitted and kept: in this process, on this machine's disk, or on a Dask cluster.

A runner holds values, and hands out handles to them. Functions get the values behind the handles.
"""

from __future__ import annotations

import os
import shutil
import tempfile
import time
import uuid
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeAlias

from lsm._grids.lazy import unique
from lsm._runtime.atomic import WriteError
from lsm._runtime.errors import LsmError
from lsm._runtime.extras import require
from lsm._runtime.jobs import active_client, report, running
from lsm._tiled.late_task import LateTask

#: A function, and the handle of its one argument.
Call: TypeAlias = tuple[Callable[[Any], Any], Any]
_GONE = (
    "the tiles were on a Dask cluster that is now closed or restarted; fit again, and next time "
    "save the model, or compute its lazy grids, while the cluster runs"
)


class Runner:
    """Does everything at once, in this process. A handle is the value itself."""

    def hold(self, function: Callable[..., Any], *handles: Any) -> Any:
        """A handle to the function's result."""
        return function(*handles)

    def hold_partitions(self, partitions: Sequence[Any]) -> list[Any]:
        """A handle to each of Dask's delayed values."""
        return [self.hold(partial(each.compute, scheduler="synchronous")) for each in partitions]

    def results(self, calls: Sequence[Call], label: str = "") -> list[Any]:
        """The results themselves. With a label, there is a progress bar."""
        return [function(handle) for function, handle in calls]

    def wait(self, handles: Sequence[Any]) -> None:
        """Return when the values have been made."""

    def batch(self, rows: int, row_bytes: int) -> int:
        """How many of the rows to put in one call."""
        return max(rows, 1)

    def delayed(self, handle: Any) -> Any:
        """The value as a part of a Dask graph."""
        return require("dask", "a lazy grid").delayed(handle, name=unique("tile"), traverse=False)


class OnDisk(Runner):
    """Works in this process, and keeps each value in a temporary file."""

    def __init__(self) -> None:
        self._folder = _Folder()

    def hold(self, function: Callable[..., Any], *handles: Any) -> Any:
        return _File(self._folder, function(*(handle.read() for handle in handles)))

    def results(self, calls: Sequence[Call], label: str = "") -> list[Any]:
        return [function(handle.read()) for function, handle in calls]

    def delayed(self, handle: Any) -> Any:
        return require("dask", "a lazy grid").delayed(handle.read, name=unique("tile"))()


class _Folder:
    """Unlike a `TemporaryDirectory`, it goes with its last reference and gives no warning."""

    def __init__(self) -> None:
        with _writing_tiles():
            self.name = tempfile.mkdtemp(prefix="lsm-tiles-")
        weakref.finalize(self, _remove, shutil.rmtree, self.name, os.getpid())


class _File:
    """The file lasts as long as this object, and the folder as long as any of its files."""

    def __init__(self, folder: _Folder, value: Any) -> None:
        self._folder, self._path = folder, os.path.join(folder.name, uuid.uuid4().hex)
        weakref.finalize(self, _remove, os.remove, self._path, os.getpid())
        with _writing_tiles(), open(self._path, "wb") as file:
            require("cloudpickle", "keeping tiles on disk").dump(value, file, protocol=5)

    def __getstate__(self) -> dict[str, Any]:
        return {"_path": self._path}

    def read(self) -> Any:
        with open(self._path, "rb") as file:
            return require("cloudpickle", "keeping tiles on disk").load(file)


@contextmanager
def _writing_tiles() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WriteError(
            f"cannot write the tiles' temporary files in {tempfile.tempdir or 'any folder'}: "
            f"{error.strerror or error}; set the variable TMPDIR to a folder with more room"
        ) from error


def _remove(remove: Callable[[str], None], path: str, owner: int) -> None:
    if os.getpid() == owner:
        with suppress(OSError):
            remove(path)


class OnCluster(Runner):
    """A handle is a future. Nothing is scattered, so Dask can make again whatever a lost worker held."""

    # Dask warns of larger tasks.
    _TASK_BYTES = 4 * 10**6
    _FEWEST_ROWS = 5000

    def __init__(self, client: Any) -> None:
        self._client = client

    def hold(self, function: Callable[..., Any], *handles: Any) -> Any:
        name = getattr(getattr(function, "func", function), "__name__", "tile").strip("_")
        with self._explained():
            return self._client.submit(partial(_on_worker, function), *handles, key=unique(name))

    def hold_partitions(self, partitions: Sequence[Any]) -> list[Any]:
        with self._explained():
            return list(self._client.compute(list(partitions)))

    def results(self, calls: Sequence[Call], label: str = "") -> list[Any]:
        futures = [self.hold(function, handle) for function, handle in calls]
        with self._explained():
            try:
                while label and {future.status for future in futures} in (
                    {"pending"},
                    {"pending", "finished"},
                ):
                    report(label, sum(future.done() for future in futures), len(futures))
                    time.sleep(0.1)
                return list(self._client.gather(futures))
            except BaseException:
                # A traceback would keep the futures, and so the work, alive.
                for future in futures:
                    future.release()
                raise

    def wait(self, handles: Sequence[Any]) -> None:
        with self._explained():
            require("distributed", "a cluster").wait(handles)

    def batch(self, rows: int, row_bytes: int) -> int:
        with self._explained():
            threads = sum(self._client.nthreads().values())
        return max(min(max(-(-rows // max(threads, 1)), self._FEWEST_ROWS), self._TASK_BYTES // row_bytes), 1)

    def delayed(self, handle: Any) -> Any:
        from dask.highlevelgraph import HighLevelGraph

        with self._explained():
            name = unique("tile")
        layer = LateTask(name, lambda: (_refuse_closed,) if self._is_closed else (_same, handle))
        graph = HighLevelGraph({name: layer}, {name: set()})
        return require("dask.delayed", "a lazy grid").Delayed(name, graph)

    @property
    def _is_closed(self) -> bool:
        return self._client.status in ("closing", "closed")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from concurrent.futures import CancelledError

        if self._is_closed:
            _refuse_closed()
        try:
            yield
        except require("distributed", "a cluster").KilledWorker as error:
            raise LsmError(
                "each worker that took up one task died, most likely for lack of memory; "
                "use a smaller tile_points, or give each worker more memory or fewer threads"
            ) from error
        except CancelledError as error:
            raise LsmError(_GONE) from error


def _refuse_closed() -> None:
    raise LsmError(_GONE)


def _same(value: Any) -> Any:
    return value


def _on_worker(function: Callable[..., Any], *values: Any) -> Any:
    with running(progress=False):
        return function(*values)


def choose_runner(*, fits_in_memory: bool) -> Runner:
    if (client := active_client()) is not None:
        return OnCluster(client)
    return Runner() if fits_in_memory else OnDisk()
