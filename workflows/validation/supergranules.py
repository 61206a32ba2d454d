"""Run the template `supergranulation` on a simulated spectrum that peaks at s = 120.

    python workflows/validation/supergranules.py FOLDER

Seven degrees of three ridges stand for the template's sixty degrees, and the flow is slower than
the Sun's, so that they can see it. It reaches beyond the measured s on both sides. The analysis is
told neither that the leakage is 3% off nor that the table's widths are. It takes 20 minutes.
"""

import sys
import tomllib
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


def configuration() -> dict:
    """The template's, with a simulation in place of the data."""
    config = tomllib.loads(template("supergranulation"))
    del config["data"]
    config["modes"] |= {"degrees": "160:166", "orders": "2:4"}
    config["measure"]["sigma_max"] = "1 uHz"
    flow = FLOW | {"amplitude": 0.06, "centre": 0.98, "width": 0.03}
    return config | {"simulate": SUN | QUICKER | {"flows": [flow]}}


def true_power(solution: xr.Dataset, truth: xr.Dataset) -> xr.DataArray:
    """Over s, the mean square speed of the truth as the averaging kernels see it at `RADIUS`."""
    t, sigma, powers = solution["t"].values, solution["sigma"].values, []
    depth = np.abs(solution["r"].values - RADIUS).argmin()
    for s in solution["s"].values.tolist():
        cells = averaged_truth(solution, truth, "w", s, t, sigma)[..., depth]
        powers.append(np.sum(np.abs(cells) ** 2) * s * (s + 1) / (4 * np.pi))
    return xr.DataArray(powers, {"s": solution["s"]})


def main(out: Path) -> None:
    """Print the measured power over the true one, in bins of twenty degrees."""
    helioinv.run(configuration(), out)
    solution, truth, spectra = (
        helioinv.load(out / f"{x}.nc") for x in ("solution", "truth", "spectra")
    )
    scores = compare_with_truth(solution, truth).sel(component="w")
    print(f"cells: bias {scores['bias']:+.3f} ± {scores['bias_error']:.3f}")
    true = true_power(solution, truth)
    found = spectra.sel(r=RADIUS, method="nearest")
    for low, high in ((70, 89), (90, 109), (110, 129), (130, 149), (150, 170), (70, 170)):
        own, total = found.sel(s=slice(low, high)), float(true.sel(s=slice(low, high)).sum())
        ratios = [
            float(own["w_total_power"][i::2].sum() / true.sel(s=own["s"])[i::2].sum())
            for i in (0, 1)
        ]
        share = own["w_total_power_error"] / own["w_layer_total_power_error"]
        covariance = own["power_covariance"].sel(s2=own["s"].values).values[0, :, 0]
        error = np.sqrt(share.values @ covariance @ share.values)
        print(
            f"s = {low} to {high}: {total / (high + 1 - low):.0f} m²/s² a degree; measured "
            f"{float(own['w_total_power'].sum()) / total:.2f} ± {error / total:.2f} of that, "
            f"{ratios[0]:.2f} at even s and {ratios[1]:.2f} at odd s"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
