"""Radial meshes that follow a model's sound waves and its stratification."""

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import gaussian_filter1d

from helioinv.arrays import Integer, Real
from helioinv.star.model import StellarModel
from helioinv.star.modes import Eigenmodes

GRID_POINTS = 1600
_LOWEST_TOP = 1.0002  # eigenfunctions reach above the photosphere even if the model does not


def stretched_radius(model: StellarModel, nu_max: float) -> Real:
    """A coordinate over ``model.r`` in which waves up to ``nu_max`` (uHz) vary on a scale of 1."""
    middle = (model.r[1:] + model.r[:-1]) / 2
    step = np.diff(model.r)
    structure = model.at(middle)
    half_waves = 2e-6 * nu_max * model.radius / structure.c
    # The second term finds the superadiabatic layer, and the third the dense core.
    bending = np.sqrt(np.abs(np.gradient(structure.dlnrho_dr, middle)))
    density = 0.6 * half_waves + bending + 1 / (middle + 0.02)
    return np.concatenate([[0.0], np.cumsum(density * step)])


def radial_grid(model: StellarModel, nu_max: float) -> Real:
    """The radii on which eigenfunctions are given: smoothly spaced, without the centre itself."""
    stretched = stretched_radius(model, nu_max)
    r = PchipInterpolator(stretched, model.r)(np.linspace(0, stretched[-1], GRID_POINTS + 1))
    # A spacing that changes smoothly makes the trapezoid rule and differences accurate.
    spacing = np.exp(gaussian_filter1d(np.log(np.diff(r)), 12, mode="nearest"))
    top = max(model.r[-1], _LOWEST_TOP) if model.scale_height else model.r[-1]
    r = np.cumsum(spacing)
    return top * (r / r[-1])


def modes_on_grid(
    model: StellarModel,
    r: Real,
    *,
    n: Integer,
    l: Integer,
    nu: Real,
    U: Real,
    V: Real,
    cowling: bool,
) -> Eigenmodes:
    """Eigenmodes from U and V over (mode, r) of any scale and sign."""
    structure = model.at(r)
    weights = np.convolve(np.diff(r), [0.5, 0.5])
    inertia = (U**2 + (l * (l + 1))[:, None] * V**2) @ (weights * structure.rho * r**2)
    photosphere = min(int(np.searchsorted(r, 1.0)), len(r) - 1)
    scale = np.copysign(inertia**-0.5, U[:, photosphere])[:, None]
    return Eigenmodes(
        model_name=model.name,
        model_sha256=model.sha256,
        cowling=cowling,
        radius=model.radius,
        r=r,
        weights=weights,
        rho=structure.rho,
        c=structure.c,
        dlnrho_dr=structure.dlnrho_dr,
        n=n,
        l=l,
        nu=nu,
        U=scale * U,
        V=scale * V,
    )
