"""Maps with honest uncertainty from scattered measurements.

    fit = lsm.AutoKriging().fit(X, y)
    mean, std = fit.predict(targets, return_std=True)

Each name is imported when it is first used, so `import lsm` is quick.
"""

import importlib
import threading
from typing import Any

import lazy_loader

# Not on first use: while one thread loads it, another would find its submodules missing.
importlib.import_module("lsm._core")

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
# Threads that enter scikit-learn by different modules at once can each find it half imported.
_loading_lock = threading.RLock()


def __getattr__(name: str) -> Any:
    if name not in __all__:
        return _load(name)
    with _loading_lock:
        return _load(name)
