"""The profiles of a large solution, stored without what follows from the rest.

At one s all profiles are sums of a few shapes in radius, and the cell (-t, -sigma) repeats the cell
(t, sigma). So a file holds those shapes, and their multiples in the cells of t >= 0. They are in
the group `GROUP`, under the name of the variable and a suffix.
"""

from typing import Any

import numpy as np
import xarray as xr

from helioinv.arrays import Array, Integer

GROUP = "packed"
_LEAST_VALUES = 1_000_000  # a smaller variable is stored as it is
_PRECISION = 2.0**-15  # of a cell's rms, where each radius counts in units of its typical size
_NAN, _NUMBER, _ZERO = 0, 1, 2
_CHUNK_VALUES = 8192


def is_worth_packing(variable: xr.Variable, dataset: xr.Dataset) -> bool:
    """Whether it is a large set of profiles. It may be one piece along s of many."""
    dims = variable.dims
    if dims[:2] != ("s", "t") or dims[2:] not in (("sigma", "r"), ("slow_sigma", "r")):
        return False
    _, orders, bins, radii = variable.shape
    return (
        variable.dtype in (np.float32, np.complex64)
        and orders**2 * bins * radii >= 2 * _LEAST_VALUES
        and np.array_equal(dataset["t"], np.arange(orders) - (orders - 1) / 2)
    )


def write_packed(file: Any, name: str, variable: xr.Variable, start: int, attrs: Any) -> None:
    """Store a piece of a variable, which starts at some index of s, in an open NetCDF file."""
    group = file.createGroup(GROUP)
    if f"{name}_kind" not in group.variables:
        _create(group, name, variable).setncatts(attrs)
        file.setncattr(GROUP, f"{getattr(file, GROUP, '')} {name}".strip())
    for i, values in enumerate(variable.values, start):
        middle = len(values) // 2
        kind = np.where(np.isfinite(values), np.where(values == 0, _ZERO, _NUMBER), _NAN)
        group[f"{name}_kind"][i] = kind
        values = np.where(kind == _NUMBER, values, 0)
        image = _mirrored(values[:middle:-1, ::-1], np.arange(middle, 0, -1))
        is_mirrored = np.array_equal(values[:middle], image)
        used = np.flatnonzero(values.any(axis=(1, 2)))
        used = used[used >= middle * is_mirrored]
        count = 0
        if used.size:
            rows = slice(used[0], used[-1] + 1)
            multiples, shapes = _expanded(values[rows])
            count = len(shapes)
            group[f"{name}_shape"][i, :count] = shapes
            group[f"{name}_multiple"][i, :count, rows] = multiples
        group[f"{name}_form"][i] = count, is_mirrored


