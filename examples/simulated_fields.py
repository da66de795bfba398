"""Two simulated fields whose parameters change over space: the truth beside the fit.

Run `python examples/simulated_fields.py [picture.png]`.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import lsm

axis = np.linspace(-1, 1, 60)
X = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
radius = np.hypot(*X.T)


def rays(places: np.ndarray) -> dict[str, object]:
    """Streaks that point away from the centre, and grow stronger outwards."""
    return {
        "sill": (1 + np.hypot(*places.T)) ** 2,
        "scale_major": np.sqrt(0.003),
        "scale_minor": np.sqrt(0.0005),
        "angle": np.degrees(np.arctan2(places[:, 1], places[:, 0])),
    }


def weave(places: np.ndarray) -> dict[str, object]:
    """Diagonal streaks that swap direction across the line y = x, strongest at the centre."""
    return {
        "sill": (3 - 2 * np.hypot(*places.T)) ** 2,
        "scale": np.sqrt(0.004 + 0.0035 * places[:, ::-1]),
        "angle": -45,
    }


def maps(parameters: pd.DataFrame) -> dict[str, pd.Series]:
    return {
        "standard deviation": np.sqrt(parameters["sill"] + parameters["nugget"]),
        "long scale": parameters["scale_major"],
        "short scale": parameters["scale_minor"],
        "angle (degrees)": parameters["angle"],
    }


figure = plt.figure(figsize=(16, 12), layout="constrained")
for part, (function, mean) in zip(
    figure.subfigures(2), [(rays, 1 + radius), (weave, 3 + radius)], strict=True
):
    field = lsm.ParameterField.from_function(function, lsm.Exponential())
    y = mean + lsm.simulate(field, X, random_state=0)[0]
    fit = lsm.Lsm(method=lsm.KernelVariogram()).fit(X, y)
    print(fit.summary())

    true, fitted = maps(field.parameters(X)), maps(fit.parameters(X))
    columns = {"value": (("data", y), ("true mean", mean))}
    columns |= {name: (("true", true[name]), ("fitted", fitted[name])) for name in true}
    part.suptitle(function.__doc__)
    for panels, (name, pair) in zip(
        part.subplots(2, 5, sharex=True, sharey=True).T, columns.items(), strict=True
    ):
        both = [values for _, values in pair]
        style = {"vmin": np.min(both), "vmax": np.max(both)}
        if "angle" in name:
            style = {"cmap": "twilight", "vmin": 0, "vmax": 180}
        for panel, (title, values) in zip(panels, pair, strict=True):
            colors = panel.pcolormesh(axis, axis, np.reshape(values, (60, 60)), **style)
            panel.set(title=title, aspect="equal")
        part.colorbar(colors, ax=panels, label=name)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "simulated_fields.png", dpi=90)
