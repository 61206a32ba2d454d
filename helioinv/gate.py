"""The gate at which a result enters a public function, after whatever a user has done to it.

Behind it every variable is complex where it was, has the dimensions of `layouts` in their order,
and lies over ascending coordinates. A file's values are not read unless they have to be mended.
"""

import re
from typing import Any

import numpy as np
import xarray as xr

from helioinv.errors import InputError
from helioinv.layouts import dimensions, kind_of

_WHOLE_NUMBERS = re.compile(
    r".*(flag|resolved|reproduced|measured|applies|cells|left_out|searched|detected)|"
    r"link_(?!corr).*|multiplet_[nl]|member_l|[nl]2?|band_span|inertial_(t|symmetric|degree|ghosts)|used|rejected"
)
_UNORDERED = ("pair", "multiplet", "mode", "link", "inertial_symmetry")


def restored(dataset: xr.Dataset, what: str) -> xr.Dataset:
    """A result that was sorted, transposed, masked, selected from or joined, as helioinv makes it.

    What cannot be undone is refused, with its cause. ``what`` names the dataset there.
    """
    if "packed" in dataset.attrs:
        raise InputError(
            f"{what}: xarray does not see its packed profiles; open it with helioinv.load"
        )
    encoding, dataset = dataset.encoding, _with_complex(dataset)
    kind = kind_of(dataset)
    kind = "truth" if kind == "dataset" and "sigma" in dataset.variables else kind
    layout = {
        str(name): dims
        for name in dataset.variables
        if name not in dataset.dims and (dims := dimensions(kind, str(name))) is not None
        if name in dataset.data_vars or dataset[name].ndim
    }
    if kind in ("rotation", "asphericity") and "time" not in dataset.dims:  # of one table
        layout = {name: tuple(x for x in dims if x != "time") for name, dims in layout.items()}
    dataset = _without_copies(dataset, layout, what)
    dataset = _ascending(_over(dataset, layout, what), what)
    if {"r", "r2"} <= set(dataset.indexes) and not np.array_equal(dataset["r"], dataset["r2"]):
        dataset = dataset.sel(r2=dataset["r"].values, method="nearest")  # radii were selected
    dataset.encoding = encoding
    return dataset


def _with_complex(dataset: xr.Dataset) -> xr.Dataset:
    """Join the parts in which a file holds a complex variable, if xarray itself opened it."""
    joined: dict[str, Any] = {}
    for key, real in dataset.data_vars.variables.items():
        name = str(key).removesuffix("_real")
        if name != key and f"{name}_imag" in dataset and name not in dataset:
            joined[name] = real + 1j * dataset.variables[f"{name}_imag"]
    parts = [name + part for name in joined for part in ("_real", "_imag")]
    for key, x in dataset.data_vars.variables.items():
        if x.dtype.names == ("r", "i"):  # as ``to_netcdf(auto_complex=True)`` stores it
            joined[str(key)] = x.dims, x.values["r"] + 1j * x.values["i"], x.attrs
    return dataset.drop_vars(parts).assign(joined)


def _without_copies(
    dataset: xr.Dataset, layout: dict[str, tuple[str, ...]], what: str
) -> xr.Dataset:
    """``where`` and ``concat`` repeat every variable along their dimensions. Take one copy back,
    and leave out what was masked whole, except frequencies, which have to stay evenly spaced."""
    single: dict[str, Any] = {}
    kept: dict[Any, Any] = {}
    for name, dims in layout.items():
        variable = dataset.variables[name]
        if not (extra := [dim for dim in variable.dims if dim not in dims]):
            continue
        variable = variable.transpose(*extra, ...)
        present, shape = variable.notnull(), variable.shape[len(extra) :]
        if not variable.size:
            if 0 not in shape:
                raise InputError(f"{what}: nothing is left along {extra[0]}; widen the selection")
            single[name] = variable.dims[len(extra) :], np.zeros(shape), variable.attrs
            continue
        for dim in extra:
            kept[dim] = kept.get(dim, False) | present.any(set(variable.dims) - {dim}).values
        values, has = variable.values.reshape(-1, *shape), present.values.reshape(-1, *shape)
        one = np.take_along_axis(values, has.argmax(axis=0)[None], axis=0)[0]
        if (has & (values != one)).any():
            raise InputError(
                f"{what}: {name} differs along {' and '.join(map(str, extra))}, as if different "
                "results had been joined; give one at a time"
            )
        single[name] = variable.dims[len(extra) :], one, variable.attrs
    if not single:
        return dataset
    if not all(along.any() for along in kept.values()):
        raise InputError(f"{what}: everything is masked; widen the selection")
    dataset = dataset.assign(single)
    for name in filter(_WHOLE_NUMBERS.fullmatch, layout):
        dataset[name] = dataset.variables[name].fillna(0).astype(np.int32)
    kept = {dim: x for dim, x in kept.items() if not dim.endswith("sigma")}
    return dataset.isel({dim: x for dim, x in kept.items() if dim in dataset.dims and not x.all()})


def _over(dataset: xr.Dataset, layout: dict[str, tuple[str, ...]], what: str) -> xr.Dataset:
    """Put the dimensions in order, with those from which one value was selected."""
    mended, lost = {}, set()
    for name, dims in layout.items():
        variable = dataset.variables[name]
        if variable.dims == dims:
            continue
        for dim in (dim for dim in dims if dim not in variable.dims):
            if dim not in dataset.coords or dataset[dim].ndim:
                raise InputError(
                    f"{what}: {name} does not lie over {dim}, as after a mean or a sum, which its "
                    "errors do not follow; keep every dimension, by selecting with a list or a "
                    "mask, and average afterwards"
                )
            lost.add(dim)
        mended[name] = variable.set_dims(dims) if lost else variable.transpose(*dims)
    axes = {dim: dataset.variables[dim].set_dims(dim) for dim in lost}
    return dataset.drop_vars(lost).assign(mended).assign_coords(axes)


def _ascending(dataset: xr.Dataset, what: str) -> xr.Dataset:
    for dim, index in dataset.indexes.items():
        if dim in _UNORDERED or dim not in dataset.dims or index.dtype.kind not in "iuf":
            continue
        if index.empty:
            raise InputError(f"{what}: nothing is left along {dim}; widen the selection")
        if not index.is_unique and dim in ("s", "t", "sigma"):
            raise InputError(f"{what}: the coordinate {dim} has a value twice; keep each once")
        if not index.is_monotonic_increasing:
            dataset = dataset.sortby(dim)
    return dataset
