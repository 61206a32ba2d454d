"""From the cross-power of the cells to that of the Sun: equations (40) to (42).

The expected cross-power of a cell is the sum over sources of |G|² times their power, spread along
sigma by the window. On half a Sun that cannot be undone cell by cell. So the sources are taken to
be a few narrow lines, which are solved for singly, and a continuum that is constant in bins of
field, s, |t| / s and |sigma|. Further bins of s and of sigma hold what lies beyond the cells.
A cell's own power is then the model's there, plus its own share of what the model leaves.
"""

from collections.abc import Iterator
from copy import copy
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular
from scipy.optimize import nnls
from scipy.sparse import coo_array, csr_array
from scipy.special import erfcx

from helioinv.arrays import Array, Integer, Real
from helioinv.mixing.operator import Harmonics, Mixing
from helioinv.power.measured import MeasuredPower

_BANDS = 8  # of |sigma|
_SINGLE = 32  # up to this s each has its own bin; beyond, a bin is a tenth of its s
_ORDERS = 3  # bins of |t| / s in the model; the data have twice as many
_MOST_LINES = 200
_LINE_CHANCE = 0.01  # that the continuum has any cell which passes for a line
_OWN = 0.3  # a cell with less of its power from its own line is a ghost
_SIGNIFICANT = 5.0  # standard deviations
_BAND_STEP = 10.0  # the data tell bands of sigma apart, so these are all but free
_ROUNDS = 4
_ROWS = 2000


