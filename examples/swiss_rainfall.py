"""Map Swiss rainfall from 100 gauges with the default model, and score it on the other 367."""

import matplotlib.pyplot as plt

import lsm

rain = lsm.datasets.swiss_rainfall()
given, hidden = rain[rain["observed"] == 1], rain[rain["observed"] == 0]

fit = lsm.Lsm().fit(given[["x", "y"]], given["rainfall"])
print(fit.summary())
print(lsm.scores(hidden["rainfall"], fit.predict_distribution(hidden)))

grid = fit.grid(spacing=2.0)
figure, axes = plt.subplots(3, 2, figsize=(13, 10), layout="constrained")
lsm.plot.data(given[["x", "y"]], given["rainfall"], ax=axes[0, 0])
lsm.plot.prediction(grid, ax=axes[0, 1])
lsm.plot.uncertainty(grid, ax=axes[1, 0])
lsm.plot.parameter(fit, "angle", ax=axes[1, 1])
lsm.plot.ellipses(fit, ax=axes[2, 0])
lsm.plot.correlation(fit, (0, 0), ax=axes[2, 1])
figure.savefig("swiss_rainfall.png", dpi=90)
