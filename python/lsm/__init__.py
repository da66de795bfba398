"""Maps with honest uncertainty from scattered measurements.

    fit = lsm.Lsm().fit(X, y)
    mean, std = fit.predict(targets, return_std=True)

Each name is imported when it is first used, so `import lsm` is quick.
"""

import importlib

import lazy_loader

# Not on first use: while one thread loads it, another would find its submodules missing.
importlib.import_module("lsm._core")

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
