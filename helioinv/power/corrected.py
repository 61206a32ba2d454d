"""The deconvolved power of a solution, with its errors and its window functions: equation (43).

The errors come from made-up Suns, which have the measured spectrum and go through the mixing,
the noise and the same deconvolution. The miss of each from its own true power has three parts:
flow times flow, flow times noise, and noise times noise. Each is then scaled to every depth.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import xarray as xr

from helioinv.arrays import Array, Real
from helioinv.kernels.kinds import COMPONENTS
from helioinv.mixing.operator import MODEL_ERROR, Mixing
from helioinv.power.deconvolution import Deconvolution
from helioinv.power.measured import MeasuredPower

#: The axes of (|t|, |sigma|) that each kind of spectrum is summed over.
SUMMED: tuple[tuple[int, ...], ...] = ((), (0,), (1,), (0, 1))

_DRAWS, _FEWEST_DRAWS = 200, 50
_DRAWN = 100_000_000  # values of the sources in all draws, past which there are fewer
_AT_ONCE = 1_000_000


def folded(values: Array) -> Array:
    """From (t >= 0, signed sigma, ...) to the sum over both signs of t and sigma."""
    middle = values.shape[1] // 2
    total = values[:, middle:] + values[:, ::-1][:, middle:]
    if values.shape[1] % 2:
        total[:, 0] = values[:, middle]
    total[1:] *= 2
    return total


class CorrectedPower:
    """The power of every cell. Squared coefficients are not yet multiplied by their mean square."""

    def __init__(self, mixing: Mixing, measured: MeasuredPower) -> None:
        self._model = model = Deconvolution(mixing, measured)
        self.degrees = {(name, d.s): d for d in measured.degrees for name in d.columns}
        self._power = np.zeros_like(measured.power)
        for node, shares in mixing.nodes(measured.radii):
            here, shares = (
                model.at(node),
                np.resize(shares, measured.depth_mean.size).astype(np.float32),
            )
            near = np.flatnonzero(shares)
            for columns in (near[part] for part in self._batches(near.size)):
                self._power[..., columns] += here(measured.power[..., columns]) * shares[columns]
        self._variances: dict[int, list[Real]] = {}
        self._totals: dict[int, list[Real]] = {}
        for misses in self._misses():
            for degree in measured.degrees:
                own = folded(misses[degree.rows])
                sums = [own.sum(axis=axes, keepdims=True) for axes in SUMMED]
                before = self._variances.get(degree.rows.start, [0.0] * len(SUMMED))
                squares = [(part.astype(float) ** 2).sum(axis=-1) for part in sums]
                self._variances[degree.rows.start] = list(map(np.add, before, squares))
                self._totals.setdefault(degree.rows.start, []).append(sums[-1][0, 0])
        model.mixing.forget_matrix()

    def power(self, name: str, s: int) -> Real:
        """Over (|t|, |sigma|, r)."""
        degree = self.degrees[name, s]
        columns = degree.columns[name]
        return folded(self._power[degree.rows, :, columns] * degree.gain[columns] ** 2)

    def scales(self, name: str, s: int, weights: Real, correlation: Real, paired: Real) -> Real:
        """Real[3, r + 1]: each part's variance at each depth, and in their mean with ``weights``,
        over that in the depth mean. ``paired`` is the share of each depth that has its null."""
        degree = self.degrees[name, s]
        columns = degree.columns[name]
        square = degree.gain[columns] ** 2
        flow, noise = (
            square * self._model.depths[degree.field, columns],
            square * degree.noise[columns],
        )
        mixed, noise = np.sqrt(flow * noise), noise * np.sqrt((1 + paired) / 2)
        parts = zip((flow, mixed, noise), range(3), strict=True)
        return np.array(
            [np.append(x**2, (x * weights) @ correlation**k @ (x * weights)) for x, k in parts]
        )

    def variances(self, name: str, s: int, scales: Real) -> list[Real]:
        """For each of `SUMMED`, over (|t| or 1, |sigma| or 1, r + 1)."""
        return [part @ scales for part in self._variances[self.degrees[name, s].rows.start]]

    def total_misses(self, name: str, s: int, scales: Real) -> Real:
        """Vectors whose products are the covariance of the mean over depth, summed over cells."""
        misses = np.concatenate(self._totals[self.degrees[name, s].rows.start], axis=-1)
        return (misses * np.sqrt(scales[:, -1:])).ravel()

    def windows(self) -> xr.Dataset:
        """What each bin of s and band holds of a unit of power in each other, before and after."""
        model, mixing = self._model, self._model.mixing
        fields, degrees, _, bands = model.shape
        names = [kind.components[-1].name for kind in mixing.kinds]
        members = np.eye(bands, dtype=np.float32)[model.band[mixing.inside], :-1]
        # A source beyond has as many cells as the last one inside.
        orders = np.diff(np.append(model.edges, model.edges[-1] + 1) ** 2)
        cells = np.outer(orders, np.append(members.sum(0), members[:, -1].sum()))
        units = np.eye(fields * degrees * bands, dtype=np.float32)
        units = units.reshape(fields, degrees, 1, bands, -1) / cells[:, None, :, None]
        found = np.full((2, fields, degrees, bands - 1, units.shape[-1]), np.nan, np.float32)
        for d in model.measured.degrees:
            found[:, d.field, model.bin_of(d.s)] = 0
        for part in self._batches(units.shape[-1]):
            unit = np.broadcast_to(units[..., part], (*model.shape, units[..., part].shape[-1]))
            before = model.cross_power(unit) * model.fitted[..., None]
            for i, power in enumerate((before, model(before))):
                for d in model.measured.degrees:
                    by_sigma = np.tensordot(mixing.cells.copies[d.rows], power[d.rows], 1)
                    square = COMPONENTS[names[d.field]].mean_square(d.s)
                    found[i, d.field, model.bin_of(d.s), :, part] += square * members.T @ by_sigma
        found = found.reshape(*found.shape[:-1], fields, degrees, bands)[:, :, model.inside]
        starts = np.searchsorted(model.band[model.band.size // 2 :], np.arange(bands))
        starts = np.maximum(starts - 0.5, 0) / mixing.window.duration
        axes = {
            "window_component": (names, "component that is estimated", "1"),
            "window_s": (model.edges[model.inside], "lowest degree of its bin", "1"),
            "window_sigma": (starts[:-1], "lower edge of its band of |sigma|", "uHz"),
            "source_component": (names, "component of the Sun", "1"),
            "source_s": (
                model.edges,
                "the same; those outside the cells stand for all beyond",
                "1",
            ),
            "source_sigma": (starts, "lower edge of its band; the last is all beyond", "uHz"),
        }
        titles = {"window_uncorrected": "cross-power", "window_function": "deconvolved power"}
        return xr.Dataset(
            {
                key: (tuple(axes), values, _about(f"{title} for a unit of true power", "1"))
                for (key, title), values in zip(titles.items(), found, strict=True)
            },
            {key: (key, np.array(data), _about(*rest)) for key, (data, *rest) in axes.items()},
        )

    def _batches(self, count: int) -> Iterator[slice]:
        step = max(1, _AT_ONCE // self._model.fitted.size)
        return (slice(i, min(i + step, count)) for i in range(0, count, step))

    def _misses(self) -> Iterator[Real]:
        """Over (cell, sigma, part, draw), scaled so that their squares add up to the variances."""
        model, mixing, measured = self._model, self._model.mixing, self._model.measured
        own, steady = (mixing.own, mixing.inside), measured.used & ~model.fitted
        lines = model.line_power @ measured.depth_mean[:, None]
        steady_power = np.maximum(measured.power[steady] @ measured.depth_mean, 0)
        size = mixing.sources.s.size * mixing.source_bins.size
        draws = int(np.clip(_DRAWN // size, _FEWEST_DRAWS, _DRAWS))
        error, random = np.sqrt(measured.noise)[..., None], np.random.default_rng(0)
        alike = 2 * mixing.cells.field + mixing.cells.s % 2  # cells that the same pairs measure
        for part in self._batches(draws):
            count = part.stop - part.start
            prior = model.with_lines(model.in_sources(model.unknown_beyond(random, count)), lines)
            prior[own] = np.where(steady[..., None], 0, prior[own])
            sun = mixing.draw_sources(prior, random)
            flow, true = mixing.apply(sun), np.abs(sun[own]) ** 2
            flow[steady], true[steady] = np.sqrt(steady_power)[:, None], steady_power[:, None]
            wrong = MODEL_ERROR * random.standard_normal((alike.max() + 2, 1, count), np.float32)
            flow += wrong[alike] * (flow - sun[own]) * model.fitted[..., None]
            flow *= 1 + wrong[-1]
            noise, null = (error * mixing.draw_noise(count, random) for _ in range(2))
            # Flows that stand still before the observer add to the noise of the steady cell.
            noise[steady] *= np.sqrt(1 + self._clearest)
            mixed = 2 * (flow * noise.conj()).real
            alone = np.abs(noise) ** 2 - np.abs(null) ** 2
            misses = np.stack([model(np.abs(flow) ** 2) - true, model(mixed), model(alone)], axis=2)
            yield misses / np.float32(np.sqrt(draws))

    @cached_property
    def _clearest(self) -> float:
        """The mean power of a cell over its noise, in the field where that is greatest."""
        model, noise = self._model, self._model.measured.noise
        fields = [(model.mixing.cells.field == i)[:, None] for i in range(model.shape[0])]
        return max(
            float(np.mean(model.expected[own] / noise[own])) if own.any() else 0
            for own in (field & model.fitted & (noise > 0) for field in fields)
        )


def _about(long_name: str, units: str) -> dict[str, str]:
    return {"long_name": long_name, "units": units}
