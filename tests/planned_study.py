"""Coupling coefficients as 72 days would give them, drawn from the forward model."""

from functools import cache

import numpy as np
import xarray as xr
from kernel_sums import predict_coefficients

from helioinv.inversion.coupling import invert_coefficients
from helioinv.inversion.settings import InversionSettings
from helioinv.io.cache.modes import cached_modes
from helioinv.star.builtin import builtin_model

DURATION = 72 * 86400.0
DEGREES = (40, 41, 42, 80, 81, 82, 120, 121, 122)
FIELD = {"w": "toroidal", "u": "poloidal", "v": "poloidal", "c": "sound_speed"}
DIMS = ("pair", "s", "t", "sigma")
RADII = np.linspace(0.4, 1, 601)


@cache
def study_modes():
    return cached_modes(builtin_model(), DEGREES)


def ridge_pairs(degrees=DEGREES):
    modes = study_modes()
    kept = np.isin(modes.l, degrees) & (modes.nu > 1800) & (modes.nu < 3800)
    found = list(zip(modes.n[kept].tolist(), modes.l[kept].tolist(), strict=True))
    return [(k, k2) for k in found for k2 in found if k[0] == k2[0] and 0 <= k2[1] - k[1] <= 2]


def empty_coefficients(pairs, *, s=(2,), t_max=2, bins=2):
    """b = 0, with the variances of Lorentzian lines free of background."""
    modes = study_modes()
    nu, nu2 = (np.array([modes.nu[modes.index(pair[i])] for pair in pairs]) for i in (0, 1))
    fwhm = np.exp(np.interp(nu, [1800, 2500, 3000, 3800], np.log([0.4, 1.4, 1.6, 7.0])))
    s, t = np.array(s), np.arange(-t_max, t_max + 1)
    sigma = np.arange(-bins, bins + 1) * 1e6 / DURATION
    shift_variance = 1e-6 * fwhm / (4 * np.pi * DURATION) * (1 + ((nu2 - nu) / fwhm) ** 2)
    variance = (8e-6 * np.pi**2 * nu) ** 2 * shift_variance
    exists = np.where(np.abs(t) <= s[:, None], 2 * s[:, None] + 1.0, np.nan)
    variance = variance[:, None, None, None] * exists[..., None] * np.ones(len(sigma))
    labels = zip(("n", "l", "n2", "l2"), np.reshape(pairs, (-1, 4)).T, strict=True)
    return xr.Dataset(
        {"b": (DIMS, 0j * variance), "b_variance": (DIMS, variance)},
        {"s": s, "t": t, "sigma": sigma, **{name: ("pair", values) for name, values in labels}},
    )


def mirror(values):
    """(-1)^t conj at (-t, -sigma), for the last two axes."""
    t = np.arange(values.shape[-2]) - values.shape[-2] // 2
    return (-1.0) ** t[:, None] * values[..., ::-1, ::-1].conj()


def pairs_of(coefficients):
    columns = (coefficients[name].values.tolist() for name in ("n", "l", "n2", "l2"))
    return [((n, l), (n2, l2)) for n, l, n2, l2 in zip(*columns, strict=True)]


def is_self(coefficients):
    return np.array([k == k2 for k, k2 in pairs_of(coefficients)])[:, None, None, None]


def bump(centre=0.9, width=0.05):
    return np.exp(-0.5 * ((RADII - centre) / width) ** 2)


def cell(centre=0.9, width=0.05):
    """A radial flow that is zero at the surface."""
    return bump(centre, width) * np.tanh((1 - RADII) / 0.04) ** 2


def horizontal(u, s):
    """rho v = d(r^2 rho u)/dr / (r s (s + 1))."""
    modes = study_modes()
    slope = np.interp(RADII, modes.r, modes.dlnrho_dr)
    return (RADII * np.gradient(u, RADII) + (2 + RADII * slope) * u) / (s * (s + 1))


def add_signal(coefficients, name, profile, amplitudes):
    """Add a profile, times amplitudes that broadcast to (t, sigma), at every s."""
    s = coefficients.s.values
    unit = np.broadcast_to(profile, (len(s), 1, 1, len(RADII)))
    flows = xr.Dataset({name: (("s", "t", "sigma", "r"), unit)}, {"s": s, "r": RADII})
    b = predict_coefficients(flows, pairs_of(coefficients), study_modes()) * amplitudes
    if name == "u" and "poloidal_response" in coefficients:
        b = b * coefficients.poloidal_response.values
    return coefficients.assign(b=coefficients.b + b)


def random_amplitudes(coefficients, rng):
    """Those of a real field, with a mean square of 1."""
    z = rng.normal(size=(*coefficients.b.shape[2:], 2)) @ [0.5, 0.5j]
    return z + mirror(z)


def add_noise(coefficients, rng):
    z = rng.normal(size=(*coefficients.b.shape, 2)) @ [1, 1j] / np.sqrt(2)
    z = np.where(is_self(coefficients), (z + mirror(z)) / np.sqrt(2), z)
    return coefficients.assign(b=coefficients.b + z * np.sqrt(coefficients.b_variance))


def uneven(coefficients, rng):
    """The same, with variances and poloidal responses that differ in every cell and pair."""
    shape = coefficients.b.shape
    factor = rng.uniform(0.5, 2, shape)
    factor = np.where(is_self(coefficients), np.abs(mirror(factor)) * factor, factor)
    response = rng.uniform(0.5, 1, shape) * np.exp(0.3j * rng.normal(size=shape))
    return coefficients.assign(
        b_variance=coefficients.b_variance * factor, poloidal_response=(DIMS, response)
    )


def solve(coefficients, names="wuc", **choices):
    """The solution at the first s."""
    settings = InversionSettings(fields=tuple(FIELD[name] for name in names), **choices)
    return next(invert_coefficients(coefficients, study_modes(), settings)).isel(s=0)


def averaged(solution, name, profile):
    """What the averaging kernels make of a profile over RADII."""
    truth = np.interp(solution.r_kernel, RADII, profile, left=0)
    return np.trapezoid(solution[f"{name}_averaging_kernel"] * truth, solution.r_kernel)
