"""From the stored coefficients to measurements of one field, with their exact covariance.

Each pair of multiplets gives two numbers for a cell (s, t, sigma): its coefficient y, and the
reverse one, y' = (-1)^t conj b(-t, -sigma). With R and R' their responses to poloidal flow,

    y  = W + C + i R  P
    y' = W + C - i R' P

where W, C and P are the radial integrals of w, c and u against their kernels. Parity leaves either
W or the other two. So each pair's two equations are solved for C and P in every cell. That is the
joint inversion for u and c, arranged so that neither leaks into the other and so that one radial
operator serves all cells whatever their responses.

Only t >= 0 is read: the other half of a real field follows from symmetry.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import xarray as xr

from helioinv.arrays import Array, Boolean, Complex, Integer, Real
from helioinv.errors import InputError
from helioinv.kernels.kinds import Kind
from helioinv.pairs import link_places, pairs_in

_BLOCK_ELEMENTS = 1_000_000  # of (pairs and links) times cells, worked on at once
_KEPT_ELEMENTS = 4_000_000  # up to which what was read or worked out stays in memory
_ROW_ELEMENTS = 20_000_000  # up to which all sigma of a t are read at once, as they are compressed


@dataclass(frozen=True)
class Links:
    """Pairs of rows whose errors are correlated."""

    index: Integer  # along the file's dimension "link"
    first: Integer
    second: Integer
    reversed: Boolean
    has_twin: Boolean  # whether the link between the two reverse measurements is another one


@dataclass(frozen=True)
class Block:
    """The measurements of one field in a rectangle of cells, flattened to (row, cell).

    ``values`` and ``variance`` are zero where a row is not ``present``. The error of a value is
    ``forward`` times the unit error of y plus ``reverse`` times that of y'.
    """

    t: slice
    sigma: slice
    spoiled: Boolean  # over cell
    present: Boolean
    values: Complex
    variance: Real
    forward: Array
    reverse: Array
    links: Links
    correlation: tuple[Array, Array]  # of each link and of its twin, over (link, t)
    # If the cell t = 0, sigma = 0 is here: its place, and its systematic errors over (row, term).
    steady: tuple[int, Complex] | None = None

    @cached_property
    def covariance(self) -> Real:
        """The real part of E[e1 conj(e2)] that each link adds, over (link, cell)."""
        links, (direct, twin) = self.links, self.correlation
        rows = len(self.values)
        units = np.concatenate([self.forward, self.reverse]).reshape(2 * rows, direct.shape[1], -1)
        if not np.iscomplexobj(units):
            direct, twin = direct.real, twin.real
        partners = units.conj()
        total = direct[..., None] * units[links.first]
        total *= partners[links.second + rows * links.reversed]
        other = (twin * links.has_twin[:, None])[..., None] * units[links.first + rows]
        other *= partners[links.second + rows * ~links.reversed]
        return (total.real + other.real).reshape(len(links.first), self.values.shape[1])


class Coefficients:
    """Coupling coefficients as `checked` gives them, with their small variables in memory."""

    def __init__(self, dataset: xr.Dataset, *, empirical_noise: bool) -> None:
        if empirical_noise and "noise_ratio" not in dataset.variables:
            raise InputError("the coefficients lack 'noise_ratio'; add it, or use noise = 'model'")
        self.dataset = dataset
        self.s, self.t, self.sigma = (dataset[name].to_numpy() for name in ("s", "t", "sigma"))
        self.pairs = pairs_in(dataset)
        self.is_self = np.array([k == k2 for k, k2 in self.pairs], bool)
        self.noise_ratio = (
            dataset["noise_ratio"].to_numpy() if empirical_noise else np.ones(len(self.pairs))
        )
        self.spoiled = np.zeros((len(self.t), len(self.sigma)), bool)
        if "flag" in dataset:
            self.spoiled = dataset["flag"].transpose("t", "sigma").to_numpy() != 0
        self._slabs: dict[str, tuple[int, Array]] = {}
        self._links = np.zeros((3, 0), int)
        if "link_correlation" in dataset:
            self._links = np.vstack([link_places(dataset), dataset["link_reversed"].values])

    def links_among(self, rows: Integer) -> Links:
        """The links between some pairs, renumbered to positions in ``rows``."""
        first, second, is_reversed = self._links
        position = np.full(len(self.pairs) + 1, -1)  # the last is for a pair that was left out
        position[rows] = np.arange(len(rows))
        both_self = self.is_self[first] & self.is_self[second]
        same = first == second
        keep = np.flatnonzero(
            (position[first] >= 0) & (position[second] >= 0) & ~(same & both_self)
        )
        return Links(
            keep,
            position[first[keep]],
            position[second[keep]],
            is_reversed[keep] != 0,
            ~(both_self | same)[keep],
        )

    def read(self, name: str, index: int, **where: slice) -> Array:
        """Part of a variable at one index of s, with its axes in the order of ``where``.

        Each read has a fixed cost, so as many whole degrees as fit are read at once and kept.
        """
        variable = self.dataset.variables[name]
        step = _KEPT_ELEMENTS * len(self.s) // max(variable.size, 1)
        if not step:
            return _in_order(variable.isel({"s": index, **where}), *where)
        start = index - index % step
        if name not in self._slabs or self._slabs[name][0] != start:
            slab = _in_order(variable.isel(s=slice(start, start + step)), "s", *where)
            self._slabs[name] = start, slab
        return self._slabs[name][1][index - start][tuple(where.values())]


class Measurements:
    """The blocks of one field at one s. It can be gone through more than once."""

    def __init__(self, source: Coefficients, index: int, kind: Kind, rows: Integer) -> None:
        self._source, self._index, self._kind, self._rows = source, index, kind, rows
        self.links = source.links_among(rows)
        middle, bins = len(source.t) // 2, len(source.sigma)
        end = middle + min(int(source.s[index]), middle) + 1
        height = len(source.pairs) + len(self.links.index)
        sigma_step = int(np.clip(_BLOCK_ELEMENTS // height, 1, bins))
        t_step = max(_BLOCK_ELEMENTS // (height * bins), 1)
        # A file is read in tiles of whole blocks, as large as memory allows.
        room = np.clip(len(source.pairs) * (bins + sigma_step), _KEPT_ELEMENTS, _ROW_ELEMENTS)
        blocks = max(int(room) // (len(source.pairs) * t_step * sigma_step), 1)
        across = -(-bins // sigma_step)
        self._steps = t_step, sigma_step
        self._tiles = _rectangles(
            (slice(middle, end), slice(0, bins)),
            (t_step * max(blocks // across, 1), sigma_step * min(blocks, across)),
        )
        self._tile = self._tiles[0]
        self._read: dict[str, tuple[Array, Array]] = {}
        self._kept: list[Block] = []
        if height * (end - middle) * bins <= _KEPT_ELEMENTS:
            self._kept = list(self)

    def __iter__(self) -> Iterator[Block]:
        if self._kept:
            yield from self._kept
            return
        for tile in self._tiles:
            if tile != self._tile:
                self._tile, self._read = tile, {}
            for where in _rectangles(tile, self._steps):
                yield self._block(*where)

    def _block(self, t: slice, sigma: slice) -> Block:
        source, rows = self._source, self._rows
        y, y2 = self._both("b", t, sigma)
        y2 = y2 * (1 - 2 * (source.t[t] % 2))[:, None]
        zero, every = len(source.sigma) // 2 - sigma.start, slice(None)
        has_steady = source.t[t.start] == 0 and 0 <= zero < y.shape[2] and len(source.sigma) % 2
        if has_steady and "steady_correction" in source.dataset:
            change = np.nan_to_num(source.read("steady_correction", self._index, pair=every)[rows])
            y, y2 = y.astype(complex), y2.astype(complex)
            y[:, 0, zero] -= change
            y2[:, 0, zero] -= change.conj()
        ratio = source.noise_ratio[rows, None, None].astype(float)
        variance, variance2 = (part * ratio for part in self._both("b_variance", t, sigma))
        good = np.isfinite(y) & np.isfinite(variance) & (variance > 0)
        good2 = np.isfinite(y2) & np.isfinite(variance2) & (variance2 > 0)
        is_self = source.is_self[rows]
        # A multiplet with itself gives one number twice, so y' serves only where y is absent.
        instead = is_self[:, None, None] & ~good
        y, variance = np.where(instead, y2, y), np.where(instead, variance2, variance)
        good = np.where(instead, good2, good)
        good2[is_self] = False
        variance, variance2 = np.where(good, variance, 1), np.where(good2, variance2, 1)

        # Without a poloidal term, y and y' measure one thing and their weighted mean is best.
        with np.errstate(invalid="ignore", divide="ignore"):
            share = good / variance / (good / variance + good2 / variance2)
            share2 = 1 - share
            if self._kind.parity == 0 and source.s[self._index] > 0 and not is_self.all():
                apart, apart2 = self._separation(t, sigma)
                share = np.where(is_self[:, None, None], share, np.where(good, apart, np.nan))
                share2 = np.where(is_self[:, None, None], share2, np.where(good2, apart2, np.nan))
        present = np.isfinite(share) & np.isfinite(share2)
        share, share2 = np.where(present, share, 0), np.where(present, share2, 0)

        values = share * np.where(good, y, 0) + share2 * np.where(good2, y2, 0)
        values = values / self._kind.phase  # a common phase, which no covariance feels
        steady = None
        if has_steady and "steady_systematic" in source.dataset:
            change = source.read("steady_systematic", self._index, pair=every, error_term=every)
            change = np.nan_to_num(change[rows])
            change = share[:, 0, zero, None] * change + share2[:, 0, zero, None] * change.conj()
            steady = zero, change / self._kind.phase
        forward, reverse = share * np.sqrt(variance), share2 * np.sqrt(variance2)
        total = np.abs(forward) ** 2 + np.abs(reverse) ** 2
        reverse[is_self] = forward[is_self]  # so that a link may name either
        present, values, total, forward, reverse = (
            part.reshape(len(rows), -1) for part in (present, values, total, forward, reverse)
        )
        spoiled = source.spoiled[t, sigma].ravel()
        correlation = self._correlation(t)
        return Block(
            t,
            sigma,
            spoiled,
            present,
            values,
            total,
            forward,
            reverse,
            self.links,
            correlation,
            steady,
        )

    def _separation(self, t: slice, sigma: slice) -> tuple[Array, Array]:
        """The multiples of y and y' whose sum is C, or i P."""
        response = response2 = np.ones(1)
        if "poloidal_response" in self._source.dataset:
            response, response2 = self._both("poloidal_response", t, sigma)
        total = response.astype(np.result_type(response, float)) + response2
        if self._kind.solenoidal:
            return 1 / total, -1 / total
        blind = (response == 0) & (response2 == 0)
        return np.where(blind, 0.5, response2 / total), np.where(blind, 0.5, response / total)

    def _both(self, name: str, t: slice, sigma: slice) -> tuple[Array, Array]:
        """A variable at (t, sigma), and its conjugate at (-t, -sigma)."""
        source, every, (tile_t, tile_sigma) = self._source, slice(None), self._tile
        if name not in self._read:
            read = partial(source.read, name, self._index, pair=every)
            here = read(t=tile_t, sigma=tile_sigma)[self._rows]
            there = read(
                t=_mirror(tile_t, len(source.t)), sigma=_mirror(tile_sigma, len(source.sigma))
            )
            self._read[name] = here, there[self._rows, ::-1, ::-1].conj()
        here, there = self._read[name]
        within = every, _less(t, tile_t.start), _less(sigma, tile_sigma.start)
        return here[within], there[within]

    def _correlation(self, t: slice) -> tuple[Complex, Complex]:
        if not len(self.links.index):
            return (np.zeros((0, t.stop - t.start), complex),) * 2
        return self._all_correlations[:, t], self._all_correlations[:, ::-1][:, t].conj()

    @cached_property
    def _all_correlations(self) -> Complex:
        stored = self._source.read("link_correlation", self._index, link=slice(None), t=slice(None))
        return np.nan_to_num(stored[self.links.index]).astype(complex)


def _in_order(variable: xr.Variable, *dims: str) -> Array:
    # Transposing before reading would make xarray fetch element by element.
    return variable.to_numpy().transpose([variable.dims.index(dim) for dim in dims])


def _mirror(part: slice, size: int) -> slice:
    return slice(size - part.stop, size - part.start)


def _less(part: slice, offset: int) -> slice:
    return slice(part.start - offset, part.stop - offset)


def _rectangles(whole: tuple[slice, slice], steps: tuple[int, int]) -> list[tuple[slice, slice]]:
    t, sigma = (
        [slice(i, min(i + step, part.stop)) for i in range(part.start, part.stop, step)]
        for part, step in zip(whole, steps, strict=True)
    )
    return [(rows, columns) for rows in t for columns in sigma]
