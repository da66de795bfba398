from typing import Final, final

from typing_extensions import Self

from lsm._runtime.typing import Floats

__all__ = ["Distribution", "Moments", "Scores", "gap_folds", "score"]

@final
class Moments:
    mean: Final[Floats]
    std: Final[Floats]

@final
class Distribution:
    shape: Final[tuple[int, int]]
    is_normal: Final[bool]
    def __new__(cls, stored: bytes) -> Self: ...
    def __getnewargs__(self) -> tuple[bytes]: ...
    @staticmethod
    def normal(mean: Floats, std: Floats) -> Distribution: ...
    def moments(self) -> Moments: ...
    def quantiles(self, probabilities: list[float]) -> Floats: ...
    def cdf(self, values: Floats) -> Floats: ...
    def exceedance(self, values: Floats) -> Floats: ...
    def pdf(self, values: Floats) -> Floats: ...
    def crps(self, values: Floats) -> Floats: ...

@final
class Scores:
    rmse: Final[float]
    mae: Final[float]
    bias: Final[float]
    crps: Final[float]
    coverage: Final[float]
    interval_length: Final[float]

def score(observed: Floats, mean: Floats, low: Floats, high: Floats, crps: Floats) -> Scores: ...
def gap_folds(places: Floats, geometry: str, count: int, seed: int) -> list[list[int]]: ...