def _create(group: Any, name: str, variable: xr.Variable) -> Any:
    _, orders, bins, radii = variable.shape
    parts = 1 + (variable.dtype.kind == "c")
    for dim, size in (("shape", radii), ("form", 2), (f"{name}_part", parts * bins)):
        if dim not in group.dimensions:
            group.createDimension(dim, size)
    rows, packed = (
        int(np.clip(_CHUNK_VALUES // bins, 1, orders)),
        {"compression": "zlib", "complevel": 1},
    )
    layout = {
        "form": ("i4", ("s", "form"), {}),
        "shape": ("f4", ("s", "shape", "r"), {"chunksizes": (1, radii, radii), **packed}),
        "multiple": (
            "f4",
            ("s", "shape", "t", f"{name}_part"),
            {"chunksizes": (1, 1, rows, parts * bins), "fill_value": 0, **packed},
        ),
        "kind": ("i1", variable.dims, {"chunksizes": (1, rows, bins, radii), **packed}),
    }
    for suffix, (dtype, dims, options) in layout.items():
        stored = group.createVariable(f"{name}_{suffix}", dtype, dims, **options)
        stored.set_auto_maskandscale(False)
        stored.set_var_chunk_cache(size=2**20)
    return stored


def _expanded(values: Array) -> tuple[Array, Array]:
    """From (t, sigma, r) to multiples over (shape, t, sigma and part), and shapes over r.

    The shapes are the principal components. A multiple keeps only the digits that count, so the
    later ones are zero, and the rest compress.
    """
    parts = np.stack([values.real, values.imag] if np.iscomplexobj(values) else [values], axis=2)
    parts = parts.astype(float).reshape(-1, *parts.shape[2:])  # (cell, part, r)

    def sizes(x: Array) -> Array:
        rms = np.sqrt(np.mean(x**2, axis=(1, 2), keepdims=True))
        return np.where(rms > 0, rms, 1)

    typical = np.abs(parts / sizes(parts)).mean(axis=(0, 1))
    parts /= np.where(typical > 0, typical, 1)
    size = sizes(parts)
    unit = (parts / size).reshape(-1, typical.size)
    shapes = np.linalg.eigh(unit.T @ unit)[1][:, ::-1]
    step = 2 ** np.floor(np.log2(_PRECISION * size))
    multiples = (parts.reshape(unit.shape) @ shapes).reshape(parts.shape)
    multiples = np.rint(multiples / step) * step + 0.0
    count = np.flatnonzero(multiples.any(axis=(0, 1)))[-1] + 1
    multiples = np.moveaxis(multiples[..., :count], 2, 0).reshape(count, len(values), -1)
    return multiples.astype(np.float32), (shapes.T[:count] * typical).astype(np.float32)


def _mirrored(values: Array, t: Integer) -> Array:
    """The cells at (-t, -sigma), from those at (t, sigma). A real variable is an error."""
    if not np.iscomplexobj(values):
        return values
    return values.conj() * (1 - 2 * (t % 2)).astype(np.float32)[:, None, None]


class Packed:
    """A variable that `write_packed` has stored, from the undecoded variables of its group."""

    def __init__(self, group: xr.Dataset, name: str) -> None:
        self.kind, self._shapes, self._multiples = (
            group.variables[f"{name}_{suffix}"] for suffix in ("kind", "shape", "multiple")
        )
        self._forms = group.variables[f"{name}_form"].values
        is_complex = self._multiples.shape[3] > self.kind.shape[2]
        self.dtype = np.dtype(np.complex64 if is_complex else np.float32)

    def __call__(self, key: tuple[Any, ...]) -> Array:
        """The values at a number, a slice or a list along each axis."""
        axes = [np.arange(size)[index] for size, index in zip(self.kind.shape, key, strict=True)]
        degrees, t, sigma, r = map(np.atleast_1d, axes)
        values = np.zeros((degrees.size, t.size, sigma.size, r.size), self.dtype)
        for own, i in zip(values, degrees.tolist() if values.size else (), strict=False):
            (count, is_mirrored), (_, orders, bins, _) = self._forms[i], self.kind.shape
            kind = _picked(self.kind, i, t, sigma)[..., r]
            used = (kind == _NUMBER).any(axis=(1, 2))
            image = (t < orders // 2) & bool(is_mirrored)
            if (direct := used & ~image).any():
                own[direct] = self._profiles(i, count, t[direct], sigma, r)
            if (image := used & image).any():
                found = self._profiles(i, count, orders - 1 - t[image], bins - 1 - sigma, r)
                own[image] = _mirrored(found, t[image] - orders // 2)
            own[kind == _ZERO] = 0
            own[kind == _NAN] = complex(np.nan, np.nan) if self.dtype.kind == "c" else np.nan
        return values.reshape([size for axis in axes for size in axis.shape])

    def _profiles(self, i: int, count: int, t: Integer, sigma: Integer, r: Integer) -> Array:
        # Double precision gives a cell the same value, whatever is read with it.
        shapes = self._shapes[i, :count].values[:, r].astype(float)
        multiples = self._multiples[i, :count, t.min() : t.max() + 1].values
        multiples = multiples.view(self.dtype)[:, t - t.min()].take(sigma, axis=2)
        parts = np.ascontiguousarray(multiples).view(np.float32).reshape(count, -1).astype(float)
        found = (shapes.T @ parts).astype(np.float32).view(self.dtype)
        return found.T.reshape(t.size, sigma.size, r.size)


def _picked(variable: xr.Variable, i: int, t: Integer, sigma: Integer) -> Array:
    box = variable[i, t.min() : t.max() + 1, sigma.min() : sigma.max() + 1].values
    return box[t - t.min()][:, sigma - sigma.min()]
