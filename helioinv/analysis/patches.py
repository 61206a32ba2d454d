"""Round structures in space, found by a matched filter: equations (47) and (48)."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import xarray as xr
from scipy.special import chdtrc, erfc

from helioinv.analysis.detection import FALSE_ALARM, peak_depth
from helioinv.arrays import Complex, Real, turns
from helioinv.harmonics import round_peak, round_shape
from helioinv.instrument.orbit import ROTATION_DAYS, carrington_rotation
from helioinv.inversion.cells import error_correlation, surface_layer
from helioinv.mixing.operator import MODEL_ERROR
from helioinv.mixing.passes import LEAST_SEEN, MERIDIANS, Passes
from helioinv.reconstruction.map_errors import mostly_resolved
from helioinv.reconstruction.synthesis import harmonic_parts

SURFACE = "surface"  # the field of a patch in the apparent shift
MOST_PATCHES = 12
LATITUDE = 70.0  # degrees: the search ends here
GREATEST_S = 50
_DEPTHS = 12
_REFITS = 6  # for each new patch
_WIDEST = 70.0  # degrees
_STEADY = 0.01  # the least chance of its passages' scatter for which a patch is called steady


@dataclass(frozen=True)
class Patch:
    """A Gaussian in δ ln c, the apparent shift, the stream function or the flow's potential.

    Attributes
    ----------
    latitude, longitude, size : degrees; Carrington's longitude, and the full width at half maximum.
    day : of its passage, from the first sample; None if it is there in all.
    amplitude, error : its peak, or the greatest speed about it, at ``r``. A positive flow turns
        anticlockwise as seen from above, or diverges.
    clarity, false_alarm : its amplitude over the error where that is greatest, and an upper bound
        on the chance of so clear a patch anywhere in pure noise.
    """

    field: str
    latitude: float
    longitude: float
    size: float
    day: float | None
    clarity: float
    r: float = np.nan
    resolved: bool = False
    amplitude: float = np.nan
    error: float = np.nan
    false_alarm: float = np.nan


def search_patches(solution: xr.Dataset, false_alarm: float = FALSE_ALARM) -> list[Patch]:
    """The clearest patch is fitted and subtracted with its ghosts, and so on, while any stands out.

    Each new one may have misled the fits of those before, so they are fitted again in turn.
    No patch is quite round, so what is left of them adds to the noise of the next.
    """
    if solution["s"].min() >= GREATEST_S:
        return []
    solution = large_scales(solution)
    searches = [_Search(solution)]
    if "surface_apparent" in solution:
        searches.append(_Search(surface_layer(solution, "surface_apparent"), searches[0].passes))
    area = np.sum([search.area for search in searches], axis=0)
    found: list[Patch] = []
    while area.any() and len(found) < MOST_PATCHES:
        best = [search.clearest(found) for search in searches]
        (u, patch), search = max(zip(best, searches, strict=True), key=lambda x: x[0][0])
        chance = area @ [erfc(u / np.sqrt(2)), 2 * u * np.exp(-(u**2) / 2) / (2 * np.pi) ** 1.5]
        if patch is None or chance >= false_alarm:
            break
        search.add(replace(patch, false_alarm=float(chance)))
        found = sorted((x for one in searches for x, _ in one.found), key=lambda x: -x.clarity)
    # The apparent shift holds the sound speed too, and says no more where that itself is seen.
    beneath = [patch for patch in found if patch.field == "sound_speed"]
    return [x for x in found if x.field != SURFACE or not any(_overlap(x, y) for y in beneath)]


def large_scales(solution: xr.Dataset) -> xr.Dataset:
    """Up to `GREATEST_S`. What is finer lives for days, and so not through a passage."""
    return solution.sel(s=slice(GREATEST_S), t=slice(-GREATEST_S, GREATEST_S))


def _overlap(one: Patch, other: Patch) -> bool:
    across = ((one.longitude - other.longitude + 180) % 360 - 180) * np.cos(
        np.radians(one.latitude)
    )
    together = one.day is None or other.day is None or abs(one.day - other.day) < ROTATION_DAYS / 2
    return together and bool(np.hypot(across, one.latitude - other.latitude) < one.size / 2)


@dataclass(frozen=True)
class _View:
    """Some passages: the weighted cells over (passage, cell, layer), the growth of each t's
    variance over (t, passage), and the share of each that was seen."""

    values: Complex
    growth: Real
    seen: Real


class _Search:
    """The cells of a solution at some depths, weighted as the matched filter needs them."""

    def __init__(self, solution: xr.Dataset, beneath: Passes | None = None) -> None:
        r = solution["r"].values
        self._picked = np.unique(np.linspace(0, r.size - 1, _DEPTHS).round().astype(int))
        self._solution, self._r = solution, r[self._picked]
        self.passes = passes = Passes(solution, np.eye(r.size)[self._picked], noise_of=beneath)
        self._cells = cells = passes.mixing.cells
        self._mixings = [passes.mixing.at(depths) for depths in passes.depths]
        self._rows = {t: np.flatnonzero(cells.t == t) for t in passes.orders if t}
        # For each t, over (layer, cell, cell): M^H N^-2; that times M; and its covariance.
        self._weights, self._fisher, self._noise = {}, {}, {}
        for t, rows in self._rows.items():
            error = passes.error[rows].T[:, None]
            scale = np.divide(1, error, out=np.zeros_like(error), where=error > 0)
            matrix = np.array([x.within(t)[2][:, : rows.size] for x in self._mixings])
            scaled = matrix.mT.conj() * scale
            self._weights[t] = scaled * scale
            self._fisher[t] = (scaled @ scaled.mT.conj()).real.astype(np.float32)
            self._noise[t] = (scaled @ passes.noise[t] @ scaled.mT.conj()).real.astype(np.float32)
        self._fields = {
            SURFACE if beneath else kind.name: own
            for i, kind in enumerate(passes.mixing.kinds)
            if (own := (cells.field == i) & (cells.t > 0) & passes.error.any(axis=1)).any()
        }
        s_max, frame = int(cells.s.max()), passes.frame
        self._step = 360 / MERIDIANS / max(4, int(0.7 * s_max))
        narrowest = min(160 / s_max, _WIDEST)
        self._sizes = np.geomspace(narrowest, _WIDEST, 1 + round(np.log2(_WIDEST / narrowest)))
        first, last = carrington_rotation(frame.start_day + np.array([0, frame.duration]))
        self._turns = np.arange(np.ceil(first * MERIDIANS), last * MERIDIANS) / MERIDIANS
        self._kinds = [True, False] if passes.parts_rotations else [True]
        self.found: list[tuple[Patch, Real]] = []  # each with its multiple in every layer
        self.area = self._area(1 + (last - first) * passes.parts_rotations)

    def _area(self, maps: float) -> Real:
        """The two factors of equation (48): the independent maps, and their resolution elements."""
        total, s = np.zeros(2), self._cells.s
        information = np.zeros(s.size)
        for t, rows in self._rows.items():
            information[rows] = self._fisher[t].diagonal(0, 1, 2).sum(axis=0)
        for (field, own), size in product(self._fields.items(), self._sizes):
            weights = own * information * round_shape(s, size) ** 2
            alike = error_correlation(self._solution, self._name(field), int(s[weights.argmax()]))
            steps = np.arccos(alike[self._picked[1:], self._picked[:-1]].clip(-1, 1))
            depths = 1 + np.minimum(2 * steps, 1).sum()
            roughness = np.average(s * (s + 1) / 2, weights=weights)
            total += maps * depths * np.array([2, 4 * np.pi * roughness])
        return total

    def _name(self, field: str) -> str:
        kind = self.passes.mixing.kinds[self._cells.field[self._fields[field]][0]]
        return kind.components[-1].name

    def _view(self, days: Real, average: bool) -> _View:
        passes = self.passes
        values = np.zeros((days.size, self._cells.s.size, self._r.size), np.complex64)
        growth, seen = np.zeros((2, len(self._rows), days.size))
        for i, (t, rows) in enumerate(self._rows.items()):
            found = passes.filter(t, days, average=average)
            cells = np.tensordot(passes.values[rows], found.weights, (1, 1)).swapaxes(0, 1)
            values[:, rows], growth[i], seen[i] = (
                (self._weights[t] @ cells).T,
                found.variance,
                found.seen,
            )
        return _View(values, growth, np.median(seen, axis=0))

    def _fit(
        self, view: _View, field: str, size: float, latitude: Real, longitude: Real
    ) -> tuple[Real, Real]:
        """The multiple of a Gaussian, and its error, over (passage, layer, latitude, longitude).

        ``longitude`` is over (passage, longitude).
        """
        own, cells, sums = self._fields[field], self._cells, []
        information: list[Real] = []
        noise: list[Real] = []
        for t, rows in self._rows.items():
            s, inside = cells.s[rows[own[rows]]], np.flatnonzero(own[rows])
            shape = round_shape(s, size)[:, None] * harmonic_parts(s, t, latitude)[0]
            shape = shape.astype(np.float32)
            sums.append(view.values[:, rows[inside]].mT @ shape)
            for matrices, products in ((self._fisher, information), (self._noise, noise)):
                products.append((matrices[t][:, inside[:, None], inside] @ shape * shape).sum(1))
        waves = turns(np.array([*self._rows])[:, None] * longitude[:, None, None] / 360)
        total = np.sum(information, axis=0)[..., None] * view.seen.clip(1e-3)[:, None, None, None]
        total += 1e-30
        error = np.sqrt(np.tensordot(view.growth, np.array(noise), (0, 0)) / 2)[..., None]
        error = np.where(view.seen[:, None, None, None] > LEAST_SEEN, error / total, np.inf)
        return (np.stack(sums, axis=-1) @ waves).real / total, error + 1e-30

    def clearest(self, before: list[Patch]) -> tuple[float, Patch | None]:
        """The clearest patch that is left, and its clarity over what those ``before`` may leave."""
        best: dict[bool, tuple[float, Patch | None]] = {}
        frame = self.passes.frame
        latitude = np.linspace(-LATITUDE, LATITUDE, 1 + round(2 * LATITUDE / self._step))
        around = np.arange(-180 / MERIDIANS + self._step / 2, 180 / MERIDIANS, self._step)
        count = frame.duration / ROTATION_DAYS
        for average in self._kinds if self._fields else ():
            meridians = self._turns[:MERIDIANS] if average else self._turns
            days, longitude = frame.passage(meridians), -360 * meridians[:, None] + around
            view, left = self._view(days, average), np.ones(days.size)
            for other in before:
                near = average or other.day is None or abs(days - other.day) < ROTATION_DAYS
                share = 1 if average == (other.day is None) else 1 / count
                left += near * share * (MODEL_ERROR * other.clarity) ** 2
            best[average] = 0.0, None
            for field, size in product(self._fields, self._sizes):
                clarity = np.abs(np.divide(*self._fit(view, field, size, latitude, longitude)))
                i, _, j, k = place = np.unravel_index(
                    (clarity / np.sqrt(left)[:, None, None, None]).argmax(), clarity.shape
                )
                if (u := clarity[place] / np.sqrt(left[i])) > best[average][0]:
                    day = None if average else days[i]
                    best[average] = u, Patch(field, latitude[j], longitude[i, k], size, day, u)
        return max(best.values(), key=lambda x: x[0], default=(0.0, None))

    def _passages(self, patch: Patch) -> Real:
        """The days on which its longitude passes: all, or the one nearest its own."""
        frame, turn = self.passes.frame, -patch.longitude / 360 % 1
        days = frame.passage(np.arange(int(self._turns[0]) - 1, self._turns[-1] + 1) + turn)
        if patch.day is not None:
            return days[[np.abs(days - patch.day).argmin()]]
        return days[(days >= 0) & (days <= frame.duration)]

    def _alone(self, patch: Patch, view: _View) -> tuple[Real, Real]:
        """`_fit` for one patch, over (passage, layer)."""
        place = np.array([patch.latitude]), np.full((view.seen.size, 1), patch.longitude)
        value, error = self._fit(view, patch.field, patch.size, *place)
        return value[..., 0, 0], error[..., 0, 0]

    def _day(self, patch: Patch) -> float | None:
        """None if it is as strong at every passage, within the noise and the error of the model;
        else the day of its clearest passage."""
        days = self._passages(replace(patch, day=None))
        value, error = self._alone(patch, self._view(days, False))
        depth = ((value / error) ** 2).sum(axis=0).argmax()
        value, error = value[:, depth], error[:, depth]
        total, pulls = np.sum(error**-2) or 1, np.abs(value / error)
        mean = value @ error**-2 / total
        scatter = np.sum((value - mean) ** 2 / (error**2 + (3 * MODEL_ERROR * mean) ** 2))
        alike = chdtrc(max(np.isfinite(error).sum() - 1, 1), scatter) > _STEADY
        if alike and abs(mean) * np.sqrt(total) >= 0.999 * pulls.max():
            return None
        return float(days[pulls.argmax()])

    def _refined(self, patch: Patch, view: _View) -> Patch:
        """At the place and the size that fit best."""
        for step in (1, 0.25):
            near = self._step * step * np.linspace(-1, 1, 9)
            latitude, longitude = (patch.latitude + near).clip(-90, 90), patch.longitude + near
            sizes = (patch.size * 1.15 ** (step * np.arange(-3, 4))).clip(self._sizes[0], _WIDEST)
            clarity = np.abs(
                [
                    np.divide(*self._fit(view, patch.field, x, latitude, longitude[None]))
                    for x in sizes
                ]
            )
            i, _, _, j, k = np.unravel_index(clarity.argmax(), clarity.shape)
            place = {"latitude": latitude[j], "longitude": longitude[k] % 360, "size": sizes[i]}
            patch = replace(patch, clarity=float(clarity.max()), **place)
        return patch

    def add(self, patch: Patch) -> None:
        """Take a new patch out of the cells, and fit those before it again."""
        if self.passes.parts_rotations:
            patch = replace(patch, day=self._day(patch))
        self.found.append(self._fitted(patch))
        for _ in range(_REFITS * (len(self.found) > 1)):
            patch, multiples = self.found.pop(0)
            self._subtract(patch, -multiples)
            self.found.append(self._fitted(patch))

    def _fitted(self, patch: Patch) -> tuple[Patch, Real]:
        """The patch with its best place, its depth and its amplitude, once it is subtracted."""
        view = self._view(self._passages(patch)[:1], patch.day is None)
        patch = self._refined(patch, view)
        value, error = (x[0] for x in self._alone(patch, view))
        name, s = self._name(patch.field), np.unique(self._cells.s[self._fields[patch.field]])
        resolved = mostly_resolved(self._solution, name, s.tolist(), self._r)
        degrees = np.arange(1, self._cells.s.max() + 1)
        peak = round_peak(degrees, round_shape(degrees, patch.size), slope=name != "c")
        depth = peak_depth(np.abs(value), error, resolved)
        patch = replace(
            patch,
            day=None if patch.day is None else float(self._passages(patch)[0]),
            r=float(self._r[depth]),
            resolved=bool(resolved[depth]),
            amplitude=float(value[depth] * peak) * (-1 if name == "v" else 1),
            error=float(error[depth] * peak),
        )
        self._subtract(patch, value)
        return patch, value

    def _subtract(self, patch: Patch, multiples: Real) -> None:
        """Take it out of the cells of each layer, ghosts included."""
        mixing, frame, cells = self.passes.mixing, self.passes.frame, self._cells
        field = cells.field[self._fields[patch.field]][0]
        rows = np.flatnonzero((cells.field == field) & (cells.s > 0))
        s, t, latitude = cells.s[rows], cells.t[rows], np.array([patch.latitude])
        shape = round_shape(s, patch.size) * harmonic_parts(s, t, latitude)[0, :, 0]
        length = 1 if patch.day is None else ROTATION_DAYS / frame.duration
        centre = np.clip((patch.day or 0) / frame.duration, length / 2, 1 - length / 2)
        frequency = mixing.source_bins + t[:, None] * frame.drift * frame.duration / 360
        series = length * np.sinc(frequency * length) * turns(frequency * centre)
        source = np.zeros((mixing.sources.s.size, mixing.source_bins.size, 1), np.complex64)
        turned = shape * turns(t * (frame.longitude - patch.longitude) / 360)
        source[mixing.own[rows], :, 0] = turned[:, None] * series
        for layer, local in enumerate(self._mixings):
            self.passes.values[..., layer] -= multiples[layer] * local.apply(source)[..., 0]
