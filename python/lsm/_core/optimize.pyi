from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

__all__ = ["least_squares", "minimize"]

_Vector: TypeAlias = NDArray[np.float64]

def minimize(
    cost: Callable[[_Vector], tuple[float, _Vector]],
    start: _Vector,
    lower: _Vector,
    upper: _Vector,
    settings: dict[str, Any],
) -> dict[str, Any]: ...
def least_squares(
    cost: Callable[[_Vector], tuple[float, _Vector, _Vector]],
    start: _Vector,
    lower: _Vector,
    upper: _Vector,
    settings: dict[str, Any],
) -> dict[str, Any]: ...
