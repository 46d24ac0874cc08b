"""A list that is only built if somebody reads it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar

Item = TypeVar("Item")


class LazyList(Sequence[Item]):
    """Naming every resource at every vertex takes longer than finding the vertices."""

    def __init__(self, build: Callable[[], list[Item]]) -> None:
        self._build = build

    @cached_property
    def _items(self) -> list[Item]:
        return self._build()

    def __getitem__(self, index: Any) -> Any:
        return self._items[index]

    def __len__(self) -> int:
        return len(self._items)

    def __eq__(self, other: object) -> bool:
        return self._items == other

    def __repr__(self) -> str:
        return repr(self._items)

    def __reduce__(self) -> tuple[type, tuple[list[Item]]]:
        return list, (self._items,)
