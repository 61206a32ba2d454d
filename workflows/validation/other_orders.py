"""Profiles from low degrees, against their kernel averages, with the noise cancelled.

Each flow is simulated with both signs under one forcing, so half the difference of the two sets of
coefficients is free of the noise. It keeps a chance part that goes as the flow, since no line of
72 days has quite its expected shape: 4 to 8% in each pair. The mean over seeds lowers that too.
The profiles are compared in shape from 0.78 to 0.96 R. A seed takes 2.5 CPU minutes.

    python workflows/validation/other_orders.py [--seeds 4] [--leakage none]
"""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import helioinv
from helioinv.analysis.comparison import averaged_truth

CELLS: dict[str, Any] = {"s_max": 4, "sigma_max": "1.2 uHz"}
BAND = ("2450 uHz", "3250 uHz")
VARIABLES = {"poloidal": "uv", "toroidal": "w", "sound_speed": "c"}
Flows = list[tuple[str, int, int, float, float]]  # field, s, t, sigma in uHz, amplitude
# What self pairs feel is simulated apart, since its chance part would drown the weaker signals.
CASES: list[tuple[str, Flows]] = [
    ("44:51", [("poloidal", 3, 2, 0.5, 30), ("poloidal", 4, 1, -0.8, 30)]),
    ("22:26", [("toroidal", 4, 1, -0.8, 5)]),
    ("22:26", [("toroidal", 3, 2, 0.5, 5), ("sound_speed", 4, 3, 1, 5e-5)]),
]


def signal(degrees: str, flows: Flows, seed: int, leakage: str) -> tuple[xr.Dataset, xr.Dataset]:
    """The coefficients of a case without their noise, and its truth."""
    measured = []
    for sign in (-1, 1):
        terms = [
            {"field": field, "s": s, "t": t, "sigma": f"{sigma} uHz", "amplitude": sign * amplitude}
            | {"centre": 0.88, "width": 0.05}
            for field, s, t, sigma, amplitude in flows
        ]
        seen: dict[str, Any] = {"frequency": BAND, "leakage": leakage}
        series, table, truth = helioinv.simulate(
            degrees, terms, cadence=144, orbit=True, seed=seed, **seen, **CELLS
        )
        spectra = helioinv.mode_spectra(series, table, **seen)
        measured.append(helioinv.measure(spectra, max_degree_difference=2, orbit=True, **CELLS))
    opposite, b = measured
    return b.assign(b=(b["b"] - opposite["b"]) / 2), truth


def errors(b: xr.Dataset, truth: xr.Dataset, flows: Flows) -> Iterator[tuple[str, float]]:
    """The rms error of each profile, as a share of its kernel average."""
    solution = helioinv.invert(b, fields=sorted({flow[0] for flow in flows}), surface_terms=0)
    inside = (solution["r"].values >= 0.78) & (solution["r"].values <= 0.96)
    for field, s, t, sigma, _ in flows:
        cell = solution.sel(s=s, t=t, sigma=sigma, method="nearest")
        for name in VARIABLES[field]:
            where = np.array([t]), cell["sigma"].values[None]
            expected = averaged_truth(solution, truth, name, s, *where)[0, 0, inside]
            miss = np.linalg.norm(cell[name].values[inside] - expected)
            yield f"{name} at s = {s}", float(miss / np.linalg.norm(expected))


def main(seeds: int, leakage: str) -> None:
    """Print the errors for the mean of the seeds, and their range for one seed alone."""
    for degrees, flows in CASES:
        runs = [signal(degrees, flows, seed, leakage) for seed in range(seeds)]
        first, truth = runs[0]
        mean = first.assign(b=sum(b["b"] for b, _ in runs) / seeds)
        alone = [dict(errors(b, truth, flows)) for b, _ in runs]
        for title, error in errors(mean, truth, flows):
            each = [run[title] for run in alone]
            spread = f"{min(each):.1%} to {max(each):.1%} in one seed"
            print(f"l = {degrees}: {title} is {error:.1%} off; {spread}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--leakage", default="computed")
    main(**vars(parser.parse_args()))
