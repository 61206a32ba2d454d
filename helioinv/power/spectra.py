"""The power of flows by degree, order, frequency and depth, free of noise and of ghosts."""

from itertools import product

import numpy as np
import xarray as xr

from helioinv.arrays import Array, Real
from helioinv.errors import InputError
from helioinv.inversion.cells import (
    SolvedCells,
    components_in,
    error_correlation,
    layer_depths,
    provenance,
    read_cells,
    resolved_depths,
)
from helioinv.inversion.systematics import (
    annual_cells,
    centre_to_limb_cells,
    tracking_rate,
)
from helioinv.kernels.kinds import COMPONENTS
from helioinv.mixing.operator import Mixing
from helioinv.power.corrected import SUMMED, CorrectedPower, folded
from helioinv.power.measured import measured_power
from helioinv.progress import Progress, silent

NOISE_UNCERTAINTY = 0.05
HALVES_KEEP = 0.4  # of that: a result and its null weight the pairs and their links differently
_MARKS = {
    "cells": "independent cells in the sum",
    "cells_left_out": "cells not measured or flagged; if uncorrected, ghosts too",
    "annual_flag": "1 where the annual signal enters",
    "centre_to_limb_flag": "1 where the centre-to-limb effect does",
}
_CHECKS = {
    "uncorrected_power": "layer_total_power with its ghosts, and without the cells left out",
    "null_power": "power in the difference of the halves less its stated noise, summed alike",
    "null_power_error": "standard error of that",
    "null_power_noise": "the stated noise in that",
}


def power_spectra(
    solution: xr.Dataset,
    *,
    noise_uncertainty: float = NOISE_UNCERTAINTY,
    progress: Progress = silent,
) -> xr.Dataset:
    """Power spectra of each component of a solution.

    Power is the mean square over the sphere and over time, so that its sum over s and sigma is the
    mean square of the field. It is the cross-power of two halves of the modes, and may be negative.
    If the solution holds its mixing, ghosts, gaps and the cells left out are corrected for.
    Otherwise flagged cells and possible ghosts are left out, and the attribute ``corrected`` is 0.

    Parameters
    ----------
    solution : may be lazy; it is read in pieces.
    noise_uncertainty : the fraction to which the stated variance is known. Where there are no
        halves and that variance is subtracted, this share of it is part of each error. Where there
        are, 0.4 times as much is.
    """
    names = components_in(solution)
    sigma = solution["sigma"].values
    if not np.allclose(sigma, -sigma[::-1], rtol=1e-6, atol=1e-9):
        raise InputError("the solution's sigma is not symmetric about 0; keep both signs")
    corrected, shared = None, 1.0
    if mixing := Mixing.of(solution):
        shared = mixing.widening
        if _is_whole(solution, mixing) and (measured := measured_power(solution, mixing)).degrees:
            corrected = CorrectedPower(mixing, measured)
    degrees = solution["s"].values.tolist()
    rows = {
        (name, s): _degree_power(
            solution,
            name,
            s,
            corrected,
            noise_uncertainty,
            shared,
        )
        for s in progress(degrees, "Summing power", len(degrees))
        for name in names
    }
    result = xr.Dataset(
        coords={
            "s": ("s", degrees, _about("harmonic degree", "1")),
            "t": ("t", np.arange(max(degrees) + 1), _about("|azimuthal order|", "1")),
            "sigma": ("sigma", sigma[sigma >= 0], _about("|frequency|, tracked frame", "uHz")),
            "r": ("r", solution["r"].values, _about("radius", "R_sun")),
        },
        attrs=provenance(solution)
        | {"noise_uncertainty": noise_uncertainty, "corrected": int(corrected is not None)}
        | {key: solution.attrs[key] for key in ("radius_m",) if key in solution.attrs},
    )
    for name in names:
        for key, (dims, attrs) in _layout(name).items():
            values = np.array([rows[name, s].pop(key) for s in degrees])
            stored = values.astype(np.int8) if values.dtype == bool else values
            result[f"{name}_{key}"] = (("s", *dims), stored, attrs)
    result = result.merge(_covariance(result, names, rows), combine_attrs="override")
    if corrected:
        result = result.merge(corrected.windows(), combine_attrs="override")
    return result


