"""Two simulated fields whose parameters change over space: the truth beside the fit."""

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


figure = plt.figure(figsize=(11, 11), layout="constrained")
for part, (function, mean) in zip(
    figure.subfigures(2), [(rays, 1 + radius), (weave, 3 + radius)], strict=True
):
    field = lsm.ParameterField.from_function(function, lsm.Exponential())
    y = mean + lsm.simulate(field, X, random_state=0)[0]
    fit = lsm.Lsm(method=lsm.KernelVariogram()).fit(X, y)
    print(f"{function.__name__}: bandwidth {fit.bandwidth_:.2f}, smoothing {fit.smoothing_:.2f}")

    true, fitted = maps(field.parameters(X)), maps(fit.parameters(X))
    columns = {"value": {"data": y, "true mean": mean}}
    columns |= {name: {"true": true[name], "fitted": fitted[name]} for name in true}
    part.suptitle(function.__doc__)
    for panels, (name, pair) in zip(part.subplots(2, 5).T, columns.items(), strict=True):
        style = {"vmin": np.min([*pair.values()]), "vmax": np.max([*pair.values()])}
        if "angle" in name:
            style = {"cmap": "twilight", "vmin": 0, "vmax": 180}
        for panel, (title, values) in zip(panels, pair.items(), strict=True):
            colors = panel.imshow(np.reshape(values, (60, 60)), origin="lower", **style)
            panel.set(title=title, xticks=[], yticks=[])
        part.colorbar(colors, ax=panels, label=name, location="bottom", shrink=0.9, pad=0.02)
figure.savefig("simulated_fields.png")
