"""The kernel-variogram method one step at a time, on the elevation of the Meuse flood plain.

Run `python examples/meuse.py [picture.png]`.
"""

import sys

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
print(fit.summary())

figure, axes = plt.subplots(2, 4, figsize=(19, 10), layout="constrained")
busiest = int(local.effective_points.argmax())
surface = fit.grid(spacing=25.0)
lsm.plot.data(X, y, ax=axes[0, 0]).set_title("elevation (m)")
lsm.plot.anchors(local, X, ax=axes[0, 1]).set_title("anchors")
lsm.plot.lag_grid(local, ax=axes[0, 2]).set_title("lag grid")
lsm.plot.local_variogram(local, fits, anchor=busiest, ax=axes[0, 3])
lsm.plot.ellipses(fit, ax=axes[1, 0])
lsm.plot.parameter(fit, "sill", ax=axes[1, 1]).set_title("local variance")
lsm.plot.prediction(surface, ax=axes[1, 2]).set_title("prediction")
lsm.plot.uncertainty(surface, ax=axes[1, 3]).set_title("uncertainty")
for ax in axes.flat:
    ax.locator_params(axis="x", nbins=4)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "meuse.png", dpi=90)
