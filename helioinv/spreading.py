"""How a long step hands out its independent items of work, without knowing who does them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

#: Yields a function's result for each item, in order. Both may be sent to another process, where
#: the function, with all that it remembers, then serves further items.
Spread = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]


def here(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    """The `Spread` that works in this process."""
    return map(function, items)
