"""The Fourier transform of a long, zero-padded series, at the few frequencies that are kept."""

import ducc0
import numpy as np
from scipy import fft

from helioinv.arrays import Complex, Integer, Real

_PADDING = 9 * 86400  # seconds of zeros, so that filters do not wrap the end onto the start
_PHASES = 32


def padded_length(samples: int, cadence: float) -> int:
    """The length of the transform of a series."""
    least = -(-(samples + round(_PADDING / cadence)) // _PHASES)
    return _PHASES * int(fft.next_fast_len(least, real=True))


class BandTransform:
    """The sum of series[j] exp(2 pi i j k / size), for the bins k within some ranges.

    The series is dealt into interleaved phases, whose short transforms run side by side in the
    processor's cache. Only the stretches of the spectrum that are wanted are then put together.
    """

    def __init__(self, size: int, ranges: Integer) -> None:
        """``ranges`` is over (range, 2): the first and last bin, which may be negative."""
        length, phases = size // _PHASES, np.arange(_PHASES)
        stretches = [np.arange(first, last + 1) for first, last in ranges // length]
        self._wanted = np.unique(np.concatenate(stretches) % _PHASES)
        self._join = turns(np.outer(self._wanted, phases) / _PHASES)
        self._twiddles = turns(np.outer(np.arange(length), phases) / size)
        self._work = np.empty((length, _PHASES), np.complex64)
        self._spectrum = np.empty((_PHASES, length), np.complex64)

    def __call__(self, series: Complex) -> Complex:
        """Complex[size], valid within the ranges and until the next call."""
        flat = self._work.reshape(-1)
        flat[: series.size], flat[series.size :] = series, 0
        ducc0.fft.c2c(self._work, axes=(0,), forward=False, out=self._work)
        with np.errstate(invalid="ignore", over="ignore"):  # the caller looks for NaN
            self._work *= self._twiddles
            self._spectrum[self._wanted] = self._join @ self._work.T
        return self._spectrum.reshape(-1)


def turns(cycles: Real) -> Complex:
    """exp(2 pi i cycles), in single precision however many the cycles."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    phasors = np.empty(angle.shape, np.complex64)
    phasors.real, phasors.imag = np.cos(angle), np.sin(angle)
    return phasors
