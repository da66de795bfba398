"""Where native modules that were built before `_runtime` existed look for these two."""

from lsm._runtime.errors import LsmError, warn

__all__ = ["LsmError", "warn"]
