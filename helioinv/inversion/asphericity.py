"""The aspherical sound speed from the even splitting coefficients."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from scipy.special import legendre_p

from helioinv.arrays import Real
from helioinv.inversion.rotation import LATITUDES
from helioinv.inversion.settings import InversionSettings
from helioinv.inversion.solution import about
from helioinv.inversion.splittings import invert_splittings, splitting_per_coupling
from helioinv.kernels.surface import surface_terms
from helioinv.mode_table import ModeTable
from helioinv.progress import Progress, silent
from helioinv.star.modes import Eigenmodes, Multiplet

DEFAULTS = InversionSettings(r_min=0.5, knots=40, radial_points=100, target_width=0.1)
SURFACE_TERMS = 8

CAVEAT = (
    "c is the sound-speed perturbation that would give the even splittings if nothing else did. "
    "They cannot tell it from magnetic fields, from aspherical density, or from the second-order "
    "effects of rotation such as oblateness (chiefly s = 2), none of which is taken out. "
    "Whatever lies near the surface is absorbed by the surface term and is missing from c."
)


def _surface_splittings(
    modes: Eigenmodes, multiplets: Sequence[Multiplet], s: int, *, count: int
) -> Real:
    """The a_s that a shift at the surface gives, in nHz over (multiplet, term)."""
    scale = np.array([splitting_per_coupling(modes, k, s) for k in multiplets])
    return (
        surface_terms(modes, [[((k, k), 1.0)] for k in multiplets], s).couplings(count)
        * scale[:, None]
    )


def invert_asphericity(
    tables: Sequence[ModeTable],
    modes: Eigenmodes,
    settings: InversionSettings = DEFAULTS,
    *,
    s_max: int = 12,
    surface: int = SURFACE_TERMS,
    reject: bool = True,
    progress: Progress = silent,
) -> xr.Dataset:
    """c_s(r) for even s from 2 on, with ``surface`` terms in frequency fitted beside it.

    Returns
    -------
    xarray.Dataset
        All that `invert_splittings` gives for c; ``delta_ln_c`` and its error, the sum of
        c_s Y_s^0, over (table, r, latitude); and ``resolved`` over r. See `CAVEAT`.
    """
    result = invert_splittings(
        tables,
        modes,
        range(2, s_max + 1, 2),
        replace(settings, fields=("sound_speed",)),
        greatest_weight=1e-3,  # the signal is weak, and depth is the point of the inversion
        nuisance=partial(_surface_splittings, modes, count=surface) if surface else None,
        reject=reject,
        progress=progress,
    )
    result = result.assign_coords(latitude=("latitude", LATITUDES, about("latitude", "degrees")))
    s = result["s"].to_numpy()[:, None]
    harmonic = np.sqrt((2 * s + 1) / (4 * np.pi)) * legendre_p(s, np.sin(np.radians(LATITUDES)))[0]
    shape = xr.DataArray(harmonic, dims=("s", "latitude"))
    result["delta_ln_c"] = xr.dot(result["c"], shape, dim="s")
    result["delta_ln_c_error"] = xr.dot(result["c_error"] ** 2, shape**2, dim="s") ** 0.5
    result["resolved"] = result["c_resolved"].min("s")
    result["delta_ln_c"].attrs = about("aspherical part of delta ln c", "1")
    result["delta_ln_c_error"].attrs = about("standard error of delta ln c", "1")
    result["resolved"].attrs = about("1 where every term is resolved", "1")
    return result.assign_attrs(surface_terms=surface, caveat=CAVEAT)
