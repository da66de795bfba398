"""How long the package and the command take to start."""

import subprocess
import sys

from harness import report_limit, row, timed


def seconds(*arguments: str) -> float:
    return timed(lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True))[0]


@row("startup")
def startup() -> None:
    report_limit("lsm --help", seconds("-m", "lsm", "--help"), " s", 0.5)
    extra = seconds("-c", "import numpy, lsm; lsm.__version__") - seconds("-c", "import numpy")
    report_limit("import lsm, beyond NumPy", max(extra, 0.0), " s", 0.3)
