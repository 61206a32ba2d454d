"""Radial profiles of test flows. Above the surface, w and c keep their values at r = 1."""

from dataclasses import dataclass

import numpy as np

from helioinv.arrays import Real
from helioinv.errors import InputError
from helioinv.star.modes import Eigenmodes


@dataclass(frozen=True)
class Profile:
    """A Gaussian in radius or, if ``layered``, a few layers of alternating sign.

    Attributes
    ----------
    centre : float
        Where the profile is 1, in solar radii.
    width : float
        The Gaussian's standard deviation or the thickness of a layer, in solar radii.
    """

    centre: float = 0.92
    width: float = 0.05
    layered: bool = False

    def shape(self, r: Real) -> tuple[Real, Real]:
        """The profile and its slope."""
        x = (r - self.centre) / self.width
        if not self.layered:
            value = np.exp(-(x**2) / 2)
            return value, -x * value / self.width
        envelope, cosine = np.exp(-((x / 2) ** 4)), np.cos(np.pi * x)
        slope = -np.pi * np.sin(np.pi * x) - x**3 / 4 * cosine
        return envelope * cosine, envelope * slope / self.width


def radial_functions(
    field: str, s: int, profile: Profile, modes: Eigenmodes, r: Real
) -> dict[str, Real]:
    """The functions w, or u and v, or c of a flow of unit amplitude, at the radii ``r``.

    The poloidal u is the profile brought to zero at the surface, and v follows from continuity
    in the model of ``modes``. The larger of the two peaks at 1.
    """
    if field != "poloidal":
        return {"w" if field == "toroidal" else "c": profile.shape(np.minimum(r, 1))[0]}
    peak = np.abs(_poloidal(s, profile, modes, modes.r)).max()
    if peak == 0:
        raise InputError(f"a flow centred at r = {profile.centre} lies outside the star; move it")
    u, v = _poloidal(s, profile, modes, r) / peak
    return {"u": u, "v": v}


def _poloidal(s: int, profile: Profile, modes: Eigenmodes, r: Real) -> Real:
    value, slope = profile.shape(r)
    lid = np.tanh((1 - r) / profile.width)
    u = value * lid
    du_dr = slope * lid - value * (1 - lid**2) / profile.width
    dlnrho_dr = np.interp(r, modes.r, modes.dlnrho_dr)
    v = ((2 + r * dlnrho_dr) * u + r * du_dr) / (s * (s + 1))
    return np.stack([u, v]) * (r <= 1)
