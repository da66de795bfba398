from typing import final

from lsm._runtime.typing import Floats

__all__ = ["BoxCox"]

@final
class BoxCox:
    def __new__(cls, lmbda: float, shift: float, center: float) -> BoxCox: ...
    def moments(self, mean: Floats, std: Floats) -> tuple[Floats, Floats]: ...
    def expanded(
        self, mean: Floats, std: Floats, trend: Floats, multiplier: Floats
    ) -> tuple[Floats, Floats]: ...
    def crps(self, mean: Floats, std: Floats, observed: Floats) -> Floats: ...
