"""The part of a Dask graph that refers to a value on a cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any


class LateTask(Mapping[Any, Any]):
    """A layer of one task, which is made only when the graph is computed and so knows if the cluster runs."""

    def __init__(self, key: str, make: Callable[[], Any]) -> None:
        self._key, self._make = key, make

    def __getitem__(self, key: str) -> Any:
        if key != self._key:
            raise KeyError(key)
        return self._make()

    def __iter__(self) -> Iterator[str]:
        return iter([self._key])

    def __len__(self) -> int:
        return 1

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
