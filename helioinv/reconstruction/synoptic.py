"""Synoptic maps: each Carrington longitude as it passed before the observer, equation (46)."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from helioinv.arrays import Complex, Integer, Real, turns
from helioinv.errors import InputError
from helioinv.harmonics import round_shape
from helioinv.instrument.orbit import Frame, carrington_rotation, iso_date
from helioinv.inversion.cells import provenance, surface_layer
from helioinv.inversion.regridding import radial_map
from helioinv.inversion.solution import about
from helioinv.kernels.kinds import KINDS
from helioinv.mixing.passes import LEAST_SEEN, MERIDIANS, Passes
from helioinv.mixing.slow import Solver
from helioinv.pieces import Collector
from helioinv.reconstruction.fields import DERIVATIVES, MAPS, axes_of
from helioinv.reconstruction.grid import FieldGrid
from helioinv.reconstruction.map_errors import mostly_resolved
from helioinv.reconstruction.synthesis import harmonic_parts
from helioinv.units import SOLAR_RADIUS

#: For w, v and c: the one map that holds all of that field.
SCALARS = {"w": "vorticity_r", "v": "horizontal_divergence", "c": "delta_ln_c"}
LEAST_HELD = (
    0.6  # of what the best latitude holds of a point's peak, for another to count as mapped
)
_SOURCE_LATITUDES = np.array([0.0, 20, 40, 60])
_OMITTED = "the steady axisymmetric part, and the latitudes about the poles where _held is low"
# For each map and component: which of `harmonic_parts`, its factor, and its power of s (s + 1).
_PATTERNS: dict[str, dict[str, tuple[int, complex, int]]] = {
    "u_r": {"v": (0, 1, 1)},
    "u_theta": {"v": (1, 1, 0), "w": (2, 1j, 0)},
    "u_phi": {"v": (2, 1j, 0), "w": (1, -1, 0)},
    "delta_ln_c": {"c": (0, 1, 0)},
    "vorticity_r": {"w": (0, 1, 1)},
    "horizontal_divergence": {"v": (0, -1, 1)},
}


def synoptic_pieces(
    solution: xr.Dataset,
    grid: FieldGrid,
    *,
    fields: Collection[str] | None = None,
    average: bool = False,
    partial: bool = False,
    smoothing: float = 0.0,
    rotations: Collection[int] = (),
    warn: Callable[[str], object] = lambda message: None,
) -> Iterator[xr.Dataset]:
    """The maps of a solution or a truth, one rotation at a time. See `helioinv.synoptic_maps`.

    ``rotations`` replace the usual ones.
    """
    maps = _Maps(solution, grid, fields, smoothing)
    frame, shared = maps.passes.frame, maps.description(solution)
    shared.attrs |= {"average": int(average), "smoothing_degrees": smoothing}
    if not (average or maps.passes.parts_rotations):
        warn(
            "sigma_max is too low to tell the rotations apart, so each synoptic map holds its "
            "neighbours too; measure up to 0.5 uHz or more, or take their average"
        )
    apparent = None
    if "surface_apparent" in solution and "c" in maps.names:
        layer, top = surface_layer(solution, "surface_apparent"), replace(grid, r=np.ones(1))
        apparent = _Maps(layer, top, None, smoothing, noise_of=maps.passes)
    for number in rotations or rotations_of(frame, average, partial):
        ends = np.array([0, frame.duration]) if average else frame.passage(number + np.arange(2.0))
        days = frame.passage(number + 1 - (grid.longitude % 360) / 360)
        piece = shared.assign(maps.of(number, days, average))
        for key, shift in apparent.of(number, days, average).items() if apparent else ():
            error = key.removeprefix("delta_ln_c")
            title = "standard error of " * bool(error) + "apparent shift of frequency"
            piece[f"apparent_shift{error}"] = shift.isel(r=0)
            piece[f"apparent_shift{error}"].attrs = about(title, "uHz")
        first, last = iso_date(frame.start_day + ends)
        time = 0 * days + frame.duration / 2 if average else days
        yield piece.assign_coords(
            rotation=("rotation", [number], about("Carrington rotation", "1")),
            date_start=("rotation", [first], about("start of the map, in TAI", "1")),
            date_end=("rotation", [last], about("end of the map, in TAI", "1")),
            time=(("rotation", "longitude"), time[None], about("time from the first sample", "d")),
        )


def synoptic(cells: xr.Dataset, grid: FieldGrid, **chosen: Any) -> xr.Dataset:
    """`synoptic_pieces`, in memory."""
    out = Collector()
    for piece in synoptic_pieces(cells, grid, **chosen):
        out.append(piece, "rotation")
    return out.dataset()


def rotations_of(frame: Frame, average: bool, partial: bool) -> list[int]:
    """The one in the middle; or the whole ones, if there are any; or all that are touched."""
    first, last = carrington_rotation(frame.start_day + np.array([0, frame.duration]))
    if average:
        return [int((first + last) / 2)]
    whole = range(int(np.ceil(first)), int(last))
    return list(whole if whole and not partial else range(int(first), int(last) + 1))


class _Maps:
    """Undoes the mixing within each t once, and then gives the maps of any rotation."""

    def __init__(
        self,
        solution: xr.Dataset,
        grid: FieldGrid,
        fields: Collection[str] | None,
        smoothing: float,
        noise_of: Passes | None = None,
    ) -> None:
        self.grid, self.radial = grid, radial_map(solution["r"].values, grid.r)
        self.passes = passes = Passes(
            solution,
            self.radial.value,
            radial="u" in solution and (fields is None or "poloidal" in fields),
            noise_of=noise_of,
        )
        cells = passes.mixing.cells
        self._names = np.array([x.components[-1].name for x in passes.mixing.kinds])[cells.field]
        measured = self._names[passes.error.any(axis=1)].tolist()
        present = {k: x for k, kind in KINDS.items() if (x := kind.components[-1].name) in measured}
        if absent := [field for field in fields or () if field not in present]:
            raise InputError(
                f"the solution holds no {absent[0]}; invert for it, or choose among {[*present]}"
            )
        self.names = [x for field, x in present.items() if field in (fields or present)]
        self._smooth = round_shape(cells.s, smoothing)
        self._parts = harmonic_parts(cells.s, cells.t, grid.latitude).astype(np.float32)
        # Each map's layers, and its factor in each of them.
        count, metres = grid.r.size, grid.r * solution.attrs.get("radius_m", SOLAR_RADIUS)
        self._layers = {
            key: (np.arange(count) + count * (key == "u_r"), metres ** -float(key in DERIVATIVES))
            for key, sources in _PATTERNS.items()
            if {*sources} & {*self.names} and (key != "u_r" or len(passes.depths) > count)
        }
        shape = len(passes.depths), grid.latitude.size, cells.t.max() + 1
        self._variance = {key: np.zeros(shape, np.float32) for key in self._layers}
        self._held = {name: np.zeros((count, grid.latitude.size)) for name in self.names}
        shape_of_spread = count, _SOURCE_LATITUDES.size, *shape[1:]
        self._spread = {name: np.zeros(shape_of_spread, np.complex64) for name in self.names}
        for layer, depths in enumerate(passes.depths):
            error = passes.error[:, layer]
            for rows, _, matrix, inverse, own in Solver(passes.mixing.at(depths), error).blocks:
                t, solve = cells.t[rows[0]], inverse * self._smooth[rows, None]
                if t and layer < count:
                    self._add_response(layer, rows, solve @ matrix[:, own])
                solve = solve * passes.gain[rows, layer, None]
                passes.values[rows, :, layer] = solve @ passes.values[rows, :, layer]
                solve = solve * error[rows]
                covariance = solve @ passes.noise[t][np.ix_(own, own)] @ solve.conj().T
                covariance = covariance.astype(np.complex64)
                for key, variance in self._variance.items():
                    pattern = self._pattern(key, rows)
                    squares = (pattern.conj() * (covariance.T @ pattern)).sum(axis=0).real
                    variance[layer, :, t] = squares * (2 if t else 1)

    def _pattern(self, key: str, rows: Integer) -> Complex:
        """Over (row, latitude): one map of a unit coefficient in each cell, at longitude 0."""
        pattern = np.zeros((rows.size, self.grid.latitude.size), np.complex64)
        s = self.passes.mixing.cells.s[rows, None]
        for name, (part, factor, power) in _PATTERNS[key].items():
            if name in self.names:
                own = self._names[rows, None] == name
                pattern += own * factor * (s * (s + 1)) ** power * self._parts[part, rows]
        return pattern

    def _add_response(self, layer: int, rows: Integer, response: Complex) -> None:
        """What one order t > 0 gives to the image of a steady point, in each of `SCALARS`."""
        cells = self.passes.mixing.cells
        for name in self.names:
            own = self._names[rows] == name
            s, t, y = cells.s[rows[own]], cells.t[rows[0]], self._parts[0, rows[own]]
            size = (s * (s + 1.0)) ** _PATTERNS[SCALARS[name]][name][2]
            images = 2 * y.T @ (response[np.ix_(own, own)] * size[:, None] / size)
            points = harmonic_parts(s, t, _SOURCE_LATITUDES)[0]
            self._spread[name][layer, ..., t] = (images @ points).T
            self._held[name][layer] += (images * y.T).sum(axis=1).real

    def of(self, rotation: int, days: Real, average: bool) -> dict[str, xr.Variable]:
        """The maps and their errors. ``days`` are those on which the longitudes pass."""
        passes, cells, longitude = self.passes, self.passes.mixing.cells, self.grid.longitude
        meridians = passes.frame.passage(rotation + np.linspace(0, 1, MERIDIANS + 1))
        shares = np.array([np.interp(days, meridians, x) for x in np.eye(MERIDIANS + 1)])
        filters = {t: passes.filter(t, meridians, average=average) for t in passes.orders}
        seen = np.median([x.seen for t, x in filters.items() if t] or [0 * meridians], 0) @ shares
        observed = (seen > LEAST_SEEN) & (average | ((days >= 0) & (days <= passes.frame.duration)))
        seen = np.where(observed, seen, np.nan)
        rows = {t: np.flatnonzero(cells.t == t) for t in filters}
        values = {
            t: np.tensordot(x.weights, passes.values[rows[t]], (1, 1)) for t, x in filters.items()
        }
        orders = np.array(passes.orders, int)[:, None]
        waves = np.where(orders > 0, 2, 1) * turns(orders * longitude / 360) * shares[:, None]
        waves = np.ascontiguousarray(waves.swapaxes(0, 1), np.complex64)
        growth = np.array([x.variance @ shares for x in filters.values()])
        maps, dims = {}, ("rotation", "r", "latitude", "longitude")
        for key, (layers, factor) in self._layers.items():
            size = len(layers), self.grid.latitude.size, len(values), len(shares)
            amplitudes = np.empty(size, np.complex64)
            for i, (t, x) in enumerate(values.items()):
                own = x[..., layers].mT @ self._pattern(key, rows[t])
                amplitudes[:, :, i] = np.moveaxis(own, 0, -1)
            scale = np.where(self.radial.inside, factor, np.nan)[:, None, None] / seen
            title, units, sources = (MAPS | DERIVATIVES)[key]
            built = ["u"] if key == "u_r" else [x for x in sources if x in self.names]
            attrs = about(title, units) | {"built_from": " ".join(built)}
            if len(built) < len(sources):
                attrs["long_name"] += " (in part)"
            found = np.tensordot(amplitudes, waves).real * scale
            maps[key] = xr.Variable(dims, found[None].astype(np.float32), attrs)
            if not passes.is_truth:
                error = np.sqrt(self._variance[key][layers][..., orders[:, 0]] @ growth) * scale
                attrs = about(f"standard error of the {title}", units)
                maps[f"{key}_error"] = xr.Variable(dims, error[None].astype(np.float32), attrs)
        return maps

    def description(self, solution: xr.Dataset) -> xr.Dataset:
        """All that is the same for every rotation: the grid, the resolution and the limits."""
        grid, cells = self.grid, self.passes.mixing.cells
        result = xr.Dataset(coords=axes_of(grid), attrs=provenance(solution))
        result["longitude"].attrs["long_name"] = "Carrington longitude"
        fields = [k for k, kind in KINDS.items() if kind.components[-1].name in self.names]
        result.attrs |= {"frame": "Carrington", "fields": " ".join(fields), "omitted": _OMITTED}
        offsets = np.linspace(-180, 180, 2 * (grid.longitude.size // 2) + 1)
        waves = turns(np.outer(np.arange(cells.t.max() + 1), offsets / 360))
        result = result.assign_coords(
            source_latitude=("source_latitude", _SOURCE_LATITUDES, about("of a point", "degrees")),
            offset=("offset", offsets, about("longitude from that point", "degrees")),
        )
        for name in self.names:
            own = (self._names == name) & self.passes.error.any(axis=1)
            degrees, first = np.unique(cells.s[own], return_index=True)
            weights = self._smooth[own][first] * (2 * degrees + 1)
            for part in ("u", "v") if name == "v" and "u_r" in self._layers else (name,):
                resolved = mostly_resolved(solution, part, degrees.tolist(), grid.r)
                title = about(f"1 where the data resolve {part}", "1")
                result[f"{part}_resolved"] = "r", resolved.astype(np.int8), title
                if (key := f"{part}_averaging_kernel") in solution:
                    kernels = np.nan_to_num(solution[key].sel(s=degrees).values)
                    mean = self.radial.value @ np.tensordot(weights / weights.sum(), kernels, 1)
                    result[key] = ("r", "r_kernel"), mean, solution[key].attrs
                    result["r_kernel"] = solution["r_kernel"]
            # A map of the whole Sun would have every order of every degree up to the greatest.
            zonal = (self._names == name) & (cells.t == 0) & (cells.s > 0)
            peak = self._smooth[zonal] @ (2 * cells.s[zonal] + 1) / (4 * np.pi)
            title = about(f"share of a steady point's peak in {SCALARS[name]}", "1")
            result[f"{name}_held"] = ("r", "latitude"), self._held[name] / peak, title
            result[f"{name}_point_spread"] = (
                ("r", "source_latitude", "latitude", "offset"),
                (self._spread[name] @ waves).real.copy(),
                about(f"{SCALARS[name]} of a steady point of unit integral", "1/sr"),
            )
        return result
