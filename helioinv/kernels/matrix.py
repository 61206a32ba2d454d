"""The coupling of every m of one multiplet to every m of another."""

import numpy as np

from helioinv.arrays import Array, Complex
from helioinv.errors import InputError
from helioinv.harmonics import coupling_table
from helioinv.kernels.flow import horizontal_kernel, radial_kernel, toroidal_kernel
from helioinv.kernels.sound_speed import sound_speed_kernel
from helioinv.star.modes import Eigenmodes, Multiplet


def coupling_matrix(
    modes: Eigenmodes,
    k: Multiplet,
    k2: Multiplet,
    *,
    u: Array | None = None,
    v: Array | None = None,
    w: Array | None = None,
    c: Array | None = None,
) -> Complex:
    """Lambda from ``k`` to ``k2``: the sum over s and t of A(m) b(s, t).

    Parameters
    ----------
    u, v, w, c
        The flow (m/s) and delta ln c at [s, t + s_max, r], on ``modes.r``. The flow need not
        conserve mass; the matrix of a real one that does is Hermitian.

    Returns
    -------
    array of shape (2 l2 + 1, 2 l + 1)
        Lambda at [m2 + l2, m + l], in s^-2.
    """
    l, l2 = k[1], k2[1]
    matrix = np.zeros((2 * l2 + 1, 2 * l + 1), complex)
    terms = [
        (u, 1j, radial_kernel),
        (v, 1j, horizontal_kernel),
        (w, 1, toroidal_kernel),
        (c, 1, sound_speed_kernel),
    ]
    for field, phase, kernel in terms:
        if field is None:
            continue
        s_max = len(field) - 1
        if field.shape[1:] != (2 * s_max + 1, len(modes.r)):
            raise InputError(
                f"a field has the shape {field.shape}; "
                f"it needs (s_max + 1, 2 s_max + 1, {len(modes.r)}) for s, t and the modes' radii"
            )
        kernels = np.array([kernel(modes, k, k2, s) for s in range(s_max + 1)])
        b = phase * np.einsum("str,sr->st", field, kernels * modes.weights)
        bands = np.einsum("stm,st->tm", coupling_table(l, l2, s_max), b)
        for t, band in enumerate(bands, start=-s_max):
            m = np.arange(max(-l, -l2 - t), min(l, l2 - t) + 1)
            matrix[m + t + l2, m + l] += band[m + l]
    return matrix
