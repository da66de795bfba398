import os
from typing import Any

from lsm._core.kriging import Observations
from lsm._runtime.typing import Floats

__all__ = [
    "SIGNATURE",
    "decode",
    "encode",
    "header",
    "lattice_with_data",
    "lattice_without_data",
    "predict",
    "unwrap",
]

SIGNATURE: bytes

def encode(value: Any) -> bytes: ...
def decode(content: bytes) -> Any: ...
def header(content: bytes) -> bytes: ...
def unwrap(file: bytes) -> bytes: ...
def lattice_without_data(whole: bytes) -> dict[str, Any]: ...
def lattice_with_data(stored: dict[str, Any], data: Observations, weights: Floats) -> bytes: ...
def predict(path: str | os.PathLike[str], places: Floats) -> tuple[Floats, Floats]: ...
