"""Codes for a missing value, listed or not, in files and frames."""

import numpy as np
import pytest

import lsm
from command_support import attempt, run
from lsm._inputs.codes import find_codes
from lsm.io import read_samples
from reading_support import GIVEN, kriging, survey


def coded(*codes, step=6):
    table = survey()
    for start, code in enumerate(codes):
        table.loc[start::step, "v"] = code
    table.to_csv("a.csv", index=False)
    return table


@pytest.mark.parametrize("code", [-9999, -999.9999, 99999.9, 65535, -2147483648, -3.4028235e38])
def test_a_customary_code_is_refused_and_the_cure_works(code):
    coded(code, step=2)
    message = attempt("map", "a.csv", *GIVEN, "-o", "-").err
    cure = message.split("give ")[1].split(" if it is")[0]
    assert run("fit", "a.csv", *GIVEN, *cure.split(), "--json").json["rows"] == 30


@pytest.mark.parametrize("codes", [[-7777], [255], [0], [-1], [99], [-77, -88], [-1234.5, 777]])
def test_another_repeated_extreme_gets_a_warning(codes):
    table = coded(*codes)
    for read in (lambda: read_samples("a.csv"), lambda: kriging().fit(table[["x", "y"]], table["v"])):
        with pytest.warns(lsm.LsmWarning, match="looks like a code") as caught:
            read()
        assert sorted(float(str(each.message).split(": ")[1].split()[0]) for each in caught) == sorted(codes)
    samples = read_samples("a.csv", keep_codes=True)
    kriging().fit(samples.X, samples.y)
    assert run("fit", "a.csv", *GIVEN, "--keep-codes", "--quiet").err == ""


def test_arrays_covariates_and_coordinates_are_screened_too():
    table = survey().assign(h=np.linspace(0, 50, 60))
    for column in ("x", "h", "v"):
        spoiled = table.copy()
        spoiled.loc[7, column] = -9999
        with pytest.warns(lsm.LsmWarning, match=r"-9999 looks like a code.*\(row 7\).*NaN"):
            kriging(covariates=2).fit(spoiled[["x", "y", "h"]].to_numpy(), spoiled["v"].to_numpy())


RANDOM = np.random.default_rng(0)
CLEAN = {
    "dry days": np.maximum(RANDOM.normal(0, 10, 200), 0),
    "a detection limit": np.maximum(RANDOM.lognormal(0, 2, 200), 0.5),
    "a capped price": np.minimum(RANDOM.lognormal(12, 0.6, 200), 500_001),
    "counts": RANDOM.negative_binomial(0.3, 0.02, 200),
    "one hot spot": np.append(RANDOM.random(200), 500),
    "classes": RANDOM.choice([1, 2, 3, 40], 200),
    "an index": RANDOM.choice([1, 2, 3, 4, 5, 6, 24], 200),
    "whole degrees of frost": RANDOM.integers(-9, 10, 200),
    "heights about 999": RANDOM.integers(990, 1000, 200),
}


@pytest.mark.parametrize("name", CLEAN)
def test_ordinary_repeats_are_no_codes(name):
    assert find_codes(CLEAN[name].astype(float)) == []


def test_a_negative_code_among_amounts():
    amounts = np.linspace(18, 31, 40)
    assert [code.value for code in find_codes(np.append(amounts, [-1.0] * 3))] == [-1]
    assert not find_codes(np.append(amounts - 17.5, [-1.0] * 3))
