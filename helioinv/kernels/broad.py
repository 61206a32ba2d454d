"""The profile that stands for an unknown flow where the cells of a solution are compared."""

import numpy as np

from helioinv.arrays import Real

#: Kernels that return less than this of the profile around their radius are not scaled up further.
LEAST_GAIN = 0.3

_WIDTH = 0.1  # solar radii


def around(r: Real, nodes: Real) -> Real:
    """Over (r, node): a very broad Gaussian around each radius."""
    return np.exp(-0.5 * ((r[:, None] - nodes) / _WIDTH) ** 2)
