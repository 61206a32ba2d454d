"""Results that are made in pieces, so that a command need not hold them whole."""

from typing import Protocol

import xarray as xr


class Sink(Protocol):
    """Takes the pieces of a result: a file that is being written, or `Collector`."""

    def add(self, dataset: xr.Dataset) -> None:
        """Take the attributes and the variables that the result does not have yet."""

    def append(self, piece: xr.Dataset, dim: str) -> None:
        """Extend the result along ``dim``. Other variables come from the first piece."""

    def dataset(self) -> xr.Dataset:
        """The result so far."""


class Collector:
    """A `Sink` in memory."""

    def __init__(self) -> None:
        self._parts: dict[str | int, list[xr.Dataset]] = {}

    def add(self, dataset: xr.Dataset) -> None:
        self._parts[len(self._parts)] = [dataset]

    def append(self, piece: xr.Dataset, dim: str) -> None:
        self._parts.setdefault(dim, []).append(piece)

    def move_to(self, out: Sink) -> None:
        """Give all pieces so far to another sink."""
        for dim in list(self._parts):
            for part in self._parts.pop(dim):
                if isinstance(dim, str):
                    out.append(part, dim)
                else:
                    out.add(part)

    def dataset(self) -> xr.Dataset:
        whole = xr.Dataset()
        for dim, parts in self._parts.items():
            if len(parts) > 1:
                parts[:] = [
                    xr.concat(parts, dim, "minimal", "minimal", "override", join="override")
                ]
            part = parts[0]
            part = part.drop_vars([name for name in part.variables if name in whole.variables])
            whole = whole.assign_coords(part.coords).assign(part.data_vars.variables)
            whole.attrs = part.attrs | whole.attrs
        return whole
