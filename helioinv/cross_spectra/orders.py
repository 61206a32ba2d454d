"""Sums over m of two 3j symbols and a function that is smooth in m.

The response and the noise are such sums. The smooth function is computed at a few orders, the
nodes, and interpolated; the 3j symbols, which oscillate, are summed exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from helioinv.arrays import Complex, Integer, Real
from helioinv.cross_spectra.projection import at_orders
from helioinv.harmonics import coupling_table

NODES = 17
PARITIES = (slice(0, None, 2), slice(1, None, 2))  # of s: the two never mix at equal t

Tables = Callable[[int, int], Real]


def coupling_tables(s_max: int) -> Tables:
    """A function of (l, l2) that gives, and remembers, A(m) at [m + l, t + s_max, s]."""

    @cache
    def table(l: int, l2: int) -> Real:
        return np.ascontiguousarray(coupling_table(l, l2, s_max).T, np.float32)

    return table


@dataclass(frozen=True, eq=False)
class Orders:
    """The sums over m for the degrees ``l`` and ``l2`` and some values of ``t``.

    They are remembered, since all radial orders share them. ``tables`` is from
    `coupling_tables`.
    """

    l: int
    l2: int
    t: Integer
    tables: Tables
    _overlaps: dict[tuple[object, ...], Real] = field(default_factory=dict)

    @cached_property
    def couplings(self) -> Real:
        """A(m) at [t, s, m + l]."""
        table = self.tables(self.l, self.l2)
        return np.ascontiguousarray(table[:, self.t + table.shape[1] // 2].transpose(1, 2, 0))

    @property
    def m(self) -> Integer:
        """The nodes, at [t, node]."""
        return self._interpolation[0]

    @property
    def rows(self) -> tuple[Integer, Integer]:
        """The nodes as rows of each multiplet: m + l and m + t + l2."""
        return self.m + self.l, np.clip(self.m + self.t[:, None] + self.l2, 0, 2 * self.l2)

    def span(self, t: int) -> tuple[int, int]:
        """The least m that has a partner m + t, and one past the greatest."""
        low = max(-self.l, -self.l2 - t)
        return low, max(low, min(self.l, self.l2 - t) + 1)

    def contract(
        self,
        values: Complex,
        degrees: tuple[int, int],
        shifts: Integer,
        *,
        t_shift: int = 0,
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
        flat = values.reshape(count, sigmas, -1)
        parts = np.concatenate([flat.real, flat.imag], axis=1, dtype=np.float32)
        size = self.couplings.shape[1]
        total = np.zeros((count, sigmas, size, size), np.complex64)
        blocks = [(slice(None), slice(None))] if t_shift else [(p, p) for p in PARITIES]
        for index, (rows, columns) in enumerate(blocks):
            key = (index, degrees, tuple(shifts), t_shift)
            if key not in self._overlaps:
                self._overlaps[key] = self._overlap(rows, columns, degrees, shifts, t_shift)
            block = total[:, :, rows, columns]
            sums = (parts @ self._overlaps[key]).reshape(count, 2, *block.shape[1:])
            block.real, block.imag = sums[:, 0], sums[:, 1]
        return total

    def _overlap(
        self, rows: slice, columns: slice, degrees: tuple[int, int], shifts: Integer, t_shift: int
    ) -> Real:
        """Real[t, node * shift, s * s1]."""
        table = self.tables(*degrees)[:, :, columns]
        s_max = table.shape[1] // 2
        t = self.t + t_shift
        table = table[:, np.clip(t, -s_max, s_max) + s_max] * (np.abs(t) <= s_max)[:, None]
        other = np.stack([at_orders(table, self.l, shift) for shift in shifts], axis=2)
        orders, count, _, width = other.shape
        own = self._interpolation[1][:, :, None] * self.couplings[:, None, rows]
        height = own.shape[2]
        sums = own.reshape(count, -1, orders) @ other.reshape(orders, count, -1).swapaxes(0, 1)
        sums = sums.reshape(count, NODES, height, len(shifts), width).swapaxes(2, 3)
        return sums.reshape(count, NODES * len(shifts), height * width)

    @cached_property
    def _interpolation(self) -> tuple[Integer, Real]:
        """The nodes, and the weight of each at [t, node, m + l].

        The nodes are even in the inclination of the wave's path, in which leakage is smooth.
        """
        nodes = np.zeros((self.t.size, NODES), int)
        weights = np.zeros((self.t.size, NODES, 2 * self.l + 1), np.float32)
        for i, t in enumerate(self.t):
            low, high = self.span(t)
            count = high - low
            picked, cardinal = np.arange(count), np.eye(count)
            if count > NODES:
                spread = (1 - np.cos(np.linspace(0, np.pi, NODES))) / 2
                picked = np.round(spread * (count - NODES)).astype(int) + np.arange(NODES)
                angle = np.arccos(1 - (2 * np.arange(count) + 1) / count)
                cardinal = CubicSpline(angle[picked], np.eye(NODES))(angle).T
            nodes[i] = min(low, self.l)
            nodes[i, : picked.size] = low + picked
            weights[i, : picked.size, low + self.l : high + self.l] = cardinal
        return nodes, weights


def lag_weights(detuning: Real, step: float, count: int) -> tuple[Integer, Integer, Real]:
    """For a periodic table of ``count`` lags: the two around each detuning, and the second's
    weight."""
    lower = np.floor(detuning / step).astype(int)
    return lower % count, (lower + 1) % count, (detuning / step - lower).astype(np.float32)
