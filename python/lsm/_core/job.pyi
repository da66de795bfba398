from collections.abc import Callable
from typing import TypeAlias

__all__ = ["instruction_set", "require_memory", "swap_settings"]

_Report: TypeAlias = Callable[[str, int, int], None]

def swap_settings(threads: int, report: _Report | None) -> tuple[int, _Report | None]: ...
def instruction_set() -> str: ...
def require_memory(bytes: float, what: str, cure: str) -> None: ...
