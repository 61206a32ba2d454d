"""Coefficients that are free of the mixing, in the slow band: equations (37) and (38).

Up to half the synodic rate, two orders t never have the same observed frequency. So only the
fields and degrees of one t mix, and that is undone as far as the data tell them apart.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from helioinv.arrays import Complex, Integer, Real
from helioinv.inversion.cells import components_in, layer_depths, read_cells
from helioinv.inversion.solution import about, correlation_of
from helioinv.kernels.kinds import COMPONENTS
from helioinv.mixing.depths import as_component, depth_gain
from helioinv.mixing.noise import noise_correlation
from helioinv.mixing.operator import DEGREES_BEYOND, MODEL_ERROR, Mixing
from helioinv.progress import Progress, silent

_MEASURED = 0.1  # the most that may remain of the mixing, in a harmonic that is called measured
_TURNS = 2


class Solver:
    """The damped inverse for every t, with one ``mixing`` and each harmonic's typical ``error``.

    ``blocks`` has for each t the measured cells, all sources, G between them, and the inverse.
    """

    def __init__(self, mixing: Mixing, error: Real) -> None:
        self.mixing, self.error, self.blocks = mixing, error, []
        for t in np.unique(mixing.cells.t[error > 0]).tolist():
            cells, sources, matrix = mixing.within(t)
            own = np.flatnonzero(error[cells] > 0)
            noise, units = error[cells[own], None], _units(mixing, cells[own], error)
            scaled = matrix[np.ix_(own, own)] * units / noise
            # The Hermitian part of this takes each squared singular value x to x / (x² + error⁴).
            half = np.linalg.inv(scaled.conj().T @ scaled + 1j * MODEL_ERROR**2 * np.eye(own.size))
            inverse = units[:, None] * ((half + half.conj().T) @ scaled.conj().T) / (2 * noise.T)
            self.blocks.append(
                (cells[own], sources, matrix[own], inverse.astype(np.complex64), own)
            )

    def __call__(self, cells: Complex) -> Complex:
        """Over (cell, sigma, depth): equation (38).

        The ends and the gaps of the series spread each t into the next, and that is taken out in
        turn. The outermost bins are not used for it: they overlap those of the next t.
        """
        mixing, solved, rest = self.mixing, np.zeros_like(cells), cells
        inner = (np.abs(mixing.bins) <= max(abs(mixing.step) / 2 - 1, 0))[:, None]
        sources = np.zeros((mixing.sources.s.size, mixing.source_bins.size, cells.shape[2]), "c8")
        for turn in range(_TURNS + 1):
            if turn:
                sources[mixing.own, mixing.inside] = casting = solved * inner
                rest = cells - mixing.apply(sources)
                for rows, _, matrix, _, own in self.blocks:
                    rest[rows] += np.tensordot(matrix[:, own], casting[rows], 1)
            for rows, _, _, inverse, _ in self.blocks:
                solved[rows] = np.tensordot(inverse, rest[rows] * (cells[rows] != 0), 1)
        return solved

    def describe(self, noise: dict[int, Complex]) -> Real:
        """Over (2, cell): its error over that before, and the square of the mixing that remains."""
        cells, sizes = self.mixing.cells, np.array([x.amplitude for x in self.mixing.kinds])
        growth, remains = found = np.ones((2, cells.s.size))
        for rows, _, matrix, inverse, own in self.blocks:
            scaled = inverse * self.error[rows].astype(np.float32)
            variance = np.vecdot(scaled, scaled @ noise[cells.t[rows[0]]][np.ix_(own, own)]).real
            growth[rows], size = np.sqrt(variance) / self.error[rows], sizes[cells.field[rows]]
            wrong = np.abs(inverse @ matrix[:, own] - np.eye(own.size, dtype=np.float32)) ** 2
            doubt = MODEL_ERROR**2 * (growth[rows] ** 2 - 1)  # G's error grows as the noise does
            remains[rows] = wrong @ size**2 / size**2 + doubt
        return found

    def matrices(self, noise: dict[int, Complex]) -> Iterator[xr.Dataset]:
        """For each t: the mixing that remains, and then the correlation of the errors."""
        cells, sources, first = self.mixing.cells, self.mixing.sources, self.mixing.first
        fields, end = [kind.name for kind in self.mixing.kinds], cells.s.max() + 1
        lowest = max(first - DEGREES_BEYOND, 0)
        axes = {
            "mixing_t": (np.arange(end), "order of the cell"),
            "mixing_field": (np.array(fields), "field of the cell"),
            "mixing_s": (np.arange(first, end), "degree of the cell"),
            "unmixed_field": (np.array(fields), "field of the source, or of the second cell"),
            "unmixed_s": (np.arange(lowest, end + DEGREES_BEYOND), "its degree"),
        }
        coords = {name: (name, x, about(title, "1")) for name, (x, title) in axes.items()}

        def labelled(name: str, title: str, blocks: Iterable[tuple[Any, ...]]) -> xr.Dataset:
            values = np.zeros([len(x) for x, _ in axes.values()], np.complex64)
            for rows, field, s, block in blocks:
                here = cells.t[rows, None], cells.field[rows, None], cells.s[rows, None] - first
                values[*here, field, s - lowest] = block
            return xr.Dataset({name: (tuple(axes), values, about(title, "1"))}, coords)

        def responses() -> Iterator[tuple[Any, ...]]:
            for rows, columns, matrix, inverse, _ in self.blocks:
                yield rows, sources.field[columns], sources.s[columns], inverse @ matrix

        def correlations() -> Iterator[tuple[Any, ...]]:
            for rows, _, _, inverse, own in self.blocks:
                scaled = inverse * self.error[rows].astype(np.float32)
                covariance = scaled @ noise[cells.t[rows[0]]][np.ix_(own, own)] @ scaled.conj().T
                yield rows, cells.field[rows], cells.s[rows], correlation_of(covariance)

        title = "what an unmixed cell holds of a unit w, v or c of the same t"
        yield labelled("unmixed_response", title, responses())
        title = "correlation of the errors of unmixed cells at one t and sigma"
        yield labelled("unmixed_correlation", title, correlations())


def _units(mixing: Mixing, cells: Integer, error: Real) -> Real:
    """Each source's error, but at least the usual one of any flow, if it is a flow. What toroidal
    and poloidal flow would explain alike then goes to the one that needs less speed for it."""
    field, own = mixing.cells.field[cells], error[cells]
    is_flow = np.array([kind.components[-1].horizontal for kind in mixing.kinds])[field]
    fields, places = np.unique(field, return_inverse=True)
    levels = np.array([np.median(own[field == i]) for i in fields])[places]
    return own * np.where(is_flow, levels[is_flow].max(initial=0) / levels, 1)


def unmixed_datasets(
    solution: xr.Dataset, whole: Mixing, progress: Progress = silent
) -> Iterator[xr.Dataset]:
    """The variables of a solution that have ``unmixed`` in their names, a few at a time."""
    noise, radii = noise_correlation(solution, whole), solution.sizes["r"]
    slow = solution.isel(sigma=np.flatnonzero(np.abs(whole.bins) <= abs(whole.step) / 2))
    mixing = whole.narrowed(slow.sizes["sigma"] // 2)
    values = np.zeros((mixing.cells.s.size, mixing.bins.size, radii), np.complex64)
    typical, resolved = np.zeros((mixing.cells.s.size, radii)), np.full(radii, 1e-9)
    for name, s, rows in mixing.degrees():
        gain = depth_gain(slow, name, s)
        resolved += layer_depths(slow, name, s)
        for cells in read_cells(slow, name, s):
            used = (cells.used & ~cells.real)[..., None]
            values[rows[cells.t]] = used * cells.value / gain
            typical[rows[cells.t]] = (used * cells.error).sum(1) / gain / used.sum(1).clip(1)

    change, described = -values, np.zeros((2, *typical.shape))
    nodes = list(mixing.nodes(radii))
    for node, shares in progress(nodes, "Unmixing", len(nodes)):
        solver, near = Solver(mixing.at(node), typical @ node), np.flatnonzero(shares)
        change[..., near] += solver(values[..., near]) * shares[near]
        described += np.multiply.outer(solver.describe(noise), shares)
        del solver  # before the next one is made
    sigma = "slow_sigma", slow["sigma"].values, about("frequency in the tracked frame", "uHz")
    coords = {"slow_sigma": sigma, "t": slow["t"]}
    for name in components_in(slow):
        yield xr.Dataset(_component(slow, mixing, name, change, *described), coords)
    yield from Solver(mixing, typical @ resolved).matrices(noise)


def _component(
    slow: xr.Dataset, mixing: Mixing, name: str, change: Complex, growth: Real, remains: Real
) -> dict[str, tuple]:
    """One component's variables. The three arrays are over the cells of its field."""
    value, error = (np.full(slow[name].shape, np.nan, x) for x in (np.complex64, np.float32))
    measured, part = np.zeros(value[:, :, 0].shape, np.int8), COMPONENTS[name]
    middle = slow.sizes["t"] // 2
    for mixed, s, rows in mixing.degrees():
        if COMPONENTS[mixed].field != part.field:
            continue
        for cells in read_cells(slow, name, s):
            where = slow.indexes["s"].get_loc(s), middle + cells.t
            own, known = rows[cells.t], np.where(cells.used & ~cells.real, 1, np.nan)[..., None]
            value[where] = known * (cells.value + as_component(change[own], slow, name, s))
            error[where] = known * cells.error * growth[own, None]
            measured[where] = (remains[own] < _MEASURED**2) & (known > 0).any(axis=1)
    sign = (-1.0) ** np.arange(middle, 0, -1)[:, None, None]
    value[:, :middle] = sign * value[:, :middle:-1, ::-1].conj()
    error[:, :middle] = error[:, :middle:-1, ::-1]
    measured[:, :middle] = measured[:, :middle:-1]
    dims, key = ("s", "t", "slow_sigma", "r"), f"{name}_unmixed"
    return {
        key: (dims, value, about(f"{part.title}, free of the mixing", part.units)),
        f"{key}_error": (dims, error, about(f"rms modulus of the error of {key}", part.units)),
        f"{key}_measured": (
            ("s", "t", "r"),
            measured,
            about("1 where under 10% may be ghost", "1"),
        ),
    }
