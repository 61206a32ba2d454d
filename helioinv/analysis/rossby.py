"""Sectoral Rossby modes: the spectra of toroidal flow at t = s, and their fitted lines."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import maximum_filter1d

from helioinv.analysis.detection import FALSE_ALARM
from helioinv.analysis.line_fit import chance_of_excess, fit_line
from helioinv.analysis.systematics import bin_width, tracking_rate
from helioinv.arrays import Array
from helioinv.kernels.kinds import COMPONENTS
from helioinv.reconstruction.cells import (
    depth_mean,
    error_correlation,
    quietest_weights,
    read_cells,
    resolved_depths,
)

SEARCH = 0.1  # µHz either side of the classical frequency, or two bins if that is more
MARGIN = 4  # bins beyond the search that still inform the fit
_CLEAR = 4.0  # errors
_SIDE_LOBES = 2  # bins either side of a clear cell

Row = dict[str, Any]  # what is known about one degree

# name: (whether it varies with frequency, long name, units, value where there is none)
VARIABLES = {
    "power": (True, "mean square sectoral flow, noise included", "m2 s-2", np.nan),
    "noise": (True, "expected power of the noise", "m2 s-2", np.nan),
    "fit": (True, "fitted power of the line and the noise", "m2 s-2", np.nan),
    "classical_frequency": (False, "-2 Omega / (s + 1), Omega the tracking rate", "nHz", np.nan),
    "frequency": (False, "fitted frequency in the tracked frame", "nHz", np.nan),
    "frequency_error": (False, "standard error of the fitted frequency", "nHz", np.nan),
    "width": (False, "fitted full width; unresolved if under one bin", "nHz", np.nan),
    "velocity": (
        False,
        "rms speed over the sphere in the band searched, less the noise",
        "m/s",
        np.nan,
    ),
    "velocity_error": (False, "standard error of the rms speed", "m/s", np.nan),
    "false_alarm": (False, "chance of so strong a line from noise, at any degree", "1", np.nan),
    "searched": (False, "1 where the classical frequency was within the data", "1", 0),
    "detected": (False, f"1 where the false-alarm chance is under {FALSE_ALARM}", "1", 0),
    "depth_resolved": (False, "1 where the mean is over resolved depths only", "1", 0),
    "annual_flag": (False, "1 where the annual signal has the mode's frequency", "1", 0),
}


def rossby_spectra(
    solution: xr.Dataset, background: Array | None = None, flat: Array | None = None
) -> xr.Dataset:
    """Search w at t = s for a line near -2 Omega / (s + 1), at each degree.

    w is first averaged over the resolved depths, with the weights of least noise. A line is
    fitted only where it is detected; elsewhere its frequency is NaN. To be detected it must stand
    above ``background`` (s, sigma) times the noise. ``flat`` is the part of that factor which is
    known well enough to enter the fit.

    Returns
    -------
    ``VARIABLES`` with the prefix ``rossby_``, over ``s`` and the signed ``rossby_sigma``.
    """
    degrees = solution["s"].values.tolist()
    sigma = solution["sigma"].values
    rows = [_spectrum(solution, s) for s in degrees]
    searched = sum("window" in row for row in rows)
    for i, row in enumerate(rows):
        if "window" in row:
            levels = (1.0 if part is None else part[i] for part in (background, flat))
            row |= _fit(row, sigma, searched, *levels)
    about = {"long_name": "frequency in the tracked frame", "units": "uHz"}
    result = xr.Dataset(coords={"s": degrees, "rossby_sigma": ("rossby_sigma", sigma, about)})
    for key, (spectral, long_name, units, nothing) in VARIABLES.items():
        blank = np.full(sigma.size, nothing) if spectral else nothing
        result[f"rossby_{key}"] = (
            ("s", "rossby_sigma") if spectral else "s",
            np.array([row.get(key, blank) for row in rows], np.int8 if nothing == 0 else float),
            {"long_name": long_name, "units": units},
        )
    return result


def _spectrum(solution: xr.Dataset, s: int) -> Row:
    """The spectrum of one degree, scaled so that its squared modulus is a mean square speed."""
    if s == 0:
        return {}
    classical = -2 * tracking_rate(solution) / (s + 1)
    row: Row = {"classical_frequency": 1000 * classical, "annual_flag": s == 1}
    cells = next(read_cells(solution, "w", s, sectoral=True), None)
    if cells is None or not cells.error.any():
        return row
    resolved = resolved_depths(solution, "w", s)
    correlation = error_correlation(solution, "w", s)
    weights = quietest_weights(cells, resolved | ~resolved.any(), correlation)
    mean, variance = depth_mean(cells, weights, correlation)
    scale = 2 * COMPONENTS["w"].mean_square(s)  # t = -s holds as much again
    used = cells.used[0] & (variance[0] > 0)
    # A line between two bins fills both, and the weaker may be flagged as the stronger's ghost.
    power, clean = np.abs(mean[0]) ** 2, used & ~cells.ghost[0]
    peaks = np.where(clean & (power > _CLEAR**2 * variance[0]), power, 0)
    used &= clean | (power < maximum_filter1d(peaks, 2 * _SIDE_LOBES + 1))
    row["value"] = np.where(used, mean[0] * np.sqrt(scale), np.nan)
    row["power"] = np.abs(row["value"]) ** 2
    row["noise"] = np.where(used, variance[0] * scale, np.nan)
    row["depth_resolved"] = resolved.any()
    step = bin_width(cells.sigma)
    window = used & (np.abs(cells.sigma - classical) <= max(SEARCH, 2 * step))
    if window.sum() >= 2 and cells.sigma[0] <= classical:
        row["window"] = window
    return row


def _fit(
    row: Row, sigma: Array, degrees_searched: int, level: Array | float, flat: Array | float
) -> Row:
    value, noise, window = row["value"], row["noise"], row["window"]
    chance = min(1.0, degrees_searched * chance_of_excess(value[window], (level * noise)[window]))
    found: Row = {"searched": 1, "false_alarm": chance}
    if chance >= FALSE_ALARM:
        return found
    step, noise = bin_width(sigma), noise * flat
    bins = np.rint(sigma / step).astype(int)
    low, high = bins[window][[0, -1]]
    near = np.isfinite(noise) & (bins >= low - MARGIN) & (bins <= high + MARGIN)
    line = fit_line(
        value[near], noise[near], bins[near], low - 0.5, high + 0.5, float(np.max(flat))
    )
    fit = np.full(sigma.size, np.nan)
    fit[near] = line.profile + noise[near]
    excess = row["power"][window] - noise[window]
    speed = np.sqrt(excess.sum()) if excess.sum() > 0 else np.nan
    variance = (noise[window] ** 2).sum() + 2 * max(excess @ noise[window], 0)
    return found | {
        "detected": 1,
        "fit": fit,
        "frequency": 1000 * step * line.centre,
        "frequency_error": 1000 * step * line.centre_error,
        "width": 1000 * step * line.width,
        "velocity": speed,
        "velocity_error": np.sqrt(variance) / (2 * speed),
    }
