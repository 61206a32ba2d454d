"""Sums of scalar and vector spherical harmonics on any latitudes and longitudes."""

import ducc0
import numpy as np
from scipy.special import sph_legendre_p, sph_legendre_p_all

from helioinv.arrays import Complex, Integer, Real

_MANY = 400  # harmonics


def harmonic_parts(s: Integer | int, t: Integer | int, latitude: Real) -> Real:
    """Over (3, harmonic, latitude): Y, dY/dtheta and t Y / sin(theta), at longitude 0."""
    theta = np.clip(np.radians(90.0 - latitude), 1e-6, np.pi - 1e-6)
    degree, order = np.reshape(s, (-1, 1)), np.reshape(t, (-1, 1))
    if degree.size < _MANY:
        y, along = sph_legendre_p(degree, order, theta, diff_n=1)
    else:  # one recurrence gives them all, and each alone takes s steps
        top, some = int(degree.max()), np.array_split(theta, 1 + theta.size // 32)
        tables = (sph_legendre_p_all(top, top, x, diff_n=1) for x in some)
        y, along = np.dstack([table[:, degree[:, 0], order[:, 0]] for table in tables])
    return np.array([y, along, order * y / np.sin(theta)])


class Sphere:
    """Evaluates real fields from their coefficients at t >= 0.

    Coefficients have the shape (t, s), both from 0 to ``s_max``; maps (latitude, longitude).
    At a pole, the directions of theta and phi are their limits along each meridian.
    """

    def __init__(self, s_max: int, latitude: Real, longitude: Real) -> None:
        self.s_max = max(s_max, 1)  # a vector transform needs degree 1
        self.size = self.s_max + 1
        self._theta = np.radians(90.0 - latitude)
        t = np.arange(self.size)
        self._root_s = np.sqrt(t * (t + 1.0))
        phase = np.outer(t, np.radians(longitude))
        # Each t > 0 stands for -t too. Rows alternate as real and imaginary parts do in memory.
        self._waves = np.stack([np.cos(phase), -np.sin(phase)], axis=1).reshape(2 * t.size, -1)
        self._waves[2:] *= 2

    def scalar(self, f: Complex) -> Real:
        """The sum of f Y."""
        return self._legendre(f[None], spin=0)[0].view(float) @ self._waves

    def vector(self, v: Complex, w: Complex) -> Real:
        """The theta and phi components of the sum of v grad_1 Y - w r x grad_1 Y."""
        return self._legendre(np.stack([v, -w]) * self._root_s, spin=1).view(float) @ self._waves

    def _legendre(self, coefficients: Complex, *, spin: int) -> Complex:
        return ducc0.sht.alm2leg(
            alm=np.ascontiguousarray(coefficients[:, *np.triu_indices(self.size)], complex),
            lmax=self.s_max,
            theta=self._theta,
            spin=spin,
        )
