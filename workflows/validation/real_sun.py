"""Check the whole chain on a simulated Sun that does not obey the model.

    python workflows/validation/real_sun.py [PART ...]

The parts are quiet, flow, rotation and meridional. Together they take half an hour.
"""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import helioinv
from helioinv.analysis.comparison import averaged_truth, compare_with_truth
from helioinv.analysis.detection import search_cells

BAND = ("1800 uHz", "3250 uHz")


def measured(
    degrees: str, orders: str, flows: Any = (), *, s_max: int = 6, **keys: Any
) -> tuple[xr.Dataset, xr.Dataset]:
    """The coefficients and the truth of a simulated year, through leakage and gaps."""
    cells: dict[str, Any] = {"s_max": s_max, "sigma_max": "1 uHz"}
    keys = {"segments": 5, "duty_cycle": 0.92, "cadence": 150} | keys
    series, table, truth = helioinv.simulate(
        degrees, flows, orders=orders, frequency=BAND, **cells, **keys
    )
    spectra = helioinv.mode_spectra(series, table, frequency=BAND, orders=orders)
    return helioinv.measure(spectra, **cells), truth


def pulls(solution: xr.Dataset, name: str) -> xr.DataArray:
    """A component over its error, in the cells that are not flagged."""
    return (solution[name] / solution[f"{name}_error"]).where(solution["flag"] == 0)


def quiet() -> Iterator[str]:
    """Years with every effect on and no flow, at l = 80 to 83."""
    for seed in range(3):
        solution = helioinv.invert(measured("80:83", "4:7", real_sun=True, seed=seed)[0])
        sizes = {name: abs(pulls(solution, name)) for name in "wuvc"}
        found = [
            (cell.name, cell.s, cell.t)
            for cell in search_cells(solution).detections
            if not cell.caveat and cell.name in "wuvc"
        ]
        yield (
            f"seed {seed}: reported {found or 'nothing'}; "
            f"largest cell {max(float(x.max()) for x in sizes.values()):.2f} sigma; chi-square "
            + ", ".join(f"{name} {float((x**2).mean()):.2f}" for name, x in sizes.items())
            + f"; at most {int(solution['flag'].sum('sigma').max())} flagged at one t"
        )


def flow() -> Iterator[str]:
    """Flows and their opposites under the same noise, with every effect on."""
    runs = []
    for sign in (1, -1):
        flows = [
            {"s": 3, "t": 2, "sigma": "0.48 uHz", "amplitude": 5 * sign, "width": 0.07},
            {"s": 4, "t": 3, "sigma": "-0.32 uHz", "amplitude": 5 * sign, "width": 0.07},
            {"field": "poloidal", "s": 4, "t": 1, "sigma": "0.7 uHz", "amplitude": 40 * sign},
        ]
        runs.append(measured("80:83", "4:7", flows, real_sun=True))
    (b, truth), (opposite, _) = runs
    scores = compare_with_truth(helioinv.invert(b), truth)
    yield f"chi-square of the empty cells: {scores['empty_chi2'].to_series().round(3).to_dict()}"
    signal = helioinv.invert(b.assign(b=(b["b"] - opposite["b"]) / 2))
    for name, s, t, sigma in (("w", 3, 2, 0.48), ("w", 4, 3, -0.32), ("v", 4, 1, 0.7)):
        yield f"{name}({s}, {t}): {_share(signal, truth, name, s, t, sigma)}"


def rotation() -> Iterator[str]:
    """Differential rotation from the steady coupling at l = 138 to 141, with every effect on."""
    b, truth = measured("138:141", "2:4", real_sun=True)
    solution = helioinv.invert(b)
    for s in (3, 5):
        yield f"s = {s}: {_share(solution, truth, 'w', s, 0, 0)}"
    yield b.attrs["checks"].rpartition('"message": ')[2].strip('"}]')


def meridional() -> Iterator[str]:
    """The limb's phase, and a true cell, under the same noise, at l = 100 to 103 in 72 days."""

    def steady(flows: Any = (), **keys: Any) -> tuple[xr.Dataset, xr.Dataset]:
        return measured("100:103", "3:7", flows, real_sun=True, segments=1, **keys)

    def speeds(b: xr.Dataset) -> np.ndarray:
        """Over s, the mean v of the resolved depths, scaled so that its norm is the rms speed."""
        cell = helioinv.invert(b, fields=["poloidal"]).sel(t=0, sigma=0, r=slice(0.9, 0.99))
        return np.nan_to_num(cell["v"].real * np.sqrt(cell.s * (cell.s + 1) / (4 * np.pi))).T

    runs = steady()[0], steady(limb_phase=0)[0]
    for label, dropped in (("not removed", ["screen_normal"]), ("removed", [])):
        change = np.subtract(*(speeds(b.drop_vars(dropped)) for b in runs))
        yield f"a phase of 0.1 rad, {label}: {np.sqrt(np.mean(np.sum(change**2, 0))):.2f} m/s rms"
    cell = {"kind": "meridional", "s": 2, "centre": 0.93}
    (b, truth), (opposite, _) = (steady(cell | {"amplitude": a}) for a in (30, -30))
    forward, backward = (helioinv.invert(x, fields=["poloidal"]) for x in (b, opposite))
    signal = forward.assign(v=(forward["v"] - backward["v"]) / 2)
    yield f"a true cell: {_share(signal, truth, 'v', 2, 0, 0)}"


def _share(solution: xr.Dataset, truth: xr.Dataset, name: str, s: int, t: int, sigma: float) -> str:
    cell = solution.sel(s=s, t=t).sel(sigma=sigma, method="nearest")
    at = np.array([t]), np.array([float(cell["sigma"])])
    expected = averaged_truth(solution, truth, name, s, *at)[0, 0]
    weights = np.nan_to_num(cell[f"{name}_error"].values ** -2.0) * (cell["r"].values > 0.85)
    power = weights @ np.abs(expected) ** 2
    found = cell[name].values
    share = (weights * expected.conj()) @ found / power
    shape = np.sqrt(weights @ np.abs(found - expected) ** 2 / power)
    return f"{share.real:.3f} of the kernel-averaged truth, and {shape:.1%} rms from it"


def main() -> None:
    """Print the parts that are asked for."""
    parts = {part.__name__: part for part in (quiet, flow, rotation, meridional)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}; use {', '.join(parts)}")
    warnings.simplefilter("ignore", helioinv.HelioinvWarning)
    for name in chosen:
        print(f"\n{str(parts[name].__doc__).splitlines()[0]}", flush=True)
        for line in parts[name]():
            print(line, flush=True)


if __name__ == "__main__":
    main()
