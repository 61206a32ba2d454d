"""Solutions made by hand, with noise whose statistics are known exactly."""

import numpy as np
import xarray as xr

RADII = np.linspace(0.8, 1.0, 11)
DIMS = ("s", "t", "sigma", "r")
SOUND_SPEED = (np.array([0.0, 1.1]), np.array([5e5, 1e4]))


def empty_flows(names="wuvc", *, s_max=4, bins=3, days=72.0, r=RADII):
    s, t = np.arange(s_max + 1), np.arange(-s_max, s_max + 1)
    sigma = np.arange(-bins, bins + 1) / (days * 0.0864)
    shape = (s.size, t.size, sigma.size, len(r))
    return xr.Dataset(
        {name: (DIMS, np.zeros(shape, complex)) for name in names},
        coords={"s": s, "t": t, "sigma": sigma, "r": r},
        attrs={"tracking_nHz": 453.1, "duration_days": days, "model": "none"},
    )


def put(flows, name, s, t, j, profile):
    """Set the cell in bin ``j`` from zero frequency, and its conjugate."""
    values = flows[name].values
    t0, j0 = values.shape[1] // 2, values.shape[2] // 2
    values[s, t0 + t, j0 + j] = profile
    values[s, t0 - t, j0 - j] = (-1) ** t * np.conj(profile)
    return flows


def real_noise(shape, rng):
    """(s, t, sigma, any): unit complex noise with the symmetry of a real field."""
    draw = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2
    sign = (-1.0) ** (np.arange(shape[1]) - shape[1] // 2)
    return draw + sign[:, None, None] * draw[:, ::-1, ::-1].conj()


def with_noise(flows, rng, *, level=1.0, length=0.04):
    """A solution whose errors grow with depth and with |t|, and correlate over ``length``."""
    r, s, t = flows.r.values, flows.s.values, flows.t.values
    correlation = np.exp(-0.5 * ((r[:, None] - r) / length) ** 2)
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(values.clip(0))
    solution = flows.copy()
    for name in flows.data_vars:
        shape = flows[name].shape
        exists = (np.abs(t) <= s[:, None]) & (s[:, None] >= (name != "c"))
        size = np.where(exists, level * (1 + 0.2 * np.abs(t)), np.nan)[:, :, None, None]
        error = np.broadcast_to(size * (1 + 10 * (1 - r)), shape) * (1e-4 if name == "c" else 1)
        solution[name] = flows[name] + error * (real_noise(shape, rng) @ root.T)
        solution[f"{name}_error"] = DIMS, error
        solution[f"{name}_correlation"] = ("s", "r", "r2"), np.tile(correlation, (s.size, 1, 1))
        solution[f"{name}_resolved"] = ("s", "r"), np.tile(r > 0.85, (s.size, 1)).astype(np.int8)
    solution["flag"] = ("t", "sigma"), np.zeros((t.size, flows.sigma.size), np.int8)
    return solution
