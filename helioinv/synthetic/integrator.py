"""Coupled, damped, driven modes, stepped in time.

The positive-frequency part z of a solution of a'' + gamma a' + omega^2 a = Lambda a + forcing obeys

    z' = -(gamma/2 + i omega) z + i Lambda z / (2 omega) + kicks.

Free oscillation is advanced exactly, so a step may span many periods. Forcing and coupling act as
one kick a step. Within half the rate of the steps from a mode's frequency, such a train of kicks
has the spectrum of the continuous force that it samples. `line_spectrum` keeps only that band,
and so gives the response to the continuous force without a splitting error. In the same way the
coupling acts on the response to the continuous forcing, which `_felt_kicks` supplies.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, count, islice, repeat

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from helioinv.arrays import Complex, Integer, Real
from helioinv.synthetic.coupling import Coupling

Allocator = Callable[[tuple[int, int]], Complex]

PASSBAND = 0.4  # of the rate of the steps: how far from a mode its spectrum is kept whole
_TAPS = 5  # kicks on each side that the continuous force is interpolated from
_CHUNK_BYTES = 2**22
_HELD = 0.02  # of its shortest period: how long the flow is held fixed in the tracked frame
_BLOCK = 16  # steps over which the lines are held fixed, and that are scattered together


def step_modes(
    frequencies: Real,
    fwhm: Real,
    coupling: Coupling | None,
    initial: Complex,
    kicks: Iterable[Complex],
    *,
    first: int,
    step: float,
    drift: Callable[[float], Complex] | None = None,
    scatter: Callable[[int, Complex], Complex] | None = None,
    distant: Callable[[Complex], object] | None = None,
) -> Iterator[Complex]:
    """Yield the amplitudes just after each kick, in one array that is overwritten.

    Parameters
    ----------
    frequencies, fwhm : Real[multiplet, m], Real[multiplet]
        In uHz.
    initial : Complex[multiplet, m]
        The amplitudes one step before the first kick.
    kicks
        What the forcing adds to the amplitudes at the times ``first * step``, and so on.
    step
        In seconds.
    drift
        Gives the slow change in frequency - i FWHM / 2 at a time, Complex[multiplet] in uHz.
    scatter
        Gives further kicks that are linear in the amplitudes, Complex[step, multiplet, m], from
        the index of the first of these steps and the amplitudes then. It is called twice for each
        block of steps, the second time with amplitudes that include its own effect.
    distant
        Receives, before each yield, ``coupling.distant`` times the amplitudes, if there is one.
    """
    free = np.exp(-2e-6 * np.pi * step * (fwhm[:, None] / 2 + 1j * frequencies))
    free, z = free.astype(np.complex64), initial.astype(np.complex64)
    pairs = _felt_kicks(kicks, free) if coupling or scatter else ((kick, kick) for kick in kicks)
    couple = _coupler(coupling, z.shape, first, step, distant) if coupling else None
    now = free
    for start in count(first, _BLOCK):
        if not (block := list(islice(pairs, _BLOCK))):
            return
        if drift is not None:
            change = drift((start + _BLOCK / 2) * step)[:, None]
            now = free * np.exp(-2e-6j * np.pi * step * change).astype(np.complex64)
        if scatter is not None:
            ahead = _forecast(z, now, block)
            guess = [(kick, 0.5 * kick) for kick in scatter(start, ahead)]
            more = scatter(start, ahead + _forecast(np.zeros_like(z), now, guess))
            block = [(k + j, f + 0.5 * j) for (k, f), j in zip(block, more, strict=True)]
        for kick, felt in block:
            z *= now
            if couple is not None:
                z += couple(z, felt)
            z += kick
            yield z


def _forecast(z: Complex, free: Complex, kicks: list[tuple[Complex, Complex]]) -> Complex:
    """The continuous amplitudes at the times of the next `_felt_kicks`, without any coupling."""
    z, ahead = z.copy(), np.empty((len(kicks), *z.shape), np.complex64)
    for amplitudes, (kick, felt) in zip(ahead, kicks, strict=True):
        z *= free
        np.add(z, felt, out=amplitudes)
        z += kick
    return ahead


def _coupler(
    coupling: Coupling,
    shape: tuple[int, ...],
    first: int,
    step: float,
    distant: Callable[[Complex], object] | None,
) -> Callable[[Complex, Complex], Complex]:
    """A function that gives, at each step in turn, what the coupling adds to z + felt."""
    pad, size, width = int(np.abs(coupling.shifts).max()), shape[0] * shape[1], shape[1]
    padded = np.zeros(size + 2 * pad, np.complex64)
    operand = padded[pad : pad + size].reshape(shape)
    rows = sliding_window_view(padded, width)
    starts = pad + coupling.sources * width - coupling.shifts[:, None]
    chunk = max(4, _CHUNK_BYTES // (8 * starts.size * width))
    hold = max(1, int(_HELD / max(1e-6 * step * np.abs(coupling.sigma).max(), _HELD / 256)))

    def matrices(source: Coupling, scale: complex) -> Iterator[Complex]:
        for start in count(first + (hold - 1) / 2, chunk * hold):
            for matrix in source.at((start + hold * np.arange(chunk)) * step, scale, tracked=True):
                yield from repeat(matrix, hold)

    halves = matrices(coupling, 1e-6j * np.pi * step)
    others = matrices(coupling.distant, 1) if coupling.distant else None
    rate = -2e-6j * np.pi * step * coupling.link_drift
    phases = (np.exp(rate * index).astype(np.complex64) for index in count(first))

    def times_operand(matrix: Complex, phase: Complex) -> Complex:
        terms = rows[starts]
        terms *= matrix
        return (phase @ terms.reshape(len(terms), -1)).reshape(shape)

    def couple(z: Complex, felt: Complex) -> Complex:
        half, phase = next(halves), next(phases)
        np.add(z, felt, out=operand)
        np.add(operand, times_operand(half, phase), out=operand)  # the midpoint rule
        if distant and others:
            distant(times_operand(next(others), phase))
        return times_operand(half, 2 * phase)

    return couple


def _felt_kicks(kicks: Iterable[Complex], free: Complex) -> Iterator[tuple[Complex, Complex]]:
    """Each kick, and what the continuous force has added at that time beyond the earlier kicks.

    Half the kick alone would weaken a line's wings, as its partners feel them, by the factor
    (x/2) cot(x/2), x being the phase that the distance from the line turns in a step. That biases
    cross-spectra by several percent for wide lines. The neighbouring kicks make up the difference.
    """
    x = np.linspace(0, 2 * np.pi * PASSBAND, 100)[1:]
    sines = 2 * np.sin(np.outer(x, np.arange(1, _TAPS + 1)))
    taps = np.linalg.lstsq(sines, 1 / x - 0.5 / np.tan(x / 2))[0]
    weights = np.r_[taps[::-1], 0.5, -taps]
    # With the free oscillation taken out of the kicks, all the modes share one real filter.
    matrix = np.array([np.pad(weights, (i, _BLOCK - 1 - i)) for i in range(_BLOCK)], np.float32)
    ages = np.arange(-_TAPS, _BLOCK + _TAPS)[:, None, None] - _BLOCK // 2
    rewind = (free.astype(complex) ** -ages).astype(np.complex64)
    advance = 1 / rewind[_TAPS:-_TAPS]

    nothing = [np.zeros_like(free)] * _TAPS
    coming, recent = chain(kicks, nothing), nothing.copy()
    while True:
        recent += islice(coming, len(ages) - len(recent))
        if (size := len(recent) - 2 * _TAPS) <= 0:
            return
        rewound = (np.array(recent, np.complex64) * rewind[: len(recent)]).view(np.float32)
        felt = np.tensordot(matrix[:size, : len(recent)], rewound, 1).view(np.complex64)
        felt *= advance[:size]
        yield from zip(recent[_TAPS:-_TAPS], felt, strict=True)
        recent = recent[size:]


@dataclass(frozen=True, eq=False)
class LineSpectrum:
    """Fourier-series coefficients of exp(-2 pi i j time / period), for j from ``first`` on.

    ``values`` is Complex64[m + l, j - first].
    """

    first: int
    values: Complex


def lowest_bins(frequencies: Real, steps: int, period: float) -> Integer:
    """Where the band of each m starts in `line_spectrum`. It is ``steps`` bins wide."""
    return np.rint(frequencies * 1e-6 * period).astype(int) - steps // 2


def line_spectrum(
    history: Complex, frequencies: Real, fwhm: float, period: float, direct: Complex | None = None
) -> LineSpectrum:
    """The continuous motion of one multiplet, from its amplitudes after each kick.

    The motion is not periodic, so the series is wrong within some twenty steps of the place where
    the end of ``history`` meets its start, and right elsewhere.

    Parameters
    ----------
    history : Complex[step, m + l]
        At equal steps over ``period`` seconds; step 0 is at time zero, and earlier ones wrap.
    frequencies, fwhm : Real[m + l], float
        In uHz.
    direct : Complex[step, m + l]
        Samples of whatever else the observable holds. It is kept over the same band.
    """
    steps = len(history)
    bins = frequencies * 1e-6 * period
    lowest = lowest_bins(frequencies, steps, period)
    first = int(lowest.min())

    offset = np.arange(steps) - steps // 2
    x = 2 * np.pi * (1e-6 * period * fwhm / 2 - 1j * offset) / steps
    response = -np.expm1(-x) / x  # of the continuous oscillator, over that of the stepped one
    edge = np.clip((np.abs(offset) / steps - PASSBAND) / (0.5 - PASSBAND), 0, 1)
    taper = np.cos(np.pi / 2 * edge) ** 2
    taper /= 1 + offset / (2 * bins.mean())  # the second-order equation's response over the first's

    m = np.arange(len(bins))

    def band(samples: Complex, gain: Complex) -> Complex:
        stepped = fft.ifft(np.array(samples.T, np.complex64, order="C"), overwrite_x=True)
        rolled = sliding_window_view(np.tile(stepped, 2), steps, axis=1)[m, lowest % steps]
        rolled *= gain.astype(np.complex64)
        return rolled

    bands = band(history, response * taper)
    between_bins = np.exp(-1j * np.pi * (bins - lowest - steps // 2) / steps)
    bands *= between_bins.astype(np.complex64)[:, None]
    if direct is not None:
        bands += band(direct, taper)
    values = np.zeros((len(bins), steps + np.ptp(lowest)), np.complex64)
    sliding_window_view(values, steps, axis=1, writeable=True)[m, lowest - first] = bands
    return LineSpectrum(first, values)
