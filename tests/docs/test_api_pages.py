"""The manual's API pages hold all that is public, and all of it has a docstring."""

import inspect
import re
import sys

import pytest

import lsm
from api_support import ENTRIES, SHOWN, is_ours, members_of, methods


def test_every_public_name_has_an_entry():
    assert members_of(lsm).keys() - ENTRIES.keys() == {"lsm.__version__"}


def is_shown(owner, member):
    """Under its own class, or under a subclass that shows it as inherited."""
    inherited = rf"inherited_members: (true|\[.*\b{member}\b)"
    heirs = [SHOWN[name] for name, options in ENTRIES.items() if re.search(inherited, options)]
    return owner in SHOWN.values() or any(issubclass(heir, owner) for heir in heirs)


@pytest.mark.parametrize("name", SHOWN)
def test_an_entry_is_whole(name):
    thing = SHOWN[name]
    assert thing.__doc__
    functions = [thing] if inspect.isfunction(thing) else []
    for owner, function in methods(thing) if inspect.isclass(thing) else []:
        assert function.__doc__, f"{function.__qualname__} has no docstring"
        assert is_shown(owner, function.__name__), f"{function.__qualname__} is not shown"
        functions.append(function)
    for function in functions:
        known = vars(sys.modules[function.__module__])
        for word in re.findall(r"\w+", str(function.__annotations__.get("return"))):
            assert not is_ours(known.get(word)) or known[word] in SHOWN.values(), f"{word} has no entry"
