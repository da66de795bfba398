"""The manual's API pages hold all that is public, and all of it has a docstring."""

import inspect
import pkgutil
import re
import sys
from functools import cached_property

import pytest

import lsm
from support import ROOT

PAGES = "".join(path.read_text("utf-8") for path in sorted(ROOT.glob("docs/api/*.md")))
#: Each entry's name, and its options.
ENTRIES = dict(re.findall(r"^::: (\S+)\n((?: .*\n)*)", PAGES, re.MULTILINE))


def members_of(module):
    return {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}


def shown():
    """Each object on the pages, by name. A module's entry shows all of its `__all__`."""
    found = {}
    for name in ENTRIES:
        thing = pkgutil.resolve_name(name)
        found |= members_of(thing) if inspect.ismodule(thing) else {name: thing}
    return found


SHOWN = shown()


def is_ours(thing):
    return inspect.isclass(thing) and thing.__module__.startswith("lsm.")


def methods(cls):
    """The public methods and properties that lsm's classes bring to `cls`, each with its class."""
    for owner in filter(is_ours, cls.__mro__):
        for name, member in vars(owner).items():
            if name.startswith("_") or any(name in vars(base) for base in owner.__mro__[1:]):
                continue
            if isinstance(member, cached_property):
                member = member.func
            function = getattr(member, "fget", getattr(member, "__func__", member))
            if inspect.isfunction(function):
                yield owner, function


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
