"""Agreement with the R package convoSPAT on its two examples."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import lsm
from likelihood_support import deviance, exponential, linear
from support import reference, shared

CASES = {
    "sim": ("convospat_sim.csv", "z1", 2.3, ()),
    "precip": ("us_precip_1997.csv", "log_precip", 4.95, ("sill", "nugget")),
}


@cache
def load(name):
    file, column, radius, vary = CASES[name]
    theirs, table = reference(f"convospat_{name}"), pd.read_csv(shared(f"data/{file}"))
    places, values, held = table.iloc[:, :2].to_numpy(), table[column].to_numpy(), table["test"] == 1
    local = pd.DataFrame(theirs["local"])
    return SimpleNamespace(
        theirs=theirs,
        X=places[~held],
        y=values[~held],
        targets=places[held],
        truth=values[held],
        local=local.assign(major=np.sqrt(local.lam1), minor=np.sqrt(local.lam2), angle=np.degrees(local.eta)),
        settings={"anchors": np.array(theirs["anchors"]), "smoothing": np.sqrt(theirs["lambda_w"])},
        radius=radius,
        vary=vary,
    )


def their_field(case):
    varying = {"sill": case.local.sigmasq, "nugget": case.local.tausq}
    return lsm.ParameterField.from_anchors(
        model=lsm.Exponential(),
        average="matrix",
        scale=case.local[["major", "minor"]],
        angle=case.local.angle,
        **{name: varying[name] if case.vary else case.theirs[name] for name in varying},
        **case.settings,
    )


@pytest.mark.parametrize("name", CASES)
def test_their_parameters_give_their_kernels_coefficients_and_predictions(name):
    case = load(name)
    models = [
        lsm.Exponential(sill=1, scale=(row.major, row.minor), angle=row.angle)
        for row in case.local.itertuples()
    ]
    anchors = case.settings["anchors"]
    ours = lsm.ParameterField.from_anchors(anchors, models, smoothing=1e-3, average="matrix").parameters(
        anchors
    )
    cosine, sine = np.cos(np.radians(ours.angle)), np.sin(np.radians(ours.angle))
    long, short = ours.scale_major**2, ours.scale_minor**2
    kernels = [
        long * cosine**2 + short * sine**2,
        (long - short) * cosine * sine,
        long * sine**2 + short * cosine**2,
    ]
    np.testing.assert_allclose(np.transpose(kernels), case.theirs["kernels"], rtol=1e-9, atol=1e-12)

    field = their_field(case)
    fit = lsm.Lsm(method=field, trend="linear").fit(case.X, case.y)
    mean, std = fit.predict(case.targets, return_std=True)
    np.testing.assert_allclose(fit.coefficients_["estimate"], case.theirs["beta"], rtol=1e-9)
    np.testing.assert_allclose(mean, case.theirs["prediction"], rtol=1e-9)
    # Their std leaves out the coefficients' uncertainty, as simple kriging does.
    simple = lsm.Lsm(method=field, trend=0.0).fit(case.X, case.y).predict(case.targets, return_std=True)[1]
    np.testing.assert_allclose(simple, case.theirs["std"], rtol=1e-9)
    assert (simple < std).all()
    assert (std < 1.005 * simple).all()
    scores = lsm.scores(case.truth, fit.predict_distribution(case.targets))
    assert scores.rmse == pytest.approx(case.theirs["scores"]["rmse"], rel=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_our_local_fits_are_as_likely_as_theirs(name):
    case = load(name)
    method = lsm.LocalLikelihood(radius=case.radius, vary=case.vary, **case.settings)
    fit = lsm.Lsm(method=method).fit(case.X, case.y)
    assert fit.anchor_fits_["points"].tolist() == case.local.n.tolist()
    rows = zip(case.settings["anchors"], fit.anchor_fits_.itertuples(), case.local.itertuples(), strict=True)
    for anchor, ours, theirs in rows:
        near = np.linalg.norm(case.X - anchor, axis=1) < case.radius
        X, y = case.X[near], case.y[near]
        our_matrix = exponential(X, ours.sill, ours.scale_major, ours.scale_minor, ours.angle, ours.nugget)
        their_matrix = exponential(X, theirs.sigmasq, theirs.major, theirs.minor, theirs.angle, theirs.tausq)
        cost = deviance(our_matrix, y, linear(X))
        assert -2 * ours.log_likelihood == pytest.approx(cost, abs=1e-3)
        assert cost <= deviance(their_matrix, y, linear(X)) + 0.01
    scores = lsm.scores(case.truth, fit.predict_distribution(case.targets))
    assert scores.crps == pytest.approx(case.theirs["scores"]["crps"], rel=0.01)


def test_their_kernels_give_their_sill_and_nugget():
    case = load("sim")
    ellipses = np.array(case.theirs["kernels"])[:, [[0, 1], [1, 2]]]
    fit = lsm.Lsm(method=lsm.LocalLikelihood(ellipses=ellipses, **case.settings)).fit(case.X, case.y)
    found = fit.parameters(case.targets)
    for name in ("sill", "nugget"):
        np.testing.assert_allclose(found[name], case.theirs[name], rtol=1e-3)
    np.testing.assert_allclose(fit.predict(case.targets), case.theirs["prediction"], rtol=1e-3)
