"""The chance that zinc in the Meuse flood plain passes 500 ppm."""

import matplotlib.pyplot as plt

import lsm

LIMIT = 500

meuse, places = lsm.datasets.meuse(), lsm.datasets.meuse_grid()[["x", "y"]]
X, zinc = meuse[["x", "y"]], meuse["zinc"]

transformed = lsm.Lsm(transform=lsm.BoxCox()).fit(X, zinc)
bayesian = lsm.BayesianKriging(draws=200).fit(X, zinc)
print(f"λ by likelihood: {transformed.lmbda_:.2f}", bayesian.posterior_summary(), sep="\n")

figure, axes = plt.subplots(2, 3, figsize=(11, 7.5), layout="constrained")
for ax, (title, fit) in zip(
    axes[0], {"Lsm with Box-Cox": transformed, "Bayesian": bayesian}.items(), strict=False
):
    cells = places.assign(chance=fit.predict_distribution(places).exceedance(LIMIT))
    print(f"{title}: expect {100 * cells['chance'].mean():.0f} % of samples to pass {LIMIT} ppm")
    image = cells.pivot_table("chance", "y", "x")
    colors = ax.pcolormesh(image.columns, image.index, image, cmap="YlOrRd", vmin=0, vmax=1)
    ax.scatter(*X[zinc > LIMIT].to_numpy().T, s=8, color="black", label=f"over {LIMIT} ppm")
    ax.set(title=title, aspect="equal", xticks=[], yticks=[])
    ax.legend(loc="upper left")
figure.colorbar(colors, ax=axes[0, 1], label=f"chance of zinc over {LIMIT} ppm")
lsm.plot.density(bayesian, places.iloc[[300, 1500, 2600]], ax=axes[0, 2])
lsm.plot.box_cox_profile(transformed, ax=axes[1, 0])
lsm.plot.posterior(bayesian, "lmbda", ax=axes[1, 1])
lsm.plot.posterior(bayesian, "scale", ax=axes[1, 2])
figure.savefig("meuse_exceedance.png")
