"""What the manual's API pages show."""

import inspect
import pkgutil
import re
from functools import cached_property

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


def methods(cls, *, properties=True, overrides=False):
    """The public methods and properties that lsm's classes bring to `cls`, each with its class."""
    for owner in filter(is_ours, cls.__mro__):
        for name, member in vars(owner).items():
            if name.startswith("_") or (
                not overrides and any(name in vars(base) for base in owner.__mro__[1:])
            ):
                continue
            if not properties and isinstance(member, property | cached_property):
                continue
            if isinstance(member, cached_property):
                member = member.func
            function = getattr(member, "fget", getattr(member, "__func__", member))
            if inspect.isfunction(function):
                yield owner, function
