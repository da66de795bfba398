"""Files that the crate writes open in Python, with the same predictions and the same settings."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import lsm
from lsm._core import storage
from make_saved_models import cases, targets
from support import ROOT

CASES = {name: make for name, make in cases().items() if not name.endswith(("-many", "tiled"))}


def test_the_swiss_example_saves_what_python_fits(tmp_path):
    program = ROOT / "target/release/examples" / ("swiss.exe" if sys.platform == "win32" else "swiss")
    if not program.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("run cargo build --release --examples first")
    subprocess.run([program, tmp_path / "swiss.lsm"], check=True, capture_output=True)
    rain = lsm.datasets.swiss_rainfall()
    X, loaded = rain[["x", "y"]], lsm.load(tmp_path / "swiss.lsm")
    fit = lsm.Lsm().fit(X, rain["rainfall"])
    assert_allclose(
        loaded.predict(X + 3, return_std=True), fit.predict(X + 3, return_std=True), atol=1e-6, rtol=0
    )
    assert loaded._repr_html_() == fit._repr_html_()
    assert loaded.strength_ == pytest.approx(fit.strength_)
    assert_allclose(loaded.cross_validate().observed, rain["rainfall"])


@pytest.mark.filterwarnings("ignore::lsm.LsmWarning")
@pytest.mark.parametrize("name", CASES)
def test_python_can_repeat_a_fit_from_the_settings_that_the_crate_wrote(name, tmp_path):
    fit = CASES[name]()
    storage.save(fit._model.native, tmp_path / "model.lsm")
    loaded, (places, table) = lsm.load(tmp_path / "model.lsm"), targets(fit)
    expected = np.ravel(fit.predict(places, return_std=True))
    again = clone(loaded)._with_model(loaded._fit_model(loaded._data))
    for each in (loaded, again):
        assert type(each) is type(fit)
        assert_allclose(np.ravel(each.predict(table, return_std=True)), expected, rtol=1e-5)
