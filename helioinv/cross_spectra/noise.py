"""The covariance of the estimator's sums, with leaks, background and correlation between m.

For Gaussian spectra it is a sum over m and m + shift of two cross-spectra under the filters:
equation (20). That is again a cross-correlation over frequency, on a grid that does not depend
on the length of the series.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import fft

from helioinv.arrays import Complex, Integer, Real
from helioinv.cross_spectra.azimuthal import AzimuthalSums, lag_weights
from helioinv.cross_spectra.filters import Filter, PairDesign, Passband, Term
from helioinv.spectra.sources import Sources

_SHIFT_REACH = 8  # largest difference in m over which noise is taken to be correlated
_LINK_REACH = 6  # and the same between two pairs


def pair_covariance(
    design: PairDesign, lengths: Sequence[Real], azimuthal: AzimuthalSums, sigma: Real
) -> list[Complex]:
    """Blocks of Complex[t, sigma, s, s1]: the covariance of a pair's sums.

    ``lengths`` has, for each passband, the effective length of the series over its lags.
    """
    shifts = np.arange(0, _SHIFT_REACH + 1 if design.has_leakage else 1, 2)
    detuning = design.detuning(azimuthal.t, azimuthal.m, sigma)
    values = sum(
        _at_nodes(design.sources, passband, passband.terms, azimuthal, shifts, detuning, length)
        for passband, length in zip(design.passbands, lengths, strict=True)
    )
    # A negative shift gives the Hermitian conjugate of the positive one.
    halves = np.where(shifts == 0, 0.5, 1).astype(np.float32)
    blocks = azimuthal.contract(np.multiply(values, halves), (azimuthal.l, azimuthal.l2), shifts)
    return [half + half.conj().mT for half in map(azimuthal.square, blocks)]


def cross_covariance(
    design: PairDesign,
    passband: Passband,
    others: Sequence[Term],
    sources: Sources,
    azimuthal: AzimuthalSums,
) -> Complex:
    """Complex[t, s, s1]: the covariance at sigma = 0, per unit of time, between the sums of a
    passband's terms and those of some terms of another pair."""
    first, second = (filter_.unmixing.line.l for filter_ in others[0].filters)
    shifts = np.arange(-_LINK_REACH, _LINK_REACH + 1)
    shifts = shifts[(shifts + first - azimuthal.l) % 2 == 0]
    detuning = design.detuning(azimuthal.t, azimuthal.m, np.zeros(1))
    unit = np.ones(passband.frequency.size)
    values = _at_nodes(sources, passband, others, azimuthal, shifts, detuning, unit)
    size = azimuthal.cells.s.size
    covariance = np.zeros((azimuthal.t.size, size, size), np.complex64)
    blocks = azimuthal.contract(values, (first, second), shifts)
    for (t, s), block in zip(azimuthal.blocks, blocks, strict=True):
        covariance[t, s, s] = azimuthal.square(block[:, 0])
    return covariance


def _at_nodes(
    sources: Sources,
    passband: Passband,
    others: Sequence[Term],
    azimuthal: AzimuthalSums,
    shifts: Integer,
    detuning: Real,
    length: Real,
) -> Complex:
    """Complex[t, sigma, node, shift]: the covariance of the products at m and at m + shift."""
    frequency = passband.frequency
    rows = azimuthal.rows
    lower, upper, share = lag_weights(detuning.mT, passband.step, length.size)
    values = np.empty((*detuning.shape, shifts.size), np.complex64)
    for index, shift in enumerate(shifts):
        transforms = _Transforms(sources, frequency, int(shift))
        total = np.zeros((*rows[0].shape, frequency.size), np.complex64)
        for one, other in product(passband.terms, others):
            x, y = (transforms(a, b) for a, b in zip(one.filters, other.filters, strict=True))
            part = x.conj()[rows[0]]
            part *= y[rows[1]]
            total += part
        table = fft.ifft(total, overwrite_x=True)
        below, above = (np.take_along_axis(table, i, 2) * length[i] for i in (lower, upper))
        values[..., index] = passband.step * (below + share * (above - below)).swapaxes(1, 2)
    return values


class _Transforms:
    """Complex[2l+1, lag]: the transform of the cross-spectrum of two filters, ``shift`` apart."""

    def __init__(self, sources: Sources, frequency: Real, shift: int) -> None:
        self._sources, self._frequency, self._shift = sources, frequency, shift
        self._spectra: dict[tuple[object, object], tuple[Real, Real]] = {}
        self._done: dict[tuple[Filter, Filter], Complex] = {}

    def __call__(self, a: Filter, b: Filter) -> Complex:
        if (a, b) not in self._done:
            views, at = (a.unmixing, b.unmixing), self._frequency
            if views not in self._spectra:
                self._spectra[views] = self._sources.covariance(*views, self._shift, at)
            weights, profiles = self._spectra[views]
            filters = a(at) * b(at - self._shift * self._sources.slope).conj()
            parts = fft.fft((profiles * filters).astype(np.complex64), overwrite_x=True)
            product = weights.astype(np.float32) @ parts.view(np.float32)
            self._done[a, b] = product.view(np.complex64)
        return self._done[a, b]
