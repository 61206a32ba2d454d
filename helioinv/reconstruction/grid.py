"""Where and when a field is wanted."""

import math
from dataclasses import dataclass

import numpy as np

from helioinv.arrays import Boolean, Real
from helioinv.errors import InputError
from helioinv.limits import MAX_GRID_AXIS, MAX_GRID_POINTS, require_at_most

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
