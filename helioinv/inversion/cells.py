"""Reading a solution's (s, t, sigma) cells in pieces of bounded size.

Every field is real, so the cell (-t, -sigma) repeats the cell (t, sigma). Only t >= 0 is read.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import nnls

from helioinv.arrays import Array, Boolean, Complex, Integer, Real
from helioinv.errors import InputError
from helioinv.kernels.kinds import COMPONENTS, KINDS

PIECE_VALUES = 2_000_000
_UNCORRELATED = 0.1  # of each depth's variance: the correlations hold only for a typical cell
PROVENANCE = (
    "model", "model_sha256", "cowling", "method", "tracking_nHz", "duration_days", "start_day",
    "instrument", "leakage", "limb_phase", "limb_phase_error", "date_start", "date_end", "orbit",
    "carrington_longitude", "carrington_drift", "mixing_leakage", "static_size",
)  # fmt: skip


@dataclass(frozen=True)
class SolvedCells:
    """Some orders t >= 0 of one degree of one component.

    Attributes
    ----------
    t, sigma : the orders, and the frequencies in µHz.
    value, error : (t, sigma, r); zero in cells that are not used. A truth has zero errors.
    missing, flagged, ghost : (t, sigma); not measured, spoiled by the static signal, and
        possibly holding the ghost of another cell.
    used : (t, sigma).
    null : (t, sigma, r), if it was asked for; half the difference between the halves of the
        modes, and NaN where they do not match.
    """

    t: Integer
    sigma: Real
    value: Complex
    error: Real
    missing: Boolean
    flagged: Boolean
    ghost: Boolean
    used: Boolean
    null: Complex | None = None

    @cached_property
    def paired(self) -> Boolean:
        """(t, sigma, r): where the halves give the noise."""
        return (self.error > 0) & (self.null is not None and np.isfinite(self.null))

    @cached_property
    def noise(self) -> Real:
        """(t, sigma, r): what the squared value holds beyond the cross-power of the halves.

        Where there are none, it is the stated variance.
        """
        return np.where(self.paired, 0 if self.null is None else np.abs(self.null), self.error) ** 2

    @property
    def real(self) -> Boolean:
        """(t, sigma): the one cell that is its own conjugate."""
        return (self.t == 0)[:, None] & (self.sigma == 0)

    @property
    def independent(self) -> Boolean:
        """(t, sigma): the used cells, without those that repeat another at t = 0."""
        return self.used & ((self.t > 0)[:, None] | (self.sigma >= 0))

    def count(self, mask: Boolean) -> int:
        """The number of cells in ``mask``, counting their conjugates at t < 0 too."""
        return int(np.where(self.t > 0, 2, 1) @ mask.sum(axis=1))


def components_in(solution: xr.Dataset) -> list[str]:
    """Which of w, u, v and c a solution, or a truth, holds."""
    names = [name for name in COMPONENTS if name in solution.data_vars]
    if not names or any(set(solution[name].dims) != {"s", "t", "sigma", "r"} for name in names):
        raise InputError(
            "the dataset holds none of w, u, v and c over (s, t, sigma, r); "
            "give a solution or a truth"
        )
    return names


def surface_layer(solution: xr.Dataset, shift: str = "surface") -> xr.Dataset:
    """The surface shift of a solution or a truth, dressed as c at the one radius 1.

    All that maps, searches or scores cells then serves it too.
    """
    names = {shift: "c", f"{shift}_error": "c_error"}
    kept = *names, "flag", "ghost_flag", "envelope", "mixing"
    layer = solution[[name for name in kept if name in solution]]
    for old, new in names.items():
        if old in layer:
            layer[new] = layer[old].expand_dims(r=[1.0], axis=-1)
    ones = np.ones((layer.sizes["s"], 1, 2))
    layer["c_resolved"] = ("s", "r"), ones[..., 0]
    layer["c_averaging_kernel"] = ("s", "r", "r_kernel"), ones
    layer = layer.drop_vars(list(names), errors="ignore").assign_coords(r_kernel=[1.0, 2.0])
    return layer.assign_attrs(is_surface=1)


def provenance(solution: xr.Dataset) -> dict[str, object]:
    """The attributes that a product of the solution passes on."""
    return {key: solution.attrs[key] for key in PROVENANCE if key in solution.attrs}


def read_cells(
    solution: xr.Dataset,
    name: str,
    s: int,
    *,
    sectoral: bool = False,
    keep_flagged: bool = False,
    keep_ghosts: bool = True,
    with_null: bool = False,
) -> Iterator[SolvedCells]:
    """Yield the cells of degree ``s`` with 0 <= t <= s, or with t = s alone if ``sectoral``."""
    all_t = solution["t"].values
    rows = np.flatnonzero((all_t >= (s if sectoral else 0)) & (all_t <= s))
    step = max(1, PIECE_VALUES // (solution.sizes["sigma"] * solution.sizes["r"]))
    place, variables = solution.indexes["s"].get_loc(s), solution.variables
    for first in range(0, rows.size, step):
        chosen = rows[first : first + step]
        # A slice reads a file far faster than a list of indices does.
        together = chosen[-1] - chosen[0] + 1 == chosen.size
        where = {"s": place, "t": slice(chosen[0], chosen[-1] + 1) if together else chosen}
        value = _part(variables[name], where).astype(complex)
        error, flagged, ghost = np.zeros(value.shape), *np.zeros((2, *value.shape[:2]), bool)
        if f"{name}_error" in variables:
            error[:] = _part(variables[f"{name}_error"], where)
        for key, marks in (("flag", flagged), ("ghost_flag", ghost)):
            if key in variables:
                marks[:] = _part(variables[key], where) > 0
        missing = ~(np.isfinite(value) & np.isfinite(error)).all(axis=-1)
        flagged &= ~missing
        if KINDS[COMPONENTS[name].field].solenoidal:
            # At t = 0 the static signal is real, and the coupling by meridional flow imaginary.
            flagged[np.ix_(all_t[chosen] == 0, solution["sigma"].values == 0)] = False
        ghost &= ~missing
        used = ~missing & (keep_flagged | ~flagged) & (keep_ghosts | ~ghost)
        value[~used], error[~used] = 0, 0
        null = None
        if with_null and f"{name}_null" in variables:
            null = _part(variables[f"{name}_null"], where)
        sigma = solution["sigma"].values
        yield SolvedCells(all_t[chosen], sigma, value, error, missing, flagged, ghost, used, null)


def _part(variable: xr.Variable, where: dict[str, Any]) -> Array:
    """Over (t, sigma) and any r."""
    part = variable.isel(where, missing_dims="ignore")
    order = [part.dims.index(dim) for dim in ("t", "sigma", "r") if dim in part.dims]
    return part.to_numpy().transpose(order)


def error_correlation(solution: xr.Dataset, name: str, s: int) -> Real:
    """(r, r): the correlation of the errors between depths; complete, if it is not given."""
    if f"{name}_correlation" not in solution:
        return np.ones((solution.sizes["r"],) * 2)
    return np.nan_to_num(solution[f"{name}_correlation"].sel(s=s).values.astype(float))


def resolved_depths(solution: xr.Dataset, name: str, s: int) -> Boolean:
    """(r): where the data constrain this degree. A truth is known at every depth."""
    if f"{name}_resolved" not in solution:
        return np.ones(solution.sizes["r"], bool)
    return solution[f"{name}_resolved"].sel(s=s).values > 0


def layer_depths(solution: xr.Dataset, name: str, s: int) -> Boolean:
    """(r): where broad profiles have their true amplitude. Means over depth are taken there."""
    if f"{name}_reproduced" not in solution:
        return resolved_depths(solution, name, s)
    return solution[f"{name}_reproduced"].sel(s=s).values > 0


def variance_weights(cells: SolvedCells, resolved: Boolean) -> Real:
    """(r): weights of unit sum over the ``resolved`` depths, inverse to the variance."""
    typical = cells.error.sum(axis=(0, 1))
    if not typical.any():  # a truth
        typical = np.ones_like(typical)
    usable = resolved & (typical > 0)
    weights = np.zeros(typical.size)
    weights[usable] = (typical.max() / typical[usable]) ** 2
    return weights / weights.sum() if usable.any() else weights


def quietest_weights(cells: SolvedCells, resolved: Boolean, correlation: Real) -> Real:
    """(r): the weights over the ``resolved`` depths, none negative, whose mean has least noise.

    Errors at different depths are often opposite, so this can halve that of `variance_weights`.
    """
    weights = variance_weights(cells, resolved)
    own = np.flatnonzero(weights)
    if own.size > 1 and cells.error.any():
        size = weights[own] ** -0.5
        variances, axes = np.linalg.eigh(correlation[np.ix_(own, own)])
        root = np.sqrt(np.maximum(variances, 0) + _UNCORRELATED)[:, None]
        weights[own] = nnls(root * axes.T, (axes / root.T).T @ (1 / size), maxiter=1000)[0] / size
    return weights / (weights.sum() or 1)


def depth_mean(cells: SolvedCells, weights: Real, correlation: Real) -> tuple[Complex, Real]:
    """(t, sigma): a weighted sum over depth, and its variance."""
    weighted = cells.error * weights
    return cells.value @ weights, ((weighted @ correlation) * weighted).sum(axis=-1)
