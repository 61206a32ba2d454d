"""The sections of a configuration, with their defaults."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from helioinv.config.base import (
    AnyCase,
    AsList,
    Day,
    Degrees,
    FilePath,
    FilePattern,
    Frequency,
    Section,
    StartDay,
    beside_config,
    lower_case,
)
from helioinv.config.compute import ComputeSection
from helioinv.config.simulation import SimulateSection
from helioinv.cross_spectra.cells import Cells
from helioinv.errors import InputError
from helioinv.instrument.geometry import APERTURES
from helioinv.instrument.instruments import INSTRUMENTS, SEGMENT_DAYS, segment_samples
from helioinv.inversion import settings
from helioinv.limits import MAX_GRID_AXIS, MAX_S, MAX_SAMPLES, MAX_SEGMENTS, MAX_SIGMA_BINS
from helioinv.spectra.lines import Pair, Target, select_pairs

_INVERSION = settings.InversionSettings()
_Fields = Annotated[tuple[Annotated[settings.Field, AnyCase], ...], AsList]


def _ordered(band: tuple[float, float] | None) -> tuple[float, float] | None:
    if band is not None and not 0 <= band[0] <= band[1]:
        raise ValueError("give two frequencies that are not negative, the lower first")
    return band


class ModelSection(Section):
    """The background star and its eigenmodes."""

    path: FilePath | None = None
    cowling: bool = False
    eigenfunctions: Annotated[tuple[FilePath, ...], AsList] = ()


class DataSection(Section):
    """The time series, and how they were observed."""

    instrument: Annotated[Literal[*INSTRUMENTS], AnyCase] = "hmi"  # type: ignore[valid-type]
    series: FilePattern | None = None
    window: FilePattern | None = None
    window_good: Literal[0, 1] = 1
    mode_table: FilePath | None = None
    start_day: StartDay = 6400.0
    segments: int = Field(1, ge=1, le=MAX_SEGMENTS)
    missing_segments: Annotated[tuple[Day, ...], AsList] = ()
    cadence: float | None = Field(None, ge=1, le=3600)
    leakage: str = "computed"
    aperture: Annotated[Literal[*APERTURES] | None, AnyCase] = None  # type: ignore[valid-type]
    conjugate: bool = False
    condon_shortley: bool = True
    checks: Annotated[Literal["stop", "warn"], AnyCase] = "stop"

    @model_validator(mode="before")
    @classmethod
    def _signs_of_the_instrument(cls, given: Any) -> Any:
        name = lower_case(given.get("instrument", "hmi")) if isinstance(given, dict) else None
        if not isinstance(name, str) or name not in INSTRUMENTS:
            return given
        signs = ("conjugate", "condon_shortley", "window_good")
        return {key: getattr(INSTRUMENTS[name], key) for key in signs} | given

    @field_validator("leakage")
    @classmethod
    def _word_or_folder(cls, value: str, info: ValidationInfo) -> str:
        word = lower_case(value)
        return word if word in ("none", "computed") else str(beside_config(Path(value), info))

    @property
    def cadence_s(self) -> float:
        """Seconds between samples: the instrument's, unless ``cadence`` is given."""
        return self.cadence or INSTRUMENTS[self.instrument].cadence

    @property
    def aperture_name(self) -> str:
        """The aperture for computed leakage: the instrument's, unless ``aperture`` is given."""
        return self.aperture or INSTRUMENTS[self.instrument].aperture

    @property
    def table_files(self) -> dict[float, Path]:
        """The mode table, or with ``{day}`` in its name one for each segment, by start day."""
        if self.mode_table is None:
            return {}
        if "{day" not in str(self.mode_table):
            return {self.start_day: self.mode_table}
        from helioinv.io.series_set import fill_pattern, present_days, stored_as

        days = present_days(self.start_day, self.segments, self.missing_segments)
        return {day: stored_as(fill_pattern(str(self.mode_table), day=day)) for day in days}

    @property
    def samples(self) -> int:
        """The length of the joined segments."""
        return self.segments * segment_samples(self.cadence_s)


class ModesSection(Section):
    """Which multiplets to use."""

    degrees: Degrees
    orders: Degrees | None = None
    frequency: tuple[Frequency, Frequency] = (1800.0, 3800.0)

    _order = field_validator("frequency")(_ordered)


_Difference = Annotated[int, Field(ge=0, le=MAX_S)]


class MeasureSection(Section):
    """Which pairs and cells to measure. Frequencies are in µHz."""

    max_degree_difference: Annotated[_Difference | Literal["all"], AnyCase] = 2
    max_frequency_difference: Frequency = Field(100.0, ge=0, le=1000)
    s_min: int = Field(0, ge=0, le=MAX_S)
    s_max: int = Field(6, ge=0, le=MAX_S)
    sigma_max: Frequency = Field(2.0, ge=0, le=50)
    tracking: Frequency = Field(0.4531, ge=0, le=2)
    orbit: bool | None = None
    average_ridges: bool = False

    @model_validator(mode="after")
    def _has_some_s(self) -> Self:
        if self.s_min > self.s_max:
            raise ValueError(f"s_min is above s_max, {self.s_max}; lower it, or raise s_max")
        return self

    @property
    def degree_difference(self) -> int:
        """``max_degree_difference`` as a number: pairs further apart than s_max sense nothing."""
        return self.s_max if self.max_degree_difference == "all" else self.max_degree_difference

    def cells(self, duration: float) -> Cells:
        """The cells for series of ``duration`` Ms."""
        return Cells(self.s_max, self.sigma_max, self.tracking, duration, s_min=self.s_min)

    def pairs(self, targets: Sequence[Target]) -> list[Pair]:
        """The pairs of these multiplets, which are in order of degree."""
        return select_pairs(
            targets,
            max_degree_difference=self.degree_difference,
            max_frequency_difference=self.max_frequency_difference,
            s_max=self.s_max,
        )


