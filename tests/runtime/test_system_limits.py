"""The shares of the cores and of the memory that a batch queue, a container or joblib allows."""

import os
import subprocess
import sys

import pytest

from lsm._core import job
from lsm._runtime import jobs


def threads(n_jobs):
    with jobs.running(n_jobs):
        count, bar = job.swap_settings(0, None)
        job.swap_settings(count, bar)
    return count


def test_threads_keep_to_the_allotted_share(monkeypatch):
    monkeypatch.setattr(jobs, "_usable_cores", lambda: 8)
    monkeypatch.delenv("RAYON_NUM_THREADS", raising=False)
    # 0 is the native module's default: all the usable cores.
    for share, expected in [("", [0, 7, 5]), ("3", [3, 2, 5]), ("64", [8, 7, 5]), ("2,1", [2, 1, 5])]:
        monkeypatch.setenv("OMP_NUM_THREADS", share)
        assert [threads(None), threads(-2), threads(5)] == expected
    monkeypatch.setenv("RAYON_NUM_THREADS", "4")
    assert threads(None) == 0


@pytest.mark.skipif(sys.platform != "linux", reason="uses the affinity mask")
def test_negative_counts_start_from_the_usable_cores(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 500)
    jobs._usable_cores.cache_clear()
    assert 1 <= threads(-2) <= max(len(os.sched_getaffinity(0)) - 1, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(("limit", "label"), [("RLIMIT_AS", "VmSize"), ("RLIMIT_DATA", "VmData")])
def test_work_past_a_ulimit_is_refused(limit, label):
    code = f"""
import re, resource
from lsm._core.job import require_memory
used = 1024 * int(re.search(r"{label}:\\s+(\\d+)", open("/proc/self/status").read())[1])
resource.setrlimit(resource.{limit}, (used + 10**9, used + 10**9))
require_memory(7e8, "less", "")
require_memory(9e8, "more", "")
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "LsmError: more needs 0.900 GB" in done.stderr
    assert "ulimit" in done.stderr
