"""Map Swiss rainfall from 100 gauges with the default model, and score it on the other 367."""

import matplotlib.pyplot as plt

import lsm

rain = lsm.datasets.swiss_rainfall()
given, hidden = rain[rain["observed"] == 1], rain[rain["observed"] == 0]

fit = lsm.Lsm().fit(given[["x", "y"]], given["rainfall"])
print(lsm.scores(hidden["rainfall"], fit.predict_distribution(hidden)))

grid = fit.grid(spacing=2.0)
figure, axes = plt.subplots(3, 2, figsize=(11, 9), layout="constrained")
lsm.plot.data(given[["x", "y"]], given["rainfall"], ax=axes[0, 0]).set_title(
    "Rain, in tenths of a millimetre"
)
lsm.plot.prediction(grid, ax=axes[0, 1]).set_title("Prediction")
lsm.plot.uncertainty(grid, ax=axes[1, 0]).set_title("Uncertainty")
lsm.plot.parameter(fit, "sill", ax=axes[1, 1]).set_title("Local variance")
lsm.plot.ellipses(fit, ax=axes[2, 0])
lsm.plot.correlation(fit, (0, 0), ax=axes[2, 1]).set_title("Correlation with the centre")
figure.savefig("swiss_rainfall.png")