class InvertSection(Section):
    """The radial inversion; see `InversionSettings`."""

    fields: _Fields = ("toroidal", "poloidal", "sound_speed")
    method: Annotated[settings.Method, AnyCase] = _INVERSION.method
    weight: Annotated[settings.WeightRule | float, AnyCase] = _INVERSION.weight
    r_min: float = _INVERSION.r_min
    knots: int = _INVERSION.knots
    radial_points: int = _INVERSION.radial_points
    target_width: float = _INVERSION.target_width
    surface_terms: int = _INVERSION.surface_terms
    noise: Annotated[settings.Noise, AnyCase] = _INVERSION.noise
    height: float = _INVERSION.height

    @model_validator(mode="after")
    def _possible(self) -> Self:
        try:
            self.to_settings()
        except InputError as error:
            raise ValueError(str(error)) from error
        return self

    def to_settings(self) -> settings.InversionSettings:
        """The same choices, as the inverter takes them."""
        chosen: dict[str, Any] = {f.name: getattr(self, f.name) for f in fields(_INVERSION)}
        return settings.InversionSettings(**chosen)


_Count = Annotated[int, Field(ge=1, le=MAX_GRID_AXIS)]


class ReconstructSection(Section):
    """The grid of the fields. Each axis is a number of even steps or a list of values."""

    r: _Count | tuple[float, ...] = 16
    latitude: _Count | tuple[float, ...] | None = None
    longitude: _Count | tuple[float, ...] | None = None
    time: _Count | tuple[float, ...] = 8
    sigma_band: tuple[Frequency, Frequency] | None = None
    derivatives: bool = False
    vtk: bool = False

    _order = field_validator("sigma_band")(_ordered)


class SynopticSection(Section):
    """The synoptic maps. Their grid is that of ``[reconstruct]``; ``smoothing`` is in degrees."""

    fields: _Fields | None = None
    average: bool = False
    partial: bool = False
    smoothing: float = Field(0.0, ge=0, le=120)


class RecoverSection(Section):
    """A recovery test over many seeds, and what it must reach."""

    seeds: int = Field(10, ge=1, le=100_000)
    fast: bool = False
    max_bias: float | None = Field(None, gt=0)
    min_correlation: float | None = Field(None, ge=-1, le=1)
    coverage: tuple[float, float] | None = None
    resolved: tuple[float, float] | None = None

    @field_validator("coverage", "resolved")
    @classmethod
    def _fractions(cls, band: tuple[float, float] | None) -> tuple[float, float] | None:
        if band is not None and not 0 <= band[0] <= band[1] <= 1:
            raise ValueError("give two numbers from 0 to 1, the lower first")
        return band


class Config(Section):
    """A whole configuration."""

    model: ModelSection = ModelSection()
    data: DataSection = Field(default_factory=DataSection.model_construct)
    modes: ModesSection
    simulate: SimulateSection | None = None
    measure: MeasureSection = Field(default_factory=MeasureSection.model_construct)
    invert: InvertSection = InvertSection()
    reconstruct: ReconstructSection = ReconstructSection()
    synoptic: SynopticSection = Field(default_factory=SynopticSection.model_construct)
    recover: RecoverSection = Field(default_factory=RecoverSection.model_construct)
    compute: ComputeSection = Field(default_factory=ComputeSection.model_construct)

    @property
    def cells(self) -> Cells:
        """Those of series that fill the segments."""
        return self.measure.cells(1e-6 * self.data.samples * self.data.cadence_s)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        data = self.data
        if self.simulate is None and (data.series is None or data.mode_table is None):
            raise ValueError("[data] needs series and mode_table; give both, or add [simulate]")
        if self.simulate is not None and (data.series or data.window or data.missing_segments):
            raise ValueError(
                "[simulate] writes its own series; remove either it or the series, window and "
                "missing_segments of [data]"
            )
        if self.simulate is not None and "{day" in str(data.mode_table):
            raise ValueError(
                "[simulate] takes its modes from one table; remove {day} from its name"
            )
        if absent := sorted({*(self.synoptic.fields or ())} - {*self.invert.fields}):
            raise ValueError(f"[synoptic] has the field {absent[0]}; add it to those of [invert]")
        if data.samples > MAX_SAMPLES:
            raise ValueError(
                f"the series would have {data.samples:,} samples, above the limit of "
                f"{MAX_SAMPLES:,}; use fewer segments"
            )
        bins = 2 * self.measure.sigma_max * data.segments * SEGMENT_DAYS * 0.0864
        if bins > MAX_SIGMA_BINS:
            raise ValueError(
                f"sigma_max gives {bins:,.0f} frequencies, above the limit of "
                f"{MAX_SIGMA_BINS:,}; lower it"
            )
        if self.modes.frequency[1] > 0.5e6 / data.cadence_s and data.cadence is not None:
            raise ValueError(
                f"a cadence of {data.cadence_s:g} s does not sample {self.modes.frequency[1]:g} "
                "uHz; shorten the cadence or lower the frequency range"
            )
        return self
