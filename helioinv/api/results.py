"""Selecting from results, joining them, and saving them."""

import re
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from helioinv.api.options import PathName, as_dataset, opened, star
from helioinv.errors import InputError
from helioinv.io.files import as_path
from helioinv.io.results import result_writer, stamp
from helioinv.layouts import kind_of
from helioinv.pairs import members_in, relinked, with_named_links

# Each dimension that runs over multiplets, and the labels (n, l) of each multiplet along it.
_MULTIPLETS = {
    "pair": (("n", "l"), ("n2", "l2")),
    "mode": (("n", "l"),),
    "multiplet": (("multiplet_n", "multiplet_l"),),
}
_PIECES_ALONG = {
    "coefficients": "pair",
    "solution": "s",
    "truth": "s",
    "fields": "time",
    "synoptic": "rotation",
}
_PIECE_BYTES = 64_000_000


def select(
    result: xr.Dataset | PathName,
    *,
    n: int | Iterable[int] | None = None,
    l: int | Iterable[int] | None = None,
) -> xr.Dataset:
    """Keep some multiplets of a result, chosen by radial order and degree.

    Parameters
    ----------
    result : xarray.Dataset or path
        Coupling coefficients, eigenmodes, or the kernels of many pairs.
    n, l : int or iterable of int, optional
        The radial orders and the degrees to keep; by default all.

    Returns
    -------
    xarray.Dataset
        The same variables, with the pairs of which both multiplets were chosen, as ``orders`` and
        ``degrees`` choose them in a configuration, and with the correlations among those pairs.
        A mean along a ridge is kept if all of its degrees were chosen.
    """
    dataset, selected = with_named_links(opened(result, "the result")), False
    for dim, sides in _MULTIPLETS.items():
        labels = [
            (name, wanted) for side in sides for name, wanted in zip(side, (n, l), strict=True)
        ]
        if all(name in dataset.variables and dataset[name].dims == (dim,) for name, _ in labels):
            kept = np.all([_among(dataset[name], wanted) for name, wanted in labels], axis=0)
            if dim == "pair" and "member_l" in dataset and l is not None:
                degrees = [np.ravel([pair for pair, _ in row])[1::2] for row in members_in(dataset)]
                kept &= [_among(xr.DataArray(x, name="l"), l).all() for x in degrees]
            if not kept.any():
                raise InputError(f"no {dim} has the chosen n and l; widen the selection")
            dataset, selected = dataset.isel({dim: kept}), True
    if not selected:
        raise InputError("the result has no n and l; select from coefficients, modes or kernels")
    return relinked(dataset)


def _among(labels: xr.DataArray, wanted: Any) -> np.ndarray:
    if wanted is None:
        return np.ones(labels.shape, bool)
    values = np.array(list(wanted) if isinstance(wanted, set | frozenset) else wanted)
    if values.dtype.kind not in "iuf":
        raise InputError(f"{labels.name} is {wanted!r}; give a whole number, a list or a range")
    return np.isin(labels.values, values)


def combine(results: Iterable[xr.Dataset | PathName]) -> xr.Dataset:
    """Join the coefficients of one period, or average the power spectra of several.

    Parameters
    ----------
    results : list of xarray.Dataset or path
        Either what `measure` returned for different degrees or orders of the same series, with the
        same cells; or what `power_spectra` returned for periods that do not overlap.

    Returns
    -------
    xarray.Dataset
        Coefficients have each pair once, with the correlations between all of them. For the pairs
        across two ranges of degree, let those overlap by ``max_degree_difference``. Spectra are
        weighted by their durations, and have no inertial modes. If the durations differ, they
        have only what is summed over sigma.
    """
    from helioinv.analysis.joining import joined_pairs, mean_spectra  # these are slow to import
    from helioinv.io.open_leakage import leakage_for_ghosts
    from helioinv.mixing.building import StoredPairs

    is_one = isinstance(results, Mapping | str | PathLike) or not isinstance(results, Iterable)
    if is_one or not (given := list(results)):
        raise InputError("give a list of coefficients, or of power spectra")
    names = [
        f"result {i}" + (f" ({x})" if isinstance(x, str | PathLike) else "")
        for i, x in enumerate(given, 1)
    ]
    parts = {name: as_dataset(x, name) for name, x in zip(names, given, strict=True)}
    kinds = {name: kind_of(x) for name, x in parts.items()}
    for name, kind in kinds.items():
        if kind not in ("coefficients", "spectra") or kind != kinds[names[0]]:
            raise InputError(
                f"{name} is of the kind {kind}; give only coefficients, or only spectra"
            )
        if kind == "coefficients" and not {"source", "window"} <= {*parts[name].variables}:
            raise InputError(f"{name} lacks its lines or its window; give what `measure` returned")
    if kind == "spectra":
        return stamp(mean_spectra(parts), kind)

    def stored(b: xr.Dataset) -> StoredPairs:
        return StoredPairs(b, star(None).modes, leakage_for_ghosts(b)[0])

    return stamp(joined_pairs(parts, stored), kind)


def save(result: Any, path: PathName) -> None:
    """Write a result to a NetCDF file that `load` opens again, or one map to a FITS file.

    The file replaces any of that name, and only once it is whole.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        What a public function returned, a selection from that, or coupling coefficients made
        elsewhere. One that `load` opened is copied in pieces, so it may be larger than memory.
        For FITS, one map of `synoptic_maps` or `reconstruct` over latitude and longitude.
    path : path
        The file to write. A name in ``.fits`` or ``.fits.gz`` gives an image with Carrington
        coordinates, which ``sunpy.map.Map`` opens. A suffix of any other format is refused.
    """
    if not isinstance(path, str | PathLike):
        raise InputError("the path is no file name; give a whole result first, then the path")
    if not (path := as_path(path)).name or path.is_dir():
        raise InputError(f"{path}: is a folder; give the name of a file")
    if not isinstance(result, xr.Dataset | xr.DataArray) and hasattr(result, "to_dataset"):
        result = result.to_dataset()
    is_fits = re.search(r"\.(fits?|fts)(\.gz)?$", path.name, re.IGNORECASE)
    if is_fits and isinstance(result, xr.Dataset | xr.DataArray):
        from helioinv.io.fits_maps import write_map  # astropy is slow to import

        return write_map(path, result)
    if not isinstance(result, xr.Dataset):
        raise InputError(
            f"a {type(result).__name__} cannot be saved; give a whole result first, then the path"
        )
    kind = kind_of(result)
    stacked = [dim for dim in result.dims if result.get_index(dim).nlevels > 1]
    dataset = relinked(with_named_links(result.reset_index(stacked)))
    for name, variable in dataset.variables.items():
        if variable.dtype.kind not in "biufcUO":
            raise InputError(f"{name} holds {variable.dtype}; save numbers and text only")
    dim = _PIECES_ALONG.get(kind, "")
    with result_writer(path, kind) as out:
        if dim in dataset.dims and dataset.nbytes > _PIECE_BYTES:
            step = max(1, dataset.sizes[dim] * _PIECE_BYTES // dataset.nbytes)
            along = dataset.drop_vars(
                [
                    k
                    for k, v in dataset.variables.items()
                    if dim not in v.dims and k not in dataset.dims
                ]
            )
            for start in range(0, dataset.sizes[dim], step):
                out.append(along.isel({dim: slice(start, start + step)}), dim)
            dataset = dataset.drop_dims(dim)
        out.add(dataset)
    return None
