"""Every public entry point, given odd shapes, NaN, infinities and extreme magnitudes, in data and in
settings, gives a sound result or an `LsmError`. `LSM_EXAMPLES=200` searches deeply."""

import inspect
import zlib

import matplotlib
import pytest
from hypothesis import given, note, seed, strategies as st

import lsm
from properties import (  # noqa: F401
    auto,
    classes,
    controls,
    estimators,
    files,
    models,
    plots,
    regression,
    space_time,
)
from properties.odd import DRIVERS, Odd, examples
from properties.problems import survey

matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings("ignore::lsm.LsmWarning", "ignore::RuntimeWarning")

#: Users do not construct these, but their methods are driven.
NOT_CONSTRUCTED = {
    *("LsmError", "LsmWarning", "Distribution", "Model", "ParameterField", "CrossValidation", "Scores"),
    *(
        "ClassValidation",
        "SampleVariogram",
        "VariogramMap",
        "LocalVariograms",
        "AnchorFits",
        "io.Samples",
        "io.Targets",
    ),
}


def entry_points():
    found = {name: getattr(lsm, name) for name in lsm.__all__}
    for module in ("io", "plot", "datasets"):
        found |= {f"{module}.{name}": getattr(found[module], name) for name in found[module].__all__}
    local = lsm.local_variograms(*survey(), tiles=2, bandwidth=0.5)
    results = [lsm.variogram(*survey()), lsm.variogram_map(*survey()), local, local.fit()]
    found |= {type(result).__name__: type(result) for result in results}
    for name, value in found.items():
        if callable(value) and name not in NOT_CONSTRUCTED:
            yield name
        for method, function in inspect.getmembers(value if inspect.isclass(value) else None, callable):
            is_ours = (getattr(function, "__module__", None) or "").startswith("lsm.")
            if is_ours and not method.startswith("_"):
                yield f"{name}.{method}"


def test_every_entry_point_has_a_driver():
    assert set(entry_points()) - {name for names, *_ in DRIVERS.values() for name in names} == set()


@pytest.mark.parametrize("name", DRIVERS)
def test_a_sound_result_or_a_clear_error(name, tmp_path, monkeypatch):
    _, driver, cost = DRIVERS[name]
    # A spoiled path may be a word.
    monkeypatch.chdir(tmp_path)
    plain = Odd(tmp_path)
    driver(plain, name)
    assert name.split(".")[-1] in plain.called

    @seed(zlib.crc32(name.encode()))
    @examples(cost)
    @given(st.data())
    def search(data):
        odd = Odd(tmp_path, data.draw)
        try:
            driver(odd, name)
        except lsm.LsmError as error:
            refusal = str(error)
        else:
            return
        finally:
            note(" | ".join(odd.story))
        assert len(refusal.split()) >= 4

    search()
