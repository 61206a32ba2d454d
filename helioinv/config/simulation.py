"""The ``[simulate]`` section and its test flows."""

import cmath
import math
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, field_validator, model_validator

from helioinv.config.base import AnyCase, AsList, Frequency, Section
from helioinv.config.given_flows import Flow, Profile
from helioinv.instrument.leakage import DEGREE_REACH
from helioinv.instrument.orbit import carrington_frame
from helioinv.kernels.kinds import KINDS
from helioinv.limits import MAX_S
from helioinv.synthetic.flows import (
    FlowTerm,
    convection,
    harmonic,
    meridional_cells,
    rossby_mode,
    round_structure,
    surface_harmonic,
)
from helioinv.synthetic.inertial import (
    damped,
    high_latitude_frequency,
    high_latitude_mode,
    retrograde_frequency,
)
from helioinv.synthetic.profiles import RadialProfile, Tabulated
from helioinv.synthetic.settings import SimulationSettings

_Seed = Annotated[int, Field(ge=0, lt=2**63)]
_PROFILE = ("amplitude", "centre", "width", "profile")
_MODE = (*_PROFILE, "phase", "sigma", "linewidth", "seed")
_ROUND = (*_PROFILE, "latitude", "longitude", "size", "time", "lifetime", "drift")
_KEYS = {  # the first gives the size, and is required
    "harmonic": (*_PROFILE, "field", "t", "sigma", "phase"),
    "checkerboard": (*_PROFILE, "field", "t", "sigma", "phase"),
    "rossby": _MODE,
    "retrograde": _MODE,
    "high_latitude": (*_MODE, "t"),
    "meridional": _PROFILE,
    "convection": (*_PROFILE, "field", "sigma", "seed", "peak", "s_min"),
    "patch": _ROUND,
    "vortex": _ROUND,
    "surface": ("shift", "t", "sigma", "phase"),
    "grid": ("source", "amplitude"),
}


