"""The (s, t, sigma) cells of a measurement."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import xarray as xr

from helioinv.arrays import Array, Boolean, Integer, Real
from helioinv.instrument.orbit import longitude_excess, observer_latitude
from helioinv.mode_table import ORBITAL_NHZ
from helioinv.spectra.dataset import window_from

_PART_CELLS, _PART_ELEMENTS = 2500, 40_000  # the most (t, s), and (t, s, s1), of one part


@dataclass(frozen=True)
class Cells:
    """All s from ``s_min`` to ``s_max``, all t, and sigma to ``sigma_max`` in steps of 1 / T.

    Frequencies are in µHz and the ``duration`` T in Ms. ``tracking`` is the frame's sidereal rate.
    With ``orbit`` and ``tilt``, the observer's longitude and latitude are the Earth's from
    ``start_day`` on; otherwise it moves evenly, over the equator. ``size`` is that of the
    `StaticSignal`. One of the `parts` has only the |t| within its ``orders``.
    """

    s_max: int
    sigma_max: float
    tracking: float
    duration: float
    start_day: float = 0.0
    orbit: bool = False
    tilt: bool = False
    s_min: int = 0
    size: float = 0
    orders: tuple[int, int] | None = None

    @classmethod
    def of(cls, coefficients: xr.Dataset) -> "Cells":
        """Those in which some coefficients were measured."""
        attrs, duration = coefficients.attrs, window_from(coefficients).duration
        s_max, sigma_max = int(coefficients["s"].max()), float(coefficients["sigma"].max())
        sigma_max += 0.999 / duration  # the most that gives these cells
        observer = attrs.get("start_day", 0.0), bool(attrs.get("orbit")), bool(attrs.get("tilt"))
        tracking, s_min = 1e-3 * attrs["tracking_nHz"], int(coefficients["s"].min())
        return cls(
            s_max, sigma_max, tracking, duration, *observer, s_min, attrs.get("static_size", 0)
        )

    @property
    def s(self) -> Integer:
        """s_min..s_max."""
        return np.arange(self.s_min, self.s_max + 1)

    @property
    def t(self) -> Integer:
        """-s_max..s_max, or those of a part."""
        low, high = self.orders or (0, self.s_max)
        return np.concatenate([np.arange(-high, 1 - max(low, 1)), np.arange(low, high + 1)])

    @cached_property
    def parts(self) -> list["Cells"]:
        """Ranges of |t| that are worked on apart, so that memory is bounded. Each t is measured
        by itself, and matrices over its s grow as their square. Up to s = 34 there is one part."""
        parts, low = [], 0
        while low <= self.s_max:
            s_min = max(self.s_min, low)
            orders = np.arange(low, self.s_max + 1)
            elements = np.cumsum((self.s_max + 1 - np.maximum(orders, s_min)) ** 2)
            cells = 2 * (orders - low + 1) * (self.s_max + 1 - s_min)
            count = max(1, int(np.sum((cells <= _PART_CELLS) & (elements <= _PART_ELEMENTS))))
            parts.append(replace(self, s_min=s_min, orders=(low, low + count - 1)))
            low += count
        return parts

    def joined(self, values: Sequence[Array], blank: complex) -> Array:
        """One array over (s, t, ...) from that of each of the `parts`."""
        if len(values) == 1:
            return values[0]
        whole = np.full((*self.shape[:2], *values[0].shape[2:]), blank, values[0].dtype)
        for part, own in zip(self.parts, values, strict=True):
            whole[part.s_min - self.s_min :, part.t + self.s_max] = own
        return whole

    def widened(self, reach: int) -> "Cells":
        """With the s and the t that lie within ``reach`` of these."""
        low, high = self.orders or (0, self.s_max)
        s_min, orders = max(self.s_min - reach, 0), (max(low - reach, 0), high + reach)
        return replace(self, s_min=s_min, s_max=self.s_max + reach, orders=orders)

    @property
    def sigma(self) -> Real:
        """Both signs, in the tracked frame."""
        last = int(self.sigma_max * self.duration + 1e-6)
        return np.arange(-last, last + 1) / self.duration

    @property
    def shape(self) -> tuple[int, int, int]:
        """(s, t, sigma)."""
        return self.s.size, self.t.size, self.sigma.size

    @property
    def synodic(self) -> float:
        """The rate of the frame as the instrument sees it."""
        return self.tracking - 1e-3 * ORBITAL_NHZ

    def observed(self, t: Integer) -> Real:
        """Real[t, sigma]: the frequency at which each cell is observed."""
        return self.sigma + self.synodic * t[:, None]

    def lead(self, time: Real) -> Real:
        """The turns by which the observer is ahead of an even motion, at times in Ms."""
        return np.interp(time, *_orbit(self.start_day, self.duration)[:2])

    @property
    def mean_tilt(self) -> float:
        """The observer's mean latitude, in radians."""
        return _orbit(self.start_day, self.duration)[2] if self.tilt else 0.0

    def allowed(self, l: int, l2: int, t: Integer) -> Boolean:
        """Boolean[t, s]: where the selection rules let two degrees couple."""
        return (self.s >= np.maximum(np.abs(t), abs(l2 - l))[:, None]) & (self.s <= l + l2)


@lru_cache(maxsize=4)
def _orbit(start_day: float, duration: float) -> tuple[Real, Real, float]:
    days = np.linspace(0, duration / 0.0864, int(3 * duration) + 2)
    lead = longitude_excess(start_day + days, start_day) / (2 * np.pi)
    return 0.0864 * days, lead, float(observer_latitude(start_day + days).mean())


def with_duplicates(b: Array, cells: Cells) -> Array:
    """Fill the negative t, and the negative sigma of t = 0, of an array over (..., t, sigma).

    For a multiplet with itself, b(-t, -sigma) is (-1)^t conj b(t, sigma): the same measurement.
    """
    t = cells.t[:, None]
    mirrored = b[..., ::-1, ::-1].conj() * (1 - 2 * (t % 2)).astype(np.float32)
    return np.where((t < 0) | ((t == 0) & (cells.sigma < 0)), mirrored, b)
