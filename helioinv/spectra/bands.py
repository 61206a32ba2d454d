"""The spectrum of one degree, kept only in the bands around its modes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from helioinv.arrays import Boolean, Complex, Integer, Real
from helioinv.instrument.window import Window
from helioinv.spectra.gaps import remove_trend
from helioinv.spectra.transform import BandTransform, padded_length

SHEAR = 0.42  # µHz by which the kept bands move with each m, about as rotation moves the modes

Interval = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Bands:
    """The integral of series(time) exp(2 pi i nu time) over time in Ms, for m = -l..l.

    Attributes
    ----------
    step
        µHz between bins.
    spans : Integer[band, 2]
        The first and one past the last bin of each band at m = 0. Row m is ``SHEAR`` m higher.
    values : Complex[2l+1, bin]
        The bands side by side.
    window
        The samples that entered.
    effects
        Those of the series, if they are simulated.
    """

    step: float
    spans: Integer
    values: Complex
    window: Window
    effects: str | None = None

    @property
    def l(self) -> int:
        """The degree."""
        return len(self.values) // 2

    @property
    def intervals(self) -> list[Interval]:
        """The frequencies that are kept at m = 0, in µHz."""
        return list(map(tuple, (self.step * (self.spans + np.array([1.51, -2.51]))).tolist()))

    def rows(self, m: Integer, first: Integer, count: int) -> Complex:
        """For each order in ``m``, the ``count`` bins from the matching entry of ``first``."""
        first = first - self._shifts[m + self.l]
        first = first + self._offset(first, count)
        return sliding_window_view(self.values, count, axis=1)[m + self.l, first]

    def combined(self, matrices: Real, l: int, first: Integer, count: int) -> Complex:
        """Complex[2l+1, count]: sums over neighbouring orders, each in the bins from its ``first``.

        ``matrices`` is Real[block, row, order], the weights of the orders around each block of
        rows, from m = -l on. The rows of a block share one product over all of their bins.
        """
        blocks, height, width = matrices.shape
        rows, ends, orders = _neighbours(l, self.l, blocks, height, width)
        offset, starts = self._offset(first - self._shifts[ends], count), first[rows]
        lowest = starts.min(axis=1, keepdims=True)
        starts -= lowest
        span, flat = count + int(starts.max()), self.values.reshape(-1)
        # A row may be read beyond its band, where it has no weight in any bin that is kept.
        at = orders * self.values.shape[1] - self._shifts[orders] + (lowest + offset)
        values = sliding_window_view(flat, span)[at.clip(0, flat.size - span)]
        for place in zip(*np.nonzero((at < 0) | (at > flat.size - span)), strict=True):
            values[place] = flat.take(at[place] + np.arange(span), mode="clip")
        sums = (matrices @ values.view(np.float32)).view(np.complex64).reshape(-1)
        picked = span * np.arange(first.size) + starts.ravel()[: first.size]
        return sliding_window_view(sums, count)[picked]

    @cached_property
    def _shifts(self) -> Integer:
        return _shift(np.arange(-self.l, self.l + 1), self.step)

    def _offset(self, first: Integer, count: int) -> int:
        """From a bin at m = 0 to its column, in the band that holds all of these bins."""
        column, low, high = 0, first.min(), first.max() + count
        for start, end in self.spans.tolist():
            if start <= low and high <= end:
                return column - start
            column += end - start
        raise LookupError(f"the bands of degree {self.l} do not hold these frequencies")


@lru_cache(maxsize=256)
def _neighbours(l: int, degree: int, blocks: int, height: int, width: int) -> tuple[Integer, ...]:
    """For `Bands.combined`: the rows of each block; and, as rows of the observed ``degree``, the
    outermost orders of each row and all orders of each block."""
    reach, rows = (width - height) // 2, np.arange(blocks * height).reshape(blocks, height)
    ends = np.arange(2 * l + 1) + np.array([[-reach], [reach]])
    orders = rows[:, :1] + np.arange(width) - reach
    return rows.clip(max=2 * l), *((x + degree - l).clip(0, 2 * degree) for x in (ends, orders))


def merge_intervals(intervals: Iterable[Interval]) -> list[Interval]:
    """The union of intervals of frequency, as ones that do not touch, in order."""
    merged: list[Interval] = []
    for low, high in sorted(intervals):
        if merged and low <= merged[-1][1] + 1:
            merged[-1] = (merged[-1][0], max(high, merged[-1][1]))
        else:
            merged.append((low, high))
    return merged


def bin_spans(intervals: Sequence[Interval], step: float) -> Integer:
    """The bins that cover merged intervals, with two to spare at each end."""
    return np.round(np.reshape(intervals, (-1, 2)) / step).astype(int) + np.array([-2, 3])


def extract_bands(
    blocks: Iterable[tuple[int, Complex]],
    l: int,
    intervals: Sequence[Interval],
    *,
    good: Boolean,
    cadence: float,
) -> Bands:
    """Transform the series of one degree, a few rows at a time.

    Parameters
    ----------
    blocks
        (first m, rows) for m = 0..l: the coefficients of Y_l^m. They are overwritten.
    intervals
        The frequencies to keep at m = 0, in µHz, from `merge_intervals`.
    good
        False for a sample known to be a gap. NaN, or zero in every row, is a gap too.
    """
    size = padded_length(good.size, cadence)
    step = 1e6 / (size * cadence)
    spans = bin_spans(intervals, step)
    ends = np.cumsum(np.diff(spans)).tolist()
    values = np.empty((2 * l + 1, ends[-1]), np.complex64)
    runs = [
        (int(low), int(high), slice(end - (high - low), end))
        for (low, high), end in zip(spans, ends, strict=True)
    ]
    transform, negative = BandTransform(size), np.empty(ends[-1], np.complex64)
    gaps, silent = np.flatnonzero(~good), np.flatnonzero(good)
    for first, rows in blocks:
        for m, row in enumerate(rows, first):
            row[gaps] = 0
            if not np.isfinite(row.view(np.float32)).all():
                gaps = np.union1d(gaps, np.flatnonzero(~np.isfinite(row)))
                row[gaps] = 0
            silent = silent[row[silent] == 0]
            remove_trend(row, cadence)
            transform.load(row)
            shift = int(_shift(m, step))
            for low, high, run in runs:
                transform.fill(shift + 1 - high, negative[run])
                values[l - m, run] = negative[run][::-1]
                transform.fill(shift + low, values[l + m, run])
    # The spectrum of -m is (-1)^m times the conjugate of that of m at the negative frequency.
    np.conjugate(values[:l], out=values[:l])
    values[(l + 1) % 2 : l : 2] *= -1
    values *= cadence * 1e-6
    good = good.copy()
    good[gaps] = good[silent] = False
    return Bands(step, spans, values, Window.from_samples(good, cadence))


def _shift(m: Integer | int, step: float) -> Integer:
    return np.round(np.multiply(m, SHEAR / step)).astype(int)


def row_bins(centres: Real, half_width: float, step: float) -> tuple[Integer, Real]:
    """The bins within ``half_width`` of each row's centre.

    Returns
    -------
    first : Integer[row]
        The first bin of each row.
    offsets : Real[row, bin]
        The distance of each bin from its row's centre, in µHz.
    """
    half = int(np.ceil(half_width / step))
    first = np.round(centres / step).astype(int) - half
    return first, (first * step - centres)[:, None] + step * np.arange(2 * half + 1)
