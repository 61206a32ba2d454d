"""From a solution to fields on a grid, synoptic maps and patches."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from astropy.table import Table
from numpy.typing import ArrayLike

from helioinv.analysis.patch_table import patch_table
from helioinv.analysis.patches import search_patches
from helioinv.api.options import (
    Model,
    PathName,
    as_solution,
    options,
    recorded,
    reporter,
    star,
    warn,
)
from helioinv.config.sections import (
    ReconstructSection,
    SynopticSection,
)
from helioinv.errors import InputError
from helioinv.inversion.cells import components_in
from helioinv.inversion.solution import with_background
from helioinv.io.scratch import joined
from helioinv.reconstruction.fields import reconstruct_fields
from helioinv.reconstruction.grid import FieldGrid, chosen_grid
from helioinv.reconstruction.synoptic import synoptic_pieces


def reconstruct(
    solution: xr.Dataset | PathName,
    *,
    r: int | ArrayLike = 16,
    latitude: int | ArrayLike | None = None,
    longitude: int | ArrayLike | None = None,
    time: int | ArrayLike = 8,
    sigma_band: Any = None,
    derivatives: bool = False,
    model: Model = None,
    progress: bool = False,
) -> xr.Dataset:
    """Sum a solution into fields on a grid, as ``helioinv reconstruct`` does.

    Each axis is an integer, which counts even steps, or else the values themselves.

    Parameters
    ----------
    solution : xarray.Dataset or path
        What `invert` returns, or the truth of a simulation.
    r : int, array_like or Quantity
        Solar radii, within those of the solution.
    latitude, longitude : int, array_like or Quantity, optional
        Degrees, in the tracked frame. By default there are enough to resolve the highest s.
    time : int, array_like or Quantity
        Days from the first sample.
    sigma_band : pair of str or Quantity, optional
        The least and the greatest absolute sigma to include, such as ``("0 uHz", "0.5 uHz")``.
    derivatives : bool
        Whether to add the vorticity and the divergence, in 1/s.
    model : path or xarray.Dataset, optional
        The model of the inversion, for a solution that does not hold its sound speed.
    progress : bool
        Whether to draw progress bars.

    Returns
    -------
    xarray.Dataset
        ``u_r``, ``u_theta`` (southward), ``u_phi`` and ``sound_speed`` in m/s, and ``delta_ln_c``,
        over (time, r, latitude, longitude); each with its ``_error`` over (r, latitude). If the
        solution holds its response, the Wiener-filtered ``u_phi_filtered`` and its like too.
        With poloidal flow, also ``meridional_flow`` (m/s, northward) and ``stream_function``
        (kg/s) over (r, latitude); with a surface term, ``surface_shift`` (µHz) over
        (time, latitude, longitude). ``disc_latitude`` and ``disc_longitude``, along ``time``,
        give the centre of the half of the Sun that was in view.
    """
    axes = _axes(r=r, latitude=latitude, longitude=longitude, time=time)
    section = options(ReconstructSection, sigma_band=sigma_band, derivatives=derivatives, **axes)
    given = as_solution(solution)
    if model is not None or "model_sound_speed" not in given:
        modes = star(model).modes([1])
        if given.attrs.get("model_sha256", modes.model_sha256) != modes.model_sha256:
            raise InputError(
                f"the solution is for the model {given.attrs.get('model')}, not "
                f"{modes.model_name}; give that one as model"
            )
        given = with_background(given, modes)
    pieces = reconstruct_fields(
        given, _grid(section, given), derivatives=section.derivatives, progress=reporter(progress)
    )
    return recorded(joined("fields", pieces, "time"), "fields", given, reconstruct=section)


def synoptic_maps(
    solution: xr.Dataset | PathName,
    *,
    r: int | ArrayLike = 16,
    latitude: int | ArrayLike | None = None,
    longitude: int | ArrayLike | None = None,
    fields: str | Sequence[str] | None = None,
    average: bool = False,
    partial: bool = False,
    smoothing: float = 0.0,
) -> xr.Dataset:
    """Make a map for each Carrington rotation, of every longitude as it passed the observer.

    The maps are linear in the data and free of the mixing. They lack the steady axisymmetric part,
    and are weak about the poles. A longitude whose passage was not observed is NaN.

    Parameters
    ----------
    solution : xarray.Dataset or path
        What `invert` returns, or the truth of a simulation.
    r, latitude, longitude : int, array_like or Quantity
        As for `reconstruct`, but the longitudes are Carrington's.
    fields : str or list of str, optional
        Which of "toroidal", "poloidal" and "sound_speed" to draw; by default all that were
        measured. The two flows are summed, and the noise of the second buries the first.
    average : bool
        Whether to give one map for the whole span. It has the number of the middle rotation.
    partial : bool
        Whether to add the rotations at the ends, which the data cover only in part.
    smoothing : float or Quantity
        The full width at half maximum of a Gaussian to smooth with, in degrees.

    Returns
    -------
    xarray.Dataset
        ``u_r``, ``u_theta`` (southward) and ``u_phi`` in m/s, ``vorticity_r`` and
        ``horizontal_divergence`` in 1/s, and ``delta_ln_c``, as far as the ``fields`` give them.
        Each has its ``_error``, and lies over (rotation, r, latitude, longitude), with
        ``date_start`` and ``date_end`` along ``rotation``. With a surface term there is
        ``apparent_shift`` (µHz) too. For each X of w, v and c, ``X_point_spread``,
        ``X_averaging_kernel`` and ``X_held`` give the resolution.

    Warns
    -----
    HelioinvWarning
        If sigma does not reach far enough to tell the rotations apart.
    """
    axes = options(ReconstructSection, **_axes(r=r, latitude=latitude, longitude=longitude))
    section = options(
        SynopticSection, fields=fields, average=average, partial=partial, smoothing=smoothing
    )
    given = as_solution(solution)
    pieces = synoptic_pieces(given, _grid(axes, given), **section.model_dump(), warn=warn)
    maps = joined("synoptic", pieces, "rotation")
    return recorded(maps, "synoptic", given, reconstruct=axes, synoptic=section)


def find_patches(solution: xr.Dataset | PathName) -> Table:
    """List the round structures that stand above the noise, as ``patches.ecsv`` does.

    Every field, depth, size and passage is searched up to 70° of latitude, and the whole span too.
    A patch is listed if noise would give so clear a one in under 1% of searches.

    Parameters
    ----------
    solution : xarray.Dataset or path
        What `invert` returns.

    Returns
    -------
    astropy.table.Table
        Up to twelve rows, the clearest first: the ``field``; ``latitude``, Carrington ``longitude``
        and ``size`` in degrees; ``r`` in solar radii, and whether it is ``resolved``; the ``date``
        and ``rotation`` of its passage, or of the middle of the span if it is ``steady``; its
        ``amplitude`` and ``error``, with their ``unit``; and its ``false_alarm`` chance.
    """
    given = as_solution(solution)
    if not any(f"{name}_error" in given for name in components_in(given)):
        raise InputError("a truth has no noise to search in; give what `invert` returned")
    return patch_table(search_patches(given), given.attrs)


def _axes(**axes: Any) -> dict[str, Any]:
    """A single float is a value, where an integer counts steps."""
    return {
        name: [axis] if np.asarray(axis).dtype.kind == "f" and not np.ndim(axis) else axis
        for name, axis in axes.items()
    }


def _grid(section: ReconstructSection, solution: xr.Dataset) -> FieldGrid:
    return chosen_grid(
        **section.model_dump(exclude={"derivatives", "vtk"}),
        radii=(max(0.01, float(solution["r"].min())), min(1.0, float(solution["r"].max()))),
        s_max=int(solution["s"].max()),
        duration=solution.attrs.get("duration_days", 0.0),
    )