class FlowSection(Section):
    """One ``[[simulate.flows]]``. ``sigma`` and ``shift`` are in µHz, ``phase`` in degrees."""

    kind: Annotated[Literal[*_KEYS], AnyCase] = "harmonic"  # type: ignore[valid-type]
    field: Annotated[str, AnyCase] = "toroidal"
    s: int = Field(ge=0, le=MAX_S)
    t: int | None = None
    s_min: int = Field(1, ge=1, le=MAX_S)
    peak: int | None = Field(None, ge=1, le=MAX_S)
    sigma: Frequency = Field(0.0, ge=-50, le=50)
    amplitude: float = Field(0.0, ge=-1e6, le=1e6)
    shift: Frequency = Field(0.0, ge=-50, le=50)
    linewidth: Frequency = Field(0.0, ge=0, le=1)
    phase: float = 0.0
    centre: float = Field(RadialProfile.centre, gt=0, le=1)
    width: float = Field(RadialProfile.width, ge=0.002, le=10)
    seed: _Seed = 0
    latitude: float = Field(0.0, ge=-90, le=90)
    longitude: float = Field(180.0, ge=-360, le=360)
    size: float = Field(30.0, ge=0.1, le=120)
    time: float | None = Field(None, ge=0)
    lifetime: float | None = Field(None, ge=1)
    drift: float = Field(0.0, ge=-30, le=30)
    profile: Profile | None = None
    source: Flow = None

    @model_validator(mode="before")
    @classmethod
    def _of_a_source(cls, given: Any) -> Any:
        """A file or a dataset may stand alone, and needs no s."""
        if isinstance(given, str | xr.Dataset):
            given = {"source": given}
        is_grid = isinstance(given, dict) and "source" in given
        return {"kind": "grid", "s": 0, "amplitude": 1.0} | given if is_grid else given

    @field_validator("field")
    @classmethod
    def _known(cls, name: str) -> str:
        if name not in KINDS:
            raise ValueError(f"no field is called {name!r}; use one of {', '.join(KINDS)}")
        return name

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        keys = ("kind", "s", *_KEYS[self.kind])
        if unused := sorted(self.model_fields_set.difference(keys)):
            raise ValueError(
                f"a {self.kind} flow takes no {' or '.join(unused)}; its keys are {', '.join(keys)}"
            )
        if (size := _KEYS[self.kind][0]) not in self.model_fields_set:
            raise ValueError(f"a {self.kind} flow needs its {size}; add that key")
        lowest = 1 if self.kind == "convection" else KINDS[self.field].lowest_s
        if self.profile and self.model_fields_set & {"centre", "width"}:
            raise ValueError("a profile replaces centre and width; leave those out")
        if self.s < lowest and self.kind not in ("surface", "grid"):
            raise ValueError(
                f"only a single sound-speed or surface term can have s = 0; start from s = {lowest}"
            )
        if abs(self._order) > self.s:
            raise ValueError(f"there is no harmonic s = {self.s}, t = {self.t}; keep |t| <= s")
        if self.kind in ("retrograde", "high_latitude") and self._order < 1:
            raise ValueError(f"a {self.kind} mode needs t of 1 or more; raise s or t")
        if self.kind == "convection" and self.s_min > self.s:
            raise ValueError("s_min is above s, the highest degree of convection; lower it")
        if self.kind == "convection" and self.sigma < 0:
            raise ValueError("sigma is the highest frequency of convection; make it positive")
        return self

    @property
    def _order(self) -> int:
        if self.t is not None:
            return self.t
        usual = {"checkerboard": (self.s + 1) // 2, "rossby": self.s, "retrograde": self.s - 1}
        return (usual | {"high_latitude": 1}).get(self.kind, 0)

    def _mode(self, amplitude: complex, profile: RadialProfile, tracking: float) -> list[FlowTerm]:
        """An undamped inertial mode."""
        s, t = self.s, self._order
        if "sigma" in self.model_fields_set:
            sigma = self.sigma
        elif self.kind == "rossby":
            return rossby_mode(s, amplitude=amplitude, profile=profile, tracking=tracking)
        else:
            usual = retrograde_frequency if self.kind == "retrograde" else high_latitude_frequency
            sigma = usual(t, tracking)
        if self.kind == "high_latitude":
            return high_latitude_mode(s, t, amplitude=amplitude, profile=profile, sigma=sigma)
        return harmonic("toroidal", s, t, amplitude=amplitude, profile=profile, sigma=sigma)

    def to_terms(
        self, *, duration: float, tracking: float, start_day: float = 6400, orbit: bool = False
    ) -> list[FlowTerm]:
        """The flow over ``duration`` seconds, in a frame turning at ``tracking`` µHz."""
        profile = RadialProfile(self.centre, self.width, layered=self.kind == "checkerboard")
        if self.profile:
            radii, values = np.transpose(self.profile)
            profile = Tabulated(radii=radii, values=values)
        if "latitude" in _KEYS[self.kind]:
            time = duration / 86400 / 2 if self.time is None else self.time
            start, drift = carrington_frame(start_day, tracking, orbit).values()
            return round_structure(
                "toroidal" if self.kind == "vortex" else "sound_speed",
                self.s,
                profile=profile,
                place=(self.latitude, self.longitude - start - drift * time),
                time=time,
                duration=duration,
                **self.model_dump(include={"amplitude", "size", "lifetime", "drift"}),
            )
        amplitude = cmath.rect(self.amplitude, math.radians(self.phase))
        if self.kind == "surface":
            shift = cmath.rect(self.shift, math.radians(self.phase))
            return surface_harmonic(
                self.s, self._order, shift=shift, sigma=self.sigma, duration=duration
            )
        if "linewidth" in _KEYS[self.kind]:
            mode = self._mode(amplitude, profile, tracking)
            drive = {"width": self.linewidth, "duration": duration}
            return damped(mode, **drive, seed=self.seed) if self.linewidth else mode
        if self.kind == "meridional":
            return meridional_cells(self.s, amplitude=self.amplitude, profile=profile)
        if self.kind == "convection":
            return convection(
                self.field,
                range(self.s_min, self.s + 1),
                amplitude=self.amplitude,
                profile=profile,
                sigma_max=self.sigma,
                duration=duration,
                seed=self.seed,
                peak=self.peak,
            )
        return harmonic(
            self.field,
            self.s,
            self._order,
            amplitude=amplitude,
            profile=profile,
            sigma=self.sigma,
            duration=duration,
        )


class SimulateSection(Section):
    """What to simulate; most keys are those of `SimulationSettings`. None follows ``real_sun``."""

    seed: _Seed = 0
    duty_cycle: float = Field(1.0, ge=0.05, le=1)
    background: float = Field(0.003, ge=0, le=1e6)
    solar_background: float = Field(0.0, ge=0, le=1)
    max_degree_difference: int | None = Field(None, ge=0, le=MAX_S)
    neighbours: int = Field(3, ge=0, le=DEGREE_REACH)
    other_orders: bool = True
    real_sun: bool = False
    asymmetry: float | None = Field(None, ge=-0.3, le=0.3)
    cycle: float | None = Field(None, ge=-3, le=3)
    distortion: bool | None = None
    active_regions: float | None = Field(None, ge=0, le=2)
    orbit: bool | None = None
    wander: bool | None = None
    tilt: bool | None = None
    p_angle: float | None = Field(None, ge=-1, le=1)
    limb_phase: float | None = Field(None, ge=-1, le=1)
    leakage_error: float | None = Field(None, ge=-0.2, le=0.2)
    table_width_factor: float = Field(1.0, ge=0.1, le=10)
    table_frequency_shift: Frequency = Field(0.0, ge=-50, le=50)
    flows: Annotated[tuple[FlowSection, ...], AsList] = ()

    @model_validator(mode="after")
    def _one_kind_of_map(self) -> Self:
        if self.orbit and self.wander:
            raise ValueError(
                "maps either stay centred on the disc (orbit) or turn evenly (wander); choose one"
            )
        return self

    def to_settings(
        self,
        *,
        samples: int,
        cadence: float,
        start_day: float,
        tracking: float,
        aperture: str | None,
        measured_difference: int = 2,
    ) -> SimulationSettings:
        """The same choices, as the simulator takes them.

        ``aperture`` is None without leakage. ``measured_difference`` is the largest difference
        of degree that will be measured.
        """
        chosen = self.model_dump(exclude={"flows", "real_sun"}, exclude_none=True)
        # Leaks bring in couplings beyond those that are measured.
        chosen.setdefault("max_degree_difference", max(4, measured_difference + 2))
        settings = SimulationSettings(
            samples=samples, cadence=cadence, start_day=start_day, tracking=tracking
        )
        if self.real_sun:
            settings = settings.real_sun(wander=not self.orbit)
        if aperture is None:
            chosen = dict.fromkeys(settings.disc_effects, 0) | chosen | {"neighbours": 0}
        return replace(settings, aperture=aperture or settings.aperture, **chosen)

    def to_flows(self, settings: SimulationSettings) -> list[FlowTerm]:
        """The sum of the flows that have no ``source``."""
        frame = {x: getattr(settings, x) for x in ("duration", "tracking", "start_day", "orbit")}
        return [term for flow in self.flows if not flow.source for term in flow.to_terms(**frame)]
