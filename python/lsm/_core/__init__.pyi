from . import (
    automatic,
    defaults,
    distribution,
    estimators,
    fitted,
    forest,
    job,
    kernel_variogram,
    kriging,
    lattice,
    model,
    optimize,
    simulate,
    storage,
    variogram,
)

__all__ = [
    "__version__",
    "automatic",
    "defaults",
    "distribution",
    "estimators",
    "fitted",
    "forest",
    "job",
    "kernel_variogram",
    "kriging",
    "lattice",
    "model",
    "optimize",
    "simulate",
    "storage",
    "variogram",
]

__version__: str
