"""What the cells of a solution hold of the Sun's, through leakage and gaps: equation (34).

In the observer's frame the mixing at one depth is a matrix G, the same at every time, and the gaps
are a factor e(time). So a cell's measured series is e G x, where x holds those of all sources.
Every field is real: only t >= 0 is kept, and G acts on real and imaginary parts.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import fft
from scipy.sparse import csr_array

from helioinv.arrays import Array, Complex, Integer, Real, turns
from helioinv.cross_spectra.static import LOST, StaticSignal
from helioinv.instrument.window import Window
from helioinv.kernels.kinds import KINDS, Kind
from helioinv.layouts import has_leakage
from helioinv.mode_table import ORBITAL_NHZ

#: The error of G and of a cell's own scale, in amplitude. It is empirical: see docs/method.md.
MODEL_ERROR = 0.05
DEGREES_BEYOND = 4  # sources reach this far past the greatest s, and as many steps of t past sigma
_NODE_STEP = 0.2  # in the multiples of the patterns, which are parts of the whole result
_MOST_NODES = 12
_NEAR = np.arange(-12, 13)  # the bins around a ghost that it spreads to: 98% of its power
_AT_ONCE = 3_000_000  # values of the sources
_DENSE = 2_000_000  # elements up to which a matrix is faster dense


@dataclass(frozen=True)
class Harmonics:
    """A list of (field, s, t) with t >= 0, in that order. ``field`` counts the kinds."""

    field: Integer
    s: Integer
    t: Integer

    @classmethod
    def of(cls, kinds: list[Kind], degrees: list[int]) -> "Harmonics":
        """All that exist at these degrees."""
        rows = [
            (i, s, t)
            for i, kind in enumerate(kinds)
            for s in degrees
            for t in range(s + 1 if s >= kind.lowest_s else 0)
        ]
        return cls(*np.array(rows, int).reshape(-1, 3).T)

    @cached_property
    def copies(self) -> Real:
        """How many orders each stands for."""
        return np.where(self.t > 0, 2, 1).astype(np.float32)

    def rows(self, field: int, s: int) -> Integer:
        """The places of one degree, by ascending t."""
        return np.flatnonzero((self.field == field) & (self.s == s))


class Mixing:
    """The linear map from sources, over (source, wider sigma, column), to cells.

    Attributes
    ----------
    kinds, cells, sources
        The fields of the solution, its harmonics, and those of the Sun that reach them.
    own
        The place of each cell among the sources.
    bins, source_bins
        The frequencies of both, in steps of 1 / T.
    row, column, shift, value
        The elements of G: a cell, a source, the source's signed t less the cell's, and the
        multiple of that source's coefficient at the signed t. They are means over the resolved
        depths; see `at`.
    """

    def __init__(self, solution: xr.Dataset) -> None:
        self.kinds = [kind for kind in KINDS.values() if kind.components[-1].name in solution]
        degrees = sorted(solution["s"].values.tolist())
        self.cells = Harmonics.of(self.kinds, degrees)
        # The first degree that was measured: a selection may start later.
        self.first = int(solution["mixing_s"].min()) if "mixing_s" in solution else degrees[0]
        reached = range(max(self.first - DEGREES_BEYOND, 0), degrees[-1] + DEGREES_BEYOND + 1)
        self.sources = Harmonics.of(self.kinds, list(reached))
        self.window = Window(0.0864 * solution.attrs["duration_days"], solution["envelope"].values)
        self.step = 1e-3 * (solution.attrs["tracking_nHz"] - ORBITAL_NHZ) * self.window.duration
        self._places = np.full((len(self.kinds), *[self.sources.s.max(initial=0) + 1] * 2), -1)
        where = self.sources.field, self.sources.s, self.sources.t
        self._places[where] = np.arange(self.sources.s.size)
        self.own = self._places[self.cells.field, self.cells.s, self.cells.t]
        self.row, self.column, self.shift, self._patterns = self._elements(solution)
        self.value, self._depths = self._patterns[0], None
        same = np.flatnonzero(self.shift == 0)
        same = same[np.argsort(self.cells.t[self.row[same]], kind="stable")]
        orders = np.arange(1, self.cells.t.max(initial=0) + 1)
        self._within = np.split(same, np.searchsorted(self.cells.t[self.row[same]], orders))
        if len(self._patterns) > 1:
            depths = solution["mixing_depth"].transpose(
                "mixing_pattern", "mixing_field", "mixing_s", "r"
            )
            depths = depths.reindex(mixing_field=[kind.name for kind in self.kinds], fill_value=0)
            self._depths = depths.values[:, self.cells.field, self.cells.s - self.first]
        self.reach = int(np.abs(self.shift).max(initial=0))
        size = solution.attrs.get("static_size", 0)
        removed = solution.attrs.get("leakage", "none") != "none"
        self._static = StaticSignal(self.window, True, size) if removed else None
        self._set_bins(solution.sizes["sigma"] // 2)

    def _set_bins(self, last: int) -> None:
        wider = last + 2 + int(min(self.reach, DEGREES_BEYOND) * abs(self.step))
        self.bins, self.source_bins = np.arange(-last, last + 1), np.arange(-wider, wider + 1)
        self.inside = slice(wider - last, wider + last + 1)
        count = max(last + wider + self.reach * abs(self.step), 2 * wider) + 2
        self._times = fft.next_fast_len(int(count))

    def narrowed(self, last: int) -> "Mixing":
        """The same for the bins of sigma up to the ``last``."""
        other = copy(self)
        other._set_bins(last)
        for name in ("_envelope", "_share_kept"):
            vars(other).pop(name, None)
        return other

    @classmethod
    def of(cls, solution: xr.Dataset) -> "Mixing | None":
        """None unless the solution says how its cells mix, and has every bin of its sigma."""
        if "envelope" not in solution or not {"duration_days", "tracking_nHz"} <= {*solution.attrs}:
            return None
        bins = solution["sigma"].values * 0.0864 * solution.attrs["duration_days"]
        if not np.allclose(bins, np.arange(bins.size) - bins.size // 2, atol=1e-3):
            return None
        if "mixing" not in solution and has_leakage(solution):
            return None
        mixing = cls(solution)
        return mixing if mixing.cells.s.size and bins.size % 2 else None

    def degrees(self) -> Iterator[tuple[str, int, Integer]]:
        """For each field and s: the component that the mixing is for, s, and the places by t."""
        for field, s in np.unique([self.cells.field, self.cells.s], axis=1).T.tolist():
            yield self.kinds[field].components[-1].name, s, self.cells.rows(field, s)

    def at(self, weights: Real) -> "Mixing":
        """The mixing at a mean of the solution's radii. It is this one, if that is the same."""
        if self._depths is None:
            return self
        other, multiples = copy(self), (self._depths @ weights).astype(np.float32)
        other.value = self._patterns[0].copy()
        for multiple, pattern in zip(multiples, self._patterns[1:], strict=True):
            other.value += multiple[self.row] * pattern
        other.forget_matrix()
        return other

    def forget_matrix(self) -> None:
        """Free the `matrix`, which is large at high s. It is made again if it is needed."""
        for name in ("matrix", "_fast"):
            vars(self).pop(name, None)

    def nodes(self, radii: int) -> Iterator[tuple[Real, Real]]:
        """A few of the ``radii``, as weights for `at`, and the share that each has in every radius.

        The mixing changes so little from one to the next that results may be joined linearly.
        """
        every, picked = np.arange(radii), np.zeros(1, int)
        if self._depths is not None:
            # Where the multiples are large, as below the resolved depths, their ratio counts.
            bounded = self._depths / np.hypot(1, np.linalg.norm(self._depths, axis=0))
            path = np.r_[0, np.cumsum(np.linalg.norm(np.diff(bounded), axis=0).max(axis=0))]
            path //= max(_NODE_STEP, path[-1] / (_MOST_NODES - 1))
            picked = np.union1d(np.unique(path, return_index=True)[1], radii - 1)
        for i, own in zip(picked, np.eye(picked.size), strict=True):
            yield 1.0 * (every == i), np.interp(every, picked, own)

    def _elements(self, solution: xr.Dataset) -> tuple[Integer, Integer, Integer, Complex]:
        """The values are over (the mean and each pattern of change, element)."""
        cells, count = self.cells, self.cells.s.size
        if "mixing" not in solution or not count:
            ones = np.ones((1, count), np.complex64)
            return np.arange(count), self.own, np.zeros(count, int), ones
        names = [kind.name for kind in self.kinds]
        stored = [solution["mixing"]]
        if "mixing_change" in solution and "r" in solution.get("mixing_depth", stored[0]).dims:
            stored.append(solution["mixing_change"])
        measured, end = solution["mixing_field"].values.tolist(), 0
        sources = solution.indexes["source_field"].get_indexer(names)
        s_shifts, t_shifts = solution["s_shift"].values, solution["t_shift"].values
        shape = 1 + sum(map(len, stored[1:])), len(names), s_shifts.size, t_shifts.size
        most = count * int(np.prod(shape[1:]))  # what is not filled takes no memory
        places, patterns = np.empty((3, most), np.int32), np.empty((shape[0], most), np.complex64)
        for field, degree in np.unique([cells.field, cells.s], axis=1).T.tolist():
            values = np.zeros((shape[0], degree + 1, *shape[1:]), np.complex64)
            if names[field] in measured:
                where = measured.index(names[field]), degree - self.first, slice(degree + 1)
                parts = [x.variable[..., *where, :, :, :].values for x in stored]
                values[:] = np.concatenate([parts[0][None], *parts[1:]])[:, :, sources]
            values[0, :, field, s_shifts.size // 2, t_shifts.size // 2] = 1
            order, source, i, k = np.nonzero(values.any(axis=0))
            s, t = degree + s_shifts[i], np.abs(order + t_shifts[k])
            column = np.full(s.size, -1, np.int32)
            known = (t <= s) & (s < self._places.shape[1])
            column[known] = self._places[source[known], s[known], t[known]]
            known = column >= 0
            own = slice(end, end := end + int(known.sum()))
            places[:, own] = np.array([cells.rows(field, degree)[order], column, t_shifts[k]])[
                :, known
            ]
            patterns[:, own] = values[:, order, source, i, k][:, known]
        return places[0, :end], places[1, :end], places[2, :end], patterns[:, :end]

    def within(self, t: int) -> tuple[Integer, Integer, Complex]:
        """The cells of one order; its sources, those of the cells first; and G between them."""
        cells, sources = np.flatnonzero(self.cells.t == t), np.flatnonzero(self.sources.t == t)
        own, places = self._within[t], np.searchsorted(sources, self.own[cells])
        block = np.zeros((cells.size, sources.size), np.complex64)
        where = np.searchsorted(cells, self.row[own]), np.searchsorted(sources, self.column[own])
        block[where] = self.value[own]
        order = np.r_[places, np.setdiff1d(np.arange(sources.size), places)]
        return cells, sources[order], block[:, order]

    def columns(self, cells: Integer, bins: Integer) -> tuple[csr_array, csr_array]:
        """`apply` for a few sources, each in one of the cells and one place along sigma.

        The two matrices are over (cell and sigma, source). They multiply the sources, and their
        conjugates, which stand for the negative t.
        """
        order = np.flatnonzero(np.isin(self.column, self.own[cells], kind="table"))
        order = order[np.argsort(self.column[order], kind="stable")]
        starts = np.searchsorted(self.column[order], self.own[cells] + np.array([[0], [1]]))
        source = np.repeat(np.arange(cells.size), starts[1] - starts[0])
        element = order[np.concatenate([np.arange(0), *map(np.arange, *starts)])]
        t = self.cells.t[self.row[element]]
        signed = t + self.shift[element]
        value = self.value[element] * np.where((signed < 0) & (signed % 2 == 1), -1, 1)
        observed = np.where(signed < 0, -1, 1) * self.bins[bins][source] + signed * self.step
        near = np.rint(observed - t * self.step).astype(int)[:, None] + _NEAR
        share = self.tone(near + t[:, None] * self.step, observed[:, None])
        places = self.row[element, None] * self.bins.size + near - self.bins[0]
        inside, shape = (
            np.abs(near) <= self.bins[-1],
            (self.cells.s.size * self.bins.size, cells.size),
        )
        entries = np.broadcast_arrays(
            (value[:, None] * share).astype(np.complex64), places, source[:, None]
        )
        direct, mirrored = (
            csr_array((entries[0][x], (entries[1][x], entries[2][x])), shape=shape)
            for x in (inside & (signed >= 0)[:, None], inside & (signed < 0)[:, None])
        )
        return direct, mirrored

    def tone(self, seen: Real, observed: Real) -> Complex:
        """What cells at the observed bins ``seen`` hold of a unit tone at the bins ``observed``."""
        share = self._overlap(seen - observed)
        if not self._static:
            return share
        ours, theirs = (self._shapes_in(x) for x in (seen, -observed))
        return (share - (ours * theirs).sum(axis=0)) / _kept(ours)

    def spread(self, shift: Array, offset: Array) -> Real:
        """The share of the power of a source, ``shift`` away in t, ``offset`` bins above it."""
        return np.abs(self._overlap(offset - shift * self.step)) ** 2

    @property
    def widening(self) -> float:
        """The sum of `spread` over all bins: gaps add that much to a broad-band power."""
        return float(np.mean(self.window.good**2) / self.window.duty_cycle**2)

    def _overlap(self, bins: Real) -> Complex:
        return self.window.overlap(bins / self.window.duration)

    def _shapes_in(self, observed: Real) -> Complex:
        """Over (shape, ...): how much of each static shape is at these observed bins."""
        assert self._static
        values, places = np.unique(observed, return_inverse=True)
        return self._static.overlaps(values / self.window.duration)[
            :, places.reshape(observed.shape)
        ]

    @cached_property
    def _share_kept(self) -> Real:
        """Over (cell, sigma, 1): what the removal of the static signal leaves of a cell."""
        observed = self.bins + np.arange(self.cells.t.max() + 1)[:, None] * self.step
        kept = _kept(self._shapes_in(observed)) if self._static else np.ones(observed.shape)
        return kept.astype(np.float32)[self.cells.t, :, None]

    def _as_measured(self, series: Real) -> Real:
        """Series that have been through the gaps, less their static signal: equation (24)."""
        if not self._static:
            return series
        shapes = self._static.shapes(
            (np.arange(self._times) + 0.5) * self.window.duration / self._times
        )
        seen = shapes * self._envelope[:, 0]
        fitted = np.linalg.solve(seen @ shapes.T, seen).astype(np.float32)
        return series - fitted.T @ (shapes.astype(np.float32) @ series)

    @cached_property
    def matrix(self) -> csr_array:
        """G on the real, then the imaginary, parts of series of equal mean square."""
        height, width, t = self.cells.s.size, self.sources.s.size, self.cells.t.astype(np.int16)
        order = t[self.row] + self.shift
        value = self.value * np.sqrt(self.cells.copies[self.row] / self.sources.copies[self.column])
        value[(order < 0) & (order % 2 == 1)] *= -1
        data = np.empty(
            (2, value.size, 2), np.float32
        )  # (part of the cell, element, of the source)
        data[0, :, 0], data[0, :, 1] = value.real, -value.imag
        data[1, :, 0], data[1, :, 1] = value.imag, value.real
        data[:, :, 1] *= np.sign(order).astype(np.int8)
        data[1, t[self.row] == 0] = 0
        columns = np.tile(np.column_stack([self.column, self.column + width]).ravel(), 2)
        starts = np.r_[0, np.cumsum(np.tile(2 * np.bincount(self.row, minlength=height), 2))]
        entries = data.ravel(), columns.astype(np.int32, copy=False), starts.astype(np.int32)
        matrix = csr_array(entries, shape=(2 * height, 2 * width))
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def _fast(self) -> Array | csr_array:
        return self.matrix.toarray() if np.prod(self.matrix.shape) <= _DENSE else self.matrix

    @cached_property
    def _envelope(self) -> Real:
        good = self.window.sampled(self.window.duration / self._times, self._times)
        return (good / good.mean()).astype(np.float32)[:, None]

    def apply(self, sources: Complex) -> Complex:
        """The cells, over (cell, sigma, column), that sources give: equation (34)."""
        if (count := min(sources.shape[2], -(-sources.size // _AT_ONCE))) > 1:
            return np.dstack([self.apply(x) for x in np.array_split(sources, count, axis=2)])
        series = _times(self._fast, self._in_time(sources, self.sources, self.source_bins))
        series = self._as_measured(series * self._envelope)
        return self._in_frequency(series, self.cells, self.bins) / self._share_kept

    def adjoint(self, cells: Complex) -> Complex:
        """The transpose of `apply`, if each harmonic counts as often as its ``copies``."""
        series = self._in_time(cells / self._share_kept, self.cells, self.bins)
        series = self._as_measured(series * self._envelope)
        return self._in_frequency(_times(self._fast.T, series), self.sources, self.source_bins)

    def draw_sources(self, power: Real, random: np.random.Generator) -> Complex:
        """Gaussian sources with this power, over (source, wider sigma, column)."""
        unit = random.standard_normal((*power.shape, 2), np.float32).view(np.complex64)[..., 0]
        zonal = self.sources.t == 0
        unit[zonal] = (unit[zonal] + unit[zonal, ::-1].conj()) / np.float32(np.sqrt(2))
        return unit * np.sqrt(power / 2, dtype=np.float32)

    def draw_noise(self, columns: int, random: np.random.Generator) -> Complex:
        """Noise of unit variance through the gaps, over (cell, sigma, column)."""
        white = random.standard_normal((2 * self.cells.s.size, self._times, columns), np.float32)
        scale = np.sqrt(self._envelope * self._times)
        return self._in_frequency(white * scale, self.cells, self.bins)

    def noise_in_time(self, t: int, weights: Complex) -> Real:
        """Over (row, time): what each time adds to the variance of sums over sigma of a cell of
        unit errors. The ``weights`` are over (row, sigma)."""
        one = Harmonics(*np.array([[0], [t], [t]]))
        kept = self._share_kept[np.argmax(self.cells.t == t)]
        series = self._in_time((weights.conj().T / np.sqrt(kept))[None], one, self.bins)
        squares = np.sum(self._as_measured(series * self._envelope) ** 2, axis=0)
        return (squares / self._envelope.clip(1e-6)).T / (one.copies * self._times)

    def _ramps(self, harmonics: Harmonics) -> Complex:
        time = (np.arange(self._times) + 0.5) / self._times
        orders, places = np.unique(harmonics.t, return_inverse=True)
        return turns(self.step * np.outer(orders, time))[places, :, None]

    def _in_time(self, values: Complex, harmonics: Harmonics, bins: Integer) -> Real:
        """Over (real and imaginary part of each harmonic, time, column), as observed."""
        padded = np.zeros((len(values), self._times, values.shape[2]), np.complex64)
        padded[:, bins] = values * turns(-bins / (2 * self._times))[:, None]
        series = fft.fft(padded, axis=1, overwrite_x=True)
        series *= self._ramps(harmonics).conj() * np.sqrt(harmonics.copies)[:, None, None]
        return np.concatenate([series.real, series.imag])

    def _in_frequency(self, parts: Real, harmonics: Harmonics, bins: Integer) -> Complex:
        series = np.empty((harmonics.t.size, *parts.shape[1:]), np.complex64)
        series.real, series.imag = np.split(parts, 2)
        series.imag[harmonics.t == 0] = 0
        series *= self._ramps(harmonics) / np.sqrt(harmonics.copies)[:, None, None]
        values = fft.ifft(series, axis=1, overwrite_x=True)[:, bins]
        return values * turns(bins / (2 * self._times)).astype(np.complex64)[:, None]


def _kept(shapes: Complex) -> Real:
    return 1 - np.minimum(np.sum(np.abs(shapes) ** 2, axis=0), LOST)


def _times(matrix: Array | csr_array, series: Real) -> Real:
    return (matrix @ series.reshape(len(series), -1)).reshape(-1, *series.shape[1:])
