"""Coefficients that hold no data, but the variances and correlations that a study would have."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from helioinv.cross_spectra.coefficients import measure_in_memory
from helioinv.cross_spectra.study import Setting
from helioinv.instrument.orbit import carrington_frame
from helioinv.instrument.window import Window
from helioinv.mode_table import ModeTable
from helioinv.pairs import pairs_in
from helioinv.pipeline.job import Job
from helioinv.pipeline.plan import plan_measurement
from helioinv.pipeline.simulate import simulation_settings
from helioinv.spectra.fits import nominal_fit
from helioinv.spectra.lines import Pair
from helioinv.spectra.tables import combine_tables
from helioinv.synthetic.gaps import observing_window
from helioinv.synthetic.simulation import background_level

#: A leakage matrix that is 3% off raises the variance of a pair of two degrees by this share. It is
#: empirical, from simulations at l = 110 to 117.
_WRONG_LEAKS = 0.25


def nominal_study(
    job: Job, table: ModeTable, degrees: Collection[tuple[int, int]] | None = None
) -> tuple[list[Pair], Setting]:
    """The pairs of a simulation's ``table``, or those of some ``degrees``, with its own lines."""
    settings, cells = simulation_settings(job.config), job.config.cells
    if table.asymmetry is None:  # a real table may have its own
        table = replace(table, asymmetry=np.full(len(table), settings.asymmetry))
    pairs = plan_measurement(job, combine_tables([table])).pairs
    pairs = [x for x in pairs if not degrees or (x[0].line.l, x[1].line.l) in degrees]
    targets = {target.line.key: target for pair in pairs for target in pair}
    levels = {l: background_level(settings, table, job.leakage, l) for _, l in targets}
    fits = {
        key: nominal_fit(x, cells.duration, table.amplitude[table.index(key)] ** 2, levels[key[1]])
        for key, x in targets.items()
    }
    good = observing_window(
        settings.samples, settings.cadence, duty_cycle=settings.duty_cycle, seed=settings.seed
    )
    return pairs, Setting(fits, cells, Window.from_samples(good, settings.cadence), job.leakage)


def nominal_coefficients(
    job: Job, table: ModeTable, copies: Mapping[tuple[int, int], float] | None = None
) -> xr.Dataset:
    """Those of the `nominal_study`. With ``copies``, only the pairs of those two degrees are kept,
    and each is as good as so many."""
    (pairs, setting), settings = nominal_study(job, table, copies), simulation_settings(job.config)
    b = measure_in_memory(pairs, None, setting, job.messages.progress)
    b = b.drop_vars("screen_normal", errors="ignore")
    wrong = _WRONG_LEAKS * (settings.leakage_error / 0.03) ** 2 * (job.leakage is not None)
    scales = [
        (1 + wrong * (l != l2)) / (copies[l, l2] if copies else 1)
        for (_, l), (_, l2) in pairs_in(b)
    ]
    b["b_variance"].values *= np.array(scales, np.float32)[:, None, None, None]
    return b.assign_attrs(nominal_attributes(job))


def nominal_attributes(job: Job) -> dict[str, object]:
    """What the later stages need to know of such a study."""
    config, settings = job.config, simulation_settings(job.config)
    return {
        **job.modes(config.modes.degrees[:1]).provenance,
        **carrington_frame(settings.start_day, settings.tracking, False),
        "start_day": settings.start_day,
        "instrument": config.data.instrument,
        "leakage": job.leakage_label,
    }
