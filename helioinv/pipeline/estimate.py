"""What a run will take: files, disk, memory and time. No series is read and no result written."""

import math
import time
from collections.abc import Iterator

import numpy as np

from helioinv.cross_spectra.azimuthal import AzimuthalSums
from helioinv.cross_spectra.azimuthal import Tables as CouplingTables
from helioinv.cross_spectra.coverage import needed_intervals, reusable_intervals
from helioinv.cross_spectra.estimator import measure_pair, measured_orders
from helioinv.cross_spectra.study import Setting, model_runs
from helioinv.cross_spectra.sums import measure_sums
from helioinv.instrument.leakage import with_neighbours
from helioinv.instrument.orbit import ROTATION_DAYS
from helioinv.instrument.window import Window
from helioinv.kernels.kinds import KINDS
from helioinv.pipeline.job import Job
from helioinv.pipeline.plan import Plan, plan_measurement
from helioinv.pipeline.simulate import experiment
from helioinv.pipeline.stages import field_grid
from helioinv.pipeline.workers import worker_count
from helioinv.spectra.bands import Bands, bin_spans, merge_intervals
from helioinv.spectra.fits import nominal_fit
from helioinv.spectra.lines import LEAK_REACH, Pair
from helioinv.spectra.tables import Tables, combine_tables
from helioinv.spectra.transform import BandTransform, padded_length
from helioinv.synthetic.parameters import simulation_table

_INTERPRETER = 0.3e9  # bytes that Python and the libraries take
_OVERHEAD = 3.0  # of a whole measurement over its transforms and pairs, from the benchmarks
_LISTED = 10  # absent files


def describe_run(job: Job) -> Iterator[str]:
    """The lines of ``helioinv run --dry-run``."""
    config = job.config
    grid = field_grid(config, 1)
    yield from _files(job)
    tables = _tables(job)
    table = tables.mean
    plan, cells = plan_measurement(job, tables), config.cells
    step = 1e6 / (padded_length(config.data.samples, config.data.cadence_s) * config.data.cadence_s)
    multiplets = sum(map(len, plan.targets.values()))
    used = cells.s.size**2 * cells.sigma.size
    yield f"work:   {multiplets} multiplets, {len(plan.pairs)} pairs, {used:,} cells (s, t, sigma)"

    bands = [
        8 * (2 * l + 1) * np.diff(merge_intervals(kept + reusable_intervals(table, l))).sum() / step
        for l, kept in plan.intervals.items()
    ]
    crossed = job.leakage is not None and len(plan.pairs) > multiplets
    coefficients = len(plan.pairs) * used * (20 if crossed else 12)
    components = sum(len(KINDS[field].components) for field in set(config.invert.fields))
    profile = 20 * components * config.invert.radial_points
    maps = (14 if config.reconstruct.derivatives else 9) * (2 if config.reconstruct.vtk else 1)
    rotations = 1 if config.synoptic.average else cells.duration / 0.0864 / ROTATION_DAYS
    maps = maps * grid.time.size + 3 * components * int(rotations)
    results = coefficients + used * profile + 4 * maps * math.prod(grid.shape)
    yield (
        f"disk:   {_size(results)} of results and {_size(coefficients)} of pieces in {job.out}; "
        f"{_size(sum(bands))} of bands in {job.band_folder}"
    )

    workers = min(worker_count(config.compute, len(plan.targets)), len(plan.targets))
    rows, layer = 2 * max(plan.targets) + 1, cells.t.size * cells.sigma.size
    one_pair = 100 * (rows * 70 / step + cells.s.size * layer) + 40 * config.data.samples
    memory = max(
        workers * (_INTERPRETER * (workers > 1) + 1.5 * max(bands) + one_pair),
        2 * layer * profile + 1e6 * len(bands),
    )
    yield f"memory: about {_size(_INTERPRETER + memory)} with {workers} worker(s)"

    seconds = _OVERHEAD * (_transform_seconds(job, plan) + _pair_seconds(job, plan, step))
    yield (
        f"time:   about {_span(seconds / workers)} to measure ({_span(seconds)} of CPU), from a "
        "trial on this machine; reading the disk, simulating and the later stages come on top"
    )