class Deconvolution:
    """A linear map from cross-power to power, made for the spectrum of one solution.

    It has the mixing of the depth mean that is measured best; `at` gives that of any other depth.

    Attributes
    ----------
    shape
        Of the continuum: (field, bin of s, bin of |t| / s, band). Its values are the mean square
        over the sphere that one cell gives.
    edges, inside
        The lowest s of each bin, and the bins that hold the cells.
    band
        Of each frequency of the sources.
    smooth
        A continuum in the depth mean that is positive, isotropic and as smooth as the data allow.
    lines
        The cells and the bins of sigma that hold one.
    """

    def __init__(self, mixing: Mixing, measured: MeasuredPower) -> None:
        self.mixing, self.measured = mixing.at(measured.depth_mean[: measured.radii]), measured
        cells, last = mixing.cells, int(mixing.bins[-1])
        bands = min(last + 1, _BANDS)
        edges = [mixing.first - 1, mixing.first] if mixing.first else [0]
        while (s := edges[-1]) <= cells.s.max():
            edges.append(min(s + (2 * round(s / 20) if s > _SINGLE else 1), int(cells.s.max()) + 1))
        self.edges, self.inside = np.array(edges), slice(int(mixing.first > 0), -1)
        self.shape = len(mixing.kinds), len(edges), _ORDERS, bands + 1
        self.band = np.minimum(np.abs(mixing.source_bins) * bands // (last + 1), bands)
        self._group, self._unit = self._groups(mixing.sources)
        # The steady, axisymmetric cell is no part of a continuum, and its ghosts are static.
        self._steady = (cells.t == 0)[:, None] & (mixing.bins == 0)
        self.fitted = measured.used & ~self._steady
        shifts = np.arange(-mixing.reach, mixing.reach + 1)
        farthest = last + mixing.source_bins[-1]
        spread = mixing.spread(shifts[:, None], np.arange(-farthest, farthest + 1)[:, None, None])
        members = fft.rfft(np.eye(bands + 1)[self.band, None], len(spread), axis=0)
        spread = fft.irfft(fft.rfft(spread, axis=0) * members, len(spread), axis=0)
        self._spread = (
            spread[-mixing.bins.size :].clip(0).astype(np.float32)
        )  # (sigma, shift, band)
        places = mixing.row.astype(int) * shifts.size + mixing.shift + mixing.reach
        size = cells.s.size * shifts.size, int(np.prod(self.shape[:3]))
        self._mixing_of = _Summer(places, self._group[mixing.column], size)
        self._depth_mean = measured.power @ measured.depth_mean.astype(np.float32)
        self._bin_data()
        self._find_lines()
        self._set_mixing()
        self._fit_smooth()

    def at(self, weights: Real) -> "Deconvolution":
        """The same map, with its weights and smoothing, for the mixing at a mean of the radii."""
        if (mixing := self.mixing.at(weights)) is self.mixing:
            return self
        _ = self._prior, self.depths  # those of the depth mean serve every depth
        other = copy(self)
        other.mixing = mixing
        other._set_mixing()
        return other

    def __call__(self, power: Real) -> Real:
        """The Sun's power in every cell, left out or not. Both are over (cell, sigma, column)."""
        lines, rest = self._without_lines(power)
        continuum = self._solve(self._bins @ rest.reshape(-1, power.shape[2]))
        rest -= self.cross_power(continuum)
        rest *= (self.fitted * self._own_share[:, None])[..., None]
        rest += self.in_cells(continuum)
        rest[self.lines] += lines
        steady = self._steady & self.measured.used
        rest[steady] = power[steady]
        return rest

    def bin_of(self, s: Integer | int) -> Integer:
        """The bin of each degree."""
        return np.maximum(np.searchsorted(self.edges, s, "right") - 1, 0)

    def cross_power(self, continuum: Real) -> Real:
        """What a continuum, over (bin, column), puts into the cells."""
        columns = continuum.shape[-1]
        shifted = self._mixing @ continuum.reshape(self._mixing.shape[1], -1).astype(np.float32)
        shifted = shifted.reshape(len(self.fitted), -1, columns)
        return self._spread.reshape(len(self._spread), -1) @ shifted

    def in_sources(self, continuum: Real) -> Real:
        """Its power, over (source, wider sigma, column)."""
        return self._expanded(continuum, np.arange(self._group.size), self.band)

    def in_cells(self, continuum: Real) -> Real:
        """The same, over (cell, sigma, column)."""
        return self._expanded(continuum, self.mixing.own, self.band[self.mixing.inside])

    @cached_property
    def line_power(self) -> Real:
        """Real[line, column]."""
        return np.maximum(self._line_solver @ self.measured.power[self._candidates], 0)

    @cached_property
    def expected(self) -> Real:
        """Real[cell, sigma]: the cross-power in the depth mean that `smooth` and the lines give."""
        lines = self._line_ghosts @ (self.line_power @ self.measured.depth_mean)
        return self.cross_power(self.smooth)[..., 0] + lines.reshape(self.fitted.shape)

    @cached_property
    def depths(self) -> Real:
        """Real[field, column]: the power of each field over that in the depth mean.

        It is positive, and tends to that of a uniform profile where the data cannot tell.
        """
        measured, columns = self.measured, self.measured.depth_mean.size
        weights = self.fitted * self.expected / self._variance(self.expected)
        sums, variance = np.zeros((2, self.shape[0], columns))
        model = np.zeros((self.shape[0], 1))
        for degree in measured.degrees:
            own, noise = weights[degree.rows], measured.noise[degree.rows]
            sums[degree.field] += np.tensordot(own.astype(np.float32), measured.power[degree.rows])
            variance[degree.field] += 2 * np.sum((own * noise) ** 2) * degree.noise**2
            model[degree.field] += np.sum(own * self.expected[degree.rows])
        uniform = np.ones(columns)
        if measured.continuity is not None:
            uniform[columns // 2 :] = measured.continuity.sum(axis=1) ** 2
        # The estimate sums / model and a prior of uniform (1/2 ± 1), cut off at zero.
        signal = model * uniform
        total = signal**2 + variance
        share = np.divide(variance, total, out=np.ones_like(total), where=total > 0)
        mean = share / 2 + np.divide(sums * signal, total, out=0 * total, where=total > 0)
        error = np.sqrt(np.maximum(share, 1e-12))
        cut = error * np.sqrt(2 / np.pi) / erfcx(-mean / error / np.sqrt(2))
        profiles = uniform * np.maximum(mean + cut, 1e-6)
        return profiles / (profiles @ measured.depth_mean)[:, None]

    @property
    def likely(self) -> Real:
        """`smooth`, but nowhere below what a field could hide in the noise."""
        floor = np.broadcast_to(self._floor[..., None] / 2, self.shape)
        return np.maximum(self.smooth, floor.reshape(-1, 1))

    def with_lines(self, sources: Real, lines: Real) -> Real:
        """Add the power of the lines to that of the sources, in place."""
        sources[self.mixing.own[self.lines[0]], self.mixing.inside.start + self.lines[1]] += lines
        return sources

    def _expanded(self, continuum: Real, sources: Integer, band: Integer) -> Real:
        by_group = continuum.reshape(-1, self.shape[3], continuum.shape[-1]).astype(np.float32)
        return by_group[self._group[sources, None], band] * self._unit[sources, None, None]

    def _groups(self, harmonics: Harmonics) -> tuple[Integer, Real]:
        """The bin of each harmonic but for its band, and its power for a unit of that bin."""
        field, s = harmonics.field, harmonics.s
        order = (_ORDERS * harmonics.t / (s + 0.5)).astype(int)
        group = np.ravel_multi_index((field, self.bin_of(s), order), self.shape[:3])
        parts = [kind.components[-1] for kind in self.mixing.kinds]
        squares = [parts[i].mean_square(degree) for i, degree in zip(field, s, strict=True)]
        return group, 1 / np.array(squares, np.float32)

    def _without_lines(self, power: Real) -> tuple[Real, Real]:
        lines = self._line_solver @ power[self._candidates]
        rest = power - (self._line_ghosts @ lines).reshape(power.shape) if lines.size else power
        return lines, rest * self.fitted[..., None]

    def _find_lines(self) -> None:
        """Cells far above their neighbours in t and in sigma, unless other such explain them."""
        total = np.ma.masked_array(self._depth_mean + self.measured.noise, ~self.fitted)
        excess = np.zeros(total.shape)
        for degree in self.measured.degrees:
            own = total[degree.rows]
            level = np.ma.median(np.ma.concatenate([own, own[1:, ::-1]]), axis=0)
            level = np.ma.maximum(level, np.ma.median(own)) / np.log(2)
            excess[degree.rows] = (
                own / np.ma.maximum(level, self.measured.noise[degree.rows])
            ).filled(0)
        clear = np.flatnonzero(excess > np.log(max(self.fitted.sum(), 1) / _LINE_CHANCE))
        clear = clear[np.argsort(-excess.flat[clear], kind="stable")[:_MOST_LINES]]
        self._candidates = np.divmod(clear, total.shape[1])
        self._seen = seen = total.data.flat[clear]
        kept = np.zeros(0, bool)
        if clear.size:
            matrix = self._ghosts_of(*self._candidates)[clear].toarray() * seen / seen[:, None]
            kept = (
                nnls(matrix, self._depth_mean.flat[clear] / seen, maxiter=50 * clear.size)[0] > _OWN
            )
        self.lines = self._candidates[0][kept], self._candidates[1][kept]

    def _set_mixing(self) -> None:
        """All that follows from the mixing: what a continuum and a line put into the cells."""
        mixing, (bands, seen) = self.mixing, (self.shape[3], self._seen)
        squares = np.abs(mixing.value) ** 2 * self._unit[mixing.column]
        self._mixing = self._mixing_of(squares)
        design = self._design_of(self._mixing.data) @ self._summed_spread
        design = design.reshape(-1, self._mixing.shape[1], design.shape[1] // bands, bands)
        design = design.swapaxes(1, 2).reshape(-1, int(np.prod(self.shape)))
        self._design = design[self._filled]
        self._line_ghosts = self._ghosts_of(*self.lines)
        self._line_solver: Real = np.zeros((0, seen.size), np.float32)
        if self.lines[0].size:
            matrix = self._line_ghosts[np.ravel_multi_index(self._candidates, self.fitted.shape)]
            self._line_solver = np.linalg.pinv(matrix.toarray() / seen[:, None]) / seen
        vars(self).pop("_normal", None)
        alike = mixing.cells.field[mixing.row] == mixing.sources.field[mixing.column]
        held = np.bincount(mixing.row, squares * alike) * mixing.widening
        self._own_share = (self._unit[mixing.own] / held).astype(np.float32)

    def _ghosts_of(self, cells: Integer, bins: Integer) -> csr_array:
        """The cross-power, over (cell and sigma, line), of lines of unit power."""
        direct, mirrored = self.mixing.columns(cells, bins)
        return abs(direct).power(2) + abs(mirrored).power(2)

    def _bin_data(self) -> None:
        """The sums of cells that are fitted, and what the window spreads into them.

        They keep the sign of sigma, and are finer in t than the model: that is what tells the
        ghosts of what lies beyond the cells from power inside them.
        """
        cells = self.mixing.cells
        order = 2 * _ORDERS * cells.t // (cells.s + 1)
        label = (cells.field * self.shape[1] + self.bin_of(cells.s)) * 2 * _ORDERS + order
        group = np.unique(label, return_inverse=True)[1]
        signed = np.sign(self.mixing.bins) * self.band[self.mixing.inside]
        signed = np.unique(signed, return_inverse=True)[1]
        count, weights = signed.max() + 1, self.fitted * cells.copies[:, None]
        rows = (group[:, None] * count + signed).ravel()
        entries = weights.ravel(), (rows, np.arange(rows.size))
        bins = csr_array(coo_array(entries, shape=((group.max() + 1) * count, rows.size)))
        self._filled = np.flatnonzero(bins.sum(axis=1))
        self._bins = bins[self._filled]
        shifts, members = self._spread.shape[1], np.eye(count, dtype=np.float32)[signed].T
        flat = self._spread.reshape(len(signed), -1)
        spread = np.stack([weights[:, own] @ flat[own] for own in members > 0], axis=1)
        by_shift = spread.reshape(len(weights), count, shifts, -1).swapaxes(1, 2)
        self._summed_spread = by_shift.reshape(len(weights) * shifts, -1)
        # From (cell and shift) to (sum of cells, bin of sources).
        place, source = self._mixing_of.rows, self._mixing_of.columns
        height, width = self._mixing_of.shape
        size = (group.max() + 1) * width, height
        self._design_of = _Summer(group[place // shifts] * width + source, place, size)

    def _variance(self, expected: Real) -> Real:
        """Of the cross-power of each cell."""
        noise = self.measured.noise.astype(float)
        return np.where(self.fitted, (expected + noise) ** 2 + noise**2, 1)

    def _bin_errors(self, expected: Real) -> Real:
        return np.sqrt(2 * self._bins @ self._variance(expected).ravel())

    def _fit_smooth(self) -> None:
        """Each round takes its weights, and the steps that it allows, from the one before."""
        shape = self.shape[0], self.shape[1], self.shape[3]
        design = (
            self._design.reshape(-1, *self.shape)
            .sum(axis=3, dtype=float)
            .reshape(-1, int(np.prod(shape)))
        )
        data = self._bins @ self._without_lines(self._depth_mean[..., None])[1].ravel()
        levels, expected = np.zeros(shape), np.zeros(self.fitted.shape)
        for degree in self.measured.degrees:
            own = self._depth_mean[degree.rows][self.fitted[degree.rows]]
            noise = self.measured.noise[degree.rows][self.fitted[degree.rows]]
            expected[degree.rows] = (
                max(np.median(own + noise) - np.median(noise), 0) if own.size else 0
            )
        for _ in range(_ROUNDS):
            errors = self._bin_errors(expected)
            scaled = design / errors[:, None]
            flat = np.linalg.norm(scaled.reshape(len(data), shape[0], -1).sum(axis=2), axis=0)
            self._floor = 1 / np.where(flat > 0, flat, 1e30)[:, None, None]
            scale = levels + 0.1 * levels.mean(axis=(1, 2), keepdims=True) + self._floor
            unit = scale.ravel()
            scaled *= unit
            normal = scaled.T @ scaled + _steps(scale)
            root = cholesky(normal + 1e-6 * np.eye(unit.size))
            target = solve_triangular(root, scaled.T @ (data / errors), trans="T")
            levels = (unit * nnls(root, target, maxiter=50 * unit.size)[0]).reshape(shape)
            self.smooth = np.repeat(levels[:, :, None], _ORDERS, axis=2).reshape(-1, 1)
            expected = self.cross_power(self.smooth)[..., 0]

    def _significant(self) -> Real:
        """`smooth`, without a field that noise may have made: weights that follow noise bias."""
        smooth = self.smooth.reshape(self.shape[0], -1)
        design = self._design.reshape(-1, *smooth.shape)
        errors = self._bin_errors(np.zeros(self.fitted.shape))[:, None]
        clarity = np.sum((np.einsum("dfb,fb->df", design, smooth) / errors) ** 2, axis=0)
        share = 1 - _SIGNIFICANT**2 / np.maximum(clarity, _SIGNIFICANT**2)
        return (smooth * share[:, None]).reshape(self.shape)

    @cached_property
    def _prior(self) -> tuple[Real, Real, Real]:
        """The errors of the sums of cells; the scale of each bin; and the penalty in its units."""
        significant = self._significant()
        errors = self._bin_errors(self.cross_power(significant.reshape(-1, 1))[..., 0])
        squares = sum(np.sum(x**2, axis=0) for x in self._scaled(errors[:, None]))
        information = np.sqrt(squares).reshape(self.shape)
        best = information[:, :-1, :, :-1].max(axis=(2, 3))
        measured = np.zeros(best.shape, bool)
        for degree in self.measured.degrees:
            measured[degree.field, self.bin_of(degree.s)] = True
        noise = np.divide(1, best, out=np.zeros_like(best), where=measured & (best > 0))
        below = self.inside.start
        noise = np.pad(noise[:, below:], ((0, 0), (below, 1)), mode="edge")[..., None, None]
        scale = significant + noise + self._floor[..., None]
        return errors[:, None], scale.ravel(), _steps(scale, _BAND_STEP) + 1e-9 * np.eye(scale.size)

    def _scaled(self, errors: Real) -> Iterator[Real]:
        """The design over the errors, in double precision and so a part at a time."""
        for start in range(0, len(errors), _ROWS):
            yield self._design[start : start + _ROWS] / errors[start : start + _ROWS]

    @cached_property
    def _normal(self) -> tuple[Real, bool]:
        errors, scale, penalty = self._prior
        normal = penalty.copy()
        for part in self._scaled(errors):
            part *= scale
            normal += part.T @ part
        return cho_factor(normal, overwrite_a=True, check_finite=False)

    def _solve(self, sums: Real) -> Real:
        """From the sums of cells to the continuum, over (bin, column)."""
        errors, scale, _ = self._prior
        unit = errors.min()  # which keeps any field within single precision
        sides = self._design.T @ (sums * unit / errors**2).astype(np.float32)
        unknowns = cho_solve(self._normal, sides * scale[:, None] / unit, check_finite=False)
        return (scale[:, None] * unknowns).astype(np.float32)

    def unknown_beyond(self, random: np.random.Generator, count: int) -> Real:
        """Over (bin, draw): `smooth`, with any share of its last bins' power lying beyond them."""
        draws = np.repeat(self.smooth.reshape(*self.shape, 1), count, axis=-1)
        draws[:, -1] = draws[:, -2] * random.random(count)
        if self.inside.start:
            draws[:, 0] = 2 * draws[:, 1] * random.random(count)
        draws[..., -1, :] = draws[..., -2, :] * random.random(count)
        return draws.reshape(-1, count)


class _Summer:
    """Makes sparse matrices from values at the same places each time, some of them repeated."""

    def __init__(self, rows: Integer, columns: Integer, shape: tuple[int, int]) -> None:
        keys = rows * shape[1] + columns
        places = np.unique(keys)
        self._index = np.searchsorted(places, keys).astype(np.int32)
        (self.rows, self.columns), self.shape = np.divmod(places, shape[1]), shape
        self._starts = np.searchsorted(self.rows, np.arange(shape[0] + 1))

    def __call__(self, values: Array) -> csr_array:
        data = np.bincount(self._index, values).astype(np.float32)
        return csr_array((data, self.columns, self._starts), shape=self.shape)


def _steps(scale: Real, band_step: float = 1.0) -> Real:
    """The penalty on steps between neighbouring bins of a field, for values in units of ``scale``.

    Two positive numbers differ by less than the greater, so that is the step that is expected.
    Between the measured bands of sigma it is ``band_step`` times that.
    """
    index, penalty = np.arange(scale.size).reshape(scale.shape), np.zeros((scale.size,) * 2)
    for axis in range(1, scale.ndim):
        along = np.moveaxis(index, axis, -1)
        a, b = along[..., :-1].ravel(), along[..., 1:].ravel()
        step = np.maximum(scale.flat[a], scale.flat[b]).reshape(along[..., 1:].shape)
        step[..., :-1] *= band_step if axis == scale.ndim - 1 else 1
        x, y = scale.flat[a] / step.ravel(), scale.flat[b] / step.ravel()
        for first, second, value in ((a, a, x * x), (b, b, y * y), (a, b, -x * y), (b, a, -x * y)):
            penalty[first, second] += value
    return penalty
