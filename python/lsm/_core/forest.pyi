from lsm._runtime.typing import Floats

__all__ = ["quantiles"]

def quantiles(
    features: Floats, values: Floats, targets: Floats, scores: list[float], seed: int
) -> Floats: ...
