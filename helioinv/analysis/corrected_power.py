"""The deconvolved power of a solution, with its errors and its window functions.

The errors come from made-up Suns, which have the measured spectrum and go through the response,
the noise and the same deconvolution. The miss of each from its own true power has three parts:
flow times flow, flow times noise, and noise times noise. Each is then scaled to every depth.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import xarray as xr

from helioinv.arrays import Array, Real
from helioinv.kernels.kinds import COMPONENTS
from helioinv.reconstruction.deconvolution import Deconvolution
from helioinv.reconstruction.measured_power import MeasuredPower
from helioinv.reconstruction.response import Response

#: The axes of (|t|, |sigma|) that each kind of spectrum is summed over.
SUMMED: tuple[tuple[int, ...], ...] = ((), (0,), (1,), (0, 1))
#: Leakage correlates the noise of cells, which adds this much to the variance of sums of them.
SHARED_NOISE = 1.15

_DRAWS, _FEWEST_DRAWS = 200, 50
_DRAWN = 100_000_000  # values of the sources in all draws, past which there are fewer
_AT_ONCE = 1_000_000
_MIXING_ERROR = 0.1  # of the power of the ghosts in each degree
_SAME_FIELD, _OTHER_FIELD = 0.1, 0.3  # of the ghosts of one field in another, in all its degrees
_SCALE_ERROR = 0.04  # of all the power of a field: its amplitude is known to 2%
_SCATTERED = 0.02  # of the clearest field's signal over its noise: that much may reach any cell
_UNKNOWN_BEYOND = 0.5  # of the bias that a spectrum would have which ends with the cells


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

    def __init__(self, response: Response, measured: MeasuredPower) -> None:
        self._model = model = Deconvolution(response, measured)
        self.degrees = {(name, d.s): d for d in measured.degrees for name in d.columns}
        self._fields = [(response.cells.field == i)[:, None] for i in range(model.shape[0])]
        self._counted = (model.fitted | ~measured.used)[..., None]
        self._power = np.zeros_like(measured.power)
        for node, shares in response.nodes(measured.radii):
            here, shares = model.at(node), np.resize(shares, measured.layer.size).astype(np.float32)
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

    def power(self, name: str, s: int) -> Real:
        """Over (|t|, |sigma|, r)."""
        degree = self.degrees[name, s]
        columns = degree.columns[name]
        return folded(self._power[degree.rows, :, columns] * degree.gain[columns] ** 2)

    def scales(self, name: str, s: int, weights: Real, correlation: Real, paired: Real) -> Real:
        """Real[3, r + 1]: each part's variance at each depth, and in their mean with ``weights``,
        over that in the layer. ``paired`` is the share of each depth that has its null."""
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
        """What each degree and band holds of a unit of power in each other, before and after."""
        model, response = self._model, self._model.response
        fields, degrees, _, bands = model.shape
        names = [kind.components[-1].name for kind in response.kinds]
        members = np.eye(bands, dtype=np.float32)[model.band[response.inside], :-1]
        # A source beyond has as many cells as the last one inside.
        cells = np.outer(
            2 * np.arange(degrees) + 1, np.append(members.sum(0), members[:, -1].sum())
        )
        units = np.eye(fields * degrees * bands, dtype=np.float32)
        units = units.reshape(fields, degrees, 1, bands, -1) / cells[:, None, :, None]
        found = np.full((2, fields, degrees - 1, bands - 1, units.shape[-1]), np.nan, np.float32)
        for part in self._batches(units.shape[-1]):
            unit = np.broadcast_to(units[..., part], (*model.shape, units[..., part].shape[-1]))
            before = model.cross_power(unit) * model.fitted[..., None]
            for i, power in enumerate((before, model(before))):
                for d in model.measured.degrees:
                    by_sigma = np.tensordot(response.cells.copies[d.rows], power[d.rows], 1)
                    square = COMPONENTS[names[d.field]].mean_square(d.s)
                    found[i, d.field, d.s, :, part] = square * members.T @ by_sigma
        found = found.reshape(*found.shape[:-1], fields, degrees, bands)
        starts = np.searchsorted(model.band[model.band.size // 2 :], np.arange(bands))
        starts = np.maximum(starts - 0.5, 0) / response.window.duration
        axes = {
            "window_component": (names, "component that is estimated", "1"),
            "window_s": (np.arange(degrees - 1), "its degree", "1"),
            "window_sigma": (starts[:-1], "lower edge of its band of |sigma|", "uHz"),
            "source_component": (names, "component of the Sun", "1"),
            "source_s": (np.arange(degrees), "its degree; the last stands for all beyond", "1"),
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
        model, response = self._model, self._model.response
        layer, own = model.measured.layer, (response.own, response.inside)
        prior = model.with_lines(model.in_sources(model.smooth), model.line_power @ layer[:, None])
        steady = model.measured.used & ~model.fitted
        prior[own] = np.where(steady[..., None], 0, prior[own])
        steady_power = np.maximum(model.measured.power[steady] @ layer, 0)
        draws = int(np.clip(_DRAWN // prior.size, _FEWEST_DRAWS, _DRAWS))
        shared = SHARED_NOISE if response.reach else 1.0
        error = np.sqrt(model.measured.noise)[..., None]
        itself = prior[own][..., 0]
        ghosts = (np.maximum(model.expected - itself, 0) * model.fitted).astype(np.float32)
        degree = np.cumsum(response.cells.t == 0) - 1
        random = np.random.default_rng(0)
        for part in self._batches(draws):
            count = part.stop - part.start
            sun = response.draw_sources(np.broadcast_to(prior, (*prior.shape[:2], count)), random)
            flow, true = response.apply(sun), np.abs(sun[own]) ** 2
            flow[steady], true[steady] = np.sqrt(steady_power)[:, None], steady_power[:, None]
            noise, null = (error * response.draw_noise(count, random) for _ in range(2))
            # Flows that stand still before the observer add to the noise of the steady cell.
            noise[steady] *= np.sqrt(1 + self._clearest)
            mixed = 2 * (flow * noise.conj()).real * np.float32(np.sqrt(shared))
            alone = (np.abs(noise) ** 2 - np.abs(null) ** 2) * np.float32(np.sqrt(shared))
            wrong = _MIXING_ERROR * random.standard_normal((degree[-1] + 1, 1, count), np.float32)
            square = np.abs(flow) ** 2 + ghosts[..., None] * wrong[degree]
            misses = np.stack([model(square) - true, model(mixed), model(alone)], axis=2)
            yield misses / np.float32(np.sqrt(draws))
        for bias in self._systematics():
            yield np.stack([bias, 0 * bias, 0 * bias], axis=2)
        scattered = self._scattered()
        yield np.stack([0 * scattered, 0 * scattered, scattered], axis=2)

    @cached_property
    def _clearest(self) -> float:
        """The mean power of a cell over its noise, in the field where that is greatest."""
        model, noise = self._model, self._model.measured.noise
        return max(
            float(np.mean(model.expected[own] / noise[own])) if own.any() else 0
            for own in (field & model.fitted & (noise > 0) for field in self._fields)
        )

    def _scattered(self) -> Real:
        """Over (cell, sigma, field): what the mixing misses, such as ghosts from other depths.

        The inversion magnifies it as it does the noise, so it changes with depth as that does.
        """
        model = self._model
        power = _SCATTERED * self._clearest * model.measured.noise[..., None]
        return model(power * np.stack(self._fields, axis=-1)) * self._counted

    def _systematics(self) -> Iterator[Real]:
        """Over (cell, sigma, term): errors of one standard deviation, common to all cells."""
        model, counted = self._model, self._counted
        for continuum in model.hypotheses():
            bias = model(model.cross_power(continuum)) - model.in_cells(continuum)
            yield _UNKNOWN_BEYOND * bias * counted
        smooth = model.smooth.reshape(model.shape[0], -1)
        wrong, scales = [], []
        for source, only in enumerate(np.eye(len(smooth))):
            continuum = (smooth * only[:, None]).reshape(-1, 1)
            seen = model.cross_power(continuum)
            ghosts = np.maximum(seen - model.in_cells(continuum), 0)
            scales.append(_SCALE_ERROR * model.in_cells(continuum))
            for i, field in enumerate(self._fields):
                wrong.append(
                    (_SAME_FIELD if i == source else _OTHER_FIELD) * ghosts * field[..., None]
                )
        yield model(np.concatenate(wrong, axis=-1, dtype=np.float32)) * counted
        yield np.concatenate(scales, axis=-1)


def _about(long_name: str, units: str) -> dict[str, str]:
    return {"long_name": long_name, "units": units}
