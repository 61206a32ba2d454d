"""The errors of maps, the cells that went into them, and the depths that they resolve."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import xarray as xr

from helioinv.arrays import Boolean, Real
from helioinv.inversion.cells import error_correlation, read_cells, resolved_depths
from helioinv.inversion.regridding import RadialMap
from helioinv.kernels.kinds import COMPONENTS, KINDS
from helioinv.reconstruction.grid import FieldGrid
from helioinv.reconstruction.synthesis import harmonic_parts


@dataclass(frozen=True)
class Survey:
    """What one component contributes to the maps.

    Attributes
    ----------
    variance : (3, r, latitude); the sums over cells of the squared error times the squared
        modulus of Y, of dY/dtheta and of t Y / sin(theta).
    resolved : (r); true where at least half of the measured degrees are resolved.
    degrees : those with a cell in use.
    counts : cells in the band that are "used", "missing", "flagged", and used but "ghost".
    """

    variance: Real
    resolved: Boolean
    degrees: list[int]
    counts: Counter[str]


def survey(solution: xr.Dataset, name: str, grid: FieldGrid, radial: RadialMap) -> Survey:
    """Sum the variances of one component's cells, taken to be independent of one another.

    Their phases are random, so the sum depends on neither time nor longitude. Depths are
    correlated, which matters between the solution's radii.
    """
    band = grid.in_band(solution["sigma"].values)
    variance = np.zeros((3, grid.r.size, grid.latitude.size))
    degrees, weights = [], []
    counts: Counter[str] = Counter()
    for s in solution["s"].values.tolist():
        if s < KINDS[COMPONENTS[name].field].lowest_s:
            absent = all(not cells.value.any() for cells in read_cells(solution, name, s))
            if absent:  # no flow has this degree, so none of its cells is missing
                continue
        correlation = error_correlation(solution, name, s)
        by_order = np.zeros((grid.r.size, s + 1))
        used = 0
        for cells in read_cells(solution, name, s):
            used += cells.count(cells.used & band)
            counts["missing"] += cells.count(cells.missing & band)
            counts["flagged"] += cells.count(cells.flagged & band)
            counts["ghost"] += cells.count(cells.ghost & cells.used & band)
            for t, error in zip(cells.t, cells.error[:, band], strict=True):
                covariance = (error.T @ error) * correlation * (2 if t else 1)
                by_order[:, t] = ((radial.value @ covariance) * radial.value).sum(axis=1)
        if used:
            counts["used"] += used
            degrees.append(s)
            weights.append(np.maximum(by_order, 0))
    if degrees:
        s, t = np.array([(s, t) for s in degrees for t in range(s + 1)]).T
        variance += np.hstack(weights) @ harmonic_parts(s, t, grid.latitude) ** 2
    resolved = radial.inside & mostly_resolved(solution, name, degrees, grid.r)
    return Survey(variance, resolved, degrees, counts)


def mostly_resolved(solution: xr.Dataset, name: str, degrees: list[int], r: Real) -> Boolean:
    """(r): where at least half of these degrees are resolved."""
    votes = np.zeros(r.size)
    for s in degrees:
        votes += np.interp(r, solution["r"].values, resolved_depths(solution, name, s)) > 0.5
    return (votes > 0) & (2 * votes >= len(degrees))
