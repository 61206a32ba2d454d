"""What a measurement consists of: from the mode table alone, and once the lines are fitted."""

from dataclasses import dataclass, replace
from typing import Any

from helioinv.config.sections import MeasureSection
from helioinv.cross_spectra.coverage import needed_intervals
from helioinv.cross_spectra.static import long_size
from helioinv.cross_spectra.study import Setting
from helioinv.instrument.leakage import Leakage
from helioinv.instrument.orbit import carrington_frame
from helioinv.pipeline.job import Job
from helioinv.spectra.bands import Interval
from helioinv.spectra.lines import Pair, Target
from helioinv.spectra.survey import Survey, Warn, choose_targets
from helioinv.spectra.tables import Tables


@dataclass(frozen=True, eq=False)
class Plan:
    """The multiplets and the frequencies to keep for each degree, and the pairs."""

    targets: dict[int, list[Target]]
    intervals: dict[int, list[Interval]]
    pairs: list[Pair]


def plan_measurement(job: Job, tables: Tables) -> Plan:
    """Choose the multiplets and their pairs."""
    config = job.config
    targets = choose_targets(
        tables,
        job.modes,
        **dict(config.modes),
        leakage=job.leakage is not None,
        warn=job.messages.warn,
        progress=job.messages.progress,
    )
    pairs = config.measure.pairs([target for own in targets.values() for target in own])
    return Plan(targets, needed_intervals(pairs, config.cells), pairs)


def settle(
    chosen: MeasureSection, found: Survey, leakage: Leakage | None, warn: Warn
) -> tuple[Setting, list[Pair], dict[str, Any]]:
    """The setting in the frame that the series call for, its pairs, and the result's attributes."""
    attrs, orbit = dict(found.attrs), bool(found.attrs["orbit"])
    if chosen.orbit is not None:
        if chosen.orbit != orbit and attrs["orbit_basis"] != "convention":
            attrs["orbit_conflict"] = message = (
                f"orbit is {str(chosen.orbit).lower()}, but these series "
                f"{'hold' if orbit else 'do not hold'} the Earth's uneven motion "
                f"({attrs['orbit_evidence']}), so flows of high t will be too weak; leave it out"
            )
            warn(message)
        orbit = chosen.orbit
        attrs |= {"orbit": int(orbit), "orbit_basis": "given"}
    start_day = float(attrs["start_day"])
    attrs |= carrington_frame(start_day, chosen.tracking, orbit)
    cells = chosen.cells(found.window.duration)
    cells = replace(cells, start_day=start_day, orbit=orbit, tilt=bool(attrs["tilt"]))
    cells = replace(cells, size=long_size([l for _, l in found.fits], cells.duration))
    pairs = chosen.pairs([fit.target for fit in found.fits.values()])
    return Setting(found.fits, cells, found.window, leakage, chosen.average_ridges), pairs, attrs
