"""What the fuzzers in fuzz/ have found, a case for each kind, and that they still run."""

import importlib.util
import json
import math
from functools import reduce
from operator import getitem

import numpy as np
import pytest

import lsm
from lsm._core import storage
from make_saved_models import FOLDER
from support import ROOT

GONE = object()
LINE = {"Stationary": {"structures": [], "nugget": 1.0}}


def stored(name):
    return storage.decode(storage.unwrap((FOLDER / f"{name}.lsm").read_bytes()))


def changed(name, where, value, folder):
    """The kept file with one part replaced or `GONE`, under a true checksum."""
    document = stored(name)
    *keys, last = (int(key) if key.isdigit() else key for key in where.split())
    parent = reduce(getitem, keys, document if where.split()[0] in document else document["predictor"])
    if value is GONE:
        del parent[last]
    else:
        parent[last] = value
    content = storage.encode(document)
    (folder / "model.lsm").write_bytes(storage.header(content) + content)
    return folder / "model.lsm"


@pytest.mark.parametrize(
    ("name", "where", "value"),
    [
        ("kriging-ml", "table column_names 1", 2),
        ("kriging-ml", "table column_names 0", GONE),
        ("kriging-ml", "table input_positions 0", 0.27),
        ("kriging-ml", "table value_labels", 0.0),
        ("lattice-sphere", "table value_labels items 1", [1.0]),
        ("kriging-reml", "estimator", "FunctionalKriging"),
        ("lsm-joint", "kriging covariance", LINE),
        ("kriging-reml", "kriging settings trend", ""),
        ("kriging-custom", "kriging settings trend Known", None),
        ("lsm-box-cox", "kriging box_cox lambda", []),
        ("kriging-box-cox-median", "kriging box_cox lambda", 1e300),
        ("functional", "kriging variance_shares 1", -1.0),
        ("cokriging", "cokriging variables items", ["a", "b"]),
        ("cokriging-simple", "cokriging model structures 0 sills 0 2", None),
        ("lattice-box-cox", "lattice process_variance", -1.0),
        ("lattice-sphere", "lattice terms design terms 2 0", 3),
        ("bayesian", "results model_", GONE),
        ("bayesian", "bayesian settings", b""),
        ("bayesian", "bayesian settings shift", GONE),
        ("bayesian", "bayesian settings drop_undetermined", GONE),
        ("bayesian", "bayesian settings trend", 2.0),
        ("bayesian", "bayesian settings trend", {"Local": {"radius": 3.0}}),
        ("bayesian", "bayesian posterior names", []),
        ("bayesian", "bayesian posterior lambdas", GONE),
        ("bayesian", "bayesian posterior lambdas 0", [0.5]),
        ("bayesian", "bayesian posterior parameters 1", GONE),
        ("bayesian", "bayesian posterior parameters 1 2", None),
        ("bayesian", "bayesian posterior variances 1", []),
        ("bayesian", "bayesian posterior variances 1 1", math.nan),
        ("bayesian", "bayesian posterior weights 0 0", 1.7e308),
    ],
)
def test_unsound_content_is_refused_as_it_is_opened(name, where, value, tmp_path):
    with pytest.raises(lsm.LsmError, match=r"cannot open .*damaged"):
        lsm.load(changed(name, where, value, tmp_path)).summary()


@pytest.mark.parametrize(
    ("name", "where", "value"),
    [
        ("functional", "kriging variance_shares 1", -1.0),
        ("lattice-sphere", "lattice terms design terms 2 0", 3),
        ("lattice-sphere", "lattice coefficients data 0", math.inf),
        ("lattice-box-cox", "lattice process_variance", math.nan),
        ("lsm-joint", "kriging covariance Field varying 0 surface Spline channels 0 3", 1000.0),
    ],
)
def test_rust_refuses_it_too(name, where, value, tmp_path):
    with pytest.raises(lsm.LsmError, match="damaged"):
        storage.predict(
            changed(name, where, value, tmp_path), np.array([[1.0, 2.0], [9.5, 5.5], [17.25, 9.0]])
        )


@pytest.mark.parametrize(
    ("name", "result"),
    [
        ("kriging-automatic", "model_"),
        ("lsm-field", "field_"),
        ("lattice", "level_weights_"),
        ("bayesian", "effective_sample_size_"),
    ],
)
def test_a_result_that_the_predictor_also_holds_is_taken_from_there(name, result, tmp_path):
    found = lsm.load(changed(name, f"results {result}", [0.5], tmp_path))
    assert repr(getattr(found, result)) == repr(getattr(lsm.load(FOLDER / f"{name}.lsm"), result))


def test_a_missing_code_too_large_for_a_float(tmp_path):
    (tmp_path / "table.csv").write_text("x,y,zinc\n1,2,3\n4,5,1e999\n")
    np.testing.assert_equal(
        lsm.io.read_table(tmp_path / "table.csv", missing="1e999")["zinc"].values, [3, np.nan]
    )


def test_an_attribute_that_is_named_like_a_coordinate_but_for_a_space(tmp_path):
    point = {"type": "Point", "coordinates": [5, 52]}
    feature = {"type": "Feature", "geometry": point, "properties": {"lat\xa0": 7, "zinc": 3}}
    (tmp_path / "layer.geojson").write_text(json.dumps(feature))
    assert lsm.io.read_samples(tmp_path / "layer.geojson", "zinc").X.to_dict("list") == {
        "lon": [5],
        "lat": [52],
    }


def words(part):
    if isinstance(part, dict | list):
        for each in [*part, *part.values()] if isinstance(part, dict) else part:
            yield from words(each)
    elif isinstance(part, str):
        yield part


def test_a_file_names_nothing_private():
    found = {word for file in FOLDER.glob("*.lsm") for word in words(stored(file.stem))}
    assert {"Matern", "model_"} < found
    assert not [word for word in found if word.startswith("_") or "lsm._" in word or "::" in word]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["models", "tables"])
def test_a_fuzzer_gets_past_the_door(name, tmp_path):
    spec = importlib.util.spec_from_file_location(f"fuzz_{name}", ROOT / "fuzz" / f"{name}.py")
    target = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(target)
    read = [target.check(seed, tmp_path) for seed in target.seeds()]
    assert sum(read) > len(read) / 3