def _files(job: Job) -> Iterator[str]:
    config, source, degrees = job.config, job.series, job.config.modes.degrees
    samples = config.data.samples // config.data.segments * len(source.days)
    size = _size(sum(8 * (l + 1) * samples for l in degrees))
    count = f"{len(degrees) * len(source.days)} series ({size} uncompressed) as {source.pattern}"
    if config.simulate is not None:
        yield f"files:  none needed; it simulates {count}"
        return
    table = config.data.mode_table
    yield f"files:  {count}, {len(source.window_files())} window(s) and the table {table}"
    absent = [path for path in config.data.table_files.values() if not path.is_file()]
    absent += source.absent(degrees)
    for path in absent[:_LISTED]:
        yield f"        missing: {path}"
    yield (
        f"        {len(absent)} are missing; `helioinv fetch --config FILE` downloads them"
        if absent
        else "        all are here"
    )


def _tables(job: Job) -> Tables:
    """The real table or, until it is there, the smooth laws of the simulator."""
    choice, given = job.config.modes, job.config.data.table_files.values()
    if job.config.simulate is None and all(path.is_file() for path in given):
        return job.tables
    modes = job.modes(with_neighbours(choice.degrees, 6), job.messages.progress)
    if job.config.simulate is not None:
        return combine_tables([experiment(job.config, modes).table])
    return combine_tables([simulation_table(modes, choice.degrees, choice.frequency)])


def _transform_seconds(job: Job, plan: Plan) -> float:
    data = job.config.data
    size = padded_length(data.samples, data.cadence_s)
    transform, row = BandTransform(size), np.ones(data.samples, np.complex64)
    transform.load(row)
    start = time.perf_counter()
    transform.load(row)
    transform.fill(0, np.empty(size // 6, np.complex64))
    return (time.perf_counter() - start) * sum(l + 1 for l in plan.targets)


def _pair_seconds(job: Job, plan: Plan, step: float) -> float:
    """Measure a few pairs in made-up spectra, with a model of their own and again with that model
    at hand, and scale that to all pairs."""
    l = list(plan.targets)[(len(plan.targets) - 1) // 2]
    line = plan.targets[l][len(plan.targets[l]) // 2].line
    own = [pair for pair in plan.pairs if pair[0].line == line and pair[1].line.n == line.n]
    sample = list({_kind(pair): pair for pair in own}.values())
    cells, data = job.config.cells, job.config.data
    window = Window.from_samples(np.ones(data.samples, bool), data.cadence_s)
    bands = {}
    for degree, intervals in needed_intervals(sample, cells).items():
        spans = bin_spans(intervals, step)
        values = np.ones((2 * degree + 1, np.diff(spans).sum()), np.complex64)
        bands[degree] = Bands(step, spans, values, window)
    fits = {k.line.key: nominal_fit(k, window.duration, 1, 1e-3) for pair in sample for k in pair}
    setting, tables = Setting(fits, cells, window, job.leakage), CouplingTables(cells)
    seconds = {}
    for pair in sample:
        design = setting.design(pair)
        orders = measured_orders(cells, design.is_self)
        azimuthal, times = AzimuthalSums(l, pair[1].line.l, orders, tables), []
        for data_of in (None, None, bands):  # the first call pays for what the ridges share
            start = time.process_time()
            if data_of is None:
                measure_pair(design, None, azimuthal)
            else:
                for passband in design.passbands:
                    measure_sums(design, passband, data_of, azimuthal)
            times.append(time.process_time() - start)
        seconds[_kind(pair)] = times[1:]
    references = len(model_runs(plan.pairs)) / len(plan.targets)
    total = 0.0
    for pair in plan.pairs:
        model, sums = seconds.get(_kind(pair), seconds[max(seconds)])
        total += (sums + references * model) * (pair[0].line.l + 50) / (l + 50)
    return total


def _kind(pair: Pair) -> int:
    """Pairs cost alike if they are one multiplet, leak into each other, or do not."""
    return int(np.digitize(pair[1].line.l - pair[0].line.l, [1, LEAK_REACH + 1]))


def _size(size: float) -> str:
    power = int(np.clip(np.log10(max(size, 1)) // 3, 2, 4))
    return f"{size / 1000**power:.3g} {'MGT'[power - 2]}B"


def _span(seconds: float) -> str:
    if seconds < 120:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
