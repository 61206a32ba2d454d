"""How the noise of the cells of one t is correlated, measured in the data: equation (36).

The difference between the halves of the modes holds no flow. Its products are pooled over all
cells of one field and parity of s, which the same pairs measure.
"""

import numpy as np
import xarray as xr

from helioinv.arrays import Complex
from helioinv.inversion.cells import read_cells
from helioinv.mixing.operator import Mixing

_DEPTHS = 6  # in the upper half of the radii, where the halves match best
_INDEPENDENT = 2  # of those depths
_REACH = 8  # in s


def noise_correlation(solution: xr.Dataset, mixing: Mixing) -> dict[int, Complex]:
    """For each t, among its cells. Where the halves do not match, cells are independent."""
    cells, radii = mixing.cells, np.arange(solution.sizes["r"])[::-1]
    upper = solution.isel(r=radii[:: max(1, radii.size // (2 * _DEPTHS))][:_DEPTHS])
    pulls = np.zeros((cells.s.size, mixing.bins.size, upper.sizes["r"]), np.complex64)
    for name, s, rows in mixing.degrees() if mixing.reach else ():
        for own in read_cells(upper, name, s, with_null=True):
            if own.null is not None:
                error = np.where(own.paired, own.error, np.inf)
                pulls[rows[own.t]] = np.nan_to_num(own.null) / error
    unit = pulls.reshape(cells.s.size, -1)
    known = (unit != 0).astype(np.float32)
    unit *= (np.sqrt(known.sum(axis=1)) / np.linalg.norm(unit, axis=1).clip(1e-30))[:, None]

    alike, classes = 2 * cells.field + cells.s % 2, 2 * len(mixing.kinds)
    # The real part is even in t and taken as constant; the imaginary part is odd, and as linear.
    sums, weights = np.zeros((2, classes, classes, 2 * _REACH + 1, 2))
    places = {}
    for t in np.unique(cells.t).tolist():
        rows = np.flatnonzero(cells.t == t)
        i, j = np.nonzero(np.triu(abs(cells.s[rows, None] - cells.s[rows]) <= _REACH, 1))
        first, second = cells.s[rows[i]], cells.s[rows[j]]
        key = alike[rows[i]], alike[rows[j]], second - first
        shape = np.c_[np.ones(i.size), 2 * t / (first + second + 1)]
        products = (unit[rows] @ unit[rows].conj().T)[i, j]
        np.add.at(sums, key, shape * np.c_[products.real, products.imag])
        np.add.at(weights, key, shape**2 * (known[rows] @ known[rows].T)[i, j, None])
        places[t] = rows.size, (i, j), key, shape
    mean = sums / weights.clip(1)
    count = 2 * weights * min(1, _INDEPENDENT / upper.sizes["r"])
    mean *= 1 - 1 / np.maximum(count * mean**2, 1)  # less what chance gives

    matrices = {}
    for t, (size, upper_half, key, shape) in places.items():
        matrix = np.eye(size, dtype=complex)
        matrix[upper_half] = (mean[key] * shape) @ [1, 1j]
        values, axes = np.linalg.eigh(matrix, "U")
        matrices[t] = ((axes * values.clip(0.1)) @ axes.conj().T).astype(np.complex64)
    return matrices
