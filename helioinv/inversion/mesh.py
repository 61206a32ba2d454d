"""The radial mesh of an inversion, and kernels condensed onto it.

Eigenfunctions need thousands of radii and a flow needs a few hundred. Profiles are taken to be
linear between the nodes of the mesh, and the integrals of kernels against them are done on the
eigenfunctions' own grid, so nothing of a kernel's fine structure is lost.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.sparse import csr_array

from helioinv.arrays import Real
from helioinv.kernels.all_orders import HEIGHT, measured_kernels
from helioinv.kernels.forward import interpolation_matrix
from helioinv.kernels.kinds import Kind
from helioinv.pairs import Pair
from helioinv.star.modes import Eigenmodes

# The spacing of the nodes (second row) at some radii (first row).
_SPACING = ((0.0, 0.5, 0.65, 0.97, 1.0), (0.015, 0.008, 0.003, 0.003, 0.0002))


class Mesh:
    """Nodes ``r`` from the centre to the top of the model, with trapezoid ``weights``.

    Its kernels are those for modes observed ``height`` km above r = 1.
    """

    def __init__(self, modes: Eigenmodes, height: float = HEIGHT) -> None:
        self.modes, self._height = modes, height
        self._effective: dict[Pair, Real] = {}
        count = cumulative_trapezoid(1 / np.interp(modes.r, *_SPACING), modes.r, initial=0)
        picked = np.searchsorted(count, np.linspace(0, count[-1], int(count[-1])))
        self.r: Real = modes.r[np.unique(picked)]
        edges = np.concatenate([self.r[:1], (self.r[1:] + self.r[:-1]) / 2, self.r[-1:]])
        self.weights: Real = np.diff(edges)
        self._hats = interpolation_matrix(modes.r, self.r)
        self._condense = csr_array(self._hats.T * modes.weights / self.weights[:, None])
        area = modes.rho * modes.r**2
        self._per_flux = np.divide(1, area, out=np.zeros_like(area), where=area > 0)

    def __reduce__(self) -> tuple[type, tuple[Eigenmodes, float]]:
        """All else follows from these."""
        return Mesh, (self.modes, self._height)

    def kernels(self, kind: Kind, pairs: Sequence[Pair], s: int) -> dict[str, Real]:
        """The kernels of each component of a field, over (pair, node).

        The poloidal flow has two, each of which alone gives b / i for a flow that conserves
        mass: one to be integrated against u and one against v.
        """
        found: dict[str, Real] = {
            part.name: np.empty((len(pairs), len(self.r))) for part in kind.components
        }
        for row, kernel in enumerate(
            measured_kernels(kind.kernel, self.modes, pairs, s, self._height, self._effective)
        ):
            found[kind.variable][row] = self._condense @ kernel
            if kind.solenoidal:
                found[kind.components[1].name][row] = self._condense @ self._against_v(kernel, s)
        return found

    def u_from_v(self, s: int) -> Real:
        """The matrix over (node, node) that gives the u which continuity demands for a v.

        The mass flux is zero at the top: rho r^2 u = -s (s + 1) integral from r up of rho r v.
        """
        return -s * (s + 1) * self._mass_above

    def v_from_u(self, u: Real, s: int) -> Real:
        """The v that continuity demands for profiles u over (node, ...) that vanish at the ends."""
        r = self.r[:, None]
        slope = np.interp(self.r, self.modes.r, self.modes.dlnrho_dr)[:, None]
        return (r * np.gradient(u, self.r, axis=0) + (2 + r * slope) * u) / (s * (s + 1))

    def _against_v(self, kernel: Real, s: int) -> Real:
        """The kernel for u, integrated by parts."""
        r, rho = self.modes.r, self.modes.rho
        return -s * (s + 1) * rho * r * cumulative_trapezoid(kernel * self._per_flux, r, initial=0)

    @cached_property
    def _mass_above(self) -> Real:
        r, rho = self.modes.r, self.modes.rho
        layers = self._hats.toarray() * (rho * r)[:, None]
        above = -cumulative_trapezoid(layers[::-1], r[::-1], axis=0, initial=0)[::-1]
        return (above * self._per_flux[:, None])[np.searchsorted(r, self.r)]
