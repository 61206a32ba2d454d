"""Run the template `supergranulation` on a simulated spectrum that peaks at s = 120.

    python workflows/validation/supergranules.py FOLDER [SEED]

Seven degrees of three ridges stand for the template's sixty degrees. The flow reaches beyond the
measured s on both sides. The analysis is told neither that the leakage is 3% off nor that the
table's widths are. The run is repeated with the opposite flow, so that the noise can be scaled down
to that of a larger study. The template's weight was chosen on seed 0. It takes 20 minutes.
"""

import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import helioinv
from helioinv.analysis.comparison import averaged_truth, compare_with_truth
from helioinv.config.templates import template

FLOW = {"kind": "convection", "s_min": 60, "s": 178, "peak": 120, "sigma": "0.7 uHz"}
SUN = {"duty_cycle": 0.95, "leakage_error": 0.03, "table_width_factor": 1.2}
QUICKER = {"max_degree_difference": 3, "other_orders": False}
RADIUS = 0.98


def configuration(sign: int, seed: int) -> dict:
    """The template's, with a simulation in place of the data."""
    config = tomllib.loads(template("supergranulation"))
    del config["data"]
    config["modes"] |= {"degrees": "160:166", "orders": "2:4"}
    config["measure"]["sigma_max"] = "1 uHz"
    flow = FLOW | {"amplitude": 0.06 * sign, "centre": 0.98, "width": 0.03, "seed": seed}
    return config | {"simulate": SUN | QUICKER | {"flows": [flow], "seed": seed}}


def true_power(solution: xr.Dataset, truth: xr.Dataset) -> xr.DataArray:
    """Over s, the mean square speed of the truth as the averaging kernels see it at `RADIUS`."""
    t, sigma, powers = solution["t"].values, solution["sigma"].values, []
    depth = np.abs(solution["r"].values - RADIUS).argmin()
    for s in solution["s"].values.tolist():
        cells = averaged_truth(solution, truth, "w", s, t, sigma)[..., depth]
        powers.append(np.sum(np.abs(cells) ** 2) * s * (s + 1) / (4 * np.pi))
    return xr.DataArray(powers, {"s": solution["s"]})


def compared(found: xr.Dataset, true: xr.DataArray) -> Iterator[str]:
    """The measured power over the true one, in bins of twenty degrees."""
    for low, high in ((70, 89), (90, 109), (110, 129), (130, 149), (150, 170), (70, 170)):
        own, wanted = found.sel(s=slice(low, high)), true.sel(s=slice(low, high))
        power, total = own["w_total_power"], float(wanted.sum())
        even, odd = (float(power[i::2].sum() / wanted[i::2].sum()) for i in (0, 1))
        share = own["w_total_power_error"] / own["w_layer_total_power_error"]
        covariance = own["power_covariance"].sel(s2=own["s"].values).values[0, :, 0]
        error = np.sqrt(share.values @ covariance @ share.values)
        yield (
            f"s = {low} to {high}: {float(wanted.mean()):.0f} m²/s² a degree; measured "
            f"{float(power.sum()) / total:.2f} ± {error / total:.2f} of that, "
            f"{even:.2f} at even s and {odd:.2f} at odd s"
        )


def main(out: Path, seed: int) -> None:
    """Print the bias of the cells, and the power with all the noise and with a fifth of it."""
    helioinv.run(configuration(1, seed), out / "plus")
    helioinv.run(configuration(-1, seed), out / "minus", until="invert")
    solution, truth, spectra = (
        helioinv.load(out / "plus" / f"{x}.nc") for x in ("solution", "truth", "spectra")
    )
    scores = compare_with_truth(solution, truth).sel(component="w")
    print(f"cells: bias {scores['bias']:+.3f} ± {scores['bias_error']:.3f}")
    true, opposite = true_power(solution, truth), helioinv.load(out / "minus" / "solution.nc")
    # Half the difference is the flow, and half the sum is the noise.
    values = {key: 0.6 * solution[key] - 0.4 * opposite[key] for key in ("w", "w_null")}
    quieter = helioinv.power_spectra(
        solution.assign(values | {"w_error": 0.2 * solution["w_error"]})
    )
    for title, found in (("all the noise", spectra), ("a fifth of it", quieter)):
        print(title, *compared(found.sel(r=RADIUS, method="nearest"), true), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 1)
