"""A summer of daily ozone at each station of the US Midwest, predicted from the other stations."""

import matplotlib.pyplot as plt
import numpy as np

import lsm

ozone = lsm.datasets.ozone()
X, curves = ozone[["lon", "lat"]], ozone.filter(like="day").to_numpy()

mean_of_others = (np.nansum(curves, axis=0) - np.nan_to_num(curves)) / (
    np.isfinite(curves).sum(axis=0) - np.isfinite(curves)
)
print(f"the mean curve: RMSE {np.sqrt(np.nanmean((mean_of_others - curves) ** 2)):.2f}")

results = {}
for method in ["variogram", "kernel-variogram"]:
    results[method] = lsm.FunctionalKriging(method=method, geometry="sphere").fit(X, curves).cross_validate()
    found = results[method].scores
    print(f"{method}: RMSE {found.rmse:.2f}, CRPS {found.crps:.2f}, coverage {found.coverage:.3f}")

left_out, days = results["variogram"], np.arange(1, curves.shape[1] + 1)
low, high = left_out.distribution.interval(0.95)
complete = np.flatnonzero(np.isfinite(curves).all(axis=1))
ranked = complete[np.argsort(((left_out.mean - curves)[complete] ** 2).mean(axis=1))]

figure, axes = plt.subplots(2, 1, figsize=(11, 6), sharex=True, layout="constrained")
for ax, station, kind in zip(axes, ranked[[len(ranked) // 2, -1]], ["median", "largest"], strict=True):
    ax.fill_between(days, low[station], high[station], alpha=0.25, label="95 % interval")
    ax.plot(days, left_out.mean[station], label="predicted")
    ax.plot(days, mean_of_others[station], ":", color="grey", label="mean curve")
    ax.plot(days, curves[station], ".", color="black", label="measured")
    ax.set(title=f"Of the stations with no gap, the one with the {kind} error", ylabel="ozone, ppb")
axes[0].legend(ncols=4)
axes[1].set_xlabel("day")
figure.savefig("ozone_curves.png")
