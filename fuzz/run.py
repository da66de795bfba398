"""Fuzzes a reader: `python fuzz/run.py models --minutes 10`, or `tables`. It needs Linux and atheris.

A finding is anything but a sound result or an `LsmError`. The run goes on past each, keeps one input of
every kind in the folder, and ends with status 1. `--replay FILE` runs such an input again.
"""

from __future__ import annotations

import argparse
import importlib
import multiprocessing
import os
import re
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path
from typing import Any

#: The files are tiny, so more than this is a hang or a huge allocation.
SECONDS_FOR_ONE_INPUT = 10
ADDRESS_SPACE = 6 * 2**30


class Campaign:
    """Runs libFuzzer in a child process, and starts another whenever an input kills it."""

    def __init__(self, target: Any, folder: Path) -> None:
        self.target = target
        self.corpus, self.findings, self.scratch = (folder / n for n in ("corpus", "findings", "scratch"))
        for each in (self.corpus, self.findings, self.scratch):
            each.mkdir(parents=True, exist_ok=True)
        for number, seed in enumerate(target.seeds()):
            (self.corpus / f"seed-{number}").write_bytes(seed)
        self.latest = folder / "latest"
        self.runs, self.accepted, self.failed = (multiprocessing.RawValue("q") for _ in range(3))

    def run(self, seconds: float) -> float:
        """Returns the CPU seconds that were spent."""
        before, spent = _children_seconds(), 0.0
        while spent < seconds:
            child = multiprocessing.get_context("fork").Process(target=self._fuzz, args=[seconds - spent])
            child.start()
            child.join()
            if child.exitcode:
                kind = "hang" if child.exitcode == -signal.SIGPROF else "crash"
                self._keep(f"{kind}-{self.runs.value}", self.latest.read_bytes(), f"status {child.exitcode}")
            spent = _children_seconds() - before
        return spent

    def _fuzz(self, seconds: float) -> None:
        import atheris

        def one_input(data: bytes) -> None:
            if time.process_time() >= seconds:
                os._exit(0)
            # Its signal ends the process, even inside native code.
            signal.setitimer(signal.ITIMER_PROF, SECONDS_FOR_ONE_INPUT)
            self.latest.write_bytes(data)
            self.runs.value += 1
            try:
                self.accepted.value += self.target.check(data, self.scratch)
            except KeyboardInterrupt:
                raise
            # A panic in Rust is no Exception.
            except BaseException as error:
                self._keep(_kind_of(error), data, traceback.format_exc())

        resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, -1))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        flags = [f"-max_len={self.target.LONGEST}", f"-artifact_prefix={self.scratch}/"]
        if self.target.WORDS:
            words = self.scratch / "words"
            words.write_text("".join(f'"{_escaped(word)}"\n' for word in self.target.WORDS))
            flags.append(f"-dict={words}")
        atheris.Setup([sys.argv[0], str(self.corpus), "-verbosity=0", "-len_control=0", *flags], one_input)
        atheris.Fuzz()

    def _keep(self, kind: str, data: bytes, story: str) -> None:
        self.failed.value += 1
        if not (file := self.findings / f"{kind}.input").exists():
            file.write_bytes(data)
            file.with_suffix(".txt").write_text(f"{self.target.describe(data)}\n{story}\n", errors="replace")


def _kind_of(error: BaseException) -> str:
    """The exception's class, and the last line of lsm or of the harness that it passed."""
    frames = traceback.extract_tb(error.__traceback__)
    last = [frame for frame in frames if re.search(r"/(lsm|fuzz)/", frame.filename)][-1]
    note = "".join(error.args[:1]) if isinstance(error, AssertionError) else ""
    return re.sub(r"\W+", "-", f"{type(error).__name__} {Path(last.filename).stem} {last.lineno} {note[:60]}")


def _escaped(word: str) -> str:
    return "".join(f"\\x{byte:02x}" for byte in word.encode())


def _children_seconds() -> float:
    return os.times().children_user + os.times().children_system


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=["models", "tables"])
    parser.add_argument("--minutes", type=float, default=10, help="of CPU time")
    parser.add_argument("--folder", type=Path, help="for the corpus and the findings; a later run goes on")
    parser.add_argument("--replay", type=Path, metavar="FILE")
    given = parser.parse_args()
    os.environ["RAYON_NUM_THREADS"] = "1"
    warnings.simplefilter("ignore")
    if given.replay:
        target, data = importlib.import_module(given.target), given.replay.read_bytes()
        print(target.describe(data))
        with tempfile.TemporaryDirectory() as scratch:
            print("read" if target.check(data, Path(scratch)) else "refused")
        return 0

    import atheris

    with atheris.instrument_imports(include=["lsm"]):
        target = importlib.import_module(given.target)
        target.import_all()
    campaign = Campaign(target, given.folder or Path(tempfile.mkdtemp(prefix=f"lsm-fuzz-{given.target}-")))
    minutes = campaign.run(60 * given.minutes) / 60
    kinds = len(list(campaign.findings.glob("*.input")))
    print(
        f"{campaign.runs.value:,} inputs in {minutes:.1f} CPU minutes: {campaign.accepted.value:,} read, "
        f"{campaign.failed.value:,} failed, the rest refused. {kinds} findings are in {campaign.findings}"
    )
    return int(kinds > 0)


if __name__ == "__main__":
    sys.exit(main())
