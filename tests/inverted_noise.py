"""Known flows through the forward model, with noise, and through the real inversion."""

import json
from functools import cache

import numpy as np
import xarray as xr
from drawn_solutions import empty_flows, put, real_noise
from kernel_sums import predict_coefficients

from helioinv.inversion.coupling import invert_coefficients
from helioinv.inversion.settings import InversionSettings
from helioinv.io.cache.modes import cached_modes
from helioinv.star.builtin import builtin_model

ALL_FIELDS = ("toroidal", "poloidal", "sound_speed")


@cache
def modes_and_pairs():
    starts = (20, 45, 80, 130)
    modes = cached_modes(builtin_model(), [l + d for l in starts for d in range(3)], cowling=True)
    pairs = [
        ((n, l), (n, l + d))
        for l in starts
        for n in range(20)
        for d in range(3)
        if (n, l + d) in modes and (n, l) in modes and 1200 < modes.nu[modes.index((n, l))] < 4000
    ]
    return modes, pairs


def three_flows(*, s_max=3, bins=4, days=72.0):
    """One cell each of toroidal flow, poloidal flow and sound speed."""
    modes, _ = modes_and_pairs()
    r = np.linspace(0.6, 1, 401)
    bump = np.exp(-0.5 * ((r - 0.92) / 0.06) ** 2)
    u = (0.3 - 0.4j) * bump * np.tanh((1 - r) / 0.04) ** 2
    slope = np.interp(r, modes.r, modes.dlnrho_dr)
    flows = empty_flows(s_max=s_max, bins=bins, days=days, r=r)
    put(flows, "w", 3, 2, 1, (8 + 4j) * bump)
    put(flows, "u", 2, 1, -2, u)
    put(flows, "v", 2, 1, -2, (r * np.gradient(u, r) + (2 + r * slope) * u) / 6)
    return put(flows, "c", 2, 2, 3, 4e-4j * bump)


def noisy_coefficients(flows, rng, *, noise=1.0):
    """Each pair's error is what ``noise`` m/s of toroidal flow gives at s = 1."""
    modes, pairs = modes_and_pairs()
    b = predict_coefficients(flows, pairs, modes)
    n, l, n2, l2 = np.reshape(pairs, (-1, 4)).T
    unit = put(empty_flows("w", s_max=1, bins=0, r=np.array([0.1, 1.0])), "w", 1, 0, 0, 1.0)
    size = np.abs(predict_coefficients(unit, [(k, k) for k, _ in pairs], modes)[:, 1, 1, 0])
    s, t = flows.s.values, flows.t.values
    exists = np.where(np.abs(t) <= s[:, None], 1.0, np.nan)[..., None]
    error = noise * size[:, None, None, None] * exists * np.ones(b.shape)
    own = np.moveaxis(real_noise((*b.shape[1:], len(pairs)), rng), -1, 0)
    free = rng.normal(size=(*b.shape, 2)) @ [1, 1j] / np.sqrt(2)
    b = b + error * np.where((l == l2)[:, None, None, None], own, free)

    offset = np.linspace(-10, 10, 101)
    line = np.tile(1 + 50 / (1 + offset**2), (3, 1))
    cells, spectrum = ("pair", "s", "t", "sigma"), ("multiplet", "offset")
    return xr.Dataset(
        {
            "b": (cells, b.astype(np.complex64)),
            "b_variance": (cells, error**2),
            "flag": (("t", "sigma"), np.zeros(b.shape[2:], np.int8)),
            "noise_ratio": ("pair", rng.normal(1, 0.05, len(pairs))),
            "multiplet_n": ("multiplet", [1, 2, 3]),
            "multiplet_l": ("multiplet", [80, 80, 80]),
            "multiplet_nu": ("multiplet", [1400.0, 1700, 2000]),
            "multiplet_fwhm": ("multiplet", [2.0, 2, 2]),
            "spectrum_offset": (spectrum, np.tile(offset, (3, 1))),
            "spectrum_model": (spectrum, line),
            "spectrum_observed": (spectrum, line * rng.gamma(100, 0.01, line.shape)),
        },
        coords={"s": s, "t": t, "sigma": flows.sigma.values}
        | {key: ("pair", value) for key, value in (("n", n), ("l", l), ("n2", n2), ("l2", l2))},
        attrs=flows.attrs
        | {
            "duty_cycle": 0.9,
            "leakage": "none",
            "checks": json.dumps([{"name": "duty cycle", "passed": True, "message": "90%"}]),
        },
    )


def invert(coefficients, **settings):
    pieces = invert_coefficients(coefficients, modes_and_pairs()[0], InversionSettings(**settings))
    return xr.concat(list(pieces), "s", data_vars="minimal")


@cache
def example():
    """The truth, the coefficients and the solution of `three_flows`. Do not change them."""
    truth = three_flows()
    coefficients = noisy_coefficients(truth, np.random.default_rng(0), noise=0.3)
    return truth, coefficients, invert(coefficients, fields=ALL_FIELDS)
