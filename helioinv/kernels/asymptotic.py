"""Flow kernels for two modes of one ridge whose degrees are far above s and their difference.

They use the first mode alone, and have the units and signs of the exact kernels in ``flow``.
"""

import math

import numpy as np

from helioinv.arrays import Real
from helioinv.errors import InputError
from helioinv.harmonics import gamma
from helioinv.star.modes import Eigenmodes, Multiplet


def asymptotic_toroidal_kernel(modes: Eigenmodes, k: Multiplet, k2: Multiplet, s: int) -> Real:
    """The limit of ``toroidal_kernel``."""
    d, f = k2[1] - k[1], 0.0
    if abs(d) <= s <= k[1] + k2[1] and (s + d) % 2 == 1:
        f = (-1) ** ((s + d - 1) // 2) * _odd_ratio(s - d) * _odd_ratio(s + d)
    return f * _energy_profile(modes, k, k2, s)


def asymptotic_horizontal_kernel(modes: Eigenmodes, k: Multiplet, k2: Multiplet, s: int) -> Real:
    """The limit of ``anelastic_horizontal_kernel``."""
    d, g = k2[1] - k[1], 0.0
    if abs(d) <= s <= k[1] + k2[1] and (s + d) % 2 == 0:
        g = (-1) ** ((s + d) // 2) * d * _odd_ratio(s - d) * _odd_ratio(s + d)
    return g * _energy_profile(modes, k, k2, s)


def _odd_ratio(j: int) -> float:
    """The product of the odd numbers up to j, over sqrt(j!): j!! or (j - 1)!! by j's parity."""
    return math.sqrt(math.prod(range(1, j + 1, 2)) / math.prod(range(2, j + 1, 2)))


def _energy_profile(modes: Eigenmodes, k: Multiplet, k2: Multiplet, s: int) -> Real:
    """-2 sqrt(2) omega gamma_s (-1)^l l^(3/2) rho r (U^2 + L V^2), per m/s."""
    if k[0] != k2[0]:
        raise InputError(
            f"asymptotic kernels need one radial order, not n = {k[0]} and {k2[0]}; "
            "use the exact kernels"
        )
    row, l = modes.index(k), int(k[1])
    omega = 1e-6 * np.pi * (modes.nu[row] + modes.nu[modes.index(k2)])
    scale = -2 * math.sqrt(2) * omega * gamma(s) * (-1) ** l * l**1.5 / modes.radius
    return scale * modes.rho * modes.r * (modes.U[row] ** 2 + l * (l + 1) * modes.V[row] ** 2)
