"""The errors of a study, from a small one that stands for it: equation (52).

That has 72 days, a few runs of degrees and the lower s. Its variances are divided by the segments
and the pairs that each stands for. It is then filled with noise, and analysed as any other.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from helioinv.analysis.forecast import days_needed, study_errors
from helioinv.arrays import Real
from helioinv.config.sections import Config
from helioinv.config.simulation import FlowSection, SimulateSection
from helioinv.cross_spectra.families import degree_runs
from helioinv.instrument.instruments import SEGMENT_DAYS
from helioinv.instrument.orbit import ROTATION_DAYS
from helioinv.inversion.coupling import invert_coefficients
from helioinv.mixing.prediction import Forward
from helioinv.mixing.stage import solve
from helioinv.pieces import Collector
from helioinv.pipeline.job import Job
from helioinv.pipeline.nominal import nominal_coefficients
from helioinv.pipeline.simulate import experiment, simulated_degrees

DURATIONS = (round(ROTATION_DAYS, 1), 72, 360, 2880)
_REAL = SimulateSection.model_validate({"real_sun": True, "duty_cycle": 0.95})  # for real series
_GREATEST_S = 8  # beyond it, only the kernels are computed anew
_TRUSTED_S = 30
_FEW = 8  # degrees, of which every pair is modelled
_RUNS = 3  # of neighbouring degrees, which stand for all
_PAIRS = 9  # of degrees, in each run


def forecast_study(
    job: Job, flows: Sequence[FlowSection] | None = None, durations: Real | None = None
) -> xr.Dataset:
    """See `helioinv.forecast`."""
    config, messages, settings = job.config, job.messages, job.config.invert.to_settings()
    s_max, segments = config.measure.s_max, config.data.segments - len(config.data.missing_segments)
    counts = {pair: segments * count for pair, count in _sample(config)}
    small = replace(job, config=_small(config, sorted({l for pair in counts for l in pair}), flows))
    modes = small.modes(simulated_degrees(small.config), messages.progress)
    plan = experiment(small.config.model_copy(update={"measure": config.measure}), modes)
    with threadpool_limits(1):
        b = nominal_coefficients(small, plan.table, counts)
        forward, out = Forward(b, small.modes, small.leakage), Collector()
        b, leakage = forward.coefficients(forward.noise(0)), (small.leakage, job.leakage_label)
        solve(b, small.modes, lambda b: leakage, settings, out, messages.progress, messages.warn)
        higher = []
        if s_max > _GREATEST_S:
            steps = np.geomspace(_GREATEST_S + 2, max(s_max, _GREATEST_S + 2), 3)[1:].round()
            s = np.union1d(steps, steps - 1).astype(int)
            like = b.sel(s=_GREATEST_S - (s - _GREATEST_S) % 2).assign_coords(s=s)
            higher = list(
                invert_coefficients(like, plan.modes, settings, progress=messages.progress)
            )
        days = np.union1d(DURATIONS if durations is None else durations, SEGMENT_DAYS * segments)
        result = study_errors(out.dataset(), higher, s_max, segments, days)
    if plan.flows:
        for note in plan.off_grid(s_max, small.config.cells.sigma):
            messages.warn(note)
        result = result.assign(days_needed(result, plan.truth(s_max, small.config.cells.sigma)))
    if s_max > _TRUSTED_S:
        messages.warn(
            f"the forecast is scaled from s <= {_GREATEST_S}, so past s = {_TRUSTED_S} its errors "
            "can be several times too small; take those from a simulation of a few degrees"
        )
    if min(s_max, config.measure.degree_difference) > _GREATEST_S:
        result.attrs["note"] = (
            f"Pairs more than {_GREATEST_S} degrees apart are left out, so at higher s "
            "the errors of u, v and c may be too large."
        )
    return result.assign_attrs(configuration=job.record("")["configuration"])


def _sample(config: Config) -> Iterator[tuple[tuple[int, int], float]]:
    """Pairs of degrees, and how many of the study's each stands for."""
    degrees = config.modes.degrees
    span = ((degrees[-1] + 1) / (degrees[0] + 0.5)) ** (1 / _RUNS)
    differences = range(min(config.measure.degree_difference, _GREATEST_S) + 1)
    count = len(degrees) if len(degrees) <= _FEW else _PAIRS // len(differences)
    for run in degree_runs(degrees, span):
        for apart in differences:
            first = [l for l in run if l + apart in degrees]
            kept = sorted(first, key=lambda l: abs(l - run[len(run) // 2] + 0.1))[:count]
            yield from (((l, l + apart), len(first) / len(kept)) for l in kept)


def _small(config: Config, degrees: list[int], flows: Sequence[FlowSection] | None) -> Config:
    """One simulated segment of these degrees, with the study's first mode table if it is here."""
    data, simulate = config.data, config.simulate or _REAL
    table = next((path for path in data.table_files.values() if path.is_file()), None)
    flows = simulate.flows if flows is None else flows
    changes = {
        "data": {"segments": 1, "missing_segments": (), "mode_table": table},
        "modes": {"degrees": tuple(degrees)},
        "measure": {"s_min": 0, "s_max": min(config.measure.s_max, _GREATEST_S)},
    }
    sections = {name: getattr(config, name).model_copy(update=x) for name, x in changes.items()}
    ideal = {"flows": tuple(flows), "distortion": False, "active_regions": 0.0}
    return config.model_copy(update=sections | {"simulate": simulate.model_copy(update=ideal)})
