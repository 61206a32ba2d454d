"""A spherical star in hydrostatic balance, as far as adiabatic oscillations need it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from helioinv.arrays import Real


class Structure(NamedTuple):
    """A model's values at chosen radii."""

    rho: Real  # kg/m3
    c: Real  # m/s
    g: Real  # m/s2
    dlnrho_dr: Real  # per stellar radius
    stratification: Real  # N^2 + g^2 / c^2, in 1/s2: finite even where c vanishes


@dataclass(frozen=True, eq=False)
class StellarModel:
    """The background whose modes are coupled.

    Attributes
    ----------
    name, sha256
        What identifies the model in every result.
    radius
        The photospheric radius, in m.
    gravitational_constant
        The value of G with which the model is in balance, in SI units.
    r
        Radii in units of ``radius``, strictly ascending from the centre.
    rho, pressure, gamma1, g
        Density (kg/m3), pressure (Pa), adiabatic exponent and gravity (m/s2) over ``r``.
    ledoux
        The discriminant r N^2 / g over ``r``, if the model's maker gives it. Otherwise it follows
        from the density.
    """

    name: str
    sha256: str
    radius: float
    gravitational_constant: float
    r: Real
    rho: Real
    pressure: Real
    gamma1: Real
    g: Real
    ledoux: Real | None = None

    @property
    def c(self) -> Real:
        """The sound speed over ``r``, in m/s."""
        return np.sqrt(self.gamma1 * self.pressure / self.rho)

    @property
    def mass(self) -> float:
        """The mass inside the last point, in kg."""
        return float(self.g[-1] * (self.r[-1] * self.radius) ** 2 / self.gravitational_constant)

    @property
    def scale_height(self) -> float:
        """The pressure scale height at the last point, in stellar radii."""
        return float(self.pressure[-1] / (self.rho[-1] * self.g[-1] * self.radius))

    @property
    def cutoff(self) -> float:
        """The acoustic cut-off frequency of the isothermal atmosphere, in uHz."""
        return float(1e6 * self.c[-1] / (4 * np.pi * self.scale_height * self.radius))

    def at(self, r: Real) -> Structure:
        """The structure at ``r`` (stellar radii). Above the last point it is isothermal."""
        top = self.r[-1]
        inside, above = np.minimum(r, top), np.maximum(r, top)
        ln_rho, c_squared, g = np.moveaxis(self._spline(inside), -1, 0)
        slope = self._spline(inside, 1)[..., 0]
        if np.any(r > top):
            ln_rho = ln_rho - top * (1 - top / above) / self.scale_height
            slope = np.where(r > top, -((top / above) ** 2) / self.scale_height, slope)
        g = g * (top / above) ** 2
        c_squared = np.abs(c_squared)
        stratification = -g * slope / self.radius
        if self.ledoux is not None:
            ledoux = PchipInterpolator(self.r, self.ledoux)(inside)
            N2 = ledoux * g / (np.maximum(r, self.r[1] / 1e6) * self.radius)
            stratification = np.where(r > top, stratification, N2 + g**2 / c_squared)
        return Structure(np.exp(ln_rho), np.sqrt(c_squared), g, slope, stratification)

    @cached_property
    def _spline(self) -> CubicSpline:
        return CubicSpline(self.r, np.column_stack([np.log(self.rho), self.c**2, self.g]))
