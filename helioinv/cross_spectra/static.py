"""The static and annual signals: the correlation near zero observed frequency that is no flow.

The mean power gives it at t = 0, and leakage at every t. The tilt of the Sun's axis and the orbit
change it over the year. In the tracked frame it lies between bins, and gaps spread it further. It
is fitted from the data, not taken from the leakage matrix, so errors of that matrix do not enter:
equation (24). Only the steady, axisymmetric cell of two different multiplets relies on the model:
differential rotation and meridional flow are there.

Over years, the solar cycle and higher harmonics of the year count too. The greatest of them are
removed in the same way, and cells where the rest may matter are flagged: equation (55).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from helioinv.arrays import Boolean, Complex, Integer, Real, turns
from helioinv.cross_spectra.azimuthal import AzimuthalSums
from helioinv.cross_spectra.cells import Cells
from helioinv.cross_spectra.filters import PairDesign
from helioinv.cross_spectra.gaps import GapEffect
from helioinv.instrument.window import Window
from helioinv.mode_table import ORBITAL_NHZ
from helioinv.spectra.sources import Sources
from helioinv.spectra.unmixing import Unmixing

LOST = 0.5  # a cell that shares more of its power than this with the static signal is dropped
_SPOILT = 0.12  # and one that shares more than this is flagged
_LEVEL = 1e-3  # radians of mean tilt that are neglected
_HARMONICS = np.array([1.0, 0.3])  # the sizes expected of the annual and the semi-annual signal
_TOLD_APART = 0.1  # of the annual amplitude: a shape that differs less from the others is left out

# The expected static signal of a multiplet of l = 160 in one year, over its error, at so many
# cycles a year: in maps that turn evenly, and in those that hold the orbit and with it the Moon's
# pull. The solar cycle changes each by these shares, at its own harmonics. See docs/validation.md.
_RATES = np.array([0, 1, 2, 3, 4, 5, 12.37])
_EXPECTED = np.array(
    [[11, 2.3, 0.27, 0.02, 0.009, 0.002, 0], [11, 4.1, 0.92, 0.05, 0.01, 0.005, 0.06]]
)
_CYCLE, _CYCLE_YEARS = np.array([1, 0.05, 0.01]), 11
_YEAR = 1e3 / ORBITAL_NHZ  # Ms
_REMOVED, _TOLERATED = 4.0, 0.5  # errors of a study: more is removed, and more is flagged
_STRONG, _ORDERS = 6, 20  # the |t| from which the signal falls as 1 / |t|, and at which it ends


@dataclass(frozen=True, eq=False)
class StaticSignal:
    """The functions of time that are fitted and removed, under the ``envelope`` of the products.

    They are a constant and, if ``annual`` is set, as many combinations of the first two harmonics
    of the year as the series is long enough to tell apart: one in 72 days, and all four in a year.
    There are further shapes for what would stand out in a study of the `long_size` ``size``.
    """

    envelope: Window
    annual: bool
    size: float = 0

    def shapes(self, time: Real) -> Real:
        """Real[shape, time]: orthonormal under the envelope, the constant first."""
        return self._coefficients @ _seasons(time)

    def overlaps(self, observed: Real) -> Complex:
        """Complex[shape, ...]: how much of each shape is in cells at these frequencies."""
        return np.array([shaped.transform(observed) for shaped in self._shaped]) / self._length

    def remainder(self, values: Real, observed: Real) -> Complex:
        """What the cells hold of a signal, given at `time`, once the shapes are taken out of it."""
        good, shapes = self.envelope.good, self.shapes(self.time)
        rest = values - (shapes @ (good * values) / good.sum()) @ shapes
        return Window(self.envelope.duration, good * rest).transform(observed) / self._length

    def remove(self, products: Complex, time: Real, frequency: Real) -> Complex:
        """Take the fitted shapes out of Complex[t, s, time], in place.

        In these products the static signal of each t has the ``frequency`` of that t. The result
        is Complex[t, s], their sums over time with the constant.
        """
        tick = time[1] - time[0]
        shapes = self.shapes(time).astype(np.float32)
        seen = shapes * self.envelope.sampled(tick, time.size, time[0] - tick / 2)
        ramps = turns(frequency[:, None] * time)[:, :, None]
        sums = products @ (ramps * shapes.T)
        fitted = np.linalg.solve(seen @ shapes.T, seen).astype(np.float32)
        products -= sums @ (fitted * ramps.mT.conj())
        return sums[:, :, 0]

    @property
    def time(self) -> Real:
        """The middles of the envelope's steps."""
        count = self.envelope.good.size
        return (np.arange(count) + 0.5) * self.envelope.duration / count

    @property
    def _length(self) -> float:
        return self.envelope.duration * self.envelope.duty_cycle

    @cached_property
    def _coefficients(self) -> Real:
        """Real[shape, season]. Their number depends on the duration alone."""
        chosen = _chosen(self.envelope.duration, self.annual, self.size)
        functions, good = chosen @ _seasons(self.time), self.envelope.good
        gram = (functions * good) @ functions.T / good.sum()
        return np.linalg.solve(np.linalg.cholesky(gram), chosen)

    @cached_property
    def _shaped(self) -> list[Window]:
        envelope = self.envelope
        return [Window(envelope.duration, envelope.good * f) for f in self.shapes(self.time)]


