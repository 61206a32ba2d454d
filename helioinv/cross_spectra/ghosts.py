"""Ghosts: what a flow in one cell puts into other cells, at the same observed frequency.

They are the response at another t and s than the flow's own: equation (26).
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from helioinv.arrays import Complex, Integer, Real
from helioinv.cross_spectra.azimuthal import AzimuthalSums, Tables
from helioinv.cross_spectra.cells import Cells
from helioinv.cross_spectra.expectation import expected_sums
from helioinv.cross_spectra.filters import PairDesign
from helioinv.cross_spectra.gaps import gap_effect
from helioinv.cross_spectra.mixing import DirectSums, angular_factors
from helioinv.cross_spectra.model import ANGULAR_SQUARED
from helioinv.cross_spectra.response import SourceResponses
from helioinv.cross_spectra.static import static_orders
from helioinv.instrument.window import Window
from helioinv.kernels.kinds import KINDS

T_SHIFTS = np.arange(-8, 9)  # the t of a flow less the t of its ghost
_NODES = 9
_FAINT = 0.005  # of the strongest two lines in a pair: the rest change a ghost by 2%


@dataclass(frozen=True, eq=False)
class Flows:
    """The cells that hold a flow: s, t and sigma (µHz) over flow."""

    s: Integer
    t: Integer
    sigma: Real


def ghost_chi_square(
    design: PairDesign, tables: Tables, flows: Flows, strengths: Mapping[str, Complex]
) -> Real:
    """Real[flow, t shift, s]: the squared ghost of each flow in one pair, over the variance.

    ``strengths`` has, for each field, b of each flow over its `angular_factor`. At a shift of
    zero the result is the flow itself, which gaps spread along sigma.
    """
    cells = design.cells
    l, l2 = (line.l for line in design.lines)
    gaps = [gap_effect(design, passband) for passband in design.passbands]
    nodes = np.linspace(-cells.sigma_max, cells.sigma_max, _NODES)
    shifts = T_SHIFTS if design.has_leakage else [0]
    every = np.intersect1d(flows.t[:, None] - shifts, cells.t)
    lengths = [gap.variance for gap in gaps]
    inverse_response, variance, _ = expected_sums(
        design, gaps, lengths, AzimuthalSums(l, l2, every, tables), nodes
    )
    chi_square = np.zeros((flows.s.size, T_SHIFTS.size, cells.s.size))
    sources = SourceResponses(design, gaps, _FAINT)
    for shift in shifts:
        t, sigma = flows.t - shift, flows.sigma + shift * cells.synodic
        near = np.abs(sigma) <= cells.sigma_max + 2 / cells.duration
        seen = np.flatnonzero(near & (np.abs(t) <= cells.s_max))
        if not seen.size:
            continue
        ts, row = np.unique(t[seen], return_inverse=True)
        node = np.abs(sigma[seen, None] - nodes).argmin(axis=1)
        azimuthal, s1 = DirectSums(l, l2, ts, tables), flows.s[seen]
        sums = np.zeros((seen.size, cells.s.size), complex)
        for degrees, (response,) in sources(azimuthal, np.zeros(1), t_shift=int(shift)):
            for field, values in strengths.items():
                factors = angular_factors(degrees, cells.s.size)[list(KINDS).index(field)]
                b = values[seen] * factors[s1] / ANGULAR_SQUARED
                sums += response[row, :, s1] * b[:, None]
        at = np.searchsorted(every, t[seen]), node
        # The ghost hardly changes with sigma, though its noise does.
        ghost = np.einsum("fab,fb->fa", inverse_response[at[0], _NODES // 2], sums)
        noise = np.where(variance[at] > 0, variance[at], np.inf)
        chi_square[seen, shift - T_SHIFTS[0]] = np.abs(ghost) ** 2 / noise
    return chi_square


def ghost_map(
    flows: Flows,
    chi_square: Real,
    significance: Real,
    cells: Cells,
    window: Window,
    *,
    leakage: bool,
) -> Real:
    """Real[s, t, sigma]: the ghost to be expected in each cell, in units of that cell's error.

    No combination of measurements shows a ghost more clearly than the root of their summed
    ``chi_square``. Flows are taken from the most ``significance`` down, each with its mirror, and
    one that the stronger ones explain is itself a ghost and casts none.
    """
    total = np.zeros(cells.shape)
    static = window.overlap(cells.observed(cells.t))
    static *= static_orders(cells.t, leakage=leakage)[:, None]
    for i in np.argsort(-significance):
        s, t = flows.s[i], flows.t[i]
        own = s, t + cells.s_max, np.abs(cells.sigma - flows.sigma[i]).argmin()
        if total[own] > (significance[i] / 3) ** 2:
            continue
        observed = flows.sigma[i] + t * cells.synodic
        for shift, power in zip(T_SHIFTS, chi_square[i], strict=True):
            row = t - shift + cells.s_max
            if power.any() and 0 <= row < cells.t.size:
                spread = window.overlap(cells.observed(cells.t[row : row + 1])[0] - observed)
                spread -= static[row] * window.overlap(-observed)
                spread /= np.maximum(1 - np.abs(static[row]) ** 2, 0.5)
                cast = np.outer(power, np.abs(spread) ** 2)
                if shift == 0:
                    cast[s, own[2]] = 0
                total[:, row] += cast
                total[:, -1 - row] += cast[:, ::-1]
    return np.sqrt(total)
