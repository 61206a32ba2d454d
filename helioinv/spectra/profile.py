"""The profile of a line in the spectrum. Frequencies are cyclic and in µHz."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from helioinv.arrays import Complex, Real


@dataclass(frozen=True)
class Profile:
    """A damped, randomly driven mode, seen together with a part of its forcing.

    Each attribute is a number, or an array that broadcasts against the frequencies.

    Attributes
    ----------
    nu, fwhm
        The frequency, and the full width at half maximum.
    asymmetry
        B of Nigam & Kosovichev (1998); about -0.03 in the Sun's velocity.
    power
        The variance of the mode's motion at the surface.
    """

    nu: Any
    fwhm: Any
    asymmetry: Any = 0.0
    power: Any = 1.0

    def resonance(self, frequency: Real) -> Complex:
        """R, the mode's answer to a unit force, in µHz⁻²: equation (2)."""
        return 1 / ((self.nu - 0.5j * self.fwhm) ** 2 - frequency**2)

    def spectrum(self, frequency: Real, dtype: type = float) -> Real:
        """P, the expected power per µHz: equation (3)."""
        # Only the distance from the line needs double precision.
        damping = self.nu * self.fwhm
        x: Real = np.asarray(self.nu**2 - self.fwhm**2 / 4 - frequency**2, dtype)
        x /= np.asarray(damping, dtype)
        B: Real = np.asarray(self.asymmetry, dtype)
        shape = x * x
        shape += 1
        x *= -2 * B
        x += 1
        x /= shape
        x += B * B
        return x * np.asarray(self._forcing / damping**2, dtype)

    def correlation(self, frequency: Real) -> Complex:
        """C, the cross-spectrum of the mode's motion with what is seen of it: equation (3).

        Only the motion couples to other modes. For a symmetric line C is the spectrum.
        """
        R = self.resonance(frequency)
        return self._forcing * R.conj() * (R - self.asymmetry / (self.nu * self.fwhm))

    def changed(self, *, shift: Any = 0.0, wider: Any = 0.0, times: Any = 1.0) -> "Profile":
        """The same line, moved and widened by some µHz, with a multiple of its power."""
        return Profile(self.nu + shift, self.fwhm + wider, self.asymmetry, self.power * times)

    @property
    def _forcing(self) -> Any:
        return 2 / np.pi * self.power * self.fwhm * self.nu**2
