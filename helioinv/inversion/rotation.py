"""The Sun's rotation from the odd splitting coefficients."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import legendre_p

from helioinv.inversion.settings import InversionSettings
from helioinv.inversion.solution import about
from helioinv.inversion.splittings import invert_splittings
from helioinv.mode_table import ModeTable
from helioinv.progress import Progress, silent
from helioinv.star.modes import Eigenmodes

#: Full tables reach deeper and resolve more than the pairs of a coupling study.
DEFAULTS = InversionSettings(r_min=0.4, knots=50, radial_points=120)
#: Splittings see only the part that is symmetric about the equator.
LATITUDES = np.linspace(0, 90, 61)


def invert_rotation(
    tables: Sequence[ModeTable],
    modes: Eigenmodes,
    settings: InversionSettings = DEFAULTS,
    *,
    s_max: int = 35,
    reject: bool = True,
    progress: Progress = silent,
) -> xr.Dataset:
    """Omega = sum over odd s of w_s gamma_s P_s'(cos theta) / r, for each table.

    Returns
    -------
    xarray.Dataset
        ``omega`` and ``omega_error`` in sidereal nHz over (table, r, latitude), ``resolved`` over
        r, and all that `invert_splittings` gives for w. The errors take the coefficients of
        different s to be independent, for the tables give no covariances.
    """
    result = invert_splittings(
        tables,
        modes,
        range(1, s_max + 1, 2),
        replace(settings, fields=("toroidal",)),
        greatest_weight=0.1,
        reject=reject,
        progress=progress,
    )
    result = result.assign_coords(latitude=("latitude", LATITUDES, about("latitude", "degrees")))
    s = result["s"].to_numpy()[:, None]
    slope = legendre_p(s, np.sin(np.radians(LATITUDES)), diff_n=1)[1]
    shape = xr.DataArray(np.sqrt((2 * s + 1) / (4 * np.pi)) * slope, dims=("s", "latitude"))
    per_w = 1e9 / (2 * np.pi * modes.radius * result["r"])
    result["omega"] = xr.dot(result["w"] * per_w, shape, dim="s")
    result["omega_error"] = xr.dot((result["w_error"] * per_w) ** 2, shape**2, dim="s") ** 0.5
    result["resolved"] = result["w_resolved"].sel(s=slice(1, 3)).min("s")
    result["omega"].attrs = about("sidereal rotation rate", "nHz")
    result["omega_error"].attrs = about("standard error of the rotation rate", "nHz")
    result["resolved"].attrs = about("1 where the main terms, s = 1 and 3, are resolved", "1")
    return result
