"""Eigenmodes and kernels."""

from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from helioinv.api.options import Model, PathName, opened, reporter, star, warn
from helioinv.arrays import Complex
from helioinv.config.base import parse_degrees
from helioinv.errors import InputError
from helioinv.io.eigenfunctions import modes_dataset, read_eigenmodes
from helioinv.io.results import stamp
from helioinv.kernels import matrix
from helioinv.kernels.collection import kernel_dataset, kernels_of_pairs
from helioinv.limits import MAX_S, require_at_most
from helioinv.pairs import members_in, pairs_in
from helioinv.units import in_units


def eigenmodes(
    degrees: Iterable[int] | str | None = None,
    *,
    model: Model = None,
    cowling: bool = False,
    eigenfunctions: PathName | Iterable[PathName] = (),
    progress: bool = False,
) -> xr.Dataset:
    """Compute or import the f and p modes of a model, as ``helioinv modes`` does.

    Parameters
    ----------
    degrees : iterable of int, or str
        The degrees l, such as ``range(90, 130)`` or ``"90:129"``. With `eigenfunctions` they may
        be left out, to take all that the files hold.
    model : path, optional
        An FGONG, AMDL or GYRE model; by default the built-in one.
    cowling : bool
        Whether to leave out the perturbation of gravity.
    eigenfunctions : path or list of paths, optional
        Files of ADIPLS or GYRE, computed for `model`, to import instead of solving.
    progress : bool
        Whether to draw progress bars.

    Returns
    -------
    xarray.Dataset
        ``n``, ``l`` and ``nu`` (µHz) over ``mode``; ``U`` and ``V`` over (mode, r), of unit
        inertia; ``rho`` (kg/m³) and ``c`` (m/s) over ``r`` (solar radii). Any function takes it
        as its ``model``, and solves for further degrees if it needs them.
    """
    files = [eigenfunctions] if isinstance(eigenfunctions, str | PathLike) else [*eigenfunctions]
    wanted = _degrees(degrees)
    source = star(model, cowling)
    if not files:
        found = source.modes(wanted, reporter(progress))
    elif source.model is None:
        raise InputError("eigenfunctions need their model; give its file as model")
    else:
        found = read_eigenmodes(map(str, files), source.model)
        if absent := sorted(set(wanted) - set(found.l.tolist())):
            raise InputError(
                f"{files[0]}: l = {absent[0]} is missing from the imported modes; "
                "add its file or narrow the degrees"
            )
        found = found.select(np.isin(found.l, wanted)) if wanted else found
        found = replace(found, cowling=cowling or found.cowling)
    result = stamp(modes_dataset(found).assign_attrs(source.constants), "modes")
    result["dlnrho_dr"] = "r", found.dlnrho_dr, {"units": "1/R_sun", "long_name": "slope of ln rho"}
    if not files:
        result.encoding["model"] = source.model
    return result


def coupling_kernels(
    first: tuple[int, int],
    second: tuple[int, int],
    s: int,
    *,
    model: Model = None,
    cowling: bool = False,
) -> xr.Dataset:
    """Compute every kernel from one multiplet to another, as ``helioinv kernels`` does.

    Parameters
    ----------
    first, second : (int, int)
        The multiplets (n, l). The coupling is from the first to the second.
    s : int
        The harmonic degree of the perturbation.
    model : path or xarray.Dataset, optional
        A model file, or what `eigenmodes` returns; by default the built-in model.
    cowling : bool
        Whether to leave out the perturbation of gravity.

    Returns
    -------
    xarray.Dataset
        ``K_w``, ``K_u``, ``K_v``, ``K_c``, ``K_poloidal`` and the anelastic and asymptotic forms,
        over ``r``, as the paper has them. ``K_w_all_orders``, ``K_poloidal_all_orders`` and
        ``K_c_all_orders`` hold every radial order, as a measurement does.
        The integral over r in solar radii of a kernel times its field (m/s, or
        δ ln c) is b in s⁻², without the factor i of u and v.

    Warns
    -----
    HelioinvWarning
        If the triangle rule makes every kernel zero.

    See Also
    --------
    pair_kernels : The same for many pairs and degrees.
    """
    (s,) = _check_degrees([s])
    ((k, k2),) = _pairs([(first, second)])
    source = star(model, cowling)
    result = kernel_dataset(source.modes([k[1], k2[1]]), k, k2, s)
    if not abs(k[1] - k2[1]) <= s <= k[1] + k2[1]:
        warn(f"every kernel is zero: s must lie from {abs(k[1] - k2[1])} to {k[1] + k2[1]}")
    return stamp(result.assign_attrs(source.constants), "kernels")


