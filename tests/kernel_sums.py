"""The b that the kernels give for known flows, free of noise and ghosts."""

import numpy as np

from helioinv.kernels.all_orders import measured_kernels
from helioinv.kernels.forward import interpolation_matrix
from helioinv.kernels.kinds import KINDS
from helioinv.kernels.neighbours import Mixture


def predict_coefficients(flows, pairs, modes, shares=None):
    """b over (pair, s, t, sigma), for any of w, u and c over (s, t, sigma, r).

    Profiles are linear between their radii, keep their last value above them and are zero below.
    Under leakage, ``shares`` are the pairs' neighbour_share for the same s and t.
    """
    r = flows["r"].to_numpy()
    quadrature = modes.weights * (modes.r >= r[0])
    condense = interpolation_matrix(modes.r, r).T * quadrature
    b = np.zeros((len(pairs), *(flows.sizes[dim] for dim in ("s", "t", "sigma"))), complex)
    for kind in KINDS.values():
        if (name := kind.variable) not in flows:
            continue
        for index, s in enumerate(flows["s"].to_numpy().tolist()):
            rows = [row for row, pair in enumerate(pairs) if kind.senses(pair, s)]
            profiles = np.nan_to_num(flows[name].isel(s=index).transpose("r", "t", "sigma").values)
            if rows and profiles.any():
                part = None if shares is None else shares[rows, int(kind.solenoidal), index]
                mix = Mixture(kind, [[(pairs[row], 1)] for row in rows], s, modes, part)
                found = measured_kernels(kind.kernel, modes, mix.pairs, s)
                plain = kind.phase * np.tensordot([condense @ K for K in found], profiles, axes=1)
                for t in range(plain.shape[1]):
                    b[rows, index, t] += mix(t) @ plain[:, t]
    return b
