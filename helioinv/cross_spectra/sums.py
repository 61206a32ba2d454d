"""The estimator's sums over m and frequency, for every sigma at once: equation (15).

The sum over frequency is a cross-correlation, so it is a product in time: each m's narrow band is
filtered and turned into a short series, the series of m and m + t are multiplied, contracted with
the 3j symbols in one matrix product, and transformed back. The cost grows as T log T.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from helioinv.arrays import Complex, Integer, Real, turns
from helioinv.cross_spectra.azimuthal import AzimuthalSums
from helioinv.cross_spectra.filters import Filter, PairDesign, Passband
from helioinv.cross_spectra.static import static_in, static_signal
from helioinv.spectra.bands import Bands

_GRAINS = 32  # positions within a bin at which the filters are evaluated
_BLOCK = 40_000  # values multiplied at a time: the processor's cache holds them


@dataclass(frozen=True, eq=False)
class FilteredPower:
    """For each term of a pair, Real[2, bin]: its `Sums.power`, in bins ``step`` µHz apart."""

    terms: Sequence[Real]
    step: float

    @property
    def wings(self) -> Real:
        """Real[term]: the integral over time of each squared wing."""
        return self.step * np.array([self.terms[0][1].sum(), self.terms[1][0].sum()])

    def products(self, sigma: Real) -> Real:
        """Real[sigma]: the integral of the first power times the second, sigma higher."""
        total = np.zeros(sigma.size)
        for first, second in self.terms:
            lags = self.step * np.arange(1 - first.size, first.size)
            total += np.interp(
                sigma,
                lags,
                fft.irfft(fft.rfft(second, 2 * first.size) * fft.rfft(first[::-1], 2 * first.size))[
                    :-1
                ],
            )
        return total


@dataclass(frozen=True, eq=False)
class Sums:
    """What one passband of a pair measures.

    Attributes
    ----------
    cells : Complex[t, s, sigma]
        The sums in the tracked frame, without the static and annual signals.
    static : Complex[t, s]
        The sums at an observed frequency of zero.
    power : Real[term, 2, bin]
        The squares of each term's two filtered spectra, averaged over m, per µHz.
    """

    cells: Complex
    static: Complex
    power: Real


def measure_sums(
    design: PairDesign,
    passband: Passband,
    bands: Mapping[int, Bands],
    azimuthal: AzimuthalSums,
    exponent: float = 0,
    *,
    remove_static: bool = True,
) -> Sums:
    """The sums of one passband, for the values of t in ``azimuthal``.

    ``exponent`` is the pair's `width_exponent`, by which a line that changes leaves the response
    steady.
    """
    cells, step = design.cells, bands[azimuthal.l].step
    count = fft.next_fast_len(2 * int(np.ceil(passband.half_width / step)) + 1)
    tick = 1 / (count * step)
    # Time starts in the middle of the zero padding, so that the filters' tails keep their phase.
    start = -round((1 / step - cells.duration) / 2 / tick)
    series = _ShortSeries(design, passband, bands, count, start)
    terms = [[series(c, side) for side, c in enumerate(term.filters)] for term in passband.terms]
    power = np.array([[series.power[id(part)] for part in term] for term in terms])
    products = _contracted([(x.conj(), y) for x, y in terms], azimuthal)

    time = tick * (start + np.arange(count))
    if not design.drift.steady:
        products /= _gain(design, exponent, time).astype(np.float32)
    static = np.zeros(products.shape[:2], np.complex64)
    if remove_static and (present := np.flatnonzero(static_in(design, azimuthal.t))).size:
        rows = slice(present[0], present[-1] + 1)
        frequency = -cells.synodic * azimuthal.t[rows]
        static[rows] = static_signal(design).remove(products[rows], time, frequency)
    if cells.orbit:
        products *= turns(-azimuthal.t[:, None] * cells.lead(time))[:, None]
    valid = azimuthal.cells.allowed(azimuthal.l, azimuthal.l2, azimuthal.t)
    sums = np.zeros((*valid.shape, cells.sigma.size), np.complex64)
    sums[valid] = _at_frequencies(products[valid], time, cells.sigma, 1 / cells.duration)
    return Sums(tick * sums, tick * static, power)


def _at_frequencies(series: Complex, time: Real, sigma: Real, step: float) -> Complex:
    """The sum of series exp(2 pi i sigma time), for sigma in any even ``step``.

    This is Bluestein's convolution. scipy's is in double precision only, and twice as slow.
    """
    rate = step * (time[1] - time[0]) / 2
    j, k = np.arange(time.size), np.arange(sigma.size)
    size = fft.next_fast_len(time.size + sigma.size - 1)
    chirp = fft.fft(turns(-rate * np.arange(1 - time.size, sigma.size) ** 2), size)
    spectra = fft.fft(series * turns(sigma[0] * time + rate * j**2), size)
    spectra *= chirp
    sums = fft.ifft(spectra, overwrite_x=True)[:, time.size - 1 + k]
    return sums * turns(rate * k**2 + step * k * time[0])


def _contracted(terms: list[tuple[Complex, Complex]], azimuthal: AzimuthalSums) -> Complex:
    """Complex[t, s, time]: the sum over terms and m of A(m) x(m) y(m + t)."""
    rows, count = terms[0][0].shape
    products = np.zeros((*azimuthal.couplings.shape[:2], count), np.complex64)
    width, s_min = max(64, _BLOCK // rows), azimuthal.cells.s_min
    for begin in range(0, count, width):
        times = slice(begin, begin + width)
        blocks = [[np.ascontiguousarray(side[:, times]) for side in term] for term in terms]
        total, part = np.empty((2, *blocks[0][0].shape), np.complex64)
        for i, (t, (low, high)) in enumerate(
            zip(azimuthal.t.tolist(), azimuthal.spans.tolist(), strict=True)
        ):
            own = slice(low + azimuthal.l, high + azimuthal.l)
            other = slice(low + t + azimuthal.l2, high + t + azimuthal.l2)
            np.multiply(blocks[0][0][own], blocks[0][1][other], out=total[own])
            for x, y in blocks[1:]:
                total[own] += np.multiply(x[own], y[other], out=part[own])
            s = slice(max(abs(t) - s_min, 0), None)
            real = azimuthal.couplings[i, s, own] @ total[own].view(np.float32)
            products[i, s, times] = real.view(np.complex64)
    return products


class _ShortSeries:
    """Each m of a filtered spectrum as a short series in the tracked frame, Complex[2l+1, time].

    A row may be sampled below its own carrier: products are taken sample by sample, and only
    their frequencies have to be resolved.
    """

    def __init__(
        self,
        design: PairDesign,
        passband: Passband,
        bands: Mapping[int, Bands],
        count: int,
        start: int,
    ) -> None:
        self._design, self._passband, self._bands = design, passband, bands
        self._count, self._start = count, start
        self._step = bands[design.lines[0].l].step
        self._half = int(np.ceil(passband.half_width / self._step))
        self._spectra: dict[object, tuple[Integer, Complex, Complex]] = {}
        self.power: dict[int, Real] = {}  # by the id of each series
        self._done: dict[tuple[object, bytes], Complex] = {}

    def __call__(self, filter_: Filter, side: int) -> Complex:
        key = filter_.unmixing, filter_.values.tobytes()  # a self pair has each filter twice
        if key not in self._done:
            if filter_.unmixing not in self._spectra:
                self._spectra[filter_.unmixing] = self._unmixed(filter_, side)
            grain, spectra, ramps = self._spectra[filter_.unmixing]
            # Rows differ only in where, within one bin, their centre lies.
            bins = np.arange(2 * self._half + 1)
            grains = np.arange(_GRAINS * (bins.size + 1)) / _GRAINS - self._half - 0.5
            table = filter_(self._passband.centre + self._step * grains).astype(np.complex64)
            rows = table[np.arange(_GRAINS + 1)[:, None] + _GRAINS * bins]
            rows *= np.float32(self._step) * turns(-bins * self._start / self._count)
            filtered = np.zeros((len(spectra), self._count), np.complex64)
            np.multiply(rows[grain], spectra, out=filtered[:, : bins.size])
            parts = filtered.view(np.float32)
            power = np.einsum("mb,mb->b", parts, parts).reshape(-1, 2).sum(axis=1) / len(parts)
            self._done[key] = fft.fft(filtered, overwrite_x=True)
            self.power[id(self._done[key])] = power.astype(float) / self._step**2
            self._done[key] *= ramps
        return self._done[key]

    def _unmixed(self, filter_: Filter, side: int) -> tuple[Integer, Complex, Complex]:
        """Each row's place within a bin, its spectrum, and what turns it to the tracked frame."""
        target, step = self._design.pair[side], self._step
        centres = (self._passband.centre + target.splitting) / step
        first = np.rint(centres).astype(int) - self._half
        spectra = filter_.unmixing.apply(self._bands, first, 2 * self._half + 1)
        m = np.arange(-target.line.l, target.line.l + 1)
        rate = (self._design.cells.synodic * m / step - first)[:, None] / self._count
        # A product of a coarse and a fine ramp takes far fewer sines than the whole one.
        fine = int(np.sqrt(self._count)) + 1
        coarse = turns(rate * np.arange(self._start, self._start + self._count, fine))
        ramps = coarse[:, :, None] * turns(rate * np.arange(fine))[:, None]
        grain = np.rint(_GRAINS * (np.rint(centres) - centres + 0.5)).astype(int)
        steadied = self._design.drift.steadied(spectra, step)
        return grain, steadied, ramps.reshape(m.size, -1)[:, : self._count]


def _gain(design: PairDesign, exponent: float, time: Real) -> Real:
    """The response at each time over its mean: equation (13)."""
    _, width, power = design.drift.at(time)
    response, tick = np.exp(power + exponent * width), time[1] - time[0]
    seen = design.window.sampled(tick, time.size, time[0] - tick / 2)
    return response / np.average(response, weights=seen)
