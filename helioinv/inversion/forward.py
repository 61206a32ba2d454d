"""The coupling coefficients that given flows produce."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from helioinv.arrays import Complex
from helioinv.inversion.mesh import KERNELS, Pair, interpolation_matrix, senses
from helioinv.star.modes import Eigenmodes

_TERMS = (("w", "toroidal", 1), ("u", "poloidal", 1j), ("c", "sound_speed", 1))


def predict_coefficients(flows: xr.Dataset, pairs: Sequence[Pair], modes: Eigenmodes) -> Complex:
    """b = integral of (w K_w + i u K_poloidal + c K_c) dr, free of noise and leakage.

    Parameters
    ----------
    flows
        Any of ``w``, ``u`` (m/s) and ``c`` (delta ln c) over (s, t, sigma, r); v is taken to
        follow from continuity. Profiles are linear between their radii, keep their last value
        above them and are zero below them. NaN counts as zero.
    pairs
        The multiplets ((n, l), (n2, l2)) of each measurement.
    modes
        Eigenmodes that include those multiplets.

    Returns
    -------
    b in s^-2 over (pair, s, t, sigma).
    """
    r = flows["r"].to_numpy()
    quadrature = modes.weights * (modes.r >= r[0])
    condense = interpolation_matrix(modes.r, r).T * quadrature
    b = np.zeros((len(pairs), *(flows.sizes[dim] for dim in ("s", "t", "sigma"))), complex)
    for name, field, factor in _TERMS:
        if name not in flows:
            continue
        for index, s in enumerate(flows["s"].to_numpy().tolist()):
            rows = [row for row, pair in enumerate(pairs) if senses(field, pair, s)]
            profiles = np.nan_to_num(flows[name].isel(s=index).transpose("r", "t", "sigma").values)
            if rows and profiles.any():
                kernels = [condense @ KERNELS[field](modes, *pairs[row], s) for row in rows]
                b[rows, index] += factor * np.tensordot(kernels, profiles, axes=1)
    return b
