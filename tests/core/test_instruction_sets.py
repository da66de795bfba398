"""Every kind of work gives the same answers with narrower vector instructions, or with none.

`LSM_SIMD` holds only lsm's own kernels. faer and rustfft ask the processor, so `make test-emulated` also
runs the work on older processors, in the emulator that `LSM_EMULATOR` names.
"""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lsm
from lsm._core.job import instruction_set

EMULATOR = os.environ.get("LSM_EMULATOR")


def answers():
    rng = np.random.default_rng(0)
    X, targets = rng.uniform(size=(100, 2)), rng.uniform(size=(37, 2))
    y = np.sin(7 * X[:, 0] ** 2) * X[:, 1] + 0.1 * rng.normal(size=100)
    model = lsm.Matern(sill=1, scale=(0.3, 0.1), angle=30, nu=1.3) + lsm.Nugget(0.05)
    estimators = {
        "kriging": lsm.Kriging(model),
        "neighbors": lsm.Kriging(model, neighbors=15),
        "joint": lsm.Lsm(),
        "lattice": lsm.LatticeKriging(levels=2, nodes=6),
    }
    fits = {name: estimator.fit(X, y) for name, estimator in estimators.items()}
    return {
        **{name: fit.predict(targets, return_std=True) for name, fit in fits.items()},
        "variogram": lsm.variogram(X, y).gamma,
        "field": lsm.simulate(model, (np.arange(48) / 20, np.arange(30) / 20), random_state=1),
        "conditional": fits["kriging"].simulate(targets, 2, random_state=1),
    }


@pytest.fixture(scope="module")
def expected():
    return answers()


def check_elsewhere(expected, folder, *, level="", launcher=()):
    """Do the work in another process, compare, and return the instructions that it used."""
    command = [*launcher, sys.executable, __file__, folder / "answers.npz"]
    used = subprocess.check_output(command, env=os.environ | {"LSM_SIMD": level}, text=True)
    with np.load(folder / "answers.npz") as found:
        for name, values in expected.items():
            # A search stops at a tolerance; the rest differ by rounding alone.
            tolerance = 1e-6 if name in ("joint", "lattice") else 1e-9
            assert_allclose(found[name], values, rtol=0, atol=tolerance, equal_nan=False, err_msg=name)
    return used.strip()


@pytest.mark.parametrize("level", ["avx2", "scalar"])
def test_narrower_instructions_give_the_same_answers(level, expected, tmp_path):
    if level == "avx2" and instruction_set() not in ("avx2", "avx512"):
        pytest.skip("AVX2 is not in use")
    assert check_elsewhere(expected, tmp_path, level=level) == level


if EMULATOR:

    @pytest.mark.parametrize(("processor", "level"), [("Haswell", "avx2"), ("Nehalem", "scalar")])
    def test_an_older_processor_gives_the_same_answers(processor, level, expected, tmp_path):
        assert check_elsewhere(expected, tmp_path, launcher=[EMULATOR, "-cpu", processor]) == level


if __name__ == "__main__":
    np.savez(sys.argv[1], **answers())
    print(instruction_set())
