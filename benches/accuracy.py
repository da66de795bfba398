"""RMSE, CRPS and 95 % coverage on hold-out rows, from the coordinates alone: lsm beside its peers.

`python benches/accuracy.py swiss jura` picks data sets, and `--no-peers` leaves the peers out.
"""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

import lsm
from harness import SHARED

Prediction = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Split:
    X: np.ndarray
    y: np.ndarray
    targets: np.ndarray
    truth: np.ndarray
    #: For lsm. The peers take longitude and latitude as plane coordinates.
    geometry: str

    @property
    def is_large(self) -> bool:
        return len(self.y) > 5000


# The file, the value's column, and the CRPS that `Lsm()` must reach and aims at.
SETS = {
    "sim": ("convospat_sim.csv", "z1", 0.4195, 0.400),
    "precip": ("us_precip_1997.csv", "log_precip", 0.1445, 0.138),
    "jura": ("jura.csv", "Cd", 0.4068, 0.385),
    "swiss": ("swiss_rainfall.csv", "rainfall", 29.94, 28.0),
    "argo": ("argo_2016.csv.gz", "temp100", 0.575, 0.52),
    "satellite": ("satellite_temps.csv.gz", "temperature", 0.77, 0.70),
}


def load(name: str) -> Split:
    table = pd.read_csv(SHARED / "data" / SETS[name][0])
    held_out = (table["test"] == 1 if "test" in table else table["observed"] == 0).to_numpy()
    X, y = table.iloc[:, :2].to_numpy(), table[SETS[name][1]].to_numpy()
    geometry = "sphere" if table.columns[0] == "lon" else "plane"
    return Split(X[~held_out], y[~held_out], X[held_out], y[held_out], geometry)


def ours(make: Callable[..., lsm.Lsm | lsm.Kriging], **settings: object) -> Callable[[Split], Prediction]:
    def run(split: Split) -> Prediction:
        fit = make(geometry=split.geometry, **settings).fit(split.X, split.y)
        return fit.predict(split.targets, return_std=True)

    return run


def automatic(split: Split) -> lsm.Distribution:
    return lsm.AutoKriging(geometry=split.geometry).fit(split.X, split.y).predict_distribution(split.targets)


def pykrige(split: Split) -> Prediction:
    from pykrige.ok import OrdinaryKriging

    mean, variance = OrdinaryKriging(*split.X.T, split.y, variogram_model="exponential").execute(
        "points", *split.targets.T
    )
    return np.asarray(mean), np.sqrt(np.maximum(np.asarray(variance), 0))


def gstools(split: Split) -> Prediction:
    import gstools as gs

    model = gs.Exponential(dim=2)
    model.fit_variogram(*gs.vario_estimate(split.X.T, split.y), nugget=True, max_eval=100_000)
    mean, variance = gs.krige.Ordinary(model, split.X.T, split.y)(split.targets.T)
    return mean, np.sqrt(variance)


def gpboost(split: Split) -> Prediction:
    """An axis-aligned Matérn, a linear trend and 20 neighbours. ν is the likelier of ½ and 1½; ½ if large."""
    import gpboost as gpb

    def trend(places: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(places)), places])

    models = []
    for nu in (0.5,) if split.is_large else (0.5, 1.5):
        model = gpb.GPModel(
            gp_coords=split.X,
            cov_function="matern_ard",
            cov_fct_shape=nu,
            gp_approx="vecchia",
            num_neighbors=20,
        )
        models.append(model.fit(y=split.y, X=trend(split.X)))
    best = min(models, key=lambda model: model.get_current_neg_log_likelihood())
    found = best.predict(gp_coords_pred=split.targets, X_pred=trend(split.targets), predict_var=True)
    return found["mu"], np.sqrt(found["var"])


METHODS = {
    "AutoKriging()": automatic,
    "Lsm()": ours(lsm.Lsm),
    "Lsm, kernel variogram": ours(lsm.Lsm, method="kernel-variogram"),
    "Lsm, local likelihood": ours(lsm.Lsm, method="local-likelihood"),
    "Kriging()": ours(lsm.Kriging),
    "Kriging, REML": ours(lsm.Kriging, method="reml"),
}
PEERS = {"PyKrige": pykrige, "GSTools": gstools, "GPBoost": gpboost}


def show(label: str, split: Split, prediction: Prediction | lsm.Distribution, seconds: float) -> lsm.Scores:
    found = lsm.scores(split.truth, prediction)
    print(f"  {label:24}{found.rmse:9.4g}{found.crps:9.4g}{found.coverage:10.3f}{seconds:9.2f}", flush=True)
    return found


def main(arguments: list[str]) -> None:
    warnings.simplefilter("ignore", lsm.LsmWarning)
    methods = METHODS if "--no-peers" in arguments else METHODS | PEERS
    for name in [name for name in arguments if name != "--no-peers"] or SETS:
        split, (must, aim) = load(name), SETS[name][2:]
        print(f"{name:26}{'RMSE':>9}{'CRPS':>9}{'coverage':>10}{'seconds':>9}   (must {must}, aim {aim})")
        for label, method in methods.items():
            # These two krige from all points.
            if split.is_large and label in ("PyKrige", "GSTools"):
                continue
            start = time.perf_counter()
            show(label, split, method(split), time.perf_counter() - start)


if __name__ == "__main__":
    main(sys.argv[1:])
