"""The complex response of one pair's cells to flows in other cells at the same observed frequency.

It is the response of the estimator, equation (26), put through the same combination of a pair's
coefficient and its reverse as the inversion makes, and divided by the cell's response to itself.
That ratio changes by only about 1% over a microhertz, so it is computed at sigma = 0.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from helioinv.arrays import Array, Complex, Real
from helioinv.cross_spectra.azimuthal import AzimuthalSums, Degrees, Tables
from helioinv.cross_spectra.cells import Cells
from helioinv.cross_spectra.estimator import measured_orders
from helioinv.cross_spectra.expectation import expected_sums, is_alone
from helioinv.cross_spectra.filters import PairDesign
from helioinv.cross_spectra.gaps import GapEffect, gap_effect
from helioinv.cross_spectra.noise import pair_covariance
from helioinv.cross_spectra.response import SourceResponses
from helioinv.kernels.kinds import KINDS

REACH = 6
SHIFTS = np.arange(-REACH, REACH + 1)  # the s or the t of a flow, less that of the cell
DIFFERENCES = np.arange(-4, 5)  # of degree, in the lines that leak into a pair, less its own
_AT_REST = np.zeros(1)
_AT_ONCE = 16  # values of s in one product with the sources within reach of them


def pair_mixing(
    design: PairDesign, tables: tuple[Tables, Tables], strengths: Real, fields: Sequence[str]
) -> Complex:
    """Complex[column, field, s, t >= 0, source, s shift, t shift]; zero where nothing is measured.

    Parameters
    ----------
    tables
        The `part_tables` of a part of the pair's cells.
    strengths : Real[column, field, s, difference, kind, 2]
        b over its angular factor, at s = 0 and its slope in s (s + 1), between the lines near this
        pair whose difference of degree exceeds its own by the `DIFFERENCES`. The outermost serve
        for those beyond. With 1 and no slope in all, a cell's response to itself is 1.
    fields
        The kinds that are measured. The sources are all kinds.
    """
    cells, (first, second) = tables[0].cells, design.lines
    response, variance, poloidal = pair_response(design, *tables)
    forward, reverse = _both(response, design)
    reverse = reverse[..., ::-1] * (1 - 2 * (SHIFTS % 2)).astype(np.float32)
    source = cells.s[:, None] + SHIFTS
    strengths = strengths[..., :1] + strengths[..., 1:] * (source * (source + 1))[:, None, None]
    mixing = []
    for i, field in enumerate(fields):
        share, share2 = (
            x.astype(np.complex64)[..., None, None, None, None]
            for x in _shares(field, design, variance, poloidal)
        )
        combined = share * forward + share2 * reverse
        sensed = np.array([KINDS[field].senses((first.key, second.key), s) for s in cells.s])
        itself = combined[..., list(KINDS).index(field), REACH, REACH].sum(axis=-1)
        own = np.einsum("csdki,tsdkij->cstkij", strengths[:, i].astype(np.float32), combined)
        mixing.append(own * _quotient(1.0 * sensed, itself).T[..., None, None, None])
    return np.stack(mixing, axis=1, dtype=np.complex64)


def pair_response(
    design: PairDesign, tables: Tables, wider: Tables, sigma: Real = _AT_REST
) -> tuple[Complex, Real, Complex]:
    """A pair's b for unit strengths, over (measured t, s, difference, source, s shift, t shift);
    and over (measured t, s), its variance and its response to the cell's own poloidal flow. All
    are at one ``sigma``, in the part of the cells that the tables are for."""
    gaps, own, (inverse, variance, gains) = _expected(design, tables, sigma)
    poloidal = sum((gain[-1, :, 0] for gain in gains.values()), 0j * variance[:, 0])
    sources = SourceResponses(design, gaps)
    weights = np.stack([x @ own.couplings for x in (inverse[:, 0].real, inverse[:, 0].imag)], 2)
    parts = [_at_shift(sources, own, wider, weights, k, sigma) for k in SHIFTS.tolist()]
    phases = np.array([kind.phase for kind in KINDS.values()], np.complex64)
    return np.stack(parts, -1) * phases[:, None, None], variance[:, 0], poloidal


def cell_correlation(design: PairDesign) -> Complex:
    """Over (measured t, s, s): the correlation of the noise of a pair's cells."""
    cells = design.cells
    t = measured_orders(cells, design.is_self)
    correlation = np.tile(np.eye(cells.s.size, dtype=np.complex64), (t.size, 1, 1))
    for part in cells.parts:
        gaps, own, (inverse, variance, _) = _expected(design, Tables(part), _AT_REST)
        own = replace(own, diagonal=False, _overlaps={})
        blocks = pair_covariance(design, [gap.variance for gap in gaps], own, _AT_REST)
        scaled = inverse[:, 0] * _quotient(1.0, np.sqrt(variance[:, 0]))[..., None]
        found = np.eye(part.s.size, dtype=np.complex64) * (variance[:, 0, None] == 0)
        for (i, s), block in zip(own.blocks, blocks, strict=True):
            found[i, s, s] += scaled[i, s, s] @ block[:, 0] @ scaled[i, s, s].conj().mT
        correlation[own.t - t[0], -part.s.size :, -part.s.size :] = found
    return correlation


