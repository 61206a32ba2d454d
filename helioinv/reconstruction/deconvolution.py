"""From the cross-power of the cells to that of the Sun.

The expected cross-power of a cell is the sum over sources of |G|² times their power, spread along
sigma by the window. On half a Sun that cannot be undone cell by cell. So the sources are taken to
be a few narrow lines, which are solved for singly, and a continuum that is constant in bins of
field, s, |t| / s and |sigma|. One more bin of s and one of sigma hold what lies beyond the cells.
A cell's own power is then the model's there, plus what the model leaves of its cross-power.
"""

from collections.abc import Iterator
from copy import copy
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve, cholesky, solve_triangular
from scipy.optimize import nnls
from scipy.sparse import coo_array, csr_array
from scipy.special import erfcx

from helioinv.arrays import Array, Integer, Real
from helioinv.reconstruction.measured_power import MeasuredPower
from helioinv.reconstruction.response import Harmonics, Response

_BANDS = 8  # of |sigma|
_ORDERS = 3  # bins of |t| / s in the model; the data have twice as many
_MOST_LINES = 200
_LINE_CHANCE = 0.01  # that the continuum has any cell which passes for a line
_OWN = 0.3  # a cell with less of its power from its own line is a ghost
# The steps between neighbouring bins that are expected, in units of their power or their error.
_LOOSE = 10.0  # along s and sigma
_ANISOTROPY = 1.0  # along t
_BEYOND = 0.3  # to what lies beyond the cells, besides a change that is common to all of that
_END = 5.0  # that change
_SMOOTH = 0.5  # all steps of the smooth spectrum, in units of its power alone
_FALL = 0.5  # the power beyond sigma over that of the last band, where the data cannot tell
_FIRM = 5.0  # standard deviations
_ROUNDS = 4


