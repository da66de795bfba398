"""Drivers for `lsm.plot`. What is drawn is odd in its dimension and its columns, besides the arguments."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

import lsm
from properties.odd import drives
from properties.problems import KINDS, SPACES, fitted, problem, settings_for, survey, targets

#: The estimator that a plot is meant for. It is tried with the others too.
MEANT = {
    "box_cox_profile": "Kriging, Box-Cox",
    "posterior": "BayesianKriging",
    "lattice": "LatticeKriging",
    "lattice_correlation": "LatticeKriging",
}


OBJECTS = "cloud fit source result sample local fits model"


def arguments(odd, name):
    kind, space = odd.pick(MEANT.get(name, "Kriging, given"), *KINDS), odd.pick(*SPACES)
    fit, places, (X, y) = fitted(kind, space), targets(space), problem(kind, space)
    match name:
        case "data":
            return {"X": X, "y": y}
        case "anchors":
            return {"anchors": places, "X": X}
        case "variogram":
            return {"sample": lsm.variogram(X, odd.spoil(y) if odd.pick(0, 1) else y, **settings_for(space))}
        case "variogram_cloud":
            return {"cloud": lsm.variogram_cloud(*survey(space), **settings_for(space))}
        case "variogram_map":
            return {"sample": lsm.variogram_map(X, odd.spoil(y) if odd.pick(0, 1) else y)}
        case "lag_grid" | "local_variogram":
            return {"local": lsm.local_variograms(X, y, tiles=2, bandwidth=0.5)}
        case "calibration" | "cross_validation" | "observed_predicted" | "standardized_errors":
            return {"result": fit.cross_validate()}
        case "reliability":
            return {"result": lsm.KrigingClassifier().fit(X, y > np.median(y)).cross_validate()}
        case "prediction" | "uncertainty":
            grid = fit.grid(odd.pick(0.3, 5.0))
            return {"source": grid * odd.pick(1.0, np.nan, np.inf, 1e300, 0.0)}
        case "grade_tonnage":
            return {"table": fit.totals(thresholds=[0.5, 1.0], level=0.5, n=3)}
        case "correlation":
            return {"fit": fit, "place": places[0]}
        case "density":
            return {"fit": fit, "X": places[:2]}
        case "parameter":
            return {"fit": fit, "name": "sill"}
        case "box_cox_profile" | "ellipses" | "lattice" | "lattice_correlation" | "posterior":
            return {"fit": fit}
    raise AssertionError(f"lsm.plot.{name} has no driver")


@drives(*(f"plot.{name}" for name in lsm.plot.__all__), cost=4)
def plot(odd, name):
    name = name.split(".")[1]
    try:
        drawn = odd.call(getattr(lsm.plot, name), keep=OBJECTS, **arguments(odd, name))
        for ax in np.ravel(drawn):
            assert isinstance(ax, Axes)
            assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()
    finally:
        plt.close("all")