def pair_kernels(
    pairs: xr.Dataset | Iterable[tuple[tuple[int, int], tuple[int, int]]],
    s: int | Iterable[int],
    *,
    model: Model = None,
    cowling: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Compute the kernels that the inversion uses, for many pairs of multiplets.

    They hold every radial order. Under leakage the inversion mixes those of neighbouring pairs.

    Parameters
    ----------
    pairs : xarray.Dataset or list of ((n, l), (n2, l2))
        A dataset gives its ``n``, ``l``, ``n2`` and ``l2``, as coupling coefficients have them.
    s : int or iterable of int
        The harmonic degrees of the perturbation.
    model : path or xarray.Dataset, optional
        A model file, or what `eigenmodes` returns; by default the built-in model.
    cowling : bool
        Whether to leave out the perturbation of gravity.
    progress : bool
        Whether to draw progress bars.

    Returns
    -------
    xarray.Dataset
        ``K_w``, ``K_poloidal`` and ``K_c`` over (pair, s, r), zero where the selection rules
        forbid the coupling. Then ``(w * K_w + 1j * u * K_poloidal + c * K_c).integrate("r")`` is
        b in s⁻², for w and u in m/s and c = δ ln c. Each pair and degree takes 38 kB.
        Coefficients that were averaged along ridges get the same mean of their kernels.
    """
    if isinstance(pairs, xr.Dataset | str | PathLike):
        given = opened(pairs, "pairs")
        found, members = pairs_in(given), members_in(given)
    else:
        found = _pairs(pairs)
        members = [[(pair, 1.0)] for pair in found]
    degrees = _check_degrees(s)
    source, report = star(model, cowling), reporter(progress)
    modes = source.modes((l for row in members for pair, _ in row for _, l in pair), report)
    return stamp(kernels_of_pairs(modes, found, members, degrees, report), "kernels")


def coupling_matrix(
    first: tuple[int, int],
    second: tuple[int, int],
    r: ArrayLike,
    *,
    u: ArrayLike | None = None,
    v: ArrayLike | None = None,
    w: ArrayLike | None = None,
    c: ArrayLike | None = None,
    model: Model = None,
    cowling: bool = False,
) -> Complex:
    """Compute the coupling of every m of one multiplet to every m of another.

    Parameters
    ----------
    first, second : (int, int)
        The multiplets (n, l). The coupling is from the first to the second.
    r : array_like or Quantity, shape (r,)
        Ascending radii, in solar radii. The fields are linear between them and zero outside.
    u, v, w, c : array_like or Quantity, shape (s_max + 1, 2 s_max + 1, r), optional
        The flow in m/s, and δ ln c, each at [s, t + s_max, r].
    model : path or xarray.Dataset, optional
        A model file, or what `eigenmodes` returns; by default the built-in model.
    cowling : bool
        Whether to leave out the perturbation of gravity.

    Returns
    -------
    numpy.ndarray, shape (2 l2 + 1, 2 l + 1)
        Λ at [m2 + l2, m + l], in s⁻².
    """
    ((k, k2),) = _pairs([(first, second)])
    modes = star(model, cowling).modes([k[1], k2[1]])
    radii = np.asarray(in_units(r, "solRad", "r"), float)
    if radii.ndim != 1 or radii.size < 2 or not (np.diff(radii) > 0).all():
        raise InputError("r must be two or more radii in ascending order")
    fields = {}
    for name, field in {"u": u, "v": v, "w": w, "c": c}.items():
        if field is not None:
            if np.shape(field)[2:] != radii.shape:
                raise InputError(f"{name} has the shape {np.shape(field)}; give it over (s, t, r)")
            fields[name] = np.apply_along_axis(
                lambda profile: np.interp(modes.r, radii, profile, 0, 0),
                2,
                in_units(field, "" if name == "c" else "m/s", name),
            )
    return matrix.coupling_matrix(modes, k, k2, **fields)


def _degrees(degrees: Any) -> tuple[int, ...]:
    try:
        if degrees is None or isinstance(degrees, str | int | np.integer):
            return () if degrees is None else parse_degrees(degrees)
        return tuple(map(int, degrees))
    except (TypeError, ValueError) as error:
        raise InputError(f"degrees: {error}") from error


def _check_degrees(degrees: Any) -> list[int]:
    found = np.ravel(sorted(degrees) if isinstance(degrees, set) else degrees).tolist()
    if not found or not all(isinstance(s, int | float) and s % 1 == 0 for s in found):
        raise InputError(f"s is {found}; give one or more whole numbers")
    if min(found) < 0:
        raise InputError(f"s is {min(found)}; a degree cannot be negative")
    require_at_most(max(found), MAX_S, "s", "choose a lower degree")
    return [int(s) for s in found]


def _pairs(pairs: Any) -> list[tuple[tuple[int, int], tuple[int, int]]]:
    try:
        found = [((int(n), int(l)), (int(n2), int(l2))) for (n, l), (n2, l2) in pairs]
    except (TypeError, ValueError):
        found = []
    if not found:
        raise InputError("give each pair of multiplets as (n, l) and (n2, l2), such as (2, 120)")
    return found
