"""Spectral elements in radius: their points, weights and basis functions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy.sparse import csr_array

from helioinv.arrays import Real

ORDER = 5

_GAUSS, _GAUSS_WEIGHTS = legendre.leggauss(ORDER)
_LEGENDRE = legendre.Legendre.basis(ORDER)
_LOBATTO = np.concatenate([[-1.0], _LEGENDRE.deriv().roots().real, [1.0]])
_LOBATTO_WEIGHTS = 2 / (ORDER * (ORDER + 1) * _LEGENDRE(_LOBATTO) ** 2)
_FINE, _FINE_WEIGHTS = legendre.leggauss(8 * ORDER)


def _lagrange(nodes: Real, x: Real, derivative: int = 0) -> Real:
    """The polynomials that are 1 at one node and 0 at the others, over (x, node)."""
    coefficients = np.linalg.inv(legendre.legvander(nodes, len(nodes) - 1))
    return legendre.legval(x, legendre.legder(coefficients, derivative)).T


@dataclass(frozen=True, eq=False)
class Elements:
    """Intervals between ``edges``, with Lobatto nodes that neighbours share and Gauss points.

    There is one more node than there are points.
    """

    edges: Real

    @cached_property
    def points(self) -> Real:
        return self._radii(_GAUSS).ravel()

    @cached_property
    def point_weights(self) -> Real:
        return (self._half_widths * _GAUSS_WEIGHTS).ravel()

    @cached_property
    def nodes(self) -> Real:
        return np.append(self._radii(_LOBATTO[:-1]), self.edges[-1])

    @cached_property
    def node_weights(self) -> Real:
        weights = np.append(self._half_widths * _LOBATTO_WEIGHTS[:-1], 0.0)
        weights[ORDER::ORDER] += self._half_widths[:, 0] * _LOBATTO_WEIGHTS[-1]
        return weights

    @cached_property
    def value(self) -> csr_array:
        """The matrix from values at the nodes to values at the points."""
        return self._assemble(_lagrange(_LOBATTO, _GAUSS), np.ones_like(self._half_widths))

    @cached_property
    def slope(self) -> csr_array:
        """The matrix from values at the nodes to derivatives at the points."""
        return self._assemble(_lagrange(_LOBATTO, _GAUSS, 1), 1 / self._half_widths)

    @property
    def fine_points(self) -> Real:
        """Radii over (element, sample) at which ``project`` wants a function."""
        return self._radii(_FINE)

    def project(self, samples: Real) -> Real:
        """Values at the points that integrate like a function too rough to be sampled there."""
        return ((samples * _FINE_WEIGHTS) @ _lagrange(_GAUSS, _FINE) / _GAUSS_WEIGHTS).ravel()

    @property
    def _half_widths(self) -> Real:
        return np.diff(self.edges)[:, None] / 2

    def _radii(self, x: Real) -> Real:
        return self.edges[:-1, None] + self._half_widths * (1 + x)

    def _assemble(self, block: Real, scale: Real) -> csr_array:
        size = len(self.points)
        columns = (np.arange(size) // ORDER * ORDER)[:, None] + np.arange(ORDER + 1)
        entries = scale[:, :, None] * block
        return csr_array((entries.ravel(), columns.ravel(), (ORDER + 1) * np.arange(size + 1)))
