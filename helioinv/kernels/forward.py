"""Linear interpolation in radius, as a matrix."""

import numpy as np
from scipy.sparse import csr_array

from helioinv.arrays import Real


def interpolation_matrix(at: Real, nodes: Real) -> csr_array:
    """Linear interpolation from ``nodes``, holding the end values beyond them: (at, nodes)."""
    position = np.interp(at, nodes, np.arange(len(nodes)))
    left = np.minimum(position.astype(int), len(nodes) - 2)
    share = position - left
    entries = np.column_stack([1 - share, share]).ravel()
    columns = np.column_stack([left, left + 1]).ravel()
    return csr_array((entries, columns, 2 * np.arange(len(at) + 1)), shape=(len(at), len(nodes)))
