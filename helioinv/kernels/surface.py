"""The coupling by a perturbation so near the surface that no mode resolves its depth.

There a mode's shape depends on its frequency alone, so a local shift of frequency F(nu) Y_s^t gives

    b = -16 pi^2 omega F(nu) (gamma_l2 gamma_s gamma_l B^(0)+) U U2 / U_0^2

with U at r = 1. F is the shift of a mode whose inertia is 1 / U_0^2, that of l = 100 near 3 mHz.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from helioinv.arrays import Real
from helioinv.kernels.angular import even_factor
from helioinv.pairs import Members, as_matrix
from helioinv.star.modes import Eigenmodes

REFERENCE_NU = 3000.0  # µHz
_REFERENCE_U2 = 5.5e5  # m3/kg


@dataclass(frozen=True)
class SurfaceTerms:
    """F as a Legendre series over the frequencies of some pairs.

    Attributes
    ----------
    nu, size : (pair,)
        The mean frequency in µHz, and b in s^-2 for F = 1 µHz.
    means : (row, pair)
        How the rows of the coefficients are made of those pairs.
    """

    nu: Real
    size: Real
    means: csr_array

    @property
    def unit(self) -> Real:
        """The b of each row for F = 1 µHz."""
        return self.means @ self.size

    def polynomials(self, nu: ArrayLike, count: int) -> Real:
        """The first ``count`` terms of F, over (frequency, term)."""
        x = 2 * (np.asarray(nu, float) - self.nu.min()) / (np.ptp(self.nu) or 1.0) - 1
        return np.polynomial.legendre.legvander(x, count - 1)

    def couplings(self, count: int) -> Real:
        """The b that each of them gives, over (row, term)."""
        return self.means @ (self.polynomials(self.nu, count) * self.size[:, None])


def surface_terms(modes: Eigenmodes, rows: Sequence[Members], s: int) -> SurfaceTerms:
    """How these rows feel the surface at the degree ``s``."""
    pairs, means = as_matrix(rows)
    nu = np.array([np.mean([modes.nu[modes.index(k)] for k in pair]) for pair in pairs])
    overlap = [
        even_factor(k[1], k2[1], s) * modes.surface(k)[0] * modes.surface(k2)[0] for k, k2 in pairs
    ]
    omega = 2e-6 * np.pi * nu
    return SurfaceTerms(nu, -16e-6 * np.pi**2 * omega * np.array(overlap) / _REFERENCE_U2, means)
