"""Colorado's daily minimum temperature in spring, on a lattice, with elevation as a covariate."""

import matplotlib.pyplot as plt

import lsm

stations = lsm.datasets.colorado().dropna()
X, y = stations[["lon", "lat", "elevation"]], stations["temperature"]

fit = lsm.LatticeKriging(covariates="elevation").fit(X, y)
print(fit.summary())
lapse_rate = 1000 * fit.coefficients_.loc["elevation"]
print(f"Each kilometre up changes it by {lapse_rate['estimate']:.1f} ± {lapse_rate['standard_error']:.1f} °C")
print(f"Effective degrees of freedom: {fit.degrees_of_freedom_:.1f}")

# The map that all of Colorado would have if it lay at one height.
level_ground = fit.grid(spacing=0.1, covariates={"elevation": 1600})

figure, axes = plt.subplots(2, 2, figsize=(11, 7), layout="tight")
level_ground["mean"].plot(ax=axes[0, 0], cbar_kwargs={"label": "°C at 1,600 m"}, center=False)
level_ground["std"].plot(ax=axes[0, 1], cbar_kwargs={"label": "standard deviation, °C"})
lsm.plot.lattice(fit, ax=axes[1, 0])
lsm.plot.lattice_correlation(fit, ax=axes[1, 1])
figure.savefig("lattice_colorado.png")
