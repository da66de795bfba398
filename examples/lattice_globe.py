"""A made-up field over the whole globe, mapped with no seam at the date line or the poles."""

import matplotlib.pyplot as plt
import numpy as np

import lsm


def field(places: np.ndarray) -> np.ndarray:
    east, north = np.radians(places).T
    return 25 * np.cos(north) ** 2 + 6 * np.cos(north) ** 2 * np.sin(3 * east) * np.sin(4 * north)


rng = np.random.default_rng(0)
X = np.c_[rng.uniform(-180, 180, 1500), np.degrees(np.arcsin(rng.uniform(-1, 1, 1500)))]
# Leave a gap across the date line.
X = X[(np.abs(X[:, 0]) < 155) | (np.abs(X[:, 1]) > 25)]
y = field(X) + rng.normal(scale=0.5, size=len(X))

fit = lsm.LatticeKriging(geometry="sphere").fit(X, y)
print(fit.summary())
print("Either side of the date line:", fit.predict([[179.999, 10], [-179.999, 10]]).round(3))

globe = fit.grid(spacing=2, bounds=(-180, -90, 180, 90), include_noise=False)
figure, axes = plt.subplots(1, 2, figsize=(11, 2.8), layout="constrained")
lsm.plot.prediction(globe, ax=axes[0]).set_title("Prediction")
lsm.plot.uncertainty(globe, ax=axes[1]).set_title("Uncertainty")
figure.savefig("lattice_globe.png")
