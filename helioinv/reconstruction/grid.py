"""Where and when a field is wanted."""

import math
from dataclasses import dataclass

import numpy as np

from helioinv.arrays import Boolean, Real
from helioinv.errors import ConfigError, InputError
from helioinv.limits import MAX_GRID_AXIS, MAX_GRID_POINTS, require_at_most

Axis = int | tuple[float, ...]  # a number of even steps, or the values

MAX_SNAPSHOT_POINTS = 100_000_000  # one time is the smallest piece, and is held in memory


@dataclass(frozen=True)
class FieldGrid:
    """The points of a field. The axes need not be evenly spaced.

    Attributes
    ----------
    r : solar radii.
    latitude, longitude : degrees, in the tracked frame. The poles are allowed.
    time : days from the first sample.
    sigma_band : the least and the greatest |sigma| to include, in µHz; None for all.
    """

    r: Real
    latitude: Real
    longitude: Real
    time: Real
    sigma_band: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for name in ("r", "latitude", "longitude", "time"):
            axis = np.atleast_1d(np.array(getattr(self, name), dtype=float))
            if axis.ndim != 1 or axis.size == 0 or not np.isfinite(axis).all():
                raise InputError(f"the grid's {name} must be a list of one or more finite numbers")
            require_at_most(
                axis.size, MAX_GRID_AXIS, f"the length of the grid's {name}", "use fewer points"
            )
            object.__setattr__(self, name, axis)
        if (self.r <= 0).any():
            raise InputError(f"the grid's r reaches {self.r.min():g}; give positive solar radii")
        if (np.abs(self.latitude) > 90).any():
            raise InputError("the grid's latitude goes past a pole; give degrees from -90 to 90")
        if self.sigma_band is not None and not 0 <= self.sigma_band[0] <= self.sigma_band[1]:
            raise InputError(
                f"the sigma band is {self.sigma_band}; it applies to |sigma|, "
                "so give two frequencies with 0 <= low <= high"
            )
        points = math.prod(self.shape)
        require_at_most(points, MAX_SNAPSHOT_POINTS, "the grid's size at one time", "coarsen it")
        require_at_most(
            points * self.time.size, MAX_GRID_POINTS, "the grid's size", "use fewer times"
        )

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape at one time: (r, latitude, longitude)."""
        return self.r.size, self.latitude.size, self.longitude.size

    def in_band(self, sigma: Real) -> Boolean:
        """Which of the frequencies (µHz) are included."""
        low, high = self.sigma_band or (0.0, np.inf)
        return (np.abs(sigma) >= low * (1 - 1e-9)) & (np.abs(sigma) <= high * (1 + 1e-9))


def chosen_grid(
    *,
    r: Axis,
    latitude: Axis | None,
    longitude: Axis | None,
    time: Axis,
    sigma_band: tuple[float, float] | None,
    radii: tuple[float, float],
    s_max: int,
    duration: float,
) -> FieldGrid:
    """The grid for a solution between two ``radii``, of ``duration`` days.

    By default its latitudes and longitudes resolve ``s_max``.
    """
    latitudes = max(37, 4 * min(s_max, 100) + 1, 2 * s_max + 1)

    def axis(choice: Axis, low: float, high: float, closed: bool) -> Real:
        if isinstance(choice, int):
            return np.linspace(low, high, choice if high != low else 1, endpoint=closed)
        return np.array(choice)

    chosen = axis(r, radii[1], radii[0], True)[::-1] if isinstance(r, int) else np.array(r)
    if chosen.size and not radii[0] - 1e-9 <= chosen.min() <= chosen.max() <= radii[1] + 1e-9:
        raise ConfigError(
            f"reconstruct.r runs from {chosen.min():g} to {chosen.max():g}, but the solution "
            f"covers {radii[0]:g} to {radii[1]:g}; stay within that, or lower invert.r_min"
        )
    return FieldGrid(
        r=chosen,
        latitude=axis(latitudes if latitude is None else latitude, -90, 90, True),
        longitude=axis(2 * latitudes - 2 if longitude is None else longitude, 0, 360, False),
        time=axis(time, 0, duration, False),
        sigma_band=sigma_band,
    )
