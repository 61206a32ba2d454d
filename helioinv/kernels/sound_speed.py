"""The kernel for the sound-speed perturbation delta ln c = c Y."""

import numpy as np

from helioinv.arrays import Real
from helioinv.kernels.angular import even_factor
from helioinv.star.modes import Eigenmodes, Multiplet


def sound_speed_kernel(modes: Eigenmodes, k: Multiplet, k2: Multiplet, s: int) -> Real:
    """K_c over ``modes.r`` at fixed density: sum(modes.weights K c) is b in s^-2.

    Zero unless l + l2 + s is even; s = 0 is allowed.
    """
    scale = -8 * np.pi * even_factor(k[1], k2[1], s) / modes.radius**2
    return scale * modes.rho * modes.c**2 * _compression(modes, k) * _compression(modes, k2)


def _compression(modes: Eigenmodes, k: Multiplet) -> Real:
    """r times the divergence of the displacement."""
    row, l = modes.index(k), int(k[1])
    dU, _ = modes.derivatives(k)
    return modes.r * dU + 2 * modes.U[row] - l * (l + 1) * modes.V[row]
