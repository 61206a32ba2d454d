"""Fields as a time series that ParaView opens: VTK's XML structured grids and their index."""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from helioinv.arrays import Array, Real
from helioinv.errors import InputError
from helioinv.io.files import atomic_path
from helioinv.progress import Progress, silent

SPACE = ("r", "latitude", "longitude")
VECTORS = {
    "velocity": ("u_r", "u_theta", "u_phi"),
    "vorticity": ("vorticity_r", "vorticity_theta", "vorticity_phi"),
}


def write_vtk(folder: Path, fields: xr.Dataset, *, progress: Progress = silent) -> Path:
    """Write one ``.vts`` file for each time, and ``fields.pvd``, which lists them.

    Points are Cartesian, in solar radii, with z along the rotation axis and x at longitude 0.
    Every variable on the grid is written under its own name, and velocity and vorticity as
    Cartesian vectors too. A variable that was not measured at all is left out. One time is held
    in memory, and the index comes last, so that it never lists a file that is not whole.

    Returns
    -------
    The path of ``fields.pvd``.
    """
    if not {"time", *SPACE} <= set(fields.dims):
        raise InputError("the dataset is not over (time, r, latitude, longitude); give fields.nc")
    index = Path(folder) / "fields.pvd"
    times = fields["time"].values
    entries = []
    for i in progress(range(times.size), "Writing VTK", times.size):
        path = index.with_name(f"fields_{i:05d}.vts")
        _write_snapshot(path, fields.isel(time=i))
        entries.append(f'<DataSet timestep="{float(times[i])!r}" file="{path.name}"/>')
    with atomic_path(index) as partial:
        partial.write_text(
            '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n<Collection>\n'
            + "\n".join(entries)
            + "\n</Collection>\n</VTKFile>\n",
            encoding="ascii",
        )
    return index


def _write_snapshot(path: Path, snapshot: xr.Dataset) -> None:
    longitude = snapshot["longitude"].values
    columns = np.arange(longitude.size)
    # Repeating the first meridian closes the sphere, which would otherwise show a slit.
    if longitude.size > 2 and np.allclose(np.diff(longitude), 360 / longitude.size):
        columns = np.append(columns, 0)
    shape = (snapshot.sizes["r"], snapshot.sizes["latitude"], columns.size)
    extent = " ".join(f"0 {size - 1}" for size in reversed(shape))
    scalars = [
        str(name)
        for name, variable in snapshot.data_vars.items()
        if variable.dims
        and set(variable.dims) <= set(SPACE)
        and variable.attrs.get("measured", 1)
        and not variable.isnull().all()
        and str(name).isidentifier()
    ]
    vectors = [name for name, parts in VECTORS.items() if set(parts) & set(scalars)]
    vectors = [name for name in vectors if set(VECTORS[name]) <= set(snapshot.data_vars)]

    def on_grid(name: str) -> Array:
        variable = snapshot[name].variable
        full = variable.set_dims({dim: snapshot.sizes[dim] for dim in SPACE})
        return full.transpose(*SPACE).values[..., columns]

    def arrays() -> Iterator[Array]:
        angles = np.radians(snapshot["latitude"].values), np.radians(longitude[columns])
        for name in scalars:
            yield on_grid(name)
        for name in vectors:
            yield _cartesian([on_grid(part) for part in VECTORS[name]], *angles)
        yield _cartesian([on_grid("r"), np.zeros(shape), np.zeros(shape)], *angles)

    tags, offset = [], 0
    sizes = [(name, 1) for name in scalars] + [(name, 3) for name in [*vectors, "points"]]
    for name, components in sizes:
        tags.append(
            f'<DataArray type="Float32" Name="{name}" NumberOfComponents="{components}" '
            f'format="appended" offset="{offset}"/>\n'
        )
        offset += 8 + 4 * components * int(np.prod(shape))
    active = f' Vectors="{vectors[0]}"' if vectors else ""
    header = (
        '<?xml version="1.0"?>\n<VTKFile type="StructuredGrid" version="1.0" '
        'byte_order="LittleEndian" header_type="UInt64">\n'
        f'<StructuredGrid WholeExtent="{extent}">\n<Piece Extent="{extent}">\n'
        f"<PointData{active}>\n{''.join(tags[:-1])}</PointData>\n<Points>\n{tags[-1]}</Points>\n"
        '</Piece>\n</StructuredGrid>\n<AppendedData encoding="raw">\n_'
    )
    with atomic_path(path) as partial, partial.open("wb") as stream:
        stream.write(header.encode())
        for array in arrays():
            data = np.ascontiguousarray(array, "<f4")
            stream.write(struct.pack("<Q", data.nbytes))
            stream.write(data.data)
        stream.write(b"\n</AppendedData>\n</VTKFile>\n")


def _cartesian(vector: list[Array], latitude: Real, longitude: Real) -> Real:
    """(r, latitude, longitude, 3) from the upward, southward and prograde components."""
    up, south, east = vector
    sine, cosine = np.sin(latitude)[:, None], np.cos(latitude)[:, None]
    outward = up * cosine + south * sine  # from the axis
    x = outward * np.cos(longitude) - east * np.sin(longitude)
    y = outward * np.sin(longitude) + east * np.cos(longitude)
    return np.stack([x, y, up * sine - south * cosine], axis=-1)