class Deconvolution:
    """A linear map from cross-power to power, made for the spectrum of one solution.

    It has the mixing of the layer that is measured best; `at` gives that of any other depth.

    Attributes
    ----------
    shape
        Of the continuum: (field, s, bin of |t| / s, band). Its values are the mean square over
        the sphere that one cell gives.
    band
        Of each frequency of the sources.
    smooth
        A continuum in the layer that is positive, isotropic and as smooth as the data allow.
    lines
        The cells and the bins of sigma that hold one.
    """

    def __init__(self, response: Response, measured: MeasuredPower) -> None:
        self.response, self.measured = response.at(measured.layer[: measured.radii]), measured
        cells, last = response.cells, int(response.bins[-1])
        bands = min(last + 1, _BANDS)
        self.shape = len(response.kinds), int(cells.s.max()) + 2, _ORDERS, bands + 1
        self.band = np.minimum(np.abs(response.source_bins) * bands // (last + 1), bands)
        self._group, self._unit = self._groups(response.sources)
        # The steady, axisymmetric cell is no part of a continuum, and its ghosts are static.
        self._steady = (cells.t == 0)[:, None] & (response.bins == 0)
        self.fitted = measured.used & ~self._steady
        shifts = np.arange(-response.reach, response.reach + 1)
        spread = response.spread(
            shifts[:, None, None], response.bins[:, None] - response.source_bins
        )
        self._spread = np.moveaxis(spread @ np.eye(bands + 1)[self.band], 0, 1).astype(np.float32)
        places = response.row * shifts.size + response.shift + response.reach
        size = cells.s.size * shifts.size, int(np.prod(self.shape[:3]))
        self._mixing_of = _Summer(places, self._group[response.column], size)
        self._layer = measured.power @ measured.layer.astype(np.float32)
        self._bin_data()
        self._find_lines()
        self._set_mixing()
        self._fit_smooth()

    def at(self, weights: Real) -> "Deconvolution":
        """The same map, with its weights and smoothing, for the mixing at a mean of the radii."""
        if (response := self.response.at(weights)) is self.response:
            return self
        _ = self._prior, self.depths  # those of the layer serve every depth
        other = copy(self)
        other.response = response
        other._set_mixing()
        return other

    def __call__(self, power: Real) -> Real:
        """The Sun's power in every cell, left out or not. Both are over (cell, sigma, column)."""
        lines, rest = self._without_lines(power)
        continuum = self._solve(self._bins @ rest.reshape(-1, power.shape[2]))
        rest -= self.cross_power(continuum)
        rest *= self.fitted[..., None]
        rest += self.in_cells(continuum)
        rest[self.lines] += lines
        steady = self._steady & self.measured.used
        rest[steady] = power[steady]
        return rest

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
        return self._expanded(continuum, self.response.own, self.band[self.response.inside])

    @cached_property
    def line_power(self) -> Real:
        """Real[line, column]."""
        return np.maximum(self._line_solver @ self.measured.power[self._candidates], 0)

    @cached_property
    def expected(self) -> Real:
        """Real[cell, sigma]: the cross-power in the layer that `smooth` and the lines give."""
        lines = self._line_ghosts @ (self.line_power @ self.measured.layer)
        return self.cross_power(self.smooth)[..., 0] + lines.reshape(self.fitted.shape)

    @cached_property
    def depths(self) -> Real:
        """Real[field, column]: the power of each field over that in the layer.

        It is positive, and tends to that of a uniform profile where the data cannot tell.
        """
        measured, columns = self.measured, self.measured.layer.size
        weights = self.fitted * self.expected / self._variance(self.expected)
        sums, variance = np.zeros((2, self.shape[0], columns))
        model = np.zeros((self.shape[0], 1))
        for degree in measured.degrees:
            own, noise = weights[degree.rows], measured.noise[degree.rows]
            sums[degree.field] += np.tensordot(own.astype(np.float32), measured.power[degree.rows])
            variance[degree.field] += 2 * np.sum((own * noise) ** 2) * degree.noise**2
            model[degree.field] += np.sum(own * self.expected[degree.rows])
        uniform = np.ones(columns)
        if measured.lift is not None:
            uniform[columns // 2 :] = measured.lift.sum(axis=1) ** 2
        # The estimate sums / model and a prior of uniform (1/2 ± 1), cut off at zero.
        signal = model * uniform
        total = signal**2 + variance
        share = np.divide(variance, total, out=np.ones_like(total), where=total > 0)
        mean = share / 2 + np.divide(sums * signal, total, out=0 * total, where=total > 0)
        error = np.sqrt(np.maximum(share, 1e-12))
        cut = error * np.sqrt(2 / np.pi) / erfcx(-mean / error / np.sqrt(2))
        return uniform * np.maximum(mean + cut, 0)

    @property
    def likely(self) -> Real:
        """`smooth`, but nowhere below what a field could hide in the noise."""
        floor = np.broadcast_to(self._floor[..., None] / 2, self.shape)
        return np.maximum(self.smooth, floor.reshape(-1, 1))

    def with_lines(self, sources: Real, lines: Real) -> Real:
        """Add the power of the lines to that of the sources, in place."""
        sources[self.response.own[self.lines[0]], self.response.inside.start + self.lines[1]] += (
            lines
        )
        return sources

    def _expanded(self, continuum: Real, sources: Integer, band: Integer) -> Real:
        by_group = continuum.reshape(-1, self.shape[3], continuum.shape[-1]).astype(np.float32)
        return by_group[self._group[sources, None], band] * self._unit[sources, None, None]

    def _groups(self, harmonics: Harmonics) -> tuple[Integer, Real]:
        """The bin of each harmonic but for its band, and its power for a unit of that bin."""
        field, s = harmonics.field, harmonics.s
        order = (_ORDERS * harmonics.t / (s + 0.5)).astype(int)
        group = np.ravel_multi_index(
            (field, np.minimum(s, self.shape[1] - 1), order), self.shape[:3]
        )
        parts = [kind.components[-1] for kind in self.response.kinds]
        squares = [parts[i].mean_square(degree) for i, degree in zip(field, s, strict=True)]
        return group, 1 / np.array(squares, np.float32)

    def _without_lines(self, power: Real) -> tuple[Real, Real]:
        lines = self._line_solver @ power[self._candidates]
        rest = power - (self._line_ghosts @ lines).reshape(power.shape) if lines.size else power
        return lines, rest * self.fitted[..., None]

    def _find_lines(self) -> None:
        """Cells far above their neighbours in t and in sigma, unless other such explain them."""
        total = np.ma.masked_array(self._layer + self.measured.noise, ~self.fitted)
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
            kept = nnls(matrix, self._layer.flat[clear] / seen, maxiter=50 * clear.size)[0] > _OWN
        self.lines = self._candidates[0][kept], self._candidates[1][kept]

    def _set_mixing(self) -> None:
        """All that follows from the response: what a continuum and a line put into the cells."""
        response, (bands, seen) = self.response, (self.shape[3], self._seen)
        self._mixing = self._mixing_of(np.abs(response.value) ** 2 * self._unit[response.column])
        design = self._design_of(self._mixing.data) @ self._summed_spread
        design = design.reshape(-1, self._mixing.shape[1], design.shape[1] // bands, bands)
        design = design.swapaxes(1, 2).reshape(-1, int(np.prod(self.shape)))
        self._design = design[self._filled].astype(float)
        self._line_ghosts = self._ghosts_of(*self.lines)
        self._line_solver: Real = np.zeros((0, seen.size), np.float32)
        if self.lines[0].size:
            matrix = self._line_ghosts[np.ravel_multi_index(self._candidates, self.fitted.shape)]
            self._line_solver = np.linalg.pinv(matrix.toarray() / seen[:, None]) / seen
        vars(self).pop("_normal", None)

    def _ghosts_of(self, cells: Integer, bins: Integer) -> csr_array:
        """The cross-power, over (cell and sigma, line), of lines of unit power."""
        response, size = self.response, self.fitted.shape[1]
        entries = [(np.zeros(0, np.float32), np.zeros(0, int), np.zeros(0, int))]
        for line, (source, frequency) in enumerate(
            zip(response.own[cells], response.bins[bins], strict=True)
        ):
            own = np.flatnonzero(response.column == source)
            row, shift = response.row[own, None], response.shift[own, None]
            mirrored = response.cells.t[row] + shift < 0
            spread = response.spread(shift, response.bins - np.where(mirrored, -1, 1) * frequency)
            power = (np.abs(response.value[own, None]) ** 2 * spread).astype(np.float32)
            some = spread > 1e-4
            entries.append(
                (power[some], (row * size + np.arange(size))[some], np.full(some.sum(), line))
            )
        data, *places = map(np.concatenate, zip(*entries, strict=True))
        return csr_array(coo_array((data, tuple(places)), shape=(self.fitted.size, cells.size)))

    def _bin_data(self) -> None:
        """The sums of cells that are fitted, and what the window spreads into them.

        They keep the sign of sigma, and are finer in t than the model: that is what tells the
        ghosts of what lies beyond the cells from power inside them.
        """
        cells = self.response.cells
        order = 2 * _ORDERS * cells.t // (cells.s + 1)
        label = (cells.field * self.shape[1] + cells.s) * 2 * _ORDERS + order
        group = np.unique(label, return_inverse=True)[1]
        signed = np.sign(self.response.bins) * self.band[self.response.inside]
        signed = np.unique(signed, return_inverse=True)[1]
        count, weights = signed.max() + 1, self.fitted * cells.copies[:, None]
        rows = (group[:, None] * count + signed).ravel()
        entries = weights.ravel(), (rows, np.arange(rows.size))
        bins = csr_array(coo_array(entries, shape=((group.max() + 1) * count, rows.size)))
        self._filled = np.flatnonzero(bins.sum(axis=1))
        self._bins = bins[self._filled]
        shifts, members = self._spread.shape[1], np.eye(count, dtype=np.float32)[signed].T
        spread = [(members * own) @ self._spread.reshape(len(signed), -1) for own in weights]
        by_shift = np.reshape(spread, (len(weights), count, shifts, -1)).swapaxes(1, 2)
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
        design = self._design.reshape(-1, *self.shape).sum(axis=3).reshape(-1, int(np.prod(shape)))
        data = self._bins @ self._without_lines(self._layer[..., None])[1].ravel()
        levels, expected = np.zeros(shape), np.zeros(self.fitted.shape)
        for degree in self.measured.degrees:
            own = self._layer[degree.rows][self.fitted[degree.rows]]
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
            normal = scaled.T @ scaled + _steps(scale, _SMOOTH, _SMOOTH)
            root = cholesky(normal + 1e-6 * np.eye(unit.size))
            target = solve_triangular(root, scaled.T @ (data / errors), trans="T")
            levels = (unit * nnls(root, target, maxiter=50 * unit.size)[0]).reshape(shape)
            self.smooth = np.repeat(levels[:, :, None], _ORDERS, axis=2).reshape(-1, 1)
            expected = self.cross_power(self.smooth)[..., 0]

    def _firm(self) -> Real:
        """`smooth`, without a field that noise may have made: weights that follow noise bias."""
        smooth = self.smooth.reshape(self.shape[0], -1)
        design = self._design.reshape(-1, *smooth.shape)
        errors = self._bin_errors(np.zeros(self.fitted.shape))[:, None]
        clarity = np.sum((np.einsum("dfb,fb->df", design, smooth) / errors) ** 2, axis=0)
        share = 1 - _FIRM**2 / np.maximum(clarity, _FIRM**2)
        return (smooth * share[:, None]).reshape(self.shape)

    @cached_property
    def _prior(self) -> tuple[Real, Real, Real, Real]:
        """The errors of the sums of cells; and only enough smoothing to make a solution exist.

        The unknowns are the bins in units of a scale, and multiples of some further continua.
        """
        firm = self._firm()
        errors = self._bin_errors(self.cross_power(firm.reshape(-1, 1))[..., 0])
        scaled = self._design / errors[:, None]
        information = np.linalg.norm(scaled, axis=0).reshape(self.shape)
        best = information[:, :-1, :, :-1].max(axis=(2, 3))
        measured = np.zeros(best.shape, bool)
        for degree in self.measured.degrees:
            measured[degree.field, degree.s] = best[degree.field, degree.s] > 0
        noise = np.divide(1, best, out=np.zeros_like(best), where=measured)
        noise = np.pad(noise, ((0, 0), (0, 1)), mode="edge")[..., None, None]
        scale = firm + noise + self._floor[..., None]
        # What lies beyond continues the last bins, but for one common change in each direction.
        ends = np.zeros((2, self.shape[0], *self.shape))
        shape = firm + self._floor[..., None]
        for field in range(self.shape[0]):
            ends[0, field, field, -1] = shape[field, -2] + noise[field, -2]
            ends[1, field, field, ..., -1] = shape[field, ..., -2]
        basis = _END * ends.reshape(-1, scale.size).T
        penalty = _steps(scale, _LOOSE, _BEYOND, _ANISOTROPY) + 1e-9 * np.eye(scale.size)
        return errors[:, None], scale.ravel(), basis, block_diag(penalty, np.eye(basis.shape[1]))

    @cached_property
    def _normal(self) -> tuple[Real, tuple[Real, bool]]:
        errors, scale, basis, penalty = self._prior
        scaled = np.hstack([self._design * scale, self._design @ basis]) / errors
        return scaled, cho_factor(scaled.T @ scaled + penalty, check_finite=False)

    def _solve(self, sums: Real) -> Real:
        """From the sums of cells to the continuum, over (bin, column)."""
        (errors, scale, basis, _), (scaled, factor) = self._prior, self._normal
        unknowns = cho_solve(factor, scaled.T @ (sums / errors), check_finite=False)
        continuum = scale[:, None] * unknowns[: scale.size] + basis @ unknowns[scale.size :]
        return continuum.astype(np.float32)

    def hypotheses(self) -> Iterator[Real]:
        """`smooth` ending with the greatest s, ending with sigma, and undiminished beyond sigma."""
        smooth = self.smooth.reshape(self.shape)
        for beyond, value in (
            (np.s_[:, -1], 0),
            (np.s_[..., -1], 0),
            (np.s_[..., -1], smooth[..., -2]),
        ):
            continuum = smooth.copy()
            continuum[beyond] = value
            yield continuum.reshape(-1, 1)


class _Summer:
    """Makes sparse matrices from values at the same places each time, some of them repeated."""

    def __init__(self, rows: Integer, columns: Integer, shape: tuple[int, int]) -> None:
        places, self._index = np.unique(rows * shape[1] + columns, return_inverse=True)
        (self.rows, self.columns), self.shape = np.divmod(places, shape[1]), shape
        self._starts = np.searchsorted(self.rows, np.arange(shape[0] + 1))

    def __call__(self, values: Array) -> csr_array:
        data = np.bincount(self._index, values).astype(np.float32)
        return csr_array((data, self.columns, self._starts), shape=self.shape)


def _steps(scale: Real, inside: float, beyond: float, orders: float = 1.0) -> Real:
    """The penalty on steps between neighbouring bins of a field, for values in units of ``scale``.

    A step may be ``inside`` times the greater scale, or ``beyond`` times to the last s or band,
    or ``orders`` times along t.
    """
    index, penalty = np.arange(scale.size).reshape(scale.shape), np.zeros((scale.size,) * 2)
    for axis in range(1, scale.ndim):
        along = np.moveaxis(index, axis, -1)
        allowed = np.full(along[..., 1:].shape, inside, float)
        if axis in (1, scale.ndim - 1):
            allowed[..., -1] = beyond
        else:
            allowed[:] = orders
        a, b = along[..., :-1].ravel(), along[..., 1:].ravel()
        step = allowed.ravel() * np.maximum(scale.flat[a], scale.flat[b])
        ratio = np.ones(allowed.shape)
        ratio[..., -1] = _FALL if axis == scale.ndim - 1 else 1
        x, y = ratio.ravel() * scale.flat[a] / step, scale.flat[b] / step
        for first, second, value in ((a, a, x * x), (b, b, y * y), (a, b, -x * y), (b, a, -x * y)):
            penalty[first, second] += value
    return penalty
