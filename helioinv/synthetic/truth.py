"""The injected flows in the layout of a solution."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import numpy as np
import xarray as xr

from helioinv.arrays import Complex, Real
from helioinv.kernels.kinds import COMPONENTS
from helioinv.star.modes import Eigenmodes
from helioinv.synthetic.flows import SURFACE, FlowTerm
from helioinv.synthetic.profiles import RadialProfile, radial_functions

_VARIABLES = {
    name: {"units": part.units, "long_name": f"injected {part.title}"}
    for name, part in COMPONENTS.items()
}
_SURFACE = {"units": "uHz", "long_name": "injected local frequency shift at l = 100 and 3 mHz"}


def truth_dataset(
    flows: Sequence[FlowTerm], modes: Eigenmodes, *, s_max: int, sigma: Real, duration: float
) -> xr.Dataset:
    """The Fourier-series coefficients of the flows over the time of the observation.

    Parameters
    ----------
    s_max, sigma
        The grid: s = 0..s_max, t = -s_max..s_max, and multiples of 1/duration in uHz. Whatever
        lies outside it is left out. A frequency between two bins spreads over all of them.
    duration
        In seconds.

    Returns
    -------
    xarray.Dataset
        ``w``, ``u``, ``v`` and ``c`` over (s, t, sigma, r), zero where there is no flow; and
        ``surface`` over (s, t, sigma), if any term lies at the surface.
    """
    pieces = truth_pieces(flows, modes, s_max=s_max, sigma=sigma, duration=duration)
    return xr.concat(list(pieces), "s")


def truth_pieces(
    flows: Sequence[FlowTerm],
    modes: Eigenmodes,
    *,
    s_max: int,
    sigma: Real,
    duration: float,
    activity: Callable[[int], Complex] | None = None,
) -> Iterator[xr.Dataset]:
    """`truth_dataset`, one s at a time. ``activity`` adds to ``surface`` at [t + s, sigma]."""
    any_surface = activity is not None or any(term.field == SURFACE for term in flows)
    r = _radial_grid({term.profile for term in flows})
    t = np.arange(-s_max, s_max + 1)
    for s in range(s_max + 1):
        values = {x: np.zeros((1, len(t), len(sigma), len(r)), np.complex64) for x in _VARIABLES}
        surface = np.zeros((1, len(t), len(sigma)), np.complex64)
        if activity is not None:
            surface[0, np.abs(t) <= s] = activity(s)
        shapes = cache(partial(radial_functions, s=s, modes=modes, r=r))
        for term in (term for term in flows if term.s == s):
            cycles = (sigma[:, None] - term.sigma) * 1e-6 * duration
            mean = np.exp(1j * np.pi * cycles) * np.sinc(cycles)
            series = np.where(np.abs(mean) > 1e-9, mean, 0) @ term.amplitude
            if term.field == SURFACE:
                surface[0, term.t + s_max] += series
                continue
            for x, function in shapes(term.field, profile=term.profile).items():
                values[x][0, term.t + s_max] += np.outer(series, function)
        piece = xr.Dataset(
            {x: (("s", "t", "sigma", "r"), values[x], attrs) for x, attrs in _VARIABLES.items()},
            coords={
                "s": ("s", [s], {"units": "1", "long_name": "degree of the flow"}),
                "t": ("t", t, {"units": "1", "long_name": "order of the flow"}),
                "sigma": ("sigma", sigma, {"units": "uHz", "long_name": "tracked frequency"}),
                "r": ("r", r, {"units": "solar radii", "long_name": "radius"}),
            },
            attrs={**modes.provenance, "duration_days": duration / 86400},
        )
        if any_surface:
            piece[SURFACE] = ("s", "t", "sigma"), surface, _SURFACE
        yield piece


def _radial_grid(profiles: set[RadialProfile]) -> Real:
    """Radii up to 1 that resolve the profiles and, for the sake of v, the density's slope."""
    r = [1.0]
    while r[-1] > 0:
        steps = [0.04, max(2e-5, 0.12 * (1 - r[-1]))]
        r.append(r[-1] - min(steps + [profile.step(r[-1]) for profile in profiles]))
    return np.array([0.0, *r[-2::-1]])
