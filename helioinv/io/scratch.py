"""Results of the public functions: in memory or, if they grow too large, in a temporary file."""

import os
import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path

import xarray as xr

from helioinv.io.results import open_result, result_writer
from helioinv.pieces import Collector, Sink

_MOST_BYTES = 500e6


def gathered(kind: str, fill: Callable[[Sink], object]) -> xr.Dataset:
    """The result whose pieces ``fill`` gives. Its file, if any, goes when nothing reads from it."""
    with ExitStack() as stack:
        fill(sink := _Growing(kind, stack))
    return sink.dataset() if sink.path is None else open_result(sink.path, temporary=True)


def joined(kind: str, pieces: Iterable[xr.Dataset], dim: str) -> xr.Dataset:
    """The same, for pieces along one dimension."""

    def fill(out: Sink) -> None:
        for piece in pieces:
            out.append(piece, dim)

    return gathered(kind, fill)


class _Growing:
    def __init__(self, kind: str, stack: ExitStack) -> None:
        self.path: Path | None = None
        self._kind, self._stack, self._bytes = kind, stack, 0
        self._held = Collector()
        self._out: Sink = self._held

    def add(self, dataset: xr.Dataset) -> None:
        self._make_room(dataset).add(dataset)

    def append(self, piece: xr.Dataset, dim: str) -> None:
        self._make_room(piece).append(piece, dim)

    def dataset(self) -> xr.Dataset:
        return self._out.dataset()

    def _make_room(self, piece: xr.Dataset) -> Sink:
        self._bytes += piece.nbytes
        if self.path is None and self._bytes > _MOST_BYTES:
            self.path = Path(tempfile.gettempdir()) / f"helioinv_{os.urandom(8).hex()}.nc"
            self._out = self._stack.enter_context(result_writer(self.path, self._kind))
            self._held.move_to(self._out)
        return self._out