def _is_whole(solution: xr.Dataset, mixing: Mixing) -> bool:
    """Whether it has every t and, if the degrees mix, every measured s up to its greatest."""
    degrees, lowest = solution["s"].values, min(kind.lowest_s for kind in mixing.kinds)
    every_s = (
        np.isin(np.arange(max(lowest, mixing.first), degrees[-1]), degrees).all()
        or "mixing" not in solution
    )
    return bool(every_s and np.isin(np.arange(degrees[-1] + 1), solution["t"]).all())


def _about(long_name: str, units: str) -> dict[str, str]:
    return {"long_name": long_name, "units": units}


def _key(summed: tuple[int, ...], layer: bool) -> str:
    """The name of a spectrum, without its component."""
    return f"{'order_' * (0 not in summed)}{'layer_' * layer}{'total_' * (1 in summed)}power"


def _layout(name: str) -> dict[str, tuple[tuple[str, ...], dict[str, str]]]:
    title = COMPONENTS[name].title
    units = {"m/s": "m2 s-2", "1": "1"}.get(unit := COMPONENTS[name].units, f"({unit})2")
    layout: dict[str, tuple[tuple[str, ...], dict[str, str]]] = {}
    for summed, layer in product(SUMMED, (False, True)):
        key = _key(summed, layer)
        dims = tuple(dim for i, dim in enumerate(("t", "sigma")) if i not in summed)
        dims += () if layer else ("r",)
        how = f"by {', '.join(('s', *dims))}" + ", averaged over the resolved depths" * layer
        layout[key] = dims, _about(f"mean square {title} {how}", units)
        layout[f"{key}_error"] = dims, _about(f"standard error of {name}_{key}", units)
        if 0 in summed:
            layout[f"{key}_noise"] = dims, _about(f"noise in the cells of {name}_{key}", units)
    layout |= {key: (("sigma",), _about(text, "1")) for key, text in _MARKS.items()}
    layout |= {key: ((), _about(text, units)) for key, text in _CHECKS.items()}
    return layout | {"resolved": (("r",), _about(f"1 where the data resolve the {title}", "1"))}


def _degree_power(
    solution: xr.Dataset,
    name: str,
    s: int,
    corrected: CorrectedPower | None,
    noise_uncertainty: float,
    shared: float,
) -> dict[str, Array]:
    """The variables of ``_layout`` for one degree, and the parts of its total's error.

    ``shared`` is the factor by which correlations between cells raise the variance of their sum.
    """
    sigma, r = solution["sigma"].values, solution["r"].values
    resolved, correlation = resolved_depths(solution, name, s), error_correlation(solution, name, s)
    thickness = (np.gradient(r) if r.size > 1 else 1.0) * layer_depths(solution, name, s)
    weights, tracking = thickness / (thickness.sum() or 1.0), tracking_rate(solution)
    terms = np.zeros((6, s + 1, sigma.size, r.size + 1))
    marks = np.zeros((len(_MARKS), s + 1, sigma.size))
    for cells in read_cells(solution, name, s, keep_ghosts=bool(corrected), with_null=True):
        terms[:, cells.t] = _power_terms(cells, weights, correlation)
        once = (cells.t > 0)[:, None] | (sigma >= 0)
        marks[:, cells.t] = (
            cells.independent,
            once & ~cells.used,
            annual_cells(s, cells.t, sigma, tracking) & cells.used,
            centre_to_limb_cells(name, s, cells.t, sigma) & cells.used,
        )
    marks[:, 1:] /= 2  # they are not counted again at -t
    counts = [folded(mark).astype(np.int32) for mark in marks]
    row: dict[str, Array] = {"resolved": resolved}
    for key, count in zip(_MARKS, counts, strict=True):
        total = count.sum(axis=0, dtype=np.int32)
        row[key] = (total > 0) if key.endswith("flag") else total

    scale = COMPONENTS[name].mean_square(s)
    power, noise, modelled, null, scatter, cross = (scale * folded(term) for term in terms)
    stated = noise.sum(axis=(0, 1))
    paired = 1 - np.divide(modelled.sum(axis=(0, 1)), stated, 1 + 0 * stated, where=stated > 0)
    depths = np.append(np.ones(r.size, bool), weights.any())
    known = (counts[0] > 0)[..., None] & depths
    checks = power, null, scale * scatter * shared, noise - modelled
    for key, values in zip(_CHECKS, checks, strict=True):
        exists = known[..., -1].any() and (key == "uncorrected_power" or paired[-1] > 0.5)
        row[key] = np.where(exists, values[..., -1].sum(), np.nan)
    row["null_power_error"] = np.sqrt(row["null_power_error"])
    if corrected and (name, s) in corrected.degrees:
        by_depth = scale * corrected.power(name, s)
        power, known = np.dstack([by_depth, by_depth @ weights]), np.ones_like(known) & depths
        scales = scale**2 * corrected.scales(name, s, weights, correlation, paired[:-1])
        variances = corrected.variances(name, s, scales)
        row["misses"] = corrected.total_misses(name, s, scales)
    else:
        variances = [
            scale * (_sum(scatter, axes) * (1 + paired) + np.maximum(_sum(cross, axes), 0))
            for axes in SUMMED
        ]
    floor = noise_uncertainty * (modelled + HALVES_KEEP * (noise - modelled))
    row["floor"] = floor[..., -1].sum()
    for summed, variance in zip(SUMMED, variances, strict=True):
        error = np.sqrt(variance + _sum(floor, summed) ** 2)
        found = {"": _sum(power, summed), "_error": error, "_noise": _sum(noise, summed)}
        for suffix, values in found.items():
            values = np.where(_sum(known, summed), values, np.nan).squeeze(summed)
            if 0 not in summed:
                widths = [(0, int(solution["s"].max()) - s)] + [(0, 0)] * (values.ndim - 1)
                values = np.pad(values.astype(np.float32), widths, constant_values=np.nan)
            row[_key(summed, False) + suffix] = values[..., :-1]
            row[_key(summed, True) + suffix] = values[..., -1]
    return row


