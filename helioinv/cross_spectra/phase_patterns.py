"""What a phase across the disc, or a turned image, does to a pair's static signal: equation (30).

Each multiplies the waves by 1 + i theta f before they leak, where f is a function on the sphere
or, for the turn, the angular momentum about the line of sight. A steady meridional flow acts in
the same way, with a function of latitude. Only the orders t other than zero tell them apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import sph_legendre_p

from helioinv.arrays import Array, Complex, Integer, Real
from helioinv.cross_spectra.azimuthal import AzimuthalSums
from helioinv.cross_spectra.filters import PairDesign
from helioinv.cross_spectra.gaps import GapEffect
from helioinv.cross_spectra.static import through_window
from helioinv.harmonics import coupling_table
from helioinv.kernels.angular import even_factor
from helioinv.spectra.unmixing import OFFSETS

#: The squared and the fourth power of the image radius, and the error of the P-angle; in radians.
PATTERNS = ("limb", "limb4", "p_angle")
MERIDIONAL = 6  # degrees of meridional flow that are fitted beside them
T_REACH = 2  # the orders t that are used
_DEGREE_REACH, _ORDER_REACH = 6, 4  # of the modes that a phase pattern couples
_CLOSE = 2  # pairs up to this many degrees apart tell the phase patterns


@dataclass(frozen=True, eq=False)
class PatternSums:
    """One pair's part in the fit of the phase patterns.

    Attributes
    ----------
    normal : Real[term + 1, term + 1]
        The normal equations of ``PATTERNS`` and of the degrees of meridional flow; the data last.
    response : Complex[s, pattern]
        What a radian of each phase pattern adds to b at t = 0 and sigma = 0, in µHz².
    """

    normal: Real
    response: Complex

    @classmethod
    def none(cls, degrees: int) -> "PatternSums":
        """Of a pair that no phase pattern touches."""
        size = len(PATTERNS) + MERIDIONAL + 1
        return cls(np.zeros((size, size)), np.zeros((degrees, len(PATTERNS)), complex))


def pattern_templates(
    design: PairDesign, gaps: Sequence[GapEffect], azimuthal: AzimuthalSums
) -> Complex | None:
    """Complex[t, s, term]: the static sums for a radian of each pattern, at the t in use."""
    first, second = design.lines
    if not design.has_leakage or first.n != second.n or second.l - first.l > _DEGREE_REACH:
        return None
    rows = np.flatnonzero(np.abs(azimuthal.t) <= T_REACH * (second.l - first.l <= _CLOSE))
    if not rows.size:
        return None
    sums = np.zeros((*azimuthal.couplings.shape[:2], len(PATTERNS) + MERIDIONAL), complex)
    sums[rows] = _static_sums(design, gaps, azimuthal, rows)
    return sums


def pattern_sums(
    design: PairDesign,
    reference: PairDesign,
    azimuthal: AzimuthalSums,
    templates: Complex | None,
    values: Complex,
    variance: Real,
) -> PatternSums:
    """From a pair's static coefficients and their variances, over [t, s], and the reference's
    ``templates`` as coefficients."""
    cells, t = azimuthal.cells, azimuthal.t
    found = PatternSums.none(cells.s.size)
    if templates is None:
        return found
    templates = templates * (_strengths(design) / _strengths(reference))
    if not design.is_self and 0 in t:
        found.response[:] = templates[t.size // 2, :, : len(PATTERNS)]
    if design.lines[1].l - design.lines[0].l <= _CLOSE:
        used = (variance > 0) & (cells.s <= MERIDIONAL) & (np.abs(t) <= T_REACH)[:, None]
        used[t == 0] &= not design.is_self
        # The errors of the leakage matrix are real, so the imaginary parts alone are used.
        table = np.column_stack([templates[used], values[used]]).imag
        table[:, len(PATTERNS) + cells.s_max : -1] = 0
        found.normal[:] = 2 * (table.T / variance[used]) @ table
    return found


def _strengths(design: PairDesign) -> Real:
    """How each phase pattern's b varies along a ridge: as its matrix element over A(m), times the
    difference of the squared frequencies."""
    first, second = design.lines
    size = (-1) ** first.l * first.nu * np.sqrt(first.l + 0.5) * (second.nu - first.nu or 1)
    turns = np.arange(len(PATTERNS) + MERIDIONAL) == PATTERNS.index("p_angle")
    return size * np.where(turns, first.l + 0.5, 1)


def _static_sums(
    design: PairDesign, gaps: Sequence[GapEffect], azimuthal: AzimuthalSums, rows: Integer
) -> Complex:
    """Complex[t, s, term]: the static sums for a radian of each phase pattern."""
    ridge = {a.l: a for a in design.sources.lines if a.n == design.lines[0].n}
    lines = tuple(ridge[l] for l in sorted(ridge))
    place = np.array(sorted(ridge)) - min(ridge)
    t, slope = azimuthal.t[rows], design.sources.slope
    first, second = (part[rows] for part in azimuthal.rows)
    shape = place[-1] + 1 + _DEGREE_REACH, fft.next_fast_len(OFFSETS.size + _ORDER_REACH + T_REACH)

    def transform(values: Array) -> Array:
        full = np.zeros((*values.shape[:2], place[-1] + 1, OFFSETS.size), np.complex64)
        full[:, :, place] = values
        return fft.fft2(full, shape)

    total: Array = np.zeros((*first.shape, *shape), np.complex64)
    for passband, gap in zip(design.passbands, gaps, strict=True):
        f = passband.frequency
        split = f - slope * np.arange(OFFSETS[0] - T_REACH, OFFSETS[-1] + T_REACH + 1)[:, None]
        spectra = np.array([design.sources.profiles[a].spectrum(split) for a in lines])
        for x, y in (term.filters for term in passband.terms):
            weights = through_window(x(f).conj() * y(f - slope * t[:, None]), gap)
            # The power of each true mode under the weights, by its order less that of each row.
            power = passband.step * np.moveaxis(spectra @ weights.T, 2, 0)
            own: Array = power[:, None, :, T_REACH:-T_REACH]
            other = np.array(
                [p[:, T_REACH + i :][:, : OFFSETS.size] for p, i in zip(power, t, strict=True)]
            )
            left, right = x.unmixing.contents(lines)[first], y.unmixing.contents(lines)[second]
            total += transform(left * own.conj()).conj() * transform(right)
            total -= transform(left).conj() * transform(right * other[:, None])
    correlation = fft.ifft2(total)[:, :, np.arange(-_DEGREE_REACH, _DEGREE_REACH + 1)]
    orders = np.arange(-_ORDER_REACH, _ORDER_REACH + 1)
    elements = _matrix_elements(design.lines[0].l)
    at_nodes = [
        np.einsum("nde,nkde->nk", correlation[i][..., orders - one], elements[first[i]])
        for i, one in enumerate(t.tolist())
    ]
    return 1j * azimuthal.node_sums[rows] @ np.array(at_nodes)


@lru_cache(maxsize=8)
def _matrix_elements(l: int) -> Real:
    """Real[m + l, term, d, e]: each pattern between the harmonics (l, m) and (l + d, m + e)."""
    s, t = np.arange(MERIDIONAL + 1), np.arange(-_ORDER_REACH, _ORDER_REACH + 1)
    z, weights = np.polynomial.legendre.leggauss(2 * MERIDIONAL)
    longitude = np.linspace(0, 2 * np.pi, 4 * MERIDIONAL, endpoint=False)
    x, z = np.broadcast_arrays(np.sqrt(1 - z**2)[:, None] * np.cos(longitude), z[:, None])
    functions = [1 - x**2, (1 - x**2) ** 2, 0 * x]
    functions += [np.polynomial.Legendre.basis(j)(z) for j in s[1:]]
    Y = sph_legendre_p(s[:, None, None], t[:, None], np.arccos(z[:, 0]))[0] * weights
    waves = np.cos(t[:, None] * longitude) * 2 * np.pi / longitude.size
    harmonics = np.einsum("kzp,stz,tp->kst", functions, np.nan_to_num(Y), waves)
    elements = np.zeros((2 * l + 1, len(functions), 2 * _DEGREE_REACH + 1, t.size), np.float32)
    for d in range(-min(l, _DEGREE_REACH), _DEGREE_REACH + 1):
        gaunt = 4 * np.pi * np.array([even_factor(l, l + d, j) for j in s.tolist()])
        table = coupling_table(l, l + d, MERIDIONAL)[:, t + MERIDIONAL]
        elements[:, :, d + _DEGREE_REACH] = np.einsum("kst,s,stm->mkt", harmonics, gaunt, table)
    m, turn = np.arange(-l, l + 1), PATTERNS.index("p_angle")
    for e in (-1, 1):
        ladder = np.sqrt((l - e * m) * (l + e * m + 1))
        elements[:, turn, _DEGREE_REACH, _ORDER_REACH + e] = -ladder / 2
    return elements
