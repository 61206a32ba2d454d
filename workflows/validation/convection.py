"""The bias of the power spectra, and the coverage of their errors, for broad-band flows.

    python convection.py series toroidal --seeds 4    through the simulator, leakage and gaps
    python convection.py draws demo/solution.nc       many Suns through a solution's own response

The first is the independent check. It simulates each flow with both signs, and half their
difference holds little noise. The second is quick, and so can count how often the errors cover.
"""

import argparse
import warnings
from typing import Any

import numpy as np
import xarray as xr

import helioinv
from helioinv.reconstruction.response import Response

RADIUS = 0.95
CELLS: dict[str, Any] = {"s_max": 7, "sigma_max": "1 uHz"}
BAND = ("2400 uHz", "3500 uHz")
# The greatest s and |sigma| / sigma_max of the flow, and its power over the noise at s = 3.
CASES = {
    "strong, inside the cells": (-2, 0.5, 30),
    "strong, ends with the cells": (0, 1, 30),
    "strong, goes beyond the cells": (4, 9, 30),
    "equal to the noise": (4, 9, 1),
    "a twentieth of the noise": (4, 9, 0.05),
}


def through_kernels(truth: xr.Dataset, solution: xr.Dataset, name: str) -> xr.Dataset:
    """The truth as the averaging kernels see it."""
    kernels = solution[f"{name}_averaging_kernel"].fillna(0)
    r = kernels["r_kernel"].values
    profiles = truth[name].interp(r=np.minimum(r, 1)).values * np.gradient(r)
    return xr.Dataset(
        {name: (solution[name].dims, profiles @ kernels.values.mT[:, None])},
        solution[name].coords,
        solution.attrs,
    )


def total(spectra: xr.Dataset, key: str) -> np.ndarray:
    """A spectrum by s from 1, at the radius of these checks."""
    return spectra[key].sel(r=RADIUS, method="nearest").values[1:]


def series(field: str, seeds: int) -> None:
    """Print each component's power over the true power of the field, by s."""
    name = {"toroidal": "w", "poloidal": "v", "sound_speed": "c"}[field]
    flow = {"kind": "convection", "field": field, "s": 5, "sigma": "0.5 uHz", "centre": 0.94}
    size = {"w": 3, "v": 20, "c": 3e-4}[name]
    found: dict[str, list[np.ndarray]] = {}
    for seed in range(seeds):
        measured = []
        for sign in (1, -1):
            flows = flow | {"amplitude": sign * size, "width": 0.06, "seed": seed}
            options: dict[str, Any] = {
                "cadence": 135,
                "duty_cycle": 0.8,
                "neighbours": 2,
                "seed": seed,
            }
            sun = helioinv.simulate("90:93", flows, frequency=BAND, **options, **CELLS)
            spectra = helioinv.mode_spectra(sun.series, sun.table, frequency=BAND)
            measured.append(helioinv.measure(spectra, max_degree_difference=2, **CELLS))
        b = measured[1].assign(b=(measured[1]["b"] - measured[0]["b"]) / 2)
        solution = helioinv.invert(b.assign(b_variance=b["b_variance"] / 100), surface_terms=0)
        power = helioinv.power_spectra(solution)
        true = helioinv.power_spectra(through_kernels(sun.truth, solution, name))
        found.setdefault("true", []).append(total(true, f"{name}_total_power"))
        for other in "wvc":
            for key in (f"{other}_total_power", f"{other}_total_power_error"):
                found.setdefault(key, []).append(total(power, key))
    for key, values in found.items():
        print(f"{key:22}", *(f"{x:10.3g}" for x in np.mean(values, axis=0)))


def draws(path: str, count: int) -> None:
    """Print the bias and the coverage for toroidal flows of several kinds."""
    solution = helioinv.load(path).load()
    nearest = solution.sel(r=[RADIUS], method="nearest")["r"].values
    solution = solution.sel(r=nearest, r2=nearest).drop_vars(
        [f"{name}_averaging_kernel" for name in "wuvc"] + ["u"], errors="ignore"
    )
    response, random = Response(solution), np.random.default_rng(0)
    sources, cells = response.sources, response.cells
    s_max, last = int(cells.s.max()), int(response.bins[-1])
    for title, (beyond, band, strength) in CASES.items():
        power = np.outer(
            (sources.field == 0) & (sources.s <= s_max + beyond),
            np.abs(response.source_bins) <= band * last,
        )
        level = strength * 12 * float(solution["w_error"].sel(s=3).median()) ** 2
        power = (power * level / np.maximum(sources.s * (sources.s + 1), 1)[:, None])[..., None]
        rows: dict[str, list[np.ndarray]] = {}
        for _ in range(count):
            sun = response.draw_sources(power, random)
            flow = response.apply(sun)
            square = (np.abs(sun[response.own, response.inside]) ** 2).sum(axis=(1, 2))
            square *= cells.copies * cells.s * (cells.s + 1) / (4 * np.pi)
            true = np.bincount(cells.s[cells.field == 0], square[cells.field == 0])[1:]
            noise = [response.draw_noise(1, random) for _ in range(2)]
            names = [kind.components[-1].name for kind in response.kinds]
            for field, name in enumerate(names):
                own = cells.field == field
                where = cells.s[own], cells.t[own] + s_max
                error = solution[f"{name}_error"].values[where]
                solution[name].values[where] = flow[own] + error * noise[0][own]
                solution[f"{name}_null"].values[where] = error * noise[1][own]
            spectra = helioinv.power_spectra(solution)
            for name in names:
                miss = total(spectra, f"{name}_total_power") - true * (name == "w")
                error = total(spectra, f"{name}_total_power_error")
                rows.setdefault(name, []).append(np.array([miss, error, true]))
        print(title)
        for name, values in rows.items():
            miss, error, true = np.moveaxis(np.array(values), 1, 0)
            for parity, part in (("odd", np.s_[:, ::2]), ("even", np.s_[:, 1::2])):
                sums, scale = miss[part].sum(axis=1), true[part].sum(axis=1).mean()
                bias = f"{sums.mean() / scale:+.2f} ± {sums.std() / np.sqrt(count) / scale:.2f}"
                covered = np.mean(np.abs(miss[part]) < error[part])
                print(f"  {name} at {parity:4} s: {bias} of w's power, {covered:.0%} covered")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=["series", "draws"])
    parser.add_argument("what", help="a field, or a solution")
    parser.add_argument("--seeds", type=int, default=40)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", helioinv.HelioinvWarning)
    {"series": series, "draws": draws}[arguments.check](arguments.what, arguments.seeds)