def _sum(values: Array, axes: tuple[int, ...]) -> Array:
    return values.sum(axis=axes, keepdims=True)


def _power_terms(cells: SolvedCells, weights: Real, correlation: Real) -> Real:
    """(6, t, sigma, r + 1): at each depth and, last, for the weighted mean over depth.

    They are the cross-power; the stated variance, and that part of it which was subtracted for
    want of halves; the null's power less the stated variance; the variance of a squared modulus
    in pure noise; and an unbiased estimate of the variance that signal times noise adds.
    """
    square, noise = np.abs(cells.value) ** 2, cells.error**2
    # The errors of the power at two depths correlate as the square of those of the amplitude.
    layer_scatter = (((noise * weights) @ correlation**2) * noise * weights).sum(axis=-1)
    mixed = cells.value * cells.error * weights
    layer_cross = sum(
        ((part @ correlation) * part).sum(axis=-1) for part in (mixed.real, mixed.imag)
    )
    scatter = np.dstack([noise**2, layer_scatter])
    cross = 2 * (np.dstack([square * noise, layer_cross]) - scatter)
    linear = square - cells.noise, noise, noise * ~cells.paired, cells.noise - noise
    # A cell and its conjugate are one measurement, and the real cell has one degree of freedom.
    return np.array([*(np.dstack([x, x @ weights]) for x in linear), 2 * scatter, 2 * cross])


def _covariance(
    spectra: xr.Dataset, names: list[str], rows: dict[tuple[str, int], dict[str, Array]]
) -> xr.Dataset:
    """Of the layer's total power, between components and degrees."""
    degrees = spectra["s"].values
    parts = [rows[name, s] for name in names for s in degrees.tolist()]
    error = np.concatenate([spectra[f"{name}_layer_total_power_error"].values for name in names])
    floor = np.array([part["floor"] for part in parts])
    size = max(part["misses"].size if "misses" in part else 0 for part in parts)
    misses = np.array([part.get("misses", np.zeros(size)) for part in parts])
    covariance = misses @ misses.T + np.outer(floor, floor) + 0 * np.outer(error, error)
    np.fill_diagonal(covariance, error**2)
    dims = ("component", "s", "component2", "s2")
    about = _about("covariance of X_layer_total_power", "those of the two powers")
    return xr.Dataset(
        {"power_covariance": (dims, covariance.reshape([len(names), degrees.size] * 2), about)},
        {
            "component": ("component", np.array(names), _about("component", "1")),
            "component2": ("component2", np.array(names), _about("second component", "1")),
            "s2": ("s2", degrees, _about("second degree", "1")),
        },
    )
