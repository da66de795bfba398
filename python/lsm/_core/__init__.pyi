from . import (
    automatic,
    bayes,
    cokriging,
    job,
    joint,
    kernel_variogram,
    kriging,
    lattice,
    likelihood,
    model,
    optimize,
    simulate,
    storage,
    variogram,
)

__all__ = [
    "__version__",
    "automatic",
    "bayes",
    "cokriging",
    "job",
    "joint",
    "kernel_variogram",
    "kriging",
    "lattice",
    "likelihood",
    "model",
    "optimize",
    "simulate",
    "storage",
    "variogram",
]

__version__: str
