from . import (
    automatic,
    bayes,
    box_cox,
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
    "box_cox",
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
