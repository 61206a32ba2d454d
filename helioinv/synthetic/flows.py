"""Test flows and sound-speed perturbations, as lists of terms.

Frequencies are in uHz in the tracked frame, and amplitudes in m/s or in delta ln c. A builder that
takes ``duration`` (seconds) moves its frequencies to the nearest multiples of 1/duration.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import xarray as xr
from scipy.special import sph_harm_y

from helioinv.arrays import Complex, Real
from helioinv.errors import InputError
from helioinv.harmonics import round_peak, round_shape
from helioinv.kernels.kinds import KINDS
from helioinv.limits import MAX_S, MAX_SIGMA_BINS, require_at_most
from helioinv.synthetic.profiles import RadialProfile, Tabulated, principal_profiles

SURFACE = "surface"  # a local shift of frequency, in uHz for the reference mode; it has no profile
FIELDS = (*KINDS, SURFACE)


@dataclass(frozen=True, eq=False)
class FlowTerm:
    """profile(r) Y_s^t times the sum of ``amplitude`` exp(-2 pi i ``sigma`` time).

    A real flow is a list that holds each term's mirror too, as the builders below return it.
    Lists add up to the sum of their flows.
    """

    field: str
    s: int
    t: int
    profile: RadialProfile
    sigma: Real
    amplitude: Complex

    def __post_init__(self) -> None:
        if self.field not in FIELDS:
            raise InputError(f"no field is called {self.field!r}; use one of {', '.join(FIELDS)}")
        require_at_most(self.s, MAX_S, "the degree s of a flow", "choose a lower one")
        if abs(self.t) > self.s:
            raise InputError(f"there is no harmonic s = {self.s}, t = {self.t}; keep |t| <= s")
        if self.s < (lowest := KINDS[self.field].lowest_s if self.field in KINDS else 0):
            raise InputError(
                f"there is no {self.field} flow of s = {self.s}; start from s = {lowest}"
            )

    def mirror(self) -> "FlowTerm":
        """The complex conjugate of this term."""
        amplitude = np.conj(-self.amplitude if self.t % 2 else self.amplitude)
        return replace(self, t=-self.t, sigma=-self.sigma, amplitude=amplitude)


def harmonic(
    field: str,
    s: int,
    t: int,
    *,
    amplitude: complex,
    profile: RadialProfile,
    sigma: float = 0.0,
    duration: float | None = None,
) -> list[FlowTerm]:
    """One harmonic whose coefficient at (s, t, sigma) is ``amplitude`` times the profile.

    A steady zonal term is its own mirror, and keeps only the real part of the amplitude.
    """
    if duration is not None:
        sigma = round(sigma * 1e-6 * duration) * 1e6 / duration
    steady_zonal = t == 0 and sigma == 0
    value = complex(amplitude.real if steady_zonal else amplitude)
    term = FlowTerm(field, s, t, profile, np.array([float(sigma)]), np.array([value]))
    return [term] if steady_zonal else [term, term.mirror()]


def rossby_mode(
    s: int, *, amplitude: complex, profile: RadialProfile, tracking: float
) -> list[FlowTerm]:
    """The undamped sectoral Rossby mode of a frame turning at ``tracking`` (sidereal uHz)."""
    sigma = -2 * tracking / (s + 1)
    return harmonic("toroidal", s, s, amplitude=amplitude, profile=profile, sigma=sigma)


def meridional_cells(s: int, *, amplitude: float, profile: RadialProfile) -> list[FlowTerm]:
    """s steady cells from pole to pole; a positive amplitude sinks at the north pole."""
    sign = 1 if isinstance(profile, Tabulated) else -1  # that of v near the surface, or of u
    return harmonic("poloidal", s, 0, amplitude=sign * amplitude, profile=profile)


def surface_harmonic(
    s: int, t: int, *, shift: complex, sigma: float = 0.0, duration: float | None = None
) -> list[FlowTerm]:
    """A local frequency shift of ``shift`` sqrt(4 pi) Y_s^t uHz, for l = 100 at 3 mHz."""
    amplitude = np.sqrt(4 * np.pi) * shift
    return harmonic(
        SURFACE, s, t, amplitude=amplitude, profile=RadialProfile(), sigma=sigma, duration=duration
    )


def round_structure(
    field: str,
    s_max: int,
    *,
    amplitude: float,
    profile: RadialProfile,
    place: tuple[float, float],
    size: float,
    time: float,
    lifetime: float | None,
    drift: float,
    duration: float,
) -> list[FlowTerm]:
    """A Gaussian of ``size`` degrees in δ ln c or in the stream function, from s = 1 to ``s_max``.

    ``amplitude`` is its peak, or the greatest speed about it. On the day ``time`` it is strongest,
    and at the latitude and tracked longitude ``place``. It moves by ``drift`` degrees a day, and
    its ``lifetime`` in days is the full width at half maximum of a Gaussian.
    """
    bins, days = np.arange(1), duration / 86400
    envelope = np.ones(1)
    if lifetime:
        spread = lifetime / np.sqrt(8 * np.log(2)) / days
        bins = np.arange(-(last := int(0.6 / spread)), last + 1)
        envelope = np.exp(-2 * (np.pi * spread * bins) ** 2)
    degrees = np.arange(1, s_max + 1)
    sizes = round_shape(degrees, size)
    sizes *= amplitude / round_peak(degrees, sizes, slope=field == "toroidal") / envelope.sum()
    terms = []
    for s, scale in zip(degrees.tolist(), sizes, strict=True):
        centre = sph_harm_y(s, np.arange(s + 1), *np.radians([90 - place[0], place[1]]))
        for t in np.flatnonzero(np.abs(centre) > 1e-9).tolist():
            cycles = bins / days + t * drift / 360  # a day
            values = scale * centre[t].conj() * envelope * np.exp(2j * np.pi * cycles * time)
            term = FlowTerm(field, s, t, profile, cycles / 0.0864, values)
            terms += [term, term.mirror()] if t else [term]
    return terms


def convection(
    field: str,
    degrees: Iterable[int],
    *,
    amplitude: float,
    profile: RadialProfile,
    sigma_max: float,
    duration: float,
    seed: int,
    peak: int | None = None,
) -> list[FlowTerm]:
    """Gaussian random coefficients at every t of the ``degrees`` and every |sigma| <= sigma_max.

    The spectrum is flat, and ``amplitude`` is the expected rms over time of each (s, t).
    With a ``peak``, that holds at that degree, and the mean square speed of a degree goes as
    x² exp(1 - x²) in x = s / peak, roughly as that of supergranules does.
    """
    bins = round(sigma_max * 1e-6 * duration)
    require_at_most(2 * bins + 1, MAX_SIGMA_BINS, "a flow's number of frequencies", "lower sigma")
    sigma = np.arange(-bins, bins + 1) * 1e6 / duration
    terms = []
    for s in degrees:
        random = np.random.default_rng([seed, FIELDS.index(field), s])
        draws = random.standard_normal((s + 1, 2 * len(sigma))).view(complex)
        draws *= amplitude / np.sqrt(2 * len(sigma))
        if peak:
            orders = (2 * peak + 1) * peak * (peak + 1) / ((2 * s + 1) * s * (s + 1))
            draws *= np.sqrt(orders * np.exp(1 - (s / peak) ** 2)) * s / peak
        draws[0] = (draws[0] + np.conj(draws[0, ::-1])) / np.sqrt(2)
        for t, values in enumerate(draws):
            term = FlowTerm(field, s, t, profile, sigma, values)
            terms += [term, term.mirror()] if t else [term]
    return terms


def tabulated_flow(truth: xr.Dataset, scale: float = 1.0) -> list[FlowTerm]:
    """The w, v and c of a dataset over (s, t, sigma, r), of which t >= 0 is read."""
    terms, r, sigma = [], truth["r"].values, truth["sigma"].values
    for (field, kind), s, t in product(KINDS.items(), *(truth[x].values.tolist() for x in "st")):
        name = kind.components[-1].name
        if name in truth and s >= kind.lowest_s and 0 <= t <= s:
            amplitudes, profiles = principal_profiles(truth, name, s, t)
            used = np.abs(amplitudes).max(axis=1, initial=0) > 0
            for series, values in zip(amplitudes[used].T, profiles, strict=True):
                profile = Tabulated(radii=r, values=values)
                term = FlowTerm(field, s, t, profile, sigma[used], scale * series)
                terms += [term, term.mirror()] if t else [term]
    return terms
