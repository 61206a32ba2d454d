"""Sums over m of two 3j symbols and a function that is smooth in m.

The response and the noise are such sums. The smooth function is computed at a few orders, the
nodes, and interpolated; the 3j symbols, which oscillate, are summed exactly.

Even and odd s hardly mix at equal t, and an s below |t| does not exist. So matrices over (s, s1)
are held as blocks, one for each parity and each run of t, of only the s that occur there.
"""

from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from helioinv.arrays import Array, Complex, Integer, Real
from helioinv.cross_spectra.cells import Cells
from helioinv.harmonics import couplings_at

_NODES, _HIGH_T = 17, 50  # beyond that t, rotation detunes m and m + t fast, and there are more
_TABLES = 96  # kept at a time: a reference's leaks need 49
_RUN = 6  # values of t in one block
_SPARSE = 12  # a block with more s than this repays taking each node's few m by themselves

Degrees = tuple[int, int]


class Block(NamedTuple):
    """A run of t, and the s of one parity that can occur in it."""

    t: slice
    s: slice


class Tables:
    """Gives, and remembers, A(m) of two degrees at [t, s, m + l], for some ``cells``."""

    def __init__(self, cells: Cells) -> None:
        self.cells, self._t = cells, cells.t
        self._table = lru_cache(_TABLES)(partial(_table, cells))

    def __call__(self, degrees: Degrees, t: Integer) -> Real:
        """At those ``t``, which the cells must have."""
        return self._table(*degrees)[np.searchsorted(self._t, t)]


def _table(cells: Cells, l: int, l2: int) -> Real:
    table = couplings_at(l, l2, cells.s_max, cells.t, np.float32)[cells.s_min :]
    return np.ascontiguousarray(table.swapaxes(0, 1))


