"""Cadmium in the Swiss Jura, helped by nickel and zinc, which are known at more sites."""

import matplotlib.pyplot as plt

import lsm

jura = lsm.datasets.jura()
X, test = jura[["x", "y"]], jura["test"] == 1
metals = jura[["Cd", "Ni", "Zn"]].assign(Cd=jura["Cd"].mask(test))

together = lsm.Cokriging().fit(X, metals)
print(together.summary())
alone = lsm.Kriging().fit(X[~test], metals["Cd"][~test])

mean, std = together.predict(X[test], return_std=True)
predictions = {"alone": alone.predict(X[test], return_std=True), "with Ni and Zn": (mean[:, 0], std[:, 0])}
truth = jura["Cd"][test]
for name, prediction in predictions.items():
    found = lsm.scores(truth, prediction)
    print(f"Cd {name}: RMSE {found.rmse:.3f}, CRPS {found.crps:.3f}, coverage {found.coverage:.2f}")

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
cadmium = lsm.io.mask_grid(together.grid(spacing=0.08), lsm.io.NearData(X, 0.3)).sel(variable="Cd")
cadmium["mean"].attrs["long_name"] = cadmium["std"].attrs["long_name"] = "mg/kg"
lsm.plot.prediction(cadmium, ax=left).set_title("Cadmium")
lsm.plot.uncertainty(cadmium, ax=middle).set_title("Its standard deviation")
for name, (predicted, _) in predictions.items():
    right.scatter(truth, predicted, s=14, label=name)
right.axline((0, 0), slope=1, color="grey", linewidth=1)
right.set(title="The 100 held-out sites", xlabel="measured Cd", ylabel="predicted Cd")
right.legend()
figure.savefig("jura_cokriging.png")
