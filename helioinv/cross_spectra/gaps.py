"""What gaps and the finite length do to the signal and to the noise.

The response and the noise are first computed for an endless series. Here both are computed again
for the m-averaged spectrum, with the actual window and with no approximation of it. The ratios
correct them. The cost grows as T log T.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from helioinv.arrays import Complex, Real
from helioinv.cross_spectra.filters import Channel, PairFilter, Region
from helioinv.cross_spectra.model import line_shape, resonance

_MARGIN = 1.2  # time, relative to the series, over which the filtered series are followed


@dataclass(frozen=True, eq=False)
class GapEffect:
    """Factors over the lags of a region's grid, in the order of an FFT.

    Attributes
    ----------
    response, variance
        The effective lengths of the series, in Ms, for the signal and for the noise.
    wing_energy
        The expected integral over time of the squared wing of each term, for one m.
    autocorrelation
        That of the window, over the times that are conjugate to the grid.
    """

    response: Complex
    variance: Real
    wing_energy: Real
    autocorrelation: Complex


def gap_effect(design: PairFilter, region: Region) -> GapEffect:
    """The effect of the window on one region of a pair."""
    frequency, step = region.frequency, region.step
    count = frequency.size
    fine = int(np.ceil(_MARGIN * design.window.duration * step))
    core = max(target.core_width for target in design.pair)
    offsets = int(min(2 * core + design.reach, region.half_width) * fine / step) + 1
    ambiguity = _ambiguity(design, region, fine, offsets)
    fine_grid = frequency[0] + step / fine * np.arange(1 - offsets, (count - 1) * fine + 1)
    spectra: dict[tuple[int, int], tuple[Real, Complex]] = {}
    products: dict[tuple[int, int], tuple[Complex, Complex]] = {}

    def windowed(a: Channel, b: Channel) -> tuple[Real, Complex]:
        """The endless spectrum, and the covariance of frequency with frequency - offset."""
        key = id(a.projection), id(b.projection)
        if key not in spectra:
            spectrum = design.sources.mean_spectrum(a.projection, b.projection, frequency)
            lags = (fft.fft(spectrum / np.abs(spectrum).max())).astype(np.complex64)
            spectra[key] = spectrum, fft.ifft(ambiguity * lags, overwrite_x=True)
        return spectra[key]

    def transforms(a: Channel, b: Channel) -> tuple[Complex, Complex]:
        if (id(a), id(b)) not in products:
            spectrum, covariance = windowed(a, b)
            root = np.sqrt(np.abs(spectrum).max())
            own = (root * a(frequency)).astype(np.complex64)
            other = (root * b(fine_grid).conj()).astype(np.complex64)
            shifted = sliding_window_view(other, (count - 1) * fine + 1)[::-1, ::fine]
            endless = fft.fft(a(frequency) * b(frequency).conj() * spectrum)
            products[id(a), id(b)] = endless, fft.fft(covariance * own * shifted, overwrite_x=True)
        return products[id(a), id(b)]

    endless, exact = np.zeros((2, count), complex)
    for one, other in product(region.terms, repeat=2):
        x, y = (transforms(a, b) for a, b in zip(one.channels, other.channels, strict=True))
        endless += x[0].conj() * y[0]
        # A negative offset gives the conjugate of the positive one.
        exact += 2 * (x[1].conj() * y[1]).sum(axis=0) - x[1][0].conj() * y[1][0]
    wings = [term.channels[term.wing_side] for term in region.terms]
    return GapEffect(
        response=_response(design, region, ambiguity[0]),
        variance=_ratio(fft.ifft(exact).real * step / fine, fft.ifft(endless).real).real,
        wing_energy=np.array([transforms(wing, wing)[1][0, 0].real * step for wing in wings]),
        autocorrelation=ambiguity[0].copy(),
    )


def _ambiguity(design: PairFilter, region: Region, fine: int, offsets: int) -> Complex:
    """The integral of W(time + lag) W(time) exp(2 pi i offset time), at [offset, lag]."""
    count = region.frequency.size
    tick = 1 / (count * region.step)
    window = design.window.sampled(tick, fine * count).astype(np.float32)
    padded = np.pad(window, (count // 2, count - count // 2 - 1))
    pairs = fft.ifftshift(sliding_window_view(padded, window.size), axes=0) * window
    return np.ascontiguousarray(fft.rfft(pairs)[:, :offsets].T).conj() * np.float32(tick)


def _response(design: PairFilter, region: Region, autocorrelation: Complex) -> Complex:
    first, second = design.lines
    frequency = region.frequency
    last = int(design.reach / region.step) + 2
    lags = np.arange(-last, last + 1)
    extended = frequency[0] + region.step * np.arange(-last, frequency.size + last)

    def shifted(values: Real | Complex) -> Complex:
        return sliding_window_view(values.astype(np.complex64), frequency.size)

    # Both filters of a term carry the root of its home's power: undo that before rounding.
    unit = max(design.sources.power[line] for line in design.lines)
    P = [
        design.sources.power[line] / unit * line_shape(at, line.nu, line.fwhm)
        for line, at in ((first, frequency), (second, extended))
    ]
    q = first.surface / second.surface
    H = shifted(P[1]) * (q * resonance(frequency, first.nu, first.fwhm).conj()).astype(np.complex64)
    H += shifted(resonance(extended, second.nu, second.fwhm)) * (P[0] / q).astype(np.float32)
    weight = sum(
        (term.channels[0](frequency) * unit**0.5).astype(np.complex64)
        * shifted(term.channels[1](extended).conj() * unit**0.5)
        for term in region.terms
    )
    blurred = fft.ifft(fft.fft(H) * autocorrelation)
    factors = np.zeros(frequency.size, complex)
    factors[lags] = _ratio(np.vecdot(weight, blurred), np.vecdot(weight, H))
    return factors


def _ratio(top: Complex | Real, bottom: Complex | Real) -> Complex:
    """Zero at the lags that no cell uses, where the filters do not overlap."""
    used = np.abs(bottom) > 1e-9 * np.abs(bottom).max()
    return np.where(used, top / np.where(used, bottom, 1), 0)
