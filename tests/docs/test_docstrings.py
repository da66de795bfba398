"""Each public class, function and method describes its parameters and result, with an example that runs."""

import doctest
import inspect
import re

import matplotlib.pyplot as plt
import pytest

from api_support import SHOWN, methods

# Only lsm constructs these, so users pass them nothing.
RESULTS = {
    "AnchorFits",
    "ClassValidation",
    "CrossValidation",
    "FitReport",
    "Level",
    "LocalVariograms",
    "SpaceTimeVariogram",
    "SampleVariogram",
    "Samples",
    "Scores",
    "Summary",
    "Targets",
    "VariablesValidation",
    "VariogramCloud",
    "VariogramMap",
}


def documented():
    """By name, each public class and function, and each method once, whichever classes inherit it."""
    found = {}
    for name, thing in SHOWN.items():
        found[thing] = name
        if inspect.isclass(thing):
            found |= {each: each.__qualname__ for _, each in methods(thing, properties=False, overrides=True)}
    return {name: thing for thing, name in found.items()}


DOCUMENTED = documented()


def sections(thing):
    parts = re.split(r"^(\w+)\n-{4,}\n", inspect.cleandoc(thing.__doc__), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def named_in(section):
    """The names that head a section's entries, which may be several to a line, before any type."""
    heads = re.findall(r"^(\S[^:\n]*)", section, re.MULTILINE)
    return {name.strip(" *") for head in heads for name in head.split(",")}


def parameters(thing):
    if inspect.isclass(thing) and (thing.__name__ in RESULTS or not inspect.isfunction(thing.__init__)):
        return set()
    return {name for name in inspect.signature(thing).parameters if name[0] != "_"} - {"self", "cls"}


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_parameters_and_the_result_are_described(name):
    thing = DOCUMENTED[name]
    found = sections(thing)
    assert named_in(found.get("Parameters", "")) == parameters(thing)
    if not inspect.isclass(thing):
        assert ("Returns" in found) == (thing.__annotations__["return"] not in (None, "None", "NoReturn"))


@pytest.mark.filterwarnings("error::lsm.LsmWarning")
@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_example_runs_as_written(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = sections(DOCUMENTED[name]).get("Examples", "")
    example, messages = doctest.DocTestParser().get_doctest(text, {}, name, None, None), []
    assert example.examples, "there is no example"
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    failed = runner.run(example, out=messages.append).failed
    plt.close("all")
    assert not failed, "".join(messages)