def part_tables(part: Cells) -> tuple[Tables, Tables]:
    """The 3j symbols of some cells, and of all sources within `REACH` of them."""
    return Tables(part), Tables(part.widened(REACH))


def _expected(
    design: PairDesign, tables: Tables, sigma: Real
) -> tuple[list[GapEffect], AzimuthalSums, tuple[Complex, Real, dict[int, Complex]]]:
    """The pair's gaps, its sums over m, and its `expected_sums` at one sigma."""
    gaps = [gap_effect(design, passband) for passband in design.passbands]
    (first, second), t = design.lines, measured_orders(tables.cells, design.is_self)
    alone = is_alone(first.l, second.l, design.has_leakage)
    own = AzimuthalSums(first.l, second.l, t, tables, alone)
    return gaps, own, expected_sums(design, gaps, [gap.variance for gap in gaps], own, sigma)


def _at_shift(
    sources: SourceResponses,
    azimuthal: AzimuthalSums,
    wider: Tables,
    weights: Real,
    shift: int,
    sigma: Real,
) -> Complex:
    """Complex[t, s, difference, source, s shift]: b for unit strengths at t + ``shift``.

    ``weights``, over (t, s, real or imaginary, m), give b from the products of the spectra. These
    sums are needed once, so stored overlaps of 3j symbols would not pay.
    """
    cells, own = azimuthal.cells, abs(azimuthal.l2 - azimuthal.l)
    source = cells.s[:, None] + SHIFTS
    places = np.maximum(source - wider.cells.s_min, 0)
    count, size, _, orders = weights.shape
    b = np.zeros((count, size, DIFFERENCES.size, len(KINDS), SHIFTS.size), np.complex64)
    products = np.empty((count, wider.cells.s.size, 2, orders), np.float32)
    for values, degrees, shifts in sources(azimuthal, sigma, shift):
        shifted = azimuthal.shifted(wider(degrees, azimuthal.t + shift), degrees[0], shifts)
        nodes = np.stack([values[:, 0].real.mT, values[:, 0].imag.mT]).astype(np.float32)
        smooth = nodes @ azimuthal.weights
        for p, t in np.ndindex(2, count):  # several times faster than all at once
            np.einsum("jm,jsm->sm", smooth[p, t], shifted[t], out=products[t, :, p])
        factors = angular_factors(degrees, wider.cells.s_max + 1)[:, source] * (source >= 0)
        place = np.abs(abs(degrees[1] - degrees[0]) - own - DIFFERENCES).argmin()
        for s in (slice(i, i + _AT_ONCE) for i in range(0, size, _AT_ONCE)):
            near = products[:, places[s].min() : places[s].max() + 1].reshape(count, -1, orders)
            parts = weights[:, s].reshape(count, -1, orders) @ near.mT
            sums = parts.view(np.complex64).reshape(count, len(places[s]), 2, -1)
            sums = sums[:, :, 0] + 1j * sums[:, :, 1]
            band = sums[:, np.arange(len(places[s]))[:, None], places[s] - places[s].min()]
            b[:, s, place] += band[:, :, None] * factors[:, s].swapaxes(0, 1)
    return b


@lru_cache(maxsize=256)
def angular_factors(degrees: Degrees, count: int) -> Real:
    """Real[kind, s]."""
    factors = [
        [kind.angular_factor(*degrees, s) * (s >= kind.lowest_s) for s in range(count)]
        for kind in KINDS.values()
    ]
    return np.array(factors, np.float32)


def _both(values: Array, design: PairDesign) -> tuple[Array, Array]:
    """An array over (t, ...) at t >= 0, and its conjugate at -t."""
    if design.is_self:
        return values, np.zeros_like(values)
    middle = len(values) // 2
    return values[middle:], values[::-1][middle:].conj()


def _shares(
    field: str, design: PairDesign, variance: Real, poloidal: Complex
) -> tuple[Array, Array]:
    """The multiples of a coefficient and of its reverse that measure a field, but for a factor."""
    kind, (first, second) = KINDS[field], _both(variance, design)
    if design.is_self:
        return 1.0 * (first > 0), second
    if kind.parity:
        return _quotient(1.0, first), _quotient(1.0, second)
    both = 1.0 * ((first > 0) & (second > 0))
    if kind.solenoidal:
        return both, -both
    response, response2 = _both(poloidal, design)
    return both * response2, both * response


def _quotient(top: Array | float, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros_like(bottom), where=bottom != 0)
