"""Results as plain NetCDF-4, written whole or in pieces and read lazily."""

import math
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint, CachingFileManager, NetCDF4DataStore

from helioinv import __version__
from helioinv.arrays import Array
from helioinv.errors import InputError, OutputError
from helioinv.io.files import as_path, atomic_path
from helioinv.io.packing import GROUP, Packed, is_worth_packing, write_packed
from helioinv.pairs import with_named_links

FORMAT_VERSION = 2
CONVENTIONS = (
    "Orthonormal Y_l^m with the Condon-Shortley phase; time dependence exp(-i sigma time) from "
    "the first sample; sigma in the tracked frame; flow = u Y r^ + v grad_1 Y - w r^ x grad_1 Y; "
    "a complex X is stored as X_real and X_imag; its variance is the expected squared modulus"
)
_PARTS = ("_real", "_imag")
_CHUNK_VALUES = 16_384
_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf5")  # NetCDF-4 is HDF5


@contextmanager
def _as_os_error() -> Iterator[None]:
    """netCDF4 reports a full disk as a RuntimeError."""
    try:
        yield
    except RuntimeError as error:
        raise OSError(str(error)) from error


def _stored_parts(name: str, variable: xr.Variable) -> Iterator[tuple[str, Array]]:
    values = variable.values
    if values.dtype.kind == "c":
        yield name + _PARTS[0], values.real
        yield name + _PARTS[1], values.imag
    elif values.dtype.kind == "b":
        yield name, values.astype(np.int8)
    else:
        yield name, values.astype(object) if values.dtype.kind == "U" else values


def _storable(attrs: dict[Any, Any]) -> dict[str, Any]:
    """NetCDF's attributes are numbers, rows of numbers and text."""

    def stored(value: Any) -> Any:
        with suppress(ValueError):
            if np.ndim(value) < 2 and (kind := np.asarray(value).dtype.kind) in "biuf":
                return np.asarray(value, np.int8) if kind == "b" else value
        return str(value)

    return {str(name): stored(value) for name, value in attrs.items() if name != "_FillValue"}


def _chunks(dims: tuple[str, ...], shape: tuple[int, ...], growing: str | None) -> list[int]:
    """Chunks that never span two s, so that unmeasured cells take no room on disk.

    The inversion reads all pairs at a few t, so a chunk of cells holds many pairs and few t.
    """
    if len(dims) == 1:
        return [1024]
    single = {"s", "mixing_s", "mixing_field", None if growing in ("pair", "link") else growing}
    last = "t" if growing == "pair" and "sigma" in dims else None
    sizes: dict[int, int] = {}
    for axis in sorted(range(len(dims)), key=lambda axis: (dims[axis] == last, -axis)):
        room = _CHUNK_VALUES // math.prod(sizes.values()) // (8 if dims[axis] == last else 1)
        sizes[axis] = 1 if dims[axis] in single else max(1, min(shape[axis], room))
    return [sizes[axis] for axis in range(len(dims))]


def _is_repetitive(values: Array) -> bool:
    """Whether much of a large array is zero, NaN or the same as before, which compresses away."""
    if values.dtype == object or values.size < _CHUNK_VALUES // 2:
        return False
    places = np.random.default_rng(0).integers(1, values.size, 1000)
    here, before = (values[np.unravel_index(places - i, values.shape)] for i in (0, 1))
    return bool(np.mean((here == before) | (here != here)) > 0.3)