def _size(degrees: Sequence[int], duration: float) -> float:
    """The years times the multiplets of a study, each counted by its static signal."""
    return float(np.sum((np.array(degrees) / 160) ** 2)) * duration / _YEAR


def long_size(degrees: Sequence[int], duration: float) -> float:
    """That size as a power of 4, which a few more degrees seldom change. It is zero for series of
    under a year and a half, whose few bins are better flagged than lost."""
    return 4.0 ** round(np.log2(_size(degrees, duration) + 1) / 2) * (duration > 1.5 * _YEAR)


def _seasons(time: Real) -> Real:
    """Over (season, time): the cosine and the sine at each of the `_RATES`, and then at those
    which the cycle puts on either side of them."""
    cycle = np.array([0, 1, -1, 2, -2])[:, None] / _CYCLE_YEARS
    angle = 2 * np.pi * (cycle + _RATES)[..., None] * time / _YEAR
    return np.stack([np.cos(angle), np.sin(angle)], axis=2).reshape(-1, time.size)


def _sizes(orbit: bool) -> Real:
    """The rms multiple of each of the `_seasons`, in errors of one multiplet in one year."""
    once = np.where(_RATES, np.sqrt(2), 1)
    return np.outer(_CYCLE[[0, 1, 1, 2, 2]], once * _EXPECTED[int(orbit)]).repeat(2)


@lru_cache(maxsize=8)
def _chosen(duration: float, annual: bool, size: float) -> Real:
    """Real[shape, season]: those that are removed. They do not depend on the gaps."""
    even = _seasons(np.linspace(0, duration, 2000))
    chosen = np.eye(len(even))[:1]
    if annual:
        first = np.eye(len(even))[2:6] * _HARMONICS.repeat(2)[:, None]
        variances, axes = np.linalg.eigh(np.cov(first @ even))
        chosen = np.vstack([chosen, axes.T[variances > _TOLD_APART**2] @ first])
    if annual and size:
        rest = np.diag(_sizes(False) * np.sqrt(size))
        rest -= np.linalg.lstsq((chosen @ even).T, (rest @ even).T)[0].T @ chosen
        axes, sizes, _ = np.linalg.svd(rest @ even / np.sqrt(even.shape[1]), full_matrices=False)
        chosen = np.vstack([chosen, ((axes / sizes.clip(1e-9)).T @ rest)[sizes > _REMOVED]])
    return chosen


def static_signal(design: PairDesign) -> StaticSignal:
    """A product of two filtered series is there when both are, so its envelope is the square of
    the window, at the resolution in time of the filters."""
    width = max(target.core_width for target in design.pair)
    half_octaves = round(2 * np.log2(4 * width * design.window.duration + 8))
    return _under_square(design.window, half_octaves, design.has_leakage, design.cells.size)


@lru_cache(maxsize=16)
def _under_square(window: Window, half_octaves: int, annual: bool, size: float) -> StaticSignal:
    count = round(2 ** (half_octaves / 2))
    envelope = window.sampled(window.duration / count, count) ** 2
    return StaticSignal(Window(window.duration, envelope), annual, size)


def static_orders(t: Integer, *, leakage: bool) -> Boolean:
    """Which t have a static signal, in a multiplet paired with itself."""
    return np.ones(t.size, bool) if leakage else t == 0


def static_in(design: PairDesign, t: Integer) -> Boolean:
    """Which t of a pair have one."""
    return static_orders(t, leakage=design.has_leakage) & (design.has_leakage or design.is_self)


def relies_on_model(design: PairDesign) -> bool:
    """Whether the pair's cell at t = 0 and sigma = 0 takes its static signal from the model."""
    return design.has_leakage and not design.is_self


