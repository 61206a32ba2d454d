"""Sums over m of two 3j symbols and a function that is smooth in m.

The response and the noise are such sums. The smooth function is computed at a few orders, the
nodes, and interpolated; the 3j symbols, which oscillate, are summed exactly.

Even and odd s never mix at equal t, and an s below |t| does not exist. So matrices over (s, s1)
are held as blocks, one for each parity and each run of t, of only the s that occur there.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from helioinv.arrays import Complex, Integer, Real
from helioinv.harmonics import coupling_table

NODES = 17
_RUN = 6  # values of t in one block

Tables = Callable[[int, int], Real]
Degrees = tuple[int, int]


class Block(NamedTuple):
    """A run of t, and the s and s1 of one parity that can occur in it."""

    t: slice
    s: slice
    s1: slice


def coupling_tables(s_max: int) -> Tables:
    """A function of (l, l2) that gives, and remembers, A(m) at [t + s_max, s, m + l]."""

    @cache
    def table(l: int, l2: int) -> Real:
        return np.ascontiguousarray(coupling_table(l, l2, s_max).swapaxes(0, 1), np.float32)

    return table


@dataclass(frozen=True, eq=False)
class Orders:
    """The sums over m for the degrees ``l`` and ``l2`` and some ascending values of ``t``.

    They are remembered, since all radial orders share them. ``tables`` is from
    `coupling_tables`.
    """

    l: int
    l2: int
    t: Integer
    tables: Tables
    _overlaps: dict[tuple[object, ...], list[Real]] = field(default_factory=dict)

    @cached_property
    def couplings(self) -> Real:
        """A(m) at [t, s, m + l]."""
        table = self.tables(self.l, self.l2)
        return table[self.t + len(table) // 2]

    @property
    def m(self) -> Integer:
        """The nodes, at [t, node]."""
        return self._interpolation[0]

    @property
    def rows(self) -> tuple[Integer, Integer]:
        """The nodes as rows of each multiplet: m + l and m + t + l2."""
        return self.m + self.l, np.clip(self.m + self.t[:, None] + self.l2, 0, 2 * self.l2)

    @cached_property
    def spans(self) -> Integer:
        """At [t, 2]: the least m that has a partner m + t, and one past the greatest."""
        low = np.maximum(-self.l, -self.l2 - self.t)
        return np.column_stack([low, np.maximum(low, np.minimum(self.l, self.l2 - self.t) + 1)])

    def blocks(self, t_shift: int = 0) -> Iterator[Block]:
        """The parts of a matrix over (t, s, s1) that are not zero."""
        for start in range(0, self.t.size, _RUN):
            run = slice(start, start + _RUN)
            least = max(int(np.abs(self.t[run]).min()), abs(self.l2 - self.l))
            for first in range(least, min(least + 2, self.couplings.shape[1])):
                s = slice(first, None, 2)
                yield Block(run, s, slice(None) if t_shift else s)

    def contract(
        self, values: Complex, degrees: Degrees, shifts: Integer, *, t_shift: int = 0
    ) -> Complex:
        """The sum over m and shift of A_s(m) A'_s1(m + shift) values.

        Parameters
        ----------
        values : Complex[t, sigma, node, shift]
        degrees, t_shift
            A' is for these degrees, and for t + ``t_shift``.

        Returns
        -------
        Complex[t, sigma, s, s1]
        """
        count, sigmas = values.shape[:2]
        key = (degrees, tuple(shifts), t_shift)
        if key not in self._overlaps:
            self._overlaps[key] = self._overlap(degrees, shifts, t_shift)
        flat = values.reshape(count, sigmas, -1)
        parts = np.concatenate([flat.real, flat.imag], axis=1, dtype=np.float32)
        size = self.couplings.shape[1]
        total = np.zeros((count, sigmas, size, size), np.complex64)
        for block, overlap in zip(self.blocks(t_shift), self._overlaps[key], strict=True):
            part = total[block.t, :, block.s, block.s1]
            sums = (parts[block.t] @ overlap).reshape(len(part), 2, *part.shape[1:])
            part.real, part.imag = sums[:, 0], sums[:, 1]
        return total

    def _overlap(self, degrees: Degrees, shifts: Integer, t_shift: int) -> list[Real]:
        """For each block, Real[t, node * shift, s * s1]."""
        table = self.tables(*degrees)
        s_max, rows = len(table) // 2, 2 * self.l + 1
        t = self.t + t_shift
        margin = abs(degrees[0] - self.l) + int(np.abs(shifts).max())
        padded = np.zeros((t.size, table.shape[1], table.shape[2] + 2 * margin), np.float32)
        padded[np.abs(t) <= s_max, :, margin : -margin or None] = table[
            t[np.abs(t) <= s_max] + s_max
        ]
        starts = margin + degrees[0] - self.l + shifts
        overlaps = []
        for block in self.blocks(t_shift):
            own = self._weighted[block.t.start, block.s.start]
            other = np.stack([padded[block.t, block.s1, i : i + rows] for i in starts], axis=1)
            count, _, width, _ = other.shape
            sums = own @ other.reshape(count, -1, rows).mT
            sums = sums.reshape(count, NODES, -1, len(shifts), width).swapaxes(2, 3)
            overlaps.append(sums.reshape(count, NODES * len(shifts), -1))
        return overlaps

    @cached_property
    def _weighted(self) -> dict[tuple[int, int], Real]:
        """For each block, Real[t, node * s, m + l]: A(m) times the weight of each node."""
        weighted: dict[tuple[int, int], Real] = {}
        for block in self.blocks():
            own = self._interpolation[1][block.t, :, None] * self.couplings[block.t, None, block.s]
            weighted[block.t.start, block.s.start] = own.reshape(len(own), -1, own.shape[-1])
        return weighted

    @cached_property
    def _interpolation(self) -> tuple[Integer, Real]:
        """The nodes, and the weight of each at [t, node, m + l]."""
        nodes = np.zeros((self.t.size, NODES), int)
        weights = np.zeros((self.t.size, NODES, 2 * self.l + 1), np.float32)
        for i, (low, high) in enumerate(self.spans.tolist()):
            picked, cardinal = _cubic_weights(high - low)
            nodes[i] = min(low, self.l)
            nodes[i, : picked.size] = low + picked
            weights[i, : picked.size, low + self.l : high + self.l] = cardinal
        return nodes, weights


@cache
def _cubic_weights(count: int) -> tuple[Integer, Real]:
    """Nodes among ``count`` orders, and the weight of each at every order.

    The nodes are even in the inclination of the wave's path, in which leakage is smooth.
    """
    if count <= NODES:
        return np.arange(count), np.eye(count, dtype=np.float32)
    spread = (1 - np.cos(np.linspace(0, np.pi, NODES))) / 2
    picked = np.round(spread * (count - NODES)).astype(int) + np.arange(NODES)
    orders = np.arange(count)
    angle = np.arccos(1 - (2 * orders + 1) / count)
    near = np.clip(np.searchsorted(picked, orders) - 2, 0, NODES - 4) + np.arange(4)[:, None]
    at, own = angle[picked[near]], np.eye(4, dtype=bool)[:, :, None]
    factors = np.where(own, 1, angle - at) / np.where(own, 1, at[:, None] - at)
    cardinal = np.zeros((NODES, count), np.float32)
    cardinal[near, orders] = factors.prod(axis=1)
    return picked, cardinal


def lag_weights(detuning: Real, step: float, count: int) -> tuple[Integer, Integer, Real]:
    """The two lags around each detuning in a periodic table, and the weight of the second."""
    lower = np.floor(detuning / step).astype(int)
    return lower % count, (lower + 1) % count, (detuning / step - lower).astype(np.float32)
