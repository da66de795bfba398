"""What the command says when the table or the options do not suit the method."""

import numpy as np
import pandas as pd
import pytest

import lsm
from command_support import attempt, run

AT = ["--at", "t.csv"]


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 100, (2, 30))
    v = (5 + np.sin(x / 20) + rng.normal(0, 0.2, 30)).round(2)
    made = pd.DataFrame({"x": x, "y": y, "v": v, "hours": 2, "fish": rng.poisson(v)})
    made["soil"] = np.where(y > 50, "clay", "sand")
    made["lab"] = ["<4.5" if each < 4.5 else str(each) for each in v]
    made.to_csv("t.csv", index=False)
    return made


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("variogram --value lab --censored model", "a variogram cannot model censored values"),
        ("fit --value lab --censored model --method lattice", "lattice cannot model censored values"),
        ("variogram --value soil", "a variogram needs a value of numbers"),
        ("variogram --value v --covariate soil", "a variogram takes no classes"),
        ("fit --value v --covariate soil --method bayesian", "the covariate 'soil' holds some"),
        ("fit --value soil --method lattice", "only --method classifier"),
        ("fit --value v --set limit=0,9", "auto also has limits"),
        ("fit --value fish --response binomial", "tested with --trials\n"),
        ("fit --value fish --exposure hours --error-variance v", "leave --error-variance out"),
        ("variogram --value v --min-pairs 5000", "--min-pairs=5000"),
    ],
)
def test_a_refusal_names_the_cause(words, message):
    command, *rest = words.split()
    result = attempt(command, "t.csv", *rest)
    assert result.status == 2
    assert message in result.err


@pytest.mark.parametrize(("setting", "method"), [("limits=0,9", "auto"), ("strength=0.2", "lsm")])
def test_validate_compares_the_methods_that_have_a_setting(setting, method):
    scores = run("validate", "t.csv", "--value", "v", "--set", setting, "--folds", 2, "--json").json["scores"]
    assert [row["method"] for row in scores] == [method]


def test_a_fraction_among_counts_gets_a_warning(table):
    words = ["fit", "t.csv", "--exposure", "hours", "--json", "--value"]
    table.assign(fish=table["fish"].where(table.index != 4, 2.5)).to_csv("t.csv", index=False)
    assert any("row 6 has 2.5" in each for each in run(*words, "fish").json["warnings"])
    assert not run(*words, "v").json["warnings"]


def test_the_classes_are_listed_once():
    result = run("map", "t.csv", "--value", "v", "--covariate", "soil", "--method", "kriging", *AT)
    assert result.err.count("holds the classes") == 1


def test_draws_with_no_exposure_say_what_they_are():
    words = ["--value", "fish", "--exposure", "hours", "--method", "kriging", "--spacing", 50, "--out", "-"]
    assert "the rate: fish for one unit of hours" in run("simulate", "t.csv", *words).err


@pytest.mark.parametrize(("column", "cure"), [("lab", "below_limit"), ("soil", "KrigingClassifier")])
def test_text_as_y_gets_its_cure_in_python(table, column, cure):
    with pytest.raises(lsm.LsmError, match=cure):
        lsm.AutoKriging().fit(table[["x", "y"]], table[column])