class ResultWriter:
    """Adds datasets to an open result; made by `result_writer`."""

    def __init__(self, file: netCDF4.Dataset) -> None:
        self._file = file
        self._lengths: dict[str, int] = {}

    def add(self, dataset: xr.Dataset) -> None:
        """Write the attributes, and the variables that the file does not have yet."""
        with _as_os_error():
            self._write(dataset, None, 0)

    def append(self, piece: xr.Dataset, dim: str) -> None:
        """Extend the file along ``dim``. Other variables come from the first piece."""
        start = self._lengths.get(dim, 0)
        with _as_os_error():
            self._write(piece, dim, start)
        self._lengths[dim] = start + piece.sizes[dim]

    def dataset(self) -> xr.Dataset:
        """What has been written so far, read when it is used."""
        return _joined(partial(NetCDF4DataStore, self._file))

    def _write(self, dataset: xr.Dataset, growing: str | None, start: int) -> None:
        file = self._file
        file.setncatts(
            {k: v for k, v in _storable(dataset.attrs).items() if k not in file.ncattrs()}
        )
        for dim, size in dataset.sizes.items():
            if dim not in file.dimensions:
                file.createDimension(str(dim), None if dim == growing else size)
        for key, variable in dataset.variables.items():
            dims = tuple(map(str, variable.dims))
            if growing in ("s", None) and is_worth_packing(variable, dataset):
                write_packed(file, str(key), variable, start, _storable(variable.attrs))
                continue
            for name, values in _stored_parts(str(key), variable):
                new = name not in file.variables
                if new:
                    self._create(name, values, dims, growing).setncatts(_storable(variable.attrs))
                if growing in dims:
                    _write_piece(file[name], values, dims.index(growing), start)
                elif new and values.size:
                    file[name][...] = values
        labels = {str(name) for name in dataset.coords if name not in dataset.dims}
        if labels:
            known = getattr(file, "coordinates", "").split()
            file.setncattr("coordinates", " ".join(sorted(labels.union(known))))

    def _create(self, name: str, values: Array, dims: tuple[str, ...], growing: str | None) -> Any:
        compressed = (dims[:1] in (("pair",), ("link",)) and "t" in dims) or _is_repetitive(values)
        chunked = compressed or growing in dims
        variable = self._file.createVariable(
            name,
            str if values.dtype == object else values.dtype,
            dims,
            fill_value=np.nan if values.dtype.kind == "f" and dims != (name,) else None,
            chunksizes=_chunks(dims, values.shape, growing) if chunked else None,
            compression="zlib" if compressed else None,
            complevel=1,
        )
        variable.set_auto_maskandscale(False)
        if chunked:
            variable.set_var_chunk_cache(size=2**20)  # the default is tens of MB a variable
        return variable


def _write_piece(target: Any, values: Array, axis: int, start: int) -> None:
    where = [slice(None)] * values.ndim
    where[axis] = slice(start, start + values.shape[axis])
    dims = target.dimensions
    if values.dtype.kind != "f" or not {"s", "t"} <= set(dims) or values.size < _CHUNK_VALUES:
        target[tuple(where)] = values
        return
    # Only |t| <= s holds numbers; what is not written reads as NaN.
    s_axis, t_axis = dims.index("s"), dims.index("t")
    others = tuple(i for i in range(values.ndim) if i not in (s_axis, t_axis))
    filled = np.logical_not(np.isnan(values).all(axis=others))
    for s, row in enumerate(filled if s_axis < t_axis else filled.T):
        used = np.flatnonzero(row) if row.any() else [0]
        source = [slice(None)] * values.ndim
        source[s_axis] = slice(s, s + 1)
        where[t_axis] = source[t_axis] = slice(used[0], used[-1] + 1)
        offset = start if s_axis == axis else 0
        where[s_axis] = slice(offset + s, offset + s + 1)
        target[tuple(where)] = values[tuple(source)]


def _header(kind: str) -> dict[str, Any]:
    return {
        "kind": kind,
        "format_version": FORMAT_VERSION,
        "helioinv_version": __version__,
        "conventions": CONVENTIONS,
    }


def stamp(dataset: xr.Dataset, kind: str) -> xr.Dataset:
    """A result in memory, with the attributes that its file would have."""
    return dataset.assign_attrs(_header(kind))


@contextmanager
def result_writer(path: Path, kind: str) -> Iterator[ResultWriter]:
    """Write a result in pieces. The file gets its name only when it is whole."""
    if (suffix := Path(path).suffix.lower())[1:2].isalpha() and suffix not in _SUFFIXES:
        raise OutputError(f"{path}: a result is written as NetCDF, not as {suffix}; end it in .nc")
    with atomic_path(Path(path)) as unfinished:
        try:
            file = netCDF4.Dataset(unfinished, "w", format="NETCDF4")
        except PermissionError as error:
            if not unfinished.exists():
                raise
            raise OutputError(
                f"{path}: its file system has no locks, and netCDF4 was imported before helioinv; "
                "set HDF5_USE_FILE_LOCKING=FALSE in the environment"
            ) from error
        try:
            file.setncatts(_header(kind))
            yield ResultWriter(file)
        except BaseException:
            with suppress(RuntimeError, OSError):
                file.close()
            raise
        with _as_os_error():
            file.close()


def write_result(path: Path, dataset: xr.Dataset, kind: str) -> None:
    """Write a whole result."""
    with result_writer(path, kind) as out:
        out.add(dataset)


class _Lazy(BackendArray):
    """An array that ``read`` makes when it is used, from an index along each axis."""

    def __init__(self, read: Callable[[Any], Array], shape: tuple[int, ...], dtype: Any) -> None:
        self._read, self.shape, self.dtype = read, shape, dtype

    def __getitem__(self, key: Any) -> Array:
        box = key.tuple
        within: Any = ...
        if type(key).__name__ == "VectorizedIndexer":  # read a box, and pick the points from it
            box = tuple(np.unique(index) for index in key.tuple)
            within = tuple(map(np.searchsorted, box, key.tuple))
        return np.asarray(self._read(box)[within])


