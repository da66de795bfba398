"""The kernel-variogram method one step at a time, on the elevation of the Meuse flood plain."""

import matplotlib.pyplot as plt

import lsm

meuse = lsm.datasets.meuse()
X, y = meuse[["x", "y"]], meuse["elev"]

anchors = lsm.find_anchors(X, tiles=12)
local = lsm.local_variograms(X, y, anchors, bandwidth=370)
fits = local.fit(lsm.Exponential() + lsm.Nugget())
field = fits.smooth()
fit = lsm.Lsm(method=field).fit(X, y)

print(fits.table.head())
print(fit.cross_validate().scores)

busiest = int(local.effective_points.argmax())
surface = lsm.io.mask_grid(fit.grid(spacing=25.0), lsm.io.NearData(X, 300))

figure, axes = plt.subplot_mosaic(
    [["data", "anchors", "cells"], ["variogram", "variogram", "ellipses"], ["sill", "mean", "std"]],
    figsize=(11, 11.5),
    layout="constrained",
)
lsm.plot.data(X, y, ax=axes["data"]).set_title("Elevation, m")
lsm.plot.anchors(local, X, ax=axes["anchors"]).set_title("Anchors")
lsm.plot.lag_grid(local, ax=axes["cells"]).set_title("Cells of lags")
lsm.plot.local_variogram(local, fits, anchor=busiest, ax=axes["variogram"])
lsm.plot.ellipses(fit, ax=axes["ellipses"])
lsm.plot.parameter(fit, "sill", ax=axes["sill"]).set_title("Local variance")
lsm.plot.prediction(surface, ax=axes["mean"]).set_title("Prediction")
lsm.plot.uncertainty(surface, ax=axes["std"]).set_title("Uncertainty")
for name in axes.keys() - {"cells", "variogram"}:
    axes[name].set(xticks=[], yticks=[], xlabel="", ylabel="")
figure.savefig("meuse_steps.png")
