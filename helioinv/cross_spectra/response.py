"""The expected sum of the estimator for a unit coupling, through leakage and gaps: (16).

Each pair of true modes that leak into the two measured harmonics contributes its own H. Their
coefficients are those of the measured pair, times a ratio that does not depend on the flow:
along a ridge the radial shapes of neighbouring modes are nearly the same: equation (17).
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np
from scipy import fft

from helioinv.arrays import Array, Complex, Integer, Real
from helioinv.cross_spectra.azimuthal import AzimuthalSums, Degrees, lag_weights
from helioinv.cross_spectra.cells import Cells
from helioinv.cross_spectra.filters import Filter, PairDesign, Passband
from helioinv.cross_spectra.gaps import GapEffect
from helioinv.cross_spectra.model import h_model
from helioinv.kernels.kinds import KINDS
from helioinv.spectra.lines import LEAK_REACH, Line
from helioinv.spectra.unmixing import REACH, Unmixing

_SHIFT_REACH = 6  # largest difference in m between a measured harmonic and a coupled mode
_NEGLIGIBLE = 2e-3  # of the strongest contribution


class SourceResponses:
    """The sums of one pair for a unit b, in µHz², between the lines of any two degrees.

    What is under the share ``least`` of the strongest contribution at equal t is left out.
    """

    def __init__(
        self, design: PairDesign, gaps: Sequence[GapEffect], least: float = _NEGLIGIBLE
    ) -> None:
        self._design, self._least, self._threshold = design, least, 0.0
        self._views = [
            view
            for passband, gap in zip(design.passbands, gaps, strict=True)
            for view in _views(design, passband, gap)
        ]

    def __call__(
        self, azimuthal: AzimuthalSums, sigma: Real, t_shift: int = 0
    ) -> Iterator[tuple[Complex, Degrees, Integer]]:
        """For each pair of degrees that matters, what `AzimuthalSums.contract` takes to give the
        sum in (s, t, sigma) for that b at (s1, t + ``t_shift``) and the same observed frequency."""
        design, found = self._design, list(self._contributions(azimuthal, t_shift))
        if not self._threshold:
            equal = self._contributions(azimuthal, 0) if t_shift else found
            strongest = max(equal, key=lambda one: one.bound)
            self._threshold = self._least * strongest.size(strongest.table())
        detuning = design.detuning(azimuthal.t, azimuthal.m, sigma)
        lags = {r: lag_weights(detuning, r.step, r.frequency.size) for r in design.passbands}
        values: dict[Degrees, Complex] = {}
        for one in found:
            if one.bound > self._threshold and one.size(table := one.table()) > self._threshold:
                lower, upper, share = lags[one.view.passband]
                part = table[lower]
                part += (table[upper] - part) * share[..., None]
                part *= one.leaks[:, None]
                values[one.degrees] = values[one.degrees] + part if one.degrees in values else part
        for degrees, value in values.items():
            yield value, degrees, _shifts(design, degrees[0], t_shift)

    def _contributions(self, azimuthal: AzimuthalSums, t_shift: int) -> Iterator["_Contribution"]:
        design, rows = self._design, azimuthal.rows
        own = design.lines[1].l - design.lines[0].l
        for view in self._views:
            for a, first in enumerate(view.lines[0]):
                if not (shifts := _shifts(design, first.l, t_shift)).size:
                    continue
                leaks = view.unmixings[0].content(first)[:, shifts + REACH][rows[0]]
                for b, second in enumerate(view.lines[1]):
                    apart = second.l - first.l
                    if (apart - own + t_shift) % 2 == 0 and abs(apart) <= design.cells.s_max:
                        other = view.unmixings[1].content(second)[:, shifts + t_shift + REACH]
                        both = shifts, shifts + t_shift
                        yield _Contribution(view, (a, b), both, leaks * other[rows[1]])


def field_responses(
    design: PairDesign, gaps: Sequence[GapEffect], azimuthal: AzimuthalSums, sigma: Real
) -> dict[int, list[Complex]]:
    """Blocks of Complex[1 or 2, t, sigma, s, s1] for a unit b of the pair itself, at the same t.

    They are split by how many degrees apart the contributing lines are. The first is
    for w and for c, whichever the pair senses at s1. A second is for poloidal flow if that leaks
    differently, as its coupling is odd in the difference of degree.
    """
    own = design.lines[0].l, design.lines[1].l
    has_poloidal = design.has_leakage and not design.is_self
    parts: dict[int, list[Any]] = defaultdict(lambda: [0] * len(azimuthal.blocks))
    for values, degrees, shifts in SourceResponses(design, gaps)(azimuthal, sigma):
        apart, blocks = abs(degrees[1] - degrees[0]), azimuthal.contract(values, degrees, shifts)
        ratios = _ratios(degrees, own, design.cells.s_max) * _coherence(design, apart)
        ratios = ratios[: 1 + has_poloidal, None, None, None, azimuthal.cells.s_min :]
        for i, (block, response) in enumerate(zip(azimuthal.blocks, blocks, strict=True)):
            parts[apart][i] += response * ratios[..., block.s]
    return {apart: list(map(azimuthal.square, blocks)) for apart, blocks in parts.items()}


def neighbour_shares(
    design: PairDesign, cells: Cells, gains: dict[int, Complex], variance: Real
) -> Real:
    """Real[s, t, 2, difference]: how `kernels.neighbours` is to make up the pair's kernel.

    ``gains``, over [1 or 2, measured t, sigma, s], are what b holds of each part of
    `field_responses`. The shares are their means over sigma and the sign of t, which the inversion
    takes together, weighted by information. They are zero where nothing leaks.
    """
    first, second = design.lines
    count = differences(second.l - first.l, design.cells)
    shares = np.zeros((2, *cells.shape[:2], count), np.float32)
    if not design.has_leakage or first.n != second.n or not gains:
        return np.moveaxis(shares, 0, 2)
    total = np.sum(list(gains.values()), axis=0, dtype=complex)
    weight = total.conj() / np.where(variance > 0, variance, np.inf)

    def summed(gain: Complex) -> Real:
        values = (weight * gain).real.sum(axis=2).mT
        values = np.pad(values, [(0, 0), (0, 0), (cells.t.size - values.shape[2], 0)])
        return values + values[..., ::-1]

    norm = np.maximum(summed(total), np.finfo(float).tiny)
    for apart, gain in gains.items():
        shares[: len(gain), :, :, apart] = summed(gain) / norm / _coherence(design, apart)
    return np.moveaxis(shares, 0, 2)


def differences(apart: int, cells: Cells) -> int:
    """How many differences of degree, from 0, leak into pairs up to so many degrees ``apart``."""
    return min(apart + 2 * LEAK_REACH, cells.s_max) + 1


def _coherence(design: PairDesign, apart: int) -> float:
    """How much better two lines of a ridge overlap in radius than the pair itself does: (17)."""
    first, second = design.lines
    if first.n != second.n:
        return 1.0
    angle = design.pair[0].overlap_angle
    return math.exp(angle**2 * ((second.l - first.l) ** 2 - apart**2) / 2)


@lru_cache(maxsize=1024)
def _ratios(degrees: Degrees, own: Degrees, s_max: int) -> Real:
    """b of ``degrees`` over b of ``own`` at [2, s]: for w or c, and for poloidal flow."""
    ratios = np.zeros((2, s_max + 1), np.float32)
    for kind, s in product(KINDS.values(), range(s_max + 1)):
        if bottom := kind.angular_factor(*own, s):
            ratios[int(kind.solenoidal), s] = kind.angular_factor(*degrees, s) / bottom
    return ratios


def _shifts(design: PairDesign, degree: int, t_shift: int) -> Integer:
    """The differences in m between the first harmonic and the modes of ``degree`` in it."""
    reach = _SHIFT_REACH if design.has_leakage else 0
    shifts = np.arange(-reach, reach + 1)
    keep = ((shifts + degree - design.lines[0].l) % 2 == 0) & (np.abs(shifts + t_shift) <= reach)
    return shifts[keep]


@dataclass(frozen=True, eq=False)
class _View:
    """The terms of a passband that have the same two unmixings, and the ridges that leak in.

    ``factors`` are their `_filtered_factors`, and ``length`` is the effective one at each lag.
    """

    passband: Passband
    unmixings: tuple[Unmixing, Unmixing]
    lines: list[list[Line]]
    factors: list[Complex]
    length: Complex

    @cached_property
    def norms(self) -> list[Real]:
        """Of the factors over delay, scaled so that no lag of their H exceeds the H of these."""
        scale = np.sqrt(np.abs(self.length).max() / self.length.size)
        return [scale * np.linalg.norm(factors, axis=-1) for factors in self.factors]


@dataclass(frozen=True, eq=False)
class _Contribution:
    """Two lines of a view, the shifts in m of each, and their leaks' product: [t, node, shift]."""

    view: _View
    places: tuple[int, int]
    shifts: tuple[Integer, Integer]
    leaks: Real

    @property
    def degrees(self) -> Degrees:
        return self.view.lines[0][self.places[0]].l, self.view.lines[1][self.places[1]].l

    @cached_property
    def bound(self) -> float:
        """On `size`; it is far quicker to find."""
        return float(self._mean_leaks @ self._model(self.view.norms))

    def table(self) -> Complex:
        """Their H summed with the weights, at [lag, shift]."""
        return np.ascontiguousarray((fft.ifft(self._model(self.view.factors)) * self.view.length).T)

    def size(self, table: Complex) -> float:
        return float(self._mean_leaks @ np.abs(table).max(axis=0))

    @cached_property
    def _mean_leaks(self) -> Real:
        flat = np.abs(self.leaks).reshape(-1, self.leaks.shape[2])
        return np.full(len(flat), 1 / len(flat), flat.dtype) @ flat

    def _model(self, sides: Sequence[Array]) -> Array:
        first, second = (
            side[place][:, :, shifts + side.shape[3] // 2]
            for side, place, shifts in zip(sides, self.places, self.shifts, strict=True)
        )
        return h_model(first, second).sum(axis=0)


def _views(design: PairDesign, passband: Passband, gap: GapEffect) -> Iterator[_View]:
    ridges = [[a for a in design.sources.lines if a.n == line.n] for line in design.lines]
    length = (passband.step * gap.response).astype(np.complex64)
    found: dict[tuple[Unmixing, Unmixing], list[tuple[Filter, Filter]]] = {}
    for x, y in (term.filters for term in passband.terms):
        found.setdefault((x.unmixing, y.unmixing), []).append((x, y))
    for unmixings, terms in found.items():
        sides = zip(zip(*terms, strict=True), ridges, strict=True)
        factors = [_filtered_factors(design, passband, *side) for side in sides]
        yield _View(passband, unmixings, ridges, factors, length)


def _filtered_factors(
    design: PairDesign, passband: Passband, filters: Sequence[Filter], lines: Sequence[Line]
) -> Complex:
    """The `h_factors` of some lines under some filters, Fourier transformed over frequency.

    The sum over frequency of W H at every detuning is a cross-correlation, and so a product of
    these. The axes are [line, factor, filter, shift, delay], where the shift is the azimuthal order
    of the mode less that of the row that it leaks into.
    """
    reach = _SHIFT_REACH if design.has_leakage else 0
    frequency = passband.frequency
    unsplit = frequency - design.sources.slope * np.arange(-reach, reach + 1)[:, None]
    values = np.array([design.unit * filter_(frequency) for filter_ in filters], np.complex64)
    factors = np.array([design.factors(line, unsplit) for line in lines], np.complex64)
    return fft.fft(factors[:, :, None] * values[:, None], overwrite_x=True)