@dataclass(frozen=True, eq=False)
class AzimuthalSums:
    """The sums over m for the degrees ``l`` and ``l2`` and some ascending values of ``t``.

    They are remembered, since all radial orders share them. With ``diagonal``, only the elements
    s1 = s of a matrix are wanted, and its blocks have one row.
    """

    l: int
    l2: int
    t: Integer
    tables: Tables
    diagonal: bool = False
    _overlaps: dict[tuple[object, ...], list[Real]] = field(default_factory=dict)

    @property
    def cells(self) -> Cells:
        """The part of the cells that the sums are for."""
        return self.tables.cells

    @cached_property
    def couplings(self) -> Real:
        """A(m) at [t, s, m + l]."""
        return self.tables((self.l, self.l2), self.t)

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

    @cached_property
    def blocks(self) -> list[Block]:
        """The parts of an array over (t, s) that can be measured."""
        blocks = []
        for start in range(0, self.t.size, _RUN):
            run = slice(start, start + _RUN)
            least = max(int(np.abs(self.t[run]).min()), abs(self.l2 - self.l)) - self.cells.s_min
            firsts = range(max(least, 0), min(max(least, 0) + 2, self.couplings.shape[1]))
            blocks += [Block(run, slice(first, None, 2)) for first in firsts]
        return blocks

    def contract(self, values: Complex, degrees: Degrees, shifts: Integer) -> list[Complex]:
        """The sum over m and shift of A_s(m) A'_s1(m + shift) values, with A' of the ``degrees``.

        ``values`` are over (t, sigma, node, shift). Each block of the result is over
        (t, sigma, s, s1).
        """
        key = (degrees, tuple(shifts))
        if key not in self._overlaps:
            self._overlaps[key] = self._overlap(degrees, shifts)
        flat = np.ascontiguousarray(values.transpose(0, 2, 3, 1), np.complex64)
        parts = flat.reshape(len(flat), -1, values.shape[1]).view(np.float32)
        sums = []
        for block, overlap in zip(self.blocks, self._overlaps[key], strict=True):
            count, _, width, height = overlap.shape
            total = overlap.reshape(count, -1, width * height).mT @ parts[block.t]
            sums.append(total.view(np.complex64).reshape(count, width, height, -1).swapaxes(1, 3))
        return sums

    def square(self, block: Array) -> Array:
        """A block as a matrix, also if it holds only its diagonal."""
        return block * np.eye(block.shape[-1], dtype=np.float32) if self.diagonal else block

    def shifted(self, table: Real, degree: int, shifts: Integer) -> Real:
        """A view over (t, shift, s, m + l) of A'(m + shift), whose first degree is given.

        The shifts are two apart.
        """
        margin = abs(degree - self.l) + int(np.abs(shifts).max())
        padded = np.zeros((*table.shape[:2], table.shape[2] + 2 * margin), np.float32)
        padded[..., margin : margin + table.shape[2]] = table
        first, last = margin + degree - self.l + shifts[[0, -1]]
        windows = sliding_window_view(padded, 2 * self.l + 1, axis=2)
        return windows[:, :, first : last + 1 : 2].swapaxes(1, 2)

    def _overlap(self, degrees: Degrees, shifts: Integer) -> list[Real]:
        """For each block, Real[t, node * shift, s1, s]."""
        shifted = self.shifted(self.tables(degrees, self.t), degrees[0], shifts)
        overlaps: list[Real] = []
        for i, (t, s) in enumerate(self.blocks):
            other = shifted[t, :, s]
            count, _, width, rows = other.shape
            if self.diagonal:
                products = (other * self.couplings[t, None, s]).reshape(count, -1, rows)
                sums = self.weights[t] @ products.mT
            else:
                other = other.reshape(count, -1, rows)
                parts = [other[..., m] @ own for m, own in self._weighted[i]]
                parts = [x.reshape(*x.shape[:2], -1, width).swapaxes(1, 2) for x in parts]
                sums = np.concatenate(parts, axis=1)
            overlaps.append(sums.reshape(count, -1, width, 1 if self.diagonal else width))
        return overlaps

    @property
    def weights(self) -> Real:
        """Real[t, node, m + l]: the weight of each node at every order."""
        return self._interpolation[1]

    @cached_property
    def node_sums(self) -> Real:
        """Real[t, s, node]: the sum over m of A(m) times the weight of each node."""
        return self.couplings @ self.weights.mT

    @cached_property
    def _weighted(self) -> list[list[tuple[slice, Real]]]:
        """For each block and each group of nodes: the m at which those have weight, and A(m) times
        that weight, over (t, m, node * s)."""
        found: list[list[tuple[slice, Real]]] = []
        for t, s in self.blocks:
            own = self.couplings[t, s].mT
            found.append([])
            count = self.weights.shape[1] if own.shape[2] > _SPARSE else 1
            for weights in np.split(self.weights[t], count, axis=1):
                used = np.flatnonzero(weights.any(axis=(0, 1)))
                m = slice(used[0], used[-1] + 1) if used.size else slice(1)
                product = weights.mT[:, m, :, None] * own[:, m, None]
                found[-1].append((m, product.reshape(*product.shape[:2], -1)))
        return found

    @cached_property
    def _interpolation(self) -> tuple[Integer, Real]:
        """The nodes, and the weight of each at [t, node, m + l]."""
        count = _NODES if np.abs(self.t).max() <= _HIGH_T else 2 * _NODES - 1
        nodes = np.zeros((self.t.size, count), int)
        weights = np.zeros((self.t.size, count, 2 * self.l + 1), np.float32)
        for i, (low, high) in enumerate(self.spans.tolist()):
            picked, cardinal = _cubic_weights(high - low, count)
            nodes[i] = min(low, self.l)
            nodes[i, : picked.size] = low + picked
            weights[i, : picked.size, low + self.l : high + self.l] = cardinal
        return nodes, weights


@cache
def _cubic_weights(count: int, nodes: int) -> tuple[Integer, Real]:
    """So many ``nodes`` among ``count`` orders, and the weight of each at every order.

    The nodes are even in the inclination of the wave's path, in which leakage is smooth.
    """
    if count <= nodes:
        return np.arange(count), np.eye(count, dtype=np.float32)
    spread = (1 - np.cos(np.linspace(0, np.pi, nodes))) / 2
    picked = np.round(spread * (count - nodes)).astype(int) + np.arange(nodes)
    orders = np.arange(count)
    angle = np.arccos(1 - (2 * orders + 1) / count)
    near = np.clip(np.searchsorted(picked, orders) - 2, 0, nodes - 4) + np.arange(4)[:, None]
    at, own = angle[picked[near]], np.eye(4, dtype=bool)[:, :, None]
    factors = np.where(own, 1, angle - at) / np.where(own, 1, at[:, None] - at)
    cardinal = np.zeros((nodes, count), np.float32)
    cardinal[near, orders] = factors.prod(axis=1)
    return picked, cardinal


def lag_weights(detuning: Real, step: float, count: int) -> tuple[Integer, Integer, Real]:
    """The two lags around each detuning in a periodic table, and the weight of the second."""
    lower = np.floor(detuning / step).astype(int)
    return lower % count, (lower + 1) % count, (detuning / step - lower).astype(np.float32)
