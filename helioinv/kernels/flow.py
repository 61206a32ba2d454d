"""Kernels for the flow u Y r^ + v grad_1 Y - w r^ x grad_1 Y.

Every kernel takes the modes, the multiplets ``k`` and ``k2`` as (n, l), coupled from k to k2, and
the flow's degree ``s``. It returns K over ``modes.r``, such that sum(modes.weights K f) is the
coefficient b in s^-2 for a profile f in m/s; for u and v, b is i times that. The frequency in K
is the mean of the two modes'. In the formulas a 2 marks the second mode.

The paper's coefficients B^(1)+ are written as multiples of B^(0)+:
B^(1)+ (a, b, c) = B^(0)+ [a (a + 1) + c (c + 1) - b (b + 1)] / 2.
"""

import numpy as np

from helioinv.arrays import Real
from helioinv.kernels.angular import even_factor, odd_factor
from helioinv.star.modes import Eigenmodes, Multiplet


def toroidal_kernel(modes: Eigenmodes, k: Multiplet, k2: Multiplet, s: int) -> Real:
    """K_w. Zero unless l + l2 + s is odd."""
    (U, V, L), (U2, V2, L2), S = _mode(modes, k), _mode(modes, k2), s * (s + 1)
    scale = _scale(modes, k, k2) * odd_factor(k[1], k2[1], s)
    return scale * modes.rho * modes.r * ((V - U) * U2 + (U - (L + L2 - S) / 2 * V) * V2)


def radial_kernel(modes: Eigenmodes, k: Multiplet, k2: Multiplet, s: int) -> Real:
    """K_u, for any radial flow. Like all that follow, zero unless l + l2 + s is even."""
    (_, _, L), (U2, V2, L2), S = _mode(modes, k), _mode(modes, k2), s * (s + 1)
    dU, dV = modes.derivatives(k)
    scale = _scale(modes, k, k2) * even_factor(k[1], k2[1], s)
    return scale * modes.rho * modes.r**2 * (U2 * dU + (L + L2 - S) / 2 * V2 * dV)


def horizontal_kernel(modes: Eigenmodes, k: Multiplet, k2: Multiplet, s: int) -> Real:
    """K_v, for any horizontal flow without curl."""
    (U, V, L), (U2, V2, L2), S = _mode(modes, k), _mode(modes, k2), s * (s + 1)
    scale = _scale(modes, k, k2) * even_factor(k[1], k2[1], s)
    bracket = (S + L - L2) * ((U - V) * U2 + (L + L2 - S) / 2 * V * V2) + (S + L2 - L) * U * V2
    return scale / 2 * modes.rho * modes.r * bracket


def anelastic_radial_kernel(modes: Eigenmodes, k: Multiplet, k2: Multiplet, s: int) -> Real:
    """The kernel for u of a flow that conserves mass; it goes with the next one for v."""
    (U, V, L), (U2, V2, L2), S = _mode(modes, k), _mode(modes, k2), s * (s + 1)
    (dU, dV), (dU2, dV2) = modes.derivatives(k), modes.derivatives(k2)
    scale = _scale(modes, k, k2) * even_factor(k[1], k2[1], s)
    bracket = _overlap(dU, dV, L, U2, V2, L2, S) - _overlap(U, V, L, dU2, dV2, L2, S)
    return scale / 2 * modes.rho * modes.r**2 * bracket


def anelastic_horizontal_kernel(modes: Eigenmodes, k: Multiplet, k2: Multiplet, s: int) -> Real:
    """The kernel for v of a flow that conserves mass."""
    (U, V, L), (U2, V2, L2) = _mode(modes, k), _mode(modes, k2)
    scale = _scale(modes, k, k2) * even_factor(k[1], k2[1], s)
    return scale * modes.rho * modes.r * _horizontal_bracket(U, V, L, U2, V2, L2, s * (s + 1))


def poloidal_kernel(modes: Eigenmodes, k: Multiplet, k2: Multiplet, s: int) -> Real:
    """The one kernel for u when v follows from continuity and u vanishes at both ends.

    It is Ku + [(1 + r dln(rho)/dr) Kv - r dKv/dr] / S in terms of the anelastic kernels. Since
    Kv is rho r times a bracket of eigenfunctions, the density gradient cancels and only that
    bracket's derivative is left. Zero for s = 0, where no flow conserves mass.
    """
    (U, V, L), (U2, V2, L2), S = _mode(modes, k), _mode(modes, k2), s * (s + 1)
    if s == 0:
        return np.zeros_like(modes.r)
    (dU, dV), (dU2, dV2) = modes.derivatives(k), modes.derivatives(k2)
    scale = _scale(modes, k, k2) * even_factor(k[1], k2[1], s)
    slope = _horizontal_bracket(dU, dV, L, U2, V2, L2, S)
    slope += _horizontal_bracket(U, V, L, dU2, dV2, L2, S)
    radial = _overlap(dU, dV, L, U2, V2, L2, S) - _overlap(U, V, L, dU2, dV2, L2, S)
    return scale * modes.rho * modes.r**2 * (radial / 2 - slope / S)


def _overlap(U: Real, V: Real, L: int, U2: Real, V2: Real, L2: int, S: int) -> Real:
    """The overlap of two displacements under a harmonic of degree s."""
    return U * U2 + (L + L2 - S) / 2 * (V * V2)


def _horizontal_bracket(U: Real, V: Real, L: int, U2: Real, V2: Real, L2: int, S: int) -> Real:
    """What multiplies rho r in the anelastic kernel for v; linear in each mode."""
    overlap = _overlap(U, V, L, U2, V2, L2, S)
    return (L - L2) / 2 * overlap + (S + L2 - L) / 2 * (U * V2) - (S + L - L2) / 2 * (V * U2)


def _mode(modes: Eigenmodes, k: Multiplet) -> tuple[Real, Real, int]:
    """U, V and l (l + 1)."""
    row, l = modes.index(k), int(k[1])
    return modes.U[row], modes.V[row], l * (l + 1)


def _scale(modes: Eigenmodes, k: Multiplet, k2: Multiplet) -> float:
    """8 pi omega, over the radius that turns m/s into stellar radii a second."""
    omega = 1e-6 * np.pi * (modes.nu[modes.index(k)] + modes.nu[modes.index(k2)])
    return float(8 * np.pi * omega / modes.radius)
