"""Threads, the progress bar and Dask's say in both, for work in the native module."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np

from lsm._core import job
from lsm._runtime.checks import whole_number
from lsm._runtime.errors import LsmError

# A larger n_jobs is taken for a mistake.
_MOST_THREADS = 1024
# The native module reports ten times a second; work that ends within one shows no bar.
_QUIET_REPORTS = 10
_SETTINGS: ContextVar[tuple[int | None, bool | str]] = ContextVar("settings", default=(None, "auto"))


class _Bar:
    def __init__(self) -> None:
        self._bar: Any = None
        self._stage: tuple[str, int] | None = None
        self._reports = 0

    def __call__(self, label: str, done: int, total: int) -> None:
        self._reports += 1
        if self._reports < _QUIET_REPORTS or not label:
            return
        if self._stage != (label, total):
            from tqdm.auto import tqdm

            self.close()
            self._bar, self._stage = tqdm(desc=label, total=total or None, leave=False), (label, total)
        self._bar.update(min(done, total or done) - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _thread_count(n_jobs: int | None, on_worker: bool) -> int:
    """0 stands for the default. Negative numbers count back from it, as in scikit-learn."""
    count = -1 if n_jobs is None else whole_number("n_jobs", n_jobs, low=-_MOST_THREADS, high=_MOST_THREADS)
    if count == 0:
        raise LsmError("n_jobs must not be 0; give a number of threads, or None for all cores")
    if count >= -1:
        return max(count, 0)
    return max(1, ((not on_worker and _allotted_threads()) or _usable_cores()) + 1 + count)


@cache
def _usable_cores() -> int:
    """Those that the affinity mask and a container's quota leave."""
    from joblib import cpu_count

    return int(cpu_count())


def _allotted_threads() -> int:
    """The share of the cores that joblib or a batch queue sets in OMP_NUM_THREADS, or else 0.

    RAYON_NUM_THREADS, which the native module reads itself, comes first.
    """
    share = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if not share.isdecimal() or os.environ.get("RAYON_NUM_THREADS"):
        return 0
    # A local Dask cluster leaves its workers' settings, this one among them, in the process that starts it.
    if share == "1" and "distributed" in sys.modules and "MALLOC_TRIM_THRESHOLD_" in os.environ:
        return 0
    return int(share) if int(share) <= 1 else min(int(share), _usable_cores())


def _worker_threads() -> int | None:
    """Within a task on a Dask worker, that worker's share of the cores."""
    if sys.modules.get("distributed") is None:
        return None
    from distributed import get_worker

    try:
        return int(get_worker().state.nthreads)
    except ValueError:
        return None


def active_client() -> Any:
    """Dask's default client, if any. A task gets none, since waiting there for other tasks could hang."""
    if sys.modules.get("distributed") is None or _worker_threads() is not None:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


def report(label: str, done: int, total: int) -> None:
    """Move the bar of the enclosing `running` block. Call it ten times a second."""
    threads, bar = job.swap_settings(0, None)
    job.swap_settings(threads, bar)
    if bar is not None:
        bar(label, done, total)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def current_settings() -> tuple[int | None, bool | str]:
    """The arguments that give a later `running` block the threads and the bar of the enclosing ones."""
    return _SETTINGS.get()


@contextmanager
def running(n_jobs: int | None = None, progress: bool | str = "auto") -> Iterator[None]:
    """Set the threads and the bar for native calls in the block. Defaults keep an outer block's."""
    if not isinstance(progress, int | np.bool_ | str) or progress not in (True, False, "auto"):
        raise LsmError(f"progress must be True, False or 'auto', not {progress!r}")
    share = _worker_threads()
    threads = _thread_count(n_jobs, share is not None)
    outer_threads, outer_report = job.swap_settings(0, None)
    bar = _Bar()
    if progress == "auto" and outer_report is not None:
        shown = outer_report
    else:
        is_wanted = share is None and _is_watched() if progress == "auto" else progress
        shown = bar if is_wanted else lambda *_: None
    # Dask sets OMP_NUM_THREADS to 1 on its workers, however many threads they have.
    threads = threads or outer_threads or (_allotted_threads() if share is None else 0)
    # A worker's tasks all ask for the same size, and so share one pool.
    job.swap_settings(threads if share is None else min(threads or share, share), shown)
    outer_jobs, outer_progress = _SETTINGS.get()
    token = _SETTINGS.set((n_jobs or outer_jobs, outer_progress if progress == "auto" else progress))
    try:
        yield
    finally:
        _SETTINGS.reset(token)
        job.swap_settings(outer_threads, outer_report)
        bar.close()
