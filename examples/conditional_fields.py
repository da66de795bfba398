"""Three fields that all agree with the Meuse samples, beside the smoother map that kriging makes."""

import matplotlib.pyplot as plt
import numpy as np

import lsm

meuse, cells = lsm.datasets.meuse(), lsm.datasets.meuse_grid()
model = lsm.Spherical(sill=0.59, scale=900) + lsm.Nugget(0.05)
fit = lsm.Kriging(model).fit(meuse[["x", "y"]], np.log(meuse["zinc"]))

maps = {"Kriged": fit.predict(cells)}
maps |= {f"Field {number}": field for number, field in enumerate(fit.simulate(cells, 3, random_state=1), 1)}

figure, axes = plt.subplots(1, 4, figsize=(11, 3.7), layout="constrained")
for ax, (title, values) in zip(axes, maps.items(), strict=True):
    image = cells.assign(zinc=np.exp(values)).pivot_table("zinc", "y", "x")
    colors = ax.pcolormesh(image.columns, image.index, image, norm="log", vmin=80, vmax=2000)
    ax.set(title=title, aspect="equal", xticks=[], yticks=[])
figure.colorbar(colors, ax=axes, label="zinc, ppm", ticks=[100, 200, 500, 1000, 2000], format="%g")
figure.savefig("conditional_fields.png")
