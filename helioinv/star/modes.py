"""The eigenfrequencies and eigenfunctions of a model, on one radial grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.sparse import csr_array

from helioinv.arrays import Boolean, Integer, Real
from helioinv.errors import InputError

Multiplet = tuple[int, int]  # (n, l)

_STENCIL = 7  # points of the finite difference that gives radial derivatives


@dataclass(frozen=True, eq=False, repr=False)
class Eigenmodes:
    """Modes with the displacement U Y r^ + V grad_1 Y.

    Attributes
    ----------
    model_name, model_sha256, cowling
        The model, and whether the perturbation of gravity was left out.
    radius
        The model's radius, in m.
    r, weights
        The radial grid, ascending, in units of ``radius``, and its quadrature weights.
    rho, c, dlnrho_dr
        Density (kg/m3), sound speed (m/s) and the density's logarithmic slope over ``r``.
    n, l, nu
        Radial order, degree and frequency (uHz) over mode.
    U, V
        Over (mode, r), with sum(weights rho (U^2 + l (l + 1) V^2) r^2) = 1 and U > 0 at r = 1.
    """

    model_name: str
    model_sha256: str
    cowling: bool
    radius: float
    r: Real
    weights: Real
    rho: Real
    c: Real
    dlnrho_dr: Real
    n: Integer
    l: Integer
    nu: Real
    U: Real
    V: Real

    def __repr__(self) -> str:
        return f"<{len(self)} eigenmodes of {self.model_name} on {len(self.r)} radii>"

    def __len__(self) -> int:
        return len(self.n)

    def __contains__(self, multiplet: Multiplet) -> bool:
        return tuple(multiplet) in self._rows

    def index(self, multiplet: Multiplet) -> int:
        """The row of (n, l); an ``InputError`` says what there is instead."""
        n, l = multiplet
        if (n, l) not in self._rows:
            orders = self.n[self.l == l]
            present = f"n = {orders.min()} to {orders.max()}" if orders.size else "no mode"
            raise InputError(
                f"the modes of {self.model_name} lack n = {n}, l = {l}; that degree has {present}"
            )
        return self._rows[n, l]

    def surface(self, multiplet: Multiplet) -> tuple[float, float]:
        """U and V at r = 1."""
        row = self.index(multiplet)
        near, weights = self._photosphere
        return float(self.U[row, near] @ weights), float(self.V[row, near] @ weights)

    def derivatives(self, multiplet: Multiplet) -> tuple[Real, Real]:
        """dU/dr and dV/dr over ``r``, per stellar radius."""
        row = self.index(multiplet)
        return self._d_dr @ self.U[row], self._d_dr @ self.V[row]

    def select(self, rows: Boolean | Integer) -> "Eigenmodes":
        """The modes picked by a mask or by indices."""
        return replace(
            self, n=self.n[rows], l=self.l[rows], nu=self.nu[rows], U=self.U[rows], V=self.V[rows]
        )

    @property
    def provenance(self) -> dict[str, str | int]:
        """The attributes by which a result says which model it used."""
        return {
            "model": self.model_name,
            "model_sha256": self.model_sha256,
            "cowling": int(self.cowling),
        }

    @cached_property
    def _rows(self) -> dict[tuple[int, ...], int]:
        return {k: row for row, k in enumerate(zip(self.n.tolist(), self.l.tolist(), strict=True))}

    @cached_property
    def _photosphere(self) -> tuple[slice, Real]:
        start = int(np.clip(np.searchsorted(self.r, 1.0) - 2, 0, len(self.r) - 4))
        near = slice(start, start + 4)
        return near, CubicSpline(self.r[near], np.eye(4))(1.0)

    @cached_property
    def _d_dr(self) -> csr_array:
        size, powers = len(self.r), np.arange(_STENCIL)
        columns = np.clip(np.arange(size) - _STENCIL // 2, 0, size - _STENCIL)[:, None] + powers
        offsets = self.r[columns] - self.r[:, None]
        span = np.ptp(offsets, axis=1, keepdims=True)
        moments = (offsets / span)[:, None, :] ** powers[:, None]
        weights = np.linalg.inv(moments)[:, :, 1] / span
        return csr_array((weights.ravel(), columns.ravel(), _STENCIL * np.arange(size + 1)))


def join_modes(parts: Sequence[Eigenmodes]) -> Eigenmodes:
    """One set from several that share their model and grid, in the order given."""
    n, l, nu, U, V = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("n", "l", "nu", "U", "V")
    )
    return replace(parts[0], n=n, l=l, nu=nu, U=U, V=V)