def kept_share(design: PairDesign, t: Integer) -> Real:
    """Real[t, 1, sigma]: the share of a cell's own signal, and of its variance, that remains once
    the static signal is out; NaN if too little."""
    overlaps = static_signal(design).overlaps(design.cells.observed(t))
    shared = np.sum(np.abs(overlaps) ** 2, axis=0) * static_in(design, t)[:, None]
    if relies_on_model(design):
        shared[t == 0, shared.shape[1] // 2] = 0
    return np.where(shared > LOST, np.nan, 1 - shared).astype(np.float32)[:, None]


def modelled_static(
    design: PairDesign,
    white: float,
    reference: PairDesign,
    gaps: Sequence[GapEffect],
    azimuthal: AzimuthalSums,
) -> Complex:
    """Complex[s]: the expected sums at t = 0 and sigma = 0 without a flow, for this background.

    The lines are the pair's own. What is left of their leaks is that of the ``reference``, to which
    ``gaps`` and ``azimuthal`` belong.
    """
    step, own = design.lines[0].l - reference.lines[0].l, design.sources.profiles
    known = {(line.n, line.l - step): profile for line, profile in own.items()}
    moved = design.lines[0].nu - reference.lines[0].nu
    profiles = {
        line: known.get(line.key) or profile.changed(shift=moved)
        for line, profile in reference.sources.profiles.items()
    }
    sources = replace(design.sources, profiles=profiles, white=white)
    total = [np.zeros(2 * azimuthal.l + 1)]
    grids = [
        (like, gap) for like, gap in zip(reference.passbands, gaps, strict=True) for _ in like.terms
    ]
    for term, other, (like, gap) in zip(design.terms, reference.terms, grids, strict=True):
        (x, y), (first, second) = term.filters, other.filters
        frequency = like.frequency + x.frequency[0] - first.frequency[0]
        weights = like.step * through_window(x(frequency).conj() * y(frequency), gap)
        for part, left, right, share in _static_parts(
            sources, first.unmixing, second.unmixing, design.cells
        ):
            rows, spectra = part.covariance(left, right, 0, frequency)
            total.append(share * rows @ (spectra @ weights))
    return (-1) ** step * azimuthal.couplings[azimuthal.t.size // 2] @ np.sum(total, axis=0)


def _static_parts(
    sources: Sources, first: Unmixing, second: Unmixing, cells: Cells
) -> list[tuple[Sources, Unmixing, Unmixing, float]]:
    """Degrees an odd number apart are correlated at equal m only through the mean tilt."""
    if (first.line.l + second.line.l) % 2 == 0:
        return [(sources, first, second, 1.0)]
    lines, tilt = replace(sources, white=0.0, unlisted=()), cells.mean_tilt
    parts = [(lines, first.tilting, second, tilt), (lines, first, second.tilting, tilt)]
    return parts if abs(tilt) > _LEVEL else []


def through_window(weights: Complex, gap: GapEffect) -> Complex:
    """Weights over frequency that sum an endless spectrum as the given ones sum a windowed one."""
    return fft.fft(fft.ifft(weights) * gap.autocorrelation)


def static_flags(
    cells: Cells, window: Window, degrees: Sequence[int] = (), *, leakage: bool
) -> Boolean:
    """Boolean[t, sigma]: the cells that the static and annual signals spoil.

    They share too much with what is removed, or what is left may be half an error in a study whose
    multiplets have these ``degrees``.
    """
    signal, observed = StaticSignal(window, leakage, cells.size), cells.observed(cells.t)
    shared = np.sum(np.abs(signal.overlaps(observed)) ** 2, axis=0)
    flags = shared > _SPOILT
    if leakage and cells.tilt:
        near = np.abs(cells.t) <= _ORDERS
        steps = min(window.good.size, max(200, int(3 * window.duration)))
        coarse = Window(window.duration, window.sampled(window.duration / steps, steps))
        signal = replace(signal, envelope=coarse)
        seasons = _sizes(cells.orbit)[:, None] * _seasons(signal.time)
        left = sum(np.abs(signal.remainder(x, observed[near])) ** 2 for x in seasons)
        size = _size(degrees, window.duration)
        weaker = _STRONG / np.maximum(np.abs(cells.t[near]), _STRONG)[:, None]
        flags[near] |= size * weaker**2 * left > _TOLERATED**2 * (1 - shared[near])
    return flags & static_orders(cells.t, leakage=leakage)[:, None]