def _as_complex(real: xr.Variable, imag: xr.Variable, box: Any) -> Array:
    values = np.array(real[box].values, np.result_type(real.dtype, np.complex64))
    values.imag = imag[box].values
    return values


def _identity(path: str) -> tuple[int, ...]:
    status = Path(path).stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _open_unchanged(path: str, identity: tuple[int, ...], mode: str) -> Any:
    """xarray shares open files by their opener's arguments, and opens them again at will. So the
    identity is one of those: a new file never gives an old one's numbers, nor the reverse."""
    if not Path(path).is_file() or _identity(path) != identity:
        raise InputError(
            f"{path}: was replaced or deleted after this dataset was opened; load it again, and "
            "call .load() on a dataset that is to outlive its file"
        )
    file = netCDF4.Dataset(path)
    for group in (file, *file.groups.values()):
        for variable in group.variables.values():
            variable.set_var_chunk_cache(size=2**22)  # the default would add up to a gigabyte
    return file


def _joined(store: Callable[..., NetCDF4DataStore]) -> xr.Dataset:
    """With the parts of complex variables joined, packed ones unpacked, and links given the labels
    of their pairs. That is all the difference between the versions of the format."""
    plain: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    stored, joined = xr.open_dataset(store(), cache=False, **plain), {}
    for key in stored.data_vars:
        name = str(key).removesuffix(_PARTS[0])
        if name != key and name + _PARTS[1] in stored:
            real, imag = (stored.variables[name + part] for part in _PARTS)
            dtype = np.result_type(real.dtype, np.complex64)
            lazy = _Lazy(partial(_as_complex, real, imag), real.shape, dtype)
            joined[name] = xr.Variable(real.dims, lazy, real.attrs)
    dataset = stored.drop_vars([name + part for name in joined for part in _PARTS])
    if names := str(dataset.attrs.pop(GROUP, "")).split():
        group = xr.open_dataset(store(group=GROUP), cache=False, decode_cf=False)
        for name in names:
            kind = (packed := Packed(group, name)).kind
            joined[name] = xr.Variable(
                kind.dims, _Lazy(packed, kind.shape, packed.dtype), kind.attrs
            )
    # There is nothing to decode, but decoding defers every selection until it is used.
    return with_named_links(dataset.assign(xr.decode_cf(xr.Dataset(joined), **plain).variables))


class _Results(BackendEntrypoint):
    def open_dataset(
        self, path: Any, *, drop_variables: Any = None, temporary: bool = False
    ) -> xr.Dataset:
        file = CachingFileManager(_open_unchanged, path, _identity(path), mode="r")
        if temporary:
            weakref.finalize(file, Path(path).unlink, missing_ok=True)
        dataset = _joined(partial(NetCDF4DataStore, file, mode="r"))
        dataset.set_close(file.close)
        return dataset


def open_result(path: Path, *, temporary: bool = False) -> xr.Dataset:
    """`load` without its checks. A ``temporary`` file is deleted once nothing reads from it."""
    return xr.open_dataset(str(path.absolute()), engine=_Results, temporary=temporary)


def _refusal(attrs: dict[Any, Any], kind: str | None) -> str | None:
    if "format_version" not in attrs or "kind" not in attrs:
        return "is NetCDF but no helioinv result; open it with xarray"
    if int(attrs["format_version"]) > FORMAT_VERSION:
        return (
            f"has format version {attrs['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade helioinv"
        )
    if kind is not None and attrs["kind"] != kind:
        return f"holds {attrs['kind']}, not {kind}; give the file of that stage"
    return None


def load(path: str | PathLike[str], kind: str | None = None) -> xr.Dataset:
    """Open any helioinv result, with its complex variables restored.

    Parameters
    ----------
    path : path
        A NetCDF file that helioinv wrote, in this release or in any earlier one.
    kind : str, optional
        If given, a file whose ``kind`` attribute differs is refused.

    Returns
    -------
    xarray.Dataset
        Values are read when they are used, so the file may be larger than memory.
        Close it, or use it in a ``with`` block.
    """
    path = as_path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file; check the path, or run the stage that writes it")
    try:
        stored = open_result(path)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path}: is cut short or is no NetCDF file; run the stage that writes it again"
        ) from error
    if refusal := _refusal(stored.attrs, kind):
        stored.close()
        raise InputError(f"{path}: {refusal}")
    return stored
