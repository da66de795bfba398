import os
from typing import Any

from lsm._core.fitted import FittedModel
from lsm._runtime.typing import Floats

__all__ = [
    "SIGNATURE",
    "decode",
    "encode",
    "header",
    "predict",
    "read",
    "save",
    "unwrap",
]

SIGNATURE: bytes

def encode(value: Any) -> bytes: ...
def decode(content: bytes) -> Any: ...
def header(content: bytes) -> bytes: ...
def unwrap(file: bytes) -> bytes: ...
def read(content: bytes) -> FittedModel | None: ...
def save(model: FittedModel, path: str | os.PathLike[str]) -> None: ...
def predict(path: str | os.PathLike[str], places: Floats) -> tuple[Floats, Floats]: ...
