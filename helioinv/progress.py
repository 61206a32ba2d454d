"""How long work reports its progress without knowing about the terminal."""

from collections.abc import Iterable
from typing import Protocol, TypeVar

T = TypeVar("T")


class Progress(Protocol):
    """Wraps a loop: ``for l in progress(degrees, "Solving", len(degrees))``."""

    def __call__(self, items: Iterable[T], description: str, total: int, /) -> Iterable[T]: ...


def silent(items: Iterable[T], description: str, total: int, /) -> Iterable[T]:
    """Report nothing."""
    return items
